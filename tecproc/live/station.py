"""One station's epochs, from its measurements to the values that are published."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.geometry import Site, unit_vectors
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.rtcm.stream import Epoch
from tecproc.live.arcs import Arcs, has_steady_wide_lane
from tecproc.live.combinations import Table
from tecproc.live.estimator.filter import StationArcs, as_rays, offset_name
from tecproc.live.estimator.nowcast import Nowcast
from tecproc.live.estimator.rays import ray_paths
from tecproc.live.roti import TrailingRoti
from tecproc.network.calibrate import phase_noise_tecu
from tecproc.slant.flags import Flag

# What makes an arc's phase absolute. `start_vtec` is its VTEC when the nowcast came.
_CALIBRATION = np.dtype(
    [
        ("number", np.int32),
        ("flags", np.uint16),
        *((name, float) for name in ("offset", "sigma", "start_vtec")),
    ]
)
# A ray's weight in the station's VTEC is this power of sin(elevation).
_ZENITH_EXPONENT = 4
_SAME_PLACE_M = 10.0


@dataclass(frozen=True)
class StationEpoch:
    """The variables of `stec`, for the satellites `sv`, and those of `station_vtec`."""

    gps_s: int
    station: str
    sv: Ints
    rays: Mapping[str, Floats | Ints]
    zenith: Mapping[str, float]


class Station:
    def __init__(self, name: str, site: Site, processing: ProcessingSettings) -> None:
        self.name, self.site, self._processing = name, site, processing
        self.arcs, self.gps_s = Arcs(), 0
        self._equipment: dict[str, str] = {}
        self._sv: Ints = np.zeros(0, int)
        self._wanted = np.isin(SV_NAMES.astype("U1"), list(processing.systems))
        self._roti = TrailingRoti()
        self._roti_now: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)
        self._calibration: Table = np.full(SV_NAMES.size, -1, _CALIBRATION)
        self._nowcast: Nowcast | None = None
        self._zenith: Floats = np.full(2, np.nan)

    def describe(self, site: Site, equipment: Mapping[str, str]) -> None:
        """All arcs end if the antenna moves, or if a part of the equipment is another."""
        moved = site != self.site and site.distance_m(self.site) > _SAME_PLACE_M
        if moved or any(self._equipment.get(part, own) != own for part, own in equipment.items()):
            self.arcs.table["gps_s"] = -np.inf
        self.site, self._equipment = site, {**self._equipment, **equipment}

    def track(
        self, epoch: Epoch, gps_s: int, positions_m: Floats, channels: Mapping[str, int]
    ) -> bool:
        """Adds an epoch to the arcs, given all satellites' positions. False if it has no ray."""
        sv = np.unique(epoch.sv)
        angles_deg = np.array(self.site.look_at(positions_m[sv])[:2])
        kept = self._wanted[sv] & (angles_deg[0] >= self._processing.elevation_mask_deg)
        first_new = self.arcs.next_number
        self._sv = sv = self.arcs.add(epoch, gps_s, sv[kept], angles_deg[:, kept], channels)
        self.gps_s, table = gps_s, self.arcs.table
        starts = table["number"][sv] >= first_new
        roti, _ = self._roti_now = self._roti.add(gps_s, sv, table["phase_tec"][sv], starts)
        table["roti"][sv] = np.where(np.isnan(roti), table["roti"][sv], roti)
        return bool(sv.size)

    def seen(self, since_s: float) -> StationArcs | None:
        """The arcs of the newest epoch, if it is after a time and has any."""
        is_new = self.gps_s > since_s and self._sv.size
        return StationArcs(self.site, self.arcs.table[self._sv]) if is_new else None

    def after_step(self, slipped: set[str]) -> None:
        """Forgets the codes that the filter has taken, and ends the arcs that it found to slip."""
        numbers = self.arcs.table["number"][self._sv].tolist()
        self.arcs.end(self._sv[[offset_name(self.name, n) in slipped for n in numbers]])
        for name in ("new_total", "new_weight"):
            self.arcs.table[name][self._sv] = 0

    def published(self, nowcast: Nowcast) -> StationEpoch:
        """The newest epoch's values.

        The station's VTEC is the nowcast's, plus the mean change of its rays' VTEC since then.
        """
        arcs, shell = self.arcs.table[self._sv], self._processing.shell
        elevation, mapping = arcs["elevation"], shell.mapping(arcs["elevation"])
        own = self._calibrated(arcs, nowcast)
        stec = arcs["phase_tec"] + own["offset"]
        if nowcast is not self._nowcast:
            up = unit_vectors(self.site.lat_deg, self.site.lon_deg)[None]
            self._nowcast, self._zenith = nowcast, np.ravel(nowcast.vtec(up))
        own["start_vtec"] = np.where(np.isnan(own["start_vtec"]), stec / mapping, own["start_vtec"])
        self._calibration[self._sv] = own
        weight = np.sin(np.radians(elevation)) ** _ZENITH_EXPONENT
        change = np.average(stec / mapping - own["start_vtec"], weights=weight)
        noise = phase_noise_tecu(elevation)
        place = self.site.lat_deg, self.site.lon_deg
        ipp_lat, ipp_lon = shell.pierce_point(*place, elevation, arcs["azimuth"])
        doubted = ~has_steady_wide_lane(arcs) * np.uint16(Flag.AMBIGUITY_FIXED)
        rays = {
            "stec": stec,
            "stec_sigma": np.sqrt(own["sigma"] ** 2 + nowcast.level_sigma_tecu**2 + noise**2),
            "vtec": stec / mapping,
            "elevation": elevation,
            "azimuth": arcs["azimuth"],
            "ipp_lat": ipp_lat,
            "ipp_lon": ipp_lon,
            "arc": arcs["number"],
            "flags": arcs["flags"] | own["flags"] & ~doubted,
            "roti": self._roti_now[0],
            "roti_sigma": self._roti_now[1],
        }
        vtec, sigma = self._zenith
        zenith = {"vtec": vtec + change, "vtec_sigma": sigma, "n_satellites": arcs.size}
        return StationEpoch(self.gps_s, self.name, self._sv, rays, zenith)

    def _calibrated(self, arcs: Table, nowcast: Nowcast) -> Table:
        """Each arc's offset is the filter's; until it has one, that which the kriging predicts."""
        own: Table = self._calibration[self._sv]
        new = own["number"] != arcs["number"]
        if nowcast is self._nowcast and not new.any():
            return own
        own["start_vtec"][new | (nowcast is not self._nowcast)] = np.nan
        names = [offset_name(self.name, number) for number in arcs["number"].tolist()]
        solved = np.array([name in nowcast.offsets for name in names])
        for row in np.flatnonzero(solved):
            own["offset"][row], own["sigma"][row] = nowcast.offsets[names[row]]
            own["flags"][row] = (names[row] in nowcast.fixed) * int(Flag.AMBIGUITY_FIXED)
        if (guessed := ~solved & (new | (nowcast is not self._nowcast))).any():
            rays = as_rays(self.name, StationArcs(self.site, arcs[guessed]))
            stec, sigma = nowcast.stec(ray_paths(rays, nowcast.gps_s))
            own["offset"][guessed] = stec - rays["phase_tec"]
            own["sigma"][guessed] = np.sqrt(sigma**2 + rays["extra_variance"])
            own["flags"][guessed] = int(Flag.SHORT_ARC)
        own["number"] = arcs["number"]
        return own
