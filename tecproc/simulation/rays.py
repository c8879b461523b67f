"""Integrates a density along straight segments near the Earth."""

from collections.abc import Callable

import numpy as np

from tecproc.arrays import Floats
from tecproc.constants import EARTH_RADIUS_KM

# Given unit vectors (3, node, ray), heights in km (node, ray) and each ray's time in seconds.
Density = Callable[[Floats, Floats, Floats], Floats]

# Thin around the F layer's peak, thick in the plasmasphere.
_LAYER_EDGES_KM = np.array(
    [90, 180, 250, 320, 400, 510, 680, 1000, 1600, 2800, 5000, 8500, 13500, 20200, 40000]
)
_ABSCISSAE, _WEIGHTS = np.polynomial.legendre.leggauss(3)
# Small enough for the work arrays to stay in the processor's cache.
_RAYS_PER_BLOCK = 512


def integrate_km(density: Density, start_km: Floats, end_km: Floats, time_s: Floats) -> Floats:
    """Density times kilometres from each start (ray, 3) to its end, in Earth-centred axes."""
    length = np.linalg.norm(end_km - start_km, axis=1)
    direction = (end_km - start_km) / np.maximum(length, 1e-12)[:, None]
    near = np.einsum("ij,ij->i", start_km, direction)
    perigee = start_km - near[:, None] * direction
    total = np.zeros(len(length))
    # Height only rises away from the line's perigee, so each side of it is a leg of its own.
    for sign, low, high in ((1, near, near + length), (-1, -near - length, -near)):
        low = np.maximum(low, 0)
        rays = np.flatnonzero(high > low)
        for first in range(0, len(rays), _RAYS_PER_BLOCK):
            i = rays[first : first + _RAYS_PER_BLOCK]
            span = (low[i], high[i])
            total[i] += _rising_leg(density, perigee[i].T, sign * direction[i].T, span, time_s[i])
    return total


def _rising_leg(
    density: Density,
    perigee_km: Floats,
    direction: Floats,
    span_km: tuple[Floats, Floats],
    time_s: Floats,
) -> Floats:
    """Gauss-Legendre sums between the places where the leg crosses the layers' edges."""
    perigee_km2 = (perigee_km**2).sum(axis=0)
    edges_km2 = (EARTH_RADIUS_KM + _LAYER_EDGES_KM[:, None]) ** 2
    crossings = np.clip(np.sqrt(np.maximum(edges_km2 - perigee_km2, 0)), *span_km)
    half = np.diff(crossings, axis=0)[:, None] / 2
    nodes = crossings[:-1, None] + half * (1 + _ABSCISSAE[:, None])
    # Single precision is good to a metre here, and makes the density several times faster.
    along = nodes.reshape(-1, len(time_s)).astype(np.float32)
    radius = np.sqrt(perigee_km2.astype(np.float32) + along**2)
    origin, step = (v.astype(np.float32, order="C")[:, None] for v in (perigee_km, direction))
    values = density((origin + step * along) / radius, radius - EARTH_RADIUS_KM, time_s)
    total: Floats = (values * (half * _WEIGHTS[:, None]).reshape(along.shape)).sum(axis=0)
    return total
