"""A recorded stream, with the date that its messages, its name or the caller give it."""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property

import numpy as np

from tecproc.core.arrays import Ints
from tecproc.core.errors import FormatError
from tecproc.formats.containers import Content
from tecproc.formats.rtcm.dating import (
    SYSTEM_PARAMETERS,
    Date,
    Witness,
    at_time_of,
    elected,
    ephemeris_witness,
    station_witness,
)
from tecproc.formats.rtcm.ephemerides import EPHEMERIS_MESSAGES, Ephemeris, parse_ephemeris
from tecproc.formats.rtcm.frames import find_frames
from tecproc.formats.rtcm.messages import KINDS, Message, parse_message
from tecproc.formats.rtcm.times import (
    DAY_MS,
    HOUR_MS,
    WEEK_MS,
    from_ms,
    glonass_minus_gps_ms,
    nearest,
    to_ms,
)

_LONG_NAME = re.compile(r"_(\d{11})_(\d\d)([MHD])_", re.A)
_DAY_IN_NAME = re.compile(r"(?<!\d)(20\d\d)[-_]?([01]\d)[-_]?([0-3]\d)(?=(\d\d){0,3}(?!\d))", re.A)
_UNITS_MS = {"M": 60_000, "H": HOUR_MS, "D": DAY_MS}
# A name may be in local time.
_NAME_SLACK_MS = 14 * HOUR_MS
# Chosen: enough messages to follow the time through a recording, and few enough to be quick.
_MOST_SAMPLES = 2000
_ADVICE = "put its date in its name, as YYYY-MM-DD"


class UndatedError(FormatError):
    """Nothing says in which week a stream was recorded."""


@dataclass(frozen=True)
class Dating:
    """About when a recording begins, in GPS time, and notes on how that is known."""

    start_ms: int
    notes: tuple[str, ...] = ()


