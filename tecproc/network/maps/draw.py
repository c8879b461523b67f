"""Draws the day's VTEC maps: a view of the layers, plus the detail, kriged tile by tile."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

import numpy as np
from scipy.spatial import KDTree

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.geometry import unit_vectors
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import FittedIonosphere, Maps
from tecproc.grid import Grid
from tecproc.network.executor import IN_PROCESS, Executor, Future
from tecproc.network.maps.field import Field, mean_given_positive, overlapping, with_spacing
from tecproc.network.maps.kriging import Patch
from tecproc.network.model.layers import local_sigma_tecu
from tecproc.network.solution import Ionosphere, MapSource
from tecproc.network.thinning import STEP_S

# The span of one worker's task.
_BLOCK_S = 3 * 3600
# A large network's points are joined from this many fields at a time. Of those, a block keeps more
# than its tiles can use, and no more.
_MOST_FIELDS, _FEWEST_BLOCK_POINTS, _POINTS_PER_CELL = 4, 200_000, 20
# The maps of this span share their pierce points, and so one Cholesky factor for each tile.
_WINDOW_S = 1800
# Kriging is cubic in points, so these trade accuracy for time. Empirical.
_TILE_CELLS, _MARGIN_CELLS = 14, 2
_POINTS_PER_TILE = 350
# Leaving out the points beyond this many of their spacings halves a sparse network's cost, and
# changes its detail by under a tenth of the sigma.
_SPACINGS = 2.5
# The sigma is costly and smooth, so a finer grid interpolates it between nodes this far apart.
_NODE_STEP_DEG = 1.5
# The detail fades out between these distances from the nearest pierce point.
_FADE_KM = 550.0, 800.0
# Sized on simulations: what the assumed layers get wrong, as a share of VTEC; and the share of a
# thin shell's departure from the column that counts as its error.
_MODEL_ERROR_SHARE, _STAND_IN_SHARE = 0.025, 0.9
# Through one shell, a user away from the stations errs this many times as much as through the
# layers. Sized on left-out stations.
_COLUMN_SIGMAS = {"slant": 3.1, "vertical": 1.0}


@dataclass(frozen=True)
class _TileAxis:
    """A tile's rows or columns, their blending weights, and interpolation matrix (cell, node)."""

    index: Ints
    weight: Floats
    nodes: Ints
    linear: Floats


_Tile = tuple[_TileAxis, _TileAxis]


def draw_maps(
    source: MapSource, grid: Grid, processing: ProcessingSettings, executor: Executor = IN_PROCESS
) -> list[Future]:
    """The day's maps, as futures of blocks in time order. The last map is that of 24:00."""
    times_s = np.arange(0, SECONDS_PER_DAY + 1, processing.map_interval_s, dtype=float)
    blocks = []
    for seconds in _grouped(times_s, _BLOCK_S):
        fields = source.details
        while len(fields) > 1:
            some = (fields[k : k + _MOST_FIELDS] for k in range(0, len(fields), _MOST_FIELDS))
            fields = [executor.submit(_join_fields, own, seconds, grid) for own in some]
        given = source.ionosphere, fields[0], seconds, grid, processing
        blocks.append(executor.submit(_draw_block, *given))
    return blocks


def _join_fields(fields: Sequence[Field], seconds: Floats, grid: Grid) -> Field:
    """Those of the fields' points that bear most on some maps."""
    model = fields[0].model
    points = np.concatenate([own.during(*seconds[[0, -1]]).points for own in fields])
    cells = unit_vectors(grid.lat_deg[:, None], grid.lon_deg).reshape(-1, 3)
    count = max(_FEWEST_BLOCK_POINTS, _POINTS_PER_CELL * len(cells))
    return Field(model, Field(model, with_spacing(points, model)).best_for(cells, seconds, count))


def _draw_block(
    fitted: Ionosphere, field: Field, seconds: Floats, grid: Grid, processing: ProcessingSettings
) -> Maps:
    """VTEC and its sigmas (time, lat, lon) in TECU; NaN beyond the reach of every pierce point.

        VTEC = the layers' view + detail,   sigma² = local sigma² + level sigma²

    The result is the mean given that VTEC is positive.
    """
    start_s = seconds[0] // _BLOCK_S * _BLOCK_S
    layers, field = (
        fitted.layers.during(start_s, start_s + _BLOCK_S),
        field.during(*seconds[[0, -1]]),
    )
    up = unit_vectors(grid.lat_deg[:, None], grid.lon_deg)
    (detail, mapped_detail, detail_sigma), reached = _draw_detail(
        field, seconds, grid, up, processing.map_reach_km
    )
    cells, thin, epochs_s = up.reshape(-1, 3), fitted.thin_shell, layers.seconds[:, None]
    by_epoch = [layers.column(cells, processing.shell)]
    by_epoch += [thin.at("f_region", cells, epochs_s) if thin else by_epoch[0]]
    by_epoch += [layers.at(name, cells, epochs_s) for name in ("column_sigma", "level_sigma")]
    column, smooth, column_sigma, level_sigma = (
        layers.between_epochs(own, seconds).reshape(detail.shape) for own in by_epoch
    )
    far_sigma = field.model.prior_sigma_tecu
    local_sigma = local_sigma_tecu(
        detail_sigma, _COLUMN_SIGMAS[processing.map_fit] * column_sigma, far_sigma
    )
    vtec = mean_given_positive(np.where(reached, smooth + mapped_detail, np.nan), local_sigma)
    model_error = np.hypot(_MODEL_ERROR_SHARE * vtec, _STAND_IN_SHARE * (smooth - column))
    level_sigma = _rounded(np.hypot(level_sigma, model_error))
    local_sigma = _rounded(local_sigma)
    maps = np.array([vtec, np.hypot(local_sigma, level_sigma), level_sigma], np.float32)
    details = np.array([detail, detail_sigma], np.float32)
    return replace(Maps(*maps), ionosphere=FittedIonosphere(layers.values, details, far_sigma))


