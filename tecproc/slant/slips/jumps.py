"""The jump before each sample, and its sigma, in phase TEC and in the wide lane."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.compiled import compiled
from tecproc.slant.segments import Segments, differences, group_medians, running_total

# Chosen: a larger departure from the trend in one step is never taken for the ionosphere.
IMPOSSIBLE_JUMP_TECU = 15.0
FEWEST_SATELLITES_IN_COMMON = 4

# Chosen: the reach of the running noise and means to either side, and the least noise assumed.
_NOISE_WINDOW_S = 420.0
_PHASE_NOISE_FLOOR_TECU = 0.006
_WIDE_LANE_WINDOW_S = 600.0
# Fewer samples to either side underrate the noise so often that it passes for a slip.
_WIDE_LANE_NOISE_ROWS = 30
_WIDE_LANE_NOISE_FLOOR_CYCLES = 0.03
# Chosen: multipath correlates code samples that are closer than this.
_MULTIPATH_TIME_S = 90.0
# Chosen: the share of a change common to the satellites by which each one may depart from it.
_SHARED_PHASE_SIGMA_SHARE = 0.1
_SHARED_WIDE_LANE_SIGMA_SHARE = 0.4


@dataclass(frozen=True)
class Jumps:
    """The step from the previous sample to each sample, and its standard deviation."""

    size: Floats
    sigma: Floats

    def exceed(self, sigmas: float, least: float) -> Bools:
        """Whether each jump is larger than both `sigmas` standard deviations and `least`."""
        return _exceed(self.size, self.sigma, sigmas, least)

    def consistent_with(self, size: Floats, sigmas: float) -> Bools:
        """Whether the true jump may be `size`."""
        return np.asarray(np.abs(self.size - size) < sigmas * self.sigma)

    def take(self, rows: Ints) -> "Jumps":
        return Jumps(self.size[rows], self.sigma[rows])


@compiled
def _exceed(size: Floats, sigma: Floats, sigmas: float, least: float) -> Bools:
    larger = np.empty(size.size, dtype=np.bool_)
    for row in range(size.size):
        larger[row] = (abs(size[row]) > sigmas * sigma[row]) & (abs(size[row]) > least)
    return larger


def phase_jumps(
    seconds: Floats, tec: Floats, starts: Bools, interval_s: float, shared: Floats | None = None
) -> Jumps:
    """Jumps of phase TEC from its local trend, and their sigmas, in TECU.

        jump = (rate − median of the four neighbouring rates)·Δt − shared,   rate = ΔTEC / Δt

    A slip is one odd step among ordinary ones. A flare or an irregularity makes several in a row,
    so sigma is the larger of the running noise and the `roughness` of the nearest steps.
    """
    rows = np.flatnonzero(~starts)
    size, sigma = np.zeros(tec.size), np.full(tec.size, np.inf)
    if rows.size:
        steps = Segments.from_starts(starts[rows - 1])
        elapsed_s = np.diff(seconds)[rows - 1]
        rate = np.diff(tec)[rows - 1] / elapsed_s
        size[rows] = (rate - steps.neighbour_median(rate)) * elapsed_s
        if shared is not None:
            size -= shared
        growth = np.maximum(elapsed_s / interval_s, 1.0)
        residual = size[rows] / growth
        noise = steps.local_noise(residual, _noise_half_width(interval_s), _PHASE_NOISE_FLOOR_TECU)
        sigma[rows] = growth * np.maximum(noise, steps.roughness(residual))
    if shared is not None:
        sigma = np.hypot(sigma, _SHARED_PHASE_SIGMA_SHARE * _largest_nearby(shared))
    return Jumps(size, sigma)


def _largest_nearby(shared: Floats) -> Floats:
    """Largest size among each row and its neighbours, over which a tracking loop spreads a step."""
    return np.asarray(np.abs([np.roll(shared, -1), shared, np.roll(shared, 1)]).max(axis=0))


def common_to_satellites(values: Floats, epoch: Ints) -> Floats:
    """The median over each row's epoch, ignoring NaN; zero with too few satellites."""
    median, count = group_medians(values, epoch)
    return np.where(count >= FEWEST_SATELLITES_IN_COMMON, median, 0.0)[epoch]


def on_most_satellites(marked: Bools, epoch: Ints) -> Bools:
    """Whether over half the rows of each row's epoch are marked; false with too few satellites."""
    in_view = np.bincount(epoch)
    most = (2 * np.bincount(epoch, marked) > in_view) & (in_view >= FEWEST_SATELLITES_IN_COMMON)
    return np.asarray(most[epoch])


