"""Reads the observations of a recorded stream."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import islice

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.constants import SYSTEMS
from tecproc.core.errors import FormatError, memory_for
from tecproc.core.satellites import SV_NAMES, sv_slot
from tecproc.formats.containers import Content
from tecproc.formats.joining import SAME_SITE_M
from tecproc.formats.observations import ObservationHeader, Observations, SystemRecords, Wanted
from tecproc.formats.rtcm.epochs import Group, Grouper
from tecproc.formats.rtcm.measurements import Table, Tracker
from tecproc.formats.rtcm.messages import KINDS, Scales
from tecproc.formats.rtcm.recording import Recording, UndatedError
from tecproc.formats.rtcm.signals import (
    SIGNAL_IDS,
    SIGNAL_NAMES,
    SLOTS_PER_SYSTEM,
    assume_channels,
    cycles_per_metre,
    named_channels,
)
from tecproc.formats.rtcm.station import EMPTY_HEADER, STATION_MESSAGES, described
from tecproc.formats.rtcm.times import from_ms

# Given a GPS time, the GLONASS satellites' frequency channels then.
ChannelsAt = Callable[[np.datetime64], Mapping[str, int]]

_READ_MESSAGES = tuple(number for number, (_, rank) in KINDS.items() if rank)
# Chosen: how many epochs show a stream's time scales, and how many are decoded at once.
_FIRST_EPOCHS, _BATCH = 30, 500
_SYSTEM_NAMES = {"R": "GLONASS", "C": "BeiDou"}


@dataclass(frozen=True)
class _Decoded:
    # For each group of messages, in the order of the stream: its time, and the index of the frame
    # that followed the group before it.
    time_ms: Ints
    begins: Ints
    # By system and signal id, the batches of cells. Those of unwanted signals are left out.
    cells: Mapping[tuple[int, int], list[Table]]
    channels: Floats
    scales: Scales


def parse_stream(
    content: Content,
    wanted: Wanted | None = None,
    day: date | None = None,
    channels_at: ChannelsAt | None = None,
) -> Observations:
    """The wanted codes and phases, by default all.

    `day` dates a stream that nothing else does. `channels_at` gives the GLONASS channels that the
    stream does not state.
    """
    with memory_for(content.name):
        recording = Recording(content, day)
        _require_observations(recording)
        decoded = _decode(recording, wanted or (lambda system, code: True))
        if not decoded.cells:
            raise FormatError(content.name, "holds no observations")
        return _observations(recording, decoded, wanted, channels_at, content.notes)


def peek_stream(content: Content) -> tuple[ObservationHeader, np.datetime64 | None] | None:
    """The header and the first epoch, if the stream is dated; None if it has no observations."""
    recording = Recording(content)
    if not recording.has_observations:
        return None
    header = _headers(recording)[0][1]
    try:
        first = next(_groups(recording, _learnt_scales(recording)), None)
    except UndatedError:
        return header, None
    return header, from_ms(first[1].time_ms) if first else None


def _require_observations(recording: Recording) -> None:
    if not recording.places(_READ_MESSAGES):
        numbers = ", ".join(map(str, np.unique(recording.numbers)[:20])) or "none"
        problem = f"holds no observations in MSM4 to MSM7, 1004 or 1012; its messages are {numbers}"
        raise FormatError(recording.name, problem)


def _learnt_scales(recording: Recording) -> Scales:
    scales = Scales()
    for _ in islice(_groups(recording, scales), _FIRST_EPOCHS):
        pass
    return scales


def _groups(recording: Recording, scales: Scales) -> Iterator[tuple[int, Group]]:
    """The epochs that have measurements, each after the index of the frame that follows it."""
    grouper = Grouper(recording.dating.start_ms, scales, eager=False)
    for place, message in recording.messages(recording.places(tuple(KINDS))):
        for group in grouper.add(message):
            if group.messages:
                yield place, group
    yield from ((recording.numbers.size, group) for group in grouper.flush() if group.messages)


def _decode(recording: Recording, wanted: Wanted) -> _Decoded:
    scales = _learnt_scales(recording)
    groups, tracker = _groups(recording, scales), Tracker()
    rows: list[tuple[int, int]] = []
    cells: dict[tuple[int, int], list[Table]] = defaultdict(list)
    while batch := list(islice(groups, _BATCH)):
        if not rows:
            tracker = Tracker(_usual_step_ms([group.time_ms for _, group in batch]))
        new = tracker.cells([group for _, group in batch])
        new["group"] += len(rows)
        rows += [(group.time_ms, place) for place, group in batch]
        keys = new["sv"] // SLOTS_PER_SYSTEM * SIGNAL_IDS + new["signal"]
        for key in np.flatnonzero(np.bincount(keys)).tolist():
            system, signal = divmod(key, SIGNAL_IDS)
            used = any(wanted(SYSTEMS[system], code) for code in _codes(system, signal))
            cells[system, signal] += [new.compress(keys == key)] if used else []
    time_ms, place = np.array(rows, np.int64).reshape(-1, 2).T
    begins = np.append(0, place[:-1])
    return _Decoded(time_ms, begins, dict(sorted(cells.items())), tracker.channels, scales)


def _usual_step_ms(times_ms: Sequence[int]) -> int:
    steps_ms = np.diff(np.unique(times_ms))
    return int(np.median(steps_ms)) if steps_ms.size else 1000


def _codes(system: int, signal: int) -> tuple[str, str]:
    return f"C{SIGNAL_NAMES[system, signal]}", f"L{SIGNAL_NAMES[system, signal]}"


def _observations(
    recording: Recording,
    decoded: _Decoded,
    wanted: Wanted | None,
    channels_at: ChannelsAt | None,
    notes: Sequence[str],
) -> Observations:
    time_ms, epoch = np.unique(decoded.time_ms, return_inverse=True)
    time = from_ms(0) + time_ms.astype("timedelta64[ms]")
    _complete_channels(decoded.channels, recording, channels_at(time[0]) if channels_at else {})
    notes = [*notes, *recording.dating.notes, *_stream_notes(recording, decoded)]
    codes: dict[str, tuple[str, ...]] = {}
    for system, signal in decoded.cells:
        codes[SYSTEMS[system]] = codes.get(SYSTEMS[system], ()) + _codes(system, signal)
    found = {system: _records(system, decoded, epoch, wanted) for system in sorted(codes)}
    channels = named_channels(decoded.channels)
    headers = {
        int(epoch[at]): replace(header, codes=codes, glonass_channels=channels)
        for place, header in _headers(recording)
        if (at := decoded.begins.searchsorted(place)) < epoch.size
    }
    header = headers.pop(int(epoch[0]))
    systems = {system: records for system, records in found.items() if records}
    changes = tuple(sorted(headers.items()))
    restarts = tuple(at for at, _ in changes)
    return Observations(recording.name, header, time, systems, restarts, changes, tuple(notes))


def _complete_channels(channels: Floats, recording: Recording, others: Mapping[str, int]) -> None:
    """The observations' own channels come first, and then those of the stream's ephemerides."""
    stated = {own.sv: own.channel for _, own in recording.ephemerides if own.sv[0] == "R"}
    assume_channels(channels, stated)
    assume_channels(channels, others)


def _records(
    system: str, decoded: _Decoded, epoch: Ints, wanted: Wanted | None
) -> SystemRecords | None:
    index, first_sv, size = SYSTEMS.index(system), sv_slot(f"{system}00"), int(epoch.max()) + 1
    own = {signal: some for (s, signal), some in decoded.cells.items() if s == index and some}
    if not own:
        return None

    def keys(cells: Table) -> Ints:
        return np.asarray((cells["sv"].astype(np.int64) - first_sv) * size + epoch[cells["group"]])

    present = np.zeros(SLOTS_PER_SYSTEM * size, bool)
    for cells in (cells for some in own.values() for cells in some):
        present[keys(cells)] = True
    row_of, rows = np.cumsum(present, dtype=np.int32) - 1, np.flatnonzero(present)
    values, locks = {}, {}
    for signal, some in own.items():
        code, phase = _codes(index, signal)
        values[code], values[phase] = np.full(rows.size, np.nan), np.full(rows.size, np.nan)
        locks[phase] = np.zeros(rows.size, np.uint8)
        for cells in reversed(some):  # Where the stream repeats itself, the first wins.
            at, per_m = row_of[keys(cells)], cycles_per_metre(cells["sv"], signal, decoded.channels)
            values[code][at], values[phase][at] = cells["code_m"], cells["phase_m"] * per_m
            locks[phase][at] = cells["loss_of_lock"] * np.isfinite(per_m)
    used = (code for code in values if not wanted or wanted(system, code))
    values = {code: values[code] for code in used if not np.isnan(values[code]).all()}
    locks = {code: own for code, own in locks.items() if code in values}
    prn, at = np.divmod(rows, size)
    return SystemRecords(prn.astype(np.int16), at.astype(np.int32), values, locks)


def _headers(recording: Recording) -> list[tuple[int, ObservationHeader]]:
    """Each site and set of equipment, after the index of the frame from which it holds."""
    headers = [(0, EMPTY_HEADER)]
    last: dict[int, bytes] = {}
    for place in recording.places(STATION_MESSAGES):
        number, frame = int(recording.numbers[place]), recording.frames[place]
        if last.get(number) != frame:
            last[number], (since, old) = frame, headers[-1]
            new = described(old, frame)
            headers[-1:] = [(since, old), (place, new)] if _replaces(new, old) else [(since, new)]
    return headers


def _replaces(new: ObservationHeader, old: ObservationHeader) -> bool:
    """Whether a header contradicts the one before, and does not only add to it."""
    here, there = old.position_ecef_m, new.position_ecef_m
    if here and there and any(here) and math.dist(here, there) > SAME_SITE_M:
        return True
    return not all(new.equipment[part].endswith(name) for part, name in old.equipment.items())


def _stream_notes(recording: Recording, decoded: _Decoded) -> Iterator[str]:
    frames = recording.frames
    # A recording may begin and end within a frame.
    if bad_bytes := int((frames.start[1:] - frames.stop[:-1]).sum()):
        yield f"bytes between frames, or in damaged ones, were skipped: {bad_bytes}"
    for system, error_ms in decoded.scales.errors_ms.items():
        if error_ms:
            yield (
                f"{_SYSTEM_NAMES[system]} epochs were {error_ms / 1000:+g} s from those of the "
                "other systems, and were moved onto them"
            )
    if backward := np.count_nonzero(np.diff(decoded.time_ms) < 0):
        yield f"epochs out of order, now sorted: {backward}"
    glonass = (c for (s, _), some in decoded.cells.items() if SYSTEMS[s] == "R" for c in some)
    lost = {sv for c in glonass for sv in c["sv"][np.isnan(decoded.channels[c["sv"]])].tolist()}
    if lost:
        names = " ".join(SV_NAMES[sorted(lost)])
        yield f"no phase, as the stream does not state their GLONASS channels: {names}"
