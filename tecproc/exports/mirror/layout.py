"""The axes and chunks of a mirror's store, and its encoding as Zarr.

Readers of plain Zarr go by position, and a web server may not serve byte ranges. So axes only grow
at their ends, and there are no shards.
"""

import json
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.abc.buffer import Buffer
from zarr.codecs import BloscCodec

from tecproc.archive.read.blocks import NO_RAY, NO_STATUS
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.exports.cf import axis_values, stored_type, variable_attrs

# The two ways of naming chunks, by the folder that each puts them in: see `store`.
KEY_ENCODINGS = {"c/": {"name": "default", "separator": "/"}, "": {"name": "v2", "separator": "/"}}
# With these, years of one place and a single map both take a few hundred reads.
_DAYS_PER_CHUNK, _TILE_CELLS = 8, 12
_CELLS_PER_CHUNK, _TIMES_PER_CHUNK = 400_000, 2**18
# Bounds the memory of a write, for each variable.
_CELLS_PER_PIECE = 8_000_000
_LABELS = "station", "sv", "pair"
_ROWS, _COLUMNS = ("lat", "detail_lat"), ("lon", "detail_lon")


@dataclass(frozen=True)
class Layout:
    """A store's first axis runs through `n_days`, with `per_day` steps in each.

    It is written in spans of `span_days`, which is the length of its chunks.
    """

    first_day: str
    n_days: int
    per_day: int
    span_days: int
    # The labels and the chunk size of each other dimension.
    axes: dict[str, list[Any]]
    chunks: dict[str, int]

    @classmethod
    def of(cls, view: xr.Dataset, first_day: date) -> "Layout":
        """An empty store, with chunks that suit this view of one day."""
        first = first_dim(view)
        sizes = {str(dim): size for dim, size in view.sizes.items() if dim != first}
        # Room for the labels that later days bring.
        chunks = {d: n + 16 - n % 16 if d in _LABELS else max(n, 1) for d, n in sizes.items()}
        per_day, by_day = view.sizes[first], "hour" in sizes or {"time", "sv"} <= set(view.dims)
        span_days = 1 if by_day else _DAYS_PER_CHUNK
        if first == "time" and "lat" in sizes:
            chunks |= {"lat": _TILE_CELLS, "lon": _TILE_CELLS}
        elif "station" in sizes:
            most = _CELLS_PER_CHUNK // (span_days * per_day * chunks.get("sv", 1))
            chunks["station"] = 1 if by_day else int(np.clip(most, 1, 256))
        return cls(str(first_day), 0, per_day, span_days, {dim: [] for dim in sizes}, chunks)

    def including(self, view: xr.Dataset, step_deg: tuple[float, float]) -> "Layout":
        """With this view's labels after the others, and maps that cover its own."""
        axes = {}
        for dim, labels in self.axes.items():
            axes[dim] = list(dict.fromkeys([*labels, *view[dim].to_numpy().tolist()]))
            if dim in _ROWS + _COLUMNS and labels and axes[dim] != labels:
                axes[dim] = _without_gaps(axes[dim], step_deg, of_columns=dim in _COLUMNS)
        return replace(self, axes=axes)

    def extends(self, other: "Layout") -> bool:
        """Whether all that `other` holds keeps its position."""
        return all(self.axes[dim][: len(old)] == old for dim, old in other.axes.items())

    def span_of(self, day: date) -> int:
        return (day - date.fromisoformat(self.first_day)).days // self.span_days

    def days_of(self, span: int) -> list[date]:
        numbers = range(span * self.span_days, min((span + 1) * self.span_days, self.n_days))
        return [date.fromisoformat(self.first_day) + timedelta(number) for number in numbers]

    @property
    def spans(self) -> range:
        return range(-(-self.n_days // self.span_days))

    def times(self, steps: slice) -> np.ndarray[Any, Any]:
        """A part of the first axis."""
        seconds = np.arange(steps.start, steps.stop) * (SECONDS_PER_DAY // self.per_day)
        return np.asarray(np.datetime64(self.first_day, "ns") + seconds.astype("m8[s]"))

    def steps_of(self, span: int) -> slice:
        size = self.span_days * self.per_day
        return slice(span * size, min((span + 1) * size, self.n_days * self.per_day))


def _without_gaps(
    centres: list[float], step_deg: tuple[float, float], of_columns: bool
) -> list[float]:
    """Counted from the global grid's corner as in `Grid`, so that equal cells have equal labels."""
    step, corner = step_deg[of_columns], 180.0 if of_columns else 90.0
    low, high = (round((own + corner) / step) for own in (min(centres), max(centres)))
    return [float(own) for own in np.round(np.arange(low, high + 1) * step - corner, 6)]


def first_dim(view: xr.Dataset) -> str:
    return "time" if "time" in view.dims else "day"


class Encoder:
    """Gives the files of a store, by name. `like` is any view of its entry."""

    def __init__(self, layout: Layout, like: xr.Dataset, folder: str) -> None:
        self._layout, self._first = layout, first_dim(like)
        self._buffers: dict[str, Buffer] = {}
        self._group = zarr.create_group(self._buffers, zarr_format=3, attributes=like.attrs)
        self._arrays = {
            str(name): self._array(str(name), variable, folder)
            for name, variable in like.variables.items()
        }

    def metadata(self) -> dict[str, bytes]:
        """Each array's, and at `zarr.json` all of them once more."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Consolidated metadata")
            zarr.consolidate_metadata(self._group.store)
        named = {k: v.to_bytes() for k, v in self._buffers.items() if k.endswith("zarr.json")}
        return {key: json.dumps(json.loads(text)).encode() for key, text in named.items()}

    def axes(self, from_day: int) -> Iterator[dict[str, bytes]]:
        """The coordinates; of the first, only those from this many days into it."""
        layout = self._layout
        for dim, labels in layout.axes.items():
            self._arrays[dim][:] = axis_values(xr.Variable(dim, np.array(labels)))
        yield self._take_chunks()
        size, first = layout.n_days * layout.per_day, from_day * layout.per_day
        for start in range(first - first % _TIMES_PER_CHUNK, size, _TIMES_PER_CHUNK):
            steps = slice(start, min(start + _TIMES_PER_CHUNK, size))
            self._arrays[self._first][steps] = axis_values(xr.Variable("t", layout.times(steps)))
            yield self._take_chunks()

    def chunks(self, view: xr.Dataset, span: int) -> Iterator[dict[str, bytes]]:
        """The variables in one span, from the view of its published days."""
        steps = self._layout.steps_of(span)
        for region in self._regions():
            labels = {
                dim: own[region.get(dim, slice(None))] for dim, own in self._layout.axes.items()
            }
            found = {dim: np.isin(view[dim], labels[dim]) for dim in region}
            if not all(own.any() for own in found.values()) and any(
                s.start for s in region.values()
            ):
                continue
            piece = view.isel({dim: np.flatnonzero(own) for dim, own in found.items()})
            wanted = {self._first: self._layout.times(steps), **labels}
            for name, values in piece.data_vars.items():
                array, dims = self._arrays[str(name)], [str(dim) for dim in values.dims]
                whole = values.load().reindex(
                    {d: wanted[d] for d in dims}, fill_value=array.fill_value
                )
                if whole.size:
                    array[(steps, *(region.get(d, slice(None)) for d in dims[1:]))] = (
                        whole.to_numpy()
                    )
            yield self._take_chunks()

    def _regions(self) -> list[dict[str, slice]]:
        """Whole chunks of stations, or of a map's rows."""
        layout = self._layout
        if "hour" in layout.axes:
            return [{}]
        dim = "station" if "station" in layout.axes else "lat"
        size = layout.chunks[dim]
        if dim == "lat":
            cells = layout.span_days * layout.per_day * size * max(len(layout.axes["lon"]), 1)
            size *= max(_CELLS_PER_PIECE // cells, 1)
        return [{dim: slice(at, at + size)} for at in range(0, len(layout.axes[dim]) or 1, size)]

    def _array(self, name: str, variable: xr.Variable, folder: str) -> "zarr.Array[Any]":
        layout, first, dims = self._layout, self._first, [str(dim) for dim in variable.dims]
        sizes = {first: layout.n_days * layout.per_day} | {
            d: len(a) for d, a in layout.axes.items()
        }
        chunks = {first: layout.span_days * layout.per_day, **layout.chunks}
        if is_axis := name in dims:
            chunks[name] = _TIMES_PER_CHUNK if name == first else max(sizes[name], 1)
        return self._group.create_array(
            name,
            shape=[sizes[dim] for dim in dims],
            dimension_names=dims,
            chunks=tuple(chunks[dim] for dim in dims),
            dtype=stored_type(variable),
            fill_value=np.nan if variable.dtype.kind in "fM" else (NO_RAY | NO_STATUS).get(name),
            chunk_key_encoding=KEY_ENCODINGS[folder],  # type: ignore[arg-type]
            compressors=BloscCodec(cname="zstd", clevel=2, shuffle="shuffle"),
            attributes={k: np.asarray(v).tolist() for k, v in variable_attrs(variable).items()},
            config={"write_empty_chunks": is_axis},
        )

    def _take_chunks(self) -> dict[str, bytes]:
        keys = [key for key in self._buffers if not key.endswith("zarr.json")]
        return {key: self._buffers.pop(key).to_bytes() for key in keys}


def folder_in_use(root: Mapping[str, Any]) -> str:
    """The key of `KEY_ENCODINGS` that a store's consolidated metadata names."""
    array = next(iter(root["consolidated_metadata"]["metadata"].values()))
    name = array["chunk_key_encoding"]["name"]
    return next(folder for folder, own in KEY_ENCODINGS.items() if own["name"] == name)
