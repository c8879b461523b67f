"""`export`, `publish` and `report`: an archive's days in standard formats, or for the web."""

from pathlib import Path
from typing import Annotated

import typer

from tecproc.cli.options import ArchiveUrl, Config, VersionName, chosen_archive
from tecproc.cli.terminal import counted, progress_bar, say
from tecproc.core.dates import parse_day
from tecproc.core.errors import UsageError


def export(
    day: Annotated[str, typer.Argument(metavar="DAY", help="The day, or a range's first.")],
    format: Annotated[
        str, typer.Option(metavar="NAME", help="ionex, bias-sinex, csv, parquet, netcdf or zarr.")
    ],
    out: Annotated[
        str, typer.Option(metavar="PATH", help="A file or a folder; for zarr, also s3://.")
    ],
    end: Annotated[str | None, typer.Argument(metavar="[END]", help="A range's last day.")] = None,
    entry: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Only this entry, such as vtec, stec or profiles. Repeats."
        ),
    ] = None,
    add: Annotated[
        list[str] | None,
        typer.Option(metavar="A,B", help="For rays: roti, dtec, local_time, magnetic_lat."),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an earlier export.")
    ] = False,
    archive: ArchiveUrl = None,
    version: VersionName = None,
    config: Config = None,
) -> None:
    """Write days of an archive as IONEX, Bias-SINEX, CSV, Parquet, NetCDF or Zarr."""
    from tecproc.archive.read.reader import open_archive
    from tecproc.exports.export import Request, export

    last = None if end is None else parse_day(end)
    request = Request(format.lower(), out, parse_day(day), last, entry or (), overwrite, add or ())
    source = open_archive(*chosen_archive(config, archive, version))
    with progress_bar() as report:
        done = export(source, request, report)
    say(f"Exported {counted(len(done.days), 'day')} of version {source.version} to {done.place}")
    for note in done.notes:
        say(note)


def publish(
    out: Annotated[
        str | None, typer.Option(metavar="URL", help="The mirror: a folder or s3://BUCKET/PREFIX.")
    ] = None,
    entry: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Only this entry. Repeats. By default, all but profiles."
        ),
    ] = None,
    site: Annotated[
        bool | None, typer.Option("--site/--no-site", help="With web pages, as by default.")
    ] = None,
    archive: ArchiveUrl = None,
    version: VersionName = None,
    config: Config = None,
) -> None:
    """Keep a copy of an archive as plain Zarr, with a static web site."""
    from tecproc import publishing
    from tecproc.archive.read.reader import open_archive
    from tecproc.settings import load_settings

    entries = ",".join(entry) if entry else None
    settings = load_settings(config, mirror=out or None, mirror_entries=entries, mirror_site=site)
    if not settings.mirror:
        raise UsageError("give --out, or mirror in tecproc.toml")
    source = open_archive(*chosen_archive(config, archive, version))
    with progress_bar() as report:
        done = publishing.publish(
            source, settings.mirror, settings.mirror_entries, settings.mirror_site, report
        )
    say(f"{done.url} has {counted(len(source.days), 'day')} of version {source.version}.")
    if done.rebuilt:
        say(f"Rebuilt with other axes, so readers must open them again: {', '.join(done.rebuilt)}.")
    if "vtec" in (settings.mirror_entries or ["vtec"]):
        say(f"Read it with xarray.open_zarr({f'{done.url}/vtec.zarr'!r})")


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

    from tecproc.archive.read.reader import open_archive
    from tecproc.plots.report.page import write_report

    path = (out or Path(f"report-{chosen}.html")).expanduser()
    write_report(open_archive(url, version), chosen, path, overwrite=overwrite)
    say(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB). Open it in a browser.")
