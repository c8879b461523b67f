"""Finds cycle slips, repairs those whose integers are certain, and splits arcs at the rest."""

from dataclasses import dataclass, replace

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.slant.flags import Flag
from tecproc.slant.segments import Segments, changes, differences, running_total
from tecproc.slant.slips.jumps import (
    IMPOSSIBLE_JUMP_TECU,
    Jumps,
    WideLane,
    common_to_satellites,
    on_most_satellites,
    phase_jumps,
)
from tecproc.slant.slips.repairs import PhaseTracks, certain_slips
from tecproc.slant.slips.sudden_changes import SuddenChanges

# Chosen: a longer gap always ends an arc.
_LONGEST_BRIDGED_GAP_S = 300.0
# Chosen: smaller jumps are ignored. One cycle on both GPS carriers is 0.51 TECU, and one on either
# is a whole wide-lane cycle.
_LEAST_PHASE_JUMP_TECU = 0.07
_LEAST_WIDE_LANE_JUMP_CYCLES = 0.6
# Chosen: in a sudden change, smaller wide-lane steps common to the satellites are left alone.
_LEAST_CODE_LAG_CYCLES = 0.3
# Chosen: a slip seen only in the mean wide lane may be this many samples from where it was found.
_DOUBTFUL_ROWS = 2
# Chosen: the least wide-lane step of a slip in scintillation, in sigmas and cycles, and the range
# of its phase jump as a multiple of that of a slip on the first carrier.
_SCINTILLATION_SIGMAS, _SCINTILLATION_CYCLES, _ONE_CARRIER_RATIO = 1.2, 2.0, (0.5, 2.5)


@dataclass(frozen=True)
class Arcs:
    """For each sample: phase TEC free of slips, whether an arc starts, and its flags."""

    tec: Floats
    starts: Bools
    flags: Ints
    # The sum of the arc's slips that were removed so far, in wide-lane cycles.
    wide_lane_slips: Floats | float = 0.0


def find_arcs(tracks: PhaseTracks, interval_s: float) -> Arcs:
    """Arcs of continuous phase, with phase TEC in TECU less the slips that could be repaired.

    An arc ends at a long gap, at a change of header, frequency or half-cycle flag, and at a slip
    whose integers are in doubt. Single outliers get NaN.
    """
    flags = tracks.lost_lock * np.uint8(Flag.LOSS_OF_LOCK)
    flags |= tracks.half_cycle * np.uint8(Flag.HALF_CYCLE)
    starts = track_starts(tracks, interval_s)
    phase = phase_jumps(tracks.seconds, tracks.tec, starts, interval_s)
    spikes = _spikes(phase)
    flags[spikes] |= np.uint8(Flag.PHASE_OUTLIER)
    if spikes.any():
        lost_lock = tracks.lost_lock | np.roll(spikes & tracks.lost_lock, 1)
        restarted = tracks.restarted | np.roll(spikes & tracks.restarted, 1)
        tracks = replace(tracks, lost_lock=lost_lock, restarted=restarted).take(~spikes)
        starts = track_starts(tracks, interval_s)
        phase = phase_jumps(tracks.seconds, tracks.tec, starts, interval_s)
    clean = _repair_slips(tracks, starts, phase, interval_s)
    tec, starts = np.full(spikes.size, np.nan), np.zeros(spikes.size, dtype=bool)
    tec[~spikes], starts[~spikes] = clean.tec, clean.starts
    flags[~spikes] |= clean.flags.astype(np.uint8)
    wide_lane_slips = np.zeros(spikes.size)
    wide_lane_slips[~spikes] = clean.wide_lane_slips
    return Arcs(tec, starts, flags, wide_lane_slips)


def track_starts(tracks: PhaseTracks, interval_s: float) -> Bools:
    """The rows at which an arc must start, whatever the phase does."""
    gap = differences(tracks.seconds) > max(_LONGEST_BRIDGED_GAP_S, 1.5 * interval_s)
    new_frequency = changes(tracks.first_hz)
    new_track = changes(tracks.satellite) | changes(tracks.session) | changes(tracks.half_cycle)
    return np.asarray(gap | new_frequency | new_track)


