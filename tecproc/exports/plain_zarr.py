"""An entry as a plain Zarr store, written piece by piece, and a catalog of such stores."""

import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import xarray as xr
import zarr

from tecproc.archive.catalog import ENTRIES
from tecproc.exports.cf import axis_values, global_attrs, stored_type, variable_attrs
from tecproc.exports.pieces import Progress, piece_shape, pieces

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


def write_zarr(view: xr.Dataset, path: Path, progress: Progress) -> None:
    group = zarr.create_group(path, zarr_format=3, attributes=global_attrs(view))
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
            attributes={
                key: np.asarray(value).tolist() for key, value in variable_attrs(variable).items()
            },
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
