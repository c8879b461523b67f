"""The VTEC field as calibrated pierce points, and its value anywhere by local kriging."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.linalg import blas, cho_solve, lapack
from scipy.special import erfcx

from tecproc.arrays import Bools, Floats, Ints
from tecproc.constants import EARTH_RADIUS_KM
from tecproc.geometry import Shell
from tecproc.network.kernel import covariance, cross_covariance
from tecproc.network.prior import vertical_features
from tecproc.network.rows import STEP_S
from tecproc.network.whitening import cholesky

# The field changes about as much over this distance as in one step of time.
_CELL_KM = 50.0
_KM_PER_S = _CELL_KM / STEP_S
_SPACINGS = 7
_VARIANCE_STEP_S = 900
# A point is of no use further from the target than this many times its spacing.
_USEFUL_SPACINGS = 12.0
# The relative noise of a ray at 45°. Whoever reads the field along a ray meets it again.
_TYPICAL_NOISE = 1.6

# `up` is a unit vector. `noise` is a relative variance, and `roughness` a factor on all variances.
# A point stands for the others within its `spacing_km`, in space and time.
POINT = np.dtype(
    [("up", np.float32, 3)]
    + [
        (name, np.float32)
        for name in ("seconds", "vtec", "level_sigma", "noise", "roughness", "spacing_km")
    ]
)
Points = np.ndarray[tuple[int, ...], np.dtype[np.void]]


@dataclass(frozen=True)
class FieldModel:
    """The fitted variances of `MAP_MODEL`, on a shell."""

    variances: Floats
    shell: Shell

    def features(self, up: Floats, seconds: Floats) -> Floats:
        return vertical_features(up.astype(float), seconds.astype(float), self.shell.height_km)

    @property
    def radius_km(self) -> float:
        return EARTH_RADIUS_KM + self.shell.height_km


@dataclass(frozen=True)
class Field:
    model: FieldModel
    points: Points

    def during(self, first_s: float, last_s: float) -> "Field":
        """Only the points that bear on a span of time."""
        away_km = _outside(self.points["seconds"], first_s, last_s) * _KM_PER_S
        near = away_km <= _USEFUL_SPACINGS * self.points["spacing_km"]
        return replace(self, points=self.points[near])

    def predict(self, up: Floats, seconds: Floats, most_points: int) -> Floats:
        """VTEC and the local and shared parts of its sigma, (3, time, place), at nearby places."""
        points = self._best_for(up, seconds, most_points)
        variances = self.model.variances
        known = self.model.features(points["up"], points["seconds"])
        matrix = covariance(known, variances[:-1])
        matrix.flat[:: points.size + 1] += variances[-1] * points["noise"]
        factor = cholesky(matrix)
        wanted = self.model.features(np.tile(up, (seconds.size, 1)), np.repeat(seconds, len(up)))
        cross = cross_covariance(wanted, known, variances[:-1])
        vtec = cross @ cho_solve((factor, True), points["vtec"].astype(float), check_finite=False)
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        # The variance costs most and changes slowly, so nearby times share it.
        _, shared, which = np.unique(seconds // _VARIANCE_STEP_S, True, True)
        shared = (shared + np.append(shared[1:], seconds.size)) // 2
        some = cross.reshape(seconds.size, len(up), -1)[shared].reshape(-1, points.size)
        explained = blas.dtrmm(1.0, inverse, some.T, lower=True, overwrite_b=True)
        variance = variances[:-1].sum() - np.einsum("ij,ij->j", explained, explained)
        roughness, level_sigma = self._around(points, up, seconds)
        variance = np.maximum(variance.reshape(shared.size, -1), 0) * roughness
        local_sigma = np.sqrt(variance + variances[-1] * _TYPICAL_NOISE)[which]
        return np.array(
            np.broadcast_arrays(vtec.reshape(seconds.size, -1), local_sigma, level_sigma)
        )

    def _best_for(self, up: Floats, seconds: Floats, count: int) -> Points:
        """Points that are dense at the target and ever sparser away from it."""
        points, centre = self.points, up.mean(axis=0).astype(np.float32)
        size = np.median(np.linalg.norm(up - centre, axis=1)) * 1.3
        apart = np.sqrt(np.maximum(1 + centre @ centre - 2 * (points["up"] @ centre), 0))
        space_km = np.maximum(apart - size, 0)
        space_km *= self.model.radius_km
        time_km = _outside(points["seconds"], seconds.min(), seconds.max()) * _KM_PER_S
        rank = (np.hypot(space_km, time_km) + 2 * _CELL_KM) / points["spacing_km"]
        return points if points.size <= count else points[np.argpartition(rank, count)[:count]]

    def _around(self, points: Points, up: Floats, seconds: Floats) -> Floats:
        """The points' roughness and level sigma, weighted steeply towards the nearest."""
        space_km2 = np.maximum(2 - 2 * up @ points["up"].T, 0) * self.model.radius_km**2
        time_km2 = ((points["seconds"] - seconds.mean()) * _KM_PER_S) ** 2
        weight = 1 / (space_km2 + time_km2 + (4 * _CELL_KM) ** 2) ** 2
        values = np.array([points["roughness"], points["level_sigma"]])
        return np.asarray(values @ weight.T / weight.sum(axis=1))


def with_spacing(points: Points, model: FieldModel) -> Points:
    """One point for each smallest cell, each with the size of the largest cell that it stands for.

    Cells double in size from level to level, and their least noisy point stands for them.
    """
    points = points[np.argsort(points["noise"], kind="stable")]
    place = points["up"] * np.float32(model.radius_km / _CELL_KM)
    steps = np.round(points["seconds"] / STEP_S)
    cell = (np.column_stack([np.floor(place), steps]) + 1024).astype(np.int16)
    points["spacing_km"] = 0
    standing: Ints = np.arange(points.size)
    for level in range(_SPACINGS):
        keys = (cell[standing] >> level).view(np.int64)[:, 0]
        standing = standing[np.sort(np.unique(keys, return_index=True)[1])]
        points["spacing_km"][standing] = _CELL_KM * 2**level
    kept: Bools = points["spacing_km"] > 0
    return points[kept]


def mean_given_positive(mean: Floats, sigma: Floats) -> Floats:
    """The mean of a normal estimate, given that the truth is not negative.

    Unlike clipping, this is smooth, and it changes nothing that is a few sigma above zero.
    """
    result, near = mean.copy(), mean < 5 * sigma
    result[near] += sigma[near] * np.sqrt(2 / np.pi) / erfcx(-mean[near] / sigma[near] / np.sqrt(2))
    return result


def overlapping(size: int, core: int, margin: int) -> Iterator[tuple[Ints, Floats]]:
    """Windows over `range(size)` with weights that fade across each overlap, to leave no seam."""
    edges = np.linspace(0, size, max(round(size / core), 1) + 1).round().astype(int)
    for first, stop in pairwise(edges):
        index = np.arange(first - margin, stop + margin)
        from_edge = np.minimum(index - index[0], index[-1] - index) + 1
        yield index, np.minimum(from_edge / (2 * margin + 1), 1.0)


def _outside(values: Floats, low: float, high: float) -> Floats:
    return np.asarray(np.abs(values - np.clip(values, low, high)))