class Recording:
    """The frames of a file. `day` is the day that it is read for, if any."""

    def __init__(self, content: Content, day: date | None = None) -> None:
        self.name, self._day = content.name, day
        self.frames = find_frames(content.data)
        self.numbers = self.frames.numbers

    def places(self, numbers: tuple[int, ...]) -> list[int]:
        """The indices of the frames that hold these messages."""
        return [*np.flatnonzero(np.isin(self.numbers, numbers)).tolist()]

    def messages(self, places: list[int]) -> Iterator[tuple[int, Message]]:
        """The sound observation messages among the frames at these indices."""
        spans = (column[places].tolist() for column in (self.frames.start, self.frames.stop))
        for place, number, start, stop in zip(
            places, self.numbers[places].tolist(), *spans, strict=True
        ):
            if message := parse_message(number, self.frames.data[start:stop]):
                yield place, message

    @cached_property
    def ephemerides(self) -> list[tuple[int, Ephemeris]]:
        """Each distinct ephemeris, after the index of its first frame."""
        first = {self.frames[place]: place for place in reversed(self.places(EPHEMERIS_MESSAGES))}
        parsed = ((place, parse_ephemeris(frame)) for frame, place in first.items())
        return sorted(((place, own) for place, own in parsed if own), key=lambda pair: pair[0])

    def elapsed_ms(self, place: int) -> int:
        """About how long after the recording's start a frame was sent; 0 without observations."""
        places, times_ms, _ = self._clock
        if not places.size:
            return 0
        return int(times_ms[max(int(places.searchsorted(place)) - 1, 0)] - times_ms[0])

    @cached_property
    def dating(self) -> Dating:
        """By the stream's own dates, else its name, else the day. UndatedError if none serves."""
        places, times_ms, period_ms = self._clock
        named = span_in_name(self.name)
        if not places.size:
            return Dating(sum(named) // 2) if named else self._by_ephemerides_alone()
        asked = _day_span(self._day) if self._day else None
        by_name = self._start_within(named, _NAME_SLACK_MS)
        hint_ms = by_name if named else self._start_within(asked, 0)
        if stated := elected(self._witnesses(int(times_ms[0]), period_ms), hint_ms):
            wrong_name = named is not None and stated.time_ms != by_name
            notes = [f"its messages date it {_day(stated.time_ms)}, unlike its name"] * wrong_name
            return Dating(stated.time_ms, (*notes, *_rollover_notes(stated)))
        if hint_ms is None:
            raise UndatedError(self.name, self._why_undated(named is not None))
        note = f"the stream has no date, and was taken to be of the day asked for, {self._day}"
        return Dating(hint_ms, () if named else (note,))

    @property
    def has_observations(self) -> bool:
        return bool(self._clock[0].size)

    def span_ms(self) -> tuple[int, int]:
        """About when it was recorded. Ephemerides alone have the span of their name, or a day."""
        start_ms = self.dating.start_ms
        if self.has_observations:
            ends_ms = sorted([start_ms, start_ms + self.elapsed_ms(self.numbers.size)])
            return ends_ms[0], ends_ms[1]
        return span_in_name(self.name) or (start_ms - DAY_MS // 2, start_ms + DAY_MS // 2)

    @cached_property
    def _clock(self) -> tuple[Ints, Ints, int]:
        """Some observation frames' indices, their unbroken times, and the period of those."""
        for glonass, period_ms in ((False, WEEK_MS), (True, DAY_MS)):
            places = self.places(tuple(n for n, (s, _) in KINDS.items() if (s == "R") == glonass))
            places = [*places[:: len(places) // _MOST_SAMPLES + 1], *places[-1:]]
            if rows := [(place, message.time_ms) for place, message in self.messages(places)]:
                at, times_ms = np.array(rows).T
                times_ms -= glonass_minus_gps_ms(0) * glonass
                return at, np.unwrap(times_ms, period=period_ms), period_ms
        return np.empty(0, int), np.empty(0, int), WEEK_MS

    def _start_within(self, span: tuple[int, int] | None, slack_ms: int) -> int | None:
        """The start that puts the recording in a span; None if it is of another weekday."""
        if span is None:
            return None
        _, times_ms, period_ms = self._clock
        middle_ms = int(np.median(times_ms))
        times_ms = times_ms + (nearest(middle_ms, period_ms, sum(span) // 2) - middle_ms)
        meets = times_ms.min() < span[1] + slack_ms and times_ms.max() >= span[0] - slack_ms
        return int(times_ms[0]) if meets else None

    def _witnesses(self, first_ms: int, period_ms: int) -> Iterator[Witness]:
        """What each dated message says of the recording's start."""
        heard = [(place, ephemeris_witness(own)) for place, own in self.ephemerides]
        stations = self.places((SYSTEM_PARAMETERS,))[:_MOST_SAMPLES]
        heard += [(place, station_witness(self.frames[place])) for place in stations]
        for place, witness in heard:
            elapsed_ms = self.elapsed_ms(place)
            if witness and (sent := at_time_of(witness, first_ms + elapsed_ms, period_ms)):
                yield Witness(sent.source, sent.time_ms - elapsed_ms, sent.period_ms)

    def _by_ephemerides_alone(self) -> Dating:
        heard = [witness for _, own in self.ephemerides if (witness := ephemeris_witness(own))]
        if weekly := [witness.time_ms % WEEK_MS for witness in heard if witness.source[0] != "R"]:
            middle_ms = int(np.median([nearest(ms, WEEK_MS, weekly[-1]) for ms in weekly]))
        else:
            middle_ms = heard[-1].time_ms if heard else 0
        sent = (at_time_of(witness, middle_ms, WEEK_MS) for witness in heard)
        if stated := elected(filter(None, sent), None):
            return Dating(stated.time_ms, _rollover_notes(stated))
        raise UndatedError(self.name, f"this RTCM 3 stream has no date; {_ADVICE}")

    def _why_undated(self, named: bool) -> str:
        weekday = from_ms(int(self._clock[1][0])).astype("datetime64[D]").item().strftime("%A")
        if named:
            return f"this RTCM 3 stream begins on a {weekday}, which the date in its name is not"
        if self._day:
            return f"this RTCM 3 stream has no date, and no epoch on the weekday of {self._day}"
        return f"this RTCM 3 stream has no date, and no ephemeris that gives one; {_ADVICE}"


def span_in_name(name: str) -> tuple[int, int] | None:
    """The span in a long RINEX name, or the day in a name with YYYYMMDD or YYYY-MM-DD."""
    with suppress(ValueError):
        if (found := _LONG_NAME.search(name.upper())) and found[1].startswith("20"):
            start_ms = to_ms(np.datetime64(datetime.strptime(found[1], "%Y%j%H%M")))
            return start_ms, start_ms + int(found[2]) * _UNITS_MS[found[3]]
        if found := _DAY_IN_NAME.search(name):
            return _day_span(date(int(found[1]), int(found[2]), int(found[3])))
    return None


def _day_span(day: date) -> tuple[int, int]:
    start_ms = to_ms(np.datetime64(day))
    return start_ms, start_ms + DAY_MS


def _day(time_ms: int) -> str:
    return str(from_ms(time_ms).astype("datetime64[D]"))


def _rollover_notes(stated: Date) -> tuple[str, ...]:
    note = f"its ephemerides give the week only modulo 1,024; {_day(stated.time_ms)} was assumed"
    return (note,) * stated.rollover_assumed
