"""The readers of observation files that a run can choose between."""

import io
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from datetime import date
from typing import Literal

import numpy as np

from tecproc.core.arrays import Floats, Times
from tecproc.core.errors import FormatError
from tecproc.formats.containers import Content
from tecproc.formats.detect import FileKind, file_kind
from tecproc.formats.observations import ObservationHeader, Observations, SystemRecords, Wanted
from tecproc.formats.rinex.epochs import peek_observations
from tecproc.formats.rinex.reader import parse_observations
from tecproc.formats.rtcm.reader import ChannelsAt, parse_stream, peek_stream
from tecproc.sources.names import long_station_name, station_id
from tecproc.sources.rollover import dated_by_name

Reader = Literal["tecproc", "georinex"]

# georinex cuts times short to the microsecond or the millisecond.
_SAME_EPOCH = np.timedelta64(2, "ms")
_SCALED = re.compile(rb"(?m)^[A-Z ] *10+ [^\n]*SCALE FACTOR")


def _parse_with_georinex(content: Content, wanted: Wanted | None = None) -> Observations:
    """Observations whose values are georinex's, and whose epochs and events are our reader's.

    georinex keeps no events or GLONASS channels, and loss of lock on some bands only.
    """
    frame = parse_observations(content, wanted)
    if frame.header_changes or _SCALED.search(content.data):
        problem = "has scale factors or header changes, which georinex ignores"
        raise FormatError(content.name, f"{problem}; use the default reader")
    text, systems, lost = _plain_rinex(content), {}, 0
    for system, own in frame.systems.items():
        values = _on_rows_of(own, frame.time, _load(text, system, frame), system)
        lost += sum(int((np.isnan(values[c]) > np.isnan(own.values[c])).sum()) for c in values)
        systems[system] = replace(own, values=values)
    notes = [f"measurements that georinex missed: {lost}"] if lost else []
    return replace(frame, systems=systems, notes=(*frame.notes, *notes))


def _plain_rinex(content: Content) -> str:
    import hatanaka

    data = re.sub(rb"[\x80-\xff]", b"?", content.data).replace(b"\r\n", b"\n").lstrip(b"\n")
    try:
        data = hatanaka.crx2rnx(data) if b"CRINEX VERS" in data[:200] else data
    except hatanaka.HatanakaException as error:
        raise _failure(content.name, error) from error
    # georinex refuses RINEX 4, whose observation records are those of 3.05.
    return re.sub(r"\A( *)4\.\d\d", r"\g<1>3.05", data.decode())


def _load(text: str, system: str, frame: Observations) -> Observations:
    """One system at a time, which georinex does much faster than all at once."""
    import georinex

    from tecproc.formats.dataset import from_dataset

    stream = io.StringIO(text)
    stream.name = frame.name  # For georinex's messages.
    try:
        with warnings.catch_warnings(action="ignore"):
            ds = georinex.load(stream, use={system}, fast=False)
    except MemoryError:
        raise
    except Exception as error:
        raise _failure(frame.name, error) from error
    if not ds.sizes.get("sv"):
        return replace(frame, systems={})
    return from_dataset(ds.assign_attrs(filename=frame.name, time_system=frame.header.time_system))


def _on_rows_of(
    own: SystemRecords, time: Times, theirs: Observations, system: str
) -> dict[str, Floats]:
    """georinex's values in our rows, without those it made of event blocks or cut epochs."""
    values = {code: np.full(own.prn.size, np.nan) for code in own.values}
    if (records := theirs.systems.get(system)) is None:
        return values
    slot = np.searchsorted(time, theirs.time - _SAME_EPOCH).clip(max=time.size - 1)
    slot[np.abs(time[slot] - theirs.time) > _SAME_EPOCH] = time.size
    _, here, there = np.intersect1d(
        own.prn.astype(np.int64) * (time.size + 1) + own.epoch,
        records.prn.astype(np.int64) * (time.size + 1) + slot[records.epoch],
        return_indices=True,
    )
    for code in values.keys() & records.values.keys():
        values[code][here] = records.values[code][there]
    return values


def _failure(name: str, error: Exception) -> FormatError:
    cause = " ".join(str(error).split())[:200]
    return FormatError(name, f"georinex cannot read it ({cause}); try the default reader")


READERS: dict[Reader, Callable[[Content, Wanted | None], Observations]] = {
    "tecproc": parse_observations,
    "georinex": _parse_with_georinex,
}


def observations_in(
    content: Content,
    wanted: Wanted | None = None,
    reader: Reader = "tecproc",
    day: date | None = None,
    channels_at: ChannelsAt | None = None,
) -> Observations:
    """A file's wanted observables, on their true dates.

    `reader` is for RINEX. `day` and `channels_at` are for a stream that lacks its date or its
    GLONASS channels.
    """
    if file_kind(content.data) is not FileKind.RTCM:
        return dated_by_name(READERS[reader](content, wanted))
    obs = parse_stream(content, wanted, day, channels_at)
    marker = _stream_marker(content.name)
    changes = tuple((at, replace(new, marker_name=marker)) for at, new in obs.header_changes)
    return replace(obs, header=replace(obs.header, marker_name=marker), header_changes=changes)


def peek(head: Content) -> tuple[ObservationHeader, np.datetime64 | None] | None:
    """The header, and the first epoch if `head` gives one; None if it holds no observations."""
    kind = file_kind(head.data)
    if kind is FileKind.RTCM and (found := peek_stream(head)):
        return replace(found[0], marker_name=_stream_marker(head.name)), found[1]
    return peek_observations(head.data, head.name) if kind is FileKind.OBSERVATIONS else None


def _stream_marker(file_name: str) -> str:
    """A stream does not name its station, so its file does."""
    return long_station_name("", file_name) or station_id("", file_name)
