"""The three Zarr stores, which grow while plain xarray reads them.

A reader takes all shapes from the consolidated metadata, one file that is replaced last.
"""

import shutil
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
import zarr
from numpy.typing import NDArray

from tecproc import __version__
from tecproc.archive.read.variables import COORDINATES, VARIABLES, Description
from tecproc.core.arrays import Ints
from tecproc.core.errors import TecprocError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.live.network import Map
from tecproc.live.station import StationEpoch

_ROTI = VARIABLES["indices"]["roti"]
_RAYS = VARIABLES["stec"] | {
    "roti": (_ROTI[0], _ROTI[1] | {"ancillary_variables": "roti_sigma"}),
    "roti_sigma": (_ROTI[0], _ROTI[1] | {"long_name": "standard error of ROTI in TECU/min"}),
}
_FILL = {"arc": -1, "flags": 0, "n_satellites": 0}
# The highest satellite numbers that RTCM 3 gives a meaning.
_LAST_PRN = {"G": 32, "R": 32, "E": 50, "C": 63, "J": 10}
_TIME = {"units": "seconds since 1980-01-06", "calendar": "proleptic_gregorian"}
# The last chunk is written anew at each epoch, so it is small.
_CHUNK_VALUES, _MOST_CHUNK_TIMES = 200_000, 3600
# A late epoch finds its row among this many.
_REMEMBERED_TIMES = 3600


class Stores:
    """Collects results, and writes them at each `flush`."""

    def __init__(self, out: Path, processing: ProcessingSettings, n_stations: int) -> None:
        self._out, self._n_stations = out, n_stations
        self.attrs: dict[str, Any] = {
            "title": "Live TEC, each epoch from the data up to it",
            "software": f"tecproc {__version__}",
            "shell_height_km": processing.shell_height_km,
            "mapping_function": processing.mapping_function,
        }
        self._sv = [f"{s}{n + 1:02}" for s in processing.systems for n in range(_LAST_PRN[s])]
        self._column = np.array([self._sv.index(n) if n in self._sv else -1 for n in SV_NAMES])
        self._open: dict[str, _Store] = {}
        self._epochs: list[StationEpoch] = []
        self._maps: list[Map] = []

    @property
    def n_waiting(self) -> int:
        return len(self._epochs)

    def add(self, epochs: Sequence[StationEpoch], found: Map | None) -> None:
        self._epochs += epochs
        self._maps += [found] if found else []

    def flush(self) -> None:
        epochs, maps, self._epochs, self._maps = self._epochs, self._maps, [], []
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            if epochs:
                self._write_epochs(epochs)
            if maps:
                self._write_maps(maps)

    def _write_epochs(self, epochs: Sequence[StationEpoch]) -> None:
        sizes = {"station": self._n_stations, "sv": len(self._sv)}
        names, times = [own.station for own in epochs], np.array([own.gps_s for own in epochs])
        store = self._store("stec", _RAYS, {"station": [], "sv": self._sv}, sizes)
        counts = [own.sv.size for own in epochs]
        sv = self._column[np.concatenate([own.sv for own in epochs])]
        values = {name: np.concatenate([own.rays[name] for own in epochs]) for name in _RAYS}
        where = np.repeat(times, counts), np.repeat(store.stations(names), counts), sv
        store.write([own[sv >= 0] for own in where], {n: v[sv >= 0] for n, v in values.items()})
        store = self._store("station_vtec", VARIABLES["station_vtec"], {"station": []}, sizes)
        values = {name: np.array([own.zenith[name] for own in epochs]) for name in store.variables}
        store.write([times, store.stations(names)], values)

    def _write_maps(self, maps: Sequence[Map]) -> None:
        grid = maps[-1].grid
        axes = {"lat": grid.lat_deg.tolist(), "lon": grid.lon_deg.tolist()}
        sizes = {name: len(own) for name, own in axes.items()}
        store = self._store("vtec", VARIABLES["vtec"], axes, sizes)
        if any(set(own) - set(store.axis(name)) for name, own in axes.items()):
            store = self._widened(store, axes)
        index = {name: {value: n for n, value in enumerate(store.axis(name))} for name in axes}
        parts = []
        for own in maps:
            row, column = np.nonzero(np.isfinite(own.values["vtec"]))
            lat = np.array([index["lat"].get(value, -1) for value in own.grid.lat_deg.tolist()])
            lon = np.array([index["lon"].get(value, -1) for value in own.grid.lon_deg.tolist()])
            cells = (own.values[name][row, column] for name in store.variables)
            parts.append([np.full(row.size, own.gps_s), lat[row], lon[column], *cells])
        columns = [np.concatenate(own) for own in zip(*parts, strict=True)]
        inside = (columns[1] >= 0) & (columns[2] >= 0)
        columns = [own[inside] for own in columns]
        store.write(columns[:3], dict(zip(store.variables, columns[3:], strict=True)))

    def _widened(self, store: "_Store", wanted: Mapping[str, list[float]]) -> "_Store":
        """A copy on a grid that also holds a new station's sky, in place of the store."""
        lat, lon = (sorted({*store.axis(name), *wanted[name]}) for name in ("lat", "lon"))
        gaps = np.diff(lon, prepend=lon[-1] - 360)
        axes = {"lat": lat, "lon": np.roll(lon, -int(gaps.argmax())).tolist()}
        draft, old = (store.path.with_name(f".{word}-vtec.zarr") for word in ("new", "old"))
        sizes = {name: len(own) for name, own in axes.items()}
        _create(draft, VARIABLES["vtec"], axes, sizes, self.attrs)
        wide = _Store(draft, VARIABLES["vtec"])
        with xr.open_zarr(store.path, chunks=None, decode_times=False) as maps:
            for first in range(0, maps.sizes["time"], 60):
                some = maps.isel(time=slice(first, first + 60)).load().reindex(axes)
                where = np.nonzero(np.ones(some["vtec"].shape, bool))
                values = {name: some[name].to_numpy().ravel() for name in wide.variables}
                wide.write([some["time"].to_numpy()[where[0]], *where[1:]], values)
        shutil.rmtree(old, ignore_errors=True)
        store.path.rename(old)
        draft.rename(store.path)
        shutil.rmtree(old)
        self._open["vtec"] = _Store(store.path, VARIABLES["vtec"])
        return self._open["vtec"]

    def _store(
        self,
        name: str,
        variables: Mapping[str, Description],
        axes: Mapping[str, list[Any]],
        chunk_sizes: Mapping[str, int],
    ) -> "_Store":
        if name not in self._open:
            path, draft = self._out / f"{name}.zarr", self._out / f".new-{name}.zarr"
            if not path.exists() and (old := self._out / f".old-{name}.zarr").exists():
                old.rename(path)  # A run was killed as it widened the map.
            if not path.exists():
                _create(draft, variables, axes, chunk_sizes, self.attrs)
                draft.rename(path)
            self._open[name] = _Store(path, variables)
        return self._open[name]


