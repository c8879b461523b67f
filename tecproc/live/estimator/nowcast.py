"""The ionosphere at one minute: the arcs' offsets, and TEC kriged from the calibrated rays."""

from collections.abc import Mapping

import numpy as np
from scipy import linalg
from scipy.spatial import KDTree

from tecproc.core.arrays import Bools, Floats
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.geometry import Shell
from tecproc.live.estimator.filter import Filter, StationArcs, as_rays
from tecproc.live.estimator.rays import MODEL, RAY, ray_covariance, ray_features, ray_paths, thinned
from tecproc.network.maps.field import mean_given_positive
from tecproc.network.model.kernel import cross_covariance
from tecproc.network.model.paths import Paths
from tecproc.network.model.prior import slant_features
from tecproc.network.zenith import MODEL_ERROR_SHARE

# These bound the cost of a map.
_NEWEST_RAYS, _OLDER_RAYS = 240, 120


class Nowcast:
    """It does not change, so that a late stream can still use the one of its own minute."""

    def __init__(
        self,
        gps_s: float,
        estimator: Filter,
        stations: Mapping[str, StationArcs],
        fixed: frozenset[str],
        level_sigma_tecu: float,
        shell: Shell,
    ) -> None:
        state = estimator.state
        self.gps_s, self.fixed, self._shell = gps_s, fixed, shell
        sigma = np.sqrt(np.maximum(np.diagonal(state.covariance), 0))
        self.offsets = {
            name: (float(state.mean[state.index[name]]), float(sigma[state.index[name]]))
            for name in estimator.last_seen_s
        }
        now = np.concatenate([np.zeros(0, RAY), *(as_rays(*item) for item in stations.items())])
        now = now[np.isin(now["offset"], list(self.offsets))]
        older = estimator.rays[estimator.rays["gps_s"] < now["gps_s"].min(initial=gps_s)]
        rays = np.append(thinned(older, gps_s, _OLDER_RAYS), thinned(now, gps_s, _NEWEST_RAYS))
        self._features, self._variances = ray_features(rays, gps_s, shell), estimator.variances
        factor = linalg.cho_factor(ray_covariance(rays, self._features, self._variances))
        inverse, stec = linalg.cho_solve(factor, np.eye(rays.size)), estimator.stec(rays)
        columns = state.columns(rays["offset"].tolist())
        self._weights = linalg.cho_solve(factor, stec)
        self._explained = inverse - inverse @ state.covariance[np.ix_(columns, columns)] @ inverse
        self._pierce_points = ray_paths(now, gps_s).crossing(shell.height_km)
        # What the assumed shape of the ionosphere does to every ray.
        self.level_sigma_tecu = level_sigma_tecu

    def stec(self, paths: Paths) -> tuple[Floats, Floats]:
        """STEC along rays and its sigma in TECU, without `level_sigma_tecu`.

        STEC = kᵀ·K⁻¹·y,   sigma² = prior − kᵀ·K⁻¹·k + kᵀ·K⁻¹·P·K⁻¹·k

        P is the covariance of the offsets in the rays y. Times count from `gps_s`.
        """
        features, variances = slant_features(MODEL.terms, paths, self._shell), self._variances
        cross = cross_covariance(features, self._features, variances[:-1], variances[-1])
        noise = variances[-1] * MODEL.relative_noise(paths.sin_elevation)
        prior = variances[:-1] @ features[:, 5].astype(float) ** 2
        variance = prior - np.einsum("ij,ij->i", cross @ self._explained, cross)
        return cross @ self._weights, np.sqrt(np.maximum(variance, 0) + noise)

    def vtec(self, up: Floats) -> tuple[Floats, Floats]:
        """The vertical column at unit vectors (place, 3), and its whole sigma, in TECU."""
        vtec, sigma = self.stec(Paths.vertical(up, np.zeros(len(up))))
        sigma = np.sqrt(sigma**2 + self.level_sigma_tecu**2 + (MODEL_ERROR_SHARE * vtec) ** 2)
        return np.where(vtec < sigma, mean_given_positive(vtec, sigma), vtec), sigma

    def reaches(self, up: Floats, reach_km: float) -> Bools:
        """Whether each place is this near to a pierce point of the minute."""
        chord = 2 * np.sin(min(reach_km / (EARTH_RADIUS_KM + self._shell.height_km), np.pi) / 2)
        tree = KDTree(self._pierce_points)
        return np.asarray(np.isfinite(tree.query(up, distance_upper_bound=chord)[0]))
