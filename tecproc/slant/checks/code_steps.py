"""Steps in code TEC that phase TEC does not make, as when a code locks on a false peak.

Left in, such a step looks like a cycle slip in the wide lane, and shifts the arc's level.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.satellites import SV_NAMES
from tecproc.slant.samples import Samples
from tecproc.slant.segments import Segments, differences, group_medians, running_total
from tecproc.slant.slips.arcs import track_starts

# Chosen: half a metre of GPS code. Smaller steps are lost in multipath.
_LEAST_STEP_TECU = 5.0
# Chosen: a step of the first size counts alone. One of the second must last, and stand out from
# the scatter of the rows to either side. Either must stand out from the track's multipath.
_CLEAR_SIGMAS, _FAINT_SIGMAS, _SCATTERS = 8.0, 2.5, 4.0
_WINDOW_ROWS = 20
# Chosen: phase whose steps differ by more, within this many rows, may have slipped.
_SLIP_TECU, _CALM_ROWS = 1.0, 4
# Chosen: a code that is off for less time at one end of a track is settling or fading.
_BRIEF_S = 300.0
# Chosen: so is one that is off for less than this share, by no more than multipath can reach.
_BRIEF_SHARE, _MULTIPATH_TECU = 0.15, 20.0
# Chosen: satellites' biases and slant paths differ by less than this, so a larger step shows which
# side is like the other satellites.
_TELLING_STEP_TECU = 100.0


def drop_code_steps(
    systems: Mapping[str, Samples], interval_s: float
) -> tuple[dict[str, Samples], list[str]]:
    """The samples without the codes on the wrong side of a step, and notes. Phases are kept.

    Where the wrong side cannot be told, the whole track loses its codes, and so its TEC.
    """
    kept, notes = dict(systems), []
    for system, samples in systems.items():
        if (wrong := _wrong_codes(samples, interval_s)).any():
            wide_lane = np.where(wrong, np.nan, samples.tracks.wide_lane_cycles)
            tracks = replace(samples.tracks, wide_lane_cycles=wide_lane)
            tec_code = np.where(wrong, np.nan, samples.tec_code)
            kept[system] = replace(samples, tec_code=tec_code, tracks=tracks)
            names = " ".join(SV_NAMES[np.unique(tracks.satellite[wrong])])
            notes.append(f"left out, a code step on unbroken phase: {wrong.sum()} codes of {names}")
    return kept, notes


def _wrong_codes(samples: Samples, interval_s: float) -> Bools:
    wrong, tracks = np.zeros(samples.tec_code.size, dtype=bool), samples.tracks
    if (rows := np.flatnonzero(np.isfinite(samples.tec_code))).size < _WINDOW_ROWS:
        return wrong
    starts = np.zeros(rows.size + 1, dtype=bool)
    starts[rows.searchsorted(np.flatnonzero(track_starts(tracks, interval_s)))] = True
    code, phase, segments = (
        samples.tec_code[rows],
        tracks.tec[rows],
        Segments.from_starts(starts[:-1]),
    )
    level, size = _find_steps(code, phase, segments)
    for track in np.unique(segments.edges.searchsorted(np.flatnonzero(size), side="right") - 1):
        own = slice(*segments.edges[track : track + 2])
        usual = np.median(code[np.isin(tracks.epoch[rows], tracks.epoch[rows[own]])])
        seconds = tracks.seconds[rows[own]]
        wrong[rows[own]] = _wrong_side(level[own], size[own], seconds, code[own] - usual)
    return wrong


def _find_steps(code: Floats, phase: Floats, tracks: Segments) -> tuple[Floats, Floats]:
    """Code TEC less phase TEC, up to a constant, and the size of its step at each row, or 0."""
    code_step, phase_step = differences(code), differences(phase)
    code_step[tracks.edges[:-1]] = phase_step[tracks.edges[:-1]] = 0.0
    # Code follows a real jump of the ionosphere, and does not follow a slip.
    slipped = np.abs(phase_step) > np.maximum(_SLIP_TECU, 2 * np.abs(code_step))
    step = np.where(slipped, code_step, code_step - phase_step)
    level, sigma = running_total(step)[1:], 1.25 * tracks.local_mean(np.abs(step), _WINDOW_ROWS)
    rows = np.flatnonzero(np.abs(step) > np.maximum(_FAINT_SIGMAS * sigma, _LEAST_STEP_TECU / 2))
    clear = np.abs(step[rows]) > np.maximum(_CLEAR_SIGMAS * sigma[rows], 2 * _LEAST_STEP_TECU)
    nearby = phase_step.take(rows[:, None] + np.arange(-_CALM_ROWS, _CALM_ROWS + 1), mode="clip")
    unbroken = np.ptp(nearby, axis=1) < _SLIP_TECU
    lasting = _lasting_steps(level, rows, tracks)
    faint = np.abs(step[rows] - lasting) < np.abs(lasting) / 2
    found = (clear | faint) & (unbroken | (np.abs(code_step[rows]) > _TELLING_STEP_TECU))
    size = np.zeros(step.size)
    size[rows[found]] = np.where(faint, lasting, step[rows])[found]
    return level, size


def _lasting_steps(level: Floats, rows: Ints, tracks: Segments) -> Floats:
    """The mean after each row less the mean before it; 0 where that does not stand out."""
    window = rows[:, None] + np.arange(-_WINDOW_ROWS, _WINDOW_ROWS)
    first_track, last_track = tracks.edges.searchsorted(window[:, [0, -1]].T, side="right")
    before, after = np.split(level.take(window, mode="clip"), 2, axis=1)
    size = after.mean(axis=1) - before.mean(axis=1)
    scatter = np.sqrt((before.var(axis=1) + after.var(axis=1)) / 2)
    stands_out = np.abs(size) > np.maximum(_SCATTERS * scatter, _LEAST_STEP_TECU)
    return np.where(stands_out & (first_track == last_track), size, 0.0)


def _wrong_side(level: Floats, size: Floats, seconds: Floats, unusual: Floats) -> Bools:
    """One track's rows that are off its true level; all of them if that is in doubt.

    `unusual` is code TEC less the median of the satellites in view.
    """
    pieces = Segments(np.array([0, *np.flatnonzero(size), level.size]))
    medians, _ = group_medians(level, pieces.label)
    multipath = 1.48 * np.median(np.abs(level - pieces.spread(medians)))
    tolerance = max(np.abs(size[size != 0]).min() / 2, _SCATTERS * multipath, _LEAST_STEP_TECU)
    # Slips may shift the medians, and noise adds up over the steps, so either can show a likeness.
    summed = np.cumsum(size)[pieces.edges[:-1]]
    apart = np.minimum(*(np.abs(levels[:, None] - levels) for levels in (medians, summed)))
    durations_s = seconds[pieces.edges[1:] - 1] - seconds[pieces.edges[:-1]]
    alike, unusual = apart < tolerance, np.abs(group_medians(unusual, pieces.label)[0])
    brief_s = _BRIEF_SHARE * durations_s.sum() if apart.max() < _MULTIPATH_TECU else 0.0
    if (true := _true_piece(alike, durations_s, max(brief_s, _BRIEF_S), unusual)) is None:
        return np.ones(level.size, dtype=bool)
    # A single odd code is an outlier, which the levelling flags.
    return pieces.spread(~alike[true] & (pieces.sizes > 1))


def _true_piece(alike: Bools, durations_s: Floats, brief_s: float, unusual: Floats) -> int | None:
    """The piece that has the true level, given which pieces are `alike` in theirs."""
    longest, likeliest = int(np.argmax(alike @ durations_s)), int(np.argmin(unusual))
    lasting = np.flatnonzero(durations_s >= brief_s)
    if not alike[longest, likeliest] and unusual[longest] > unusual[likeliest] + _TELLING_STEP_TECU:
        return likeliest
    if alike[longest, lasting].all():
        return longest
    if alike[lasting[0], lasting[-1]] and lasting.size > 2:
        return int(lasting[0])  # The code came back.
    others = unusual[lasting[~alike[likeliest, lasting]]]
    return likeliest if (others > unusual[likeliest] + _TELLING_STEP_TECU).all() else None
