"""Statistics over segments of consecutive rows, and over groups of rows in any order."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.compiled import compiled

_SMALL_GROUP = 64


@dataclass(frozen=True)
class Segments:
    """Segment `k` is the rows from `edges[k]` up to `edges[k + 1]`."""

    edges: Ints

    @classmethod
    def from_starts(cls, starts: Bools) -> "Segments":
        """`starts` is true on each segment's first row, and so on row 0."""
        return cls(np.concatenate((starts.nonzero()[0], [starts.size])))

    @cached_property
    def sizes(self) -> Ints:
        return self.edges[1:] - self.edges[:-1]

    @cached_property
    def label(self) -> Ints:
        """The number of each row's segment."""
        return self.spread(np.arange(self.sizes.size))

    @cached_property
    def first(self) -> Ints:
        """The first row of each row's segment."""
        return self.spread(self.edges[:-1])

    def spread(self, by_segment: NDArray[Any]) -> NDArray[Any]:
        """Each segment's value on all its rows."""
        return by_segment.repeat(self.sizes)

    def window(self, before: int, after: int) -> tuple[Ints, Ints]:
        """Each row's window as (first row, row after the last)."""
        rows, stop = np.arange(self.edges[-1]), self.spread(self.edges[1:])
        return np.maximum(rows - before, self.first), np.minimum(rows + after + 1, stop)

    def sum(self, values: Floats | Bools) -> Floats:
        return np.asarray(np.add.reduceat(values, self.edges[:-1], dtype=float))

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """Weighted mean of each segment; NaN if it has no weight. Unweighted rows may be NaN."""
        return _weighted_means(values, weights, self.edges)

    def neighbour_median(self, values: Floats) -> Floats:
        """Median of the two rows before and the two after, without the row itself."""
        return _neighbour_median(values, self.edges)

    def median_of_three(self, values: Floats) -> Floats:
        """Median of each row and the two beside it."""
        return _median_of_three(values, self.edges)

    def local_noise(self, residual: Floats, half_width: int, floor: float) -> Floats:
        """Robust standard deviation of the rows within `half_width`, without the row itself.

        It is the RMS of the residuals, each clipped at three times a first estimate from their
        geometric mean, with `floor` added in quadrature.
        """
        size = np.abs(residual)
        logs, count = _sums_around(np.log(size + floor / 10), self.edges, half_width)
        # For Gaussian noise the geometric mean of the size is σ / 1.89.
        rough = 1.89 * np.exp(logs / count)
        squares = np.minimum(size, 3.0 * rough) ** 2
        others = np.maximum(_sums_around(squares, self.edges, half_width)[0] - squares, 0.0)
        return np.asarray(np.sqrt(others / np.maximum(count - 1, 1) + floor**2))

    def local_mean(self, values: Floats, half_width: int) -> Floats:
        """Mean of the rows within `half_width`, without the row itself."""
        sums, count = _sums_around(values, self.edges, half_width)
        return np.asarray((sums - values) / np.maximum(count - 1, 1))

    def roughness(self, residual: Floats) -> Floats:
        """A noise estimate that reacts at once: from the three residuals on each side of a row.

        It is min(0.6 × second largest, 3 × third largest), so one or two slips among them do not
        inflate it. The factors are chosen.
        """
        return _roughness(residual, self.edges)


def window_sums(values: Floats, first: Ints, stop: Ints) -> Floats:
    """Sum of `values[first:stop]` for each pair of bounds."""
    total = running_total(values)
    return total[stop] - total[first]


def changes(values: Ints | Bools | Floats) -> Bools:
    """True on row 0 and wherever a value differs from the one before."""
    result = np.empty(values.size, dtype=bool)
    result[:1] = True
    np.not_equal(values[1:], values[:-1], out=result[1:])
    return result


def differences(values: Floats | Ints, before: float = 0.0) -> Floats:
    """Each value less the one before it. Several times as fast as `np.diff` with `prepend`."""
    result = np.empty(values.size)
    result[:1] = values[:1] - before
    np.subtract(values[1:], values[:-1], out=result[1:])
    return result