def _create(
    path: Path,
    variables: Mapping[str, Description],
    axes: Mapping[str, list[Any]],
    chunk_sizes: Mapping[str, int],
    attrs: Mapping[str, Any],
) -> None:
    """A store without epochs, whose dimensions are `time` and the axes."""
    group = zarr.create_group(path, overwrite=True, attributes=dict(attrs))
    for name, values in {"time": [], **axes}.items():
        kind: Any = {"time": "int64", "lat": "float64", "lon": "float64"}.get(name, str)
        array = group.create_array(
            name,
            shape=(len(values),),
            dtype=kind,
            chunks=(_MOST_CHUNK_TIMES,),
            dimension_names=[name],
            attributes=COORDINATES[name] | (_TIME if name == "time" else {}),
        )
        array[:] = np.array(values, object if kind is str else kind)
    across = [chunk_sizes[name] for name in axes]
    n_times = int(np.clip(_CHUNK_VALUES // np.prod(across), 1, _MOST_CHUNK_TIMES))
    for name, (dtype, described) in variables.items():
        group.create_array(
            name,
            shape=(0, *map(len, axes.values())),
            dtype=dtype,
            chunks=(n_times, *across),
            fill_value=_FILL.get(name, np.nan),
            dimension_names=["time", *axes],
            attributes={key: np.asarray(value).tolist() for key, value in described.items()},
        )
    zarr.consolidate_metadata(path)


class _Store:
    """One store. Rows that a killed run wrote but never announced are dropped as it is opened."""

    def __init__(self, path: Path, variables: Mapping[str, Description]) -> None:
        self.path, self.variables = path, list(variables)
        try:
            announced = dict(zarr.open_group(path, mode="r", use_consolidated=True).arrays())
            self._arrays = dict(zarr.open_group(path, mode="r+", use_consolidated=False).arrays())
            for name in ("time", *variables, *({"station"} & set(announced))):
                self._arrays[name].resize(announced[name].shape)
        except (KeyError, ValueError, FileNotFoundError) as error:
            raise TecprocError(f"{path} is no store of tecproc live; move it away") from error
        self._axes: dict[str, list[Any]] = {}
        self._size = self._arrays["time"].shape[0]
        self._times = np.asarray(self._arrays["time"][max(self._size - _REMEMBERED_TIMES, 0) :])

    def axis(self, name: str) -> list[Any]:
        if name not in self._axes:
            self._axes[name] = np.asarray(self._arrays[name][:]).tolist()
        return self._axes[name]

    def stations(self, names: Sequence[str]) -> Ints:
        """Their places on the axis, to whose end the new ones are added."""
        known = self.axis("station")
        if new := sorted(set(names) - set(known)):
            known += new
            self._arrays["station"].resize((len(known),))
            self._arrays["station"][:] = np.array(known, object)
        index = {name: number for number, name in enumerate(known)}
        return np.array([index[name] for name in names])

    def write(self, where: Sequence[Ints], values: Mapping[str, NDArray[Any]]) -> None:
        """Puts values at GPS seconds and places on the axes. Later times are appended.

        An earlier time that has no row is dropped, since the axis must stay in order.
        """
        old_size = self._size
        self._append_times(np.unique(where[0]))
        if not self._size:
            return
        row = np.searchsorted(self._times, where[0])
        if not (kept := self._times.take(row, mode="clip") == where[0]).any():
            return
        row = row[kept] + self._size - self._times.size
        first, stop, others = int(row.min()), int(row.max()) + 1, [own[kept] for own in where[1:]]
        for name, own in values.items():
            array = self._arrays[name]
            dimensions = array.metadata.dimension_names[1:]  # type: ignore[union-attr, index]
            shape = (self._size, *(len(self.axis(str(axis))) for axis in dimensions))
            if array.shape != shape:
                array.resize(shape)
            block = np.full((stop - first, *shape[1:]), array.fill_value, array.dtype)
            if first < old_size:
                block[: old_size - first] = array[first : min(stop, old_size)]
            block[row - first, *others] = own[kept]
            array[first:stop] = block
        self._times = self._times[-_REMEMBERED_TIMES:]
        zarr.consolidate_metadata(self.path)

    def _append_times(self, times: Ints) -> None:
        if (new := times[times > self._times.max(initial=0)]).size:
            self._arrays["time"].append(new)
            self._times, self._size = np.append(self._times, new), self._size + new.size
