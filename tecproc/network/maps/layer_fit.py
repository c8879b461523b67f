"""The posterior mean of the smooth layers, from the calibrated rays.

    layer(x) = k(x, rays)ᵀ (K + noise)⁻¹ × STEC

K and the variances are those of the network solution. This is solved exactly for two hours at a
time, with the rays that tell most. A wide network is first taken as a whole, and then region by
region for what that left, so the cost is linear in its area.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.spatial import KDTree

from tecproc.core.arrays import Floats, Ints
from tecproc.core.constants import EARTH_RADIUS_KM, SECONDS_PER_DAY
from tecproc.core.geometry import Shell, unit_vectors
from tecproc.network.maps.field import lowest
from tecproc.network.model.kernel import covariance, covariance_times, cross_covariance
from tecproc.network.model.layers import FIELDS, LAT_DEG, LAYERS, LON_DEG, NODES, STEP_S, Layers
from tecproc.network.model.paths import Paths
from tecproc.network.model.prior import PRIOR, slant_features, vertical_features
from tecproc.network.observations import Network
from tecproc.network.solver.cholesky import Cholesky
from tecproc.network.solver.preconditioner import clusters
from tecproc.network.solver.threads import thread_map
from tecproc.network.thinning import DISTURBED_TECU

# All constants here are empirical; docs/accuracy.md says on which days they were chosen.
_WINDOW_S = 7200
# The solve is cubic in rays. A window takes this many for each station, within these limits.
_RAYS_PER_STATION, _FEWEST_RAYS, _MOST_RAYS = 350, 400, 1300
# The sigma costs most, and is taken from the best of them.
_RAYS_FOR_SIGMA = 600
# A ray this long before or after a window is worth half as much as one inside it.
_HALF_WORTH_S = 900
# A network with more than few stations, beyond one region, is also fitted region by region.
_FEW_STATIONS, _MOST_STATIONS, _REGION_KM = 8, 20, 1500.0
# What the network solution leaves of an arc's offset error; and a disturbed arc's noise, as a
# multiple of its irregularity.
_ARC_TECU, _NOISE_PER_IRREGULARITY = 0.15, 5.0
# Terms shorter than the first are left to the detail. Those longer than the second vary little
# between the nodes of the coarse grid, and those longer than the third little within a region.
_DETAIL_KM, _COARSE_KM, _WORLDWIDE_KM = 1000, 2500, 5000
# Within this distance of a station, nodes are computed and not interpolated.
_NEAR_KM = 1600.0
# A region's own fit, which leaves out the worldwide terms, has died away this far from it.
_REGION_REACH_KM = 5500.0
_COARSE_STRIDE = 3, 2
# A thinned ray stands for those up to this long before and after it.
_RAY_SPAN_S = 300

_LENGTHS_KM = np.array([term.length_km for term in PRIOR.terms])
_LAYER_OF = [list(LAYERS).index(t.name) if t.height_km else 0 for t in PRIOR.terms]
_COARSE_NODES = NODES[:: _COARSE_STRIDE[0], :: _COARSE_STRIDE[1]].reshape(-1, 3)


@dataclass(frozen=True)
class _Region:
    """Some stations' rays, ready for the kernel, and the grid's nodes near them."""

    features: Floats
    noise: Floats
    residual_tecu: Floats
    arc: Ints
    # Each window's rays, the best first.
    best: Ints
    variances: Floats
    near: Ints
    # The coarse nodes that it changes.
    coarse: Ints


def empty_layers(seconds: Floats) -> Layers:
    """Zero at the epochs around the rays' times, and NaN at the others."""
    n_epochs = max(SECONDS_PER_DAY // STEP_S, int(np.ceil(seconds.max() / STEP_S))) + 1
    values = np.full((len(FIELDS), n_epochs, *NODES.shape[:2]), np.nan, np.float32)
    around = (seconds[:, None].astype(float) + np.array([-_RAY_SPAN_S, _RAY_SPAN_S])) / STEP_S
    values[:, np.unique([np.floor(around), np.ceil(around)]).astype(int).clip(0, n_epochs - 1)] = 0
    return Layers(0.0, values)


def regions(positions_m: Floats) -> Iterator[tuple[Ints, Ints]]:
    """Stations to fit in turn, each time with outside neighbours whose fit must not be undone.

    Stations are in maximin order, so the first of any set are spread over it.
    """
    yield np.arange(len(positions_m))[:_MOST_STATIONS], np.empty(0, int)
    cluster = clusters(positions_m, _REGION_KM * 1000)
    centres = np.unique(cluster)
    if centres.size == 1 or len(positions_m) <= _FEW_STATIONS:
        return
    for centre in centres:
        distance_km = np.linalg.norm(positions_m[centres] - positions_m[centre], axis=1) / 1000
        nearest = np.argsort(distance_km, kind="stable")[1:4]
        beside = centres[nearest[distance_km[nearest] < 2 * _REGION_KM]]
        yield np.flatnonzero(cluster == centre)[:_MOST_STATIONS], beside


def fit_region(
    layers: Layers,
    calibrated: Network,
    n_own: int,
    regional: bool,
    variances: Floats,
    shell: Shell,
    threads: int,
) -> Layers:
    """The layers and their `column_sigma`, fitted further to the rays of one of the `regions`.

    The network's first `n_own` stations are the region's own. All but the first fit are
    `regional`. `variances` are those of `PRIOR`.
    """
    values, windows = layers.values.copy(), _windows(layers)
    sigma = values[FIELDS.index("column_sigma")].reshape(layers.seconds.size, -1)
    if regional:
        variances = variances * np.append(_LENGTHS_KM < _WORLDWIDE_KM, 1)
    region = _region(calibrated, n_own, variances, layers, windows, shell)
    change, own_sigma = _fit_windows(region, layers, windows, shell, threads)
    values[: len(LAYERS)] += change
    own_sigma, near = own_sigma.reshape(sigma.shape), region.near
    if regional:
        sigma[:, near] = np.fmin(sigma[:, near], own_sigma[:, near])
    else:
        sigma[:] = own_sigma
    return Layers(layers.first_s, values)


def _windows(layers: Layers) -> list[Ints]:
    """The epochs of each window that has rays. Two windows share the epoch at which they meet."""
    seconds, has_rays = layers.seconds, np.isfinite(layers.values[0, :, 0, 0])
    starts_s = np.arange(0, seconds[-1], _WINDOW_S)
    windows = [np.flatnonzero((seconds >= s) & (seconds <= s + _WINDOW_S)) for s in starts_s]
    return [epochs for epochs in windows if has_rays[epochs].any()]


def _region(
    network: Network,
    n_own: int,
    variances: Floats,
    layers: Layers,
    windows: Sequence[Ints],
    shell: Shell,
) -> _Region:
    best = _best_rays(network.rays, n_own, [layers.seconds[epochs] for epochs in windows])
    used, rows = np.unique(best, return_inverse=True)
    rays = network.rays.iloc[used]
    paths, arc, rough = network.paths(rays), rays["arc"].to_numpy(), rays["roughness"].to_numpy()
    features = slant_features(PRIOR.terms, paths, shell)
    features[_LENGTHS_KM < _DETAIL_KM, 5] *= np.sqrt(rough)
    irregularity = np.maximum(network.arcs["irregularity"].to_numpy()[arc] - DISTURBED_TECU, 0)
    noise = rough * rays["noise_factor"].to_numpy()
    noise = noise + (_NOISE_PER_IRREGULARITY * irregularity) ** 2 / variances[-1]
    reach_km = np.inf if variances.all() else _REGION_REACH_KM
    tree = KDTree(unit_vectors(*network.places_deg[:n_own].T))
    near = tree.query(NODES.reshape(-1, 3))[0] * EARTH_RADIUS_KM < _NEAR_KM
    return _Region(
        features,
        noise * PRIOR.relative_noise(paths.sin_elevation),
        rays["tec"].to_numpy() - layers.stec(paths, shell),
        arc,
        rows.reshape(best.shape),
        variances,
        np.flatnonzero(near),
        np.flatnonzero(tree.query(_COARSE_NODES)[0] * EARTH_RADIUS_KM < reach_km),
    )


def _best_rays(rays: pd.DataFrame, n_own: int, windows_s: Sequence[Floats]) -> Ints:
    """The rays (window, rank) that tell most of each window."""
    station, step, arc = (rays[name].to_numpy(np.int64) for name in ("station", "step", "arc"))
    # Every second ray of an arc stands for two, every fourth for four, and so on, out of step
    # with the other arcs.
    count, seconds = step + 7 * arc + 64, rays["seconds"].to_numpy()
    spacing = np.minimum(count & -count, 64) / np.where(station < n_own, 1, 4)
    n_rays = int(np.clip(_RAYS_PER_STATION * n_own, _FEWEST_RAYS, _MOST_RAYS))
    away_s = (np.abs(seconds - np.clip(seconds, own[0], own[-1])) for own in windows_s)
    return np.array([lowest((own + _HALF_WORTH_S) / spacing, n_rays) for own in away_s])


def _fit_windows(
    region: _Region, layers: Layers, windows: Sequence[Ints], shell: Shell, threads: int
) -> tuple[Floats, Floats]:
    """The change of the layers (layer, epoch, lat, lon), and the column's sigma, in TECU."""
    seconds, has_rays = layers.seconds, np.isfinite(layers.values[0, :, 0, 0])
    fits = thread_map(
        lambda k: _fit_window(region, region.best[k], shell, seconds[windows[k]]),
        range(len(windows)),
        threads,
    )
    total = np.zeros((len(LAYERS) + 1, seconds.size, *NODES.shape[:2]), np.float32)
    for epochs, fit in zip(windows, fits, strict=True):
        total[:, epochs] += fit
    total /= np.where(has_rays, np.bincount(np.concatenate(windows), None, seconds.size), np.nan)[
        :, None, None
    ]
    return total[:-1], total[-1]


def _fit_window(region: _Region, best: Ints, shell: Shell, seconds: Floats) -> Floats:
    """The layers' change and then the column's sigma (field, epoch, lat, lon), in TECU."""
    known, arc, variances = region.features[..., best], region.arc[best], region.variances
    matrix = covariance(known, region.noise[best], variances)
    matrix[arc[:, None] == arc] += _ARC_TECU**2
    factor = Cholesky(matrix)
    weights = factor.solve(region.residual_tecu[best])
    result = np.zeros((len(LAYERS) + 1, seconds.size, *NODES.shape[:2]), np.float32)
    coarse, near = _COARSE_NODES[region.coarse], NODES.reshape(-1, 3)[region.near]
    for k in np.flatnonzero(variances[:-1] * (_LENGTHS_KM >= _DETAIL_KM)):
        term, own = PRIOR.terms[k], slice(k, k + 1)
        up = np.vstack([coarse, near]) if term.length_km < _COARSE_KM else coarse
        scales = np.array([term.scales(term.layer(shell).height_km)])
        wanted = vertical_features(np.tile(up, (seconds.size, 1)), seconds.repeat(len(up)), scales)
        values = covariance_times(wanted, known[own], variances[own], weights[None])
        result[_LAYER_OF[k]] += _on_grid(values.reshape(seconds.size, -1), region)
    sigma = partial(_column_sigma, factor, known, variances, seconds.mean(), shell)
    if region.coarse.size == len(_COARSE_NODES):
        result[-1] = np.exp(_on_grid(np.log(sigma(np.vstack([coarse, near])))[None], region))
    else:
        result[-1].reshape(seconds.size, -1)[:, region.near] = sigma(near)
    return result


def _column_sigma(
    factor: Cholesky, known: Floats, variances: Floats, time_s: float, shell: Shell, up: Floats
) -> Floats:
    """The posterior sigma in TECU of the layers' sum above some places."""
    smooth = variances[:-1] * (_LENGTHS_KM >= _DETAIL_KM)
    wanted = slant_features(PRIOR.terms, Paths.vertical(up, np.full(len(up), time_s)), shell)
    cross = cross_covariance(wanted, known[..., :_RAYS_FOR_SIGMA], smooth, variances[-1])
    explained = np.square(factor.whitened(cross)).sum(axis=1)
    return np.asarray(
        np.sqrt(np.maximum(smooth @ wanted[:, 5].astype(float) ** 2 - explained, 1e-4))
    )


def _on_grid(values: Floats, region: _Region) -> Floats:
    """(epoch, lat, lon), from values at the region's coarse nodes and then any near ones."""
    rows, columns = _splines()
    coarse = np.zeros((len(values), len(_COARSE_NODES)))
    coarse[:, region.coarse], exact = np.split(values, [region.coarse.size], axis=1)
    grid = rows @ coarse.reshape(len(values), rows.shape[1], -1) @ columns.T
    if exact.size:
        grid.reshape(len(values), -1)[:, region.near] = exact
    return np.asarray(grid)


@cache
def _splines() -> tuple[Floats, Floats]:
    """Matrices (node, coarse node) of cubic interpolation in latitude and in longitude."""
    lat, lon = LAT_DEG[:: _COARSE_STRIDE[0]], np.append(LON_DEG[:: _COARSE_STRIDE[1]], 180)
    closed = np.eye(lon.size - 1)[np.arange(lon.size) % (lon.size - 1)]
    return (
        CubicSpline(lat, np.eye(lat.size))(LAT_DEG),
        CubicSpline(lon, closed, bc_type="periodic")(LON_DEG),
    )
