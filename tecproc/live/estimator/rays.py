"""The rays that the estimator keeps, and the ionosphere's covariance between them."""

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.geometry import Shell
from tecproc.live.combinations import Table
from tecproc.network.model.kernel import cross_covariance
from tecproc.network.model.paths import Paths, local_axes
from tecproc.network.model.prior import DETAIL, PRIOR, Model, slant_features

# The daily solution's layers and its detail, which are fitted together here.
MODEL = Model(tuple(dict.fromkeys((*PRIOR.terms, *DETAIL.terms))), PRIOR.noise_exponent)

# `offset` names the unknown that makes `phase_tec` absolute. `extra_variance`, in TECU², is for
# irregularities and outliers. A ray with a lower `priority`, from 0 to 1, is kept for longer.
RAY = np.dtype(
    [
        ("offset", "U24"),
        *((name, float) for name in ("gps_s", "lat", "lon", "elevation", "azimuth")),
        *((name, float) for name in ("phase_tec", "extra_variance", "priority")),
    ]
)


def ray_paths(rays: Table, now_s: float) -> Paths:
    """Times count from `now_s`, since the kernel's features are in single precision."""
    axes = local_axes(rays["lat"], rays["lon"])
    return Paths.from_axes(axes, rays["elevation"], rays["azimuth"], rays["gps_s"] - now_s)


def ray_features(rays: Table, now_s: float, shell: Shell) -> Floats:
    return slant_features(MODEL.terms, ray_paths(rays, now_s), shell)


def relative_noise(rays: Table, variances: Floats) -> Floats:
    """Each ray's noise variance over that of an ordinary ray at the zenith."""
    ordinary = MODEL.relative_noise(np.sin(np.radians(rays["elevation"])))
    return np.asarray(ordinary + rays["extra_variance"] / variances[-1])


def ray_covariance(rays: Table, features: Floats, variances: Floats) -> Floats:
    """The prior covariance in TECU² of the rays' measured STEC."""
    matrix = cross_covariance(features, features, variances[:-1], variances[-1]).astype(float)
    return np.asarray(matrix + np.diag(variances[-1] * relative_noise(rays, variances)))


def thinned(rays: Table, now_s: float, count: int) -> Table:
    return rays[most_telling(rays, now_s, count)]


def most_telling(rays: Table, now_s: float, count: int) -> Ints:
    """The rows of at most `count` rays, of which the share at each age falls as 1 / age."""
    rank = (now_s - rays["gps_s"] + 1) * rays["priority"]
    return np.sort(np.argsort(rank, kind="stable")[:count])
