"""A day's smooth electron density on the layers' grid: its values, and its integrals along rays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.density.nodes import between_nodes
from tecproc.density.profile import TOP_KM, Layer, plasmasphere
from tecproc.network.model.layers import STEP_S
from tecproc.network.model.paths import Paths

# Two Gauss-Legendre nodes between each pair of heights are good to 2% on any ray.
_EDGES_KM = np.array(
    [
        60,
        100,
        130,
        180,
        220,
        260,
        300,
        340,
        390,
        460,
        570,
        750,
        1100,
        1800,
        3500,
        7000,
        12e3,
        TOP_KM,
    ]
)
_ABSCISSAE = np.array([-1, 1]) / np.sqrt(3)
_LIFT_KM, _WIDENING = 5.0, 0.05

# A factor on the density, given unit vectors (node, ray, 3), heights in km and rays' directions.
Weight = Callable[[Floats, Floats, Floats], Floats]


class Column(NamedTuple):
    """What is above a place. `lower` and `upper` are factors on the usual plasmasphere's parts.

    The sigmas are of the peak's height, and of the logarithm of the thickness.
    """

    content_tecu: Floats
    peak_km: Floats
    bottom_km: Floats
    top_km: Floats
    e_share: Floats
    lower: Floats
    upper: Floats
    peak_sigma_km: Floats
    widening_sigma: Floats

    @property
    def layer(self) -> Layer:
        return Layer(self.peak_km, self.bottom_km, self.top_km, self.e_share)

    def scaled(self, parts: Floats) -> Floats:
        """The usual plasmasphere's two parts, times this one's factors."""
        return np.array([self.lower * parts[0], self.upper * parts[1]])


class Integrals(NamedTuple):
    """In TECU times the weight: the ionosphere, its changes and the plasmasphere's parts.

    The changes are at a fixed vertical content: for each km that it is lifted, and for each unit
    of the logarithm of its thickness.
    """

    ionosphere: Floats
    per_lift_km: Floats
    per_widening: Floats
    lower: Floats
    upper: Floats

    @property
    def plasmasphere(self) -> Floats:
        return self.lower + self.upper


@dataclass(frozen=True)
class DensityField:
    """`values` (epoch, row, column, field) has the fields of `Column`, from 00:00."""

    values: Floats

    def above(self, up: Floats, seconds: Floats) -> Column:
        return Column(*between_nodes(self.values, seconds / STEP_S, up))

    def along(
        self,
        paths: Paths,
        from_km: Floats | float = 0,
        to_km: Floats | float = TOP_KM,
        weight: Weight | None = None,
    ) -> Integrals:
        """From observers at `from_km` above each `foot`, up to the height `to_km`."""
        up, height_km, step_km = _quadrature(paths, from_km, to_km)
        if weight:
            step_km = step_km * weight(up, height_km, paths.direction)
        column = self.above(up, paths.seconds)
        layers = column.layer, column.layer.changed(_LIFT_KM), column.layer.changed(0, _WIDENING)
        plain, lifted, widened = (
            (step_km * column.content_tecu * own.per_km(height_km)).sum(axis=0) for own in layers
        )
        outer = (step_km * column.scaled(plasmasphere(up, height_km))).sum(axis=1)
        return Integrals(plain, (lifted - plain) / _LIFT_KM, (widened - plain) / _WIDENING, *outer)


def _quadrature(
    paths: Paths, from_km: Floats | float, to_km: Floats | float
) -> tuple[Floats, Floats, Floats]:
    """The nodes (node, ray): their unit vectors, their heights, and their shares of the path."""
    start_km = EARTH_RADIUS_KM + np.broadcast_to(from_km, paths.seconds.shape)
    rise_km = start_km * paths.sin_elevation
    radii_km = np.maximum(EARTH_RADIUS_KM + np.minimum(_EDGES_KM[:, None], to_km), start_km)
    edges_km = np.sqrt(rise_km**2 + (radii_km - start_km) * (radii_km + start_km)) - rise_km
    half_km = np.repeat(np.diff(edges_km, axis=0) / 2, 2, axis=0)
    within = 1 + np.tile(_ABSCISSAE, _EDGES_KM.size - 1)[:, None]
    along_km = np.repeat(edges_km[:-1], 2, axis=0) + half_km * within
    point_km = start_km[:, None] * paths.foot + along_km[..., None] * paths.direction
    radius_km = np.sqrt(start_km**2 + along_km * (along_km + 2 * rise_km))
    return point_km / radius_km[..., None], radius_km - EARTH_RADIUS_KM, half_km
