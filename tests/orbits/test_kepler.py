import numpy as np
import pytest
from scipy.optimize import brentq

from tecproc.core.constants import EARTH_ROTATION_RAD_S
from tecproc.formats.rinex.navigation import KEPLER
from tecproc.orbits.kepler import kepler_positions_m


@pytest.mark.parametrize("e", [0.0, 0.02, 0.17, 0.499])
def test_an_equatorial_ellipse_is_followed_to_a_millimetre(e):
    records, time_s = np.zeros(1, KEPLER), np.linspace(-25_000, 25_000, 101)
    records["e"], records["sqrt_a"] = e, 5153.0
    mean = np.sqrt(3.986005e14 / 5153.0**6) * time_s
    anomaly = np.array([brentq(lambda x, m: x - e * np.sin(x) - m, -9, 9, (m,)) for m in mean])
    expected = 5153.0**2 * (np.cos(anomaly) - e + 1j * np.sqrt(1 - e * e) * np.sin(anomaly))
    x, y, _ = kepler_positions_m("G", records, np.zeros(time_s.size, int), time_s).T
    assert np.abs(x + 1j * y - expected * np.exp(-1j * EARTH_ROTATION_RAD_S * time_s)).max() < 1e-3
