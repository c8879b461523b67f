"""Commands that process days."""

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc_cli.arguments import parse_day
from tecproc_cli.run_options import SettingsLoader, with_run_options
from tecproc_cli.stopping import prompt_stop
from tecproc_cli.summary import summary
from tecproc_cli.terminal import progress_bar, say

if TYPE_CHECKING:
    from tecproc.settings import Settings
    from tecproc_tasks.tally import DayResult, Tally


@with_run_options
def run(
    load: SettingsLoader,
    day: Annotated[str, typer.Argument(metavar="DAY", help="In GPS time: 2024-03-20 or 2024-080.")],
) -> None:
    """Process one day of a network and publish it in an archive."""
    process_day(parse_day(day), load())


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
    from tecproc_tasks.tally import Tally

    tally, settings = Tally(parse_day(start), parse_day(end), _show_day), load()
    with prompt_stop():
        from tecproc_flows.backfill import backfill_days

        backfill_days(settings, tally, dry_run)


def _show_day(tally: "Tally", result: "DayResult") -> None:
    """A line for each day, which suits a log of years as well as a terminal; then the sum."""
    count = f"[{tally.done:{len(str(tally.total))}}/{tally.total}]"
    detail = result.detail.partition("\n")[0].rstrip(":")
    left = "" if (left_s := tally.left_s) is None else f"; about {_duration(left_s)} left"
    say(f"{count} {result.day} {result.state} ({detail}){left}")
    if tally.done == tally.total:
        counts = ", ".join(f"{number} {state}" for state, number in tally.counts.most_common())
        say(f"Days from {tally.start} to {tally.end}: {counts}.")


def _duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


def process_day(day: date, settings: "Settings") -> None:
    """Runs the flow under a progress bar, and sums it up."""
    with prompt_stop(), progress_bar() as report:
        report("Loading", 0, None)
        from tecproc_flows.run import run_day

        outcome = run_day(day, settings, report)
    say(summary(outcome, str(settings.archive), settings.version))
