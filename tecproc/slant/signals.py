"""Names observables as RINEX 3 does, and chooses a constellation's best pair of signals."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import product
from operator import and_, or_
from typing import TypeVar

import numpy as np

from tecproc.core.arrays import Bools, Floats
from tecproc.core.constants import SPEED_OF_LIGHT_M_S, carrier_hz
from tecproc.formats.observations import SystemRecords

# Band pairs, best first, and the tracking modes of each band, best first.
_BAND_PAIRS = {
    "G": ("12", "15"),
    "R": ("12",),
    "E": ("15", "17", "18", "16"),
    "C": ("26", "27", "15", "25", "16", "17", "18", "28"),
    "J": ("12", "15"),
}
_MODES = {
    "G": {"1": "WPYCLXS", "2": "WPYDLXSC", "5": "QXI"},
    "R": {"1": "PC", "2": "PC"},
    "E": {"1": "CXB", "5": "QXI", "7": "QXI", "8": "QXI", "6": "CXB"},
    "C": {"2": "IXQ", "6": "IXQ", "7": "IXQDPZ", "1": "PXD", "5": "PXD", "8": "PXD"},
    "J": {"1": "CLXSE", "2": "LXS", "5": "QXI"},
}
# Phase tracked on the open signal is stronger than on the encrypted one.
_PHASE_MODES = {("G", "1"): "CWPYLXS", ("R", "1"): "CP"}
# RINEX 2 does not name the tracking mode; these are the customary readings.
_RINEX2_CODES = {
    "G": {"P1": "C1W", "C1": "C1C", "P2": "C2W", "C2": "C2X", "C5": "C5X"},
    "R": {"P1": "C1P", "C1": "C1C", "P2": "C2P", "C2": "C2C"},
    "E": {"C1": "C1X", "C5": "C5X", "C6": "C6X", "C7": "C7X", "C8": "C8X"},
    "C": {"C5": "C5X", "C6": "C6I", "C7": "C7I", "C8": "C8X"},
    "J": {"C1": "C1C", "C2": "C2X", "C5": "C5X"},
}
# RINEX 2.12 gives the open signals a letter in place of the band.
_LETTERED_SIGNALS = {
    "G": {"A": "1C", "B": "1X", "C": "2X"},
    "R": {"A": "1C", "D": "2C"},
    "J": {"A": "1C", "B": "1X", "C": "2X"},
}
# Chosen: a preferred signal gives way when it has under this share of the best one's samples.
_ENOUGH_SHARE = 0.85

# B1C, B2a and B2a+b, which only BeiDou-3 sends. Writers mix up band 7's B2I and B2b.
_BEIDOU_3_PHASES = [f"L{band}{mode}" for band in "158" for mode in _MODES["C"][band]]
# By this day BeiDou-2 was largely retired, and BeiDou-3 had taken its numbers, those below 19.
_BEIDOU_2_RETIRED, _FIRST_BEIDOU_3_PRN = np.datetime64("2026-04-28"), 19

_AMBIGUOUS_BEIDOU = ("1X", "2X", "1", "2")
_BEIDOU_MODES = {"1": "X", "2": "I", "6": "I", "7": "I"}
# B1I and B1C are 0.9% apart. Over the least step, a metre of code error is 0.2%.
_BAND_TOLERANCE, _LEAST_STEP_M = 0.003, 500.0
# Chosen: long enough for a geostationary satellite to move, and short against an arc.
_LAG_ROWS = 20

_Choice = TypeVar("_Choice")


@dataclass(frozen=True)
class Signals:
    """The observables that make one system's TEC, by their RINEX 3 names."""

    system: str
    codes: tuple[str, str]
    phases: tuple[str, str]

    @property
    def pair(self) -> str:
        return pair_name(self.system, *self.codes)

    @property
    def bands(self) -> tuple[str, str]:
        return self.codes[0][1], self.codes[1][1]


