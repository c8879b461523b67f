"""Measures the jump just before each sample, and its noise, in the two slip-revealing series."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tecproc.arrays import Bools, Floats, Ints
from tecproc.slant.runs import Runs, window_sums

# No ionosphere departs from its own trend by this much in one step, however rough it is.
IMPOSSIBLE_JUMP_TECU = 15.0
FEWEST_SATELLITES_IN_COMMON = 4

_NOISE_WINDOW_S = 420.0
_PHASE_NOISE_FLOOR_TECU = 0.006
_WIDE_LANE_WINDOW_S = 600.0
# Fewer samples to either side underrate the noise so often that it passes for a slip.
_WIDE_LANE_NOISE_ROWS = 30
_WIDE_LANE_NOISE_FLOOR_CYCLES = 0.03
# Multipath makes code samples closer than this carry no new information.
_MULTIPATH_TIME_S = 90.0
# The share of a change common to the satellites by which each one may depart from it.
_SHARED_PHASE_DOUBT = 0.1
_SHARED_WIDE_LANE_DOUBT = 0.4


@dataclass(frozen=True)
class Jumps:
    size: Floats
    sigma: Floats

    def exceed(self, sigmas: float, least: float) -> Bools:
        return np.asarray(np.abs(self.size) > np.maximum(sigmas * self.sigma, least))

    def allow(self, size: Floats, sigmas: float) -> Bools:
        """Whether the true jump may be `size`."""
        return np.asarray(np.abs(self.size - size) < sigmas * self.sigma)

    def take(self, rows: Ints) -> "Jumps":
        return Jumps(self.size[rows], self.sigma[rows])


def phase_jumps(
    seconds: Floats, tec: Floats, starts: Bools, interval_s: float, shared: Floats | None = None
) -> Jumps:
    """Steps in phase TEC beyond the trend of their neighbours and any `shared` part, in TECU.

    A slip is one odd step among ordinary ones. A flare or an irregularity makes several in a
    row, so odd neighbours raise the noise at once, before the running estimate can follow.
    """
    rows = np.flatnonzero(~starts)
    size, sigma = np.zeros(tec.size), np.full(tec.size, np.inf)
    if rows.size:
        steps = Runs.from_starts(starts[rows - 1])
        elapsed_s = seconds[rows] - seconds[rows - 1]
        rate = (tec[rows] - tec[rows - 1]) / elapsed_s
        size[rows] = (rate - steps.neighbour_median(rate)) * elapsed_s
        if shared is not None:
            size -= shared
        growth = np.maximum(elapsed_s / interval_s, 1.0)
        residual = size[rows] / growth
        noise = steps.local_noise(residual, _noise_half_width(interval_s), _PHASE_NOISE_FLOOR_TECU)
        sigma[rows] = growth * np.maximum(noise, roughness(residual, steps))
    if shared is not None:
        sigma = np.hypot(sigma, _SHARED_PHASE_DOUBT * _largest_nearby(shared))
    return Jumps(size, sigma)


def _largest_nearby(shared: Floats) -> Floats:
    """A tracking loop that lags spreads a step over the adjacent samples."""
    return np.asarray(np.abs([np.roll(shared, -1), shared, np.roll(shared, 1)]).max(axis=0))


def roughness(residual: Floats, runs: Runs) -> Floats:
    """Noise by the six nearest residuals, of which one or two may be slips themselves."""
    size = np.abs(residual)
    largest, second, third = np.zeros((3, size.size))
    for offset in (-3, -2, -1, 1, 2, 3):
        value = np.where(np.roll(runs.label, offset) == runs.label, np.roll(size, offset), 0.0)
        third = np.maximum(third, np.minimum(second, value))
        second = np.maximum(second, np.minimum(largest, value))
        largest = np.maximum(largest, value)
    return np.asarray(np.minimum(0.6 * second, 3.0 * third))


def common_to_satellites(values: Floats, seconds: Floats) -> Floats:
    """The median over each row's epoch, NaN aside; zero where too few satellites tell."""
    by_epoch = pd.Series(values).groupby(seconds, sort=False)
    enough = by_epoch.transform("count") >= FEWEST_SATELLITES_IN_COMMON
    return np.where(enough, by_epoch.transform("median"), 0.0)


