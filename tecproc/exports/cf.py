"""An entry as CF NetCDF or as a plain Zarr store, written piece by piece."""

import warnings
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr
import zarr

from tecproc import __version__
from tecproc.archive.catalog import ENTRIES
from tecproc.core.errors import TecprocError
from tecproc.exports.destination import SIGNATURE
from tecproc.exports.pieces import Progress, piece_shape, pieces

_TIME_ZERO = np.datetime64("1980-01-06")
_TIME_ATTRS = {
    "units": f"seconds since {_TIME_ZERO} 00:00:00",
    "calendar": "proleptic_gregorian",
    "units_metadata": "leap_seconds: none",
}
_CATALOG_HEAD = """\
# Needs intake 2, xarray, zarr and dask: intake.open_catalog("catalog.yaml").vtec.read()
version: 2
metadata: {}
user_parameters: {}
aliases: {}
"""
_CATALOG_DATA = """\
  {name}_store:
    datatype: intake.readers.datatypes:Zarr
    kwargs: {{url: "{{CATALOG_DIR}}/{name}.zarr"}}
    metadata: {{}}
    user_parameters: {{}}
"""
_CATALOG_ENTRY = """\
  {name}:
    reader: intake.readers.readers:XArrayDatasetReader
    kwargs: {{data: "{{data({name}_store)}}", engine: zarr, chunks: {{}}}}
    output_instance: xarray:Dataset
    metadata: {{description: "{description}"}}
    user_parameters: {{}}
"""


def stored_type(variable: xr.Variable) -> Any:
    return {"M": np.float64, "O": str, "U": str}.get(variable.dtype.kind, variable.dtype)


def axis_values(axis: xr.Variable) -> Any:
    values = axis.to_numpy()
    if axis.dtype.kind == "M":
        return (values - _TIME_ZERO) / np.timedelta64(1, "s")
    return values.astype(object) if axis.dtype.kind == "U" else values


def variable_attrs(variable: xr.Variable) -> dict[str, Any]:
    return dict(variable.attrs) | (_TIME_ATTRS if variable.dtype.kind == "M" else {})


def global_attrs(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    history = f"{datetime.now(UTC):%FT%TZ} {SIGNATURE} {__version__}"
    kept = {str(key): value for key, value in attrs.items() if key != "format_version"}
    return kept | {"history": history}


def write_netcdf(view: xr.Dataset, path: Path, progress: Progress) -> None:
    try:
        with netCDF4.Dataset(path, "w") as file:
            _define_netcdf(file, view)
            for region, piece in pieces(view, progress):
                for name, values in piece.items():
                    stored = file[str(name)]
                    if values.size:
                        place = tuple(region.get(dim, slice(None)) for dim in stored.dimensions)
                        stored[place] = values.transpose(*stored.dimensions).to_numpy()
    except RuntimeError as error:  # How the library reports a full disk.
        raise TecprocError(f"could not write {path.name}: {error}") from error


def _define_netcdf(file: netCDF4.Dataset, view: xr.Dataset) -> None:
    file.setncatts(global_attrs(view.attrs))
    shape = piece_shape(view) | {"station": 1} if "time" in view.dims else piece_shape(view)
    for dim, size in view.sizes.items():
        file.createDimension(str(dim), size)
    # CF wants numbers in a variable that is named as its dimension, and such dimensions last.
    labels = {str(dim): f"{dim}_name" for dim in view.dims if view[dim].dtype.kind in "OU"}
    places = [name for name in ("lat", "lon") if name in view.data_vars]
    for name, variable in view.variables.items():
        dims = sorted(map(str, variable.dims), key=lambda dim: dim not in labels)
        is_axis, options = name in view.dims, dict[str, Any]()
        if not is_axis and variable.dtype.kind != "O":
            options = {"compression": "zlib", "complevel": 1}
            options["chunksizes"] = [shape[dim] for dim in dims]
            options["fill_value"] = np.nan if variable.dtype.kind == "f" else None
        stored_name = labels.get(str(name), str(name))
        stored = file.createVariable(stored_name, stored_type(variable), dims, **options)
        stored.setncatts(variable_attrs(variable))
        if is_axis:
            stored[:] = axis_values(variable)
        elif name not in places and (named := [labels[dim] for dim in dims if dim in labels]):
            stored.coordinates = " ".join(named + places)
        stored.set_var_chunk_cache(size=2**20)


def write_zarr(view: xr.Dataset, path: Path, progress: Progress) -> None:
    group = zarr.create_group(path, zarr_format=3, attributes=global_attrs(view.attrs))
    shape, arrays = piece_shape(view), {}
    for name, variable in view.variables.items():
        dims, is_axis = [str(dim) for dim in variable.dims], name in view.dims
        arrays[name] = group.create_array(
            str(name),
            shape=variable.shape,
            dimension_names=dims,
            chunks=(2**16,) if is_axis else tuple(shape[dim] for dim in dims),
            dtype=stored_type(variable),
            fill_value=np.nan if variable.dtype.kind == "f" else None,
            attributes={k: np.asarray(v).tolist() for k, v in variable_attrs(variable).items()},
        )
        if is_axis:
            arrays[name][:] = axis_values(variable)
    for region, piece in pieces(view, progress):
        for name, values in piece.items():
            place = tuple(region.get(str(dim), slice(None)) for dim in values.dims)
            arrays[name][place] = values.to_numpy()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(str(path))


def zarr_catalog_text(entries: Iterable[str]) -> str:
    described = [{"name": name, "description": ENTRIES[name]} for name in entries]
    data = "".join(_CATALOG_DATA.format(**entry) for entry in described)
    readers = "".join(_CATALOG_ENTRY.format(**entry) for entry in described)
    return f"{_CATALOG_HEAD}data:\n{data}entries:\n{readers}"
