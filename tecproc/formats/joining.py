"""Joins a station's files and selects epochs, keeping every loss of lock and restart."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.formats.observations import ObservationHeader, Observations, SystemRecords

# Chosen: receivers that write their own estimate give every hourly file a different position.
SAME_SITE_M = 1000.0
_TEXTS = "marker_name", "receiver_type", "receiver_number", "receiver_firmware", "antenna"


def join_observations(parts: Sequence[Observations]) -> Observations:
    """One station's pieces as one. Where epochs repeat, the earlier item in `parts` wins.

    Streams may be cut within an epoch, so between them that holds for each satellite alone.
    """
    if not parts:
        raise ValueError("there are no observations to join")
    if len(parts) == 1:
        return parts[0]
    sizes = [len(part.time) for part in parts]
    time, first, slot = np.unique(
        np.concatenate([part.time for part in parts]), return_index=True, return_inverse=True
    )
    edges = np.cumsum(sizes)[:-1]
    slots = np.split(np.where(first[slot] == np.arange(len(slot)), slot, -1), edges)
    header, changes = _joined_headers(parts, slots, len(time))
    restarts = {int(s[i]) for part, s in zip(parts, slots, strict=True) for i in part.restarts}
    restarts |= {epoch for epoch, _ in changes}
    notes = [f"{part.name}: {note}" for part in parts for note in part.notes]
    if len(slot) > len(time):
        notes.append(f"epochs in more than one file, kept once: {len(slot) - len(time)}")
    name = f"{parts[0].name} and {len(parts) - 1} more"
    streams = all(part.header.from_stream for part in parts)
    systems = _joined_systems(parts, np.split(slot, edges) if streams else slots)
    return Observations(
        name, header, time, systems, tuple(sorted(restarts - {-1})), changes, tuple(notes)
    )


def select_epochs(obs: Observations, keep: Bools) -> Observations:
    """The kept epochs. Each inherits the restarts and loss of lock of those dropped before it."""
    if keep.all():
        return obs
    # For each epoch, the new index of the first kept epoch at or after it.
    slot = np.cumsum(keep, dtype=np.int32) - keep
    size = int(np.count_nonzero(keep))
    picked = {system: _selected(records, keep, slot) for system, records in obs.systems.items()}
    changes = {int(slot[i]): header for i, header in obs.header_changes if slot[i] < size}
    return replace(
        obs,
        header=changes.pop(0, obs.header),
        time=obs.time[keep],
        systems={system: records for system, records in picked.items() if len(records.prn)},
        restarts=tuple(sorted({int(slot[i]) for i in obs.restarts} - {size})),
        header_changes=tuple(changes.items()),
    )


def _selected(records: SystemRecords, keep: Bools, slot: Ints) -> SystemRecords:
    rows = keep[records.epoch]
    return SystemRecords(
        records.prn[rows],
        slot[records.epoch[rows]],
        {code: values[rows] for code, values in records.values.items()},
        {
            code: _carried(locks, records.values[code], records.prn, rows)
            for code, locks in records.loss_of_lock.items()
        },
    )


def _carried(locks: Ints, phase: Floats, prn: Ints, rows: Bools) -> Ints:
    """The kept rows' LLI, with dropped rows' bits added to the satellite's next phase."""
    phases = np.flatnonzero(rows & ~np.isnan(phase))
    dropped = np.flatnonzero(~rows & (locks != 0))
    dropped = dropped[dropped < phases.max(initial=-1)]
    following = phases[np.searchsorted(phases, dropped)]
    own = prn[following] == prn[dropped]
    carried = locks.copy()
    np.bitwise_or.at(carried, following[own], locks[dropped[own]])
    return carried[rows]


def _joined_systems(
    parts: Sequence[Observations], slots: Sequence[Ints]
) -> dict[str, SystemRecords]:
    pieces: dict[str, list[tuple[SystemRecords, Ints]]] = {}
    for part, slot in zip(parts, slots, strict=True):
        for system, records in part.systems.items():
            pieces.setdefault(system, []).append((records, slot))
    joined = {system: _joined_records(pieces[system]) for system in sorted(pieces)}
    return {system: records for system, records in joined.items() if len(records.prn)}


