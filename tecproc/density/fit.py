"""Adjusts the climatological profile until it gives the slant TEC of the network's layers.

The layers are the posterior mean given all the day's rays, so they stand in for those. Five smooth
random fields change the profile: the ionosphere's content, height and thickness, and the density of
the plasmasphere's two parts. Each hour they are found by Gauss-Newton steps.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.stats import qmc

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.geometry import Shell
from tecproc.density.climate import Climate
from tecproc.density.field import Column, DensityField
from tecproc.density.profile import PEAK_SIGMA_KM, WIDENING_SIGMA, Layer, plasmasphere_tecu
from tecproc.network.model.kernel import cross_covariance
from tecproc.network.model.layers import NODES, STEP_S, Layers
from tecproc.network.model.paths import Paths, lat_lon_deg, local_axes
from tecproc.network.model.prior import Term, vertical_features
from tecproc.network.solver.vecchia import maximin_order

# For each field: the height at which a ray is taken to cross it, and its parts' sigmas and lengths
# in km. Empirical. The contents are free, since the layers' column is known only near the stations.
# Height and thickness are not: what the layers say of those is mostly their own assumed heights.
_FIELDS = (
    (400, {4000: 0.3, 1200: 0.08}),
    (400, {5000: 4.0}),
    (600, {5000: 0.02}),
    (2200, {5000: 0.6, 1800: 0.3}),
    (7500, {8000: 0.7, 2500: 0.5}),
)
# The most that each may change. Near solar maximum the lower plasmasphere takes in much topside.
_LIMITS = np.array([[1.0], [12.0], [0.06], [3.5], [2.6]])
_MOST_OBSERVERS, _OBSERVERS_APART_KM = 40, 300
_RAYS_PER_OBSERVER, _FEWEST_RAYS, _MOST_RAYS, _LOWEST_DEG = 40, 240, 800, 8
# How well a ray is to be matched: as a share, and in TECU.
_MISFIT_SHARE, _MISFIT_TECU = 0.015, 0.15
# Whole steps overshoot, since the contents are exponential in the fields.
_STEPS, _DAMPING, _CARRIED_OVER = 5, 0.7, 0.5
_EPOCHS_PER_HOUR = 3600 // STEP_S
_LEAST_COLUMN_TECU, _LEAST_SHARE = 1.0, 0.4


def fit_density(
    layers: Layers, shell: Shell, stations: Floats, climate: Climate, f107: float | None
) -> tuple[DensityField, float]:
    """The day's density, and the solar flux of its climate, which is fitted unless it is given.

    `stations` are unit vectors. The field is NaN at the epochs at which the layers are.
    """
    column = layers.column(NODES.reshape(-1, 3), shell).reshape(-1, *NODES.shape[:2])
    observers = _spread_out(stations)
    column = softly_positive(column, _LEAST_COLUMN_TECU)
    if f107 is None:
        f107 = _fitted_f107(layers, shell, observers, climate)
    hourly = np.array(climate.on_nodes(f107)[0])
    shapes = Layer(*_on_epochs(hourly.swapaxes(0, 1)).swapaxes(0, 1))
    fit = _Fit(_fan(observers))
    changes = np.full((len(column), len(_FIELDS), *column.shape[1:]), np.nan)
    present = np.flatnonzero(np.isfinite(column[:, 0, 0]))
    # Each hour, and each end of a span of data.
    inner = np.isin(present - 1, present) & np.isin(present + 1, present)
    for epoch in present[(present % _EPOCHS_PER_HOUR == 0) | ~inner]:
        measured = layers.stec(fit.paths, shell, layers.seconds[[epoch]])[0]
        changes[epoch] = fit.changes(measured, column[epoch], Layer(*(s[epoch] for s in shapes)))
    between = present[np.isnan(changes[present, 0, 0, 0])]
    changes[between] = (changes[between - 1] + changes[between + 1]) / 2
    return _field(column, shapes, changes.swapaxes(0, 1)), f107


def softly_positive(value: Floats, floor: Floats | float) -> Floats:
    """The value if it is above `floor`; below that it is bent, and tends to 0."""
    return np.where(value < floor, floor * np.exp(np.clip(value / floor, -20, 1) - 1), value)


def _field(column_tecu: Floats, shapes: Layer, changes: Floats) -> DensityField:
    """Before the changes, the ionosphere has what a usual plasmasphere leaves of the column."""
    gain, lift_km, widening, *log_factors = changes
    usual_tecu = plasmasphere_tecu(NODES).sum(axis=0)
    content = softly_positive(column_tecu - usual_tecu, _LEAST_SHARE * column_tecu)
    sigmas = (np.array(own) for own in (PEAK_SIGMA_KM, WIDENING_SIGMA))
    fields = Column(
        content * np.exp(gain), *shapes.changed(lift_km, widening), *np.exp(log_factors), *sigmas
    )
    return DensityField(np.stack(np.broadcast_arrays(*fields), axis=-1, dtype=np.float32))


@dataclass
class _Fit:
    """The rays, and each field's prior covariance between them, and from the nodes to them."""

    paths: Paths

    def __post_init__(self) -> None:
        # Each hour starts half way to the one before.
        self._last: tuple[Floats, Floats] = (
            np.zeros((len(_FIELDS), *NODES.shape[:2])),
            np.zeros((len(_FIELDS), self.paths.seconds.size)),
        )
        self._among, self._to_nodes = [], []
        for height_km, parts in _FIELDS:
            scales = np.array([Term("", 1, length_km, 1).scales(height_km) for length_km in parts])
            rays, nodes = (
                vertical_features(up, np.zeros(len(up)), scales)
                for up in (self.paths.crossing(height_km), NODES.reshape(-1, 3))
            )
            variances = np.square([*parts.values()])
            self._among.append(cross_covariance(rays, rays, variances))
            self._to_nodes.append(cross_covariance(nodes, rays, variances).astype(np.float32))

    def changes(self, measured: Floats, column_tecu: Floats, shapes: Layer) -> Floats:
        """The fields (field, row, column) at one epoch.

        x = K·Jᵀ·(J·K·Jᵀ + R)⁻¹·(measured − modelled + J·x)
        """
        changes, at_rays = (_CARRIED_OVER * own for own in self._last)
        noise = np.diag((_MISFIT_SHARE * measured) ** 2 + _MISFIT_TECU**2)
        for _ in range(_STEPS):
            found = _field(column_tecu[None], shapes, changes).along(self.paths)
            slopes, modelled = np.array(found), found.ionosphere + found.plasmasphere
            matrix = sum(np.outer(s, s) * own for s, own in zip(slopes, self._among, strict=True))
            residual = measured - modelled + (slopes * at_rays).sum(axis=0)
            weights = slopes * cho_solve(cho_factor(matrix + noise), residual)
            at_rays = _stepped(at_rays, self._among, weights)
            changes = _stepped(changes, self._to_nodes, weights.astype(np.float32))
        self._last = changes, at_rays
        return changes


