"""Arguments and options that several commands share."""

import functools
import inspect
from collections.abc import Callable, Sequence
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tecproc.core.dates import parse_day
from tecproc.core.errors import UsageError
from tecproc.core.logs import STANDARD_ERROR, start_log

if TYPE_CHECKING:
    from tecproc.archive.read.reader import Archive
    from tecproc.settings import Settings

# Takes the values of a command's own flags that are settings too.
SettingsLoader = Callable[..., "Settings"]
ArchiveOpener = Callable[[], "Archive"]
_Command = Callable[..., None]

Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Settings. By default, ./tecproc.toml.")
]
Positions = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A CSV of station,x,y,z or station,lat,lon,height."),
]
Region = Annotated[
    str | None, typer.Option(metavar="W,S,E,N", help="Bounds in degrees, as --region=-10,35,30,60.")
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=1024, help="Worker processes. By default, one per core."),
]
ArchiveUrl = Annotated[str | None, typer.Option(metavar="URL", help="A folder or an s3:// URL.")]
VersionName = Annotated[
    str | None, typer.Option(metavar="NAME", help="The archive's version. By default, main.")
]
Start = Annotated[str | None, typer.Option(metavar="DAY", help="The first day to look at.")]
End = Annotated[str | None, typer.Option(metavar="DAY", help="The last day to look at.")]
Json = Annotated[bool, typer.Option("--json", help="Print JSON.")]
Ionosondes = Annotated[
    list[str] | None,
    typer.Option(metavar="PATH", help="Readings to assimilate: GIRO's tables or CSV. Repeats."),
]
F107 = Annotated[
    float | None,
    typer.Option("--f107", metavar="SFU", help="The climatology's solar flux. By default, fitted."),
]


def chosen_archive(
    config: Path | None, archive: str | None, version: str | None = None
) -> tuple[str, str]:
    """The archive and the version, from the flags, the environment or the settings file."""
    from tecproc.settings import load_settings

    settings = load_settings(config, archive=archive, version=version)
    if not settings.archive:
        raise UsageError("give --archive, here, in tecproc.toml or as TECPROC_ARCHIVE")
    return settings.archive, settings.version


def local_orbits(settings: "Settings") -> tuple[str, ...]:
    """The orbits of the settings, for a command that reads no template or URL."""
    from tecproc.sources.remote.templates import is_plain_path

    if not settings.orbits:
        raise UsageError("give --orbits, here, in tecproc.toml or as TECPROC_ORBITS")
    if not all(map(is_plain_path, settings.orbits)):
        raise UsageError("give --orbits as local files, folders or globs, not URLs or templates")
    return settings.orbits


def given_flags(context: typer.Context, names: Sequence[str]) -> dict[str, Any]:
    """Those that are on the command line, and not left at their defaults."""
    sources = {name: context.get_parameter_source(name) for name in names}
    return {n: context.params[n] for n, s in sources.items() if s and s.name == "COMMANDLINE"}


def chosen_days(start: str | None, end: str | None) -> tuple[date | None, date | None]:
    first, last = (None if text is None else parse_day(text) for text in (start, end))
    return first, last


def with_run_options(command: _Command) -> _Command:
    """Adds the options of `_load` to a command, whose first parameter gets a `SettingsLoader`."""
    return _with_options(command, _load, _parameters(_load)[:-1])


def with_archive_options(command: _Command) -> _Command:
    """Adds the options of `_open` to a command, whose first parameter gets an `ArchiveOpener`."""
    return _with_options(command, _open, _parameters(_open))


def with_density_options(command: _Command) -> _Command:
    """As `with_archive_options`, and with those that bear on the electron density."""
    return _with_options(command, _open_with_priors, _parameters(_open_with_priors))


def _with_options(
    command: _Command, taker: Callable[..., object], common: list[inspect.Parameter]
) -> _Command:
    @functools.wraps(command)
    def wrapped(**values: Any) -> None:
        chosen = {parameter.name: values.pop(parameter.name) for parameter in common}
        command(functools.partial(taker, **chosen), **values)

    return _taking(wrapped, [*_parameters(command)[1:], *common])


def with_log_options(command: _Command) -> _Command:
    """Adds `--verbose` and `--log-file` to a command."""

    @functools.wraps(command)
    def wrapped(**values: Any) -> None:
        _start_logs(values.pop("verbose"), values.pop("log_file"))
        command(**values)

    return _taking(wrapped, [*_parameters(command), *_parameters(_start_logs)])


def _parameters(function: Callable[..., object]) -> list[inspect.Parameter]:
    return list(inspect.signature(function).parameters.values())


def _taking(command: _Command, parameters: list[inspect.Parameter]) -> _Command:
    """typer makes a command's options from its signature."""
    parameters = [p.replace(kind=inspect.Parameter.KEYWORD_ONLY) for p in parameters]
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    return command


def _start_logs(
    verbose: Annotated[
        bool, typer.Option("--verbose", help="Show each stage, note and error.")
    ] = False,
    log_file: Annotated[
        str | None, typer.Option(metavar="FILE", help="Append what --verbose shows to this file.")
    ] = None,
) -> None:
    if verbose:
        start_log(STANDARD_ERROR)
    if log_file:
        start_log(log_file)


def _open(
    archive: ArchiveUrl = None, version: VersionName = None, config: Config = None
) -> "Archive":
    from tecproc.archive.read.reader import open_archive

    return open_archive(*chosen_archive(config, archive, version))


def _open_with_priors(
    archive: ArchiveUrl = None,
    version: VersionName = None,
    ionosonde: Ionosondes = None,
    f107: F107 = None,
    config: Config = None,
) -> "Archive":
    from tecproc.archive.read.reader import open_archive

    url, name = chosen_archive(config, archive, version)
    return open_archive(url, name, ionosondes=ionosonde or (), f107=f107)


def _load(
    obs: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Observations: a path, URL, glob or template. Repeats."),
    ] = None,
    orbits: Annotated[
        list[str] | None,
        typer.Option(metavar="PATH", help="Navigation or SP3 files, given like --obs."),
    ] = None,
    source: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A public archive, such as noaa or igs. Repeats."),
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
        typer.Option(metavar="FILE", help="Fix satellite DCBs to these, given like --obs."),
    ] = None,
    background: Annotated[
        list[str] | None,
        typer.Option(metavar="IONEX", help="Maps to use far from the stations. Like --obs."),
    ] = None,
    region: Region = None,
    version: Annotated[
        str | None, typer.Option(metavar="NAME", help="The archive's version. By default, main.")
    ] = None,
    workers: Workers = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask cluster: tcp://HOST:8786.")
    ] = None,
    mirror: Annotated[
        str | None, typer.Option(metavar="URL", help="Keep this copy current, as publish does.")
    ] = None,
    config: Config = None,
    **others: Any,
) -> "Settings":
    from tecproc.settings import load_settings

    return load_settings(
        config,
        obs=obs or None,
        orbits=orbits or None,
        source=",".join(source) if source else None,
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
        scheduler=scheduler,
        mirror=mirror,
        **others,
    )
