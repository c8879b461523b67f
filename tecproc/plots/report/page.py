"""Puts a day's report together, and writes it."""

import base64
import gzip
import hashlib
import json
from datetime import UTC, date
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any

import jinja2
import xarray as xr
from markupsafe import Markup

from tecproc.archive.read.reader import Archive
from tecproc.core.atomic_write import write_atomically
from tecproc.core.errors import TecprocError, UsageError
from tecproc.plots.report import charts
from tecproc.plots.report.verdict import Verdict

_MOST_INPUTS = 2000


def write_report(archive: Archive, day: date, path: Path, *, overwrite: bool = False) -> None:
    """Writes the page, whole or not at all."""
    if path.is_dir():
        raise UsageError(f"{path} is a folder; give the name of a file, like report.html")
    if path.exists() and not overwrite:
        raise TecprocError(f"{path} exists; --overwrite replaces it")
    write_atomically(path, _render(archive, day).encode())


def site_report(archive: Archive, day: date, nav: Markup) -> dict[str, bytes]:
    """The files of a site's folder `days/YYYY-MM-DD/`, by name. `nav` is shown at the top."""
    return {"index.html": _render(archive, day, nav).encode()}


@cache
def shared_assets() -> dict[str, bytes]:
    """The files of a site's folder `assets/`, by name.

    A name changes with the content. Keep the old files, which the pages written before need.
    """
    packed = gzip.compress(_plotly().encode(), mtime=0)
    # Not .gz, which some servers have the browser unpack.
    return {f"plotly-{hashlib.sha256(_plotly().encode()).hexdigest()[:12]}.bin": packed}


def _plotly() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


def _render(archive: Archive, day: date, nav: Markup | None = None) -> str:
    provenance, processing = archive.provenance(day), archive.science
    status = archive.status(day, day).isel(day=0).load()
    drawn = {
        "map": charts.map_chart(archive.vtec(day, day), processing.map_interval_s),
        "series": charts.series_chart(archive.station_vtec(day, day), processing.interval_s),
        "biases": charts.bias_chart(archive.dcb(day, day).isel(day=0)),
    }
    data = {name: chart.data for name, chart in drawn.items()}
    verdict = Verdict.of(archive, day)
    markers = charts.station_markers(status, verdict.faults)
    label = verdict.caveats.label()
    document = data | {"day": str(day), "caveats": label and f"; {label}", "stations": markers}
    script = _asset("page.js")
    plotly = _plotly()
    return _template().render(
        day=day,
        verdict=verdict,
        unmapped=_unmapped(verdict, markers, drawn["map"]),
        archive=archive,
        charts=drawn,
        stations=_station_rows(status, verdict),
        settings=processing.model_dump(mode="json"),
        provenance=provenance,
        processed=f"{provenance.time.astimezone(UTC):%Y-%m-%d %H:%M} UTC",
        details=json.dumps(provenance.details, indent=1, ensure_ascii=False, default=str),
        inputs=provenance.inputs[:_MOST_INPUTS],
        script_hashes=Markup(" ".join(map(_hash_source, (script, plotly)))),
        style=Markup(_asset("page.css")),
        script=Markup(script),
        nav=nav,
        plotly_file="" if nav is None else f"../../assets/{next(iter(shared_assets()))}",
        packed_plotly=Markup(charts.pack_text(plotly) if nav is None else ""),
        packed_data=Markup(charts.pack_text(json.dumps(document, allow_nan=False))),
    )


def _station_rows(status: xr.Dataset, verdict: Verdict) -> list[dict[str, Any]]:
    """A row for each station: first those that were not used, then the others at fault."""
    rows = status.drop_dims("system").to_dataframe().reset_index().to_dict("records")
    pairs = status["pair"].transpose("station", "system").values
    listed = [
        {str(key): value for key, value in row.items()} | {"pairs": " ".join(filter(None, used))}
        for row, used in zip(rows, pairs, strict=True)
    ]
    partial = verdict.caveats.partial_stations
    for row in listed:
        row["faults"] = verdict.faults.get(row["station"], [])
        row["partial"] = row["station"] in partial
        row["notes"] = "\n".join(n for n in row["notes"].split("\n") if n not in row["faults"])
    return sorted(listed, key=lambda row: (row["state"] == "ok", not row["faults"]))


def _unmapped(verdict: Verdict, markers: list[dict[str, Any]], chart: charts.Chart) -> list[str]:
    """The stations at fault that have no position, or one beyond the map."""
    if chart.data is None:
        return []
    west, south, east, north = chart.data["extent"]
    shown = {
        marker["name"]
        for marker in markers
        if south <= marker["lat"] <= north and (marker["lon"] - west) % 360 <= east - west
    }
    return [name for name in verdict.faults if charts.visible(name) not in shown]


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else charts.visible(value),
    )
    environment.filters["number"] = charts.number
    return environment.from_string(_asset("page.html"))


def _asset(name: str) -> str:
    return (files("tecproc.plots.report") / name).read_text(encoding="utf-8")


def _hash_source(script: str) -> str:
    """Lets this script, and no other, past the Content-Security-Policy."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
