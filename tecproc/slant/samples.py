"""One system's usable samples: both phases measured, orbit and frequency known, above the mask."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints, Times
from tecproc.core.constants import SPEED_OF_LIGHT_M_S, carrier_hz, tecu_per_metre
from tecproc.core.satellites import SV_NAMES, sv_slots
from tecproc.formats.observations import SystemRecords
from tecproc.orbits.orbits import Orbits
from tecproc.slant.line_of_sight import Sessions, line_of_sight
from tecproc.slant.segments import Segments, changes
from tecproc.slant.signal_choice import SignalChoice, signals_by_row
from tecproc.slant.signals import Signals, is_beidou_3
from tecproc.slant.slips.repairs import PhaseTracks

# Bits of RINEX's loss-of-lock indicator (LLI).
_LOST_LOCK_BIT = 1
_HALF_CYCLE_BIT = 2


@dataclass(frozen=True)
class Samples:
    """Rows sorted by satellite and epoch; `rows` finds them in the records they came from.

    `choice` is each row's index into `signals`, and `period` its receiver period.
    """

    signals: tuple[Signals, ...]
    records: SystemRecords
    rows: Ints
    elevation_deg: Floats
    azimuth_deg: Floats
    tec_code: Floats
    narrow_lane_m: Floats
    tecu_per_metre: Floats
    tracks: PhaseTracks
    choice: Ints
    period: Ints
    beidou_3: Bools

    @property
    def system(self) -> str:
        return self.signals[0].system

    @property
    def bias_group(self) -> Ints:
        """For each row, a number that the rows of a satellite share if they share their biases."""
        return self.period * len(self.signals) + self.choice

    def take(self, rows: Bools) -> "Samples":
        columns = {field.name: getattr(self, field.name) for field in fields(self)}
        taken: dict[str, Any] = {
            name: column[rows] for name, column in columns.items() if isinstance(column, np.ndarray)
        }
        return replace(self, tracks=self.tracks.take(rows), **taken)

    def in_periods(self, period_of_epoch: Ints) -> "Samples":
        """With each row's receiver period, and a new session wherever the biases change."""
        split = replace(self, period=period_of_epoch[self.tracks.epoch])
        session = Segments.from_starts(changes(self.tracks.session) | changes(split.bias_group))
        return replace(split, tracks=replace(self.tracks, session=session.label))


def usable_samples(
    signals: Signals,
    records: SystemRecords,
    time: Times,
    orbits: Orbits,
    sessions: Sessions,
    elevation_mask_deg: float,
) -> tuple[Samples, list[str]]:
    """Code and phase TEC in TECU of one system's samples, and notes on satellites left out.

        code TEC  = K·(P2 − P1)
        phase TEC = K·(λ1·L1 − λ2·L2)
        wide lane = L1 − L2 − (f1·P1 + f2·P2) / ((f1 + f2)·λw),   λw = c / (f1 − f2)

    P is code in metres, L is phase in cycles and K is `tecu_per_metre`. The first two are the
    geometry-free combinations; the last is the Melbourne-Wübbena combination, in cycles.
    A satellite that lacks the main `signals` takes the next best ones.
    """
    sv, epoch = sv_slots(signals.system, records.prn), records.epoch.astype(np.intp)
    seconds = (time - time[0]) / np.timedelta64(1, "s")
    elevation_deg, azimuth_deg, range_m = line_of_sight(sv, epoch, time, orbits, sessions)
    choice = signals_by_row(signals, records, seconds, elevation_deg >= elevation_mask_deg)
    code_m, cycles = choice.codes(records.values), choice.phases(records.values)
    first_hz, second_hz = _frequencies_hz(choice, sv, sessions.of_epoch[epoch], sessions)
    usable = np.isfinite(cycles[0] + cycles[1])
    notes = []
    for cause, passes in {
        "no orbit": np.isfinite(range_m),
        "unknown GLONASS channel": np.isfinite(first_hz),
    }.items():
        if names := _lost_satellites(sv, usable, passes):
            notes.append(f"left out, {cause}: {names}")
        usable &= passes
    rows = np.flatnonzero(usable & (elevation_deg >= elevation_mask_deg))
    first_hz, second_hz, epoch = first_hz[rows], second_hz[rows], epoch[rows]
    factor = tecu_per_metre(first_hz, second_hz)
    code_m, cycles = [code[rows] for code in code_m], [phase[rows] for phase in cycles]
    locks = choice.phases(records.loss_of_lock)
    lost = [_lost_lock(lock, rows) for lock in locks]
    narrow_lane_m = (first_hz * code_m[0] + second_hz * code_m[1]) / (first_hz + second_hz)
    wide_lane_m = SPEED_OF_LIGHT_M_S / (first_hz - second_hz)
    tracks = PhaseTracks(
        satellite=sv[rows],
        epoch=epoch,
        seconds=seconds[epoch],
        tec=(cycles[0] / first_hz - cycles[1] / second_hz) * SPEED_OF_LIGHT_M_S * factor,
        wide_lane_cycles=cycles[0] - cycles[1] - narrow_lane_m / wide_lane_m,
        first_hz=first_hz,
        second_hz=second_hz,
        tecu_per_first_cycle=SPEED_OF_LIGHT_M_S / first_hz * factor,
        lost_lock=lost[0] | lost[1],
        one_kept_lock=lost[0] != lost[1],
        half_cycle=(locks[0] | locks[1])[rows] & _HALF_CYCLE_BIT > 0,
        restarted=changes(sessions.restarts_by_epoch[epoch]),
        session=sessions.of_epoch[epoch],
    )
    angles = elevation_deg[rows], azimuth_deg[rows]
    tec_code = (code_m[1] - code_m[0]) * factor
    beidou_3 = is_beidou_3(records, time[0])[rows] if signals.system == "C" else rows < 0
    measured = records, rows, *angles, tec_code, narrow_lane_m, factor, tracks
    period = np.zeros_like(rows)
    return Samples(choice.signals, *measured, choice.of_row[rows], period, beidou_3), notes


def _lost_lock(digits: Ints, rows: Ints) -> Bools:
    """Whether lock was lost at each kept row, or at a dropped row since the last kept one."""
    lost = np.zeros(rows.size + 1, dtype=bool)
    lost[np.searchsorted(rows, np.flatnonzero(digits & _LOST_LOCK_BIT > 0))] = True
    return lost[:-1]


def _lost_satellites(sv: Ints, usable: Bools, passes: Bools) -> str:
    """Names of the satellites that have usable rows, none of which passes."""
    if passes.all():
        return ""
    return " ".join(SV_NAMES[np.setdiff1d(sv[usable & ~passes], sv[usable & passes])])


def _frequencies_hz(choice: SignalChoice, sv: Ints, session: Ints, sessions: Sessions) -> Floats:
    """Both carriers of each row, shape (2, n); NaN where a GLONASS channel is unknown."""
    segments = Segments.from_starts(changes(sv) | changes(session) | changes(choice.of_row))
    table = np.full((2, segments.sizes.size), np.nan)
    for column, row in enumerate(segments.edges[:-1]):
        signals = choice.signals[choice.of_row[row]]
        channel = sessions.channels[session[row]].get(str(SV_NAMES[sv[row]]))
        if signals.system != "R" or channel is not None:
            table[:, column] = [carrier_hz(signals.system, band, channel) for band in signals.bands]
    return np.repeat(table, segments.sizes, axis=1)
