"""The shapes of the ionosphere and of the plasmasphere with height. Densities are in TECU/km."""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.network.model.paths import DIPOLE_AXIS

TOP_KM = 20_200.0
M3_PER_TECU_PER_KM = 1e13
# The plasma frequency: Ne = 1.24·10¹⁰ m⁻³ × (f / MHz)².
M3_PER_MHZ2 = 1.24e10

# The climate's errors: of the peak's height, and of the logarithms of the thickness and of the
# plasmasphere's density. Chosen; the first allows for days on which the climate is poor.
PEAK_SIGMA_KM, WIDENING_SIGMA, PLASMASPHERE_SIGMA = 40.0, 0.15, 0.3

# The topside's scale height grows by g km per km, up to r times its value at the peak.
_G, _R = 0.125, 100.0
# Chosen: over this height above the peak, the topside gives way to the plasmasphere.
_TOPSIDE_KM = 2000.0
# The E layer's height, and its thickness below and above. The latter also fills the valley.
_E_KM, _E_BELOW_KM, _E_ABOVE_KM = 110.0, 5.0, 20.0
_LOWEST_PEAK_KM = 150.0
# Chosen: how the plasmasphere falls with L, its edge in Earth radii, and the density beyond that as
# a share of the equator's.
_FALLOFF, _PLASMAPAUSE_L, _POLAR_SHARE = 2.0, 5.0, 0.05
_ONSET_KM, _ONSET_WIDTH_KM, _UPPER_KM = 900.0, 300.0, 5000.0
# The density of a usual plasmasphere at L = 1, which is 1.5·10¹⁰ m⁻³.
_USUAL_TECU_PER_KM = 1.5e-3


class Layer(NamedTuple):
    """The ionosphere above a place. `e_share` is the E layer's peak density over the F2's."""

    peak_km: Floats
    bottom_km: Floats
    top_km: Floats
    e_share: Floats

    def shape(self, height_km: Floats) -> Floats:
        """Density over the F2 layer's at its peak: Epstein layers, 4·eᶻ / (1 + eᶻ)².

        Below the peak z = Δh / bottom, and above it z = Δh / (top·(1 + r·g·Δh / (r·top + g·Δh))),
        as in NeQuick 2: Nava et al. (2008), J. Atmos. Sol.-Terr. Phys. 70, 1856. The F2 layer
        ends at the E layer's peak.
        """
        above_km, above_e_km = height_km - self.peak_km, height_km - _E_KM
        f2 = _topside(np.maximum(above_km, 0), self.top_km)
        f2 *= _epstein(np.minimum(above_km, 0) / self.bottom_km) * expit(above_e_km / _E_BELOW_KM)
        e = _epstein(above_e_km / np.where(above_e_km < 0, _E_BELOW_KM, _E_ABOVE_KM))
        return np.asarray(f2 + self.e_share * e)

    @property
    def thickness_km(self) -> Floats:
        """The integral of `shape` over height."""
        top_km = np.interp(self.top_km, _TOPS_KM, _TOPSIDE_INTEGRALS_KM)
        e_km = 2 * (_E_BELOW_KM + _E_ABOVE_KM) * self.e_share
        bottom_km = 2 * self.bottom_km * np.tanh((self.peak_km - _E_KM) / (2 * self.bottom_km))
        return np.asarray(bottom_km + top_km + e_km)

    def per_km(self, height_km: Floats) -> Floats:
        """The density of 1 TECU of this layer."""
        return self.shape(height_km) / self.thickness_km

    def changed(self, lift_km: Floats | float = 0, widening: Floats | float = 0) -> "Layer":
        """Raised, and made thicker by the factor exp(widening)."""
        factor = np.exp(widening)
        lifted_km = np.maximum(self.peak_km + lift_km, _LOWEST_PEAK_KM)
        return Layer(lifted_km, self.bottom_km * factor, self.top_km * factor, self.e_share)


def plasmasphere(up: Floats, height_km: Floats) -> Floats:
    """The density of a usual plasmasphere at unit vectors (..., 3), as its lower and upper part.

        1.5·10¹⁰ m⁻³ · (L⁻² / (1 + (L / 5)¹²) + 0.05·(R / r)⁴)
        L = r / (R·cos²(magnetic latitude))

    It sets in around 900 km, and the parts take over from each other around 5000 km.
    """
    radius = 1 + height_km / EARTH_RADIUS_KM
    shell = radius / np.maximum(1 - (up @ DIPOLE_AXIS) ** 2, 1e-3)
    inside = shell**-_FALLOFF / (1 + (shell / _PLASMAPAUSE_L) ** 12)
    onset = expit(2 * (height_km - _ONSET_KM) / _ONSET_WIDTH_KM)
    density = _USUAL_TECU_PER_KM * onset * (inside + _POLAR_SHARE * radius**-4)
    lower = density / (1 + (height_km / _UPPER_KM) ** 4)
    return np.array([lower, density - lower])


def plasmasphere_tecu(up: Floats) -> Floats:
    """Both parts' vertical contents above unit vectors (..., 3)."""
    sines, contents = _plasmasphere_contents()
    return np.array([np.interp(np.abs(up @ DIPOLE_AXIS), sines, own) for own in contents])


@cache
def _plasmasphere_contents() -> tuple[Floats, Floats]:
    sines, heights_km = np.linspace(0, 1, 201), np.geomspace(100, TOP_KM, 200)
    across = np.cross(DIPOLE_AXIS, [0.0, 0, 1]) / np.hypot(*DIPOLE_AXIS[:2])
    places = sines[:, None] * DIPOLE_AXIS + np.sqrt(1 - sines**2)[:, None] * across
    return sines, np.asarray(np.trapezoid(plasmasphere(places[:, None], heights_km), heights_km))


def _epstein(z: Floats) -> Floats:
    falling = np.exp(-np.minimum(np.abs(z), 60))
    return np.asarray(4 * falling / (1 + falling) ** 2)


def _topside(above_km: Floats, top_km: Floats) -> Floats:
    scale_km = top_km * (1 + _R * _G * above_km / (_R * top_km + _G * above_km))
    return np.asarray(_epstein(above_km / scale_km) * np.exp(-((above_km / _TOPSIDE_KM) ** 2)))


_TOPS_KM, _ABOVE_KM = np.geomspace(5, 500, 100), np.append(0, np.geomspace(1, 8000, 400))
_TOPSIDE_INTEGRALS_KM = np.trapezoid(_topside(_ABOVE_KM, _TOPS_KM[:, None]), _ABOVE_KM)