def _stepped(fields: Floats, covariances: list[Floats], weights: Floats) -> Floats:
    """Most of the way to the new fields. Where the layers are wild, the profile stays a profile."""
    new = np.array([own @ w for own, w in zip(covariances, weights, strict=True)])
    old = fields.reshape(new.shape)
    return np.reshape(np.clip(old + _DAMPING * (new - old), -_LIMITS, _LIMITS), fields.shape)


def _spread_out(stations: Floats) -> Floats:
    """Enough of the stations to stand for all: some 300 km apart, or further in a wide network."""
    chosen = stations[maximin_order(stations)[:_MOST_OBSERVERS]]
    apart = np.linalg.norm(chosen[:, None] - chosen, axis=-1) + np.tri(len(chosen)) * 9
    return np.asarray(chosen[apart.min(axis=0) * EARTH_RADIUS_KM > _OBSERVERS_APART_KM])


def _fan(observers: Floats) -> Paths:
    """Rays in all directions from all around the observers, by a low-discrepancy sequence."""
    count = np.clip(_RAYS_PER_OBSERVER * len(observers), _FEWEST_RAYS, _MOST_RAYS)
    height, turn, *aside = qmc.Halton(4, seed=0).random(count).T
    up, *level = local_axes(*lat_lon_deg(observers[np.arange(count) * len(observers) // count]))
    away = (2 * np.array(aside) - 1) * _OBSERVERS_APART_KM / EARTH_RADIUS_KM
    feet = up + np.einsum("kr,kri->ri", away, level)
    axes = local_axes(*lat_lon_deg(feet / np.linalg.norm(feet, axis=1)[:, None]))
    elevation = _LOWEST_DEG + (90 - _LOWEST_DEG) * height**2
    return Paths.from_axes(axes, elevation, 360 * turn, np.zeros(count))


def _fitted_f107(layers: Layers, shell: Shell, observers: Floats, climate: Climate) -> float:
    column = layers.column(observers, shell)
    content = np.maximum(column - plasmasphere_tecu(observers).sum(axis=0), column * _LEAST_SHARE)
    epoch, place = np.nonzero(np.isfinite(content))
    return climate.fitted_f107(epoch / _EPOCHS_PER_HOUR, observers[place], content[epoch, place])


def _on_epochs(hourly: Floats) -> Floats:
    hour, late = np.divmod(np.arange(24 * _EPOCHS_PER_HOUR + 1) / _EPOCHS_PER_HOUR, 1)
    before, after = hourly[hour.astype(int)], hourly[np.ceil(hour + late).astype(int)]
    return np.asarray(before + (after - before) * late.reshape(-1, *[1] * (hourly.ndim - 1)))
