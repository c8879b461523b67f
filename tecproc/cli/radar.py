"""The command that corrects a radar's measurements for the ionosphere."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc.cli.options import (
    F107,
    ArchiveUrl,
    Config,
    Ionosondes,
    VersionName,
    given_flags,
    local_orbits,
)
from tecproc.cli.terminal import counted, say
from tecproc.core.errors import UnusableDataError, UsageError

if TYPE_CHECKING:
    from tecproc.archive.read.reader import Archive

_SITE = "LAT,LON,HEIGHT"
_HEADINGS = b"time_utc,time_gps,target,pass,status,"
_Obs = Annotated[
    list[str] | None, typer.Option(metavar="PATH", help="RINEX from that site. Repeats.")
]


def radar(
    context: typer.Context,
    track: Annotated[Path, typer.Argument(metavar="TRACK", help="A CSV of the target's track.")],
    frequency_mhz: Annotated[float, typer.Option(metavar="MHZ", help="The radar's frequency.")],
    transmitter: Annotated[
        str, typer.Option(metavar=_SITE, help="In degrees and metres; or X,Y,Z in metres.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV to write.")],
    receiver: Annotated[
        str | None, typer.Option(metavar=_SITE, help="The second site, if there is one.")
    ] = None,
    transmitter_obs: _Obs = None,
    receiver_obs: _Obs = None,
    orbits: Annotated[
        list[str] | None, typer.Option(metavar="PATH", help="Navigation or SP3 files. Repeats.")
    ] = None,
    archive: ArchiveUrl = None,
    version: VersionName = None,
    angles_from: Annotated[
        str | None,
        typer.Option(metavar="SITE", help="transmitter or receiver: whose angles the track has."),
    ] = None,
    share_below: Annotated[
        float,
        typer.Option(
            metavar="SHARE", help="Of the TEC, below the target; in place of the density."
        ),
    ] = 0.9,
    shell_height_km: Annotated[
        float | None, typer.Option(metavar="KM", help="By default 350, or 400 with maps.")
    ] = None,
    window_s: Annotated[
        float, typer.Option(metavar="S", help="The window of the one-station fit.")
    ] = 3600.0,
    max_gap_s: Annotated[float, typer.Option(metavar="S", help="A longer gap ends a pass.")] = 30.0,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace earlier corrections.")
    ] = False,
    ionosonde: Ionosondes = None,
    f107: F107 = None,
    config: Config = None,
) -> None:
    """Correct a radar's range, range rate and Doppler shift, from RINEX or an archive."""
    from tecproc.exports.samples import SampleFile, write_samples
    from tecproc.radar.api import radar_correction
    from tecproc.settings import load_settings

    settings = load_settings(config, archive=archive or None, version=version or None)
    if transmitter_obs or receiver_obs:
        orbits = orbits or list(local_orbits(settings))
    else:
        archive = settings.archive
    source: Archive | str | None = archive
    if ionosonde or f107 is not None:
        if not archive:
            raise UsageError("--ionosonde and --f107 go with --archive")
        from tecproc.archive.read.reader import open_archive

        source = open_archive(archive, settings.version, ionosondes=ionosonde or (), f107=f107)
    SampleFile("corrections", _HEADINGS).require_free(out, overwrite)
    table = radar_correction(
        track,
        frequency_mhz=frequency_mhz,
        transmitter=_numbers(transmitter),
        receiver=None if receiver is None else _numbers(receiver),
        transmitter_obs=transmitter_obs or (),
        receiver_obs=receiver_obs or (),
        orbits=orbits or (),
        archive=source,
        version=settings.version,
        angles_from=angles_from,
        shell_height_km=shell_height_km,
        window_s=window_s,
        max_gap_s=max_gap_s,
        **given_flags(context, ["share_below"]),
    )
    write_samples(table, out)
    corrected = table["range_correction_m"].notna()
    say(f"Corrected {corrected.sum()} of {counted(len(table), 'sample')} in {out}")
    if lone := (table["status"] == "no_rate").sum():
        say(f"In range only, as a rate needs two samples within --max-gap-s: {lone}")
    for cause, count in table["status"][~corrected].value_counts().items():
        say(f"Empty, {cause}: {count}")
    for note in table.attrs["notes"]:
        say(note)
    if not corrected.any():
        raise UnusableDataError("no sample could be corrected")


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise UsageError(f"{text!r} is not a site, written as 47.35,5.52,180") from None
