"""The command that turns a day into a web page."""

from pathlib import Path
from typing import Annotated

import typer

from tecproc_cli.archive_options import ArchiveUrl, VersionName, chosen_archive
from tecproc_cli.arguments import Config, parse_day
from tecproc_cli.terminal import say


def report(
    day: Annotated[str, typer.Argument(metavar="DAY", help="As 2024-03-20 or 2024-080.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default, ./report-DAY.html.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the file.")] = False,
    archive: ArchiveUrl = None,
    version: VersionName = None,
    config: Config = None,
) -> None:
    """Write a day as one HTML page that needs no network."""
    chosen = parse_day(day)
    url, version = chosen_archive(config, archive, version)

    from tecproc.archive.reader import open_archive
    from tecproc.plots.report.page import write_report

    path = (out or Path(f"report-{chosen}.html")).expanduser()
    write_report(open_archive(url, version), chosen, path, overwrite=overwrite)
    say(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB). Open it in a browser.")
