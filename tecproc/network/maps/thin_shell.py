"""The thin shell that stands in best for the layers, along the network's own lines of sight.

    minimise Σ ρ(the layers' STEC − mapping × VTEC − the arc's constant) + VTEC's roughness

VTEC is the layers' column plus a smooth correction on their grid. No shell suits two stations that
see it from different sides, so ρ is Cauchy's loss, which follows the majority. An arc's constant
takes up what would otherwise be a ridge in the map.
"""

import numpy as np
from scipy import sparse
from scipy.ndimage import binary_dilation, distance_transform_edt
from scipy.sparse.linalg import cg
from scipy.spatial import KDTree

from tecproc.core.arrays import Floats, Ints
from tecproc.core.geometry import Shell
from tecproc.network.model.layers import NODES, Layers
from tecproc.network.observations import Network

# All are empirical. The scale of the misfit at the zenith; and the prior sigma of the constant of
# an arc that passes overhead.
_MISFIT_TECU, _ARC_TECU = 0.03, 1.0
# Prior sigmas of the correction, of its step in time and in space, and of its curvature in space.
_CORRECTION_TECU, _TIME_STEP_TECU, _SPACE_STEP_TECU, _CURVATURE_TECU = 10.0, 0.5, 3.0, 0.45
# The layers' RMS misfit to their own column for which these hold. They grow with a larger one.
_USUAL_MISFIT_TECU = 1.2
_ROUNDS, _ITERATIONS = 6, 120
# Beyond the first of these many rays only every third is taken, and never more than the second.
_MANY_RAYS, _MOST_RAYS = 30_000, 300_000
_WRAP_NODES = 12
# Between these distances to a station's nearest neighbour, the maps stop following its tracks.
_CLOSE_KM = 150.0, 400.0


