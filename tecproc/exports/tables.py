"""The archive's entries as tidy tables, and as CSV that is safe to open in a spreadsheet."""

import re
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tecproc.archive.read.reader import Archive, caveats_on
from tecproc.archive.read.variables import VARIABLES
from tecproc.exports.pieces import Progress, pieces

_BIAS_COLUMNS = ["kind", "station", "sv", "pair", "dcb", "dcb_sigma"]
COLUMNS = {
    "vtec": ["time_gps", "lat", "lon", *VARIABLES["vtec"]],
    "stec": ["time_gps", "station", "sv", *VARIABLES["stec"]],
    "station_vtec": ["time_gps", "station", *VARIABLES["station_vtec"]],
    "dcb": ["day", *_BIAS_COLUMNS],
    "status": ["day", "station", *VARIABLES["status"]],
    "indices": ["time_gps", "station", "sv", *VARIABLES["indices"]],
    "index_maps": ["time_gps", "lat", "lon", *VARIABLES["index_maps"]],
    "profiles": ["time_gps", "lat", "lon", *VARIABLES["profiles"]],
}
# A file has these or not, by the release that wrote it and the days that it holds.
_PERIOD_COLUMNS = ["start_gps", "end_gps"]
OPTIONAL_COLUMNS = ("data_spans", "simulated", "caveats", "provisional", *_PERIOD_COLUMNS)
_NEEDED_FOR_ROW = {
    "indices": ["roti", "dtec"],
    "index_maps": ["roti", "dtec"],
    "profiles": ["foF2"],
}

# Where the reader's separator is a semicolon, a cell may begin in the middle of ours.
_FORMULA = re.compile(r"(^|;)(?=[\s\"]*[=+\-@'])")
_MONTH = "(JAN|FEB|MAR|APR|MAY|JUN|JUL|AUG|SEP|OCT|NOV|DEC)"
_NOT_READ_AS_TEXT = re.compile(rf"\d+(E\d+|[AP]M)?|{_MONTH}\d+|\d+{_MONTH}|TRUE|FALSE", re.I)


def write_csv(
    archive: Archive,
    entry: str,
    days: list[date],
    path: Path,
    tell: Progress,
    added: Sequence[str] = (),
) -> None:
    """If a day is partial or simulated, a last column, `caveats`, says so in each of its rows."""
    labels = [as_text(caveats_on(archive, day).label()) for day in days]
    marked = entry != "status" and any(labels)
    split = entry == "dcb" and any(_dcb_periods(archive, day) for day in days)
    columns = COLUMNS[entry] + _PERIOD_COLUMNS * split + list(added) * (entry == "stec")
    # Only `status` has text beyond ASCII, which Excel misreads without a byte order mark.
    with path.open("w", encoding="utf-8-sig" if entry == "status" else "utf-8", newline="") as file:
        file.write(",".join(columns + ["caveats"] * marked) + "\n")
        for done, day in enumerate(days):
            tell(done, len(days))
            for table in _tables(archive, entry, day, added):
                rows = table[columns]
                rows = rows.assign(caveats=labels[done]) if marked else rows
                rows.to_csv(file, header=False, index=False, lineterminator="\n")


def bias_table(archive: Archive, day: date) -> pd.DataFrame:
    """The rows of `daily_bias_table`, one for each period from `start_gps` to `end_gps`."""
    start, end = (f"{own}T00:00:00" for own in (day, day + timedelta(days=1)))
    table = daily_bias_table(archive, day).assign(start_gps=start, end_gps=end)
    if not (rows := _dcb_periods(archive, day)):
        return table
    periods = pd.DataFrame(rows).rename(columns={"start": "start_gps", "end": "end_gps"})
    periods["kind"] = np.where(periods["sv"] == "", "receiver", "link")
    daily, parts = (
        own["station"] + " " + own["sv"].where(own["sv"] != "", own["pair"])
        for own in (table, periods)
    )
    return pd.concat([table[~daily.isin(parts)], periods], ignore_index=True)


