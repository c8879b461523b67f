"""Chooses an export's days, files and destination, and writes it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from pathlib import Path

from tecproc.archive.catalog import USUAL_ENTRIES
from tecproc.archive.location import Bucket, locate
from tecproc.archive.read.ray_table import added_columns
from tecproc.archive.read.reader import Archive, provisional_days
from tecproc.archive.read.views import fully_marked
from tecproc.core.caveats import PROVISIONAL, summarise_caveats
from tecproc.core.errors import ArchiveError, UsageError
from tecproc.exports.cf import write_netcdf, write_zarr, zarr_catalog_text
from tecproc.exports.destination import CATALOG, new_file, new_folder, new_prefix
from tecproc.exports.exchange import write_bias_sinex, write_ionex
from tecproc.exports.tables import COLUMNS, write_csv

Report = Callable[[str, int, int], None]

_SUFFIXES = {
    "ionex": ".inx",
    "bias-sinex": ".bia",
    "csv": ".csv",
    "netcdf": ".nc",
    "zarr": ".zarr",
    "parquet": ".parquet",
}
_COMPRESSED = (".gz", ".z", ".zip", ".bz2", ".xz", ".zst")
_DAILY_WRITERS = {"ionex": write_ionex, "bias-sinex": write_bias_sinex}


@dataclass(frozen=True)
class Request:
    """What to export. Without `last`, one day; without `entries`, the usual ones, or one."""

    format: str
    out: str
    first: date
    last: date | None = None
    entries: Sequence[str] = ()
    overwrite: bool = False
    # Further columns of the rays: see `Archive.rays`.
    added: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.format not in _SUFFIXES:
            raise UsageError(f"--format is one of {', '.join(_SUFFIXES)}, not {self.format!r}")
        if unknown := [name for name in self.entries if name not in COLUMNS]:
            raise UsageError(f"--entry is one of {', '.join(COLUMNS)}, not {unknown[0]!r}")
        if self.entries and self.format in _DAILY_WRITERS:
            raise UsageError("--entry goes with csv, netcdf or zarr")
        if self.format == "parquet" and set(self.entries) - {"stec"}:
            raise UsageError("parquet holds the rays, which are --entry stec")
        has_rays = "stec" in (self.entries or ["stec"]) and self.format in ("csv", "parquet")
        if added_columns(self.added) and not has_rays:
            raise UsageError("--add goes with parquet, or with the entry stec as csv")
        if self.last and self.last < self.first:
            raise UsageError(f"the last day, {self.last}, is before the first, {self.first}")
        ending, own = Path(self.out).suffix.lower(), _SUFFIXES[self.format]
        if ending in _COMPRESSED:
            raise UsageError(f"exports are not compressed; leave {ending} off --out")
        if ending != own and ending in _SUFFIXES.values():
            raise UsageError(f"--out ends in {ending}, but --format {self.format} writes {own}")


@dataclass(frozen=True)
class Exported:
    place: str
    days: list[date]
    notes: list[str]


def export(archive: Archive, request: Request, report: Report = lambda *progress: None) -> Exported:
    """Writes the published days of the request. See `docs/cli.md`."""
    first, last = request.first, request.last or request.first
    days = [day for day in archive.days if first <= day <= last]
    if not days:
        archive.status(first, last)  # Its error says which days there are.
    place = _place(request)
    if request.format in _DAILY_WRITERS:
        done = _export_days(archive, request, days, Path(place), report)
    else:
        done = _export_entries(archive, request, days, place, report)
    if (n_absent := (last - first).days + 1 - len(days)) > 0:
        done.notes.append(f"The archive lacks {n_absent} of the days from {first} to {last}.")
    done.notes.extend(summarise_caveats(_caveats(archive, first, last)))
    return done


def _caveats(archive: Archive, first: date, last: date) -> list[str]:
    waiting = [f"{day}: {PROVISIONAL}" for day in provisional_days(archive, first, last)]
    return archive.caveats(first, last) + waiting


def _place(request: Request) -> str:
    try:
        location = locate(request.out)
    except ArchiveError:
        raise UsageError("--out is a path or, for zarr, s3://BUCKET/PREFIX") from None
    if isinstance(location, Bucket) and request.format != "zarr":
        raise UsageError(f"only zarr can be written to S3; give {request.format} a path")
    return location.url


def _export_days(
    archive: Archive, request: Request, days: list[date], path: Path, report: Report
) -> Exported:
    write, suffix = _DAILY_WRITERS[request.format], _SUFFIXES[request.format]
    if request.last is None:
        if path.is_dir() or request.out.endswith("/"):
            path /= f"{request.first}{suffix}"
        with new_file(path, request.overwrite) as temporary:
            return Exported(str(path), days, write(archive, request.first, temporary))
    notes = []
    with new_folder(path, request.overwrite) as folder:
        for done, day in enumerate(days):
            report("Exporting", done, len(days))
            notes += write(archive, day, folder / f"{day}{suffix}")
    return Exported(str(path), days, list(dict.fromkeys(notes)))


def _export_entries(
    archive: Archive, request: Request, days: list[date], place: str, report: Report
) -> Exported:
    suffix, entries = _SUFFIXES[request.format], list(dict.fromkeys(request.entries))
    write = partial(_write_entry, archive, request, days, report)
    one_file = request.format != "zarr" and request.out.lower().endswith(suffix)
    if request.format == "parquet" or (request.added and one_file):
        entries = entries or ["stec"]
    if one_file:
        if len(entries) > 1:
            raise UsageError(f"a {suffix} file holds one entry; for more, make --out a folder")
        with new_file(Path(place), request.overwrite) as temporary:
            write(entries[0] if entries else "vtec", temporary)
        note = "It holds the maps. --entry chooses another entry, and a folder takes several."
        return Exported(place, days, [] if entries else [note])
    entries = entries or [name for name in COLUMNS if name in USUAL_ENTRIES]
    with (
        new_prefix(Bucket(place), request.overwrite)
        if place.startswith("s3://")
        else new_folder(Path(place), request.overwrite)
    ) as folder:
        for entry in entries:
            write(entry, folder / f"{entry}{suffix}")
        if request.format == "zarr":
            (folder / CATALOG).write_text(zarr_catalog_text(entries))
    names = ", ".join(f"{entry}{suffix}" for entry in entries)
    return Exported(place, days, [f"It holds {names}."])


def _write_entry(
    archive: Archive, request: Request, days: list[date], report: Report, entry: str, path: Path
) -> None:
    progress, added = partial(report, f"Exporting {entry}"), added_columns(request.added)
    if request.format == "csv":
        write_csv(archive, entry, days, path, progress, added)
        return
    view = getattr(archive, entry)(days[0], days[-1])
    view = fully_marked(view, _caveats(archive, days[0], days[-1]))
    if request.format == "parquet":
        from tecproc.exports.parquet import write_parquet  # Its library is slow to import.

        write_parquet(archive, days, added, view.attrs, path, progress)
    else:
        (write_zarr if request.format == "zarr" else write_netcdf)(view, path, progress)
