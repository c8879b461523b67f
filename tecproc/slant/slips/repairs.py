"""Decides how many whole cycles a possible slip is, where that can be known."""

from dataclasses import dataclass, fields

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.slant.slips.jumps import IMPOSSIBLE_JUMP_TECU, Jumps

# All chosen. A repair must fit (χ² with two degrees of freedom exceeds 12 once in 400 times), and
# leave the second-best pair of integers far behind.
_FIT_MAX_CHI2 = 12.0
_RUNNER_UP_MIN_CHI2 = 36.0
_REPAIR_MAX_SIGMA_CYCLES = 0.4
# To leave the phase as it is, less proof is needed, and least against a slip too small to matter.
_NO_SLIP_MARGIN_CHI2 = 16.0
_SMALL_SLIP_MARGIN_CHI2 = 4.0
_SMALL_SLIP_TECU = 0.07
# A search of every sample finds noise that resembles a small slip, so that needs more proof.
_SLIP_MARGIN_CHI2 = 25.0
_NOISE_MAX_TECU = 0.3
_NOISE_MAX_CHI2 = 36.0


@dataclass(frozen=True)
class PhaseTracks:
    """Dual-frequency phase, a row per sample, sorted by satellite and time."""

    satellite: Ints
    epoch: Ints
    seconds: Floats
    tec: Floats
    wide_lane_cycles: Floats  # NaN where a code is missing
    first_hz: Floats
    second_hz: Floats
    tecu_per_first_cycle: Floats
    lost_lock: Bools
    one_kept_lock: Bools  # lock was lost on one carrier only
    half_cycle: Bools
    restarted: Bools
    session: Ints  # changes wherever the header, the signals or the receiver do

    def take(self, rows: Bools | Ints) -> "PhaseTracks":
        return PhaseTracks(*(getattr(self, field.name)[rows] for field in fields(self)))


def certain_slips(
    tracks: PhaseTracks, phase: Jumps, steps: Jumps, single: Jumps, unequal: Bools, searched: Bools
) -> Floats:
    """Each row's slip (2, row), in TECU and in wide-lane cycles: 0 for none, NaN if in doubt.

        slip = K·(λ1·n1 − λ2·n2)
        χ² = ((phase jump − slip) / σ)² + ((wide-lane step − (n1 − n2)) / σw)²

    χ² is minimised over the 25 pairs of integers (n1, n2) around the float solution. `phase` is
    the jump in TECU. `steps` and `single` are the wide lane's, in cycles: between its means, and
    between adjacent samples. `unequal` marks where n1 = n2 is ruled out, and `searched` where no
    gap or loss of lock suggests a slip.
    """
    first_tecu = tracks.tecu_per_first_cycle
    second_tecu = first_tecu * tracks.first_hz / tracks.second_hz
    near = np.arange(-2, 3)
    wide = np.round(steps.size) + np.repeat(near, near.size)[:, None]
    first = np.round((phase.size - second_tecu * wide) / (first_tecu - second_tecu))
    first += np.tile(near, near.size)[:, None]
    slip_tecu = first * first_tecu - (first - wide) * second_tecu
    chi2 = ((phase.size - slip_tecu) / phase.sigma) ** 2 + ((steps.size - wide) / steps.sigma) ** 2
    best = chi2.argmin(axis=0), np.arange(first_tecu.size)
    least, runner_up = np.sort(chi2, axis=0)[:2]
    repaired = (least < _FIT_MAX_CHI2) & (runner_up > _RUNNER_UP_MIN_CHI2)
    repaired &= single.consistent_with(wide[best], 4.0) & (steps.sigma < _REPAIR_MAX_SIGMA_CYCLES)
    # After a restart the phases need not differ from the old ones by whole cycles.
    repaired &= ~tracks.restarted
    slip_chi2 = np.where((first == 0) & (wide == 0), np.inf, chi2)
    unbroken = _unbroken(tracks, phase, steps, slip_chi2, slip_tecu, unequal)
    unbroken |= searched & _may_be_noise(phase, steps, least)
    slip = np.array([slip_tecu[best], wide[best]])
    return np.select([tracks.half_cycle, unbroken, repaired], [np.nan, 0, slip], np.nan)


def _may_be_noise(phase: Jumps, steps: Jumps, best_chi2: Floats) -> Bools:
    """Where the phase barely moves, and no slip fits much better than none."""
    chi2 = _no_slip_chi2(phase, steps)
    unproved = (chi2 - best_chi2 < _SLIP_MARGIN_CHI2) & (chi2 < _NOISE_MAX_CHI2)
    return np.asarray(unproved & (np.abs(phase.size) < _NOISE_MAX_TECU))


def _no_slip_chi2(phase: Jumps, steps: Jumps) -> Floats:
    return (phase.size / phase.sigma) ** 2 + (steps.size / steps.sigma) ** 2


def _unbroken(
    tracks: PhaseTracks,
    phase: Jumps,
    steps: Jumps,
    slip_chi2: Floats,
    slip_tecu: Floats,
    unequal: Bools,
) -> Bools:
    """Where continuous phase fits the data, and the slips that could have happened do not."""
    chi2 = _no_slip_chi2(phase, steps)
    small = np.abs(slip_tecu) < _SMALL_SLIP_TECU
    margin = np.where(small, _SMALL_SLIP_MARGIN_CHI2, _NO_SLIP_MARGIN_CHI2)
    proved = (slip_chi2 > chi2 + margin).all(axis=0)
    # An unequal slip must show in the wide lane, however rough the ionosphere.
    one_cycle_margin = (1 - 2 * np.abs(steps.size)) / steps.sigma**2
    proved |= unequal & (one_cycle_margin > _NO_SLIP_MARGIN_CHI2)
    # A real restart draws both phases anew, so one that leaves no visible jump did not happen.
    proved |= tracks.restarted & ~tracks.lost_lock & (steps.sigma < 1.0)
    return np.asarray(proved & (chi2 < _FIT_MAX_CHI2) & (np.abs(phase.size) < IMPOSSIBLE_JUMP_TECU))
