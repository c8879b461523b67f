"""Chooses the signals of each satellite and period, where one pair does not serve them all."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from operator import and_
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.formats.observations import SystemRecords
from tecproc.slant.segments import Segments, changes, differences, median_of
from tecproc.slant.signals import Signals, choose_signals, on_bands

# Chosen: a shorter lack of the preferred signals is not worth new arcs and another bias.
_SHORTEST_LACK_S = 900.0


@dataclass(frozen=True)
class SignalChoice:
    """A system's signals in use, the main ones first, and each record's index into them."""

    signals: tuple[Signals, ...]
    of_row: Ints

    def codes(self, values: Mapping[str, Floats]) -> list[Floats]:
        """Each row's first and second code."""
        return [self._column(values, [own.codes[n] for own in self.signals]) for n in (0, 1)]

    def phases(self, values: Mapping[str, NDArray[Any]]) -> list[NDArray[Any]]:
        """Each row's first and second phase, or their loss-of-lock digits."""
        return [self._column(values, [own.phases[n] for own in self.signals]) for n in (0, 1)]

    def _column(self, values: Mapping[str, NDArray[Any]], names: Sequence[str]) -> NDArray[Any]:
        column = values[names[0]]
        for number, name in enumerate(names):
            if name != names[0]:
                column = np.where(self.of_row == number, values[name], column)
        return column


def signals_by_row(
    main: Signals, records: SystemRecords, seconds: Floats, visible: Bools
) -> SignalChoice:
    """The main signals wherever they are tracked, and the next best ones where they are not.

    `seconds` is each epoch's time. Only `visible` rows count, since a receiver finds and loses a
    low satellite's signals one by one.
    """
    chosen, of_row = [main], np.zeros(visible.size, np.intp)
    rows = np.flatnonzero(visible)
    rows = rows[_lacking(main, records, rows, seconds)]
    interval_s = median_of(np.diff(seconds))
    while rows.size * interval_s >= _SHORTEST_LACK_S:
        signals = choose_signals(main.system, {c: v[rows] for c, v in records.values.items()})
        if not signals or signals in chosen:
            break
        if np.count_nonzero(_tracked(signals, records, rows)) * interval_s < _SHORTEST_LACK_S:
            break
        lacking = _lacking(signals, records, rows, seconds)
        of_row[rows[~lacking]] = len(chosen)
        chosen.append(signals)
        rows = rows[lacking]
    return SignalChoice(tuple(chosen), of_row)


def _tracked(signals: Signals, records: SystemRecords, rows: Ints) -> Bools:
    names = *signals.codes, *signals.phases
    return np.asarray(reduce(and_, (np.isfinite(records.values[name]) for name in names))[rows])


def _lacking(signals: Signals, records: SystemRecords, rows: Ints, seconds: Floats) -> Bools:
    """Which rows lack the signals: for a pass, or for long on all satellites or if replaced."""
    if (tracked := _tracked(signals, records, rows)).all():
        return ~tracked
    epoch = records.epoch[rows].astype(np.intp)
    starts = changes(records.prn[rows]) | (differences(seconds[epoch]) > _SHORTEST_LACK_S)
    passes = Segments.from_starts(starts)
    on_none = np.bincount(epoch[tracked], minlength=seconds.size) == 0
    replaced = _replaced(signals, records, rows)
    lasting = (
        passes.spread(passes.sum(tracked) == 0)
        | (replaced & _lasts(starts | changes(replaced), seconds[epoch]))
        | (on_none & _lasts(changes(on_none), seconds))[epoch]
    )
    return np.asarray(lasting & ~tracked)


def _replaced(signals: Signals, records: SystemRecords, rows: Ints) -> Bools:
    """Where the signals' phases give way to others on the same bands.

    While the phases last, so does the arc. And a band that fades in a pass is weak, not replaced.
    """
    present = {name: np.isfinite(column) for name, column in records.values.items()}
    kept = present[signals.phases[0]] & present[signals.phases[1]]
    return (on_bands(signals.system, signals.bands, present) & ~kept)[rows]


def _lasts(starts: Bools, seconds: Floats) -> Bools:
    """Whether each row's segment is long enough for a change of signals."""
    runs = Segments.from_starts(starts)
    return runs.spread(seconds[runs.edges[1:] - 1] - seconds[runs.edges[:-1]] >= _SHORTEST_LACK_S)