def _spikes(jumps: Jumps) -> Bools:
    """Samples that jump away and straight back."""
    away = jumps.exceed(5.0, _LEAST_PHASE_JUMP_TECU)
    rows = np.flatnonzero(away[:-1] & away[1:])
    spikes, size = np.zeros(away.size, dtype=bool), jumps.size[rows]
    spikes[rows] = np.abs(size + jumps.size[rows + 1]) < 0.3 * np.abs(size)
    return spikes


def _repair_slips(tracks: PhaseTracks, starts: Bools, phase: Jumps, interval_s: float) -> Arcs:
    """Subtracts each slip whose integers are certain, and starts a new arc at the others."""
    phase, wide_lane, sudden = _without_sudden_changes(tracks, starts, phase, interval_s)
    gap = differences(tracks.seconds) > 2.5 * interval_s
    known = starts | gap | tracks.lost_lock | tracks.restarted
    breaks, steps = _find_breaks(known, phase, wide_lane, tracks.epoch)
    # Equal slips on both carriers, which the wide lane cannot see, are not what a loss of lock
    # on one carrier means, nor what happens to most satellites at once.
    on_most = on_most_satellites(tracks.lost_lock, tracks.epoch)
    unequal = (tracks.one_kept_lock | (tracks.lost_lock & on_most)) & ~gap
    rows = np.flatnonzero(breaks & ~starts)
    single = wide_lane.single_steps
    searched = ~gap & ~tracks.lost_lock
    slip_tecu, slip_cycles = slips = np.zeros((2, starts.size))
    evidence = tracks.take(rows), phase.take(rows), steps.take(rows), single.take(rows)
    slips[:, rows] = certain_slips(*evidence, unequal[rows], searched[rows])
    # Tracking loops lag behind a sudden change, and a false repair would cut it.
    slip_tecu[sudden & (slip_tecu != 0)] = np.nan
    placed = known | phase.exceed(4.0, _LEAST_PHASE_JUMP_TECU) | single.exceed(5.0, 0.75)
    slip_tecu[_around((slip_tecu != 0) & ~placed, starts)] = np.nan
    slip_tecu[(slip_tecu == 0) & ~starts & _on_one_carrier(tracks, phase, single)] = np.nan
    split, repaired = np.isnan(slip_tecu), np.abs(slip_tecu) > 0
    starts |= split
    flags = wide_lane.spikes * int(Flag.CODE_OUTLIER)
    flags[split] |= Flag.SLIP_SPLIT
    flags[repaired] |= Flag.SLIP_REPAIRED
    first = Segments.from_starts(starts).first
    tecu, cycles = (_so_far(np.where(split, 0.0, own), first) for own in (slip_tecu, slip_cycles))
    return Arcs(tracks.tec - tecu, starts, flags, cycles)


def _so_far(slips: Floats, first_row: Ints) -> Floats:
    total = running_total(slips)[1:]
    return total - total[first_row]


def _on_one_carrier(tracks: PhaseTracks, phase: Jumps, single: Jumps) -> Bools:
    """Where phase TEC and the wide lane jump together, as they do when one carrier slips.

    In scintillation such slips come so often that they pass for noise in either series alone. The
    ionosphere cannot mimic them, since it does not move the wide lane.
    """
    jumped = single.exceed(_SCINTILLATION_SIGMAS, _SCINTILLATION_CYCLES)
    ratio = phase.size[jumped] / (single.size[jumped] * tracks.tecu_per_first_cycle[jumped])
    jumped[jumped] = (ratio > _ONE_CARRIER_RATIO[0]) & (ratio < _ONE_CARRIER_RATIO[1])
    return jumped


