"""What the archive records about a day besides its arrays, and the JSON that holds it."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any, Literal

import numpy as np
import pandas as pd

from tecproc.core.credentials import without_credentials
from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import DayBiases, StationQuality
from tecproc.core.satellites import SV_NAMES

State = Literal["ok", "skipped", "missing"]
# How the reason of a missing station begins if its source did not answer.
UNREACHABLE = "could not be reached"


@dataclass(frozen=True)
class StationStatus:
    """A station's result for a day. `pairs` is like `{"G": "G:C1W-C2W"}`."""

    station: str
    state: State
    reason: str = ""
    site: Site | None = None
    quality: StationQuality | None = None
    pairs: Mapping[str, str] = field(default_factory=dict)
    notes: Sequence[str] = ()
    simulated: bool = False
    # As in `StationProducts`.
    other_pairs: Sequence[Mapping[str, str]] = ()


@dataclass(frozen=True)
class InputFile:
    """A file that a day was made from.

    role: such as `observations` or `orbits`. source: its path or URL.
    stamp: any cheap token that changes when the file does, such as size and time, or an ETag.
    """

    name: str
    role: str
    station: str | None = None
    size: int = 0
    sha256: str = ""
    source: str = ""
    stamp: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "source", without_credentials(self.source))


@dataclass(frozen=True)
class Provenance:
    """How a day was made. Runs with equal `fingerprint` give equal numbers; `details` is JSON."""

    inputs: Sequence[InputFile]
    fingerprint: str
    science: ProcessingSettings
    software_version: str = field(default_factory=lambda: version("tecproc"))
    details: Mapping[str, Any] = field(default_factory=dict)
    time: datetime = field(default_factory=lambda: datetime.now(UTC))

    def __post_init__(self) -> None:
        object.__setattr__(self, "inputs", tuple(self.inputs))


# A table is an object of equally long columns, with null for a missing number.
Table = dict[str, list[Any]]

QUALITY_FIELDS = tuple(figure.name for figure in fields(StationQuality))
SITE_FIELDS = {"lat": "lat_deg", "lon": "lon_deg", "height": "height_m"}
_DCB_DECIMALS = 5  # In ns: 0.00003 TECU on GPS L1 and L2.


def to_json(document: Any) -> str:
    return json.dumps(document, separators=(",", ":"), allow_nan=False)


def processing_from(settings: Mapping[str, Any]) -> ProcessingSettings:
    """The stored processing settings, without those that only a later tecproc knows.

    That is safe, as a setting that changes how data are read raises `format_version`.
    """
    known = settings.keys() & ProcessingSettings.model_fields.keys()
    return ProcessingSettings(**{name: settings[name] for name in known})


def provenance_document(provenance: Provenance) -> Any:
    document = {field.name: getattr(provenance, field.name) for field in fields(Provenance)}
    document["inputs"] = [asdict(file) for file in provenance.inputs]
    document["science"] = provenance.science.model_dump(mode="json")
    return _plain(document | {"time": provenance.time.isoformat()})


def provenance_from(document: Mapping[str, Any]) -> Provenance:
    names = [field.name for field in fields(InputFile)]
    return Provenance(
        [InputFile(**{n: file[n] for n in names if n in file}) for file in document["inputs"]],
        document["fingerprint"],
        processing_from(document["science"]),
        document["software_version"],
        document["details"],
        datetime.fromisoformat(document["time"]),
    )


def status_table(statuses: Sequence[StationStatus]) -> Table:
    rows = sorted(statuses, key=lambda row: row.station)
    table: Table = {
        "station": [row.station for row in rows],
        "state": [row.state for row in rows],
        "reason": [row.reason for row in rows],
        "notes": [list(row.notes) for row in rows],
        "pairs": [row.pairs for row in rows],
        "simulated": [row.simulated for row in rows],
    }
    for name, attribute in SITE_FIELDS.items():
        table[name] = [row.site and getattr(row.site, attribute) for row in rows]
    for name in QUALITY_FIELDS:
        table[name] = [row.quality and getattr(row.quality, name) for row in rows]
    return {name: _plain(column) for name, column in table.items()}


def fixed_share(statuses: Sequence[StationStatus]) -> float:
    """The share of the stations' rays whose ambiguities are fixed."""
    qualities = [row.quality for row in statuses if row.quality]
    n_rays = sum(own.n_rays for own in qualities)
    return round(sum(own.fixed_share * own.n_rays for own in qualities) / max(n_rays, 1), 4)


def bias_tables(biases: DayBiases) -> dict[str, Table]:
    return {
        "satellite_dcb": _bias_table(biases.satellites, ["sv"]),
        "receiver_dcb": _bias_table(biases.receivers, ["station"]),
        "link_dcb": _bias_table(biases.links, ["station", "sv"]),
    }


def bias_details(biases: DayBiases, statuses: Sequence[StationStatus]) -> dict[str, Any]:
    """For the provenance's details: what the `dcb` and `status` entries have no room for."""
    periods = [
        {
            "station": station,
            "sv": "" if pd.isna(sv) else SV_NAMES[int(sv)],
            "pair": pair,
            "start": f"{start:%FT%T}",
            "end": f"{end:%FT%T}",
            "dcb": round(dcb_ns, _DCB_DECIMALS),
            "dcb_sigma": round(sigma_ns, _DCB_DECIMALS),
        }
        for station, sv, pair, start, end, dcb_ns, sigma_ns in biases.periods.to_numpy(object)
    ]
    others = [{"station": row.station, **span} for row in statuses for span in row.other_pairs]
    return {"dcb_periods": periods, "other_pairs": others}


def _bias_table(frame: pd.DataFrame, owners: list[str]) -> Table:
    keys, numbers = [*owners, "pair"], ["dcb_ns", "sigma_ns"]
    if frame.empty:
        return {name: [] for name in keys + numbers}
    # A link has one place in the view, whatever its pair.
    if frame.duplicated(owners if len(owners) > 1 else keys).any():
        raise ValueError(f"biases repeat for one {' and '.join(owners)}")
    frame = frame.sort_values(keys)
    table: Table = {name: frame[name].tolist() for name in keys}
    if "sv" in table:
        table["sv"] = SV_NAMES[frame["sv"].to_numpy(int)].tolist()
    for name in numbers:
        values = frame[name].to_numpy(float).round(_DCB_DECIMALS).tolist()
        table[name] = [value if math.isfinite(value) else None for value in values]
    return table


def _plain(value: Any) -> Any:
    """The value in JSON's own types, and free of credentials."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {without_credentials(str(key)): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int):
        return value
    # File names may hold bytes that are not text.
    return without_credentials(str(value)).encode(errors="replace").decode()
