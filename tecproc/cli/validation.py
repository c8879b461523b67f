"""`inspect` and `validate`: checks of input files, and scores of an archive."""

import json
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc.cli.options import F107, Config, Ionosondes, Positions
from tecproc.cli.terminal import say
from tecproc.core.dates import parse_day
from tecproc.core.errors import TecprocError, UsageError

if TYPE_CHECKING:
    from tecproc.settings import Settings
    from tecproc.validation.day import LeftOut
    from tecproc.validation.inspection import Inspection
    from tecproc.validation.report import Report

_LABEL_WIDTH, _TEXT_WIDTH = 12, 86
_LABELS = {
    "ionex_ray_vtec": "VTEC less IONEX, rays above 30°",
    "ionex_rays_outside": "  rays outside the IONEX maps",
    "ionex_map_vtec": "VTEC less IONEX, map cells",
    "published_satellite_dcb": "Satellite DCB less published",
    "published_receiver_dcb": "Receiver DCB less published",
    "dstec": "dSTEC of a left-out station",
    "dstec_rival": "  the rival's, on the same rays",
    "dstec_within_2_sigma": "  within 2 sigma",
    "dstec_rays_outside": "  rays for which the archive has no value",
    "dstec_rival_rays_outside": "  rays for which the rival has none",
    "dstec_map": "The same through the thin shell's maps",
    "dstec_map_rival": "  the rival's, on the same rays",
    "dstec_map_within_2_sigma": "  within 2 sigma",
    "dstec_map_rays_outside": "  rays outside the archive's maps",
    "dstec_map_rival_rays_outside": "  rays outside the rival's maps",
    "colocated_stec": "Co-located STEC, above 20°",
    "colocated_within_2_full_sigma": "  within 2 sigma, full stec_sigma",
    "colocated_within_2_unshared_sigma": "  within 2 sigma, phase noise alone",
    "truth_map_vtec": "Maps less truth, inside the network",
    "truth_map_within_2_sigma": "  within 2 sigma",
    "truth_map_cells_empty": "  cells without a value",
    "truth_satellite_dcb": "Satellite DCB less truth",
    "truth_receiver_dcb": "Receiver DCB less truth",
    "truth_satellite_dcb_within_2_sigma": "Satellite DCBs within 2 sigma",
    "truth_receiver_dcb_within_2_sigma": "Receiver DCBs within 2 sigma",
    "truth_stec": "STEC less truth",
    "truth_stec_within_2_sigma": "  within 2 sigma",
    "ionosonde_fof2": "foF2 less the ionosonde's",
    "ionosonde_fof2_climatology": "  the climatology's alone",
    "ionosonde_fof2_within_2_sigma": "  ours within 2 sigma",
    "ionosonde_hmf2": "hmF2 less the ionosonde's",
    "ionosonde_hmf2_climatology": "  the climatology's alone",
    "ionosonde_hmf2_within_2_sigma": "  ours within 2 sigma",
    "negative_stec": "Negative STEC",
}
_ROW = "{:<38}{:<11}{:>15}{:>9}{:>12}  {}"


def inspect(
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="Files, folders or quoted globs.")
    ],
    positions: Positions = None,
    config: Config = None,
) -> None:
    """Say what each file is, and whether it can be used."""
    from tecproc.settings import load_settings
    from tecproc.sources.files import list_files, storable
    from tecproc.validation.inspection import inspect_file

    settings = load_settings(config, positions=positions)
    if not (locations := list_files(files)):
        raise TecprocError(f"there are no files in {', '.join(files)}")
    unusable = 0
    for location in locations:
        found = inspect_file(location, settings)
        unusable += bool(found.problems)
        say("\n".join([storable(location).replace("\n", "?"), *_lines(found), ""]))
    say(f"Usable files: {len(locations) - unusable} of {len(locations)}")
    if unusable:
        raise typer.Exit(1)


def _lines(found: "Inspection") -> list[str]:
    status = f"no: {'; '.join(found.problems)}" if found.problems else "yes"
    notes = [("Note", note) for note in found.notes]
    return [
        f"  {label if number == 0 else '':<{_LABEL_WIDTH}}{line}"
        for label, text in [("Kind", found.kind), *found.facts, *notes, ("Usable", status)]
        for number, line in enumerate(textwrap.wrap(text, _TEXT_WIDTH, break_on_hyphens=False))
    ]


def _paths(text: str) -> object:
    return typer.Option(metavar="PATH", help=f"{text} Repeats.")


