"""Takes the stations' epochs in order of time, and gives their TEC and a map each minute."""

import logging
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from tecproc.core.arrays import Floats
from tecproc.core.geometry import Site, unit_vectors
from tecproc.core.timescales import from_gps_seconds
from tecproc.formats.observations import ObservationHeader
from tecproc.formats.rtcm.stream import Epoch
from tecproc.grid import Grid, choose_grid
from tecproc.live.estimator.biases import KnownBiases
from tecproc.live.estimator.filter import StationArcs
from tecproc.live.estimator.nowcast import Nowcast
from tecproc.live.estimator.part import LATEST_S, Part
from tecproc.live.orbits import LiveOrbits
from tecproc.live.ranges import RangeCheck
from tecproc.live.station import Station, StationEpoch
from tecproc.settings import Settings

_log = logging.getLogger(__name__)

# A filter's cost is cubic in its stations. Beyond this distance they share little sky.
_PART_STATIONS, _PART_REACH_M = 12, 2500e3
_MAP_STEP_DEG = 1.0, 1.0
_MINUTE_S = 60


@dataclass(frozen=True)
class Received:
    """An epoch at a whole second, with what its stream has said of the station so far."""

    station: str
    gps_s: int
    epoch: Epoch
    header: ObservationHeader


@dataclass(frozen=True)
class Map:
    """The variables of `vtec`, by latitude and longitude."""

    gps_s: int
    grid: Grid
    values: Mapping[str, Floats]

    def dataset(self) -> xr.Dataset:
        axes = {"lat": self.grid.lat_deg, "lon": self.grid.lon_deg}
        variables = {name: (tuple(axes), own) for name, own in self.values.items()}
        return xr.Dataset(variables, axes | {"time": from_gps_seconds(self.gps_s)})