def _joined_records(pieces: Sequence[tuple[SystemRecords, Ints]]) -> SystemRecords:
    prn = np.concatenate([records.prn for records, _ in pieces])
    epoch = np.concatenate([slot[records.epoch] for records, slot in pieces]).astype(np.int32)
    order = np.lexsort((epoch, prn))
    order = order[epoch[order] >= 0]
    order = order[(np.diff(epoch[order], prepend=-1) | np.diff(prn[order], prepend=-1)) != 0]
    values, locks = {}, {}
    for code in dict.fromkeys(code for records, _ in pieces for code in records.values):
        columns = [r.values.get(code, np.broadcast_to(np.nan, len(r.prn))) for r, _ in pieces]
        values[code] = np.concatenate(columns)[order]
    for code in dict.fromkeys(code for records, _ in pieces for code in records.loss_of_lock):
        digits = [r.loss_of_lock.get(code, np.zeros(len(r.prn), np.uint8)) for r, _ in pieces]
        locks[code] = np.concatenate(digits)[order]
    return SystemRecords(prn[order], epoch[order], values, locks)


def _joined_headers(
    parts: Sequence[Observations], slots: Sequence[Ints], size: int
) -> tuple[ObservationHeader, tuple[tuple[int, ObservationHeader], ...]]:
    """The earliest header, completed from the others, and the changes that matter after it."""
    spans = list(_header_spans(parts, slots, size))
    headers = [header for _, header, _ in spans] + [part.header for part in parts]
    first = current = _completed(headers)
    changes = []
    for epoch, header, announced in spans[1:]:
        candidate = replace(_completed([header, current]), codes=first.codes)
        if candidate != current and (announced or _differ(current, candidate)):
            changes.append((epoch, current := candidate))
    return first, tuple(changes)


def _header_spans(
    parts: Sequence[Observations], slots: Sequence[Ints], size: int
) -> Iterator[tuple[int, ObservationHeader, bool]]:
    """In time order: the epoch at which a header takes over, and if it is from inside a file."""
    headers: list[tuple[ObservationHeader, bool]] = []
    in_force = np.zeros(size, np.int64)
    for part, slot in zip(parts, slots, strict=True):
        for number, (start, header) in enumerate([(0, part.header), *part.header_changes]):
            in_force[slot[start:][slot[start:] >= 0]] = len(headers)
            headers.append((header, number > 0))
    for epoch in np.flatnonzero(np.diff(in_force, prepend=-1)).tolist():
        header, announced = headers[in_force[epoch]]
        yield epoch, header, announced


def _completed(headers: Sequence[ObservationHeader]) -> ObservationHeader:
    """The first header, with what it lacks taken from the next that has it."""
    texts: dict[str, Any] = {
        name: next(filter(None, (getattr(h, name) for h in headers)), "") for name in _TEXTS
    }
    positions = (h.position_ecef_m for h in headers if any(h.position_ecef_m or ()))
    return replace(
        headers[0],
        **texts,
        position_ecef_m=next(positions, headers[0].position_ecef_m),
        glonass_channels={sv: k for h in reversed(headers) for sv, k in h.glonass_channels.items()},
        codes=_all_codes(headers),
        simulated=any(h.simulated for h in headers),
    )


def _all_codes(headers: Sequence[ObservationHeader]) -> Mapping[str, tuple[str, ...]]:
    codes: dict[str, tuple[str, ...]] = {}
    for header in headers:
        for system, listed in header.codes.items():
            codes[system] = tuple(dict.fromkeys(codes.get(system, ()) + listed))
    return codes


def _differ(old: ObservationHeader, new: ObservationHeader) -> bool:
    """Whether arcs cannot go on from one file into the next."""
    here, there = old.position_ecef_m, new.position_ecef_m
    return (
        old.equipment != new.equipment
        or old.glonass_channels != new.glonass_channels
        or (here is not None and there is not None and math.dist(here, there) > SAME_SITE_M)
    )
