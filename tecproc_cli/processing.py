"""Commands that process days."""

from datetime import date
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc_cli.arguments import Config, Positions, Region, Workers, parse_day
from tecproc_cli.summary import summary
from tecproc_cli.terminal import progress_bar, say

if TYPE_CHECKING:
    from tecproc.settings import Settings


def run(
    day: Annotated[str, typer.Argument(metavar="DAY", help="In GPS time: 2024-03-20 or 2024-080.")],
    obs: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Observations: a file, folder or quoted glob. Repeats."),
    ] = None,
    orbits: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Navigation or SP3 files, given like --obs."),
    ] = None,
    archive: Annotated[
        str | None, typer.Option(metavar="URL", help="The archive. It is created if need be.")
    ] = None,
    stations: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Only these stations.")
    ] = None,
    positions: Positions = None,
    reader: Annotated[
        str | None, typer.Option(metavar="NAME", help="tecproc, or georinex, which is far slower.")
    ] = None,
    systems: Annotated[
        str | None, typer.Option(metavar="GRECJ", help="Constellations. By default, all.")
    ] = None,
    method: Annotated[
        str | None, typer.Option(metavar="NAME", help="joint, the default, or classic.")
    ] = None,
    biases: Annotated[
        list[str] | None,
        typer.Option(metavar="FILE", help="Hold satellite DCBs to these, given like --obs."),
    ] = None,
    background: Annotated[
        list[str] | None,
        typer.Option(metavar="IONEX", help="Estimate the departure from these maps. Like --obs."),
    ] = None,
    region: Region = None,
    version: Annotated[
        str | None, typer.Option(metavar="NAME", help="The archive's version. By default, main.")
    ] = None,
    workers: Workers = None,
    config: Config = None,
) -> None:
    """Process one day of a network and publish it in an archive."""
    chosen = parse_day(day)

    from tecproc.settings import load_settings

    settings = load_settings(
        config,
        obs=obs or None,
        orbits=orbits or None,
        archive=archive,
        stations=",".join(stations) if stations else None,
        positions=positions,
        reader=reader,
        systems=systems,
        method=method,
        biases=biases or None,
        background=background or None,
        region=region,
        version=version,
        workers=workers,
    )
    process_day(chosen, settings)


def process_day(day: date, settings: "Settings") -> None:
    """Runs the flow under a progress bar, and sums it up."""
    with progress_bar() as report:
        report("Loading", 0, None)
        from tecproc_flows.run import run_day

        outcome = run_day(day, settings, report)
    say(summary(outcome, str(settings.archive), settings.version))
