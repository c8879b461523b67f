"""Finds cycle slips, repairs those whose integers are certain, and splits arcs at the rest."""

from dataclasses import dataclass, fields, replace

import numpy as np

from tecproc.arrays import Bools, Floats, Ints
from tecproc.slant.flags import Flag
from tecproc.slant.jumps import Jumps, WideLane, phase_jumps
from tecproc.slant.runs import Runs, changes

_LONGEST_BRIDGED_GAP_S = 300.0
_LEAST_PHASE_JUMP_TECU = 0.07
# No ionosphere departs from its own trend by this much in one step, however rough it is.
_IMPOSSIBLE_PHASE_JUMP_TECU = 15.0
_LEAST_WIDE_LANE_JUMP_CYCLES = 0.6
# A repair must fit (χ² with two degrees of freedom) and leave the runner-up far behind.
_REPAIR_MAX_CHI2 = 12.0
_RUNNER_UP_MIN_CHI2 = 36.0


@dataclass(frozen=True)
class PhaseTracks:
    """Dual-frequency phase, a row per sample, sorted by satellite and time."""

    satellite: Ints
    seconds: Floats
    tec: Floats
    wide_lane_cycles: Floats  # NaN where a code is missing
    first_hz: Floats
    second_hz: Floats
    tecu_per_first_cycle: Floats
    lost_lock: Bools
    half_cycle: Bools
    session: Ints  # changes wherever the receiver restarted

    def take(self, rows: Bools) -> "PhaseTracks":
        return PhaseTracks(*(getattr(self, field.name)[rows] for field in fields(self)))


@dataclass(frozen=True)
class Arcs:
    """For each sample: phase TEC free of slips, whether an arc starts, and its flags."""

    tec: Floats
    starts: Bools
    flags: Ints


def find_arcs(tracks: PhaseTracks, interval_s: float) -> Arcs:
    """Split tracks into arcs of continuous phase. Outliers get NaN."""
    flags = (
        tracks.lost_lock * int(Flag.LOSS_OF_LOCK) + tracks.half_cycle * int(Flag.HALF_CYCLE)
    ).astype(np.uint8)
    starts = _track_starts(tracks, interval_s)
    spikes = _spikes(phase_jumps(tracks.seconds, tracks.tec, starts, interval_s))
    flags[spikes] |= np.uint8(Flag.PHASE_OUTLIER)
    lost_lock = tracks.lost_lock | np.roll(spikes & tracks.lost_lock, 1)
    clean = _mend_slips(replace(tracks, lost_lock=lost_lock).take(~spikes), interval_s)
    tec, starts = np.full(spikes.size, np.nan), np.zeros(spikes.size, dtype=bool)
    tec[~spikes], starts[~spikes] = clean.tec, clean.starts
    flags[~spikes] |= clean.flags.astype(np.uint8)
    return Arcs(tec, starts, flags)


def _track_starts(tracks: PhaseTracks, interval_s: float) -> Bools:
    gap = np.diff(tracks.seconds, prepend=0.0) > max(_LONGEST_BRIDGED_GAP_S, 1.5 * interval_s)
    new_frequency = np.diff(tracks.first_hz, prepend=0.0) != 0
    new_track = changes(tracks.satellite) | changes(tracks.session) | changes(tracks.half_cycle)
    return np.asarray(gap | new_frequency | new_track)


def _spikes(jumps: Jumps) -> Bools:
    """Samples that jump away and straight back."""
    away = jumps.exceed(5.0, _LEAST_PHASE_JUMP_TECU)
    returned = np.abs(jumps.size + np.roll(jumps.size, -1)) < 0.3 * np.abs(jumps.size)
    return np.asarray(away & np.roll(away, -1) & returned)


