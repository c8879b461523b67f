"""Publishes a day: `DayWriter.begin`, the workers' writes, then one `DayWriter.commit`."""

import os
import pickle
import re
import uuid
from collections.abc import Iterable, Sequence
from datetime import date

import icechunk
import zarr

from tecproc.archive import schema
from tecproc.archive.catalog import catalog_text
from tecproc.archive.changes import Changes, DayTarget, write_maps, write_station
from tecproc.archive.location import EMPTY_SNAPSHOT, back_off, locate, storage_errors
from tecproc.archive.publication import Publication, write_slots
from tecproc.archive.records import InputFile, Provenance, StationStatus
from tecproc.archive.snapshot import SNAPSHOT_ID, Slots, Snapshot
from tecproc.errors import ArchiveError, UsageError
from tecproc.grid import Grid
from tecproc.products import DayBiases
from tecproc.science import Science

__all__ = [
    "Changes",
    "DayTarget",
    "DayWriter",
    "InputFile",
    "Provenance",
    "StationStatus",
    "write_maps",
    "write_station",
]

_VERSION_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_ATTEMPTS = 100


class DayWriter:
    """Construction checks that the day may be written, and changes nothing."""

    def __init__(
        self, url: str | os.PathLike[str], version: str, science: Science, day: date
    ) -> None:
        if not _VERSION_NAME.fullmatch(version) or SNAPSHOT_ID.fullmatch(version):
            raise UsageError(
                f"{version!r} cannot name a version: use up to 64 letters, digits, '.', '_' and "
                "'-', starting with a letter or digit, and unlike a snapshot id"
            )
        self._location = locate(url)
        self.url, self.version, self.science, self.day = self._location.url, version, science, day
        self._day_number = schema.day_number(day)
        self._begun: tuple[icechunk.Repository, icechunk.Session, DayTarget] | None = None
        with storage_errors(self.url):
            repository = self._location.open_or_vacant()
            tip = self._tip(repository) if repository else None
        self.previous: Provenance | None = tip.provenance(self._day_number) if tip else None
        self.step_deg: tuple[float, float] | None = tip.step_deg if tip else None

    def begin(self, stations: Iterable[str], pairs: Iterable[str], grid: Grid) -> DayTarget:
        """Creates whatever is missing, and reserves slots for the stations that will be written."""
        stations, pairs = set(stations), set(pairs)
        with storage_errors(self.url):
            repository = self._location.open_or_create()
            self._location.add_file("catalog.yaml", catalog_text())
            session, slots = self._reserve(repository, stations, pairs, grid)
            own = {name: slot for slot, name in enumerate(slots.stations) if name in stations}
            fork = pickle.dumps(session.fork())
        run = uuid.uuid4().hex
        target = DayTarget(self.url, run, self._day_number, self.science, grid, own, fork)
        self._begun, self.step_deg = (repository, session, target), grid.step_deg
        return target

    def commit(
        self,
        changes: Iterable[Changes],
        biases: DayBiases,
        statuses: Sequence[StationStatus],
        provenance: Provenance,
    ) -> str:
        """Replaces the whole day, and returns the snapshot's id. Of two runs, the later stands.

        The stations written must be exactly those whose status is `ok`.
        """
        if self._begun is None:
            raise ValueError("each commit() needs its own begin()")
        (repository, session, target), changes = self._begun, list(changes)
        publication = Publication(target, changes, biases, statuses, provenance)
        self._begun = None
        with storage_errors(self.url):
            # One at a time: each unpickled session has a client and caches of its own.
            for change in changes:
                session.merge(pickle.loads(change.fork))
            for attempt in range(_ATTEMPTS):
                with self._location.lock():
                    publication.apply(session, self._rebase(repository, session, target))
                    try:
                        return session.commit(f"Publish {self.day}", {"day": str(self.day)})
                    except icechunk.ConflictError:
                        back_off(attempt)
        raise self._too_busy()

    def _tip(self, repository: icechunk.Repository) -> Snapshot | None:
        """The version's newest state, once it is known to accept these settings."""
        if self.version in repository.list_tags():
            raise ArchiveError(
                f"{self.version} is a release, which never changes; choose another --version"
            )
        branches = repository.list_branches()
        if self.version in branches and (tip := self._open_branch(repository, self.version)):
            self._require_same_settings(tip)
            return tip
        # A new version must not be added to a foreign or newer archive.
        for branch in branches:
            self._open_branch(repository, branch)
        return None

    def _open_branch(self, repository: icechunk.Repository, branch: str) -> Snapshot | None:
        return Snapshot.open(self.url, repository, repository.lookup_branch(branch))

    def _require_same_settings(self, tip: Snapshot) -> None:
        theirs = tip.settings | tip.science.model_dump(mode="json")
        ours = self.science.model_dump(mode="json")
        differences = [
            f"{name} is {value} there and {ours.get(name, 'unknown')} here"
            for name, value in theirs.items()
            if name not in ours or ours[name] != value
        ]
        if differences:
            raise self._other_settings("; ".join(differences))

    def _reserve(
        self, repository: icechunk.Repository, stations: set[str], pairs: set[str], grid: Grid
    ) -> tuple[icechunk.Session, Slots]:
        """A clean session on a snapshot that has all the slots."""
        for attempt in range(_ATTEMPTS):
            with self._location.lock():
                tip = self._tip(repository)
                session = self._session(repository)
                if session.snapshot_id != (tip.id if tip else EMPTY_SNAPSHOT):
                    continue
                if tip and tip.step_deg != grid.step_deg:
                    raise self._other_settings(
                        f"map_step_deg is {tip.step_deg} there and {grid.step_deg} here"
                    )
                slots = (tip.slots if tip else Slots()).including(stations, pairs)
                if tip and slots == tip.slots:
                    return session, slots
                if tip is None:
                    schema.create_version(zarr.group(session.store), self.science, grid.step_deg)
                write_slots(session, slots)
                try:
                    session.commit("Reserve slots" if tip else f"Create version {self.version}")
                except icechunk.ConflictError:
                    back_off(attempt)
        raise self._too_busy()

    def _session(self, repository: icechunk.Repository) -> icechunk.Session:
        if self.version not in repository.list_branches():
            try:
                repository.create_branch(self.version, EMPTY_SNAPSHOT)
            except icechunk.IcechunkError:
                if self.version not in repository.list_branches():
                    raise
        return repository.writable_session(self.version)

    def _rebase(
        self, repository: icechunk.Repository, session: icechunk.Session, target: DayTarget
    ) -> Snapshot:
        """Moves the session to the version's newest state, which it returns. Our chunks win."""
        replaced = ArchiveError(
            f"version {self.version} was replaced while {self.day} was being written; run it again"
        )
        if session.snapshot_id != repository.lookup_branch(self.version):
            ours = icechunk.VersionSelection.UseOurs
            try:
                session.rebase(icechunk.BasicConflictSolver(on_chunk_conflict=ours))
            except icechunk.RebaseFailedError as error:
                raise replaced from error
        base = Snapshot.open(self.url, repository, session.snapshot_id)
        if base is None or (base.science, base.step_deg) != (self.science, target.grid.step_deg):
            raise replaced
        if not target.slots.items() <= base.station_slots.items():
            raise replaced
        return base

    def _other_settings(self, differences: str) -> ArchiveError:
        return ArchiveError(
            f"version {self.version} of {self.url} was made with other settings: {differences}. "
            "Use its settings, or start a new version with --version NAME"
        )

    def _too_busy(self) -> ArchiveError:
        return ArchiveError(f"other writers kept changing {self.url}; run {self.day} again")
