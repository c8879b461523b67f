"""Commands that draw an archive's contents."""

import math
import re
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tecproc.cli.options import ArchiveOpener, Region, with_archive_options, with_density_options
from tecproc.cli.terminal import say
from tecproc.core.dates import parse_day
from tecproc.core.errors import ArchiveError, UsageError

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from tecproc.archive.read.reader import Archive

Day = Annotated[str, typer.Argument(metavar="DAY", help="As 2024-03-20 or 2024-080.")]
Last = Annotated[str | None, typer.Argument(metavar="[LAST]", help="The last day of a range.")]
Out = Annotated[Path, typer.Option(metavar="FILE", help="A .png, .pdf or .svg file.")]
Station = Annotated[str, typer.Option(metavar="ID")]
AnyStation = Annotated[str | None, typer.Option(metavar="ID", help="Draw this station alone.")]
Systems = Annotated[str, typer.Option(metavar="LETTERS", help="Constellations to draw.")]
Sigma = Annotated[bool, typer.Option("--sigma", help="Draw the standard error instead.")]
Limits = Annotated[str | None, typer.Option(metavar="LOW,HIGH", help="The colour scale's ends.")]
Variable = Annotated[
    str | None, typer.Option(metavar="NAME", help="vtec, roti, foF2, or another of a map entry.")
]
Projection = Annotated[str, typer.Option(metavar="NAME", help="flat, polar, or auto to choose.")]
Detrend = Annotated[
    str | None, typer.Option(metavar="NAME", help="For dtec: mean (default), savgol or bandpass.")
]
Time = Annotated[str, typer.Option(metavar="HH:MM", help="GPS time.")]
Place = Annotated[str, typer.Option(metavar="LAT,LON", help="In degrees, as --place=-12,-77.")]
Top = Annotated[float, typer.Option(metavar="KM", help="The greatest height.")]
DensityLimits = Annotated[
    str | None, typer.Option(metavar="LOW,HIGH", help="The colour scale's ends, as 0,8e11.")
]
Files = Annotated[
    list[str] | None, typer.Option(metavar="PATH", help="By default, the day's own files.")
]

# Repeats `core.constants.SYSTEMS`, whose import would bring numpy and slow the help.
SYSTEMS = "GRECJ"
_MAP_ENTRIES = "vtec", "index_maps", "layers", "profiles"
_MOST_DAYS_OF_RAYS = 7

_Days = tuple[date, date]

plot = typer.Typer(help="Draw an archive's contents.", rich_markup_mode=None, no_args_is_help=True)


@plot.command("map")
@with_density_options
def _map(
    open_archive: ArchiveOpener,
    day: Day,
    out: Out,
    last: Last = None,
    time: Time = "12:00",
    variable: Variable = None,
    sigma: Sigma = False,
    limits: Limits = None,
    region: Region = None,
    projection: Projection = "auto",
    detrend: Detrend = None,
) -> None:
    """A map with the stations; for a range, a small one for each day."""
    from tecproc.plots import plot_map, plot_maps

    clock, days, name = _clock(time), _days(day, last), _variable(variable, sigma)
    how = _map_options(limits, region, projection)
    source = _open(open_archive, out)
    maps = _maps(source, days, name, detrend)
    times = [f"{own}T{clock}" for own in _published(source, days)]
    if days[0] == days[1]:
        _save(plot_map(maps, times[0], name, stations=_used_stations(source, days), **how), out)
    else:
        _save(plot_maps(maps, times, name, **how), out)


