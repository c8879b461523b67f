"""The command that gives the ionosphere along a telescope's lines of sight."""

from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc.cli.options import ArchiveOpener, with_density_options
from tecproc.cli.terminal import counted, say
from tecproc.core.errors import UnusableDataError, UsageError

if TYPE_CHECKING:
    from tecproc.core.geometry import Site
    from tecproc.sight.directions import Directions, Source

_STEP_S = 60.0


@with_density_options
def sight(
    open_archive: ArchiveOpener,
    site: Annotated[
        str, typer.Option(metavar="LAT,LON,HEIGHT_M", help="On WGS 84; or X,Y,Z in metres.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV to write.")],
    directions: Annotated[
        str | None, typer.Argument(metavar="[DIRECTIONS]", help="A CSV of times and directions.")
    ] = None,
    ra: Annotated[
        str | None, typer.Option(metavar="ANGLE", help="J2000: degrees, or hours as 12:30:49.4.")
    ] = None,
    dec: Annotated[
        str | None, typer.Option(metavar="ANGLE", help="J2000: degrees, or as --dec=-12:23:28.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="In UTC, in place of the CSV.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="TIME", help="In UTC; included.")] = None,
    step_s: Annotated[
        float | None, typer.Option(metavar="S", help=f"Between those. By default, {_STEP_S:g}.")
    ] = None,
    frequency_mhz: Annotated[
        float, typer.Option(metavar="MHZ", help="Of the group delay.")
    ] = 1575.42,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace an earlier one.")] = False,
) -> None:
    """Slant TEC, group delay and Faraday rotation measure in given directions."""
    from tecproc.exports.samples import SIGHTS, write_samples
    from tecproc.sight.table import sight_table

    place, source, out = _site(site), _source(ra, dec), out.expanduser()
    SIGHTS.require_free(out, overwrite)
    asked = _directions(directions, place, source, start, end, step_s)
    table = sight_table(open_archive(), place, asked, frequency_mhz)
    write_samples(table, out)
    known = table["status"] == "ok"
    say(f"Wrote values for {known.sum():,} of {counted(len(table), 'direction')} to {out}")
    say(f"The group delay is at {frequency_mhz:.10g} MHz.")
    if source:
        say(f"The source is at RA {source.ra_deg:.4f}, Dec {source.dec_deg:+.4f} degrees, J2000.")
    for cause, count in table["status"][~known].value_counts().items():
        say(f"Empty, {cause}: {count:,}")
    for note in table.attrs["notes"]:
        say(note)
    if not known.any():
        raise UnusableDataError("no direction has a value")


def _site(text: str) -> "Site":
    from tecproc.sources.positions import ground_site

    with suppress(ValueError):
        if site := ground_site([float(part) for part in text.replace("−", "-").split(",")]):
            return site
    raise UsageError(f"--site {text!r} is not a place on the ground, like 52.915,6.87,50")


def _source(ra: str | None, dec: str | None) -> "Source | None":
    from tecproc.sight.directions import Source

    if (ra is None) != (dec is None):
        raise UsageError("give --ra and --dec together")
    return None if ra is None or dec is None else Source.parse(ra, dec)


def _directions(
    path: str | None,
    site: "Site",
    source: "Source | None",
    start: str | None,
    end: str | None,
    step_s: float | None,
) -> "Directions":
    from tecproc.formats.spreadsheet import MAX_TABLE_BYTES
    from tecproc.sight.directions import following, parse_directions
    from tecproc.sources.files import file_name, read_start

    if path is None:
        if not (source and start and end):
            raise UsageError("give a CSV of directions; or --ra, --dec, --start and --end")
        return following(source, site, start, end, _STEP_S if step_s is None else step_s)
    if (start, end, step_s) != (None, None, None):
        raise UsageError("the CSV gives the times; leave out --start, --end and --step-s")
    return parse_directions(read_start(path, MAX_TABLE_BYTES + 1), file_name(path), site, source)
