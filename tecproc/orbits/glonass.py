"""Positions from GLONASS ephemerides, by integrating the ICD's equations of motion."""

from math import sqrt

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.compiled import compiled, scanner
from tecproc.formats.rinex.navigation import Records

# Constants of the PZ-90 frame, from the GLONASS ICD.
_GM_M3_S2 = 3.986004418e14
_J2_RADIUS2_M2 = 1.08262575e-3 * 6_378_136.0**2
_SPIN_RAD_S = 7.292115e-5
# Chosen: the integration step. Tests compare the positions with SP3.
_STEP_S = 120.0

_Vector = tuple[float, float, float]
_State = tuple[float, float, float, float, float, float]


@compiled
def glonass_positions_m(records: Records, index: Ints, time_s: Floats) -> Floats:
    """Earth-fixed positions (n, 3) in metres at GPS seconds, each from the record at `index`.

    The broadcast state vector is integrated by fourth-order Runge-Kutta: GLONASS ICD, A.3.1.2.
    Whole steps are counted from the record's own time and shared between samples, so a position
    does not depend on which other times were asked for.
    """
    positions = np.empty((time_s.size, 3))
    state = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
    current, taken = -1, 0
    for sample in range(time_s.size):
        record = records[index[sample]]
        lunisolar = (record["ax"], record["ay"], record["az"])
        age_s = time_s[sample] - record["time_s"]
        steps = int(age_s / _STEP_S)
        if index[sample] != current or taken * (steps - taken) < 0:
            x, y, z = record["x"], record["y"], record["z"]
            state = (x, y, z, record["vx"], record["vy"], record["vz"])
            current, taken = index[sample], 0
        while taken != steps:
            direction = 1 if steps > taken else -1
            state = _runge_kutta(state, lunisolar, direction * _STEP_S)
            taken += direction
        x, y, z, _, _, _ = _runge_kutta(state, lunisolar, age_s - steps * _STEP_S)
        positions[sample, 0], positions[sample, 1], positions[sample, 2] = x, y, z
    return positions


@scanner
def _runge_kutta(state: _State, lunisolar: _Vector, step_s: float) -> _State:
    k1 = _rates(state, lunisolar)
    k2 = _rates(_plus(state, k1, step_s / 2), lunisolar)
    k3 = _rates(_plus(state, k2, step_s / 2), lunisolar)
    k4 = _rates(_plus(state, k3, step_s), lunisolar)
    return _plus(state, _plus(_plus(k1, k4, 1.0), _plus(k2, k3, 1.0), 2.0), step_s / 6)


@scanner
def _rates(state: _State, lunisolar: _Vector) -> _State:
    """Velocity and acceleration: gravity with J2, centrifugal, Coriolis and lunisolar terms."""
    x, y, z, vx, vy, vz = state
    per_r2 = 1 / (x * x + y * y + z * z)
    central = _GM_M3_S2 * per_r2 * sqrt(per_r2)
    oblate = 1.5 * _J2_RADIUS2_M2 * central * per_r2
    gravity = -central - oblate * (1 - 5 * z * z * per_r2)
    ax = (gravity + _SPIN_RAD_S * _SPIN_RAD_S) * x + 2 * _SPIN_RAD_S * vy + lunisolar[0]
    ay = (gravity + _SPIN_RAD_S * _SPIN_RAD_S) * y - 2 * _SPIN_RAD_S * vx + lunisolar[1]
    return vx, vy, vz, ax, ay, (gravity - 2 * oblate) * z + lunisolar[2]


@scanner
def _plus(a: _State, b: _State, scale: float) -> _State:
    x, y, z = a[0] + scale * b[0], a[1] + scale * b[1], a[2] + scale * b[2]
    return x, y, z, a[3] + scale * b[3], a[4] + scale * b[4], a[5] + scale * b[5]
