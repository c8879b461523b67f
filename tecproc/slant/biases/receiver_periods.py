"""Splits a station's epochs into the periods in which its receiver's code biases are constant."""

from collections.abc import Iterator, Sequence

import numpy as np

from tecproc.core.arrays import Floats, Ints
from tecproc.core.compiled import compiled
from tecproc.core.constants import SPEED_OF_LIGHT_M_S
from tecproc.core.timescales import clock_time
from tecproc.formats.observations import Observations
from tecproc.slant.samples import Samples
from tecproc.slant.segments import (
    Segments,
    changes,
    differences,
    group_medians,
    running_total,
)

# All chosen. A step is measured between means over this long, which average multipath down.
_WINDOW_S, _FEWEST_SAMPLES = 600.0, 5
# Over a longer gap, the ionosphere's own change could pass for a step.
_LONGEST_GAP_S = 360.0
# A smaller step is lost in multipath, and a larger one is a fault and no bias.
_LEAST_STEP_NS, _LARGEST_STEP_NS = 1.5, 300.0
# This many satellites, and this share of those in view, must be this close to the median step.
_FEWEST_SATELLITES, _AGREEING_SHARE, _TOLERANCE_SHARE = 4, 0.75, 0.3
# A larger change of phase TEC from one sample to the next may be a slip.
_POSSIBLE_SLIP_TECU = 1.0


def receiver_periods(
    obs: Observations, systems: Sequence[Samples], interval_s: float
) -> tuple[Ints, list[str]]:
    """Each epoch's period, and a note on each change. Period 0 is the one with most epochs.

    A period ends where the headers name other equipment, or where code less phase steps alike on
    all satellites of a system.
    """
    causes = dict(_equipment_changes(obs))
    for samples in systems:
        for epoch, step_ns in _common_steps(samples, interval_s):
            apart_s = np.abs(obs.time[list(causes)] - obs.time[epoch]) / np.timedelta64(1, "s")
            if not (apart_s <= _WINDOW_S).any():
                causes[epoch] = (
                    f"code less phase steps by {step_ns:+.1f} ns on all satellites of system "
                    f"{samples.system}"
                )
    starts = sorted(causes)
    in_order = np.searchsorted(starts, np.arange(obs.time.size), side="right")
    by_length = np.argsort(-np.bincount(in_order), kind="stable")
    notes = [
        f"the receiver has new DCBs from {clock_time(obs.time[epoch])}: {causes[epoch]}"
        for epoch in starts
    ]
    return np.argsort(by_length)[in_order], notes


def _equipment_changes(obs: Observations) -> Iterator[tuple[int, str]]:
    """The epochs at which the headers name other equipment, and what changed."""
    known = obs.header.equipment
    for epoch, header in obs.header_changes:
        named = header.equipment
        changed = [
            f"the {part} changes from {known[part]} to {name}"
            for part, name in named.items()
            if known.get(part, name) != name
        ]
        known |= named
        if changed and epoch:
            yield epoch, changed[0]


def _common_steps(samples: Samples, interval_s: float) -> Iterator[tuple[int, float]]:
    """The epochs at which code less phase steps alike on the satellites, and the step in ns.

    The ionosphere cancels in code less phase, and multipath differs between satellites.
    """
    if (rows := np.flatnonzero(np.isfinite(samples.tec_code))).size == 0:
        return
    tracks, width = samples.tracks, max(round(_WINDOW_S / interval_s), _FEWEST_SAMPLES)
    starts = changes(tracks.satellite[rows]) | changes(samples.choice[rows])
    starts |= differences(tracks.seconds[rows]) > _LONGEST_GAP_S
    jump_ns = _jumps_tecu(samples.tec_code[rows], tracks.tec[rows]) * ~starts
    jump_ns /= samples.tecu_per_metre[rows] * SPEED_OF_LIGHT_M_S * 1e-9
    step_ns = _mean_steps(jump_ns, Segments.from_starts(starts).edges, width)
    known = np.isfinite(step_ns)
    epoch, step_ns, jump_ns = tracks.epoch[rows][known], step_ns[known], jump_ns[known]
    # Only the epochs at which most satellites step the same way are worth a closer look.
    votes = np.bincount(epoch, np.sign(step_ns) * (np.abs(step_ns) > _LEAST_STEP_NS / 2))
    near = (np.abs(votes) >= np.maximum(np.bincount(epoch) / 2, _FEWEST_SATELLITES))[epoch]
    if near.any():
        yield from _agreed_steps(epoch[near], step_ns[near], jump_ns[near], width)


def _jumps_tecu(tec_code: Floats, tec_phase: Floats) -> Floats:
    """The change of code less phase since the row before; of code alone where the phase slips."""
    code, phase = (differences(tec, tec[0]) for tec in (tec_code, tec_phase))
    slipped = np.abs(phase) > np.maximum(_POSSIBLE_SLIP_TECU, 2 * np.abs(code))
    against = (np.abs(phase) > _POSSIBLE_SLIP_TECU) & (code * phase < 0)
    return np.asarray(np.where(slipped | against, code, code - phase))


@compiled
def _mean_steps(jumps: Floats, edges: Ints, width: int) -> Floats:
    """Of the summed jumps: the mean over `width` rows from each row on, less that before it."""
    total, steps = running_total(running_total(jumps)[1:]), np.empty(jumps.size)
    for track in range(edges.size - 1):
        first, stop = edges[track], edges[track + 1]
        for row in range(first, stop):
            before, after = min(row - first, width), min(stop - row, width)
            step = (total[row + after] - total[row]) / after
            step -= (total[row] - total[row - before]) / before
            steps[row] = step if 2 * min(before, after) >= width else np.nan
    return steps


def _agreed_steps(
    epoch: Ints, step_ns: Floats, jump_ns: Floats, width: int
) -> Iterator[tuple[int, float]]:
    """The steps that the satellites agree on and that happen at once, largest jump first."""
    (step, in_view), (jump, _) = group_medians(step_ns, epoch), group_medians(jump_ns, epoch)
    size = np.abs(step)
    agreeing = np.bincount(epoch, np.abs(step_ns - step[epoch]) <= _TOLERANCE_SHARE * size[epoch])
    found = np.flatnonzero(
        (size >= _LEAST_STEP_NS)
        & (size <= _LARGEST_STEP_NS)
        & (np.abs(jump - step) < size / 2)
        & (agreeing >= np.maximum(_FEWEST_SATELLITES, _AGREEING_SHARE * in_view))
    )
    while found.size:
        largest = found[np.abs(jump[found]).argmax()]
        yield int(largest), float(step[largest])
        found = found[np.abs(found - largest) > width]