def _dcb_periods(archive: Archive, day: date) -> list[dict[str, object]]:
    return list(archive.provenance(day).details.get("dcb_periods", ()))


def daily_bias_table(archive: Archive, day: date) -> pd.DataFrame:
    """A row for each satellite's, receiver's and link's DCB. What does not apply is empty."""
    dcb, tables = archive.dcb(day, day).isel(day=0, drop=True), []
    for kind in ("satellite", "receiver", "link"):
        names = {f"{kind}_dcb": "dcb", f"{kind}_dcb_sigma": "dcb_sigma"}
        table = dcb[list(names)].rename(names).to_dataframe().dropna(subset="dcb").reset_index()
        tables.append(table.assign(kind=kind))
    links, pairs = tables[-1], archive.status(day, day)["pair"].isel(day=0).to_series().to_dict()
    links["pair"] = [pairs[name, sv[0]] for name, sv in zip(links.station, links.sv, strict=True)]
    tables = [table.reindex(columns=_BIAS_COLUMNS, fill_value="") for table in tables]
    return pd.concat(tables, ignore_index=True)


def as_text(text: str) -> str:
    """The text, with an apostrophe where a spreadsheet would see a formula, number or date."""
    text = re.sub(r"[\x00-\x1f\x7f]", " ", text.replace("\n", " | "))
    return f"'{text}" if _NOT_READ_AS_TEXT.fullmatch(text) else _FORMULA.sub(r"\1'", text)


def ray_tables(archive: Archive, day: date, added: Sequence[str]) -> Iterator[pd.DataFrame]:
    """Each station's `Archive.rays`, by time and then satellite."""
    for name in archive.station_vtec(day, day)["station"].values.tolist():
        table = archive.rays(day, day, stations=name, add=added).sort_values("time", kind="stable")
        yield table.astype({"station": str, "sv": str})


def _tables(
    archive: Archive, entry: str, day: date, added: Sequence[str]
) -> Iterator[pd.DataFrame]:
    if entry in ("dcb", "status"):
        table = bias_table(archive, day) if entry == "dcb" else _status_table(archive, day)
        texts = {"station", "pair", "reason", "notes", "data_spans", "caveats"} & set(table)
        yield table.assign(day=day, **{name: table[name].map(as_text) for name in texts})
    elif entry == "stec":
        for table in ray_tables(archive, day, added):
            times = np.datetime_as_string(table["time"].to_numpy(), "s")
            yield table.assign(time_gps=times, station=table["station"].map(cache(as_text)))
    else:
        for _, piece in pieces(getattr(archive, entry)(day, day)):
            yield _rows(piece, _NEEDED_FOR_ROW.get(entry, ["vtec"]))


def _status_table(archive: Archive, day: date) -> pd.DataFrame:
    status = archive.status(day, day).isel(day=0, drop=True)
    pairs = [" ".join(filter(None, row)) for row in status["pair"].to_numpy()]
    return status.drop_dims("system").to_dataframe().reset_index().assign(pair=pairs)


def _rows(piece: xr.Dataset, needed: list[str]) -> pd.DataFrame:
    """The cells in which any of `needed` has a value, station by station."""
    piece = piece.transpose("station", ..., missing_dims="ignore")
    cells = np.nonzero(np.any([piece[name].notnull() for name in needed], axis=0))
    labels = {str(dim): piece[dim].to_numpy() for dim in piece[needed[0]].dims}
    labels["time"] = np.datetime_as_string(labels["time"], "s").astype(object)
    if "station" in labels:
        labels["station"] = np.array([as_text(name) for name in labels["station"]])
    columns = {dim: values[at] for (dim, values), at in zip(labels.items(), cells, strict=True)}
    columns |= {str(name): values.to_numpy()[cells] for name, values in piece.items()}
    return pd.DataFrame(columns).rename(columns={"time": "time_gps"})