def pair_name(system: str, first_code: str, second_code: str) -> str:
    return f"{system}:{first_code}-{second_code}"


def is_needed(system: str, code: str) -> bool:
    """Whether an observable can take part in TEC, so is worth decoding."""
    if system not in _MODES or code[:1] not in ("C", "P", "L"):
        return False
    return code[1:2] in _MODES[system] or code[1:] in _LETTERED_SIGNALS.get(system, {})


def with_modern_names(system: str, records: SystemRecords) -> SystemRecords:
    """The same records with RINEX 2 observables under their RINEX 3 names."""
    if system == "C":
        records = _with_measured_bands(records)
    values: dict[str, Floats] = {}
    locks = {}
    for code in sorted(records.values, key=lambda code: (-len(code), code)):
        name = _modern_name(system, code)
        # RINEX 2 has one list of types for all systems, so a column may be empty for this one.
        if name not in values or np.isnan(values[name]).all():
            values[name] = records.values[code]
            if code in records.loss_of_lock:
                locks[name] = records.loss_of_lock[code]
    return SystemRecords(records.prn, records.epoch, values, locks)


def _modern_name(system: str, code: str) -> str:
    if len(code) != 2:
        return code
    if signal := _LETTERED_SIGNALS.get(system, {}).get(code[1]):
        return code[0] + signal
    names = _RINEX2_CODES[system]
    if code[0] == "L":
        on_band = names.get(f"P{code[1]}") or names.get(f"C{code[1]}")
        return f"L{on_band[1:]}" if on_band else code
    return names.get(code, code)


def choose_signals(system: str, values: Mapping[str, Floats]) -> Signals | None:
    """The most preferred codes and phases that have nearly as many samples as any; None if none.

    Bands are chosen first, by the samples of all their modes together.
    """
    present = {code: np.isfinite(column) for code, column in values.items()}
    counts = {b: int(np.count_nonzero(on_bands(system, b, present))) for b in _BAND_PAIRS[system]}
    bands = _first_with_enough(counts)
    samples = {}
    for signals in _candidates(system, bands, present) if bands else ():
        masks = [present[name] for name in (*signals.codes, *signals.phases)]
        samples[signals] = int(np.count_nonzero(masks[0] & masks[1] & masks[2] & masks[3]))
    return _first_with_enough(samples)


def is_beidou_3(records: SystemRecords, time: np.datetime64) -> Bools:
    """Whether each of BeiDou's records is of a third-generation satellite.

    One below C19 is if it sends that generation's signals. Where the receiver logs those for no
    satellite, the date decides.
    """
    modern = np.zeros(records.prn.size, dtype=bool)
    for phase in records.values.keys() & _BEIDOU_3_PHASES:
        modern |= np.isfinite(records.values[phase])
    if not modern.any() and time >= _BEIDOU_2_RETIRED:
        return ~modern
    renumbered = np.isin(records.prn, records.prn[modern])
    return np.asarray((records.prn >= _FIRST_BEIDOU_3_PRN) | renumbered)


def alternative_codes(signals: Signals, values: Mapping[str, Floats]) -> Iterator[tuple[str, str]]:
    """Other tracked pairs on the same bands that share one code with the chosen pair."""
    first, second = signals.codes
    for code in (f"C{first[1]}{mode}" for mode in _MODES[signals.system][first[1]]):
        if code != first and code in values:
            yield code, second
    for code in (f"C{second[1]}{mode}" for mode in _MODES[signals.system][second[1]]):
        if code != second and code in values:
            yield first, code


def _names(system: str, kind: str, band: str, present: Mapping[str, Bools]) -> list[str]:
    """The codes (`C`) or phases (`L`) on a band that have a column, best first."""
    modes = _MODES[system][band]
    modes = _PHASE_MODES.get((system, band), modes) if kind == "L" else modes
    return [kind + band + mode for mode in modes if kind + band + mode in present]


