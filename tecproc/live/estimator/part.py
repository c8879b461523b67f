"""A group of neighbouring stations that share a filter. A large network has several."""

from collections import deque
from collections.abc import Mapping

import numpy as np

from tecproc.core.caveats import SHORT_SPAN_H
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.geometry import Shell
from tecproc.live.estimator.biases import KnownBiases
from tecproc.live.estimator.filter import Filter, StationArcs, offset_name
from tecproc.live.estimator.fixing import fix_ambiguities
from tecproc.live.estimator.nowcast import Nowcast
from tecproc.network.biases.shape_error import station_level_sigma_tecu
from tecproc.network.thinning import STEP_S

# A stream may be this late and still be published.
LATEST_S = STEP_S
# Empirical, from simulated storms and a real day near solar maximum.
_SHARE_OF_PEAK = 0.045


class Part:
    def __init__(self, known: KnownBiases, shell: Shell, fixes: bool) -> None:
        self.stations: list[str] = []
        self.filter, self._shell, self._fixes = Filter(known, shell), shell, fixes
        # How many hours of data the biases rest on.
        self.hours = 0.0
        # The greatest mean VTEC of the last day or so.
        self.peak_tecu = 0.0
        self.fixed: frozenset[str] = frozenset()
        self._nowcasts: deque[Nowcast] = deque(maxlen=LATEST_S // 60 + 2)

    def add(self, station: str) -> None:
        self.stations.append(station)
        self.hours = max(self.hours, self.filter.known.hours.get(station, 0.0))

    def is_due(self, gps_s: int, stations: Mapping[str, StationArcs]) -> bool:
        """Whether the filter should step now, which is asked each minute.

        It does every five minutes; and sooner after a start, or for a station it cannot place.
        """
        starting = not self._nowcasts or 3600 * self.hours < STEP_S
        if starting or gps_s // STEP_S != self.filter.gps_s // STEP_S:
            return True
        seen_s = self.filter.last_seen_s
        return any(
            not any(offset_name(name, number) in seen_s for number in own.arcs["number"].tolist())
            for name, own in stations.items()
        )

    def step(self, gps_s: int, stations: Mapping[str, StationArcs]) -> set[str]:
        """Returns the offsets whose arcs may have slipped."""
        if (elapsed_s := gps_s - self.filter.gps_s) > 0:
            self.hours += min(elapsed_s, STEP_S) / 3600
            self.peak_tecu *= np.exp(-elapsed_s / SECONDS_PER_DAY)
        slipped = self.filter.step(gps_s, stations)
        if self.hours > 1:  # Before, the level is a guess.
            self.peak_tecu = max(self.peak_tecu, self._mean_vtec())
        # Only a fixed arc has much to lose from so small a slip.
        ended = slipped & self.fixed
        if self._fixes:
            self.fixed = frozenset(fix_ambiguities(self.filter.state, stations, slipped))
        return ended

    def cast(self, gps_s: int, stations: Mapping[str, StationArcs]) -> Nowcast:
        nowcast = Nowcast(
            gps_s, self.filter, stations, self.fixed, self._level_sigma_tecu(), self._shell
        )
        self._nowcasts.append(nowcast)
        return nowcast

    def _mean_vtec(self) -> float:
        rays = self.filter.rays
        return float(np.mean(self.filter.stec(rays) / self._shell.mapping(rays["elevation"])))

    def _level_sigma_tecu(self) -> float:
        """The daily solution's allowance, and one for not having seen the rest of the day."""
        rays, shortfall = self.filter.rays, max(1 - self.hours / SHORT_SPAN_H, 0)
        top, place = self._shell.mapping(rays["elevation"].max()), (rays["lat"], rays["lon"])
        daily = station_level_sigma_tecu(self._mean_vtec(), top, *place, shortfall).mean()
        return float(np.hypot(daily, _SHARE_OF_PEAK * self.peak_tecu))

    def nowcast_for(self, gps_s: int) -> Nowcast | None:
        """The newest one that holds nothing later than an epoch, unless it is stale."""
        earlier = (own for own in reversed(self._nowcasts) if 0 <= gps_s - own.gps_s <= STEP_S)
        return next(earlier, None)