@plot.command()
@with_archive_options
def animation(
    open_archive: ArchiveOpener,
    day: Day,
    out: Annotated[Path, typer.Option(metavar="FILE", help="A .gif file.")],
    last: Last = None,
    every_minutes: Annotated[
        int, typer.Option(metavar="N", min=1, help="The least time between frames.")
    ] = 15,
    variable: Variable = None,
    sigma: Sigma = False,
    limits: Limits = None,
    region: Region = None,
    projection: Projection = "auto",
    detrend: Detrend = None,
) -> None:
    """The maps of a day or a range, on one colour scale."""
    from tecproc.plots import save_animation
    from tecproc.plots.animation import MOST_FRAMES
    from tecproc.plots.fields import map_field

    days, name = _days(day, last), _variable(variable, sigma)
    how, source = _map_options(limits, region, projection), open_archive()
    maps = _maps(source, days, name, detrend)
    field = map_field(maps, name)
    n_maps, n_days = field.sizes["time"], len(_published(source, days))
    step = math.ceil(every_minutes * n_maps / (1440 * n_days))
    # A range is thinned to fit. One day's frames are as they were asked for.
    step = max(step, math.ceil(n_maps / MOST_FRAMES) if n_days > 1 else 1)
    frames = field[::step].to_dataset().assign_attrs(maps.attrs)
    save_animation(frames, out, name, stations=_used_stations(source, days), **how)
    say(f"Wrote {out}")


@plot.command()
@with_archive_options
def keogram(
    open_archive: ArchiveOpener,
    day: Day,
    line: Annotated[
        str, typer.Option(metavar="LAT,LON,LAT,LON", help="Its two ends, as --line=45,10,60,10.")
    ],
    out: Out,
    last: Last = None,
    variable: Annotated[str, typer.Option(metavar="NAME", help="As for map.")] = "dtec",
    width_km: Annotated[float, typer.Option(metavar="N", help="Of the strip along it.")] = 200,
    limits: Limits = None,
    detrend: Detrend = None,
) -> None:
    """A map entry along a line, through time."""
    from tecproc.plots import plot_keogram

    days, scale = _days(day, last), _limits(limits)
    ends = _numbers("--line", line, 4, "two places, such as 45,10,60,10")
    maps = _maps(_open(open_archive, out), days, variable, detrend)
    _save(plot_keogram(maps, ends[:2], ends[2:], variable, width_km=width_km, limits=scale), out)


@plot.command()
@with_density_options
def profile(
    open_archive: ArchiveOpener,
    day: Day,
    place: Place,
    out: Out,
    time: Annotated[
        list[str] | None, typer.Option(metavar="HH:MM", help="GPS time; by default 12:00. Repeats.")
    ] = None,
    top_km: Top = 1000,
) -> None:
    """Electron density against height, with its sigma."""
    from tecproc.plots import plot_profile

    clocks = ",".join(time or ["12:00"]).split(",")
    times, (lat, lon) = [f"{parse_day(day)}T{_clock(own)}" for own in clocks], _place(place)
    _save(plot_profile(_open(open_archive, out), lat, lon, times, top_km=top_km), out)


@plot.command("latitude-height")
@with_density_options
def latitude_height(
    open_archive: ArchiveOpener,
    day: Day,
    lon: Annotated[float, typer.Option(metavar="DEGREES", help="The meridian.")],
    out: Out,
    time: Time = "12:00",
    latitudes: Annotated[
        str | None, typer.Option(metavar="SOUTH,NORTH", help="By default, those of the maps.")
    ] = None,
    sigma: Sigma = False,
    top_km: Top = 1000,
    limits: DensityLimits = None,
) -> None:
    """A section of the electron density along a meridian."""
    from tecproc.plots import plot_latitude_height

    when, how = f"{parse_day(day)}T{_clock(time)}", _section_options(sigma, top_km, limits)
    ends = _numbers("--latitudes", latitudes, 2, "two, such as 35,65") if latitudes else None
    _save(plot_latitude_height(_open(open_archive, out), lon, when, latitudes=ends, **how), out)


@plot.command("time-height")
@with_density_options
def time_height(
    open_archive: ArchiveOpener,
    day: Day,
    place: Place,
    out: Out,
    last: Last = None,
    sigma: Sigma = False,
    top_km: Top = 1000,
    limits: DensityLimits = None,
) -> None:
    """A section of the electron density above a place, through a day or a range."""
    from tecproc.plots import plot_time_height

    days, (lat, lon), how = _days(day, last), _place(place), _section_options(sigma, top_km, limits)
    _save(plot_time_height(_open(open_archive, out), lat, lon, *days, **how), out)