def on_most_satellites(marked: Bools, seconds: Floats) -> Bools:
    """Whether over half the rows of each row's epoch are marked, and enough to tell."""
    epoch, _ = pd.factorize(seconds)
    in_view = np.bincount(epoch)
    most = (2 * np.bincount(epoch, marked) > in_view) & (in_view >= FEWEST_SATELLITES_IN_COMMON)
    return np.asarray(most[epoch])


def _noise_half_width(interval_s: float) -> int:
    return int(np.clip(_NOISE_WINDOW_S / interval_s, 10, 60))


@dataclass(frozen=True)
class WideLane:
    """The Melbourne-Wübbena series in cycles, with single wild codes replaced."""

    cycles: Floats
    measured: Bools
    spikes: Bools
    noise_cycles: Floats
    interval_s: float

    @classmethod
    def clean(
        cls, cycles: Floats, cycles_per_ms: Floats, starts: Bools, interval_s: float
    ) -> "WideLane":
        tracks = Runs.from_starts(starts)
        measured = np.isfinite(cycles)
        last_measured = np.maximum.accumulate(np.where(measured, np.arange(cycles.size), 0))
        step = np.diff(cycles[last_measured], prepend=np.nan)
        step[np.isnan(step) | (np.roll(last_measured, 1) < tracks.first) | starts] = 0.0
        # A receiver clock jump moves code against phase by whole milliseconds.
        step -= np.round(step / cycles_per_ms) * cycles_per_ms
        level = np.cumsum(step)
        half_width = max(_noise_half_width(interval_s), _WIDE_LANE_NOISE_ROWS)
        noise = tracks.local_noise(step / np.sqrt(2), half_width, _WIDE_LANE_NOISE_FLOOR_CYCLES)
        before, after = tracks.shifted(level, -1), tracks.shifted(level, 1)
        median = np.clip(level, np.minimum(before, after), np.maximum(before, after))
        spikes = np.abs(level - median) > np.maximum(4.0 * noise, 0.5)
        return cls(np.where(spikes, median, level), measured & ~spikes, spikes, noise, interval_s)

    def without(self, shared_steps: Floats) -> "WideLane":
        """The series less the steps that the satellites share, and the noisier for them."""
        noise = np.hypot(self.noise_cycles, _SHARED_WIDE_LANE_DOUBT * _largest_nearby(shared_steps))
        return replace(self, cycles=self.cycles - np.cumsum(shared_steps), noise_cycles=noise)

    @property
    def window_rows(self) -> int:
        return max(round(_WIDE_LANE_WINDOW_S / self.interval_s), 5)

    def single_steps(self) -> Jumps:
        return Jumps(np.diff(self.cycles, prepend=0.0), np.sqrt(2) * self.noise_cycles)

    def mean_steps(self, breaks: Bools) -> Jumps:
        """Mean after each sample less the mean before it, reaching past no other break."""
        runs = Runs.from_starts(breaks)
        rows = np.arange(breaks.size)
        origin = self.cycles[runs.first]
        weight = self.measured.astype(float)
        centred = (self.cycles - origin) * weight
        before = np.maximum(rows - self.window_rows, np.roll(runs.first, 1)).clip(max=rows), rows
        after = rows, np.minimum(rows + self.window_rows, runs.stop)
        size, variance = origin - np.roll(origin, 1), np.zeros(rows.size)
        for sign, bounds in ((-1.0, before), (1.0, after)):
            count = window_sums(weight, *bounds)
            mean = window_sums(centred, *bounds) / np.maximum(count, 1)
            scatter = window_sums(centred**2, *bounds) / np.maximum(count, 1) - mean**2
            independent = np.maximum(count * min(self.interval_s / _MULTIPATH_TIME_S, 1.0), 1.0)
            size += sign * mean
            variance += np.maximum(scatter, self.noise_cycles**2) / independent
            variance[count < 1] = np.inf
        return Jumps(size, np.sqrt(variance))
