"""Indexes a file's satellite records, and decodes each constellation's into its arrays."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from operator import attrgetter

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.compiled import byte, scanner
from tecproc.core.errors import FormatError
from tecproc.formats.damage import out_of_sequence
from tecproc.formats.observations import SystemRecords
from tecproc.formats.rinex.crinex import ORPHANED, UNREADABLE, decode_compact, new_state
from tecproc.formats.rinex.epochs import Epochs
from tecproc.formats.rinex.fields import words_of
from tecproc.formats.rinex.header import Layout, Setup
from tecproc.formats.rinex.lines import Lines

_SPACE, _STAR, _PLUS, _MINUS, _POINT, _ZERO, _NINE = b" *+-.09"
_POINT_COLUMN, _VALUE_WIDTH, _FIELD_WIDTH = 10, 14, 16

# Ten times one system's share of a 1 s day with every observable.
MAX_VALUES = 300_000_000
_HALF_CYCLE = 2


@dataclass(frozen=True)
class RecordIndex:
    """Where each satellite record is, and its epoch. Epochs and records are in file order."""

    # The distinct times, sorted.
    time_ns: Ints
    # For each epoch: its place in `time_ns`; whether another one has that place; and a count
    # that rises by exactly one where CRINEX differences go on.
    slot: Ints
    repeated: Bools
    tick: Ints
    # Segments of epochs with one layout, as (first, end, layout).
    layouts: Sequence[tuple[int, int, Layout]]
    # For each record. The system is 0 where the satellite is unreadable.
    epoch: Ints
    line: Ints
    system: Ints
    prn: Ints

    @cached_property
    def present(self) -> list[str]:
        """The letters of the systems that have records."""
        return [chr(byte) for byte in np.flatnonzero(np.bincount(self.system)) if byte]


def index_records(lines: Lines, epochs: Epochs) -> RecordIndex:
    time_ns, slot = np.unique(epochs.time_ns, return_inverse=True)
    # Of epochs with one time, the first counts, but not if it is out of place: a garbled one is.
    order = np.argsort(out_of_sequence(epochs.time_ns), kind="stable")
    first = order[np.unique(slot[order], return_index=True)[1]]
    repeated = first[slot] != np.arange(len(slot))
    tick = np.cumsum(1 + epochs.fresh, dtype=np.int32)
    epoch, line = _record_lines(epochs)
    system, prn = _satellites(lines, epochs, line)
    return RecordIndex(time_ns, slot, repeated, tick, _layouts(epochs), epoch, line, system, prn)


def _layouts(epochs: Epochs) -> list[tuple[int, int, Layout]]:
    segments, first = [], 0
    for layout, group in groupby(epochs.setups, attrgetter("layout")):
        end = first + len(list(group))
        segments.append((first, end, layout))
        first = end
    return segments


def _record_lines(epochs: Epochs) -> tuple[Ints, Ints]:
    size, first, span = (
        column.astype(np.int32)
        for column in (epochs.size, epochs.first_record, epochs.lines_per_record)
    )
    epoch = np.repeat(np.arange(len(size), dtype=np.int32), size)
    line = np.arange(len(epoch), dtype=np.int32)
    line -= np.repeat(np.cumsum(size, dtype=np.int32) - size, size)
    line *= np.repeat(span, size)
    line += np.repeat(first, size)
    return epoch, line


def _satellites(lines: Lines, epochs: Epochs, line: Ints) -> tuple[Ints, Ints]:
    """Each record's system letter, as a byte, and PRN."""
    setup = epochs.setups[0]
    if setup.rinex2 or setup.compact:
        ids = np.frombuffer(epochs.ids, np.uint8).reshape(-1, 3).T
    else:
        start = lines.starts[line]
        ids = np.stack([lines.bytes[k:].take(start, mode="clip") for k in range(3)])
    unnamed = ord(setup.system if setup.system in "RECJIS" else "G")
    system = np.where(ids[0] == ord(" "), np.uint8(unnamed), ids[0])
    # Bytes wrap around, so anything but a digit comes out above 9.
    tens, units = np.where(ids[1] == ord(" "), np.uint8(0), ids[1] - ord("0")), ids[2] - ord("0")
    bad = (system < ord("A")) | (system > ord("Z")) | (tens > 9) | (units > 9)
    system[bad] = 0
    return system, (tens * 10 + units).astype(np.int16)


