"""Code against the orbits: the station's position and time, and each satellite's identity.

    misfit = d(code − geometric range)/dt − the receiver clock's drift,   in m/s

Rates need no satellite clocks. A position wrong by 10 km, or a time wrong by 10 s, gives about
1 m/s, in a pattern over the sky that tells the two apart.
"""

from dataclasses import dataclass, fields

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints, Times
from tecproc.core.errors import UnusableDataError
from tecproc.core.satellites import sv_slots
from tecproc.orbits.orbits import Orbits, shared_positions_m
from tecproc.slant.checks.columns import Columns, in_runs, less_milliseconds, next_to_faults
from tecproc.slant.line_of_sight import Sessions
from tecproc.slant.segments import group_medians, median_of

# Chosen: a sample of the epochs is enough.
_CHECKED_EPOCHS = 100
_LONGEST_STEP_S = 1800.0
_FEWEST_IN_VIEW = 4
# Chosen: the median misfit of good data stays under the first, and no good step passes the second.
_GOOD_M_S, _MISFIT_M_S = 0.5, 3.0
# Chosen: smaller errors are not mentioned, and larger ones refuse the station. 10 km, or 20 s,
# turns a ray by 0.1° to 0.2°.
_POSITION_M = (1_000.0, 10_000.0)
_TIME_S = (2.0, 20.0)
_SIGMAS = 5.0
# Chosen: the antenna moves if a speed above this explains most of the misfit at this many epochs.
_LEAST_SPEED_M_S, _UNEXPLAINED_SHARE, _FEWEST_MOVING_EPOCHS = 0.5, 0.15, 5
_FEWEST_FOR_VELOCITY = 7


@dataclass(frozen=True)
class _Rates:
    """A sample of steps. `row` is where each ends in its system's records."""

    system: Ints
    row: Ints
    epoch: Ints
    excess_m_s: Floats  # the code's rate less the range's
    direction: Floats  # (n, 3), to the satellite
    partials: Floats  # (n, 4): of the range's rate by the station's position, and by time

    def take(self, rows: Bools) -> "_Rates":
        return _Rates(*(getattr(self, field.name)[rows] for field in fields(self)))


def check_ranges(
    systems: list[Columns], time: Times, orbits: Orbits, sessions: Sessions
) -> tuple[list[Columns], list[str]]:
    """Drops the systems, satellites and spans whose codes miss their orbits; notes on the station.

    Raises UnusableDataError if the station's position or time tags are wrong.
    """
    parts = [_rates(index, own, time, orbits, sessions) for index, own in enumerate(systems)]
    if not parts:
        return systems, []
    rates = _Rates(*(np.concatenate([getattr(p, f.name) for p in parts]) for f in fields(_Rates)))
    misfitting = _misfitting_systems(parts)
    rates = rates.take(~np.isin(rates.system, misfitting))
    rates = rates.take(np.bincount(rates.epoch)[rates.epoch] >= _FEWEST_IN_VIEW)
    misfit_m_s, notes = _station_misfits(rates) if rates.row.size else (rates.excess_m_s, [])
    checked = []
    for index, own in enumerate(systems):
        if index in misfitting:
            notes.append(
                f"system {own.system} left out: its orbits are wrong, since they disagree with "
                "the measured ranges and other systems' do not"
            )
        else:
            mine = rates.system == index
            checked.append(_misfits_dropped(own, rates.row[mine], misfit_m_s[mine]))
    return checked, notes


