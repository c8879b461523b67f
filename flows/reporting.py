"""How a day shows in Prefect: its log, the name of its state, and a summary in Markdown."""

import logging
import re
from collections.abc import Mapping, Sequence

from prefect.artifacts import create_markdown_artifact
from prefect.client.schemas.objects import State
from prefect.states import Completed

from tecproc.core.credentials import scrubbed
from tecproc_flows.runtime.prefect_internals import run_log_handler
from tecproc_tasks.results import DayResult

FLAGGED = "Flagged"
_MOST_LINES = 500

_log = logging.getLogger("tecproc")
_log.addHandler(run_log_handler())
_log.setLevel(_log.level or logging.INFO)


def report_day(result: DayResult, version: str) -> State[DayResult]:
    """Attaches the day's summary to the running flow, and gives the state for it to end in."""
    sections = {
        "Caveats": result.caveats,
        "Flags": result.flags,
        f"Stations used ({len(result.used)})": _in_rows(result.used),
        "Stations skipped": [f"{name}: {why}" for name, why in sorted(result.skipped.items())],
        "Stations with no file": _in_rows(result.missing),
        "Solution": result.fixed_lines,
        "Notes": result.notes,
    }
    title = f"{result.day}: {'flagged' if result.flags else 'published'}"
    attach(f"{version}-{result.day}", markdown(title, sections))
    if result.flags:
        return Completed(name=FLAGGED, message=scrubbed("; ".join(result.flags)), data=result)
    return Completed(data=result)


def attach(name: str, text: str) -> None:
    """Artifacts of one name are kept as a history."""
    create_markdown_artifact(text, key=re.sub("[^a-z0-9]", "-", f"tecproc-{name}".lower()))


def markdown(title: str, sections: Mapping[str, Sequence[str]]) -> str:
    """Headings are ours. Items may quote files, so they go in code blocks, where all is text."""
    lines = [f"# {title}"]
    for heading, items in sections.items():
        if rows := scrubbed("\n".join(items)).splitlines():
            rest = [f"and {len(rows) - _MOST_LINES} more"] if len(rows) > _MOST_LINES else []
            lines += ["", f"## {heading}", "", *(f"    {row}" for row in rows[:_MOST_LINES] + rest)]
    return "\n".join(lines) + "\n"


def _in_rows(names: Sequence[str]) -> list[str]:
    return [" ".join(names[first : first + 16]) for first in range(0, len(names), 16)]