@plot.command("station")
@with_archive_options
def _station(
    open_archive: ArchiveOpener,
    day: Day,
    station: Station,
    out: Out,
    last: Last = None,
    systems: Systems = SYSTEMS,
) -> None:
    """A station's calibrated slant and vertical TEC; for over a week, the vertical alone."""
    from tecproc.plots import plot_station
    from tecproc.plots.stages import plot_station_vtec

    days, systems, source = _days(day, last), _systems(systems), _open(open_archive, out)
    name = _published_station(source, station, *days)
    vtec = _marked(source, source.station_vtec(*days), days).sel(station=name)
    if len(_published(source, days)) > _MOST_DAYS_OF_RAYS:
        _save(plot_station_vtec(vtec, title=name), out)
    else:
        stec = source.stec(*days).sel(station=name)
        _save(plot_station(stec, vtec, systems=systems, title=name), out)


@plot.command()
@with_archive_options
def stages(
    open_archive: ArchiveOpener,
    day: Day,
    station: Station,
    out: Out,
    systems: Systems = SYSTEMS,
    obs: Files = None,
    orbits: Files = None,
) -> None:
    """A station at each stage, from its RINEX files to VTEC."""
    from tecproc.plots.recomputed import arc_offsets, rays_again
    from tecproc.plots.stages import plot_stages

    on, systems, source = parse_day(day), _systems(systems), _open(open_archive, out)
    name = _published_station(source, station, on, on)
    rays = rays_again(source, on, name, obs or (), orbits or ())
    offsets = arc_offsets(rays, source.stec(on, on)["stec"].sel(station=name))
    vtec, shell = source.station_vtec(on, on).sel(station=name), source.science.shell
    _save(plot_stages(rays, offsets, vtec, shell=shell, systems=systems, title=name), out)


@plot.command()
@with_archive_options
def dcb(
    open_archive: ArchiveOpener,
    day: Day,
    out: Out,
    last: Last = None,
    station: AnyStation = None,
    systems: Systems = SYSTEMS,
) -> None:
    """Code biases by satellite, or over a range of days."""
    from tecproc.plots import plot_dcb

    days, systems, source = _days(day, last), _systems(systems), _open(open_archive, out)
    name = station and _published_station(source, station, *days)
    _save(plot_dcb(_marked(source, source.dcb(*days), days), name, systems=systems), out)


@plot.command()
@with_archive_options
def roti(
    open_archive: ArchiveOpener,
    day: Day,
    out: Out,
    last: Last = None,
    station: AnyStation = None,
    systems: Systems = SYSTEMS,
    limits: Limits = None,
) -> None:
    """ROTI through a day or a range, by station or by one station's satellites."""
    from tecproc.plots.timelines import ROTI_MASK_DEG, high_roti, plot_roti

    days, scale, systems = _days(day, last), _limits(limits), _systems(systems)
    source = _open(open_archive, out)
    name = station and _published_station(source, station, *days)
    shown = high_roti(source, _published(source, days), name, systems)
    title = f"ROTI at {name}" if name else "Highest ROTI of any satellite"
    title += f" above {ROTI_MASK_DEG}°" + ("" if systems == SYSTEMS else f" (systems {systems})")
    shown.attrs = _marked(source, source.status(*days), days).attrs
    _save(plot_roti(shown, title=title, limits=scale), out)


@plot.command()
@with_archive_options
def coverage(open_archive: ArchiveOpener, day: Day, out: Out, last: Last = None) -> None:
    """When each station has TEC, through a day or a range of days."""
    from tecproc.plots import plot_coverage

    days, source = _days(day, last), _open(open_archive, out)
    view = _marked(source, source.status(*days), days)
    if days[0] == days[1]:
        view = source.station_vtec(*days)[["n_satellites"]].reindex(station=view["station"].values)
    _save(plot_coverage(view), out)


def _open(open_archive: ArchiveOpener, out: Path) -> "Archive":
    """Opens the archive, after checking the picture's file name."""
    from tecproc.plots.files import STILL, picture_path

    picture_path(out, STILL)
    return open_archive()


def _marked(archive: "Archive", view: "xr.Dataset", days: _Days) -> "xr.Dataset":
    from tecproc.archive.read.views import fully_marked

    return fully_marked(view, archive.caveats(*days))


