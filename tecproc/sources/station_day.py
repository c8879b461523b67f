"""Reads one station's files: a day on its sampling grid, or a span at the data's own rate."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import date
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from tecproc.core.arrays import Ints, Times
from tecproc.core.errors import FormatError, UnusableDataError
from tecproc.core.geometry import Site
from tecproc.core.timescales import DAY, EPOCH_TOLERANCE, Span, day_span
from tecproc.formats.joining import join_observations, select_epochs
from tecproc.formats.observations import Observations, Wanted
from tecproc.formats.rtcm.reader import ChannelsAt
from tecproc.sources.files import PinnedFile
from tecproc.sources.names import marker_notes, station_id
from tecproc.sources.namesakes import SAME_SITE_M
from tecproc.sources.readers import Reader, observations_in

# RINEX 3 names its signals exactly, so it is preferred if it has this share of RINEX 2's epochs.
_MODERN_SHARE = 0.9


def read_station_day(
    files: Sequence[PinnedFile],
    day: date,
    interval_s: int,
    wanted: Wanted | None = None,
    reader: Reader = "tecproc",
    channels_at: ChannelsAt | None = None,
) -> Observations:
    """The station's observations on the day, at multiples of `interval_s` in GPS time.

    A damaged file becomes a note if another can be read. Raises, with the cause, if none can.
    """
    parts, problems = [], []
    for file in sorted(files):
        try:
            obs = _read(file, wanted, reader, day, channels_at)
            parts.append(_cut_to_day(obs, day, interval_s))
        except (FormatError, UnusableDataError) as error:
            problems.append(str(error))
    if not parts:
        raise UnusableDataError("; ".join(problems))
    _require_one_site(parts)
    used = _best_cover(parts, day, interval_s)
    problems += [
        f"{part.name}: not used, as other files cover the day better"
        for part in parts
        if not any(part is other for other in used)
    ]
    obs = _thin_to_grid(join_observations(used), day, interval_s)
    return replace(obs, notes=(*problems, *obs.notes))


def read_span(
    files: Sequence[PinnedFile],
    span: Span,
    wanted: Wanted,
    reader: Reader,
    channels_at: ChannelsAt | None = None,
) -> list[Observations]:
    """Each file's epochs within the span, at their own rate. Raises if a file is damaged."""
    parts, day = [], (span[0] + (span[1] - span[0]) // 2).astype("datetime64[D]").item()
    for file in files:
        obs = _read(file, wanted, reader, day, channels_at)
        if (keep := (obs.time >= span[0]) & (obs.time < span[1])).any():
            parts.append(select_epochs(obs, keep))
    _require_one_site(parts)
    return parts


def _read(
    file: PinnedFile,
    wanted: Wanted | None,
    reader: Reader,
    day: date,
    channels_at: ChannelsAt | None,
) -> Observations:
    obs = observations_in(file.read(), wanted, reader, day, channels_at)
    return replace(obs, notes=(*obs.notes, *marker_notes(obs.header.marker_name, file.name)))


def _cut_to_day(obs: Observations, day: date, interval_s: int) -> Observations:
    """The epochs that are nearer to one of the day's grid times than to another day's."""
    step, _ = _nearest_steps(obs.time, day, interval_s)
    keep = (step >= 0) & (step < DAY // np.timedelta64(interval_s, "s"))
    if not keep.any():
        raise UnusableDataError(f"{obs.name}: has no epoch on {day}")
    return select_epochs(obs, keep)


def _thin_to_grid(obs: Observations, day: date, interval_s: int) -> Observations:
    """The epochs that `_on_grid` chooses, each moved onto its multiple of the interval."""
    notes = (*obs.notes, *grid_notes(obs.time, interval_s))
    epochs, steps = _on_grid(obs.time, day, interval_s)
    keep = np.zeros(obs.time.size, bool)
    keep[epochs] = True
    time, measured = day_span(day)[0] + steps * np.timedelta64(interval_s, "s"), obs.time[epochs]
    off_grid = np.abs(measured - time) > EPOCH_TOLERANCE
    measured_at = np.where(off_grid, measured, time) if off_grid.any() else None
    return replace(select_epochs(obs, keep), time=time, notes=notes, measured_at=measured_at)


def grid_notes(time: Times, interval_s: int) -> list[str]:
    """Notes on how the epochs miss the sampling grid. Raises if none can be put on it."""
    # The interval divides a day, so any midnight gives the same grid.
    day = time[0].astype("datetime64[D]").item()
    epochs, steps = _on_grid(time, day, interval_s)
    if not epochs.size:
        raise UnusableDataError(
            f"no epoch is within 0.5 s of a multiple of {interval_s} s in GPS time, or at a steady "
            "offset from one; a version with a shorter interval_s can hold these data"
        )
    notes = _sparse_grid_notes(time, steps, interval_s)
    offset = np.abs(_nearest_steps(time[epochs], day, interval_s)[1])
    if moved := np.count_nonzero(offset > EPOCH_TOLERANCE):
        notes.append(
            f"the epochs are up to {offset.max() / np.timedelta64(1, 's'):.3f} s off the "
            f"{interval_s} s grid; {moved} were moved onto it"
        )
    return notes


def position_notes(obs: Observations, site: Site | None) -> list[str]:
    """A note if the given position replaces none, or is far from the header's."""
    if site is None:
        return []
    if not any(position := obs.header.position_ecef_m or ()):
        return ["the position is the given one; the header has none"]
    distance_m = math.dist(position, site.ecef_m)
    far = f"the given position is {distance_m / 1000:.1f} km from the header's"
    return [far] if distance_m > SAME_SITE_M else []


def _sparse_grid_notes(time: Times, steps: Ints, interval_s: int) -> list[str]:
    """A note if the data meet the grid rarely, as 20 s data meet a 30 s grid once a minute."""
    if steps.size < 2:
        return []
    rate_s = round(float(np.median(np.diff(time) / np.timedelta64(1, "s"))))
    kept_s = int(np.diff(steps).min()) * interval_s
    if kept_s <= max(rate_s, interval_s):
        return []
    return [f"data every {rate_s} s meet the {interval_s} s grid only every {kept_s} s"]


def _on_grid(time: Times, day: date, interval_s: int) -> tuple[Ints, Ints]:
    """The epochs to keep, and their steps from midnight.

    The nearest epoch to a step is kept if it is within tolerance, or is as far off as that of
    an adjacent step, so that the spacing stays even.
    """
    step, offset = _nearest_steps(time, day, interval_s)
    nearest_first = np.argsort(np.abs(offset), kind="stable")
    steps, first = np.unique(step[nearest_first], return_index=True)
    epochs = nearest_first[first]
    alike = np.abs(np.diff(offset[epochs])) <= EPOCH_TOLERANCE
    keep = np.abs(offset[epochs]) <= EPOCH_TOLERANCE
    keep |= np.append(alike, False) | np.append(False, alike)
    return epochs[keep], steps[keep]


def _nearest_steps(time: Times, day: date, interval_s: int) -> tuple[Ints, NDArray[np.timedelta64]]:
    """Each epoch's nearest multiple of the interval since midnight, and its offset from that."""
    elapsed, interval = time - day_span(day)[0], np.timedelta64(interval_s * 10**9, "ns")
    # Not quite a half, so that jitter does not scatter epochs that lie midway.
    step = (elapsed + interval * 0.49) // interval
    return step, elapsed - step * interval


def require_one_station(parts: Sequence[Observations]) -> None:
    """Raises if the parts have several ids, or lie at several sites."""
    if len(ids := sorted({station_id(part.header.marker_name, part.name) for part in parts})) > 1:
        raise UnusableDataError(f"the files are of {', '.join(ids[:8])}; give one station's alone")
    _require_one_site(parts)


def _require_one_site(parts: Sequence[Observations]) -> None:
    positions = ((part.header.position_ecef_m, part.name) for part in parts)
    places = {
        position: name
        for position, name in positions
        if position and Site.from_ecef(position).on_the_ground
    }
    for here, there in combinations(places, 2):
        if (distance_m := math.dist(here, there)) > SAME_SITE_M:
            raise UnusableDataError(
                f"two sites share this id: {places[here]} and {places[there]} are "
                f"{distance_m / 1000:.1f} km apart; leave one out or change its marker name"
            )


def _best_cover(parts: Sequence[Observations], day: date, interval_s: int) -> list[Observations]:
    """The files to use: RINEX 2 or newer but not both, as they name signals differently."""
    (old, n_old), (modern, n_modern) = (
        _cover([p for p in parts if (p.header.version >= 3) == is_modern], day, interval_s)
        for is_modern in (False, True)
    )
    return modern if modern and n_modern >= _MODERN_SHARE * n_old else old


def _cover(
    parts: Sequence[Observations], day: date, interval_s: int
) -> tuple[list[Observations], int]:
    """The fullest file, then each that adds an epoch; and the number of epochs they give."""
    if len(parts) > 1:
        parts = sorted(parts, key=lambda part: _fullness(part, day, interval_s), reverse=True)
    used: list[Observations] = []
    covered: set[int] = set()
    for part in parts:
        steps = set(_on_grid(part.time, day, interval_s)[1].tolist())
        # A stream that adds no epoch may still hold the rest of one that another file cuts.
        if not used or steps - covered or (part.header.from_stream and len(steps) <= 1):
            used.append(part)
            covered |= steps
    return used, len(covered)


def _fullness(obs: Observations, day: date, interval_s: int) -> tuple[int, int]:
    """Epochs on the grid, and measurements per epoch."""
    columns = (values for records in obs.systems.values() for values in records.values.values())
    measurements = sum(int(np.count_nonzero(~np.isnan(values))) for values in columns)
    return _on_grid(obs.time, day, interval_s)[0].size, measurements // obs.time.size
