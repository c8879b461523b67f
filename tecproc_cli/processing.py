"""Commands that process days."""

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc_cli.arguments import parse_day
from tecproc_cli.run_options import SettingsLoader, with_run_options
from tecproc_cli.summary import summary
from tecproc_cli.terminal import progress_bar, say

if TYPE_CHECKING:
    from tecproc.settings import Settings


@with_run_options
def run(
    load: SettingsLoader,
    day: Annotated[str, typer.Argument(metavar="DAY", help="In GPS time: 2024-03-20 or 2024-080.")],
) -> None:
    """Process one day of a network and publish it in an archive."""
    process_day(parse_day(day), load())


def process_day(day: date, settings: "Settings") -> None:
    """Runs the flow under a progress bar, and sums it up."""
    with progress_bar() as report:
        report("Loading", 0, None)
        from tecproc_flows.run import run_day

        outcome = run_day(day, settings, report)
    say(summary(outcome, str(settings.archive), settings.version))