def validate(
    day: Annotated[str, typer.Argument(metavar="DAY", help="In GPS time: 2024-03-20 or 2024-080.")],
    last: Annotated[
        str | None, typer.Argument(metavar="[LAST]", help="The last day of a range.")
    ] = None,
    archive: Annotated[str | None, typer.Option(metavar="URL", help="The archive.")] = None,
    version: Annotated[
        str | None, typer.Option(metavar="NAME", help="A version or release. By default, main.")
    ] = None,
    ionex: Annotated[list[str] | None, _paths("Published maps, one file a day.")] = None,
    biases: Annotated[list[str] | None, _paths("One product's DCB, SINEX or IONEX files.")] = None,
    left_out: Annotated[list[str] | None, _paths("Observations of unused stations.")] = None,
    orbits: Annotated[list[str] | None, _paths("Orbits for --left-out.")] = None,
    stations: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="Only these of --left-out.")
    ] = None,
    positions: Positions = None,
    rival: Annotated[list[str] | None, _paths("IONEX maps to score on the same rays.")] = None,
    rival_version: Annotated[
        str | None, typer.Option(metavar="NAME", help="A version to score on the same rays.")
    ] = None,
    colocated: Annotated[
        bool, typer.Option("--colocated", help="Compare receivers within 1 km of each other.")
    ] = False,
    truth: Annotated[
        Path | None, typer.Option(metavar="FOLDER", help="What tecproc simulate wrote.")
    ] = None,
    ionosonde: Annotated[list[str] | None, _paths("Readings of foF2 and hmF2, kept out.")] = None,
    assimilate: Ionosondes = None,
    f107: F107 = None,
    as_json: Annotated[bool, typer.Option("--json", help="JSON in place of the table.")] = False,
    config: Config = None,
) -> None:
    """Score an archive against published products, stations, ionosondes or simulated truth."""
    days = parse_day(day), parse_day(last or day)
    if not left_out and (orbits or stations or positions or rival or rival_version):
        raise UsageError("--orbits, --stations, --positions and a rival need --left-out")
    if rival and rival_version:
        raise UsageError("give --rival or --rival-version, not both")
    if not ionosonde and (assimilate or f107 is not None):
        raise UsageError("--assimilate and --f107 need --ionosonde")

    from tecproc.archive.read.reader import open_archive
    from tecproc.settings import load_settings
    from tecproc.sources.ionosondes import read_soundings
    from tecproc.validation import report

    settings = load_settings(
        config,
        archive=archive,
        version=version,
        orbits=orbits or None,
        # The settings' own stations are those in the solution.
        stations=",".join(stations or ()),
        positions=positions,
    )
    if not settings.archive:
        raise UsageError("give --archive, here or in tecproc.toml")
    found = report.validate(
        open_archive(settings.archive, settings.version, ionosondes=assimilate or (), f107=f107),
        *days,
        ionex=ionex or (),
        biases=biases or (),
        left_out=_left_out(left_out, settings, rival, rival_version) if left_out else None,
        colocated=colocated,
        truth=truth and truth.expanduser(),
        soundings=read_soundings(ionosonde or ()),
    )
    say(json.dumps(found.as_json(), indent=2, allow_nan=False) if as_json else _table(found))


def _left_out(
    obs: list[str], settings: "Settings", rival: list[str] | None, rival_version: str | None
) -> "LeftOut":
    from tecproc.archive.read.reader import open_archive
    from tecproc.sources.inventory import Inventory
    from tecproc.validation.day import LeftOut
    from tecproc.validation.references import MapFiles

    if not settings.orbits:
        raise UsageError("--left-out needs --orbits, here or in tecproc.toml")
    version = open_archive(str(settings.archive), rival_version) if rival_version else None
    maps = MapFiles(rival) if rival else version
    return LeftOut(Inventory(obs, settings.orbits), settings.stations, settings.positions, maps)


def _table(report: "Report") -> str:
    days = " to ".join(map(str, sorted({report.days[0], report.days[-1]})))
    lines = [f"Version {report.version}, {days}", *(f"Warning: {w}" for w in report.warnings), ""]
    lines.append(_ROW.format("Score", "Of", "RMS or share", "Mean", "Count", ""))
    for score in report.scores:
        value, mean, cases = f"{score.value:.3f} {score.unit:<4}", f"{score.mean:+.3f}", ""
        if score.unit == "%":
            mean, cases = "", f"({score.total:,.0f} of them)"
        label, count = _LABELS[score.name], f"{score.count:,}"
        lines.append(_ROW.format(label, score.subject, value, mean, count, cases))
    lines += [f"Note: {note}" for note in report.notes]
    return "\n".join(line.rstrip() for line in lines)
