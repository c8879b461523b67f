"""One satellite's broadcast orbit: which ephemerides to trust, and which to use when."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from tecproc.core.arrays import Floats, Ints, Strings
from tecproc.core.compiled import compiled
from tecproc.formats.rinex.navigation import Records
from tecproc.orbits.glonass import glonass_positions_m
from tecproc.orbits.kepler import kepler_positions_m

# Chosen: hours before and after its reference time that an ephemeris is used. Galileo's are fitted
# forward. Tests compare the positions with SP3.
AGE_LIMITS_H = {"G": (3, 3), "R": (1, 1), "E": (1, 4), "C": (2, 3), "J": (2, 2)}

# Chosen: each ephemeris is checked against this many earlier and later ones.
_COMPARED_EACH_SIDE = 3
_COMPARED_WITHIN_S = 6 * 3600
# Chosen: far above the error of a stale ephemeris, far below the distance between satellites.
_TOLERANCE_M, _TOLERANCE_M_PER_S = 1000.0, 1.0


@dataclass(frozen=True)
class BroadcastOrbit:
    """At least one ephemeris, in order of time and with no time twice."""

    sv: str
    records: Records

    def spans_s(self) -> tuple[Floats, Floats]:
        """When each ephemeris starts and stops being valid, in GPS seconds."""
        before_h, after_h = AGE_LIMITS_H[self.sv[0]]
        return self.records["time_s"] - before_h * 3600, self.records["time_s"] + after_h * 3600

    def positions_m(self, time_s: Floats) -> Floats:
        """Earth-fixed positions (n, 3) in metres, by the nearest valid ephemeris; else NaN."""
        index = _in_use(self.records["time_s"].copy(), *self.spans_s(), time_s)
        if (valid := index >= 0).all():
            return _evaluate(self.sv[0], self.records, index, time_s)
        positions = np.full((time_s.size, 3), np.nan)
        positions[valid] = _evaluate(self.sv[0], self.records, index[valid], time_s[valid])
        return positions


@compiled
def _in_use(reference_s: Floats, start_s: Floats, stop_s: Floats, time_s: Floats) -> Ints:
    """Each time's ephemeris, or -1. One is used past the midpoint until the next is valid."""
    index, own = np.empty(time_s.size, np.intp), 0
    for sample, now_s in enumerate(time_s):
        if sample and not now_s >= time_s[sample - 1]:
            own = 0
        while own + 1 < reference_s.size and now_s >= start_s[own + 1]:
            if now_s < (reference_s[own] + reference_s[own + 1]) / 2:
                break
            own += 1
        index[sample] = own if start_s[own] <= now_s <= stop_s[own] else -1
    return index


def broadcast_orbits(records: Records) -> tuple[dict[str, list[BroadcastOrbit]], list[str]]:
    """Each satellite's orbits, best first, from records of one type in any order; and notes.

    A healthy ephemeris is used unless its neighbours contradict it. The health flag is mostly about
    clocks and service, which TEC does not need, so a flagged ephemeris fills in where there is no
    healthy one, provided that its neighbours confirm it.
    """
    orbits: dict[str, list[BroadcastOrbit]] = {}
    notes = []
    records = _sorted_distinct(records)
    for system, own in _groups(records, records["sv"].astype("U1")):
        support, against, confirmed = _votes(system, own)
        inconsistent = own["healthy"] & (against > np.maximum(support, 1))
        names, counts = np.unique(own["sv"][inconsistent], return_counts=True)
        for name, count in zip(names, counts, strict=True):
            notes.append(f"{name}: ephemerides left out as unlike their neighbours: {count}")
        for trusted in (own["healthy"] & ~inconsistent, ~own["healthy"] & (confirmed > against)):
            ranked = _without_repeats(own.compress(trusted), ["sv", "time_s"])
            for sv, some in _groups(ranked, ranked["sv"]):
                orbits.setdefault(sv, []).append(BroadcastOrbit(sv, some))
    return orbits, notes


def _groups(records: Records, sorted_names: Strings) -> Iterator[tuple[str, Records]]:
    names, firsts = np.unique(sorted_names, return_index=True)
    for name, (first, stop) in zip(names.tolist(), pairwise([*firsts, records.size]), strict=True):
        yield name, records[first:stop]


def _sorted_distinct(records: Records) -> Records:
    """Sorted on every orbit field, so that the order of files cannot decide a tie."""
    names = [name for name in records.dtype.names or () if name != "channel"]
    order = np.lexsort([records[name] for name in reversed(names)])
    return _without_repeats(records.take(order), names)


def _without_repeats(records: Records, names: list[str]) -> Records:
    """The first of each run of records that are equal in these fields."""
    distinct = np.ones(records.size, bool)
    distinct[1:] = records[names][1:] != records[names][:-1]
    return records.compress(distinct)


def _votes(system: str, records: Records) -> tuple[Ints, Ints, Ints]:
    """For each ephemeris, how many neighbours agree, disagree, and agree from another time.

    Merged files hold the odd record that is corrupt, or filed under the wrong satellite.
    """
    size, time_s = records.size, records["time_s"].copy()
    first, offset = np.divmod(np.arange(size * _COMPARED_EACH_SIDE), _COMPARED_EACH_SIDE)
    second = first + offset + 1
    first, second = first[second < size], second[second < size]
    apart_s = time_s[second] - time_s[first]
    near = (apart_s <= _COMPARED_WITHIN_S) & (records["sv"][first] == records["sv"][second])
    first, second, apart_s = first[near], second[near], apart_s[near]
    own = _evaluate(system, records, np.arange(size), time_s)
    foretold = _evaluate(system, records, first, time_s[second])
    miss_m = np.linalg.norm(foretold - own.take(second, axis=0), axis=1)
    agree = miss_m < _TOLERANCE_M + _TOLERANCE_M_PER_S * apart_s
    pairs = np.stack([first, second])
    support = np.bincount(pairs[:, agree].ravel(), minlength=size)
    against = np.bincount(pairs[:, ~agree].ravel(), minlength=size)
    return support, against, np.bincount(pairs[:, agree & (apart_s > 0)].ravel(), minlength=size)


def _evaluate(system: str, records: Records, index: Ints, time_s: Floats) -> Floats:
    if system == "R":
        return glonass_positions_m(records, index, time_s)
    return kepler_positions_m(system, records, index, time_s)
