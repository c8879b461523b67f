"""Publishes a day: `DayWriter.begin`, the workers' writes, then one `DayWriter.commit`."""

import os
import pickle
import uuid
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from datetime import UTC, date, datetime

import icechunk
import zarr

from tecproc.archive import leases, schema
from tecproc.archive.catalog import catalog_text
from tecproc.archive.location import EMPTY_SNAPSHOT, back_off, locate, storage_errors
from tecproc.archive.records import Provenance, StationStatus
from tecproc.archive.snapshot import Slots, Snapshot, require_name, version_tips
from tecproc.archive.write.changes import Changes, DayTarget, merge_into
from tecproc.archive.write.publication import Publication, write_slots
from tecproc.core.errors import ArchiveError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import DayBiases
from tecproc.grid import Grid

_ATTEMPTS = 100


@dataclass(frozen=True)
class _Transaction:
    repository: icechunk.Repository
    session: icechunk.Session
    target: DayTarget
    lease: str
    time: datetime


class DayWriter:
    """Writes one day of one version. Construction only checks that the day may be written.

    `previous` is the day's provenance if it is published, and `step_deg` the version's grid
    spacing if it has one. Writers in one process may share a lock as their `turn`: on S3 they
    would race for the branch, and each loser would write its manifests again.
    """

    def __init__(
        self, url: str | os.PathLike[str], version: str, processing: ProcessingSettings, day: date
    ) -> None:
        require_name(version, "version")
        self._location = locate(url)
        self.url, self.version = self._location.url, version
        self.processing, self.day = processing, day
        self._day_number = schema.day_number(day)
        self.turn: AbstractContextManager[object] = nullcontext()
        self._transaction: _Transaction | None = None
        with storage_errors(self.url):
            repository = self._location.open_or_vacant()
            tip = self._tip(repository) if repository else None
        self.previous: Provenance | None = tip.provenance(self._day_number) if tip else None
        self.step_deg: tuple[float, float] | None = tip.step_deg if tip else None

    def begin(self, stations: Iterable[str], pairs: Iterable[str], grid: Grid) -> DayTarget:
        """Creates whatever is missing, and reserves slots for the stations that will be written."""
        stations, pairs = set(stations), set(pairs)
        run, now = uuid.uuid4().hex, datetime.now(UTC)
        with storage_errors(self.url):
            repository = self._location.open_or_create()
            self._location.add_file("catalog.yaml", catalog_text())
            session, slots, lease = self._reserve(repository, stations, pairs, grid)
            own = {name: slot for slot, name in enumerate(slots.stations) if name in stations}
            fork = pickle.dumps(session.fork())
        target = DayTarget(self.url, run, self._day_number, self.processing, grid, own, fork)
        self._transaction = _Transaction(repository, session, target, lease, now)
        self.step_deg = grid.step_deg
        return target

    def commit(
        self,
        changes: Iterable[Changes],
        biases: DayBiases,
        statuses: Sequence[StationStatus],
        provenance: Provenance,
    ) -> str:
        """Replaces the whole day, and returns the snapshot's id. Of two runs, the later wins.

        The stations written must be exactly those whose status is `ok`.
        """
        if self._transaction is None:
            raise ValueError("each commit() needs its own begin()")
        pending, changes = self._transaction, list(changes)
        publication = Publication(pending.target, changes, biases, statuses, provenance)
        self._transaction = None
        try:
            with storage_errors(self.url):
                merge_into(pending.session, changes)
                return self._publish(pending, publication)
        finally:
            leases.withdraw(self._location, pending.lease)

    def _publish(self, pending: _Transaction, publication: Publication) -> str:
        session = pending.session
        for attempt in range(_ATTEMPTS):
            with self.turn, self._location.lock():
                if datetime.now(UTC) - pending.time > leases.LONGEST_WRITE:
                    raise ArchiveError(
                        f"writing {self.day} took so long that a clean-up may have removed part "
                        "of it; run it again"
                    )
                publication.apply(
                    session, self._rebase(pending.repository, session, pending.target)
                )
                try:
                    return session.commit(f"Publish {self.day}", {"day": str(self.day)})
                except icechunk.ConflictError:
                    back_off(attempt)
        raise self._too_busy()

    def _tip(self, repository: icechunk.Repository) -> Snapshot | None:
        """The version's newest snapshot, if any. Refuses other settings once it has a day."""
        if self.version in repository.list_tags():
            raise ArchiveError(
                f"{self.version} is a release, which never changes; choose another --version"
            )
        if self.version in repository.list_branches() and (
            tip := Snapshot.open(self.url, repository, repository.lookup_branch(self.version))
        ):
            if not (differences := self._differences(tip)):
                return tip
            if tip.days.size:
                raise self._other_settings(differences)
        # A new version must not be added to a foreign or newer archive.
        version_tips(self.url, repository)
        return None

    def _differences(self, tip: Snapshot) -> str:
        theirs = tip.settings | tip.processing.model_dump(mode="json")
        ours = self.processing.model_dump(mode="json")
        return "; ".join(
            f"{name} is {value} there and {ours.get(name, 'unknown')} here"
            for name, value in theirs.items()
            if name not in ours or ours[name] != value
        )

    def _reserve(
        self, repository: icechunk.Repository, stations: set[str], pairs: set[str], grid: Grid
    ) -> tuple[icechunk.Session, Slots, str]:
        """A clean session on a snapshot that has all the slots, and the lease that protects it."""
        for attempt in range(_ATTEMPTS):
            with self.turn, self._location.lock():
                tip = self._tip(repository)
                session = self._session(repository)
                if session.snapshot_id != (tip.id if tip else EMPTY_SNAPSHOT):
                    self._clear_if_unused(repository, session.snapshot_id)
                    continue
                if tip and tip.step_deg != grid.step_deg:
                    raise self._other_settings(
                        f"map_step_deg is {tip.step_deg} there and {grid.step_deg} here"
                    )
                slots = (tip.slots if tip else Slots()).including(stations, pairs)
                lacks_layers = self.processing.method == "joint" and not (tip and tip.has_layers)
                if tip and slots == tip.slots and not lacks_layers:
                    base_written = repository.lookup_snapshot(tip.id).written_at
                    return session, slots, leases.announce_writer(self._location, base_written)
                if tip is None:
                    schema.create_version(zarr.group(session.store), self.processing, grid.step_deg)
                if lacks_layers:
                    root = zarr.open_group(session.store, mode="r+")
                    schema.create_ionosphere(root, self.processing, grid.step_deg)
                write_slots(session, slots)
                try:
                    session.commit("Reserve slots" if tip else f"Create version {self.version}")
                except icechunk.ConflictError:
                    back_off(attempt)
        raise self._too_busy()

    def _clear_if_unused(self, repository: icechunk.Repository, snapshot_id: str) -> None:
        """Empties a version that has other settings but no published day."""
        tip = Snapshot.open(self.url, repository, snapshot_id)
        if tip and self._differences(tip) and not tip.days.size:
            try:
                repository.reset_branch(self.version, EMPTY_SNAPSHOT, from_snapshot_id=tip.id)
            except (icechunk.IcechunkError, icechunk.ConflictError):
                if repository.lookup_branch(self.version) == tip.id:
                    raise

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
            f"version {self.version} was replaced or deleted while {self.day} was being written; "
            "run it again"
        )
        if self.version not in repository.list_branches():
            raise replaced
        old_base, tip = session.snapshot_id, repository.lookup_branch(self.version)
        if old_base != tip:
            if not _descends(repository, tip, old_base):
                raise replaced
            ours = icechunk.VersionSelection.UseOurs
            try:
                session.rebase(icechunk.BasicConflictSolver(on_chunk_conflict=ours))
            except icechunk.RebaseFailedError as error:
                raise replaced from error
            # On S3 the branch may have moved again.
            if session.snapshot_id != tip and not _descends(repository, session.snapshot_id, tip):
                raise replaced
        base = Snapshot.open(self.url, repository, session.snapshot_id)
        settings = self.processing, target.grid.step_deg
        if base is None or (base.processing, base.step_deg) != settings:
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


def _descends(repository: icechunk.Repository, snapshot_id: str, ancestor_id: str) -> bool:
    """Whether one snapshot descends from the other, which Icechunk's rebase does not check."""
    return any(past.id == ancestor_id for past in repository.ancestry(snapshot_id=snapshot_id))