class LiveNetwork:
    def __init__(
        self,
        settings: Settings,
        orbits: LiveOrbits,
        biases: Callable[[np.datetime64], KnownBiases],
        warn: Callable[[str], None],
    ) -> None:
        """`biases` gives those that are known at a time."""
        self._settings, self.processing = settings, settings.processing
        self.orbits, self._biases, self._warn = orbits, biases, warn
        self.stations: dict[str, Station] = {}
        self.parts: list[Part] = []
        # The newest epoch so far, and that of the newest map.
        self.gps_s = self._mapped_s = 0
        self._problems: dict[str, str] = {}
        self._checks: dict[str, RangeCheck] = defaultdict(RangeCheck)
        self._stated: dict[str, tuple[object, Site | None]] = {}

    def process(self, batch: Sequence[Received]) -> tuple[list[StationEpoch], Map | None]:
        """What is published for some stations' epochs, all of one time; and a map if one is due."""
        gps_s = batch[0].gps_s
        positions_m = self.orbits.positions_m(gps_s)
        tracked = [own.station for own in batch if self._track(own, positions_m)]
        self._place(tracked, gps_s)
        found = None
        if tracked and gps_s > self.gps_s:
            self.gps_s = gps_s
            found = self._estimate(gps_s)
        nowcasts = {name: part.nowcast_for(gps_s) for part in self.parts for name in part.stations}
        pairs = ((self.stations[name], nowcasts.get(name)) for name in tracked)
        return [station.published(nowcast) for station, nowcast in pairs if nowcast], found

    def new_part(self, gps_s: int) -> Part:
        known = self._biases(from_gps_seconds(gps_s))
        self.parts.append(Part(known, self.processing.shell, self._settings.fix_ambiguities))
        return self.parts[-1]

    def _track(self, received: Received, positions_m: Floats) -> bool:
        name, gps_s = received.station, received.gps_s
        if name in self.stations and gps_s <= self.stations[name].gps_s:
            return False
        if gps_s < self.gps_s - LATEST_S:
            return self._refuse(name, f"its epochs are over {LATEST_S} s behind the others'")
        if np.isnan(positions_m[received.epoch.sv, 0]).all():
            day = from_gps_seconds(gps_s).astype("datetime64[D]")
            return self._refuse(name, f"no orbits for {day} yet, from the streams or from --orbits")
        if not (site := self._site(received)):
            return self._refuse(name, "no position yet, from message 1005, 1006 or --positions")
        if not self._checks[name].passes(received.epoch, gps_s, site, positions_m):
            day, cause = (
                received.epoch.time.astype("datetime64[D]"),
                "its position or time is wrong",
            )
            return self._refuse(name, f"its ranges disagree with the orbits of {day}; {cause}")
        if name not in self.stations:
            self.stations[name] = Station(name, site, self.processing)
        self.stations[name].describe(site, received.header.equipment)
        channels = {**self.orbits.channels, **received.header.glonass_channels}
        if not self.stations[name].track(received.epoch, gps_s, positions_m, channels):
            return self._refuse(name, "no satellite above the mask has code and phase on two bands")
        self._problems.pop(name, None)
        return True

    def _refuse(self, station: str, problem: str) -> bool:
        if self._problems.get(station) != problem:
            self._problems[station] = problem
            self._warn(f"{station} gives no TEC: {problem}")
        return False

    def _site(self, received: Received) -> Site | None:
        """The given position, or the stream's, or the one from before a restart."""
        name, position = received.station, received.header.position_ecef_m
        if self._stated.get(name, (None,))[0] != position and position:
            site = Site.from_ecef(position)
            self._stated[name] = position, site if site.on_the_ground else None
        earlier = self.stations[name].site if name in self.stations else None
        stated = self._stated.get(name, (None, None))[1]
        return self._settings.positions.get(name) or stated or earlier

    def _place(self, names: Sequence[str], gps_s: int) -> None:
        """Puts each new station in the nearest part that has room."""
        placed = {name for part in self.parts for name in part.stations}
        if not (new := [self.stations[name] for name in names if name not in placed]):
            return
        # A tree's leaves keep neighbours together.
        for row in KDTree([station.site.ecef_m for station in new], leafsize=1).indices:
            open_parts = [part for part in self.parts if len(part.stations) < _PART_STATIONS]
            apart_m = [
                min(new[row].site.distance_m(self.stations[name].site) for name in part.stations)
                for part in open_parts
            ]
            near = min(apart_m, default=np.inf) <= _PART_REACH_M
            part = open_parts[int(np.argmin(apart_m))] if near else self.new_part(gps_s)
            part.add(new[row].name)
            _log.info("%s gives TEC, with %d neighbours", new[row].name, len(part.stations) - 1)

    def _estimate(self, gps_s: int) -> Map | None:
        """Steps the filters that are due, and draws the map at each minute's first epoch."""
        new_minute = gps_s // _MINUTE_S != self._mapped_s // _MINUTE_S
        nowcasts: list[Nowcast] = []
        for part in list(self.parts):
            if not new_minute and part.nowcast_for(gps_s):
                continue
            try:
                nowcasts += self._renew(part, gps_s)
            except (np.linalg.LinAlgError, ValueError) as error:
                _log.error("The fault lies here:", exc_info=error)
                self._warn(f"The filter of {', '.join(part.stations)} broke down, and starts anew.")
                self.parts.remove(part)
        if not new_minute or not nowcasts:
            return None
        self._mapped_s = gps_s
        return self._map(gps_s, nowcasts)

    def _renew(self, part: Part, gps_s: int) -> list[Nowcast]:
        """The part's new nowcast; none while its stations are silent."""
        fresh = self._seen(part, np.fmax(part.filter.gps_s, gps_s - LATEST_S))
        if fresh and part.is_due(gps_s, fresh):
            slipped = part.step(gps_s, fresh)
            for name in fresh:
                self.stations[name].after_step(slipped)
        seen = self._seen(part, gps_s - LATEST_S)
        return [part.cast(gps_s, seen)] if seen and part.filter.last_seen_s else []

    def _seen(self, part: Part, since_s: float) -> dict[str, StationArcs]:
        seen = ((name, self.stations[name].seen(since_s)) for name in part.stations)
        return {name: arcs for name, arcs in seen if arcs}

    def _map(self, gps_s: int, nowcasts: Sequence[Nowcast]) -> Map:
        """The parts' maps, averaged with weights 1 / sigma⁴. So are their sigmas."""
        sites = [station.site for station in self.stations.values()]
        grid = choose_grid(sites, self.processing, self.processing.map_step_deg or _MAP_STEP_DEG)
        up = unit_vectors(grid.lat_deg[:, None], grid.lon_deg).reshape(-1, 3)
        total, weights = np.zeros((3, len(up))), np.zeros(len(up))
        for nowcast in nowcasts:
            near = nowcast.reaches(up, self.processing.map_reach_km)
            vtec, sigma = nowcast.vtec(up[near])
            level = np.full(vtec.size, nowcast.level_sigma_tecu)
            total[:, near] += np.array([vtec, sigma, level]) / sigma**4
            weights[near] += 1 / sigma**4
        values = (total / np.where(weights > 0, weights, np.nan)).reshape(3, grid.n_rows, -1)
        names = "vtec", "vtec_sigma", "vtec_level_sigma"
        return Map(gps_s, grid, dict(zip(names, values, strict=True)))