def _rates(index: int, columns: Columns, time: Times, orbits: Orbits, sessions: Sessions) -> _Rates:
    """Each step comes with the one before it, which gives the range's acceleration."""
    prn, epoch = columns.at_steps(columns.records.prn), columns.at_steps(columns.records.epoch)
    spacing = max(time.size // columns.stride // _CHECKED_EPOCHS, 1) * columns.stride
    last = np.flatnonzero(columns.at_steps(columns.every(spacing))[2:]) + 2
    last = last[
        (prn[last] == prn[last - 2]) & (epoch[last] - epoch[last - 2] == 2 * columns.stride)
    ]
    three = last[:, None] + np.arange(-2, 1)
    epochs = epoch[three]
    # All steps at once, so that the positions are cached for the rays.
    positions_m = shared_positions_m(orbits, sv_slots(columns.system, prn), epoch, time)
    site_m = np.array([site.ecef_m for site in sessions.sites])[sessions.of_epoch[epochs[:, 2]]]
    to_m = positions_m.take(three, axis=0) - site_m[:, None]
    range_m = np.sqrt(np.einsum("ijk,ijk->ij", to_m, to_m))
    step_s = np.diff(time[epochs]) / np.timedelta64(1, "s")
    direction, rate_m_s = to_m / range_m[..., None], np.diff(range_m) / step_s
    excess_m = columns.code_steps_m[last] - (range_m[:, 2] - range_m[:, 1])
    by_position = (direction[:, 1] - direction[:, 2]) / step_s[:, 1:]
    partials = np.column_stack([by_position, np.diff(rate_m_s)[:, 0] / step_s.mean(axis=1)])
    rates = _Rates(
        np.full(last.size, index),
        columns.step_rows[last],
        epochs[:, 2],
        less_milliseconds(excess_m) / step_s[:, 1],
        direction[:, 2],
        partials,
    )
    return rates.take(np.isfinite(excess_m + partials[:, 3]) & (step_s[:, 1] <= _LONGEST_STEP_S))


def _less_drift(values: Floats, epoch: Ints) -> Floats:
    """The receiver clock's drift is common to all satellites."""
    return np.asarray(values - group_medians(values, epoch)[0][epoch])


def _misfitting_systems(parts: list[_Rates]) -> list[int]:
    """The systems that miss their orbits while another fits, which clears the station."""
    misfits = {}
    for index, rates in enumerate(parts):
        if (enough := np.bincount(rates.epoch)[rates.epoch] >= _FEWEST_IN_VIEW).any():
            misfits[index] = median_of(np.abs(_less_drift(rates.excess_m_s, rates.epoch)[enough]))
    if min(misfits.values(), default=np.inf) > _GOOD_M_S:
        return []
    return [index for index, misfit in misfits.items() if misfit > _MISFIT_M_S]


def _station_misfits(rates: _Rates) -> tuple[Floats, list[str]]:
    """The misfits in m/s that the station's own errors and motion leave, and notes on those."""
    errors, sigmas, misfit_m_s = _fit_position_and_time(rates)
    speed_m_s, unexplained_m_s = _fit_velocities(rates, misfit_m_s)
    notes = []
    if speed_m_s.size >= _FEWEST_MOVING_EPOCHS:
        misfit_m_s = unexplained_m_s
        notes.append(
            f"the antenna moves, at about {median_of(speed_m_s):.1f} m/s; "
            "all rays are drawn from one position"
        )
    if median_of(np.abs(misfit_m_s)) > _MISFIT_M_S / 2:
        before_m_s = median_of(np.abs(_less_drift(rates.excess_m_s, rates.epoch)))
        raise UnusableDataError(
            f"the measured ranges disagree with the orbits by {before_m_s:.0f} m/s: "
            "the station's position or its time tags are wrong"
        )
    distance_m, late_s = np.linalg.norm(errors[:3]), -errors[3]
    position = f"the station's position is wrong by about {distance_m / 1000:.1f} km"
    tags = f"the time tags are about {abs(late_s):.0f} s {'late' if late_s > 0 else 'early'}"
    found = [
        (size / refused, fault)
        for size, sigma, (noted, refused), fault in (
            (distance_m, np.linalg.norm(sigmas[:3]), _POSITION_M, position),
            (abs(late_s), sigmas[3], _TIME_S, tags),
        )
        if size > max(noted, _SIGMAS * sigma)
    ]
    if found:
        excess, fault = max(found)
        note = f"the measured ranges disagree with the orbits: {fault}"
        if excess > 1:
            raise UnusableDataError("; ".join([*notes, note]))
        notes.append(note)
    return misfit_m_s, notes


def _fit_position_and_time(rates: _Rates) -> tuple[Floats, Floats, Floats]:
    """Corrections to position (m) and time (s), their sigmas, and the misfits left, in m/s."""
    epoch, misfit_m_s = rates.epoch, _less_drift(rates.excess_m_s, rates.epoch)
    for _ in range(2):
        kept = np.abs(misfit_m_s) <= 6 * median_of(np.abs(misfit_m_s))
        count = np.maximum(np.bincount(epoch, kept), 1)
        *design, excess = (
            (column - (np.bincount(epoch, column * kept) / count)[epoch])[kept]
            for column in (*rates.partials.T, rates.excess_m_s)
        )
        inverse = np.linalg.pinv(np.inner(design, design), rcond=1e-14)
        errors = inverse @ (design @ excess)
        misfit_m_s = _less_drift(rates.excess_m_s - rates.partials @ errors, epoch)
    freedom = np.count_nonzero(kept) - np.unique(epoch).size - errors.size
    variance = np.sum(misfit_m_s[kept] ** 2) / freedom if freedom > errors.size else 1e6
    return errors, np.sqrt(variance * np.abs(np.diag(inverse))), misfit_m_s


def _fit_velocities(rates: _Rates, misfit_m_s: Floats) -> tuple[Floats, Floats]:
    """The antenna's speed at the epochs when it moves, and the misfits less that motion."""
    speeds_m_s, left_m_s = [], misfit_m_s.copy()
    large = np.bincount(rates.epoch, np.abs(misfit_m_s) > _LEAST_SPEED_M_S / 4)
    in_view = np.bincount(rates.epoch)
    for epoch in np.flatnonzero((in_view >= _FEWEST_FOR_VELOCITY) & (2 * large > in_view)):
        rows = np.flatnonzero(rates.epoch == epoch)
        design = np.column_stack([rates.direction[rows], np.ones(rows.size)])
        velocity, *_ = np.linalg.lstsq(design, misfit_m_s[rows])
        left, speed = misfit_m_s[rows] - design @ velocity, np.linalg.norm(velocity[:3])
        if speed > _LEAST_SPEED_M_S and left.std() < _UNEXPLAINED_SHARE * misfit_m_s[rows].std():
            speeds_m_s.append(speed)
            left_m_s[rows] = left
    return np.array(speeds_m_s), left_m_s


def _misfits_dropped(columns: Columns, rows: Ints, misfit_m_s: Floats) -> Columns:
    """Drops the spans that misfit twice in a row, and the satellites that mostly do."""
    odd = np.abs(misfit_m_s) > _MISFIT_M_S
    if not odd.any():
        return columns
    prn = columns.records.prn
    mostly = (2 * np.bincount(prn[rows], odd) > np.bincount(prn[rows]))[prn[rows]]
    wrong = next_to_faults(prn, rows, mostly | in_runs(odd, 2))
    values = {name: np.where(wrong, np.nan, columns[name]) for name in columns.records.values}
    # A satellite on one band gives no TEC, so its loss is no news.
    wrong &= np.isin(prn, prn[wrong & _on_two_bands(columns)])
    if not wrong.any():
        return columns.with_values(values)
    partly = "" if np.array_equal(wrong, np.isin(prn, prn[wrong])) else " for a time"
    note = f"left out{partly}, ranges disagree with the orbit: {columns.names_on(wrong)}"
    return columns.with_values(values).noted(note)


def _on_two_bands(columns: Columns) -> Bools:
    tracked = [
        np.any([np.isfinite(columns[name]) for name in columns.phases if name[1] == band], axis=0)
        for band in {name[1] for name in columns.phases}
    ]
    return np.asarray(np.sum(tracked, axis=0) > 1)