@dataclass(frozen=True)
class _Table:
    """The output, as `[column, row]`."""

    system: str
    codes: Sequence[str]
    phases: Sequence[str]
    values: Floats
    locks: Ints
    # The lines of the records that were dropped as damaged.
    damaged: list[int]


def decode_system(
    lines: Lines, setup: Setup, index: RecordIndex, system: str, codes: Sequence[str]
) -> tuple[SystemRecords, int, list[int]]:
    """A system's measurements; how many records repeat a satellite in an epoch; damaged lines."""
    records = np.flatnonzero(index.system == ord(system))
    epoch = index.epoch[records]
    row, row_prn, row_epoch = _rows(index, index.prn[records], epoch)
    table = _empty_table(lines.name, system, codes, len(row_prn))
    for first, end, layout in index.layouts:
        part = slice(*np.searchsorted(epoch, np.array([first, end], epoch.dtype)))
        if layout.codes(system) and len(row[part]):
            _decode(lines, setup, layout, index, records[part], row[part], table)
            rows = row[part][row[part] >= 0]
            _unscale(table, layout, rows)
            _mark_half_cycles(table, layout, rows, row_prn)
    repeats = int(np.count_nonzero(~index.repeated.take(epoch))) - len(row_prn)
    return _filled_rows(table, row_prn, row_epoch), repeats, table.damaged


def _rows(index: RecordIndex, prn: Ints, epoch: Ints) -> tuple[Ints, Ints, Ints]:
    """Each record's row, or -1 if an earlier record has it; and each row's PRN and epoch."""
    slot = np.where(index.repeated, -1, index.slot).astype(np.int32).take(epoch)
    # Sorted by time first, a stable sort by PRN (a radix sort) finishes the job.
    order = np.argsort(slot, kind="stable")[np.count_nonzero(slot < 0) :]
    order = order[np.argsort(prn[order].astype(np.uint8), kind="stable")]
    row_prn, row_slot = prn[order], slot[order]
    first = np.ones(len(order), np.bool_)
    first[1:] = (row_prn[1:] != row_prn[:-1]) | (row_slot[1:] != row_slot[:-1])
    row = np.full(len(prn), -1, np.int32)
    row[order[first]] = np.arange(np.count_nonzero(first), dtype=np.int32)
    return row, row_prn[first], row_slot[first]


def _empty_table(name: str, system: str, codes: Sequence[str], rows: int) -> _Table:
    if rows * len(codes) > MAX_VALUES:
        raise FormatError(name, f"has more than the limit of {MAX_VALUES:,} values for one system")
    phases = [code for code in codes if code.startswith("L")]
    values, locks = np.full((len(codes), rows), np.nan), np.zeros((len(phases), rows), np.uint8)
    return _Table(system, codes, phases, values, locks, [])


def _columns(fields: Sequence[str], codes: Sequence[str]) -> Ints:
    """The column for each field, or -1. Of a code that is declared twice, the first counts."""
    free = {code: column for column, code in enumerate(codes)}
    return np.array([free.pop(field, -1) for field in fields], np.int64)


def _decode(
    lines: Lines, setup: Setup, layout: Layout, index: RecordIndex, at: Ints, row: Ints, out: _Table
) -> None:
    """Decodes the records numbered `at` into their rows of `out`."""
    fields = layout.codes(out.system)
    source = (lines.bytes, lines.starts, index.line[at], row)
    columns = (_columns(fields, out.codes), _columns(fields, out.phases))
    damage: Ints = np.zeros(len(at), np.uint8)
    output = (out.values, out.locks)
    if setup.compact:
        satellite = (index.prn[at], index.tick.take(index.epoch[at]))
        words, state = words_of(lines.bytes), new_state(len(fields))
        decode_compact(words, *source, *columns, *satellite, setup.rinex2, *state, *output, damage)
        _mark_cut_records(*satellite, damage)
    else:
        shape = (0, 5) if setup.rinex2 else (3, len(fields))
        decode_plain(*source, *columns, *shape, True, *output, damage)
        # A point out of its column shows a shifted line, unless that is the writer's habit.
        if 2 * np.count_nonzero(damage) > len(at):
            damage[:] = 0
            decode_plain(*source, *columns, *shape, False, *output, damage)
    dropped = row[(damage > 0) & (row >= 0)]
    out.values[:, dropped], out.locks[:, dropped] = np.nan, 0
    out.damaged.extend(index.line[at[damage > 0]].tolist())


