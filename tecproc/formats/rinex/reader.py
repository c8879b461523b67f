"""Reads RINEX 2, 3 and 4 observation files, plain or Hatanaka-compressed.

Two passes: `epochs` finds the epoch lines and applies header records, then `records` decodes
the measurements in compiled code.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tecproc.core.arrays import Bools, Ints
from tecproc.core.errors import FormatError, memory_for
from tecproc.core.timescales import to_gps_time
from tecproc.formats.containers import Content
from tecproc.formats.damage import damage_notes, out_of_sequence
from tecproc.formats.joining import select_epochs
from tecproc.formats.observations import ObservationHeader, Observations, SystemRecords, Wanted
from tecproc.formats.rinex.epochs import Epochs, EpochWalker, has_garbled_start
from tecproc.formats.rinex.header import Setup
from tecproc.formats.rinex.lines import Lines
from tecproc.formats.rinex.records import RecordIndex, decode_system, index_records

_STRAY = "line {}: an epoch with a garbled time was dropped"


def parse_observations(content: Content, wanted: Wanted | None = None) -> Observations:
    """Decode the wanted observables, by default all. Systems with none are left out."""
    with memory_for(content.name):
        return _parse(content, wanted)


def _parse(content: Content, wanted: Wanted | None) -> Observations:
    lines = Lines(content.name, content.data)
    walker = EpochWalker(lines)
    epochs = walker.epochs()
    notes = [*content.notes, *walker.notes]
    if not epochs.setups:
        raise FormatError(content.name, "; ".join(["holds no observations", *notes]))
    index = index_records(lines, epochs)
    setup = epochs.setups[0]
    restarts, changes = _events(epochs, index)
    strays = _stray_epochs(epochs.time_ns)
    keep = ~np.isin(index.time_ns, epochs.time_ns[strays])
    notes += _order_notes(index, keep)
    notes += damage_notes(epochs.line[strays].tolist(), lambda at: _STRAY.format(lines.number(at)))
    del epochs, walker  # Tens of megabytes for a 1 s day, freed before the arrays are made.
    systems = _decode_systems(lines, setup, index, wanted, notes)
    time = to_gps_time(index.time_ns.view("datetime64[ns]"), setup.header.time_system)
    header, distinct_notes = _header(setup, index.present), tuple(dict.fromkeys(notes))
    obs = Observations(content.name, header, time, systems, restarts, changes, distinct_notes)
    return select_epochs(obs, keep)


def _stray_epochs(time_ns: Ints) -> Ints:
    """The epochs that are out of sequence and also well outside the span of the others."""
    suspect = out_of_sequence(time_ns)
    if time_ns.size > 3:
        suspect[[0, -1]] |= [has_garbled_start(time_ns), has_garbled_start(time_ns[::-1])]
    if not suspect.any() or (others := np.unique(time_ns[~suspect])).size < 3:
        return np.empty(0, np.int64)
    margin_ns = 2 * np.median(np.diff(others))
    return np.flatnonzero((time_ns < others[0] - margin_ns) | (time_ns > others[-1] + margin_ns))


def _order_notes(index: RecordIndex, kept: Bools) -> list[str]:
    notes = []
    if repeated := np.count_nonzero(index.repeated):
        notes.append(f"repeated epochs dropped, keeping the first: {repeated}")
    slots = index.slot[~index.repeated]
    if backward := np.count_nonzero(np.diff(slots[kept[slots]]) < 0):
        notes.append(f"epochs out of order, now sorted: {backward}")
    return notes


def _decode_systems(
    lines: Lines, setup: Setup, index: RecordIndex, wanted: Wanted | None, notes: list[str]
) -> dict[str, SystemRecords]:
    systems, repeats, damaged = {}, 0, index.line[index.system == 0].tolist()
    for system in index.present:
        declared = dict.fromkeys(c for _, _, layout in index.layouts for c in layout.codes(system))
        if not declared:
            notes.append(f"system {system} was dropped: the header lists no types for it")
        if codes := [code for code in declared if wanted is None or wanted(system, code)]:
            records, count, own_damaged = decode_system(lines, setup, index, system, codes)
            damaged += own_damaged
            repeats += count
            if len(records.prn):
                systems[system] = records
    if repeats:
        notes.append(f"satellites repeated within an epoch, keeping the first: {repeats}")
    lost = "a damaged record was dropped"
    lost += ", with its satellite until the CRINEX differences restart" if setup.compact else ""
    notes += damage_notes(sorted(damaged), lambda at: f"line {lines.number(at)}: {lost}")
    return systems


def _header(setup: Setup, present: Sequence[str]) -> ObservationHeader:
    if not setup.rinex2:
        return setup.header
    # RINEX 2 has one list of types, and only the records say which systems it is for.
    return replace(setup.header, codes=dict.fromkeys(present, setup.layout.codes("")))


def _events(
    epochs: Epochs, index: RecordIndex
) -> tuple[tuple[int, ...], tuple[tuple[int, ObservationHeader], ...]]:
    """Restarts and header changes, found in time order, which may not be the file's."""
    restarts = set(index.slot[epochs.restart > 0].tolist())
    if len(set(map(id, epochs.setups))) == 1:
        return tuple(sorted(restarts)), ()
    kept = np.flatnonzero(~index.repeated)
    changes, previous = [], epochs.setups[0]
    for slot, i in enumerate(kept[np.argsort(index.slot[kept])].tolist()):
        setup = epochs.setups[i]
        if setup is not previous and setup != previous:
            restarts.add(slot)
            changes.append((slot, _header(setup, index.present)))
        previous = setup
    return tuple(sorted(restarts)), tuple(changes)