def join_maps(parts: Sequence[Maps]) -> Maps:
    """The maps of a day's blocks, joined along time."""
    maps = np.concatenate([(p.vtec, p.vtec_sigma, p.vtec_level_sigma) for p in parts], axis=1)
    if not (fitted := [part.ionosphere for part in parts if part.ionosphere]):
        return Maps(*maps)
    whole = FittedIonosphere(
        np.concatenate([*(f.layers[:, :-1] for f in fitted), fitted[-1].layers[:, -1:]], axis=1),
        np.concatenate([own.detail for own in fitted], axis=1),
        fitted[0].far_sigma_tecu,
        maps[:2, -1],
    )
    return replace(Maps(*maps[:, :-1]), ionosphere=whole)


def _rounded(sigma: Floats) -> Floats:
    """To five bits, or 3%. A sigma is known no better, and then compresses far better."""
    fraction, exponent = np.frexp(sigma)
    return np.asarray(np.ldexp(np.round(fraction * 32) / 32, exponent))


def _grouped(seconds: Floats, span_s: int) -> list[Floats]:
    """24:00 goes with the times before it."""
    group = np.minimum(seconds, SECONDS_PER_DAY - 1) // span_s
    return np.split(seconds, np.flatnonzero(np.diff(group)) + 1)


def _draw_detail(
    whole: Field, times_s: Floats, grid: Grid, up: Floats, reach_km: float
) -> tuple[Floats, Bools]:
    """The detail, that of the maps, and its sigma (3, time, lat, lon); and the cells in reach."""
    rows = _tile_axes(grid.n_rows, grid.step_deg[0], closed=False)
    columns = _tile_axes(grid.n_columns, grid.step_deg[1], grid.n_columns == grid.global_shape[1])
    tiles = list(product(rows, columns))
    far_sigma, parts, reached = whole.model.prior_sigma_tecu, [], []
    for seconds in _grouped(times_s, _WINDOW_S):
        field = whole.during(seconds[0], seconds[-1])
        distance_km = _distance_km(field, up, seconds[0], max(reach_km, _FADE_KM[1]))
        share = np.interp(distance_km, _FADE_KM, (1, 0))
        draw = partial(_draw_tile, field, seconds)
        parts.append(share * _blend_tiles(draw, up, seconds.size, share > 0, tiles))
        parts[-1][2] += (1 - share) * far_sigma
        reached += [distance_km <= reach_km] * seconds.size
    return np.concatenate(parts, axis=1), np.array(reached)


def _distance_km(field: Field, up: Floats, time_s: float, most_km: float) -> Floats:
    """From each cell to the nearest pierce point of a time's half hour; infinite beyond a limit."""
    since_s = field.points["seconds"] - min(time_s, SECONDS_PER_DAY - 1) // _WINDOW_S * _WINDOW_S
    current = field.points["up"][(since_s > -STEP_S / 2) & (since_s < _WINDOW_S - STEP_S / 2)]
    radius_km = field.model.radius_km
    longest = 2.0001 * np.sin(min(most_km / radius_km, np.pi) / 2)
    tree = KDTree(current, balanced_tree=False, compact_nodes=False)
    chord = tree.query(up, distance_upper_bound=longest)[0]
    return np.where(np.isinf(chord), np.inf, 2 * radius_km * np.arcsin(np.minimum(chord / 2, 1)))


def _blend_tiles(
    draw: Callable[..., Floats], up: Floats, n_times: int, wanted: Bools, tiles: Sequence[_Tile]
) -> Floats:
    """What `draw` gives for each tile, as their weighted mean where they overlap."""
    total, weights = np.zeros((3, n_times, *wanted.shape)), np.zeros(wanted.shape)
    for rows, columns in tiles:
        cells = np.ix_(rows.index, columns.index)
        if wanted[cells].any():
            weight = np.outer(rows.weight, columns.weight)
            values = draw(up[cells], wanted[cells], (rows, columns))
            total[..., cells[0], cells[1]] += weight * values
            weights[cells] += weight
    return total / np.where(wanted, weights, np.inf)


def _draw_tile(field: Field, seconds: Floats, up: Floats, wanted: Bools, tile: _Tile) -> Floats:
    """As `_draw_detail`, for one tile. The values hold only at the wanted cells."""
    rows, columns = tile
    patch = Patch(field, up[wanted], seconds, _POINTS_PER_TILE, _SPACINGS)
    detail = np.zeros((2, seconds.size, *wanted.shape))
    detail[..., wanted] = patch.vtec(up[wanted])
    needed = rows.linear.T @ wanted @ columns.linear > 0
    sigma = np.zeros((seconds.size, *needed.shape))
    sigma[:, needed] = patch.sigma(up[rows.nodes][:, columns.nodes][needed])
    return np.array([*detail, rows.linear @ sigma @ columns.linear.T])


def _tile_axes(size: int, step_deg: float, closed: bool) -> Iterator[_TileAxis]:
    """The tiles along one axis of the grid, which is `closed` if it goes right around the globe."""
    stride = max(int(_NODE_STEP_DEG / step_deg), 1)
    for index, weight in overlapping(size, _TILE_CELLS, _MARGIN_CELLS):
        inside = closed | ((index >= 0) & (index < size))
        cells = np.arange(inside.sum())
        nodes = np.append(cells[:-1:stride], cells[-1])
        linear = np.array([np.interp(cells, nodes, unit) for unit in np.eye(nodes.size)]).T
        yield _TileAxis(index[inside] % size, weight[inside], nodes, linear)
