"""Tells which carrier a BeiDou signal is on, where its name does not.

RINEX 2 never defined BeiDou: writers put B1I or B1C in band 1, and B1I or B2I in band 2. In
RINEX 3, `1X` changed its meaning. Code moves by one wavelength for each cycle of phase, which
settles it.
"""

import numpy as np

from tecproc.arrays import Bools, Floats, Ints
from tecproc.constants import SPEED_OF_LIGHT_M_S, carrier_hz
from tecproc.formats.observations import SystemRecords

_UNSURE_SIGNALS = ("1X", "2X", "1", "2")
_RINEX2_MODES = {"1": "X", "2": "I", "6": "I", "7": "I"}
# B1I and B1C are 0.9% apart. Over the least step, a metre of code error is 0.2%.
_TOLERANCE, _LEAST_STEP_M = 0.003, 500.0
# Long enough for a geostationary satellite to move, and short against an arc.
_LAG_ROWS = 20


def with_measured_bands(records: SystemRecords) -> SystemRecords:
    """The records with each satellite's unsure signals named by their measured wavelength.

    Where it cannot be measured, a RINEX 3 name stands and a RINEX 2 signal is left out.
    """
    values = {c: v for c, v in records.values.items() if c[1:] not in _UNSURE_SIGNALS}
    locks = {c: v for c, v in records.loss_of_lock.items() if c in values}
    certain = set(values)
    for signal in _UNSURE_SIGNALS:
        phase = records.values.get(f"L{signal}")
        codes = [records.values[kind + signal] for kind in "CP" if kind + signal in records.values]
        if phase is None or not codes:
            continue
        code = max(codes, key=lambda column: np.count_nonzero(np.isfinite(column)))
        for rows in _satellite_rows(records.prn, np.isfinite(code + phase)):
            name = _name(signal, _measured_band(code[rows], phase[rows]))
            if not name or certain & {f"C{name}", f"L{name}"}:
                continue
            for kind, column in (("C", code), ("L", phase)):
                values.setdefault(kind + name, np.full(column.size, np.nan))[rows] = column[rows]
            lock = records.loss_of_lock[f"L{signal}"]
            locks.setdefault(f"L{name}", np.zeros_like(lock))[rows] = lock[rows]
    return SystemRecords(records.prn, records.epoch, values, locks)


def _satellite_rows(prn: Ints, present: Bools) -> list[Ints]:
    return [np.flatnonzero(prn == number) for number in np.unique(prn[present])]


def _name(signal: str, band: str | None) -> str | None:
    if len(signal) == 2:
        return (band or signal[0]) + signal[1]
    return band + _RINEX2_MODES[band] if band else None


def _measured_band(code_m: Floats, phase_cycles: Floats) -> str | None:
    present = np.isfinite(code_m + phase_cycles)
    code_m, phase_cycles = code_m[present], phase_cycles[present]
    lag = min(_LAG_ROWS, code_m.size // 4 + 1)
    step_m, step_cycles = code_m[lag:] - code_m[:-lag], phase_cycles[lag:] - phase_cycles[:-lag]
    moved = np.abs(step_m) > _LEAST_STEP_M
    if not moved.any():
        return None
    hz = SPEED_OF_LIGHT_M_S * np.median(step_cycles[moved] / step_m[moved])
    return next((b for b in _RINEX2_MODES if abs(hz / carrier_hz("C", b) - 1) < _TOLERANCE), None)
