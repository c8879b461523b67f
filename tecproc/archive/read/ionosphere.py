"""Reads a day's fitted ionosphere: the `layers` entry, and slant TEC along any ray."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np
import xarray as xr

from tecproc.archive import schema
from tecproc.archive.read.interpolation import maps_at, read_nodes
from tecproc.archive.read.lazy import Block
from tecproc.archive.read.midnight.days import (
    Midnight,
    ionosphere_of,
    midnights,
    subgrid,
    variance_share,
)
from tecproc.archive.read.period import ORIGIN
from tecproc.archive.snapshot import Snapshot
from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.constants import EARTH_RADIUS_KM, SECONDS_PER_DAY
from tecproc.core.gridded import interpolate
from tecproc.grid import Grid
from tecproc.network.model.layers import (
    COLUMN_SIGMA_FACTOR,
    FIELDS,
    LAYERS,
    STEP_S,
    Layers,
    local_sigma_tecu,
)
from tecproc.network.model.paths import Paths, lat_lon_deg, local_axes
from tecproc.slant.midnight import taper

_ON_NODE = 1e-6
# Chosen: the elevation down to which the sigma has been scored.
_LOW_DEG = 20
_DETAIL_PATHS = [f"maps/{name}" for name in schema.DETAIL_FIELDS]


def layers_block(snapshot: Snapshot, name: str, day: int, steps: Ints, *indices: Ints) -> Block:
    """A day's variable of the `layers` entry at some epochs, rows and columns; NaN without one."""
    if not ionosphere_of(snapshot, day):
        return np.array(np.nan)
    if name in FIELDS:
        return np.asarray(day_layers(snapshot, day).values[FIELDS.index(name)][np.ix_(*indices)])
    if name in schema.DETAIL_FIELDS:
        both = detail_on_grid(snapshot, day, *indices)
        return np.asarray(both[schema.DETAIL_FIELDS.index(name)])
    return np.array(far_sigma(snapshot, day))


def detail_subgrids(snapshot: Snapshot, days: Ints) -> Ints:
    """The subgrids of the days and of their neighbours, whose detail they take on at midnight."""
    published, subgrids = snapshot.published()
    return np.asarray(subgrids[np.isin(published, [days - 1, days, days + 1])])


