"""Rounds values for storage, and turns a station-day's rays into small integers and back."""

import numpy as np
import pandas as pd

from tecproc.archive.schema import RAY_MISSING, RAY_STEPS, TEC_STEP_TECU
from tecproc.arrays import Floats, Ints
from tecproc.errors import OutOfRangeError
from tecproc.satellites import SV_NAMES

_LARGEST_COUNT = 2**31 - 1
_LARGEST_FLAGS = 2**16 - 1


def rounded_tec(name: str, tecu: Floats) -> Floats:
    return (_in_steps(name, tecu, TEC_STEP_TECU) * TEC_STEP_TECU).astype(np.float32)


def pack_rays(rays: pd.DataFrame, epochs_per_day: int) -> Ints:
    """(field, ray) differences: along an arc they are small, and compress well."""
    sv, epoch = (rays[name].to_numpy(np.int64) for name in ("sv", "epoch"))
    _require_within("sv", sv, SV_NAMES.size - 1)
    _require_within("epoch", epoch, epochs_per_day - 1)
    _require_within("flags", rays["flags"].to_numpy(), _LARGEST_FLAGS)
    cells = sv * epochs_per_day + epoch
    if (np.diff(cells) <= 0).any():
        raise ValueError("rays must be sorted by sv and epoch, without repeats")
    counts = np.empty((len(RAY_STEPS), len(rays)), np.int32)
    for row, (name, step) in zip(counts, RAY_STEPS.items(), strict=True):
        steps = _in_steps(name, cells if name == "cell" else rays[name].to_numpy(), step)
        steps[np.isnan(steps)] = RAY_MISSING
        row[:] = steps
    return np.diff(counts, axis=1, prepend=np.int32(0))


def unpack_rays(packed: Ints) -> dict[str, Floats | Ints]:
    """Each field along the rays. Differences that wrapped round in 32 bits wrap back here."""
    fields: dict[str, Floats | Ints] = {}
    for row, (name, step) in zip(packed, RAY_STEPS.items(), strict=True):
        counts = np.cumsum(row, dtype=np.int32)
        if step == 1:
            fields[name] = counts
        else:
            values = counts.astype(np.float32) * np.float32(step)
            values[counts == RAY_MISSING] = np.nan
            fields[name] = values
    return fields


def _in_steps(name: str, values: Floats | Ints, step: float) -> Floats:
    steps = np.rint(np.asarray(values, np.float64) / step)
    if (np.abs(steps) > _LARGEST_COUNT).any():
        raise OutOfRangeError(
            f"{name} reaches {np.nanmax(np.abs(values)):.3g}, beyond the "
            f"±{_LARGEST_COUNT * step:.3g} that the archive can hold"
        )
    return steps


def _require_within(name: str, values: Ints, largest: int) -> None:
    if values.size and not 0 <= values.min() <= values.max() <= largest:
        raise ValueError(f"{name} must be within 0..{largest}")
