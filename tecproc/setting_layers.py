"""Reads settings as they are given: in a file, in variables or as flags."""

import difflib
import os
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from tecproc.errors import FormatError, UsageError
from tecproc.formats.containers import read_content
from tecproc.sources.presets import PREFIX as PRESET_PREFIX

_CONFIG_NAME = "tecproc.toml"
_PREFIX = "TECPROC_"

# Each key's value, and how to name the place that it came from.
Layer = dict[str, tuple[Any, str]]


def flag_layer(flags: Mapping[str, Any]) -> Layer:
    return {k: (v, f"--{k.replace('_', '-')}") for k, v in flags.items() if v is not None}


def file_layer(config: Path | None, keys: Sequence[str], path_keys: Sequence[str]) -> Layer:
    """The values of `path_keys` are taken to start at the file's folder."""
    path = config or Path(_CONFIG_NAME)
    if config is None and not path.exists():
        return {}
    try:
        table = tomllib.loads(read_content(path).data.decode())
    except FormatError as error:
        raise UsageError(str(error)) from None
    except UnicodeDecodeError:
        raise UsageError(f"{path} is not UTF-8; save it as UTF-8") from None
    except tomllib.TOMLDecodeError as error:
        raise UsageError(f"{path} is not valid TOML: {error}") from None
    for key in table.keys() - keys:
        raise UsageError(f"{path} has an unknown setting {key!r}{_suggestion(key, keys)}")
    for key in table.keys() & path_keys:
        table[key] = _relative_to(path.parent, table[key])
    return {key: (value, f"{key} in {path}") for key, value in table.items()}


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


def variable_layer(keys: Sequence[str]) -> Layer:
    layer = {}
    for name, text in os.environ.items():
        if not name.startswith(_PREFIX) or not text:
            continue
        if (key := name.removeprefix(_PREFIX).lower()) not in keys:
            raise UsageError(f"{name} is not a setting{_suggestion(key, keys, as_variable=True)}")
        layer[key] = (_array_or_text(text), name)
    return layer


def _array_or_text(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"] if text.startswith("[") else text
    except tomllib.TOMLDecodeError:
        return text


def _suggestion(key: str, keys: Sequence[str], as_variable: bool = False) -> str:
    longer = [known for known in keys if known.startswith(key.lower())]
    nearest = longer or difflib.get_close_matches(key.lower(), keys, n=1)
    if not nearest:
        return f"; the settings are {', '.join(keys)}"
    return f"; did you mean {_PREFIX + nearest[0].upper() if as_variable else nearest[0]}?"
