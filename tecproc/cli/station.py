"""`tecproc station`: TEC from one receiver."""

import re
import threading
import time
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from tecproc.cli.options import given_flags, local_orbits
from tecproc.cli.terminal import complain, on_first_signal, say
from tecproc.core.atomic_write import locked_folder
from tecproc.core.errors import TecprocError, UsageError

if TYPE_CHECKING:
    import xarray as xr

    from tecproc.core.geometry import Site
    from tecproc.settings import Settings
    from tecproc.station.monitor import Monitor
    from tecproc.station.solution import MonitorDay, Options

_POLL_S = 2.0
_SHARED_SETTINGS = {"systems", "elevation_mask_deg", "shell_height_km", "mapping_function"}
_RECEIVER_DCB = re.compile(r"([GRECJ]:C\d[A-Z]-C\d[A-Z]) *= *([+-]?\d{1,3}(\.\d*)?)", re.ASCII)


def _default_orbits(context: typer.Context, config: Path | None) -> Path | None:
    """Lets the settings stand in for the required `--orbits`."""
    from tecproc.settings import load_settings

    context.default_map = {"orbits": lambda: local_orbits(load_settings(config))}
    return config


def station(
    context: typer.Context,
    files: Annotated[
        list[str], typer.Argument(metavar="FILE...", help="RINEX or RTCM files, folders or globs.")
    ],
    orbits: Annotated[
        list[str], typer.Option(metavar="PATH", help="Navigation or SP3 files; or in the settings.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to.")],
    name: Annotated[
        str | None, typer.Option("--station", metavar="ID", help="One of several stations.")
    ] = None,
    position: Annotated[
        str | None,
        typer.Option(metavar="X,Y,Z", help="Metres, or lat,lon,height. By default, the header's."),
    ] = None,
    systems: Annotated[str, typer.Option(metavar="LETTERS", help="Constellations.")] = "GRECJ",
    elevation_mask_deg: Annotated[
        float, typer.Option(metavar="DEG", min=0, max=60, help="The cut-off angle.")
    ] = 10.0,
    shell_height_km: Annotated[
        float, typer.Option(metavar="KM", min=200, max=2000, help="The thin shell's height.")
    ] = 450.0,
    mapping_function: Annotated[
        Literal["mslm", "slm"],
        typer.Option(help="CODE's modified mapping, or the plain one of the shell's height."),
    ] = "mslm",
    biases: Annotated[
        list[str] | None, typer.Option(metavar="PATH", help="Published satellite DCBs.")
    ] = None,
    receiver_dcb: Annotated[
        list[str] | None,
        typer.Option(metavar="PAIR=NS", help="As G:C1W-C2W=-3.2; once for each system."),
    ] = None,
    observable: Annotated[
        Literal["levelled", "smoothed", "phase"],
        typer.Option(help="Levelled phase, code smoothed by phase, or phase alone."),
    ] = "levelled",
    archive: Annotated[
        str | None, typer.Option(metavar="URL", help="For phase: a network's archive.")
    ] = None,
    version: Annotated[str, typer.Option(metavar="NAME", help="The archive's version.")] = "main",
    ambiguities: Annotated[
        str | None, typer.Option(metavar="FILE", help="For phase: a CSV of sv,start,end,n1,n2.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Keep watching the folder for new files.")
    ] = False,
    config: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Settings. By default, ./tecproc.toml.",
            callback=_default_orbits,
            is_eager=True,
        ),
    ] = None,
) -> None:
    """Slant and vertical TEC from one receiver, at its full rate."""
    from tecproc.settings import load_settings

    flags = given_flags(context, [*_SHARED_SETTINGS, "version"])
    # There is one method here, so the classic one's shell is no default.
    settings = load_settings(config, method="joint", archive=archive or None, **flags)
    if observable == "phase" and not ambiguities:
        archive = settings.archive
    if bool(archive) + bool(ambiguities) != (observable == "phase"):
        raise UsageError("--observable phase goes with one of --archive and --ambiguities")
    from tecproc.core.processing_settings import ProcessingSettings
    from tecproc.station.ambiguities import read_ambiguities
    from tecproc.station.monitor import Monitor
    from tecproc.station.solution import Options

    options = Options(
        orbits=tuple(orbits),
        processing=ProcessingSettings(**settings.model_dump(include=_SHARED_SETTINGS)),
        station=name[:4].upper() if name else None,
        site=_site(position) if position else None,
        observable=observable,
        biases=tuple(biases or _local_biases(settings)),
        receiver_dcb_ns=_receiver_dcbs(receiver_dcb or ()),
        archive=archive,
        version=settings.version,
        ambiguities=ambiguities,
        positions=settings.positions,
    )
    if ambiguities:
        read_ambiguities(ambiguities)  # A bad table stops the run before any work.
    with locked_folder(out := out.expanduser(), "station"):
        monitor = Monitor(files, options, out, partial(_draw_stages, options), say, complain)
        if follow:
            _follow(monitor)
        elif not monitor.run_once():
            raise typer.Exit(1)


def _local_biases(settings: "Settings") -> tuple[str, ...]:
    from tecproc.sources.remote.templates import is_plain_path

    if all(map(is_plain_path, settings.biases)):
        return settings.biases
    say("The settings' biases are not used, as they are URLs or templates; --biases takes files.")
    return ()


def _draw_stages(options: "Options", day: "MonitorDay", data: "xr.Dataset", path: Path) -> None:
    from tecproc.plots.files import save_figure
    from tecproc.plots.stages import plot_stages

    vtec, shell = data[["vtec", "vtec_sigma"]], options.processing.shell
    title = f"{day.station}, {options.observable}"
    save_figure(plot_stages(day.rays, day.offset_tecu, vtec, shell=shell, title=title), path)


def _follow(monitor: "Monitor") -> None:
    """Polls until SIGINT or SIGTERM, which lets the current day finish.

    After the first poll, only a usage error ends the loop; other errors are reported and retried.
    """
    stopping = threading.Event()
    on_first_signal(stopping.set)
    monitor.poll(stopping.is_set)
    problem = ""
    while not stopping.is_set():
        time.sleep(_POLL_S)
        try:
            monitor.poll(stopping.is_set)
            problem = ""
        except UsageError:
            raise
        except (TecprocError, OSError) as error:
            if problem != (problem := str(error)):
                complain(f"{problem}; trying again")


def _site(text: str) -> "Site":
    from tecproc.sources.positions import ground_site

    if site := ground_site(text.split(",")):
        return site
    forms = "x,y,z in metres or lat,lon,height"
    raise UsageError(f"--position {text} is not a place on the ground, as {forms}")


def _receiver_dcbs(texts: Sequence[str]) -> dict[str, float]:
    given: dict[str, float] = {}
    for text in texts:
        if not (found := _RECEIVER_DCB.fullmatch(text.strip().upper())):
            raise UsageError(f"--receiver-dcb {text}: give the pair and ns, as G:C1W-C2W=-3.2")
        if given.setdefault(found[1], float(found[2])) != float(found[2]):
            raise UsageError(f"--receiver-dcb gives {found[1]} two values")
    return given
