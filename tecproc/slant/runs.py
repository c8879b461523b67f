"""Statistics over consecutive rows that never reach across the end of a run."""

from dataclasses import dataclass

import numpy as np

from tecproc.arrays import Bools, Floats, Ints


@dataclass(frozen=True)
class Runs:
    """For each row: the number of its run, the run's first row, and the row after its last."""

    label: Ints
    first: Ints
    stop: Ints

    @classmethod
    def from_starts(cls, starts: Bools) -> "Runs":
        """`starts` is true on each run's first row, and so on row 0."""
        edges = np.append(np.flatnonzero(starts), starts.size)
        label = np.cumsum(starts) - 1
        return cls(label, edges[label], edges[label + 1])

    def window(self, before: int, after: int) -> tuple[Ints, Ints]:
        """Each row's window as (first row, row after the last)."""
        rows = np.arange(self.label.size)
        return np.maximum(rows - before, self.first), np.minimum(rows + after + 1, self.stop)

    def shifted(self, values: Floats, offset: int) -> Floats:
        """The value `offset` rows away; past the run's end, one from further on the other side."""
        rows = np.arange(self.label.size) + offset
        outside = np.flatnonzero((rows < self.first) | (rows >= self.stop))
        mirrored = outside - offset - 2 * np.sign(offset)
        rows[outside] = np.clip(mirrored - offset, self.first[outside], self.stop[outside] - 1)
        return values[rows]

    def mean(self, values: Floats, weights: Floats) -> Floats:
        """Weighted mean of each run; NaN where it has no weight. Unweighted rows may be NaN."""
        total = np.bincount(self.label, np.where(weights > 0, values * weights, 0.0))
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.asarray(total / np.bincount(self.label, weights), dtype=float)

    def neighbour_median(self, values: Floats) -> Floats:
        """Median of the two rows before and the two after, without the row itself."""
        a, b, c, d = (self.shifted(values, offset) for offset in (-2, -1, 1, 2))
        lower = np.maximum(np.minimum(a, b), np.minimum(c, d))
        upper = np.minimum(np.maximum(a, b), np.maximum(c, d))
        return np.asarray((lower + upper) / 2)

    def local_noise(self, residual: Floats, half_width: int, floor: float) -> Floats:
        """Standard deviation of the surrounding rows, barely moved by a few wild ones."""
        first, stop = self.window(half_width, half_width)
        count = stop - first
        size = np.abs(residual)
        # For Gaussian noise the geometric mean of the size is σ / 1.89.
        rough = 1.89 * np.exp(window_sums(np.log(size + floor / 10), first, stop) / count)
        squares = np.minimum(size, 3.0 * rough) ** 2
        others = np.maximum(window_sums(squares, first, stop) - squares, 0.0)
        return np.asarray(np.sqrt(others / np.maximum(count - 1, 1) + floor**2))


def window_sums(values: Floats, first: Ints, stop: Ints) -> Floats:
    """Sum of `values[first:stop]` for each pair of bounds."""
    total = np.zeros(values.size + 1)
    np.cumsum(values, out=total[1:])
    return total[stop] - total[first]


def changes(values: Ints | Bools) -> Bools:
    """True on row 0 and wherever a value differs from the one before."""
    result = np.ones(values.size, dtype=bool)
    result[1:] = values[1:] != values[:-1]
    return result
