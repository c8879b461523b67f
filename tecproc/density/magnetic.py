"""The geomagnetic field along rays, from IGRF: Alken et al. (2021), Earth Planets Space 73, 49."""

from datetime import date, datetime
from functools import lru_cache

import numpy as np

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.density.field import Weight
from tecproc.density.nodes import COARSE_LAT_DEG, COARSE_LON_DEG, between_nodes, refined
from tecproc.network.model.paths import local_axes

# e³ / (8π²·ε0·m_e²·c³) = 2.631·10⁻¹³ rad/T, for 1 TECU in a field of 1 nT.
RAD_M2_PER_TECU_NT = 2.631e-6
# The field times r³ is nearly linear in R / r, so it is computed at these few values of that.
_CLOSENESS = np.linspace(0.2, 1, 5)
# IGRF-14 ends here. Later days take this field, which changes by under 0.2% a year.
_LAST_MONTH = datetime(2029, 12, 15)


def towards_observer_nt(day: date) -> Weight:
    """The field's component along a ray, positive if it points at the observer."""
    table = _table(min(datetime(day.year, day.month, 15), _LAST_MONTH))

    def weight(up: Floats, height_km: Floats, direction: Floats) -> Floats:
        closeness = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + height_km)
        level = (closeness - _CLOSENESS[0]) / np.diff(_CLOSENESS)[0]
        along = np.einsum("inr,ri->nr", between_nodes(table, level, up), direction)
        return np.asarray(-along * closeness**3)

    return weight


@lru_cache(maxsize=2)
def _table(moment: datetime) -> Floats:
    """The field in nT times (r / R)³, in Earth-fixed axes (level, row, column, axis)."""
    import ppigrf

    # North and east have no meaning at a pole.
    lat, closeness = np.clip(COARSE_LAT_DEG, -89.99, 89.99), _CLOSENESS[:, None, None]
    height_km = EARTH_RADIUS_KM * (1 / closeness - 1)
    east, north, up = (own[0] for own in ppigrf.igrf(COARSE_LON_DEG, lat, height_km, moment))
    axes = local_axes(lat, COARSE_LON_DEG)
    field = np.einsum("klrc,krci->lirc", np.array([up, north, east]) / closeness**3, axes)
    return np.ascontiguousarray(np.moveaxis(refined(field), 1, -1), np.float32)
