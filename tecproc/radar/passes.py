"""Splits a track into passes, and takes rates within them."""

from dataclasses import dataclass

import numpy as np

from tecproc.arrays import Bools, Floats, Ints
from tecproc.errors import FormatError
from tecproc.radar.track import Track

# Beyond escape speed: the next sample is of another target.
_FASTEST_M_S = 20e3
# Lets closely spaced samples be noisy.
_JITTER_M = 5e3


@dataclass(frozen=True)
class Passes:
    """`order` sorts the track's rows by target and time; the other arrays are in that order."""

    order: Ints
    seconds: Floats
    starts: Bools

    @property
    def number(self) -> Ints:
        """Of each row's pass, from 1."""
        return np.cumsum(self.starts.astype(np.int64))[np.argsort(self.order)]

    def rate(self, values: Floats) -> Floats:
        """Per second, and never across a gap or a missing value. NaN for a sample alone."""
        ordered, rates = values[self.order], np.full(values.size, np.nan)
        known = np.isfinite(ordered)
        breaks = np.flatnonzero(self.starts[1:] | (known[1:] != known[:-1])) + 1
        for run in np.split(np.arange(values.size), breaks):
            if run.size > 1 and known[run[0]]:
                rates[self.order[run]] = np.gradient(
                    ordered[run], self.seconds[run], edge_order=2 if run.size > 2 else 1
                )
        return rates


def find_passes(track: Track, ecef_m: Floats, max_gap_s: float) -> Passes:
    """A pass ends at a gap, at another target's name, or where the position jumps."""
    order = np.lexsort((track.time_gps, track.target))
    seconds = (track.time_gps[order] - track.time_gps.min()) / np.timedelta64(1, "s")
    step_s, other = np.diff(seconds), track.target[order][1:] != track.target[order][:-1]
    for row in np.flatnonzero((step_s == 0) & ~other)[:1]:
        first, second = track.line[order[row : row + 2]]
        problem = (
            f"has the same time as line {first}; keep the fractions of seconds, "
            "or tell targets apart in a column named target"
        )
        raise FormatError(track.name, problem, int(second))
    moved_m = np.linalg.norm(np.diff(ecef_m[order], axis=0), axis=1)
    ends = other | (step_s > max_gap_s) | (moved_m > _FASTEST_M_S * step_s + _JITTER_M)
    return Passes(order, seconds, np.concatenate([[True], ends]))
