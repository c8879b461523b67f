"""The command that shows an archive's coverage."""

from collections import defaultdict
from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tecproc.cli import options
from tecproc.cli.terminal import as_json, counted, say, table
from tecproc.core.errors import TecprocError

if TYPE_CHECKING:
    from tecproc.archive.read.caveats import DayCaveats
    from tecproc.archive.read.coverage import Coverage, StatusSpan
    from tecproc.core.arrays import Ints

_DAYS_SHOWN, _MONTHS_SHOWN, _PARTIAL_DAYS_SHOWN = 10, 12, 3
_STATIONS_SHOWN, _REASONS_SHOWN, _NAMES_SHOWN = 10, 8, 4
_FLAGGED_DAYS_SHOWN = 2


def status(
    start: options.Start = None,
    end: options.End = None,
    station: Annotated[
        str | None, typer.Option(metavar="ID", help="One station's history, with every reason.")
    ] = None,
    archive: options.ArchiveUrl = None,
    version: options.VersionName = None,
    json: options.Json = False,
    config: options.Config = None,
) -> None:
    """Show coverage by day and station, with gaps and their reasons."""
    from tecproc.archive.read.coverage import Coverage
    from tecproc.archive.read.period import spans
    from tecproc.archive.read.reader import read_version

    days = options.chosen_days(start, end)
    url, version = options.chosen_archive(config, archive, version)
    snapshot = read_version(url, version)
    coverage = Coverage(snapshot, *days)
    head = {"version": version, "snapshot": snapshot.id, "gaps": spans(coverage.unpublished)}
    if station is not None:
        name = station.strip().upper()[:4]
        if name not in coverage.stations:
            raise TecprocError(f"version {version} has no station {name} on these days")
        history = coverage.history(name)
        if json:
            return say(as_json(head | {"station": name, "spells": [*map(_spell, history)]}))
        rows = [(s.first_day, s.last_day, s.state, s.reason or s.caveats) for s in history]
        parts = [table(("From", "To", name, "Reason or caveats"), rows)]
    elif json:
        return say(as_json(head | _document(coverage)))
    else:
        parts = _overview(coverage) if coverage.days.size else []
    extent = day_lines(_kinds_of_day(coverage))
    return say("\n\n".join([f"Version {version} of {snapshot.url}\n{extent}", *parts]))


def day_lines(groups: dict[str, "Ints"]) -> str:
    """A line for each group of day numbers, with their count and ranges."""
    from tecproc.archive.read.period import describe_days

    return "\n".join(
        f"{label}: {counted(days.size, 'day')}  {describe_days(days)}".rstrip()
        for label, days in groups.items()
    )


def _kinds_of_day(coverage: "Coverage") -> dict[str, "Ints"]:
    marked = {
        "Partial": coverage.days[[day.partial for day in coverage.caveats]],
        "With simulated data": coverage.days[[bool(day.simulated) for day in coverage.caveats]],
        "Flagged": coverage.days[[bool(flags) for flags in coverage.flags]],
        "Provisional": coverage.days[coverage.provisional],
    }
    marked = {label: days for label, days in marked.items() if days.size}
    return {"Published": coverage.days, **marked, "Not published": coverage.unpublished}


def _overview(coverage: "Coverage") -> list[str]:
    more = "More: --start and --end, --station ID, --json"
    parts = (
        _by_day(coverage),
        _latest_caveats(coverage),
        _latest_flags(coverage),
        _latest_fixed_share(coverage),
        *_last_day(coverage),
    )
    return [*filter(None, parts), _by_station(coverage), more]


def _latest_caveats(coverage: "Coverage") -> str:
    """The latest partial days in full, and all that there is to say of the last day."""
    *earlier, last = coverage.caveats
    partial = [day for day in earlier if day.partial][-_PARTIAL_DAYS_SHOWN:]
    return "\n".join(f"{day.date}: {text}" for day in (*partial, last) for text in day.sentences())


def _latest_flags(coverage: "Coverage") -> str:
    flagged = [pair for pair in zip(coverage.dates, coverage.flags, strict=True) if pair[1]]
    latest = flagged[-_FLAGGED_DAYS_SHOWN:]
    return "\n".join(f"{day} is flagged: {flag}" for day, flags in latest for flag in flags)


def _latest_fixed_share(coverage: "Coverage") -> str:
    [share] = coverage.fixed_shares(slice(-1, None))
    return f"Ambiguities fixed on {coverage.dates[-1]}: {share:.0%} of rays" if share else ""


