"""A run's settings, validated. Flags beat `TECPROC_*` variables, which beat `tecproc.toml`."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from tecproc.core.errors import FormatError, TecprocError, UsageError
from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.formats.containers import read_content
from tecproc.sources.names import STATION_ID
from tecproc.sources.positions import positions_from_mapping, read_positions
from tecproc.sources.readers import Reader
from tecproc.sources.remote.presets import PREFIX as PRESET_PREFIX
from tecproc.sources.remote.presets import Preset
from tecproc.sources.remote.transfers import Limits

_CONFIG_NAME = "tecproc.toml"
_MAX_CONFIG_BYTES = 2 << 20
_PREFIX = "TECPROC_"
MIN_STATION_SHARE = 0.8
# These follow from a run's inputs.
_DERIVED = {"uses_published_biases": "biases", "uses_background": "background"}
_INPUTS = ("obs", "orbits", "biases", "background")
_PATHS = (*_INPUTS, "archive", "positions", "cache", "metrics_file", "mirror")
_SHAPES = {"region": "four numbers, W,S,E,N", "map_step_deg": "one number, or two, latitude first"}

# Each key's value, and how to name the place that it came from.
_Layer = dict[str, tuple[Any, str]]


class Settings(ProcessingSettings):
    """The processing settings, with the inputs, the archive and the resources of a run."""

    obs: tuple[str, ...] = ()
    orbits: tuple[str, ...] = ()
    biases: tuple[str, ...] = ()
    background: tuple[str, ...] = ()
    # Presets, in order of preference, for whichever of `obs` and `orbits` is not given.
    source: tuple[str, ...] = ()
    presets: dict[str, Preset] = Field(default_factory=dict)
    # None is the user's cache folder.
    cache: str | None = Field(None, min_length=1)
    cache_gb: float = Field(Limits.cache_gb, ge=0, allow_inf_nan=False)
    parallel_requests: int = Field(Limits.parallel, ge=1, le=64)
    request_retries: int = Field(Limits.retries, ge=0, le=20)
    request_timeout_s: float = Field(Limits.timeout_s, gt=0, le=3600)
    archive: str | None = Field(None, min_length=1)
    version: str = Field("main", min_length=1, coerce_numbers_to_str=True)
    # Empty takes every station that has a file.
    stations: tuple[str, ...] = ()
    # In place of the headers'. Given as a CSV file's path, or as a table.
    positions: dict[str, Site] = Field(default_factory=dict)
    reader: Reader = "tecproc"
    # Each day records this and flags its fixed rays, so a version may hold days of both kinds.
    fix_ambiguities: bool = True
    # None is one per core.
    workers: int | None = Field(None, ge=1, le=1024)
    # A limit for each of those workers. None is no limit.
    worker_memory_gb: float | None = Field(None, ge=1, le=1e6)
    # An existing Dask cluster, in place of workers on this machine.
    scheduler: str | None = None
    # The schedule of `tecproc serve`, in UTC.
    cron: str = "0 6 * * *"
    latency_hours: float = Field(3, ge=0, le=24 * 366)
    look_back_days: int = Field(7, ge=0, le=366)
    min_station_share: float = Field(MIN_STATION_SHARE, ge=0, le=1)
    # Of its embedded server. 0 is any free one.
    prefect_port: int = Field(0, ge=0, le=65535)
    metrics_file: str | None = Field(None, min_length=1)
    # Where `publish`, `backfill` and `serve` keep a public copy; by default, without `profiles`.
    mirror: str | None = Field(None, min_length=1)
    mirror_entries: tuple[str, ...] = ()
    mirror_site: bool = True

    @property
    def processing(self) -> ProcessingSettings:
        return ProcessingSettings(**self.model_dump(include=set(ProcessingSettings.model_fields)))

    @model_validator(mode="before")
    @classmethod
    def _derived(cls, values: dict[str, Any]) -> dict[str, Any]:
        return values | {name: bool(values.get(key)) for name, key in _DERIVED.items()}

    @field_validator(*_INPUTS, mode="before")
    @classmethod
    def _one_or_many(cls, places: Any) -> Any:
        places = [places] if isinstance(places, str) else places
        if isinstance(places, list | tuple) and "" in places:
            raise ValueError("must not be empty")
        return places

    @field_validator(
        "source", "stations", "region", "map_step_deg", "mirror_entries", mode="before"
    )
    @classmethod
    def _split(cls, value: Any) -> Any:
        return re.findall(r"[^,;\s]+", value.replace("−", "-")) if isinstance(value, str) else value

    @field_validator("stations")
    @classmethod
    def _station_ids(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        ids = [name.strip().upper() for name in names]
        if not all(STATION_ID.fullmatch(name) for name in ids):
            raise ValueError("must be ids of four letters or digits, such as BRUX,BOR1")
        return tuple(sorted({name[:4] for name in ids}))

    @field_validator("positions", mode="before")
    @classmethod
    def _file_or_table(cls, positions: Any) -> dict[str, Site]:
        if isinstance(positions, Mapping):
            return positions_from_mapping(positions)
        if not positions or not isinstance(positions, str | Path):
            raise ValueError("must be the path of a CSV file, or a table of stations")
        try:
            return read_positions(str(positions))
        except TecprocError as error:
            raise ValueError(str(error)) from None

    @field_validator("workers", mode="before")
    @classmethod
    def _not_a_switch(cls, workers: Any) -> Any:
        if isinstance(workers, bool):
            raise ValueError("must be a number")
        return workers

    @field_validator("scheduler")
    @classmethod
    def _dask_address(cls, address: str | None) -> str | None:
        if address is None:
            return None
        form = r"(?:(?:tcp|tls|wss?)://)?(?:[\w.-]+|\[[\da-fA-F:]+\]):(\d{1,5})"
        found = re.fullmatch(form, address := address.strip().rstrip("/"), re.ASCII)
        if not found or not 0 < int(found[1]) < 2**16:
            raise ValueError("must be a Dask scheduler's address, such as tcp://HOST:8786")
        return address

    @field_validator("background")
    @classmethod
    def _joint_only(cls, places: tuple[str, ...], info: ValidationInfo) -> tuple[str, ...]:
        if places and info.data.get("method") == "classic":
            raise ValueError("the classic method takes no background; use --method joint")
        return places


_KEYS = sorted(set(Settings.model_fields) - set(_DERIVED))


def load_settings(config: Path | None = None, **flags: Any) -> Settings:
    """The merged settings; a flag that is None is not given. Errors name the value's origin."""
    given = {k: (v, f"--{k.replace('_', '-')}") for k, v in flags.items() if v is not None}
    layer = _file_layer(config) | _variable_layer() | given
    try:
        return Settings(**{key: value for key, (value, _) in layer.items()})
    except ValidationError as error:
        problems = (_problem(item, layer) for item in error.errors())
        raise UsageError("\n".join(dict.fromkeys(problems))) from None