def median_of(values: Floats) -> float:
    """The median of at least one value, none of them NaN. Several times as fast as `np.median`."""
    ordered = np.sort(values)
    return float(ordered[(values.size - 1) // 2] + ordered[values.size // 2]) / 2


@compiled
def running_total(values: Floats) -> Floats:
    """The sum of the rows before each row, and then of all. Much faster than `np.cumsum`."""
    totals, total = np.zeros(values.size + 1), 0.0
    for row in range(values.size):
        total += values[row]
        totals[row + 1] = total
    return totals


@compiled
def _weighted_means(values: Floats, weights: Floats, edges: Ints) -> Floats:
    means = np.empty(edges.size - 1)
    for segment in range(means.size):
        total = weight = 0.0
        for row in range(edges[segment], edges[segment + 1]):
            if weights[row] > 0:
                total += values[row] * weights[row]
            weight += weights[row]
        means[segment] = total / weight
    return means


@compiled
def _sums_around(values: Floats, edges: Ints, half_width: int) -> tuple[Floats, Floats]:
    """The sum and the number of the rows within `half_width` of each row."""
    total, sums, count = running_total(values), np.empty(values.size), np.empty(values.size)
    for segment in range(edges.size - 1):
        first, stop = edges[segment], edges[segment + 1]
        for row in range(first, stop):
            low, high = max(row - half_width, first), min(row + half_width + 1, stop)
            sums[row], count[row] = total[high] - total[low], high - low
    return sums, count


@compiled
def _neighbour(row: int, offset: int, first: int, stop: int) -> int:
    """The row `offset` away; past the segment's end, one from further on the other side."""
    if first <= row + offset < stop:
        return row + offset
    return min(max(row - 2 * offset - (2 if offset > 0 else -2), first), stop - 1)


@compiled
def _neighbour_median(values: Floats, edges: Ints) -> Floats:
    median = np.empty(values.size)
    for segment in range(edges.size - 1):
        first, stop = edges[segment], edges[segment + 1]
        for row in range(first, stop):
            a = values[_neighbour(row, -2, first, stop)]
            b = values[_neighbour(row, -1, first, stop)]
            c, d = values[_neighbour(row, 1, first, stop)], values[_neighbour(row, 2, first, stop)]
            median[row] = (max(min(a, b), min(c, d)) + min(max(a, b), max(c, d))) / 2
    return median


@compiled
def _median_of_three(values: Floats, edges: Ints) -> Floats:
    median = np.empty(values.size)
    for segment in range(edges.size - 1):
        first, stop = edges[segment], edges[segment + 1]
        for row in range(first, stop):
            a, b = values[_neighbour(row, -1, first, stop)], values[_neighbour(row, 1, first, stop)]
            median[row] = min(max(values[row], min(a, b)), max(a, b))
    return median


@compiled
def _roughness(residual: Floats, edges: Ints) -> Floats:
    noise = np.empty(residual.size)
    for segment in range(edges.size - 1):
        first, stop = edges[segment], edges[segment + 1]
        for row in range(first, stop):
            largest = second = third = 0.0
            for offset in range(-3, 4):
                if offset != 0 and first <= row + offset < stop:
                    size = abs(residual[row + offset])
                    third = max(third, min(second, size))
                    second = max(second, min(largest, size))
                    largest = max(largest, size)
            noise[row] = min(0.6 * second, 3.0 * third)
    return noise


def group_medians(values: Floats, group: Ints) -> tuple[Floats, Ints]:
    """Median and count of the values that are not NaN, indexed by group number."""
    values, group = np.asarray(values, float), np.asarray(group, np.intp)
    count = np.bincount(group, ~np.isnan(values)).astype(np.intp)
    stop = count.cumsum()
    ordered, median = _small_medians(values, group, count, stop - count)
    for own in (count > _SMALL_GROUP).nonzero()[0].tolist():
        median[own] = median_of(ordered[stop[own] - count[own] : stop[own]])
    return median, count


@compiled
def _small_medians(values: Floats, group: Ints, count: Ints, first: Ints) -> tuple[Floats, Floats]:
    """The values by group, and the medians of the small groups.

    Most groups are the satellites of one epoch, which are fastest sorted as they come.
    """
    stop, ordered, median = first.copy(), np.empty(values.size), np.empty(count.size)
    for row in range(values.size):
        own, value = group[row], values[row]
        if not np.isnan(value):
            if count[own] <= _SMALL_GROUP:
                for at in range(first[own], stop[own]):
                    ordered[at], value = min(ordered[at], value), max(ordered[at], value)
            ordered[stop[own]] = value
            stop[own] += 1
    for own in range(count.size):
        lower, upper = first[own] + (count[own] - 1) // 2, first[own] + count[own] // 2
        median[own] = (ordered[lower] + ordered[upper]) / 2 if count[own] else np.nan
    return ordered, median
