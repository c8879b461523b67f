"""The closing words of a run."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from tecproc_tasks.outcome import DayOutcome

_MOST_NAMES, _MOST_REASONS, _MOST_NOTES = 48, 30, 8


def summary(outcome: "DayOutcome", archive: str, version: str) -> str:
    """Stations used, stations skipped and why, and how to open the result."""
    where = f"{archive} (version {version})"
    lines = [
        f"Published {outcome.day} in {where}."
        if outcome.published
        else f"{outcome.day} is already up to date in {where}."
    ]
    lines += _names("Stations used", outcome.used)
    if reasons := [f"{name}: {reason}" for name, reason in sorted(outcome.skipped.items())]:
        lines += [f"Stations skipped ({len(reasons)}):", *_items(reasons, _MOST_REASONS, "status")]
    absent = [name for name in outcome.missing if name not in outcome.unreachable]
    lines += _names("Stations with no file", absent)
    lines += _names("Stations that could not be reached", list(outcome.unreachable))
    if outcome.notes:
        lines += ["Notes:", *_items(outcome.notes, _MOST_NOTES, "status and provenance")]
    if outcome.flags:
        lines += ["FLAGGED:", *(f"  {flag}" for flag in outcome.flags)]
    catalog = f"{archive.rstrip('/')}/catalog.yaml" if "://" in archive else _local_catalog(archive)
    entry = "vtec" if version == "main" else f"vtec(version={version!r})"
    lines += ["", "Open it in Python:", "  import intake"]
    lines += [f"  cat = intake.open_catalog({catalog!r})", f"  maps = cat.{entry}.to_dask()"]
    return "\n".join(lines)


def _local_catalog(archive: str) -> str:
    return str(Path(archive).expanduser() / "catalog.yaml")


def _names(title: str, names: Sequence[str]) -> list[str]:
    listed = " ".join(names[:_MOST_NAMES]) + (" ..." if len(names) > _MOST_NAMES else "")
    text = f"{title} ({len(names)}): {listed}"
    return textwrap.wrap(text, 100, subsequent_indent="  ") if names else []


def _items(items: Sequence[str], most: int, rest_in: str) -> list[str]:
    rest = [f"and {len(items) - most} more, in {rest_in}"] if len(items) > most else []
    return [f"  {item}" for item in [*items[:most], *rest]]
