"""Decodes code and phase from MSM4 to MSM7, 1004 and 1012, and follows each signal's lock.

This is compiled, because pyrtcm is too slow for a network: see docs/data.md.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tecproc.core.arrays import Floats, Ints
from tecproc.core.compiled import compiled, scanner
from tecproc.core.constants import SPEED_OF_LIGHT_M_S, SYSTEMS
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.rtcm.epochs import LATE_MS, Group
from tecproc.formats.rtcm.frames import CRC_BYTES, HEADER_BYTES
from tecproc.formats.rtcm.signals import (
    CARRIER_HZ,
    CHANNEL_STEP_HZ,
    SIGNAL_IDS,
    SLOTS_PER_SYSTEM,
    unknown_channels,
)

# An array of `CELL` or of `_TRACK`.
Table = NDArray[Any]

# One satellite's signal at one epoch. `group` is the epoch's index, and `signal` an MSM's id.
CELL = np.dtype(
    [
        ("code_m", "f8"), ("phase_m", "f8"), ("group", "i4"), ("lock_ms", "i4"), ("sv", "i2"),
        ("signal", "i2"), ("loss_of_lock", "u1"),
    ],
    align=True,
)  # fmt: skip
# What is remembered of a signal: when it was last seen, and the rest from its last phase.
_TRACK = np.dtype(
    [("seen_ms", "i8"), ("time_ms", "i8"), ("lock_ms", "i8"), ("source", "i8"), ("lead_m", "f8")]
)

# RINEX's bits.
_LOST_LOCK, _HALF_CYCLE = 1, 2
_GLONASS = SYSTEMS.index("R")
_LIGHT_MS_M = SPEED_OF_LIGHT_M_S / 1000
_MSM_HEADER_BITS, _MOST_CELLS = 169, 64
# The legacy messages keep phase less code within their field by steps of this many cycles.
_ROLLOVER_CYCLES = 1500
# Signal ids by the legacy code indicators, for GPS and GLONASS. 0 is no signal.
_LEGACY_L1, _LEGACY_L2 = np.array([2, 3]), np.array([[17, 9, 33, 10], [8, 9, 0, 0]])


class Tracker:
    """Decodes a stream's epochs in turn. Its memory does not grow.

    A signal's first phase has lost lock if its lock began later than `lead_ms` before the stream.
    """

    def __init__(self, lead_ms: int = 1000) -> None:
        # By satellite's slot. The messages that state a GLONASS channel fill it in.
        self.channels = unknown_channels()
        self._tracks = np.zeros((SV_NAMES.size, SIGNAL_IDS), _TRACK)
        self._lead_ms, self._started = lead_ms, False

    def cells(self, groups: Sequence[Group]) -> Table:
        """The epochs' measurements as an array of `CELL`, in the order of the stream."""
        rows = [
            (len(message.frame), SYSTEMS.index(message.system), message.rank, index, group.time_ms)
            for index, group in enumerate(groups)
            for message in group.messages
        ]
        if not rows:
            return np.empty(0, CELL)
        if not self._started:
            self._tracks["time_ms"], self._started = rows[0][-1] - self._lead_ms, True
        data = b"".join([message.frame for group in groups for message in group.messages])
        cells = np.empty(_MOST_CELLS * len(rows), CELL)
        messages = np.array(rows, np.int64)
        count = _decode(np.frombuffer(data, np.uint8), messages, self._tracks, self.channels, cells)
        return cells[:count]


@compiled
def _decode(data: Ints, messages: Ints, tracks: Table, channels: Floats, cells: Table) -> int:
    """Fills `cells`, and returns their number."""
    count, start = 0, 0
    for size, system, rank, group, time_ms in messages:
        message = data[start + HEADER_BYTES : start + size - CRC_BYTES]
        start += size
        new = cells[count : count + _MOST_CELLS]
        if rank <= 1:
            found = _legacy(message, system, channels, new)
            # A 1012 of rank 0 is read only for its channels.
            found *= rank
            _legacy_phases(new[:found], tracks, time_ms, channels)
        else:
            found = _msm(message, system, rank, channels, new)
        # Phase does not go on from one station's number, or one kind of message, to another.
        source = _unsigned(message, 12, 12) * 8 + rank
        for index in range(found):
            cell = new[index]
            cell.group = group
            if _follow(cell, tracks[cell.sv, cell.signal], time_ms, source):
                cells[count] = cell
                count += 1
    return count


