"""The types and CF attributes of the views' variables and coordinates."""

from typing import Any

import numpy as np

from tecproc.density.profile import PEAK_SIGMA_KM
from tecproc.slant.flags import Flag

Description = tuple[str, dict[str, Any]]


def _described(dtype: str, long_name: str, units: str = "", **attrs: Any) -> Description:
    return dtype, {"long_name": long_name} | ({"units": units} if units else {}) | attrs


def _tec(long_name: str, **attrs: Any) -> Description:
    # CF's units do not include the name TECU.
    return _described("float32", f"{long_name} in TECU", "1e16 m-2", **attrs)


def _dcb(name: str, long_name: str) -> dict[str, Description]:
    return _bias(name, long_name) | _bias(f"{name}_daily", f"{long_name}, from the day alone")


def _bias(name: str, long_name: str) -> dict[str, Description]:
    return {
        name: _described("float64", long_name, "ns", ancillary_variables=f"{name}_sigma"),
        f"{name}_sigma": _described("float64", f"standard error of {long_name}", "ns"),
    }


_NORTH = {"standard_name": "latitude", "units": "degrees_north"}
_EAST = {"standard_name": "longitude", "units": "degrees_east"}
_GPS_TIME = {"standard_name": "time", "axis": "T", "time_system": "GPS"}

COORDINATES: dict[str, dict[str, Any]] = {
    "time": {"long_name": "GPS time", **_GPS_TIME},
    "day": {"long_name": "start of the day in GPS time", **_GPS_TIME},
    "lat": {"long_name": "latitude", "axis": "Y", **_NORTH},
    "lon": {"long_name": "longitude", "axis": "X", **_EAST},
    "elevation": {"long_name": "elevation of the ray", "units": "degree"},
    "azimuth": {"long_name": "azimuth of the ray, east from north", "units": "degree"},
    "height_km": {"long_name": "height of the observer or the point", "units": "km"},
    "to_height_km": {"long_name": "height of the ray's far end", "units": "km"},
    "hour": {"long_name": "GPS time of the layers since the day's start", "units": "h"},
    "detail_hour": {"long_name": "GPS time of the detail since the day's start", "units": "h"},
    "detail_lat": {"long_name": "latitude of the detail", **_NORTH},
    "detail_lon": {"long_name": "longitude of the detail", **_EAST},
    "station": {"long_name": "station"},
    "sv": {"long_name": "satellite"},
    "pair": {"long_name": "system and code pair, in RINEX 3 names"},
    "system": {"long_name": "satellite system"},
}

# Of `Archive.stec_at`.
ALONG_RAYS: dict[str, Description] = {
    "stec": _tec("slant TEC", ancillary_variables="stec_sigma stec_level_sigma from_layers"),
    "stec_sigma": _tec("standard error of slant TEC"),
    "stec_level_sigma": _tec("part of the standard error that nearby rays share"),
    "from_layers": _described("bool", "true from the layers, and false from the thin shell's map"),
}


def _with_sigma(
    name: str, long_name: str, units: str, **sigma_attrs: Any
) -> dict[str, Description]:
    sigma = _described("float32", f"standard error of {long_name}", units, **sigma_attrs)
    own = _described("float32", long_name, units, ancillary_variables=f"{name}_sigma")
    return {name: own, f"{name}_sigma": sigma}


# Of `Archive.density_at` and `Archive.rotation_measure`.
DENSITY = _with_sigma("density", "electron density", "m-3")
ROTATION = _with_sigma("rotation_measure", "Faraday rotation measure", "rad m-2")