def _noise_half_width(interval_s: float) -> int:
    return int(min(max(_NOISE_WINDOW_S / interval_s, 10), 60))


@dataclass(frozen=True)
class WideLane:
    """The Melbourne-Wübbena combination in cycles, with its local noise and its outliers."""

    cycles: Floats
    measured: Bools
    spikes: Bools
    noise_cycles: Floats
    interval_s: float

    @classmethod
    def clean(
        cls, cycles: Floats, cycles_per_ms: Floats, starts: Bools, interval_s: float
    ) -> "WideLane":
        """Removes receiver clock jumps, and replaces single outliers by a median of three."""
        tracks = Segments.from_starts(starts)
        measured = np.isfinite(cycles)
        step = _wide_lane_steps(cycles, cycles_per_ms, starts)
        level = running_total(step)[1:]
        half_width = max(_noise_half_width(interval_s), _WIDE_LANE_NOISE_ROWS)
        noise = tracks.local_noise(step / np.sqrt(2), half_width, _WIDE_LANE_NOISE_FLOOR_CYCLES)
        median = tracks.median_of_three(level)
        spikes = np.abs(level - median) > np.maximum(4.0 * noise, 0.5)
        return cls(np.where(spikes, median, level), measured & ~spikes, spikes, noise, interval_s)

    def without(self, shared_steps: Floats) -> "WideLane":
        """The series less the steps that the satellites share, with its noise raised to match."""
        noise = np.hypot(
            self.noise_cycles, _SHARED_WIDE_LANE_SIGMA_SHARE * _largest_nearby(shared_steps)
        )
        return replace(self, cycles=self.cycles - np.cumsum(shared_steps), noise_cycles=noise)

    @property
    def window_rows(self) -> int:
        return max(round(_WIDE_LANE_WINDOW_S / self.interval_s), 5)

    @cached_property
    def single_steps(self) -> Jumps:
        return Jumps(differences(self.cycles), np.sqrt(2) * self.noise_cycles)

    def mean_steps(self, breaks: Bools) -> Jumps:
        """Mean after each sample less the mean before it, in cycles. Means stop at other breaks."""
        segments = Segments.from_starts(breaks)
        origin = segments.spread(self.cycles[segments.edges[:-1]])
        weight = self.measured.astype(float)
        centred = (self.cycles - origin) * weight
        totals = running_total(weight), running_total(centred), running_total(centred**2)
        share = min(self.interval_s / _MULTIPATH_TIME_S, 1.0)
        size, variance = _mean_steps(
            totals, self.noise_cycles, segments.edges, self.window_rows, share
        )
        return Jumps(size + differences(origin, origin[-1]), np.sqrt(variance))


@compiled
def _wide_lane_steps(cycles: Floats, cycles_per_ms: Floats, starts: Bools) -> Floats:
    """The change since the track's last measured row, or 0, less any jump of the receiver clock.

    Such a jump moves code against phase by whole milliseconds.
    """
    steps, last = np.empty(cycles.size), np.nan
    for row in range(cycles.size):
        last = np.nan if starts[row] else last
        step = cycles[row] - last
        step -= np.rint(step / cycles_per_ms[row]) * cycles_per_ms[row]
        steps[row] = 0.0 if np.isnan(step) else step
        last = cycles[row] if np.isfinite(cycles[row]) else last
    return steps


@compiled
def _mean_steps(
    totals: tuple[Floats, Floats, Floats], noise: Floats, edges: Ints, reach: int, share: float
) -> tuple[Floats, Floats]:
    """Each row's step and its variance, from running totals of the weights, values and squares.

    `share` is the part of the samples that counts as independent.
    """
    weights, values, squares = totals
    size, variance = np.zeros(noise.size), np.zeros(noise.size)
    for segment in range(edges.size - 1):
        first, stop = edges[segment], edges[segment + 1]
        for row in range(first, stop):
            earliest = first if row > first else edges[max(segment - 1, 0)]
            for sign in (-1, 1):
                low = max(row - reach, earliest) if sign < 0 else row
                high = row if sign < 0 else min(row + reach, stop)
                count = weights[high] - weights[low]
                mean = (values[high] - values[low]) / max(count, 1.0)
                scatter = (squares[high] - squares[low]) / max(count, 1.0) - mean * mean
                spread = max(scatter, noise[row] * noise[row]) if count >= 1 else np.inf
                size[row] += sign * mean
                variance[row] += spread / max(count * share, 1.0)
    return size, variance