def _mark_cut_records(prn: Ints, tick: Ints, damage: Ints) -> None:
    """A cut CRINEX line still parses. It shows an epoch later, in a difference with no arc."""
    if (orphaned := damage == ORPHANED).any():
        key = tick.astype(np.int64) * 100 + prn
        damage[np.isin(key, key[orphaned] - 100)] = UNREADABLE


def _unscale(table: _Table, layout: Layout, rows: Ints) -> None:
    for code, values in zip(table.codes, table.values, strict=True):
        if (factor := layout.scale_factor(table.system, code)) != 1:
            values[rows] /= factor


def _mark_half_cycles(table: _Table, layout: Layout, rows: Ints, row_prn: Ints) -> None:
    """In RINEX 2 the bit means "the other wavelength factor"; make it mean "half cycles"."""
    factors = layout.wavelength_factors
    if table.system != "G" or not any(2 in pair for pair in factors.values()):
        return
    by_prn = np.array([factors.get(prn, factors.get(0, (1, 1))) for prn in range(100)])
    for band, code in enumerate(("L1", "L2")):
        if code in table.phases:
            present = ~np.isnan(table.values[table.codes.index(code), rows])
            halved = rows[present & (by_prn[row_prn[rows], band] == 2)]
            table.locks[table.phases.index(code), halved] ^= _HALF_CYCLE


def _filled_rows(table: _Table, prn: Ints, epoch: Ints) -> SystemRecords:
    """Leave out the rows that hold nothing, moving the rest in place to spare a copy."""
    filled = table.locks.any(axis=0)
    for values in table.values:
        filled |= ~np.isnan(values)
    size = int(np.count_nonzero(filled))
    if size < len(prn):
        for column in (*table.values, *table.locks):
            column[:size] = column[filled]
    return SystemRecords(
        prn[filled],
        epoch[filled],
        dict(zip(table.codes, table.values[:, :size], strict=True)),
        dict(zip(table.phases, table.locks[:, :size], strict=True)),
    )


@scanner
def decode_plain(
    text: Ints,
    starts: Ints,
    record_line: Ints,
    record_row: Ints,
    value_column: Ints,
    lock_column: Ints,
    indent: int,
    fields_per_line: int,
    fixed_point: bool,
    values: Floats,
    locks: Ints,
    damage: Ints,
) -> None:
    """Store each record's fields at `[column, row]`; a negative column or row is not wanted.

    A damaged record is marked in `damage`.
    """
    for record in range(len(record_line)):
        row = record_row[record]
        if row < 0:
            continue
        line, left, at, end = record_line[record] - 1, 0, 0, 0
        for field in range(len(value_column)):
            if left == 0:
                line, left = line + 1, fields_per_line
                at, end = starts[line] + indent, starts[line + 1]
                while end > at and byte(text, end - 1) <= _SPACE:
                    end -= 1
            if value_column[field] >= 0 and at < end:
                value, digit = _value(text, at, end), _digit(text, at + _VALUE_WIDTH, end)
                if value == math.inf or digit < 0:
                    damage[record] = UNREADABLE
                elif value != 0:
                    damage[record] |= fixed_point and byte(text, at + _POINT_COLUMN) != _POINT
                    values[value_column[field], row] = value
                if lock_column[field] >= 0:
                    locks[lock_column[field], row] = digit
            at, left = at + _FIELD_WIDTH, left - 1


@scanner
def _value(text: Ints, at: int, end: int) -> float:
    """The number in a field: 0 if it is missing, infinite if it is damaged."""
    stop = at + _VALUE_WIDTH
    if stop > end:
        return math.inf
    while at < stop and byte(text, at) == _SPACE:
        at += 1
    # Stars are Fortran's mark of an overflow.
    if at == stop or byte(text, at) == byte(text, stop - 1) == _STAR:
        return 0.0
    divisor = -1.0 if byte(text, at) == _MINUS else 1.0
    if byte(text, at) == _MINUS or byte(text, at) == _PLUS:
        at += 1
    digits, step = 0, 1.0
    for index in range(at, stop):
        char = byte(text, index)
        if _ZERO <= char <= _NINE:
            digits = digits * 10 + (char - _ZERO)
            divisor *= step
        elif char == _POINT and step == 1:
            step = 10.0
        else:
            return math.inf
    return digits / divisor if step == 10 or digits == 0 else math.inf


@scanner
def _digit(text: Ints, at: int, end: int) -> int:
    if at >= end or byte(text, at) == _SPACE:
        return 0
    return byte(text, at) - _ZERO if _ZERO <= byte(text, at) <= _NINE else -1
