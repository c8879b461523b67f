"""Finds one day's files along chains of templates, from listings and stamps alone."""

import fnmatch
import re
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from datetime import date, timedelta
from pathlib import Path
from typing import Any, TypeVar

from tecproc.sources.names import any_day_in_name, station_in_name
from tecproc.sources.remote.addresses import Address
from tecproc.sources.remote.store import Entry, StoreError
from tecproc.sources.remote.templates import (
    STATION_FIELD,
    Chain,
    Mirrors,
    is_dated,
    on_day,
    with_station,
)
from tecproc.sources.remote.transfers import Transfers

_T = TypeVar("_T")
_OPEN = re.compile(r"[*?\[]|" + STATION_FIELD.pattern)
_DEEPEST = 8
# Not hidden, no pattern, and no web page, which would be taken for a login page.
_USABLE_NAME = re.compile(r"(?!.*\.(?i:html?|xml|json|php)$)[^./\0][^/\0*?\[{]*")


@dataclass(frozen=True)
class Offer:
    """A file that a source has. `station` is what its name suggests, if anything."""

    role: str
    station: str
    address: Address
    stamp: str


@dataclass(frozen=True, order=True)
class Outage:
    """What could not be reached. With no `station`, it may hide any of them."""

    role: str
    station: str
    reason: str


def summarise(outages: Iterable[Outage], most: int = 3) -> str:
    reasons = list(dict.fromkeys(outage.reason for outage in outages))
    rest = [f"and {len(reasons) - most} more"] if len(reasons) > most else []
    return "; ".join(reasons[:most] + rest)


@dataclass
class Found:
    offers: list[Offer] = field(default_factory=list)
    outages: list[Outage] = field(default_factory=list)

    def add(self, other: "Found") -> None:
        self.offers += other.offers
        self.outages += other.outages


@dataclass(frozen=True)
class _Candidate:
    """A path that may still hold patterns, or be a folder."""

    address: Address
    station: str = ""
    stamp: str | None = None
    # How many levels of folders may yet be entered.
    depth: int = 0