@scanner
def _follow(cell: Any, track: Any, time_ms: int, source: int) -> bool:
    """Sets the cell's loss of lock. False for a cell that is empty, or that was sent before."""
    if CARRIER_HZ[cell.sv // SLOTS_PER_SYSTEM, cell.signal] == 0:
        return False
    if 0 <= track.seen_ms - time_ms <= LATE_MS or (np.isnan(cell.code_m) & np.isnan(cell.phase_m)):
        return False
    track.seen_ms = time_ms
    if np.isnan(cell.phase_m):
        cell.loss_of_lock = 0
        return True
    if not _unbroken(track, time_ms, cell.lock_ms) or (track.source and track.source != source):
        cell.loss_of_lock |= _LOST_LOCK
    track.time_ms, track.lock_ms, track.source = time_ms, cell.lock_ms, source
    return True


@scanner
def _unbroken(track: Any, time_ms: int, lock_ms: int) -> bool:
    """Whether the lock time reaches back to the last phase, however many packets were lost."""
    return bool(lock_ms >= track.lock_ms and 0 < time_ms - track.time_ms <= lock_ms)


@scanner
def _unsigned(message: Ints, at: int, width: int) -> int:
    value = 0
    for index in range(at >> 3, (at + width + 7) >> 3):
        value = value << 8 | np.int64(message[np.uintp(index)])  # type: ignore[assignment]
    return value >> (-(at + width) & 7) & (1 << width) - 1


@scanner
def _measured(message: Ints, at: int, width: int) -> float:
    """A field in two's complement; NaN for its lowest value, which means invalid."""
    value, sign = _unsigned(message, at, width), 1 << width - 1
    return np.nan if value == sign else float((value ^ sign) - sign)


@compiled
def _listed(message: Ints, at: int, width: int) -> Ints:
    """The places, from 0, of a mask's set bits."""
    places, count = np.empty(width, np.int64), 0
    for place in range(width):
        places[count] = place
        count += _unsigned(message, at + place, 1)
    return places[:count]


@compiled
def _msm(message: Ints, system: int, msm: int, channels: Floats, cells: Table) -> int:
    """Fills `cells` from an MSM, and returns their number: 0 if its masks and size disagree."""
    bits = 8 * message.size
    if bits < _MSM_HEADER_BITS:
        return 0
    prn, signal = _listed(message, 73, 64) + 1, _listed(message, 137, 32) + 1
    mask_bits = prn.size * signal.size
    if mask_bits > _MOST_CELLS or bits < _MSM_HEADER_BITS + mask_bits:
        return 0
    present = _listed(message, _MSM_HEADER_BITS, mask_bits)
    # MSM5 and MSM7 add rates and GLONASS channels. MSM6 and MSM7 have finer units.
    has_rates, fine = msm % 2, msm >= 6
    satellites_at = _MSM_HEADER_BITS + mask_bits
    cells_at = satellites_at + prn.size * (18 + 18 * has_rates)
    if bits < cells_at + present.size * ((65 if fine else 48) + 15 * has_rates):
        return 0
    sv = system * SLOTS_PER_SYSTEM + prn
    rough_ms = _rough_ranges_ms(message, satellites_at, prn.size, has_rates)
    if has_rates and system == _GLONASS:
        _note_channels(message, satellites_at + 8 * prn.size, sv, channels)
    for index, place in enumerate(present):
        cell, own = cells[index], place // signal.size
        cell.sv, cell.signal = sv[own], signal[place % signal.size]
        _msm_cell(message, cells_at, index, present.size, fine, rough_ms[own], cell)
    return present.size


@compiled
def _rough_ranges_ms(message: Ints, at: int, count: int, has_rates: int) -> Floats:
    ranges_ms = np.empty(count)
    for index in range(count):
        whole = _unsigned(message, at + 8 * index, 8)
        part = _unsigned(message, at + (8 + 4 * has_rates) * count + 10 * index, 10)
        ranges_ms[index] = np.nan if whole == 255 else whole + part / 1024
    return ranges_ms


@scanner
def _note_channels(message: Ints, at: int, sv: Ints, channels: Floats) -> None:
    for index in range(sv.size):
        channel = _unsigned(message, at + 4 * index, 4) - 7
        if channel <= 6:
            channels[sv[index]] = channel


@scanner
def _msm_cell(
    message: Ints, at: int, index: int, count: int, fine: bool, rough_ms: float, cell: Any
) -> None:
    """An MSM holds one field for all its cells, and then the next field."""
    code_bits, phase_bits, lock_bits = (20, 24, 10) if fine else (15, 22, 4)
    code_unit_ms, phase_unit_ms = (2.0**-29, 2.0**-31) if fine else (2.0**-24, 2.0**-29)
    code = _measured(message, at + index * code_bits, code_bits)
    at += count * code_bits
    phase = _measured(message, at + index * phase_bits, phase_bits)
    at += count * phase_bits
    lock = _unsigned(message, at + index * lock_bits, lock_bits)
    cell.code_m = (rough_ms + code * code_unit_ms) * _LIGHT_MS_M
    cell.phase_m = (rough_ms + phase * phase_unit_ms) * _LIGHT_MS_M
    cell.lock_ms = _fine_lock_ms(lock) if fine else (16 << lock if lock else 0)
    cell.loss_of_lock = _HALF_CYCLE * _unsigned(message, at + count * lock_bits + index, 1)


@scanner
def _fine_lock_ms(indicator: int) -> int:
    """DF407, whose step doubles after every 32 values. Those above 704 are reserved."""
    doublings = max(indicator // 32 - 1, 0)
    return (indicator - 32 * doublings) << doublings if indicator <= 704 else 0


@scanner
def _legacy_lock_ms(indicator: int) -> int:
    """DF013, whose step doubles after every 24 values."""
    doublings, rest = divmod(indicator, 24)
    return 1000 * (((24 + rest) << doublings) - 24 if indicator < 127 else 937)


@compiled
def _legacy(message: Ints, system: int, channels: Floats, cells: Table) -> int:
    """Fills `cells` from message 1004 or 1012, and returns their number: 0 if it is short."""
    glonass = system == _GLONASS
    first, size = (61, 130) if glonass else (64, 125)
    if 8 * message.size < first:
        return 0
    stop = first + size * _unsigned(message, first - 9, 5)
    if 8 * message.size < stop:
        return 0
    count = 0
    for at in range(first, stop, size):
        # Higher numbers stand for SBAS satellites.
        prn, channel = _unsigned(message, at, 6), _unsigned(message, at + 7, 5) - 7
        if not 1 <= prn <= 32 or (glonass and channel > 13):
            continue
        l1, l2 = cells[count], cells[count + 1]
        l1.sv = l2.sv = system * SLOTS_PER_SYSTEM + prn
        l1.loss_of_lock = l2.loss_of_lock = 0
        _legacy_pair(message, at, system, l1, l2)
        # An encoder that does not know the channel writes any, and no phase.
        if glonass and (np.isfinite(l1.phase_m) or np.isfinite(l2.phase_m)):
            channels[l1.sv] = channel
        count += 2
    return count


@scanner
def _legacy_pair(message: Ints, at: int, system: int, l1: Any, l2: Any) -> None:
    """Fills one satellite's two cells, with phases less the L1 code."""
    glonass = system == _GLONASS
    l1.signal = _LEGACY_L1[_unsigned(message, at + 6, 1)]
    code_bits, whole_bits, whole_ms = (25, 7, 2) if glonass else (24, 8, 1)
    at += 12 if glonass else 7
    code_m = 0.02 * _unsigned(message, at, code_bits)
    at += code_bits
    code_m += _unsigned(message, at + 27, whole_bits) * whole_ms * _LIGHT_MS_M
    l1.phase_m = 0.0005 * _measured(message, at, 20)
    l1.code_m = code_m
    l1.lock_ms = _legacy_lock_ms(_unsigned(message, at + 20, 7))
    at += 35 + whole_bits
    l2.signal = _LEGACY_L2[system, _unsigned(message, at, 2)]
    l2.code_m = code_m + 0.02 * _measured(message, at + 2, 14)
    l2.phase_m = 0.0005 * _measured(message, at + 16, 20)
    l2.lock_ms = _legacy_lock_ms(_unsigned(message, at + 36, 7))


@scanner
def _legacy_phases(cells: Table, tracks: Table, time_ms: int, channels: Floats) -> None:
    """Turns the phases less the L1 code, of cells in pairs, into whole and continuous ones."""
    for index in range(cells.size):
        cell = cells[index]
        system, signal = cell.sv // SLOTS_PER_SYSTEM, cell.signal
        hz = CARRIER_HZ[system, signal] + CHANNEL_STEP_HZ[system, signal] * channels[cell.sv]
        _undo_rollover(cell, tracks[cell.sv, signal], time_ms, SPEED_OF_LIGHT_M_S / hz)
        cell.phase_m += cells[index - index % 2].code_m


@scanner
def _undo_rollover(cell: Any, track: Any, time_ms: int, wavelength_m: float) -> None:
    """Keeps the cell's phase less code continuous for as long as the lock lasts."""
    if np.isnan(cell.phase_m) or 0 <= track.seen_ms - time_ms <= LATE_MS:
        return
    if track.source and _unbroken(track, time_ms, cell.lock_ms):
        step_m = _ROLLOVER_CYCLES * wavelength_m
        cell.phase_m += step_m * np.rint((track.lead_m - cell.phase_m) / step_m)
    track.lead_m = cell.phase_m
