"""An entry as CF NetCDF, written piece by piece."""

from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from tecproc.errors import TecprocError
from tecproc.exports.cf import axis_values, global_attrs, stored_type, variable_attrs
from tecproc.exports.pieces import Progress, piece_shape, pieces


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
    file.setncatts(global_attrs(view))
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
