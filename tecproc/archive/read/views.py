"""The lazy datasets that users get."""

from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from tecproc.archive.read import blocks
from tecproc.archive.read.caveats import dated_caveats
from tecproc.archive.read.density import Priors, profiles_block
from tecproc.archive.read.index_maps import Gridding, index_block
from tecproc.archive.read.ionosphere import detail_subgrids, layers_block
from tecproc.archive.read.lazy import Block, DailyArray
from tecproc.archive.read.midnight.days import is_provisional
from tecproc.archive.read.period import Period, epochs, to_date
from tecproc.archive.read.variables import COORDINATES, VARIABLES
from tecproc.archive.schema import DETAIL_FIELDS, FORMAT_VERSION
from tecproc.archive.snapshot import Snapshot
from tecproc.core.arrays import Ints, Strings
from tecproc.core.caveats import comment_attrs, provisional_attrs
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.satellites import SV_NAMES
from tecproc.grid import Grid
from tecproc.network.model import layers
from tecproc.slant.indices import Windows

# For each variable: how to read it, and its dimensions after the first.
_Readers = dict[str, tuple[Callable[..., Block], tuple[str, ...]]]

# Dask visits every chunk to select from an array, so chunks grow in a view of years.
_CELLS_PER_DASK_CHUNK = (4_000_000, 32_000_000)
_MOST_DASK_CHUNKS = 20_000
# Caveats take a read for each day, and a view of years must open at once.
_MOST_DAYS_MARKED = 31
_UNMARKED = (
    f"Partial and simulated days are not marked in a view of over {_MOST_DAYS_MARKED} days: "
    "see caveats in the status entry."
)


