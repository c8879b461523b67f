"""Follows one station's arcs from epoch to epoch: slips, code levels and wide lanes."""

from collections.abc import Mapping

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.rtcm.stream import Epoch
from tecproc.live.combinations import SIGNALS, Table, best_signals, combine
from tecproc.slant.flags import Flag
from tecproc.slant.levelling import INDEPENDENT_AFTER_S

# Bits of RINEX's loss-of-lock indicator.
_LOST_LOCK, _HALF_CYCLE = 1, 2
# Chosen: the longest gap that an arc bridges; and that, if the receiver says it kept lock.
_LONGEST_GAP_S, LONGEST_LOCKED_GAP_S = 125.0, 900.0
# A satellite whose signals have been missing for this long takes others.
_PATIENCE_S = 20.0
# The least slip that keeps the wide lane, a cycle on both bands, is 0.5 TECU on GPS.
_LEAST_JUMP_TECU, _JUMP_SIGMAS = 0.3, 5.0
# Chosen: a typical change in the rate of TEC, in TECU/s per second. It widens the test in a gap.
_CURVATURE = 1e-4
# The most that TEC may change, in TECU/s, before an arc has a rate.
_FASTEST_TECU_S = 0.15
# Running means forget with these times, in seconds. An arc starts with these zenith noises.
_RATE_S, _RECENT_S, _JITTER_S, _NOISE_S = 20.0, 120.0, 300.0, 1200.0
_CODE_NOISE_TECU, _WIDE_LANE_NOISE_CYCLES = 3.0, 0.2
_OUTLIER_SIGMAS, _OUTLIERS_IN_A_SLIP = 5.0, 3

# A running mean weighted by sin²(elevation), in which a weight of 1 is an independent sample at
# the zenith; and that sample's variance.
_MEAN = np.dtype([("mean", float), ("weight", float), ("noise", float)])
ARC = np.dtype(
    [
        ("sv", np.int16),
        ("number", np.int32),
        ("tracked", SIGNALS),
        ("flags", np.uint16),
        ("outliers", np.int16),
        *((name, float) for name in ("gps_s", "elevation", "azimuth", "phase_tec")),
        # Of the phase TEC: its rate in TECU/s, and the mean square error of its prediction.
        *((name, float) for name in ("rate", "jitter", "roti")),
        # The wide lane's mean, and the mean of its last minutes.
        ("wide_lane", _MEAN),
        ("recent_wide_lane", float),
        # Code less phase TEC; and its sums since the estimator last took them.
        ("level", _MEAN),
        *((name, float) for name in ("new_total", "new_weight")),
    ],
    align=True,
)


class Arcs:
    """The newest arc of each satellite. A slip is not repaired: it starts a new arc."""

    def __init__(self) -> None:
        self.table: Table = np.zeros(SV_NAMES.size, ARC)
        self.table["sv"], self.table["gps_s"] = np.arange(SV_NAMES.size), -np.inf
        self.next_number = 0

    def add(
        self, epoch: Epoch, gps_s: float, sv: Ints, angles_deg: Floats, channels: Mapping[str, int]
    ) -> Ints:
        """Takes in satellites at elevations and azimuths (2, n). Returns those that have TEC."""
        arcs = self.table[sv]
        samples = combine(epoch, sv, arcs["tracked"])
        gap_s = gps_s - arcs["gps_s"]
        lost = np.isnan(samples["phase_tec"]) | (gap_s > _LONGEST_GAP_S)
        changed = _choose_signals(epoch, arcs, lost & (gap_s > _PATIENCE_S), channels)
        if changed.any():
            samples = combine(epoch, sv, arcs["tracked"])
        arcs["elevation"], arcs["azimuth"] = angles_deg
        locked = (samples["lock_s"] >= gap_s) & (gap_s <= LONGEST_LOCKED_GAP_S)
        ended = changed | ((gap_s > _LONGEST_GAP_S) & ~locked)
        starts = _test_phase(arcs, samples, np.minimum(gap_s, LONGEST_LOCKED_GAP_S), ended)
        # An arc needs a code to begin.
        usable = np.isfinite(samples["phase_tec"] + np.where(starts, samples["code_tec"], 0))
        self.table["gps_s"][sv[starts & ~usable & np.isfinite(samples["phase_tec"])]] = -np.inf
        arcs, samples, gap_s, starts = (own[usable] for own in (arcs, samples, gap_s, starts))
        if starts.any():
            arcs[starts] = self._begun(arcs[starts], samples[starts], gap_s[starts])
        _add_codes(arcs, samples, np.where(starts, 1.0, np.minimum(gap_s, INDEPENDENT_AFTER_S)))
        arcs["gps_s"], arcs["phase_tec"] = gps_s, samples["phase_tec"]
        self.table[arcs["sv"]] = arcs
        return np.asarray(arcs["sv"])

    def end(self, sv: Ints) -> None:
        """These satellites' next samples start new arcs, as after a slip."""
        self.table["outliers"][sv] = _OUTLIERS_IN_A_SLIP

    def _begun(self, arcs: Table, samples: Table, gap_s: Floats) -> Table:
        arcs["number"] = self.next_number + np.arange(arcs.size)
        self.next_number += arcs.size
        rising = gap_s > _LONGEST_GAP_S
        for name, first, noise in (
            ("level", samples["code_tec"] - samples["phase_tec"], _CODE_NOISE_TECU),
            ("wide_lane", samples["wide_lane_cycles"], _WIDE_LANE_NOISE_CYCLES),
        ):
            arcs[name]["mean"], arcs[name]["weight"] = first, 0
            arcs[name]["noise"][rising] = noise**2
        arcs["recent_wide_lane"] = samples["wide_lane_cycles"]
        arcs["rate"], arcs["outliers"], arcs["new_total"], arcs["new_weight"] = np.nan, 0, 0, 0
        arcs["jitter"][rising] = arcs["roti"][rising] = 0
        return arcs