VARIABLES: dict[str, dict[str, Description]] = {
    "vtec": {
        "vtec": _tec("vertical TEC", ancillary_variables="vtec_sigma vtec_level_sigma"),
        "vtec_sigma": _tec("standard error of vertical TEC"),
        "vtec_level_sigma": _tec("part of the standard error that nearby cells and times share"),
    },
    "stec": {
        "stec": _tec("slant TEC", ancillary_variables="stec_sigma flags"),
        "stec_sigma": _tec("standard error of slant TEC"),
        "vtec": _tec("vertical TEC at the pierce point"),
        "elevation": _described("float32", "elevation of the satellite", "degree"),
        "azimuth": _described("float32", "azimuth of the satellite, east from north", "degree"),
        "ipp_lat": _described("float32", "latitude of the pierce point", **_NORTH),
        "ipp_lon": _described("float32", "longitude of the pierce point", **_EAST),
        "arc": _described("int32", "arc number within the station-day; -1 without TEC", "1"),
        "flags": _described(
            "uint16",
            "what happened to the sample",
            flag_masks=np.array([flag.value for flag in Flag], np.uint16),
            flag_meanings=" ".join(name.lower() for name in Flag.__members__),
        ),
    },
    "layers": {
        "f_region": _tec("content of the version's shell"),
        "bottomside": _tec("content of the layer at 300 km"),
        "topside": _tec("content of the layer at 1500 km"),
        "plasmasphere": _tec("factor on the model plasmasphere"),
        "plasmasphere_weather": _tec("factor on the model of the plasmasphere's variation"),
        "column_sigma": _tec("standard error of the layers' sum, but for the level,"),
        "level_sigma": _tec("standard error of the level of slant TEC"),
        "detail": _tec("fine structure in the version's shell"),
        "detail_sigma": _tec("standard error of the detail"),
        "far_sigma": _tec("standard error of the detail beyond its grid"),
    },
    "indices": {
        "roti": _described("float32", "rate of slant TEC index in TECU/min", "1e16 m-2 min-1"),
        "dtec": _tec("vertical TEC at the pierce point, less its trend,"),
    },
    "index_maps": {
        "roti": _described("float32", "mean ROTI of the cell's rays in TECU/min", "1e16 m-2 min-1"),
        "dtec": _tec("mean detrended vertical TEC of the cell's rays"),
    },
    "profiles": {
        **_with_sigma("foF2", "critical frequency of the F2 layer", "MHz"),
        **_with_sigma("hmF2", "height of the F2 peak", "km", climatology_alone=PEAK_SIGMA_KM),
        **_with_sigma("slab_thickness", "vertical TEC over the F2 peak's density", "km"),
    },
    "dcb": {
        **_dcb("satellite_dcb", "satellite differential code bias"),
        **_dcb("receiver_dcb", "receiver differential code bias"),
        **_dcb("link_dcb", "whole differential code bias of a GLONASS or BeiDou link"),
    },
    "station_vtec": {
        "vtec": _tec("vertical TEC above the station", ancillary_variables="vtec_sigma"),
        "vtec_sigma": _tec("standard error of vertical TEC"),
        "n_satellites": _described("int16", "number of satellites used", "1"),
    },
    "status": {
        "state": _described("object", "ok, skipped or missing"),
        "reason": _described("object", "why the station was not used"),
        "notes": _described("object", "remarks on the station's files, one per line"),
        "pair": _described("object", "code pair behind the system's TEC"),
        "lat": _described("float64", "WGS 84 latitude of the station", **_NORTH),
        "lon": _described("float64", "WGS 84 longitude of the station", **_EAST),
        "height": _described("float64", "height above the WGS 84 ellipsoid", "m"),
        "n_rays": _described("float64", "number of rays with TEC", "1"),
        "n_arcs": _described("float64", "number of arcs", "1"),
        "n_slips": _described("float64", "cycle slips that were repaired or ended an arc", "1"),
        "coverage": _described("float64", "share of the day's epochs that have a ray", "1"),
        "code_noise_tecu": _tec("RMS of code less levelled phase"),
        "arc_offset_rms_tecu": _tec("RMS of the arc offsets of the network solution"),
        "negative_share": _described("float64", "share of rays with negative TEC", "1"),
        "fixed_share": _described("float64", "share of rays with fixed ambiguities", "1"),
        "data_spans": _described("object", "when the station has TEC, in GPS time"),
        "simulated": _described("int8", "1 if the station's data were used and are simulated", "1"),
        "caveats": _described("object", "whether the day is partial or simulated, one per line"),
        "provisional": _described("int8", "1 if the day may change when a neighbour arrives", "1"),
    },
}

# What a table of rays can have beyond the variables of `stec`.
ADDED_TO_RAYS: dict[str, Description] = VARIABLES["indices"] | {
    "local_time": _described("float32", "mean solar time at the pierce point", "h"),
    "magnetic_lat": _described("float32", "centred-dipole latitude of the pierce point", "degree"),
}
