"""The latest map, and its departure from the median of the days before."""

import io
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import xarray as xr

from tecproc.archive.read.reader import Archive
from tecproc.core.caveats import comment_attrs, says_simulated, summarise_caveats
from tecproc.plots.maps import plot_map

# One rotation of the Sun.
MEDIAN_DAYS = 27
# With fewer, one disturbed day moves the median.
FEWEST_DAYS = 3
_MAPS_PER_READ = 12
_DPI = 160


@dataclass(frozen=True)
class Latest:
    vtec: xr.DataArray
    # In TECU. It is NaN in the cells that fewer than `FEWEST_DAYS` have.
    departure: xr.DataArray
    # The dates that have a value in any of the latest map's cells, and what to know of them.
    median_days: list[str]
    median_caveats: list[str]
    caveats: list[str]

    @property
    def time(self) -> datetime:
        time: datetime = self.vtec["time"].values.astype("datetime64[s]").item()
        return time

    @property
    def place(self) -> tuple[float, float]:
        """The latitude and longitude of a cell that has a value."""
        cells = np.argwhere(self.vtec.notnull().values)
        row, column = cells[len(cells) // 2]
        return round(float(self.vtec["lat"][row]), 2), round(float(self.vtec["lon"][column]), 2)

    def images(self) -> dict[str, bytes]:
        images = {"vtec": map_image(self.vtec, "vtec", "Vertical TEC", self.caveats)}
        if self.departure.count():
            title = f"Departure from the median of {len(self.median_days)} days"
            caveats = self.caveats + self.median_caveats
            images["departure"] = map_image(self.departure, "departure", title, caveats)
        return images


def latest_map(archive: Archive) -> Latest | None:
    """The last map that has a value; None if the last 27 published days have none."""
    if (vtec := _last_with_values(archive)) is None:
        return None
    time = vtec["time"].values
    day, published = time.astype("datetime64[D]").item(), set(archive.days)
    earlier, caveats = {}, []
    for back in range(MEDIAN_DAYS, 0, -1):
        if (other := day - timedelta(back)) in published:
            maps = archive.vtec(other, other)["vtec"]
            same = maps.sel(time=time - np.timedelta64(back, "D"), drop=True).load()
            if (same := same.reindex_like(vtec).where(vtec.notnull().values)).count():
                earlier[str(other)] = same
                caveats += archive.caveats(other, other)
    departure = xr.full_like(vtec, np.nan)
    if earlier:
        stack = xr.concat(earlier.values(), "day")
        departure = (vtec - stack.median("day")).where(stack.count("day") >= FEWEST_DAYS)
    summarised = [f"In the median, {text}" for text in summarise_caveats(caveats)]
    own = summarise_caveats(archive.caveats(day, day), [str(day)])
    return Latest(vtec, departure, list(earlier), summarised, own)


def _last_with_values(archive: Archive) -> xr.DataArray | None:
    for day in reversed(archive.days[-MEDIAN_DAYS:]):
        maps = archive.vtec(day, day)["vtec"]
        for end in range(maps.sizes["time"] if maps.size else 0, 0, -_MAPS_PER_READ):
            some = maps[max(end - _MAPS_PER_READ, 0) : end].load().dropna("time", how="all")
            if some.size:
                return some[-1]
    return None


def map_image(field: xr.DataArray, variable: str, title: str, caveats: list[str]) -> bytes:
    """A PNG. It may be shown without its page, so it says itself if data are simulated."""
    simulated = ["Some or all of these data are simulated."] * any(map(says_simulated, caveats))
    maps = xr.Dataset({variable: field.expand_dims("time")}, attrs=comment_attrs(simulated))
    figure = plot_map(maps, maps["time"].values[0], variable, title=title)
    # Smaller, so that its text can be read on a phone.
    figure.set_size_inches(*np.maximum(figure.get_size_inches() * 0.65, (4.2, 2.8)))
    figure.savefig(content := io.BytesIO(), format="png", dpi=_DPI)
    return content.getvalue()
