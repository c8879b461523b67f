"""The workers' part of writing a day: chunks that nobody sees until the day is committed."""

import asyncio
import pickle
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from typing import Any

import icechunk
import numpy as np
import zarr

from tecproc.archive import schema
from tecproc.archive.location import storage_errors
from tecproc.archive.schema import pack_rays, rounded_tec
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import FittedIonosphere, Maps, StationProducts
from tecproc.grid import Grid
from tecproc.network.model.layers import FIELDS


@dataclass(frozen=True)
class DayTarget:
    """All that a worker needs to write its part of a day."""

    url: str
    run: str
    day_number: int
    processing: ProcessingSettings
    grid: Grid
    slots: Mapping[str, int] = field(repr=False)
    # Pickled, so that each write has a session of its own even among threads.
    fork: bytes = field(repr=False)

    def for_station(self, station: str) -> "DayTarget":
        """Without the others' slots, which would make each station's task grow with the network."""
        return replace(self, slots={station: self.slots[station]})


@dataclass(frozen=True)
class Changes:
    """Uncommitted chunks of one station, or of the maps if `station` is None."""

    run: str
    # Empty once `merged` has moved it to another's.
    fork: bytes = field(repr=False)
    station: str | None = None
    n_rays: int = 0
    svs: tuple[int, ...] = ()
    # For the day's `contents`, if the maps came with a fitted ionosphere.
    ionosphere: dict[str, Any] | None = None
    has_map_value: bool = False


def write_station(target: DayTarget, station: str, products: StationProducts) -> Changes:
    """Writes a station-day's rays and its VTEC series."""
    if station not in target.slots:
        raise ValueError(f"{station} was not among the stations given to begin()")
    place = target.day_number, target.slots[station]
    rays = pack_rays(products.rays, target.processing.epochs_per_day)
    series = [rounded_tec(name, getattr(products, name)) for name in schema.STATION_FIELDS]
    n_rays = rays.shape[1]
    with storage_errors(target.url):
        session = pickle.loads(target.fork)
        array = writable(session, "stations/rays")
        # Whole chunks, so that nothing is read from the day that this one replaces.
        padded = min(n_rays + -n_rays % array.chunks[-1], array.shape[-1])
        if padded:
            array[*place, :, :padded] = np.pad(rays, ((0, 0), (0, padded - n_rays)))
        writable(session, "stations/vtec")[place] = np.stack(series)
        svs = np.flatnonzero(np.bincount(products.rays["sv"].to_numpy(int)))
        return Changes(target.run, pickle.dumps(session), station, n_rays, tuple(svs.tolist()))


def write_maps(target: DayTarget, maps: Maps) -> Changes:
    """Writes the whole day's maps, which are on the target's grid, and any fitted ionosphere."""
    grid, day, fitted = target.grid, target.day_number, maps.ionosphere
    arrays: dict[str, Any] = {
        f"maps/{name}": rounded_tec(name, getattr(maps, name)) for name in schema.MAP_FIELDS
    }
    if fitted and fitted.last_map is not None:
        arrays[schema.LAST_MAP] = rounded_tec("vtec", fitted.last_map)
        for name, values in zip(schema.DETAIL_FIELDS, fitted.detail, strict=True):
            arrays[f"maps/{name}"] = schema.layer_counts(name, values)
    with storage_errors(target.url):
        session = pickle.loads(target.fork)
        # Writing part of a shard would keep the rest of it from the day that this one replaces.
        delete_chunks(session, schema.map_keys(day, grid, bool(fitted)))
        for path, values in arrays.items():
            _write_subgrid(writable(session, path), day, grid, values)
        if fitted:
            writable(session, schema.LAYERS)[day] = schema.pack_layers(fitted.layers)
        summary = _ionosphere_summary(fitted) if fitted else None
        any_value = bool(np.isfinite(maps.vtec).any())
        fork = pickle.dumps(session)
        return Changes(target.run, fork, ionosphere=summary, has_map_value=any_value)


def merged(changes: Sequence[Changes]) -> list[Changes]:
    """The same changes, with all their chunks in the first one's session.

    Each session costs the commit a merge, and memory until then. This does both elsewhere.
    """
    if len(changes) < 2:
        return list(changes)
    merge_into(session := pickle.loads(changes[0].fork), changes[1:])
    first = replace(changes[0], fork=pickle.dumps(session))
    return [first, *(replace(change, fork=b"") for change in changes[1:])]


def merge_into(session: icechunk.Session, changes: Iterable[Changes]) -> None:
    # One at a time: each unpickled session has a client and caches of its own.
    for change in changes:
        if change.fork:
            session.merge(pickle.loads(change.fork))


def _write_subgrid(array: "zarr.Array[Any]", day: int, grid: Grid, values: Any) -> None:
    if values.shape != (shape := (array.shape[1], grid.n_rows, grid.n_columns)):
        raise ValueError(f"{array.basename} has shape {values.shape}, not {shape}")
    rows = slice(grid.first_row, grid.first_row + grid.n_rows)
    n_west = min(grid.n_columns, grid.global_shape[1] - grid.first_column)
    array[day, :, rows, grid.first_column : grid.first_column + n_west] = values[..., :n_west]
    if n_west < grid.n_columns:
        array[day, :, rows, : grid.n_columns - n_west] = values[..., n_west:]


def _ionosphere_summary(fitted: FittedIonosphere) -> dict[str, Any]:
    return {
        "empty_epochs": np.flatnonzero(np.isnan(fitted.layers[0, :, 0, 0])).tolist(),
        "far_sigma_tecu": round(fitted.far_sigma_tecu, 4),
        "level_sigma_tecu": round(float(np.nanmean(fitted.layers[FIELDS.index("level_sigma")])), 4),
    }


def writable(session: icechunk.Session, path: str) -> "zarr.Array[Any]":
    """An array that stores even empty chunks, so that they replace a concurrent run's."""
    array = zarr.open_array(session.store, path=path, mode="r+")
    return array.with_config({"write_empty_chunks": True})


def delete_chunks(session: icechunk.Session, keys: Iterable[str]) -> None:
    async def delete(store: icechunk.IcechunkStore) -> None:
        for key in keys:
            await store.delete(key)

    # The store deletes only asynchronously, and this thread may have an event loop running.
    with ThreadPoolExecutor(1) as thread:
        thread.submit(asyncio.run, delete(session.store)).result()