def on_bands(system: str, bands: Sequence[str], present: Mapping[str, Bools]) -> Bools:
    """Whether each sample has some code and some phase on both bands."""
    groups = [_names(system, kind, band, present) for kind in "CL" for band in bands]
    if not all(groups):
        return np.zeros(0, dtype=bool)
    return reduce(and_, (reduce(or_, (present[name] for name in names)) for names in groups))


def _candidates(system: str, bands: str, present: Mapping[str, Bools]) -> Iterator[Signals]:
    """Each pair of codes, best first, with the best phases that are tracked along with it."""
    phases = [_names(system, "L", band, present) for band in bands]
    for codes in product(*(_names(system, "C", band, present) for band in bands)):
        both = present[codes[0]] & present[codes[1]]
        first, second = (
            _first_with_enough({name: int(np.count_nonzero(both & present[name])) for name in own})
            for own in phases
        )
        if first and second:
            yield Signals(system, (codes[0], codes[1]), (first, second))


def _first_with_enough(samples: Mapping[_Choice, int]) -> _Choice | None:
    enough = max(_ENOUGH_SHARE * max(samples.values(), default=0), 1)
    return next((choice for choice, count in samples.items() if count >= enough), None)


def _with_measured_bands(records: SystemRecords) -> SystemRecords:
    """BeiDou records with each satellite's ambiguous signals named by their measured frequency.

    RINEX 2 never defined BeiDou: writers put B1I or B1C in band 1, and B1I or B2I in band 2. In
    RINEX 3, `1X` changed its meaning. Where the frequency cannot be measured, a RINEX 3 name
    stands and a RINEX 2 signal is left out.
    """
    values = {c: v for c, v in records.values.items() if c[1:] not in _AMBIGUOUS_BEIDOU}
    locks = {c: v for c, v in records.loss_of_lock.items() if c in values}
    certain = set(values)
    for signal in _AMBIGUOUS_BEIDOU:
        phase = records.values.get(f"L{signal}")
        codes = [records.values[kind + signal] for kind in "CP" if kind + signal in records.values]
        if phase is None or not codes:
            continue
        code = max(codes, key=lambda column: np.count_nonzero(np.isfinite(column)))
        tracked = np.unique(records.prn[np.isfinite(code + phase)])
        for rows in (np.flatnonzero(records.prn == prn) for prn in tracked):
            name = _beidou_name(signal, _measured_band(code[rows], phase[rows]))
            if not name or certain & {f"C{name}", f"L{name}"}:
                continue
            for kind, column in (("C", code), ("L", phase)):
                values.setdefault(kind + name, np.full(column.size, np.nan))[rows] = column[rows]
            lock = records.loss_of_lock[f"L{signal}"]
            locks.setdefault(f"L{name}", np.zeros_like(lock))[rows] = lock[rows]
    return SystemRecords(records.prn, records.epoch, values, locks)


def _beidou_name(signal: str, band: str | None) -> str | None:
    if len(signal) == 2:
        return (band or signal[0]) + signal[1]
    return band + _BEIDOU_MODES[band] if band else None


def _measured_band(code_m: Floats, phase_cycles: Floats) -> str | None:
    """The BeiDou band at f = c · median(Δphase / Δcode); None if there is none, or no motion."""
    present = np.isfinite(code_m + phase_cycles)
    code_m, phase_cycles = code_m[present], phase_cycles[present]
    lag = min(_LAG_ROWS, code_m.size // 4 + 1)
    step_m, step_cycles = code_m[lag:] - code_m[:-lag], phase_cycles[lag:] - phase_cycles[:-lag]
    moved = np.abs(step_m) > _LEAST_STEP_M
    if not moved.any():
        return None
    hz = SPEED_OF_LIGHT_M_S * np.median(step_cycles[moved] / step_m[moved])
    return next(
        (b for b in _BEIDOU_MODES if abs(hz / carrier_hz("C", b) - 1) < _BAND_TOLERANCE), None
    )
