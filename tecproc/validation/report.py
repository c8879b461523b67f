"""Runs the chosen checks over a range of days, and pools their scores."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

from tecproc.archive.read.reader import Archive
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.formats.ionosondes import Soundings
from tecproc.validation.day import LeftOut, ScoredDay
from tecproc.validation.ionosondes import score_ionosondes
from tecproc.validation.left_out import score_left_out
from tecproc.validation.references import BiasFiles, MapFiles
from tecproc.validation.scores import ALL, Score, pooled

_Check = Callable[[ScoredDay], Iterable[Score]]


@dataclass(frozen=True)
class Report:
    """The scores of a range of days. `warnings` say which are no independent test."""

    version: str
    snapshot: str
    days: Sequence[date]
    scores: Sequence[Score]
    warnings: Sequence[str]
    notes: Sequence[str]

    def score(self, name: str, subject: str = ALL) -> Score:
        for score in self.scores:
            if (score.name, score.subject) == (name, subject):
                return score
        raise UnusableDataError(f"there is no score {name} for {subject}")

    def as_json(self) -> dict[str, object]:
        days, scores = map(str, self.days), map(Score.as_json, self.scores)
        return vars(self) | {"days": list(days), "scores": list(scores)}


def validate(
    archive: Archive,
    first: date,
    last: date | None = None,
    *,
    ionex: Sequence[str] = (),
    biases: Sequence[str] = (),
    left_out: LeftOut | None = None,
    colocated: bool = False,
    truth: Path | None = None,
    soundings: Soundings | None = None,
) -> Report:
    """The scores of the chosen checks, pooled over the days.

    Raises if a check has nothing to compare on any day. A single day without is a note.
    """
    last = last or first
    archive.status(first, last)  # Says what there is instead, if none of the days is published.
    days = [day for day in archive.days if first <= day <= last]
    checks = _checks(ionex, biases, left_out, colocated, truth, soundings)
    misses: list[list[str]] = [[] for _ in checks]
    scores: list[Score] = []
    warnings: list[str] = []
    notes: list[str] = []
    if absent := (last - first).days + 1 - len(days):
        notes.append(f"the archive lacks {absent} of the days from {first} to {last}")
    for day in days:
        scored = ScoredDay(archive, day)
        for check, missed in zip(checks, misses, strict=True):
            try:
                scores = pooled([*scores, *check(scored)])
            except UnusableDataError as error:
                missed.append(str(error))
                if len(missed) == len(days):
                    raise UnusableDataError(missed[0]) from None
        warnings += scored.warnings
        notes += scored.notes
    notes += [reason for missed in misses for reason in missed]
    remarks = (list(dict.fromkeys(texts)) for texts in (warnings, notes))
    return Report(archive.version, archive.snapshot_id, days, scores, *remarks)


def _checks(
    ionex: Sequence[str],
    biases: Sequence[str],
    left_out: LeftOut | None,
    colocated: bool,
    truth: Path | None,
    soundings: Soundings | None,
) -> list[_Check]:
    checks: list[_Check] = []
    if ionex:
        checks.append(partial(ScoredDay.against_maps, files=MapFiles(ionex)))
    if biases:
        checks.append(partial(ScoredDay.against_biases, files=BiasFiles(biases)))
    if left_out:
        checks.append(partial(score_left_out, request=left_out))
    if colocated:
        checks.append(ScoredDay.colocated)
    if truth:
        folder = truth.parent if truth.name == "truth" and not (truth / "truth").is_dir() else truth
        checks.append(partial(ScoredDay.against_truth, folder=folder))
    if soundings:
        checks.append(partial(score_ionosondes, soundings=soundings))
    if not checks:
        raise UsageError(
            "nothing to compare with: "
            "give --ionex, --biases, --left-out, --colocated, --ionosonde or --truth"
        )
    return [*checks, ScoredDay.negative]