def fit_thin_shell(network: Network, layers: Layers, shell: Shell) -> Layers:
    """The stand-in's VTEC in TECU, as one layer."""
    rays = network.rays
    if len(rays) > _MANY_RAYS:
        stride = max(3, -(-len(rays) // _MOST_RAYS))
        rays = rays[(rays["step"] + rays["arc"]) % stride == 0]
    paths, nodes_up = network.paths(rays), NODES.reshape(-1, 3)
    column = Layers(0.0, layers.column(nodes_up, shell).reshape(1, *layers.values.shape[1:]))
    up, mapping = paths.crossing(shell.height_km), shell.mapping(paths.elevation_deg)
    misfit = layers.stec(paths, shell) - mapping * column.at("f_region", up, paths.seconds)
    nodes, weights = column.corners(up, paths.seconds)
    used = np.zeros(column.values.shape[1:], bool)
    used.flat[nodes.ravel()] = True
    used = binary_dilation(used, iterations=2)
    unknown = np.where(used, np.cumsum(used).reshape(used.shape) - 1, -1)
    arc = np.unique(rays["arc"], return_inverse=True)[1]
    design = _matrix(
        np.vstack([unknown.ravel()[nodes], used.sum() + arc]),
        np.vstack([weights * mapping, np.ones(arc.size)]),
        used.sum() + arc.max() + 1,
    )
    highest = np.zeros(arc.max() + 1)
    np.maximum.at(highest, arc, paths.sin_elevation)
    # The arcs' constants are an error of the map's slant TEC. With a large misfit they would take
    # several TECU from its level, so they are then held tighter.
    scale = max(float(np.sqrt(np.mean(misfit**2))) / _USUAL_MISFIT_TECU, 1)
    prior = _prior(unknown, _ARC_TECU / scale**3 / highest.clip(0.25) ** 1.5)
    values = scale * _solve(design, misfit / scale, paths.sin_elevation, prior)
    column.values[0] += values[_nearest(unknown)]
    return Layers(0.0, column.values.astype(np.float32))


def track_shares(positions_m: Floats) -> Floats:
    """For each station, how much of its rays' misfit to the stand-in the maps should follow.

    A map that follows a station's own tracks suits only users beside it. Among close stations,
    every user is.
    """
    gap_km = KDTree(positions_m).query(positions_m, [2])[0][:, 0] / 1000
    return np.asarray(np.interp(gap_km, _CLOSE_KM, (1, 0)))


def arc_constants(misfit_tecu: Floats, arc: Ints, sin_elevation: Floats) -> Floats:
    """For each ray, the constant of its arc that best fits its misfit to the shell, in TECU."""
    arc = np.unique(arc, return_inverse=True)[1]
    constant = np.zeros(arc.max() + 1)
    for done in range(_ROUNDS):
        weight = _weight(misfit_tecu - constant[arc], sin_elevation, done)
        constant = np.bincount(arc, weight * misfit_tecu) / (
            np.bincount(arc, weight) + _ARC_TECU**-2
        )
    return constant[arc]


def _nearest(unknown: Ints) -> Ints:
    """Each node's own unknown or, for -1, that of the nearest node, across the date line too."""
    around = np.pad(unknown, ((0, 0), (0, 0), (_WRAP_NODES, _WRAP_NODES)), "wrap")
    nearest = distance_transform_edt(around < 0, (5, 1, 1), False, True)
    return np.asarray(around[tuple(nearest)][..., _WRAP_NODES:-_WRAP_NODES])


def _weight(residual: Floats, sin_elevation: Floats, rounds_done: int) -> Floats:
    """Cauchy's weights for reweighted least squares; in the first round, even and loose."""
    variance = _MISFIT_TECU**2 / np.maximum(sin_elevation, 0.05) ** 2
    return np.asarray(2 / (variance + residual**2) if rounds_done else 1 / (30 * variance))


def _solve(
    design: sparse.csr_array, misfit: Floats, sin_elevation: Floats, prior: sparse.csr_array
) -> Floats:
    values = np.zeros(design.shape[1])
    for done in range(_ROUNDS):
        weighted = design.T * _weight(misfit - design @ values, sin_elevation, done)
        normal = sparse.csr_array(weighted @ design) + prior
        jacobi = sparse.diags_array(1 / normal.diagonal())
        values = cg(normal, weighted @ misfit, values, maxiter=_ITERATIONS, M=jacobi)[0]
    return values


def _prior(unknown: Ints, arc_sigma: Floats) -> sparse.csr_array:
    """The precision matrix of the nodes, numbered in `unknown`, and then of the arcs."""
    n_nodes = int(unknown.max()) + 1
    sigma = np.append(np.full(n_nodes, _CORRECTION_TECU), arc_sigma)
    precision = sparse.diags_array(sigma**-2)
    step, curvature = np.array([1, -1]), np.array([1, -2, 1]) / _CURVATURE_TECU
    in_space = [(axis, own) for axis in (1, 2) for own in (step / _SPACE_STEP_TECU, curvature)]
    for axis, stencil in [(0, step / _TIME_STEP_TECU), *in_space]:
        # Only longitude goes round.
        padded = np.pad(unknown, ((0, 1), (0, 1), (0, 0)), constant_values=-1)
        columns = np.array([np.roll(padded, k, axis)[padded >= 0] for k in range(stencil.size)])
        columns = columns[:, (columns >= 0).all(axis=0)]
        rows = _matrix(columns, np.broadcast_to(stencil[:, None], columns.shape), sigma.size)
        precision += rows.T @ rows
    return sparse.csr_array(precision)


def _matrix(columns: Ints, values: Floats, n_columns: int) -> sparse.csr_array:
    """A matrix with equally many entries in each row, from arrays (entry, row)."""
    starts = np.arange(0, columns.size + 1, len(columns), dtype=np.int32)
    entries = values.T.ravel(), columns.T.ravel().astype(np.int32), starts
    return sparse.csr_array(entries, shape=(columns.shape[1], n_columns))
