"""`tecproc live`: TEC from real-time streams."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tecproc.cli.options import Config, Positions, Region, VersionName, local_orbits
from tecproc.cli.terminal import on_first_signal, say
from tecproc.core.errors import UsageError

if TYPE_CHECKING:
    import xarray as xr


def live(
    out: Annotated[Path, typer.Option(metavar="FOLDER", help="The folder to write to.")],
    streams: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="STREAM...",
            help="ntrip://host:port/MOUNT, ntrips://... or tcp://host:port. "
            "End one with #ABCD to name its station.",
        ),
    ] = None,
    archive: Annotated[
        str | None, typer.Option(metavar="URL", help="Start from its newest day's biases.")
    ] = None,
    version: VersionName = None,
    orbits: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATH", help="Navigation or SP3 files, if the streams have no orbits."
        ),
    ] = None,
    replay: Annotated[
        bool, typer.Option("--replay", help="Feed recorded files through the same code.")
    ] = False,
    obs: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="For --replay: RINEX or RTCM files, folders or globs."),
    ] = None,
    stations: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="For --replay: only these stations.")
    ] = None,
    positions: Positions = None,
    systems: Annotated[
        str | None, typer.Option(metavar="GRECJ", help="Constellations. By default, all.")
    ] = None,
    region: Region = None,
    mirror: Annotated[
        str | None, typer.Option(metavar="URL", help="Show each map on the site of publish there.")
    ] = None,
    config: Config = None,
) -> None:
    """TEC and ROTI at each epoch, and a map each minute, from RTCM 3 streams."""
    if replay == bool(streams) or (not replay and (obs or stations)):
        raise UsageError("give one or more streams, or else --replay with --obs and --orbits")
    if ":/" in str(out):  # It is not quoted, as it may be a stream with its login.
        raise UsageError("--out must be a local folder, not a URL")
    from tecproc.archive.read.reader import open_archive
    from tecproc.live.run import LiveOptions, follow_streams, replay_files
    from tecproc.live.streams.address import parse_addresses
    from tecproc.settings import load_settings
    from tecproc.sources.remote.templates import is_plain_path

    addresses = parse_addresses(streams or [])
    settings = load_settings(
        config,
        method="joint",
        archive=archive,
        version=version,
        obs=obs or None,
        orbits=orbits or None,
        stations=",".join(stations) if stations else None,
        positions=positions,
        systems=systems,
        region=region,
        mirror=mirror,
    )
    if replay and not (settings.obs and all(map(is_plain_path, settings.obs))):
        raise UsageError("give --obs as local files, folders or globs")
    # The settings' orbits are for the daily run, and may not exist until this has saved some.
    own_orbits = local_orbits(settings) if orbits or replay else ()
    # So may its archive.
    is_there = archive or (settings.archive and _exists(settings.archive))
    source = open_archive(settings.archive or "", settings.version) if is_there else None
    settings, stopping = settings.model_copy(update={"orbits": own_orbits}), threading.Event()
    # A replay is not live, so it goes to no site unasked.
    shown = mirror or (settings.mirror_site and not replay)
    with _site_maps(settings.mirror if shown else None) as on_map:
        options = LiveOptions(settings, out.expanduser(), source, say, stopping, on_map)
        on_first_signal(stopping.set)
        if replay:
            replay_files(options)
        else:
            follow_streams(addresses, options)


@contextmanager
def _site_maps(mirror: str | None) -> "Iterator[Callable[[xr.Dataset], None] | None]":
    if not mirror:
        yield None
        return
    from tecproc.plots.site.live import LiveMaps

    with closing(LiveMaps(mirror, say)) as maps:
        yield maps.show


def _exists(archive: str) -> bool:
    from tecproc.archive.location import locate, storage_errors

    with storage_errors((location := locate(archive)).url):
        return location.open() is not None