def _published(archive: "Archive", days: _Days) -> list[date]:
    archive.status(*days)  # Its error says which days there are.
    return [day for day in archive.days if days[0] <= day <= days[1]]


def _maps(archive: "Archive", days: _Days, variable: str, detrend: str | None) -> "xr.Dataset":
    """The map entry that has the variable."""
    from tecproc.archive.read.variables import VARIABLES
    from tecproc.slant.indices import DETRENDINGS

    entries = {name: entry for entry in _MAP_ENTRIES for name in VARIABLES[entry]}
    del entries["far_sigma"]  # One number a day, and no map.
    if variable not in entries:
        raise UsageError(f"--variable is one of {', '.join(entries)}, not {variable!r}")
    if detrend and variable != "dtec":
        raise UsageError("--detrend goes with --variable dtec")
    if detrend and detrend not in DETRENDINGS:
        raise UsageError(f"--detrend is one of {', '.join(DETRENDINGS)}, not {detrend!r}")
    options = {"dtec_method": detrend} if detrend else {}
    return _marked(archive, getattr(archive, entries[variable])(*days, **options), days)


def _save(figure: "Figure", out: Path) -> None:
    from tecproc.plots import save_figure

    save_figure(figure, out)
    say(f"Wrote {out}")


def _used_stations(archive: "Archive", days: _Days) -> "xr.Dataset":
    """Those of the last day."""
    last = _published(archive, days)[-1]
    status = archive.status(last, last).isel(day=0)
    return status.isel(station=status["state"].values == "ok")


def _published_station(archive: "Archive", station: str, first: date, last: date) -> str:
    name, names = station.strip().upper()[:4], archive.dcb(first, last)["station"].values.tolist()
    if name in names:
        return name
    status = archive.status(first, last)
    if name in status["station"].values:
        why = status["reason"].sel(station=name).values[-1]
    else:
        why = f"there are {', '.join(names[:50])}{', ...' if len(names) > 50 else ''}"
    when = f"on {first}" if first == last else f"from {first} to {last}"
    raise ArchiveError(f"station {station} has no TEC {when}: {why}")


def _days(day: str, last: str | None) -> _Days:
    first, final = parse_day(day), parse_day(last or day)
    if final < first:
        raise UsageError(f"the last day, {final}, is before the first, {first}")
    return first, final


def _clock(time: str) -> str:
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d", time):
        raise UsageError(f"--time {time!r} is not a time of day such as 14:30")
    return f"{time:0>5}"


def _place(text: str) -> list[float]:
    return _numbers("--place", text, 2, "a latitude and a longitude, such as 52,5.2")


def _section_options(sigma: bool, top_km: float, limits: str | None) -> dict[str, Any]:
    return {"sigma": sigma, "top_km": top_km, "limits": _limits(limits)}


def _variable(name: str | None, sigma: bool) -> str:
    if sigma and name not in (None, "vtec"):
        raise UsageError("give --sigma or --variable, not both")
    return "vtec_sigma" if sigma else name or "vtec"


def _map_options(limits: str | None, region: str | None, projection: str) -> dict[str, Any]:
    bounds = region and _numbers("--region", region, 4, "W,S,E,N, such as -10,35,30,60")
    return {"limits": _limits(limits), "region": bounds or None, "projection": projection}


def _systems(letters: str) -> str:
    if not letters or not set(letters.upper()) <= set(SYSTEMS):
        raise UsageError(f"--systems {letters!r} must be letters out of {SYSTEMS}")
    return letters.upper()


def _limits(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    what = "two rising numbers, such as 0,40"
    low, high = _numbers("--limits", text, 2, what)
    if low >= high:
        raise UsageError(f"--limits {text!r} must be {what}")
    return low, high


def _numbers(flag: str, text: str, count: int, what: str) -> list[float]:
    with suppress(ValueError):
        found = [float(word) for word in re.findall(r"[^,;\s]+", text.replace("−", "-"))]
        if len(found) == count and all(map(math.isfinite, found)):
            return found
    raise UsageError(f"{flag} {text!r} must be {what}")