@lru_cache(maxsize=3)
def day_layers(snapshot: Snapshot, day: int) -> Layers:
    """The day's layers, joined to its neighbours'."""
    layers = Layers(0.0, schema.unpack_layers(snapshot.read(schema.LAYERS, day)))
    layers.values[:, _empty_epochs(snapshot, day)] = np.nan
    contents = layers.values[: len(LAYERS)]
    for end in _ends_with_data(snapshot, day, layers.seconds):
        packed = snapshot.read(schema.LAYERS, end.neighbour)[..., [end.neighbour_s // STEP_S]]
        ours, theirs = layers.values[:, [end.own_s // STEP_S]], schema.unpack_layers(packed)
        # By node: where one day has no station, it takes the whole step.
        share = variance_share(
            *(np.hypot(COLUMN_SIGMA_FACTOR * own[-2], own[-1]) for own in (ours, theirs))
        )
        step = share * (theirs - ours)[: len(LAYERS)]
        contents += taper(layers.seconds, end.own_s)[:, None, None] * step
    return layers


def _empty_epochs(snapshot: Snapshot, day: int) -> list[int]:
    return list((ionosphere_of(snapshot, day) or {})["empty_epochs"])


def _ends_with_data(snapshot: Snapshot, day: int, seconds: Floats | Ints) -> Iterator[Midnight]:
    for end in midnights(snapshot, day, seconds):
        sides = (day, end.own_s), (end.neighbour, end.neighbour_s)
        if not any(at_s // STEP_S in _empty_epochs(snapshot, which) for which, at_s in sides):
            yield end


def _joined_detail(
    snapshot: Snapshot, day: int, read: Callable[..., Floats], step: Ints, *cells: Ints
) -> Floats:
    """The detail and its sigma (2, ...) in TECU, as `read` gives them for one day."""
    values, interval_s = read(snapshot, day, step, *cells), snapshot.processing.map_interval_s
    for end in _ends_with_data(snapshot, day, step * interval_s):
        ours, theirs = (
            read(snapshot, which, np.array(at_s // interval_s), *cells)
            for which, at_s in ((day, end.own_s), (end.neighbour, end.neighbour_s))
        )
        values[0] += (
            taper(step * interval_s, end.own_s)
            * variance_share(ours[1], theirs[1])
            * (theirs[0] - ours[0])
        )
    return values


def _detail_block(snapshot: Snapshot, day: int, *indices: Ints) -> Floats:
    """The stored detail and its sigma (2, map, row, column), at indices from `np.ix_`."""
    counts = [snapshot.read(path, day, *map(np.ravel, indices)) for path in _DETAIL_PATHS]
    values = np.array(counts, np.float32)
    values *= schema.LAYER_STEP_TECU
    values[1, :, ~_within(subgrid(snapshot, day), *indices[1:])[0]] = far_sigma(snapshot, day)
    return values


def _detail_nodes(snapshot: Snapshot, day: int, step: Ints, row: Ints, column: Ints) -> Floats:
    """The stored detail and its sigma (2, ...), at indices that broadcast."""
    grid = subgrid(snapshot, day)
    inside, *nodes = np.broadcast_arrays(
        _within(grid, row, column), step, row, column % grid.global_shape[1]
    )
    counts = read_nodes(snapshot, _DETAIL_PATHS, day, np.array([own[inside] for own in nodes]))
    values = np.zeros((2, *inside.shape), np.float32)
    values[1] = far_sigma(snapshot, day)
    values[0][inside], values[1][inside] = counts * schema.LAYER_STEP_TECU
    return values


def _within(grid: Grid, row: Ints, column: Ints) -> Bools:
    eastward = (column - grid.first_column) % grid.global_shape[1]
    northward = row - grid.first_row
    return np.asarray((northward >= 0) & (northward < grid.n_rows) & (eastward < grid.n_columns))


def far_sigma(snapshot: Snapshot, day: int) -> float:
    """The detail's sigma in TECU beyond the day's subgrid, where the detail is 0."""
    return float((ionosphere_of(snapshot, day) or {})["far_sigma_tecu"])


def detail_at(snapshot: Snapshot, day: int, up: Floats, seconds: Floats) -> Floats:
    """The detail and its sigma (2, point) in TECU, at unit vectors."""
    lat, lon = lat_lon_deg(up)
    position = (
        seconds / snapshot.processing.map_interval_s,
        (lat + 90) / snapshot.step_deg[0],
        (lon + 180) / snapshot.step_deg[1],
    )
    at_nodes = partial(_joined_detail, snapshot, day, _detail_nodes)
    return interpolate(position, lambda *nodes: np.moveaxis(at_nodes(*nodes), 0, -2), _ON_NODE)


def detail_on_grid(snapshot: Snapshot, day: int, *indices: Ints) -> Floats:
    """The same (2, map, row, column) at some of the maps' own times and cells."""
    return _joined_detail(snapshot, day, _detail_block, *np.ix_(*indices))


def from_the_ground(
    lat: Floats, lon: Floats, elevation: Floats, azimuth: Floats, height_km: Floats, seconds: Floats
) -> Paths:
    """The same lines, begun where they leave the ground, or else pass closest to it."""
    paths = Paths.from_axes(local_axes(lat, lon), elevation, azimuth, seconds)
    if not height_km.any():
        return paths
    radius_km = EARTH_RADIUS_KM + height_km
    cosine = np.minimum(radius_km * np.cos(np.radians(elevation)) / EARTH_RADIUS_KM, 1)
    back_km = radius_km * paths.sin_elevation - EARTH_RADIUS_KM * np.sqrt(1 - cosine**2)
    foot = radius_km[:, None] * paths.foot - back_km[:, None] * paths.direction
    foot /= np.linalg.norm(foot, axis=1)[:, None]
    return Paths(foot, paths.direction, np.degrees(np.arccos(cosine)), seconds)


def stec_through_layers(snapshot: Snapshot, day: int, paths: Paths) -> Floats:
    """STEC = the layers' + mapping × detail, its sigma and its level sigma (3, ray), in TECU."""
    layers, shell = day_layers(snapshot, day), snapshot.processing.shell
    pierce = paths.crossing(shell.height_km)
    detail, detail_sigma = detail_at(snapshot, day, pierce, paths.seconds)
    column_sigma, level_sigma = (layers.at(name, paths.foot, paths.seconds) for name in FIELDS[-2:])
    # Low rays run far from their observer, through layers that may be less well known.
    beyond = np.maximum(layers.at("column_sigma", pierce, paths.seconds) - column_sigma, 0)
    column_sigma += beyond * np.maximum(1 - paths.elevation_deg / _LOW_DEG, 0)
    mapping = shell.mapping(paths.elevation_deg)
    sigma = mapping * local_sigma_tecu(detail_sigma, column_sigma, far_sigma(snapshot, day))
    stec = layers.stec(paths, shell) + mapping * detail
    # Only an extrapolation comes within its sigma of zero. It is bent to stay positive.
    stec = np.where(stec < sigma, sigma * np.exp(np.minimum(stec / sigma, 1) - 1), stec)
    return np.array([stec, np.hypot(sigma, level_sigma), level_sigma])


def stec_through_map(snapshot: Snapshot, day: int, paths: Paths) -> Floats:
    """The map's VTEC and its sigmas at the pierce points, times the mapping function (3, ray)."""
    shell = snapshot.processing.shell
    lat, lon = lat_lon_deg(paths.crossing(shell.height_km))
    since_us = np.rint((day * SECONDS_PER_DAY + paths.seconds) * 1e6).astype("timedelta64[us]")
    places = {"lat": lat, "lon": lon, "time": ORIGIN + since_us}
    found = maps_at(snapshot, xr.Dataset(coords={n: ("ray", own) for n, own in places.items()}))
    return np.asarray(found.to_dataarray().values * shell.mapping(paths.elevation_deg))