def has_steady_wide_lane(arcs: Table) -> Bools:
    """False where it has lately been half a cycle off, as after a slip of (4, 3) cycles."""
    return np.asarray(np.abs(arcs["recent_wide_lane"] - arcs["wide_lane"]["mean"]) < 0.5)


def _choose_signals(epoch: Epoch, arcs: Table, free: Bools, channels: Mapping[str, int]) -> Bools:
    """Gives the `free` arcs their satellites' best signals. Returns those for which they differ."""
    changed = np.zeros(arcs.size, bool)
    for row in np.flatnonzero(free):
        best = best_signals(epoch, int(arcs["sv"][row]), channels)
        if best is not None and best != arcs["tracked"][row]:
            arcs["tracked"][row], changed[row] = best, True
    return changed


def _test_phase(arcs: Table, samples: Table, gap_s: Floats, ended: Bools) -> Bools:
    """Whether each sample starts an arc. Updates the flags, the rate and the jitter.

    The phase has slipped if the receiver says so, if the wide lane has moved, or if the TEC is
    off its linear prediction by over 0.3 TECU and five times the recent RMS of that error.
    """
    change, known = samples["phase_tec"] - arcs["phase_tec"], np.isfinite(arcs["rate"])
    error = change - np.where(known, arcs["rate"], 0) * gap_s
    allowed = np.maximum(_LEAST_JUMP_TECU, _JUMP_SIGMAS * np.sqrt(arcs["jitter"]))
    allowed += np.where(known, _CURVATURE * gap_s**2, _FASTEST_TECU_S * gap_s)
    half_cycle = samples["loss_of_lock"] & _HALF_CYCLE > 0
    # Lock may have been lost in an epoch that was not seen. A lock time is at least half the truth.
    lost_lock = (samples["loss_of_lock"] & _LOST_LOCK > 0) | (2 * samples["lock_s"] < gap_s)
    slipped = ~ended & (
        lost_lock
        | (np.abs(error) > allowed)
        | (arcs["outliers"] >= _OUTLIERS_IN_A_SLIP)
        | (half_cycle != (arcs["flags"] & int(Flag.HALF_CYCLE) > 0))
    )
    arcs["flags"] = (
        slipped * int(Flag.SLIP_SPLIT)
        | (lost_lock & ~ended) * int(Flag.LOSS_OF_LOCK)
        | half_cycle * int(Flag.HALF_CYCLE)
    )
    # A jump counts too, so that a rough ionosphere is not taken for slip after slip.
    squares = np.where(known & ~ended, np.minimum(error**2, allowed**2), arcs["jitter"])
    arcs["jitter"] += (squares - arcs["jitter"]) * np.minimum(gap_s / _JITTER_S, 0.1)
    smoothed = arcs["rate"] + error / np.maximum(gap_s, _RATE_S)
    arcs["rate"] = np.where(known, smoothed, change / gap_s)
    return np.asarray(ended | slipped)


def _add_codes(arcs: Table, samples: Table, span_s: Floats) -> None:
    """Adds the codes to the running means, except those far from them."""
    sine2 = np.sin(np.radians(np.maximum(arcs["elevation"], 3))) ** 2
    level = samples["code_tec"] - samples["phase_tec"]
    values = {"level": level, "wide_lane": samples["wide_lane_cycles"]}
    squares = {name: (values[name] - arcs[name]["mean"]) ** 2 * sine2 for name in values}
    limits = {name: _OUTLIER_SIGMAS**2 * arcs[name]["noise"] for name in values}
    outlier = np.logical_or(*(squares[name] > limits[name] for name in values))
    present = np.isfinite(level)
    weight = (present & ~outlier) * sine2 * span_s / INDEPENDENT_AFTER_S
    for name, value in values.items():
        own = arcs[name]
        own["weight"] += weight
        own["mean"] += np.where(weight > 0, (value - own["mean"]) * weight / own["weight"], 0)
        square = np.where(present, np.minimum(squares[name], limits[name]), own["noise"])
        own["noise"] += (square - own["noise"]) * span_s / _NOISE_S
    change = np.where(present, values["wide_lane"] - arcs["recent_wide_lane"], 0)
    arcs["recent_wide_lane"] += change * np.minimum(span_s / _RECENT_S, 1)
    arcs["outliers"] = np.where(outlier, arcs["outliers"] + 1, 0)
    arcs["flags"] |= outlier * np.uint16(Flag.CODE_OUTLIER)
    arcs["new_total"] += np.where(weight > 0, weight * level, 0)
    arcs["new_weight"] += weight
