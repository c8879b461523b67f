"""Recorded observation files as the epochs that their streams would have delivered."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from datetime import date
from heapq import merge
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tecproc.core.errors import NoInputsError, TecprocError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import sv_slots
from tecproc.core.timescales import day_span
from tecproc.formats.observations import Observations
from tecproc.formats.rtcm.stream import Epoch
from tecproc.live.network import Received
from tecproc.live.streams.ordering import whole_second
from tecproc.slant.signals import with_modern_names
from tecproc.slant.station_day import StationFiles
from tecproc.sources.files import PinnedFile, list_files
from tecproc.sources.observation_files import survey_file

Warn = Callable[[str], None]
_Days = dict[date, dict[str, list[PinnedFile]]]


def replayed(
    places: Sequence[str], stations: Sequence[str], processing: ProcessingSettings, warn: Warn
) -> tuple[int, Iterator[list[Received]]]:
    """The number of stations; and their epochs of each time, in order, read a day at once."""
    days = _files_by_day(places, stations, warn)
    return len({name for files in days.values() for name in files}), _batches(
        days, processing, warn
    )


def _batches(days: _Days, processing: ProcessingSettings, warn: Warn) -> Iterator[list[Received]]:
    for day, files in sorted(days.items()):
        streams = []
        for station, own in sorted(files.items()):
            try:
                obs = StationFiles(own, day_span(day)).read(processing)
            except TecprocError as error:
                warn(f"{station} is left out on {day}: {error}")
                continue
            streams.append(received_epochs(station, obs))
        by_time = attrgetter("gps_s")
        yield from (list(batch) for _, batch in groupby(merge(*streams, key=by_time), by_time))


def _files_by_day(places: Sequence[str], stations: Sequence[str], warn: Warn) -> _Days:
    days: _Days = defaultdict(lambda: defaultdict(list))
    for location in list_files(places):
        try:
            file = survey_file(location, "")
        except TecprocError as error:
            warn(f"left out: {error}")
            continue
        if file and file.station in (stations or [file.station]):
            for day in file.days:
                days[day][file.station].append(PinnedFile.at(location))
    if not days:
        which = f" of {', '.join(stations)}" if stations else ""
        raise NoInputsError(f"there is no readable observation file{which} in {', '.join(places)}")
    return days


def received_epochs(station: str, obs: Observations) -> Iterator[Received]:
    """Those at whole seconds. Files have no lock times."""
    epoch, sv, signal, code_m, phase_cycles, lost = _cells(obs)
    lost |= np.isin(epoch, obs.restarts)
    edges = np.searchsorted(epoch, np.arange(obs.time.size + 1))
    header, changes = obs.header, dict(obs.header_changes)
    for number, time in enumerate(obs.time):
        rows, header = slice(edges[number], edges[number + 1]), changes.get(number, header)
        if (gps_s := whole_second(time)) and rows.stop > rows.start:
            lock_s = np.full(rows.stop - rows.start, np.nan)
            measured = code_m[rows], phase_cycles[rows], lost[rows], lock_s
            yield Received(station, gps_s, Epoch(time, sv[rows], signal[rows], *measured), header)


def _cells(obs: Observations) -> list[NDArray[Any]]:
    """The epoch and the columns of `Epoch`, for each satellite and signal, in order of time."""
    parts = [[np.zeros(0, kind) for kind in (int, np.int16, "U2", float, float, np.uint8)]]
    for system, records in obs.systems.items():
        records = with_modern_names(system, records)
        absent = np.full(records.prn.size, np.nan)
        for signal in sorted({name[1:] for name in records.values if len(name) == 3}):
            code, phase = (records.values.get(kind + signal, absent) for kind in "CL")
            lost = records.loss_of_lock.get(f"L{signal}", np.zeros(absent.size, np.uint8))
            sv, name = sv_slots(system, records.prn), np.full(absent.size, signal)
            columns = records.epoch, sv, name, code, phase, lost.astype(np.uint8)
            parts.append([own[np.isfinite(code) | np.isfinite(phase)] for own in columns])
    joined = [np.concatenate(own) for own in zip(*parts, strict=True)]
    order = np.argsort(joined[0], kind="stable")
    return [own[order] for own in joined]