def _mend_slips(tracks: PhaseTracks, interval_s: float) -> Arcs:
    starts = _track_starts(tracks, interval_s)
    phase = phase_jumps(tracks.seconds, tracks.tec, starts, interval_s)
    cycles_per_ms = (tracks.first_hz - tracks.second_hz) * 1e-3
    wide_lane = WideLane.clean(tracks.wide_lane_cycles, cycles_per_ms, starts, interval_s)
    breaks, steps = _find_breaks(starts | _reported(tracks, interval_s), phase, wide_lane)
    rows = np.flatnonzero(breaks & ~starts)
    slip_tecu = _certain_slips_tecu(tracks, rows, phase, steps)
    split, mended = rows[np.isnan(slip_tecu)], rows[np.abs(slip_tecu) > 0]
    starts[split] = True
    correction = np.zeros(starts.size)
    correction[rows] = np.nan_to_num(slip_tecu)
    correction = np.cumsum(correction)
    flags = wide_lane.spikes * int(Flag.CODE_OUTLIER)
    flags[split] |= Flag.SLIP_SPLIT
    flags[mended] |= Flag.SLIP_REPAIRED
    tec = tracks.tec - (correction - correction[Runs.from_starts(starts).first])
    return Arcs(tec, starts, flags)


def _reported(tracks: PhaseTracks, interval_s: float) -> Bools:
    """Places where continuity must be proved: a loss of lock, or several missing samples."""
    return tracks.lost_lock | (np.diff(tracks.seconds, prepend=0.0) > 2.5 * interval_s)


def _find_breaks(known: Bools, phase: Jumps, wide_lane: WideLane) -> tuple[Bools, Jumps]:
    """All possible slips, and the wide-lane step at each."""
    breaks = (
        known
        | phase.exceed(5.0, _LEAST_PHASE_JUMP_TECU)
        | (np.abs(phase.size) > _IMPOSSIBLE_PHASE_JUMP_TECU)
        | wide_lane.single_steps().exceed(6.0, 1.5)
    )
    steps = wide_lane.mean_steps(breaks)
    for _ in range(3):
        # Slips like (5, 4) show only weakly in each series, but at the same sample in both.
        in_both = phase.exceed(3.0, _LEAST_PHASE_JUMP_TECU) & steps.exceed(2.0, 0.5)
        found = (in_both | steps.exceed(4.0, _LEAST_WIDE_LANE_JUMP_CYCLES)) & ~breaks
        if not found.any():
            break
        strength = (steps.size / steps.sigma) ** 2 + (phase.size / phase.sigma) ** 2
        breaks[_strongest(np.flatnonzero(found), strength, wide_lane.window_rows)] = True
        steps = wide_lane.mean_steps(breaks)
    return breaks, steps


def _strongest(rows: Ints, strength: Floats, spacing: int) -> Ints:
    """The strongest row of each cluster: one step raises the mean difference all around it."""
    cluster = np.cumsum(np.diff(rows, prepend=rows[0]) > spacing)
    order = np.lexsort((-strength[rows], cluster))
    return rows[order][changes(cluster[order])]


def _certain_slips_tecu(tracks: PhaseTracks, rows: Ints, phase: Jumps, steps: Jumps) -> Floats:
    """TEC of the integer slip at each row, zero included; NaN where it is in doubt."""
    first_tecu = tracks.tecu_per_first_cycle[rows, None]
    second_tecu = first_tecu * (tracks.first_hz / tracks.second_hz)[rows, None]
    jump, step = phase.size[rows, None], steps.size[rows, None]
    near = np.arange(-2, 3)
    wide = np.round(step) + np.repeat(near, near.size)
    first = np.round((jump - second_tecu * wide) / (first_tecu - second_tecu))
    first += np.tile(near, near.size)
    slip_tecu = first * first_tecu - (first - wide) * second_tecu
    chi2 = ((jump - slip_tecu) / phase.sigma[rows, None]) ** 2
    chi2 += ((step - wide) / steps.sigma[rows, None]) ** 2
    ranked = np.sort(chi2, axis=1)
    certain = (ranked[:, 0] < _REPAIR_MAX_CHI2) & (ranked[:, 1] > _RUNNER_UP_MIN_CHI2)
    certain &= ~tracks.half_cycle[rows] & (steps.sigma[rows] < 0.4)
    return np.where(certain, slip_tecu[np.arange(rows.size), chi2.argmin(axis=1)], np.nan)
