"""Types, axes and attributes as CF has them, for NetCDF and Zarr alike."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
import xarray as xr

from tecproc import __version__
from tecproc.exports.earlier import SIGNATURE

_TIME_ZERO = np.datetime64("1980-01-06")
_TIME_ATTRS = {
    "units": f"seconds since {_TIME_ZERO} 00:00:00",
    "calendar": "proleptic_gregorian",
    "units_metadata": "leap_seconds: none",
}


def stored_type(variable: xr.Variable) -> Any:
    return {"M": np.float64, "O": str, "U": str}.get(variable.dtype.kind, variable.dtype)


def axis_values(axis: xr.Variable) -> Any:
    values = axis.to_numpy()
    if axis.dtype.kind == "M":
        return (values - _TIME_ZERO) / np.timedelta64(1, "s")
    return values.astype(object) if axis.dtype.kind == "U" else values


def variable_attrs(variable: xr.Variable) -> dict[str, Any]:
    return dict(variable.attrs) | (_TIME_ATTRS if variable.dtype.kind == "M" else {})


def global_attrs(view: xr.Dataset) -> dict[str, Any]:
    history = f"{datetime.now(UTC):%FT%TZ} {SIGNATURE} {__version__}"
    kept = {str(key): value for key, value in view.attrs.items() if key != "format_version"}
    return kept | {"history": history}