class DaySearch:
    """A day's search. Answers are cached, so searching again after a failed download is cheap."""

    def __init__(self, transfers: Transfers, day: date, stations: Sequence[str]) -> None:
        self._transfers, self._day, self._stations = transfers, day, dict.fromkeys(stations)
        self._answers: dict[Address, Any] = {}

    def rule_out(self, file: Address, error: StoreError) -> None:
        self._answers[file] = error

    def rule_in(self, offer: Offer) -> None:
        self._answers[offer.address] = offer.stamp

    def along(self, chain: Chain, role: str) -> Found:
        """Each station's files, or a product's, from the first template that has any."""
        found = Found()
        for mirrors in chain:
            have = {offer.station for offer in found.offers}
            if have and (role != "obs" or (self._stations and have >= set(self._stations))):
                break
            found.add(self._on_mirrors(mirrors, role, have))
        return found

    def _on_mirrors(self, mirrors: Mirrors, role: str, have: set[str]) -> Found:
        """A mirror is asked only for what those before it could not answer."""
        offers: list[Offer] = []
        for template in mirrors:
            found = self._on_server(template, role, have | {offer.station for offer in offers})
            if not found.outages or template is mirrors[-1]:
                break
            troubled = {outage.station for outage in found.outages}
            offers += [offer for offer in found.offers if offer.station not in troubled]
        return Found(offers + found.offers, found.outages)

    def _on_server(self, template: Address, role: str, have: set[str]) -> Found:
        if not template.scheme:
            top = re.split(r"[{*?\[]", template.path)[0].rpartition("/")[0]
            if not Path(top or "/").is_dir():  # Such as a disk that is not mounted.
                return Found([], [Outage(role, "", f"{top}: there is no such folder")])
        found = self._explore(template, self._day, role, have)
        # SP3 files mostly end before midnight.
        names = (offer.address.name.lower() for offer in found.offers)
        if role == "orbits" and is_dated(template) and any(".sp3" in name for name in names):
            found.add(self._explore(template, self._day + timedelta(1), role, have))
        return found

    def _explore(self, template: Address, day: date, role: str, have: set[str]) -> Found:
        found, dated = Found(), is_dated(template)
        candidates = [_Candidate(address, depth=_DEEPEST) for address in on_day(template, day)]
        with ThreadPoolExecutor(self._transfers.limits.parallel) as pool:
            while candidates := [
                candidate for candidate in candidates if self._wanted(candidate, role, have, dated)
            ]:
                steps = list(pool.map(lambda candidate: self._follow(candidate, role), candidates))
                candidates = [
                    step for some in steps for step in some if isinstance(step, _Candidate)
                ]
                found.offers += [s for some in steps for s in some if isinstance(s, Offer)]
                found.outages += [s for some in steps for s in some if isinstance(s, Outage)]
        found.offers = [offer for offer in found.offers if offer.station not in have]
        return found

    def _wanted(self, candidate: _Candidate, role: str, have: set[str], dated: bool) -> bool:
        """False for other stations and, if the template has no date, for other days' names."""
        station = _station(candidate, role)
        if station and (station in have or (self._stations and station not in self._stations)):
            return False
        named = None if dated else any_day_in_name(candidate.address.name)
        return named is None or abs((named - self._day).days) <= (role == "orbits")

    def _follow(self, candidate: _Candidate, role: str) -> Sequence[_Candidate | Offer | Outage]:
        address, station = candidate.address, _station(candidate, role)
        try:
            if self._stations and STATION_FIELD.search(address.path):
                paths = {name: with_station(address.path, name) for name in self._stations}
                if not any(map(_OPEN.search, paths.values())):
                    return [
                        _Candidate(address.at(p), name, None, candidate.depth)
                        for name, p in paths.items()
                    ]
            if pattern := _OPEN.search(address.path):
                return list(self._matches(candidate, pattern.start()))
            if address.name and (stamp := self._stamp(candidate)) is not None:
                return [Offer(role, station, address, stamp)]
            return self._inside(candidate)
        except StoreError as error:
            return [Outage(role, station, str(error))]

    def _matches(self, candidate: _Candidate, position: int) -> Iterable[_Candidate]:
        """Resolves the first part of the path that has a pattern."""
        path = candidate.address.path
        folder = path[: path.rindex("/", 0, position) + 1]
        part, slash, rest = path.removeprefix(folder).partition("/")
        pattern = re.compile(_as_regex(part))
        for entry in self._entries(candidate.address.at(folder)):
            if (slash and entry.is_folder is False) or not (match := pattern.match(entry.name)):
                continue
            station = match.groupdict().get("station", candidate.station).upper()
            below = with_station(rest, station) if station else rest
            address = candidate.address.at(folder + entry.name + slash + below)
            yield _Candidate(address, station, None if slash else entry.stamp, candidate.depth)

    def _inside(self, candidate: _Candidate) -> list[_Candidate]:
        """What the folder holds, if it is one. A missing file is not worth a second request."""
        if not candidate.depth or (candidate.address.scheme and "." in candidate.address.name):
            return []
        folder = candidate.address.path.rstrip("/") + "/"
        return [
            _Candidate(
                candidate.address.at(path), candidate.station, entry.stamp, candidate.depth - 1
            )
            for entry in self._entries(candidate.address.at(folder))
            for path in [folder + entry.name + ("/" if entry.is_folder else "")]
        ]

    def _entries(self, folder: Address) -> list[Entry]:
        entries = self._ask(folder, self._transfers.entries)
        visible = (e for e in entries if _USABLE_NAME.fullmatch(e.name))
        return sorted(visible, key=lambda entry: entry.name)

    def _stamp(self, candidate: _Candidate) -> str | None:
        return self._ask(
            candidate.address, lambda file: candidate.stamp or self._transfers.stamp(file)
        )

    def _ask(self, address: Address, ask: Callable[[Address], _T]) -> _T:
        if address not in self._answers:
            try:
                self._answers[address] = ask(address)
            except StoreError as error:
                self._answers[address] = error
        answer: _T = self._answers[address]
        if isinstance(answer, StoreError):
            raise StoreError(f"{address}: {answer}")
        return answer


def _station(candidate: _Candidate, role: str) -> str:
    return (candidate.station or station_in_name(candidate.address.name)) if role == "obs" else ""


def _as_regex(part: str) -> str:
    """A glob in which the station matches four letters or digits, of either case."""
    glob = fnmatch.translate(STATION_FIELD.sub("\0", part))
    return glob.replace("\0", "(?P<station>[A-Za-z0-9]{4})", 1).replace("\0", "(?P=station)")
