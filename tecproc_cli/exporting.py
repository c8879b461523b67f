"""The command that copies an archive's days into standard formats."""

from typing import Annotated

import typer

from tecproc_cli.archive_options import ArchiveUrl, VersionName, chosen_archive
from tecproc_cli.arguments import Config, parse_day
from tecproc_cli.tables import counted
from tecproc_cli.terminal import progress_bar, say


def export(
    day: Annotated[str, typer.Argument(metavar="DAY", help="The day, or a range's first.")],
    format: Annotated[
        str, typer.Option(metavar="NAME", help="ionex, bias-sinex, csv, netcdf or zarr.")
    ],
    out: Annotated[
        str, typer.Option(metavar="PATH", help="A file or a folder; for zarr, also s3://.")
    ],
    end: Annotated[str | None, typer.Argument(metavar="[END]", help="A range's last day.")] = None,
    entry: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Only vtec, stec, station_vtec, dcb, status or indices. Repeats."
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier export.")
    ] = False,
    archive: ArchiveUrl = None,
    version: VersionName = None,
    config: Config = None,
) -> None:
    """Write days of an archive as IONEX, Bias-SINEX, CSV, NetCDF or Zarr."""
    from tecproc.archive.reader import open_archive
    from tecproc.exports.export import Request, export

    last = None if end is None else parse_day(end)
    request = Request(format.lower(), out, parse_day(day), last, entry or (), overwrite)
    source = open_archive(*chosen_archive(config, archive, version))
    with progress_bar() as report:
        done = export(source, request, report)
    say(f"Exported {counted(len(done.days), 'day')} of version {source.version} to {done.place}")
    for note in done.notes:
        say(note)
