"""The error of the absolute level that comes from the layers' assumed shape.

No formal sigma holds it. Its terms were sized on simulated networks around the globe.
"""

import numpy as np

from tecproc.arrays import Floats
from tecproc.geometry import Shell, unit_vectors
from tecproc.network.paths import DIPOLE_AXIS
from tecproc.network.tables import Network

_FLOOR_TECU = 0.4
_SHARE_OF_VTEC = 0.02
# Near the poles no ray is high, and the mapping function's error is in them all.
_SHARE_OF_LEAST_MAPPING = 0.3
# The plasmasphere is thickest over the magnetic equator, and looks most like a bias there.
_EQUATORIAL_TECU = 1.0


def shape_error_tecu(calibrated: Network, shell: Shell) -> Floats:
    """For each station."""
    rays = calibrated.rays
    vtec = (rays["tec"] / shell.mapping(rays["elevation"])).groupby(rays["station"]).mean()
    top_deg = rays["elevation"].groupby(rays["station"]).max()
    share = _SHARE_OF_VTEC + _SHARE_OF_LEAST_MAPPING * (shell.mapping(top_deg) - 1)
    lat, lon = calibrated.places_deg.T
    equatorial = _EQUATORIAL_TECU * (1 - (unit_vectors(lat, lon) @ DIPOLE_AXIS) ** 2)
    return np.asarray(np.sqrt(_FLOOR_TECU**2 + (share * vtec.to_numpy()) ** 2 + equatorial**2))