def _without_sudden_changes(
    tracks: PhaseTracks, starts: Bools, phase: Jumps, interval_s: float
) -> tuple[Jumps, WideLane, Bools]:
    """Phase jumps and wide lane less what the satellites share, and the rows so treated."""
    cycles_per_ms = (tracks.first_hz - tracks.second_hz) * 1e-3
    wide_lane = WideLane.clean(tracks.wide_lane_cycles, cycles_per_ms, starts, interval_s)
    sudden = np.zeros(starts.size, dtype=bool)
    if found := SuddenChanges.find(tracks.epoch, phase.size, starts, interval_s):
        sudden[found.rows] = True
        track = np.cumsum(starts)
        rows = np.flatnonzero(np.isin(track, track[found.rows]))
        shared = found.part_of(phase.size)[rows]
        own = phase_jumps(tracks.seconds[rows], tracks.tec[rows], starts[rows], interval_s, shared)
        phase.size[rows], phase.sigma[rows] = own.size, own.sigma
        steps = np.where(wide_lane.measured, wide_lane.single_steps.size, np.nan)
        wide_lane = wide_lane.without(found.part_of(steps, _LEAST_CODE_LAG_CYCLES))
    return phase, wide_lane, sudden


def _around(marked: Bools, starts: Bools) -> Bools:
    """The rows near a marked one, in its own track."""
    rows, edges = np.flatnonzero(marked), Segments.from_starts(starts).edges
    track, reach = edges.searchsorted(rows, "right"), np.arange(-_DOUBTFUL_ROWS, _DOUBTFUL_ROWS + 1)
    near = np.zeros(marked.size, dtype=bool)
    near[np.clip(rows + reach[:, None], edges[track - 1], edges[track] - 1)] = True
    return near & ~starts


def _find_breaks(
    known: Bools, phase: Jumps, wide_lane: WideLane, epoch: Ints
) -> tuple[Bools, Jumps]:
    """The rows where a slip is possible, and the step of the mean wide lane at every row.

    Gaps, losses of lock and large single jumps come first. Three passes then add the smaller
    steps, since each one found shortens the means around it.
    """
    single = wide_lane.single_steps
    breaks = (
        known
        | phase.exceed(5.0, _LEAST_PHASE_JUMP_TECU)
        | (np.abs(phase.size) > IMPOSSIBLE_JUMP_TECU)
        | single.exceed(6.0, 1.5)
    )
    # In some receivers code wanders from phase by whole cycles, but gradually, or on all
    # satellites at once.
    least_step = np.minimum(1.0 - 3.5 * single.sigma, 0.5)
    steps, phase_jumped = wide_lane.mean_steps(breaks), phase.exceed(3.0, _LEAST_PHASE_JUMP_TECU)
    for _ in range(3):
        # Slips like (5, 4) show only weakly in each series, but at the same sample in both.
        in_both = phase_jumped & steps.exceed(2.0, 0.5)
        in_both &= single.size * np.sign(steps.size) > least_step
        rows = np.flatnonzero(steps.exceed(4.0, _LEAST_WIDE_LANE_JUMP_CYCLES) & ~breaks)
        own_step = _own_steps(single.size, epoch, rows)
        found = in_both & ~breaks
        found[rows] |= own_step * np.sign(steps.size[rows]) > least_step[rows]
        if not found.any():
            break
        rows = np.flatnonzero(found)
        strength = np.sum([(j.size[rows] / j.sigma[rows]) ** 2 for j in (steps, phase, single)], 0)
        breaks[_strongest(rows, strength, wide_lane.window_rows)] = True
        steps = wide_lane.mean_steps(breaks)
    return breaks, steps


def _own_steps(steps: Floats, epoch: Ints, rows: Ints) -> Floats:
    """The steps at `rows`, less any clear step that the satellites make together."""
    if not rows.size:
        return np.empty(0)
    peers = np.flatnonzero((np.bincount(epoch[rows], minlength=epoch.max() + 1) > 0)[epoch])
    common = common_to_satellites(steps[peers], epoch[peers])[np.searchsorted(peers, rows)]
    return steps[rows] - np.where(np.abs(common) > 0.2, common, 0.0)


def _strongest(rows: Ints, strength: Floats, spacing: int) -> Ints:
    """The strongest row of each cluster: one step raises the mean difference all around it."""
    cluster = np.cumsum(differences(rows, rows[0]) > spacing)
    order = np.lexsort((-strength, cluster))
    return rows[order][changes(cluster[order])]
