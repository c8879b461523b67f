"""Puts a day's report together, and writes it."""

import base64
import gzip
import hashlib
import json
from dataclasses import dataclass
from datetime import UTC, date
from functools import cache
from importlib.resources import files
from itertools import accumulate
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
_SCRIPTS = "data.js", "chart.js", "map.js", "series.js", "table.js", "page.js"
# Of a site's first load, which is under 2 MB, Plotly takes 1.5 MB.
_FIRST_ROWS_BYTES = 40_000


def write_report(archive: Archive, day: date, path: Path, *, overwrite: bool = False) -> None:
    """Writes the page, whole or not at all."""
    if path.is_dir():
        raise UsageError(f"{path} is a folder; give the name of a file, like report.html")
    if path.exists() and not overwrite:
        raise TecprocError(f"{path} exists; --overwrite replaces it")
    write_atomically(path, _single_file(_Report.of(archive, day)))


def site_report(archive: Archive, day: date, nav: Markup) -> dict[str, bytes]:
    """The files of a site's folder `days/YYYY-MM-DD/`, by name. `nav` is shown at the top."""
    report = _Report.of(archive, day)
    ends = accumulate(len(row.encode()) for row in report.rows)
    first_rows = report.rows[: sum(end <= _FIRST_ROWS_BYTES for end in ends)]
    parts = report.parts | {"run-details": report.run_details}
    if len(first_rows) < len(report.rows):
        parts["rows"] = "".join(report.rows)
    # By this a page knows the files of another run, whose numbers it would mislabel.
    stamp = _digest(_json(parts))
    page = report.page(
        nav=nav,
        plotly_file=f"../../assets/{_plotly_name()}",
        stamp=stamp,
        parts=parts,
        rows=Markup().join(first_rows),
        run_details="",
        packed={},
    )
    return {"index.html": page} | {
        f"{name}.bin": _gzip(_json({"stamp": stamp, "content": content}))
        for name, content in parts.items()
    }


def shared_assets() -> dict[str, bytes]:
    """The files of a site's folder `assets/`, by name.

    A name changes with the content. Keep the old files, which the pages written before need.
    """
    return {_plotly_name(): _packed_plotly()}


@dataclass(frozen=True)
class _Report:
    """What a single file and a site's page share. `parts` are the script's data, by name."""

    context: dict[str, Any]
    parts: dict[str, Any]
    rows: list[Markup]
    run_details: Markup

    @classmethod
    def of(cls, archive: Archive, day: date) -> "_Report":
        provenance, verdict = archive.provenance(day), Verdict.of(archive, day)
        status = archive.status(day, day).isel(day=0).load()
        drawn, stations = _charts(archive, day), _station_rows(status, verdict)
        markers = charts.station_markers(status, verdict.faults)
        label = verdict.caveats.label()
        opening = {"day": str(day), "caveats": label and f"; {label}", "stations": markers}
        parts = {"day": opening | {name: chart.data for name, chart in drawn.items()}}
        for chart in drawn.values():
            parts |= chart.parts
        context = {
            "day": day,
            "verdict": verdict,
            "unmapped": _unmapped(verdict, markers, drawn["map"]),
            "archive": archive,
            "charts": drawn,
            "stations": stations,
            "settings": archive.science.model_dump(mode="json"),
            "provenance": provenance,
            "processed": f"{provenance.time.astimezone(UTC):%Y-%m-%d %H:%M} UTC",
        }
        macros: Any = _template("parts.html").module
        details = json.dumps(provenance.details, indent=1, ensure_ascii=False, default=str)
        run_details = macros.run_details(provenance, provenance.inputs[:_MOST_INPUTS], details)
        return cls(context, parts, list(map(macros.station_row, stations)), run_details)

    def page(self, **layout: object) -> bytes:
        script = "\n".join(map(_asset, _SCRIPTS))
        page = _template("page.html").render(
            self.context | layout,
            script_hashes=Markup(" ".join(map(_hash_source, (script, _plotly())))),
            style=Markup(_asset("page.css")),
            script=Markup(script),
        )
        return page.encode()


def _single_file(report: _Report) -> bytes:
    packed = {name: _gzip(_json(content)) for name, content in report.parts.items()}
    packed["plotly"] = _packed_plotly()
    return report.page(
        nav="",
        plotly_file="",
        stamp="",
        parts=report.parts,
        rows=Markup().join(report.rows),
        run_details=report.run_details,
        packed={name: Markup(base64.b64encode(own).decode()) for name, own in packed.items()},
    )


def _charts(archive: Archive, day: date) -> dict[str, charts.Chart]:
    processing, dcb = archive.science, archive.dcb(day, day).isel(day=0)
    return {
        "map": charts.map_chart(archive.vtec(day, day), processing.map_interval_s),
        "series": charts.series_chart(archive.station_vtec(day, day), dcb, processing.interval_s),
        "biases": charts.bias_chart(dcb),
    }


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


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else charts.visible(value),
    )
    environment.filters["number"] = charts.number
    return environment.from_string(_asset(name))


def _asset(name: str) -> str:
    return (files("tecproc.plots.report") / name).read_text(encoding="utf-8")


def _plotly() -> str:
    return (files("plotly") / "package_data" / "plotly.min.js").read_text(encoding="utf-8")


@cache
def _packed_plotly() -> bytes:
    return _gzip(_plotly())


@cache
def _plotly_name() -> str:
    # Not .gz, which some servers have the browser unpack.
    return f"plotly-{_digest(_plotly())}.bin"


def _json(content: object) -> str:
    return json.dumps(content, allow_nan=False, separators=(",", ":"))


def _gzip(text: str) -> bytes:
    return gzip.compress(text.encode(), compresslevel=6, mtime=0)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:12]


def _hash_source(script: str) -> str:
    """Lets this script, and no other, past the Content-Security-Policy."""
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"