def _by_day(coverage: "Coverage") -> str:
    """Stations used by day, or by month or year if there are many, and on the latest day."""
    import numpy as np

    dates = np.array(coverage.dates, str)
    n_used = coverage.used.sum(axis=1)
    if dates.size <= _DAYS_SHOWN:
        labels = [day.label() or "whole" for day in coverage.caveats]
        return table(("Day", "Stations used", "Data"), zip(dates, n_used, labels, strict=True))
    months = dates.astype("U7")
    label, keys = (
        ("Month", months) if len(set(months)) <= _MONTHS_SHOWN else ("Year", dates.astype("U4"))
    )
    groups = [*((key, n_used[keys == key]) for key in np.unique(keys)), (dates[-1], n_used[-1:])]
    rows = [(key, n.size, n.min(), float(np.median(n)), n.max()) for key, n in groups]
    return table((label, "Days", "Fewest stations", "Median", "Most"), rows)


def _last_day(coverage: "Coverage") -> list[str]:
    names = defaultdict(list)
    for station, result in coverage.failures(-1).items():
        names[result].append(station)
    if not names:
        return []
    commonest = sorted(names.items(), key=lambda item: -len(item[1]))
    rows = [
        (len(some), " ".join(some[:_NAMES_SHOWN]) + " ..." * (len(some) > _NAMES_SHOWN), *result)
        for result, some in commonest[:_REASONS_SHOWN]
    ]
    text = table(("Count", "Stations", "State", "Reason"), rows)
    if others := len(commonest) - len(rows):
        text += f"\nand {counted(others, 'other reason')}"
    return [f"Not used on {coverage.dates[-1]}:\n{text}"]


def _by_station(coverage: "Coverage") -> str:
    n_used = coverage.used.sum(axis=0)
    fewest_first = n_used.argsort(kind="stable")
    with_gaps = fewest_first[n_used[fewest_first] < coverage.days.size].tolist()
    n_stations = len(coverage.stations)
    text = f"Used on every published day: {n_stations - len(with_gaps):,} of "
    text += counted(n_stations, "station")
    if not with_gaps:
        return text
    worst = with_gaps[:_STATIONS_SHOWN]
    latest = coverage.latest_failures(worst)
    rows = []
    for column in worst:
        day, result = latest[coverage.stations[column]]
        rows.append((coverage.stations[column], n_used[column], day, *result))
    text += "\n" + table(("Station", "Days used", "Last gap", "State", "Reason"), rows)
    if others := len(with_gaps) - len(worst):
        text += f"\nand {others:,} more with gaps"
    return text


def _document(coverage: "Coverage") -> dict[str, Any]:
    from tecproc.archive.read.period import spans
    from tecproc.core.caveats import span_texts

    partial = coverage.caveats[-1].partial_stations if coverage.caveats else {}
    failures = coverage.latest_failures(range(len(coverage.stations))).items()
    latest = {n: {"day": day, "state": state, "reason": why} for n, (day, (state, why)) in failures}
    n_used, provisional = coverage.used.sum(axis=1).tolist(), coverage.provisional.tolist()
    days = zip(
        coverage.caveats, n_used, provisional, coverage.flags, coverage.fixed_shares(), strict=True
    )
    stations = zip(coverage.stations, coverage.used.sum(axis=0).tolist(), strict=True)
    return {
        "published": spans(coverage.days),
        "days": [_day_document(*day) for day in days],
        "stations": [
            {"station": name, "days_used": n, "last_gap": latest.get(name)} for name, n in stations
        ],
        "partial_stations_on_last_day": {name: span_texts(own) for name, own in partial.items()},
    }


def _day_document(
    day: "DayCaveats", n_used: int, provisional: bool, flags: list[str], fixed_share: float
) -> dict[str, Any]:
    from tecproc.core.caveats import hours, span_texts

    return {
        "day": day.date,
        "stations_used": n_used,
        "partial": day.partial,
        "provisional": provisional,
        "data_spans": span_texts(day.spans),
        "hours": round(hours(day.spans), 2),
        "stations_simulated": len(day.simulated),
        "caveats": day.sentences(stations=False),
        "flags": flags,
        "fixed_share": fixed_share,
    }


def _spell(span: "StatusSpan") -> dict[str, Any]:
    return {key: value for key, value in asdict(span).items() if key != "caveats" or value}