def _file_layer(config: Path | None) -> _Layer:
    """The settings in the TOML file. Relative paths start at its folder."""
    path = config or Path(_CONFIG_NAME)
    if config is None and not path.exists():
        return {}
    try:
        table = tomllib.loads(_config_text(path))
    except FormatError as error:
        raise UsageError(str(error)) from None
    except UnicodeDecodeError:
        raise UsageError(f"{path} is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    for key in table.keys() - _KEYS:
        raise UsageError(f"{path} has an unknown setting {key!r}{_suggestion(key)}")
    for key in table.keys() & _PATHS:
        table[key] = _relative_to(path.parent, table[key])
    return {key: (value, f"{key} in {path}") for key, value in table.items()}


def _config_text(path: Path) -> str:
    if not (path.is_file() and path.stat().st_size > _MAX_CONFIG_BYTES):
        data = read_content(path).data
        if len(data) <= _MAX_CONFIG_BYTES:  # It may have been compressed.
            return data.decode()
    raise UsageError(f"{path} is over the limit of {_MAX_CONFIG_BYTES >> 20} MiB for settings")


def _relative_to(folder: Path, value: Any) -> Any:
    if isinstance(value, list):
        return [_relative_to(folder, item) for item in value]
    if isinstance(value, str) and "|" in value:
        return "|".join(_relative_to(folder, part.strip()) for part in value.split("|"))
    if isinstance(value, str) and value.startswith(PRESET_PREFIX):
        return value
    if isinstance(value, str) and value and "://" not in value and not value.startswith("~"):
        return str(folder / value)
    return value


def _variable_layer() -> _Layer:
    layer = {}
    for name, text in os.environ.items():
        if not name.startswith(_PREFIX) or not text:
            continue
        if (key := name.removeprefix(_PREFIX).lower()) not in _KEYS:
            raise UsageError(f"{name} is not a setting{_suggestion(key, as_variable=True)}")
        layer[key] = (_array_or_text(text), name)
    return layer


def _array_or_text(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.startswith("[") else text
    except tomllib.TOMLDecodeError:
        return text


def _suggestion(key: str, as_variable: bool = False) -> str:
    longer = [known for known in _KEYS if known.startswith(key.lower())]
    nearest = longer or difflib.get_close_matches(key.lower(), _KEYS, n=1)
    if not nearest:
        return f"; the settings are {', '.join(_KEYS)}"
    return f"; did you mean {_PREFIX + nearest[0].upper() if as_variable else nearest[0]}?"


def _problem(error: Mapping[str, Any], layer: _Layer) -> str:
    key = str(error["loc"][0])
    value, origin = layer[key]
    message = error["msg"].removeprefix("Value error, ").replace("Input should", "must")
    if key in _SHAPES and error["type"] in ("missing", "too_long", "tuple_type", "float_parsing"):
        message = f"must be {_SHAPES[key]}"
    if key == "positions":  # The message names the file or the station.
        return f"{origin}: {message}"
    if "://" in repr(value):  # It may hold a password.
        return f"{origin}: {' '.join(map(str, error['loc'][1:]))} {message}".replace(":  ", ": ")
    return f"{origin} is {value!r}: {message}"