@dataclass(frozen=True)
class Views:
    """The entries of some published `days`. `subgrids` is as `Snapshot.published` gives it."""

    snapshot: Snapshot
    version: str
    days: Ints
    subgrids: Ints
    period: Period

    def vtec(self) -> xr.Dataset:
        return self._on_maps("vtec", blocks.maps)

    def index_maps(self, how: Gridding) -> xr.Dataset:
        view = self._on_maps("index_maps", partial(index_block, how=how))
        return view.assign_attrs(asdict(how.windows), min_elevation_deg=how.min_elevation_deg)

    def profiles(self, priors: Priors) -> xr.Dataset:
        return self._on_maps("profiles", partial(profiles_block, priors=priors))

    def _on_maps(self, entry: str, read: Callable[..., Block]) -> xr.Dataset:
        grid = self._bounding_grid()
        readers: _Readers = dict.fromkeys(VARIABLES[entry], (read, ("lat", "lon")))
        coords = {"lat": grid.lat_deg, "lon": grid.lon_deg}
        cells = {"lat": grid.rows, "lon": grid.columns}
        return self._dataset(entry, self.snapshot.processing.map_interval_s, readers, coords, cells)

    def layers(self) -> xr.Dataset:
        grid = replace(self, subgrids=detail_subgrids(self.snapshot, self.days))._bounding_grid()
        maps_per_day = self.snapshot.processing.maps_per_day
        coords = {
            "hour": np.linspace(0, 24, SECONDS_PER_DAY // layers.STEP_S + 1),
            "lat": layers.LAT_DEG,
            "lon": layers.LON_DEG,
            "detail_hour": np.linspace(0, 24, maps_per_day + 1),
            "detail_lat": grid.lat_deg,
            "detail_lon": grid.lon_deg,
        }
        stored: dict[str, Block] = {dim: np.arange(axis.size) for dim, axis in coords.items()}
        stored |= {"detail_lat": grid.rows, "detail_lon": grid.columns}
        smooth, detail = tuple(coords)[:3], tuple(coords)[3:]
        dims = dict.fromkeys(layers.FIELDS, smooth) | dict.fromkeys(DETAIL_FIELDS, detail)
        readers: _Readers = {n: (layers_block, dims.get(n, ())) for n in VARIABLES["layers"]}
        return self._dataset("layers", None, readers, coords, stored)

    def stec(self) -> xr.Dataset:
        return self._along_rays("stec", blocks.rays)

    def indices(self, windows: Windows) -> xr.Dataset:
        view = self._along_rays("indices", partial(blocks.rays, windows=windows))
        # `plot_roti` is given the variable alone.
        view["roti"].attrs |= self._comment()
        return view.assign_attrs(asdict(windows))

    def _along_rays(self, entry: str, read: Callable[..., Block]) -> xr.Dataset:
        readers: _Readers = dict.fromkeys(VARIABLES[entry], (read, ("station", "sv")))
        coords = {"station": self.stations("used_stations"), "sv": self._names(SV_NAMES, "ray_svs")}
        return self._dataset(entry, self.snapshot.processing.interval_s, readers, coords)

    def station_vtec(self) -> xr.Dataset:
        reader = blocks.station_vtec, ("station",)
        readers: _Readers = dict.fromkeys(VARIABLES["station_vtec"], reader)
        coords = {"station": self.stations("used_stations")}
        return self._dataset("station_vtec", self.snapshot.processing.interval_s, readers, coords)

    def dcb(self) -> xr.Dataset:
        readers: _Readers = {
            name: (blocks.biases, blocks.BIAS_OWNERS[blocks.bias_kind(name)])
            for name in VARIABLES["dcb"]
        }
        coords = {
            "station": self.stations("used_stations"),
            "sv": self._names(SV_NAMES, "bias_svs"),
            "pair": self._names(self.snapshot.slots.pairs, "pairs"),
        }
        return self._dataset("dcb", None, readers, coords)

    def status(self) -> xr.Dataset:
        readers: _Readers = dict.fromkeys(VARIABLES["status"], (blocks.status, ("station",)))
        readers["pair"] = blocks.pairs_used, ("station", "system")
        readers["data_spans"] = blocks.data_spans, ("station",)
        readers["simulated"] = blocks.simulated, ("station",)
        readers["caveats"] = blocks.caveats, ()
        readers["provisional"] = blocks.provisional, ()
        systems = np.array(list(self.snapshot.processing.systems))
        coords = {"station": self.stations("listed_stations"), "system": systems}
        return self._dataset("status", None, readers, coords)

    def _dataset(
        self,
        entry: str,
        interval_s: int | None,
        readers: _Readers,
        coords: dict[str, Block],
        stored_axes: dict[str, Block] | None = None,
    ) -> xr.Dataset:
        """An entry's dataset. Without an interval, its first dimension is `day`.

        The readers select by `stored_axes` if given, and otherwise by the coordinates.
        """
        first, step_s = ("time", interval_s) if interval_s else ("day", SECONDS_PER_DAY)
        wanted = self.period.within(self.days, step_s) if interval_s else slice(None)
        per_day, variables = SECONDS_PER_DAY // step_s, {}
        shell = self.snapshot.processing.shell
        mapping = {"shell_height_km": shell.height_km, "mapping_function": shell.mapping_function}
        for name, (read, dims) in readers.items():
            dtype, attrs = VARIABLES[entry][name]
            axes = tuple((stored_axes or coords)[dim] for dim in dims)
            read_day = partial(read, self.snapshot, name)
            array = DailyArray(read_day, self.days, per_day, axes, np.dtype(dtype))
            attrs = attrs | (mapping if name in {"vtec", "stec"} else {})
            variables[name] = array.variable((first, *dims), wanted, attrs)
        coords = {first: epochs(self.days, step_s)[wanted], **coords}
        # CF allows a coordinate no fill value, which xarray would otherwise write.
        encoding = {"_FillValue": None}
        described = {dim: (dim, axis, COORDINATES[dim], encoding) for dim, axis in coords.items()}
        return xr.Dataset(
            variables,
            described,
            self._attrs(entry) | (mapping if interval_s or stored_axes else {}),
        )

    def _attrs(self, entry: str) -> dict[str, Any]:
        return {
            "Conventions": "CF-1.11",
            "title": f"Ionospheric total electron content: {entry}",
            "source": "GNSS observations, calibrated by tecproc "
            f"({self.snapshot.processing.method})",
            "format_version": FORMAT_VERSION,
            "version": self.version,
            "snapshot": self.snapshot.id,
            **self._comment(),
            **provisional_attrs(self.provisional()),
        }

    def provisional(self) -> list[date]:
        return [to_date(n) for n in self.days[is_provisional(self.snapshot, self.days)].tolist()]

    def caveats(self) -> list[str]:
        return list(dated_caveats(self.snapshot, tuple(self.days.tolist())))

    def _comment(self) -> dict[str, str]:
        return comment_attrs(self.caveats() if self.days.size <= _MOST_DAYS_MARKED else [_UNMARKED])

    def stations(self, kind: str) -> Strings:
        return self._names(self.snapshot.slots.stations, kind)

    def _names(self, by_slot: Iterable[str], kind: str) -> Strings:
        return np.sort(np.array(list(by_slot), str)[self.snapshot.members(kind, self.days)])

    def _bounding_grid(self) -> Grid:
        """The smallest grid around the days' subgrids. It has no jumps to interpolate across."""
        step_deg = self.snapshot.step_deg
        subgrids = np.unique(self.subgrids[self.subgrids[:, 1] > 0], axis=0)
        if not subgrids.size:
            return Grid(step_deg, 0, 0, 0, 0)
        grids = [Grid(step_deg, *subgrid) for subgrid in subgrids.tolist()]
        rows = np.concatenate([grid.rows for grid in grids])
        columns = np.concatenate([grid.columns for grid in grids])
        spans = (int(n) for cells in (rows, columns) for n in (cells.min(), np.ptp(cells) + 1))
        return Grid(step_deg, *spans)


def fully_marked(view: xr.Dataset, caveats: list[str]) -> xr.Dataset:
    """The view with all of its days' caveats as its comment, however many days it has."""
    view = view.copy()
    for attrs in (view.attrs, *(variable.attrs for variable in view.data_vars.values())):
        if attrs.get("comment") == _UNMARKED:
            del attrs["comment"]
    return view.assign_attrs(comment_attrs(caveats))


def as_dask(view: xr.Dataset, entry: str) -> xr.Dataset:
    """The view in Dask chunks of a day; rays also by station, and daily tables by 32 days."""
    if "day" in view.dims:
        chunks: dict[str, Any] = {"day": 1 if entry == "layers" else 32}
    else:
        times = view.indexes["time"].to_numpy()
        if not times.size:
            return view.chunk()
        midnights = np.arange(*(times[[0, -1]].astype("datetime64[D]") + np.array([0, 2])))
        sizes = np.diff(np.searchsorted(times, midnights.astype(times.dtype)))
        chunks = {"time": tuple(sizes[sizes > 0].tolist())}
        if "sv" in view.dims:
            cells = int(sizes.max()) * max(view.sizes["sv"], 1)
            needed = cells * view.sizes["station"] * len(chunks["time"]) // _MOST_DASK_CHUNKS
            chunks["station"] = max(1, int(np.clip(needed, *_CELLS_PER_DASK_CHUNK)) // cells)
    ends = view[next(iter(chunks))].to_numpy()[[0, -1]]
    # Without a token, Dask would hash the open repository to name each array.
    return view.chunk(chunks, token=f"{view.attrs} {entry} {ends} {dict(view.sizes)}")
