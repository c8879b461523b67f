"""One station's slant TEC as a dataset by time and satellite."""

from typing import Any

import numpy as np
import xarray as xr

from tecproc.core.caveats import SIMULATED, comment_attrs
from tecproc.core.satellites import SV_NAMES
from tecproc.slant.biases.pairs import main_pairs
from tecproc.slant.flags import Flag
from tecproc.slant.rays import StationRays

_TECU = {"units": "TECU", "comment": "1 TECU is 1e16 electrons per square metre"}
_ATTRIBUTES: dict[str, dict[str, Any]] = {
    "tec_code": {"long_name": "slant TEC from code, with biases", **_TECU},
    "tec_phase": {"long_name": "slant TEC from phase, with ambiguities and slips", **_TECU},
    "tec_levelled": {"long_name": "phase TEC, repaired and levelled to code, with biases", **_TECU},
    "arc": {"long_name": "number of the arc of continuous phase, or -1 for none"},
    "elevation": {"long_name": "elevation of the satellite", "units": "degree"},
    "azimuth": {"long_name": "azimuth of the satellite, clockwise from north", "units": "degree"},
    "flags": {"long_name": "what happened to the sample"},
}
_ABSENT = {"arc": -1, "flags": 0}


def slant_dataset(station: StationRays) -> xr.Dataset:
    """Every epoch, and the satellites that have a sample."""
    sv = station.rays["sv"].to_numpy()
    names = np.sort(SV_NAMES[np.flatnonzero(np.bincount(sv))])
    cells = station.rays["epoch"].to_numpy(np.intp) * names.size + names.searchsorted(
        SV_NAMES
    ).take(sv)
    variables = {}
    for name, attributes in _ATTRIBUTES.items():
        values = station.rays[name].to_numpy()
        grid = np.full((station.time.size, names.size), _ABSENT.get(name, np.nan), values.dtype)
        grid.reshape(-1)[cells] = values
        meanings = _flag_meanings(values.dtype) if name == "flags" else {}
        variables[name] = (("time", "sv"), grid, attributes | meanings)
    arcs = station.arcs
    main = main_pairs(arcs) | main_pairs(arcs, SV_NAMES[arcs["sv"].to_numpy()])
    pairs = np.array([main.get(name) or main.get(name[0], "") for name in names])
    coords = {
        "time": ("time", station.time, {"standard_name": "time", "long_name": "GPS time"}),
        "sv": ("sv", names, {"long_name": "satellite"}),
        "pair": ("sv", pairs, {"long_name": "the two codes whose bias the TEC holds"}),
    }
    attrs = {
        "time_system": "GPS",
        "interval": station.interval_s,
        "position": station.site.ecef_m.tolist(),
        **comment_attrs([SIMULATED] * station.simulated),
    }
    return xr.Dataset(variables, coords, attrs)


def _flag_meanings(dtype: np.dtype[np.unsignedinteger]) -> dict[str, Any]:
    """The CF attributes of the flags that fit the type. A station's own fit a byte."""
    flags = [flag for flag in Flag if flag <= np.iinfo(dtype).max]
    return {
        "flag_masks": np.array([flag.value for flag in flags], dtype),
        "flag_meanings": " ".join(str(flag.name).lower() for flag in flags),
    }
