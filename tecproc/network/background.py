"""Published VTEC maps, interpolated to any place and time of one day."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import xarray as xr
from scipy.interpolate import RegularGridInterpolator

from tecproc.arrays import Floats, Ints
from tecproc.constants import SECONDS_PER_DAY
from tecproc.orbits.timescales import to_gps_time

# Some products end a step short of midnight, and UT runs behind GPS time.
_OVERHANG_S = 1800.0


@dataclass(frozen=True)
class Background:
    """Maps (time, lat, lon) on rising axes; `seconds` count from the day's 00:00 GPS time."""

    seconds: Floats
    lat_deg: Floats
    lon_deg: Floats
    vtec: Floats

    @classmethod
    def of(cls, maps: xr.Dataset, day: date) -> "Background":
        """From the maps of an IONEX file."""
        time = to_gps_time(maps["time"].values, "UTC")
        seconds = (time - np.datetime64(day, "ns")) / np.timedelta64(1, "s")
        lon, vtec = maps["lon"].values, maps["vtec"].values
        if lon.size > 1 and np.isclose(2 * lon[-1] - lon[-2], lon[0] + 360):
            lon, vtec = np.append(lon, lon[0] + 360), np.concatenate([vtec, vtec[..., :1]], axis=2)
        return cls(seconds, maps["lat"].values, lon, vtec)

    def during(self, first_s: float, last_s: float) -> "Background":
        """Only the maps that a span of time needs."""
        first, last = np.searchsorted(self.seconds, [first_s, last_s], side="right")
        needed = slice(max(first - 1, 0), last + 1)
        return replace(self, seconds=self.seconds[needed], vtec=self.vtec[needed])

    def at(self, lat_deg: Floats, lon_deg: Floats, seconds: Floats) -> Floats:
        """VTEC in TECU, or NaN outside the maps.

        Worldwide maps turn with the Sun between their times, as the IONEX specification advises.
        """
        position = np.interp(seconds, self.seconds, np.arange(self.seconds.size))
        before = position.astype(int)
        after, share = np.minimum(before + 1, self.seconds.size - 1), position - before
        earlier, later = (self._on_map(i, lat_deg, lon_deg, seconds) for i in (before, after))
        covered = np.abs(seconds - np.clip(seconds, *self.seconds[[0, -1]])) <= _OVERHANG_S
        return np.where(covered, earlier * (1 - share) + later * share, np.nan)

    def on_grid(self, lat_deg: Floats, lon_deg: Floats, seconds: Floats) -> Floats:
        """VTEC (time, lat, lon) on the given axes."""
        lat, lon = (axis.ravel() for axis in np.meshgrid(lat_deg, lon_deg, indexing="ij"))
        maps = [self.at(lat, lon, np.full(lat.size, time_s)) for time_s in seconds]
        return np.reshape(maps, (seconds.size, lat_deg.size, lon_deg.size))

    def _on_map(self, index: Ints, lat: Floats, lon: Floats, seconds: Floats) -> Floats:
        if np.ptp(self.lon_deg) >= 360:
            lon = lon + (seconds - self.seconds[index]) * 360 / SECONDS_PER_DAY
            # The last row stands for the polar cap beyond it.
            cap = np.abs(lat) >= 85
            edge = np.clip(lat, self.lat_deg[0], self.lat_deg[-1])
            lat = np.where(cap & (np.abs(edge) >= 85), edge, lat)
        lon = (lon - self.lon_deg[0]) % 360 + self.lon_deg[0]
        axes = np.arange(self.seconds.size), self.lat_deg, self.lon_deg
        interpolate = RegularGridInterpolator(axes, self.vtec, bounds_error=False)
        return np.asarray(interpolate(np.column_stack([index, lat, lon])))
