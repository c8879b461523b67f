"""The climatological profile, from PyIRI's monthly maps: Forsythe et al. (2024), Space Weather 22.

Its coefficients are in the package, so nothing is downloaded.
"""

from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize_scalar

from tecproc.core.arrays import Floats
from tecproc.density.nodes import COARSE_LAT_DEG, COARSE_LON_DEG, between_nodes, refined
from tecproc.density.profile import M3_PER_MHZ2, M3_PER_TECU_PER_KM, Layer

# In solar flux units: from below the quietest Sun to where the ionosphere has stopped following.
F107_RANGE = 60.0, 250.0
# Near the poles in winter the maps, which are linear in solar activity, may go to nothing.
_LEAST_MHZ = 0.5
_MOST_E_SHARE = 0.7


@dataclass(frozen=True)
class Climate:
    """A day's foF2, hmF2, bottomside thickness and foE (activity, hour, row, column, field).

    The activities are those of the ionosonde index IG12 = 0 and 100, and the hours 0 to 24.
    """

    values: Floats

    @classmethod
    def on(cls, day: date) -> "Climate":
        from PyIRI.main_library import day_of_the_month_corr  # Slow to import.

        before, after, *shares = day_of_the_month_corr(day.year, day.month, day.day)
        months = (_month(own.year, own.month) for own in (before, after))
        return cls(shares[0] * next(months) + shares[1] * next(months))

    def at(self, f107: float, hour: Floats, up: Floats) -> tuple[Layer, Floats]:
        """The layer and its content in TECU, at times in UT and unit vectors (..., 3)."""
        return _layer(f107, *(between_nodes(own, hour, up) for own in self.values))

    def on_nodes(self, f107: float) -> tuple[Layer, Floats]:
        """The same (hour, row, column) on the layers' grid."""
        return _layer(f107, *np.moveaxis(self.values, -1, 1))

    def fitted_f107(self, hour: Floats, up: Floats, content_tecu: Floats) -> float:
        """The solar flux at which the climate has these contents on average."""
        low, high = (between_nodes(own, hour, up) for own in self.values)

        def misfit(f107: float) -> float:
            return float((_layer(f107, low, high)[1].mean() - content_tecu.mean()) ** 2)

        return float(minimize_scalar(misfit, bounds=F107_RANGE, options={"xatol": 0.1}).x)


def _layer(f107: float, low: Floats, high: Floats) -> tuple[Layer, Floats]:
    """The topside is that of Nava et al. (2008), which is thicker than PyIRI's own:

    top = bottom·(3.22 − 0.0538·foF2 − 0.00664·hmF2 + 0.113·hmF2 / bottom + 0.00257·R12)
    """
    from PyIRI.main_library import F107_2_IG12, F107_2_R12

    f2_mhz, peak_km, bottom_km, e_mhz = low + (high - low) * float(F107_2_IG12(f107)) / 100
    f2_mhz = np.maximum(f2_mhz, _LEAST_MHZ)
    ratio = 3.22 - 0.0538 * f2_mhz - 0.00664 * peak_km + 0.113 * peak_km / bottom_km
    ratio = np.maximum(ratio + 0.00257 * float(F107_2_R12(f107)), 1)
    e_share = np.minimum((e_mhz / f2_mhz) ** 2, _MOST_E_SHARE)
    layer = Layer(peak_km, bottom_km, ratio * bottom_km, e_share)
    return layer, M3_PER_MHZ2 * f2_mhz**2 / M3_PER_TECU_PER_KM * layer.thickness_km


@lru_cache(maxsize=3)
def _month(year: int, month: int) -> Floats:
    import PyIRI

    hours, places = np.arange(24.0), (COARSE_LON_DEG.ravel(), COARSE_LAT_DEG.ravel())
    with np.errstate(all="ignore"):
        f2, _, e, *_ = PyIRI.main_library.IRI_monthly_mean_par(
            year, month, hours, *places, PyIRI.coeff_dir
        )
    fields = np.moveaxis(np.array([f2["fo"], f2["hm"], f2["B_bot"], e["fo"]]), -1, 0)
    fields = refined(fields.reshape(*fields.shape[:3], *COARSE_LAT_DEG.shape))
    through_midnight = np.moveaxis(fields, 1, -1).take(np.arange(25) % 24, axis=1)
    return np.ascontiguousarray(through_midnight, np.float32)
