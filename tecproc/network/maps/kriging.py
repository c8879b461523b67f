"""The detail in one small region and span of time, by kriging."""

import numpy as np

from tecproc.core.arrays import Floats
from tecproc.network.maps.field import CELL_KM, KM_PER_S, Field
from tecproc.network.model.kernel import covariance, covariance_times, cross_covariance
from tecproc.network.solver.cholesky import Cholesky

_VARIANCE_STEP_S = 900


class Patch:
    """From the field's best points for some places, given as unit vectors, and times."""

    def __init__(
        self, field: Field, up: Floats, seconds: Floats, most_points: int, spacings: float = np.inf
    ) -> None:
        self._model, self._seconds = field.model, seconds
        points = self._points = field.best_for(up, seconds, most_points, spacings)
        self._known = self._model.features(points["up"], points["seconds"])
        self._factor = Cholesky(covariance(self._known, points["noise"], self._model.variances))

    def vtec(self, up: Floats) -> Floats:
        """The points' `vtec` and `off_shell` (2, time, place) in TECU: kᵀ (K + noise)⁻¹ y."""
        wanted, variances = self._features(up, self._seconds), self._model.variances[:-1]
        weights = self._factor.solve(np.array([self._points["vtec"], self._points["off_shell"]]))
        return covariance_times(wanted, self._known, variances, weights).reshape(2, -1, len(up))

    def sigma(self, up: Floats) -> Floats:
        """Its sigma (time, place) in TECU: the kriging variance, scaled by the local roughness."""
        variances, seconds = self._model.variances, self._seconds
        # The variance costs most and changes slowly, so nearby times share it.
        _, firsts, which = np.unique(seconds // _VARIANCE_STEP_S, True, True)
        middles = (firsts + np.append(firsts[1:], seconds.size)) // 2
        wanted = self._features(up, seconds[middles])
        cross = cross_covariance(wanted, self._known, variances[:-1], variances[-1])
        explained = self._factor.whitened(cross)
        variance = variances[:-1].sum() - np.einsum("ij,ij->i", explained, explained)
        variance = np.maximum(variance.reshape(-1, len(up)), 0)
        # Far from data the variance is the whole prior's, whatever the nearest rays show.
        unknown = variance / variances[:-1].sum()
        scale = unknown + (1 - unknown) * self._roughness(up)
        return np.asarray(np.sqrt((variance + self._model.unresolved_variance) * scale)[which])

    def _features(self, up: Floats, seconds: Floats) -> Floats:
        places = np.concatenate([up] * seconds.size)
        return self._model.features(places, seconds.repeat(len(up)))

    def _roughness(self, up: Floats) -> Floats:
        """The points' roughness, weighted steeply towards the nearest."""
        points = self._points
        space_km2 = np.maximum(2 - 2 * up @ points["up"].T, 0) * self._model.radius_km**2
        time_km2 = ((points["seconds"] - self._seconds.mean()) * KM_PER_S) ** 2
        weight = 1 / (space_km2 + (time_km2 + (4 * CELL_KM) ** 2)) ** 2
        return np.asarray(weight @ points["roughness"] / weight.sum(axis=1))
