"""Sudden changes of TEC on all satellites in view, as in a solar flare, which are not slips."""

from dataclasses import dataclass

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.slant.segments import Segments, changes, group_medians, window_sums
from tecproc.slant.slips.jumps import (
    FEWEST_SATELLITES_IN_COMMON,
    IMPOSSIBLE_JUMP_TECU,
    common_to_satellites,
)

# All chosen, and tested on the X17 flare of 2003-10-28. A common jump is an epoch at which most
# satellites leave their trends in the same direction.
_LEAST_JUMP_TECU = 0.1
_LEAST_SATELLITE_SHARE = 0.7
# A receiver may slip on all satellites at once, but only the ionosphere moves them repeatedly.
_FEWEST_COMMON_JUMPS = 3
_REACH_EPOCHS = 5
# Smoothed codes take this long to catch up with the phases.
_SETTLING_S = 600.0
_LARGEST_GAIN = 3.0
_LARGEST_UNEXPLAINED_SHARE = 0.4


@dataclass(frozen=True)
class SuddenChanges:
    """The rows within a sudden change. `gain` is each ray's jump over the median ray's."""

    rows: Ints
    epoch: Ints
    gain: Floats
    segments: Segments

    @classmethod
    def find(
        cls, epoch: Ints, jump_tecu: Floats, starts: Bools, interval_s: float
    ) -> "SuddenChanges | None":
        """The changes that fit jump = gain × median jump of the epoch; None if there are none."""
        epoch = (np.cumsum(np.bincount(epoch) > 0) - 1)[epoch]  # Empty epochs do not count.
        plausible = ~starts & (np.abs(jump_tecu) < IMPOSSIBLE_JUMP_TECU)
        common_jumps = _repeated_common_jumps(
            epoch[plausible], jump_tecu[plausible], epoch.max(initial=0) + 1
        )
        if not common_jumps.any():
            return None
        near = _count_within(common_jumps, max(round(_SETTLING_S / interval_s), _REACH_EPOCHS)) > 0
        rows = np.flatnonzero(near[epoch] & ~starts)
        if not rows.size:
            return None
        segments = Segments.from_starts(changes(rows - np.arange(rows.size)))
        jump, common = jump_tecu[rows], common_to_satellites(jump_tecu[rows], epoch[rows])
        jumped = common_jumps[epoch[rows]] & plausible[rows] & (common != 0)
        ratio, _ = group_medians(jump / np.where(jumped, common, np.nan), segments.label)
        gain = segments.spread(np.nan_to_num(ratio).clip(0.0, _LARGEST_GAIN))
        # Irregularities also move satellites together, by chance, but not in proportion.
        event = np.cumsum(changes(near))[epoch[rows]]
        misfit = common_to_satellites(np.abs(jump - gain * common), epoch[rows])
        unexplained, shared = (np.bincount(event, v * jumped) for v in (misfit, np.abs(common)))
        real = (unexplained < _LARGEST_UNEXPLAINED_SHARE * shared)[event]
        if not real.any():
            return None
        segments = Segments.from_starts(changes(segments.label[real]))
        return cls(rows[real], epoch[rows[real]], gain[real], segments)

    def part_of(self, steps: Floats, least: float = 0.0) -> Floats:
        """Each row's shared step, gain × median of its epoch; 0 if medians stay under `least`."""
        common = common_to_satellites(steps[self.rows], self.epoch)
        # A lone step stays a possible slip, however many satellites make it.
        limit = 4.0 * self.segments.roughness(common)
        common = np.clip(common, -limit, limit)
        significant = self.segments.spread(self.segments.sum(np.abs(common) > least) > 0)
        part = np.zeros(steps.size)
        part[self.rows] = significant * self.gain * common
        return part


def _repeated_common_jumps(epoch: Ints, jump_tecu: Floats, epochs: int) -> Bools:
    in_view = np.bincount(epoch, minlength=epochs)
    up = np.bincount(epoch[jump_tecu > _LEAST_JUMP_TECU], minlength=epochs)
    down = np.bincount(epoch[jump_tecu < -_LEAST_JUMP_TECU], minlength=epochs)
    common_jumps = np.maximum(up, down) >= _LEAST_SATELLITE_SHARE * in_view
    common_jumps &= in_view >= FEWEST_SATELLITES_IN_COMMON
    return np.asarray(
        common_jumps & (_count_within(common_jumps, _REACH_EPOCHS) >= _FEWEST_COMMON_JUMPS)
    )


def _count_within(marked: Bools, reach: int) -> Floats:
    return window_sums(marked * 1.0, *Segments(np.array([0, marked.size])).window(reach, reach))
