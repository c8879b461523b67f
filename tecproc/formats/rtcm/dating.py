"""Finds a stream's date. Its observations give only the time of the week, or of the day."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from tecproc.formats.rtcm.ephemerides import CYCLE_MS, Ephemeris
from tecproc.formats.rtcm.frames import Fields
from tecproc.formats.rtcm.times import DAY_MS, HOUR_MS, ROLLOVER_MS, nearest, to_ms

SYSTEM_PARAMETERS = 1013
_MJD_OF_GPS_EPOCH = 44_244
# Chosen: an ephemeris further than this from the time of its broadcast is an old one.
_FRESH_MS = 4 * HOUR_MS
# Chosen: it takes this many satellites to overrule a date from elsewhere.
_VOTES_TO_OVERRULE = 2
# RTCM 3 was published in 2004.
_EARLIEST_MS, _LATEST_MS = to_ms(np.datetime64("2000")), to_ms(np.datetime64("2200"))


@dataclass(frozen=True)
class Witness:
    """A time that a message states, and the period to which that is ambiguous, or 0."""

    # A satellite, or the station itself. Each has one vote.
    source: str
    time_ms: int
    period_ms: int


@dataclass(frozen=True)
class Date:
    time_ms: int
    # Nothing says which span of 1,024 weeks it is in.
    rollover_assumed: bool = False


def ephemeris_witness(ephemeris: Ephemeris) -> Witness | None:
    time_ms, period_ms = ephemeris.stated_time()
    if ephemeris.week_in_doubt or period_ms == DAY_MS:
        return None
    return Witness(ephemeris.sv, time_ms, period_ms)


def station_witness(frame: bytes) -> Witness | None:
    """The date in message 1013."""
    fields = Fields(frame)
    try:
        _station, mjd, second = fields.unsigned(12), fields.unsigned(16), fields.unsigned(17)
    except EOFError:
        return None
    return Witness("station", (mjd - _MJD_OF_GPS_EPOCH) * DAY_MS + second * 1000, 0)


def at_time_of(witness: Witness, time_ms: int, period_ms: int) -> Witness | None:
    """The witness, moved to a time of the week or day at which it was sent; None if it is old."""
    sent_ms = nearest(time_ms, period_ms, witness.time_ms)
    if abs(sent_ms - witness.time_ms) > _FRESH_MS:
        return None
    return Witness(witness.source, sent_ms, witness.period_ms)


def elected(witnesses: Iterable[Witness], hint_ms: int | None) -> Date | None:
    """The time that most witnesses of one instant state; None if they do not settle it.

    `hint_ms` is that instant by other evidence. It stands unless several witnesses outvote it.
    """
    voters = set(witnesses)
    # Tomorrow, since clocks and time zones differ.
    latest_ms = max(to_ms(np.datetime64("now")), hint_ms or 0) + DAY_MS
    candidates = {time_ms for witness in voters for time_ms in _readings(witness, latest_ms)}
    if hint_ms is not None:
        candidates.add(hint_ms)
    votes = Counter({c: len({w.source for w in voters if _allows(w, c)}) for c in candidates})
    most = max(votes.values(), default=0)
    best = sorted(time_ms for time_ms, count in votes.items() if count == most)
    if not most:
        return None
    if hint_ms is not None:
        # Old firmware writes whole dates that are a rollover early.
        if any((hint_ms - time_ms) % ROLLOVER_MS == 0 and hint_ms >= time_ms for time_ms in best):
            return Date(hint_ms)
        if most < _VOTES_TO_OVERRULE:
            return None
    if any((time_ms - best[0]) % ROLLOVER_MS for time_ms in best):
        return None
    if hint_ms is not None:
        return Date(min(best, key=lambda time_ms: abs(time_ms - hint_ms)), len(best) > 1)
    return Date(best[-1], len(best) > 1)


def _readings(witness: Witness, latest_ms: int) -> Iterable[int]:
    """The times that a witness proposes. A day within four years can only support another's."""
    if witness.period_ms == CYCLE_MS:
        return ()
    if not witness.period_ms:
        return [witness.time_ms] * (_EARLIEST_MS < witness.time_ms < _LATEST_MS)
    first_ms = _EARLIEST_MS + (witness.time_ms - _EARLIEST_MS) % witness.period_ms
    return range(first_ms, latest_ms, witness.period_ms)


def _allows(witness: Witness, time_ms: int) -> bool:
    apart_ms = time_ms - witness.time_ms
    return not (apart_ms % witness.period_ms if witness.period_ms else apart_ms)
