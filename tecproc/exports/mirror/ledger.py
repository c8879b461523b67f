"""Which days an archive has, and which of them a part of its mirror still lacks."""

import hashlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np

from tecproc.archive import schema
from tecproc.archive.location import locate, storage_errors
from tecproc.archive.read.caveats import caveats_of_days
from tecproc.archive.read.reader import Archive, open_repository, snapshot_of
from tecproc.exports.mirror.files import PRIVATE, MirrorFiles

_DAYS = f"{PRIVATE}/days.json"


@dataclass(frozen=True)
class ArchiveDays:
    """By ISO date: a checksum that changes when the day is redone; and its caveats, if any."""

    checksums: Mapping[str, str]
    caveats: Mapping[str, list[str]]

    @property
    def dated_caveats(self) -> list[str]:
        return [f"{day}: {text}" for day, texts in self.caveats.items() for text in texts]


def archive_days(archive: Archive, files: MirrorFiles) -> ArchiveDays:
    """Reads only the days that were committed since the mirror last looked."""
    seen = files.read_json(_DAYS) or {"snapshot": "", "checksums": {}, "caveats": {}}
    names, since = [str(day) for day in archive.days], _committed_since(archive, seen["snapshot"])
    known = set() if since is None else seen["checksums"].keys() - since
    checksums, caveats, snapshot = seen["checksums"], seen["caveats"], snapshot_of(archive)
    numbers = [schema.day_number(day) for day in archive.days if str(day) not in known]
    for number, own in zip(numbers, caveats_of_days(snapshot, np.array(numbers, int)), strict=True):
        provenance = repr(snapshot.record(number, "provenance")).encode()
        checksums[str(own.date)] = hashlib.sha256(provenance).hexdigest()[:16]
        caveats[str(own.date)] = own.sentences(stations=False)
    days = ArchiveDays(
        {name: checksums[name] for name in names},
        {name: caveats[name] for name in names if caveats.get(name)},
    )
    if seen["snapshot"] != archive.snapshot_id:
        files.write_json(_DAYS, {"snapshot": archive.snapshot_id, **vars(days)})
    return days


def _committed_since(archive: Archive, snapshot_id: str) -> set[str] | None:
    """None if that snapshot is not in the archive's history, or a clean-up has cut it."""
    days: set[str] = set()
    with storage_errors(archive.url):
        for commit in open_repository(locate(archive.url)).ancestry(
            snapshot_id=archive.snapshot_id
        ):
            if commit.id == snapshot_id:
                return days
            days.add(commit.metadata.get("day", ""))
    return None


class Ledger:
    """The days that one part of a mirror, such as a store or the site, has been made from."""

    def __init__(self, files: MirrorFiles, part: str, days: ArchiveDays) -> None:
        self._files, self._name, self._wanted = files, f"{PRIVATE}/{part}.days.json", days.checksums
        self._made: dict[str, str] = files.read_json(self._name) or {}

    def outdated(self, reach_days: int = 1) -> list[date]:
        """The days that are new, redone or gone, and those near enough to be joined to them."""
        made, wanted = self._made, self._wanted
        changed = [name for name in {*made, *wanted} if made.get(name) != wanted.get(name)]
        steps = [timedelta(n) for n in range(-reach_days, reach_days + 1)]
        near = {date.fromisoformat(name) + step for name in changed for step in steps}
        return sorted(day for day in near if str(day) in made or str(day) in wanted)

    @contextmanager
    def renewing(self, days: Iterable[date]) -> Iterator[None]:
        """If the block does not end, these days stay outdated, whatever the archive then holds."""
        names = {str(day) for day in days}
        self._made |= dict.fromkeys(sorted(names), "")
        self._files.write_json(self._name, self._made)
        yield
        self._made |= {name: self._wanted.get(name, "") for name in names}
        self._made = {n: own for n, own in self._made.items() if own or n not in names}
        self._files.write_json(self._name, self._made)
