"""`run`, `backfill` and `serve`: the commands that process days."""

import textwrap
from collections.abc import Sequence
from contextlib import nullcontext
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc.cli.options import SettingsLoader, with_run_options
from tecproc.cli.terminal import progress_bar, prompt_stop, say
from tecproc.core.dates import parse_day

if TYPE_CHECKING:
    from tecproc.settings import Settings
    from tecproc_tasks.results import BackfillSummary, DayResult, DayStatus

_MOST_NAMES, _MOST_REASONS, _MOST_NOTES = 48, 30, 8


@with_run_options
def run(
    load: SettingsLoader,
    day: Annotated[str, typer.Argument(metavar="DAY", help="In GPS time: 2024-03-20 or 2024-080.")],
) -> None:
    """Process one day of a network and publish it in an archive."""
    from tecproc_flows.runtime import starting
    from tecproc_flows.runtime.workers import parent_forked_early

    chosen_day = parse_day(day)
    with starting():
        settings = load()
        with nullcontext() if settings.scheduler else parent_forked_early():
            process_day(chosen_day, settings)


@with_run_options
def backfill(
    load: SettingsLoader,
    start: Annotated[str, typer.Argument(metavar="START", help="2024-03-20 or 2024-080.")],
    end: Annotated[str, typer.Argument(metavar="END", help="The last day, which is included.")],
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say which days need work, and do none.")
    ] = False,
) -> None:
    """Process a range of days. Run it again to resume."""
    from tecproc_tasks.results import BackfillSummary

    summary, settings = BackfillSummary(parse_day(start), parse_day(end), _show_day), load()
    with prompt_stop():
        from tecproc_flows.launch import backfill_days

        backfill_days(settings, summary, dry_run)


def _show_day(summary: "BackfillSummary", status: "DayStatus") -> None:
    """A line for each day, which suits a log of years as well as a terminal; then the sum."""
    count = f"[{summary.done:{len(str(summary.total))}}/{summary.total}]"
    detail = status.detail.partition("\n")[0].rstrip(":")
    left = "" if (left_s := summary.left_s) is None else f"; about {_duration(left_s)} left"
    say(f"{count} {status.day} {status.state} ({detail}{_caveats(status)}){left}")
    if summary.done == summary.total:
        counts = ", ".join(f"{number} {state}" for state, number in summary.counts.most_common())
        say(f"Days from {summary.start} to {summary.end}: {counts}.")


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def process_day(day: date, settings: "Settings") -> None:
    """Runs the flow under a progress bar, and sums it up."""
    with prompt_stop(), progress_bar() as report:
        report("Loading", 0, None)
        from tecproc_flows.launch import run_day

        result = run_day(day, settings, report)
    say(day_summary(result, str(settings.archive), settings.version))


@with_run_options
def serve(
    load: SettingsLoader,
    cron: Annotated[
        str | None, typer.Option(metavar="TEXT", help="When, in UTC. By default, '0 6 * * *'.")
    ] = None,
    latency_hours: Annotated[
        float | None,
        typer.Option(metavar="H", help="A day is due this long after its end. By default, 3."),
    ] = None,
    look_back_days: Annotated[
        int | None,
        typer.Option(metavar="N", help="Earlier days to redo if inputs changed. By default, 7."),
    ] = None,
    min_station_share: Annotated[
        float | None,
        typer.Option(metavar="SHARE", help="Flag a day with fewer stations. By default, 0.8."),
    ] = None,
    prefect_port: Annotated[
        int | None,
        typer.Option(metavar="N", help="Of the embedded Prefect server. By default, a free one."),
    ] = None,
    metrics_file: Annotated[
        str | None,
        typer.Option(metavar="FILE", help="Write Prometheus metrics here after each run."),
    ] = None,
) -> None:
    """Publish each new day on a schedule, until stopped."""
    from tecproc_flows.serve import serve as serve_schedule

    settings = load(
        cron=cron,
        latency_hours=latency_hours,
        look_back_days=look_back_days,
        min_station_share=min_station_share,
        prefect_port=prefect_port,
        metrics_file=metrics_file,
    )
    with prompt_stop():
        serve_schedule(settings, say, _show_scheduled_day)


def _show_scheduled_day(status: "DayStatus") -> None:
    """Called in the run's own process."""
    say(f"{status.day} {status.state} ({status.detail}{_caveats(status)})")


def _caveats(status: "DayStatus") -> str:
    return "".join(f"; {text.rstrip('.')}" for text in status.caveats)


def day_summary(result: "DayResult", archive: str, version: str) -> str:
    """Stations used, stations skipped and why, and how to open the result."""
    where = f"{archive} (version {version})"
    lines = [
        f"Published {result.day} in {where}."
        if result.published
        else f"{result.day} is already up to date in {where}."
    ]
    lines += result.caveats
    lines += _names("Stations used", result.used)
    if reasons := [f"{name}: {reason}" for name, reason in sorted(result.skipped.items())]:
        lines += [f"Stations skipped ({len(reasons)}):", *_items(reasons, _MOST_REASONS, "status")]
    absent = [name for name in result.missing if name not in result.unreachable]
    lines += _names("Stations with no file", absent)
    lines += _names("Stations that could not be reached", list(result.unreachable))
    lines += result.fixed_lines
    if result.notes:
        lines += ["Notes:", *_items(result.notes, _MOST_NOTES, "status and provenance")]
    if result.flags:
        lines += ["FLAGGED:", *(f"  {flag}" for flag in result.flags)]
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
