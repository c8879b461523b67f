"""Positions from the Keplerian ephemerides of GPS, Galileo, BeiDou and QZSS.

The algorithm is that of IS-GPS-200, table 20-IV, with each system's own constants.
"""

from math import pi, radians, sqrt

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.compiled import compiled, scanner
from tecproc.core.constants import EARTH_ROTATION_RAD_S
from tecproc.formats.rinex.navigation import Records

# From each system's interface control document.
_GM_M3_S2 = {"G": 3.986005e14, "J": 3.986005e14, "E": 3.986004418e14, "C": 3.986004418e14}
_BEIDOU_EARTH_ROTATION_RAD_S = 7.292115e-5
_GEOSTATIONARY_TILT_RAD = radians(-5)
# Geostationary orbits are inclined by a few degrees, and all of BeiDou's others by about 55°.
_GEOSTATIONARY_BELOW_RAD = radians(30)
# Enough for under a millimetre at the largest eccentricity that is read, 0.5.
_NEWTON_STEPS = 4

# Its cosine and sine.
_Angle = tuple[float, float]


def kepler_positions_m(system: str, records: Records, index: Ints, time_s: Floats) -> Floats:
    """Earth-fixed positions (n, 3) in metres at GPS seconds, each from the record at `index`.

    BeiDou's geostationary satellites take the extra rotation of its B1I ICD, section 5.2.4.12.
    They are told by their inclination, since numbers pass from one kind of satellite to another.
    """
    beidou = system == "C"
    spin = _BEIDOU_EARTH_ROTATION_RAD_S if beidou else EARTH_ROTATION_RAD_S
    return _positions(records, index, time_s, _GM_M3_S2[system], spin, beidou)


@compiled
def _positions(
    records: Records, index: Ints, time_s: Floats, gm: float, spin: float, beidou: bool
) -> Floats:
    cosine, sine = _angles(records, index, time_s, gm, spin)
    positions = np.empty((time_s.size, 3))
    for sample in range(time_s.size):
        record = records[index[sample]]
        age_s = time_s[sample] - record["time_s"]
        anomaly, perigee = (
            (cosine[0, sample], sine[0, sample]),
            (cosine[1, sample], sine[1, sample]),
        )
        along, across, tilt = _in_plane(record, age_s, anomaly, perigee)
        y, z = _rotate_small(across * cosine[2, sample], across * sine[2, sample], tilt)
        x, y = _turn(along, y, (cosine[3, sample], sine[3, sample]))
        if beidou and abs(record["i0"]) < _GEOSTATIONARY_BELOW_RAD:
            # BeiDou gives geostationary elements in a frame 5° off the equator, where the node
            # is well defined. That frame does not turn with the Earth.
            x, y = _turn(x, y, _cos_sin(spin * age_s))
            y, z = _turn(y, z, _cos_sin(-_GEOSTATIONARY_TILT_RAD))
            x, y = _turn(x, y, _cos_sin(-spin * age_s))
        positions[sample, 0], positions[sample, 1], positions[sample, 2] = x, y, z
    return positions


@compiled
def _angles(
    records: Records, index: Ints, time_s: Floats, gm: float, spin: float
) -> tuple[Floats, Floats]:
    """Cosines and sines (4, n) of eccentric anomaly, perigee, inclination and the node's longitude.

    Kepler's equation, M = E − e·sin E, is solved by Newton's method. Each step is a loop of its
    own over all samples, which the compiler turns into SIMD instructions.
    """
    size = time_s.size
    mean, e, angle = np.empty(size), np.empty(size), np.empty((4, size))
    for sample in range(size):
        record = records[index[sample]]
        age_s = time_s[sample] - record["time_s"]
        motion = sqrt(gm / record["sqrt_a"] ** 6) + record["delta_n"] + record["n_rate"] * age_s / 2
        mean[sample], e[sample] = record["m0"] + motion * age_s, record["e"]
        angle[0, sample], angle[1, sample] = mean[sample], record["perigee"]
        angle[2, sample] = record["i0"] + record["i_rate"] * age_s
        node = record["node"] + record["node_rate"] * age_s
        angle[3, sample] = node - spin * (record["toe_of_week_s"] + age_s)
    for _ in range(_NEWTON_STEPS):
        for sample in range(size):
            cos_e, sin_e = _cos_sin(angle[0, sample])
            misfit = mean[sample] - angle[0, sample] + e[sample] * sin_e
            angle[0, sample] += misfit / (1 - e[sample] * cos_e)
    cosine, sine = np.empty((4, size)), np.empty((4, size))
    for row in range(4):
        for sample in range(size):
            cosine[row, sample], sine[row, sample] = _cos_sin(angle[row, sample])
    return cosine, sine


@scanner
def _in_plane(
    record: np.void, age_s: float, anomaly: _Angle, perigee: _Angle
) -> tuple[float, float, float]:
    """Metres along and across the line of nodes, and the inclination's correction in radians."""
    e, a, (cos_e, sin_e) = record["e"], record["sqrt_a"] * record["sqrt_a"], anomaly
    scale = 1 - e * cos_e
    cos_u, sin_u = _turn((cos_e - e) / scale, sqrt(1 - e * e) * sin_e / scale, perigee)
    cos_2u, sin_2u = cos_u * cos_u - sin_u * sin_u, 2 * sin_u * cos_u
    radius = (a + record["a_rate"] * age_s) * scale
    radius += record["crc"] * cos_2u + record["crs"] * sin_2u
    along, across = _rotate_small(cos_u, sin_u, record["cuc"] * cos_2u + record["cus"] * sin_2u)
    return radius * along, radius * across, record["cic"] * cos_2u + record["cis"] * sin_2u


@scanner
def _turn(x: float, y: float, by: _Angle) -> tuple[float, float]:
    return x * by[0] - y * by[1], x * by[1] + y * by[0]


@scanner
def _rotate_small(x: float, y: float, angle: float) -> tuple[float, float]:
    return _turn(x, y, (1 - angle * angle / 2, angle - angle * angle * angle * (1 / 6)))


@scanner
def _cos_sin(angle: float) -> _Angle:
    """Good to 1e-13. Unlike the C library's, it can be compiled for SIMD.

    Taylor's series at a 32nd of the angle, which is then doubled five times.
    """
    x = (angle - np.rint(angle * (0.5 / pi)) * 2 * pi) / 32
    x2 = x * x
    cosine = 1 - x2 * (1 / 2 - x2 * (1 / 24 - x2 * (1 / 720 - x2 * (1 / 40320))))
    sine = x - x * x2 * (1 / 6 - x2 * (1 / 120 - x2 * (1 / 5040 - x2 * (1 / 362880))))
    for _ in range(5):
        cosine, sine = _turn(cosine, sine, (cosine, sine))
    return cosine, sine
