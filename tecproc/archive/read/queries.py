"""Answers questions about points and rays at any times, a day at a time."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr

from tecproc.archive.read import density
from tecproc.archive.read.density import Priors
from tecproc.archive.read.ionosphere import from_the_ground, stec_through_layers, stec_through_map
from tecproc.archive.read.midnight.days import ionosphere_of
from tecproc.archive.read.period import ORIGIN
from tecproc.archive.read.variables import ALONG_RAYS, DENSITY, ROTATION, VARIABLES, Description
from tecproc.archive.snapshot import Snapshot
from tecproc.core.arrays import Floats
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.density.profile import TOP_KM

# These bound the memory of one pass. An integral has some thirty points on each ray.
_POINTS_AT_ONCE, _INTEGRALS_AT_ONCE = 200_000, 5_000
# From no higher, a ray has all of the ionosphere before it.
_BELOW_IONOSPHERE_KM = 100
_RAY = "lat", "lon", "elevation", "azimuth", "height_km", "to_height_km"
_NO_LAYERS = (
    "Some days have no layers, as they were made by the classic method or an earlier tecproc. "
)
_FROM_MAP = _NO_LAYERS + (
    "Where from_layers is false, stec is the thin shell's map times its mapping function."
)
_NO_DENSITY = f"{_NO_LAYERS}They have no density, and what needs one is NaN."


def stec_at(snapshot: Snapshot, priors: Priors, rays: xr.Dataset) -> xr.Dataset:
    """Slant TEC and its sigmas in TECU along `rays`, whose coordinates broadcast by name."""

    def of_day(day: int, *columns: Floats) -> Floats:
        *place, from_km, to_km, seconds = columns
        has_layers = bool(ionosphere_of(snapshot, day))
        whole = (from_km <= _BELOW_IONOSPHERE_KM) & (to_km >= TOP_KM)
        values = np.full((4, seconds.size), np.nan)
        if whole.any():
            paths = from_the_ground(*(own[whole] for own in (*place, from_km, seconds)))
            through = stec_through_layers if has_layers else stec_through_map
            values[:3, whole] = through(snapshot, day, paths)
        parts = np.flatnonzero(~whole & has_layers)
        for first in range(0, parts.size, _INTEGRALS_AT_ONCE):
            some = parts[first : first + _INTEGRALS_AT_ONCE]
            values[:3, some] = density.partial_stec(
                snapshot, day, priors, *(c[some] for c in columns)
            )
        values[3] = has_layers
        return values

    is_whole = (
        "to_height_km" not in rays.coords and not (rays["height_km"] > _BELOW_IONOSPHERE_KM).any()
    )
    comment = _FROM_MAP if is_whole else _NO_DENSITY
    found = _by_day(snapshot, rays, _RAY, ALONG_RAYS, of_day, comment)
    return found.assign(
        from_layers=found["from_layers"].copy(data=found["from_layers"].values == 1)
    )


def density_at(snapshot: Snapshot, priors: Priors, points: xr.Dataset) -> xr.Dataset:
    names = "lat", "lon", "height_km"
    return _from_density(snapshot, priors, points, names, DENSITY, density.density_m3)


def peaks_at(snapshot: Snapshot, priors: Priors, points: xr.Dataset) -> xr.Dataset:
    """The variables of `profiles` at places and times."""
    variables = VARIABLES["profiles"]
    return _from_density(snapshot, priors, points, ("lat", "lon"), variables, density.peak_values)


def rotation_at(snapshot: Snapshot, priors: Priors, rays: xr.Dataset) -> xr.Dataset:
    compute = density.rotation_measure
    return _from_density(snapshot, priors, rays, _RAY, ROTATION, compute, _INTEGRALS_AT_ONCE)


def _from_density(
    snapshot: Snapshot,
    priors: Priors,
    points: xr.Dataset,
    names: Sequence[str],
    variables: Mapping[str, Description],
    compute: Callable[..., Floats],
    at_once: int = _POINTS_AT_ONCE,
) -> xr.Dataset:
    def of_day(day: int, *columns: Floats) -> Floats:
        has_layers = ionosphere_of(snapshot, day)
        return compute(snapshot, day, priors, *columns) if has_layers else np.array(np.nan)

    return _by_day(snapshot, points, names, variables, of_day, _NO_DENSITY, at_once)


def _by_day(
    snapshot: Snapshot,
    points: xr.Dataset,
    names: Sequence[str],
    variables: Mapping[str, Description],
    of_day: Callable[..., Floats],
    comment: str,
    at_once: int = _POINTS_AT_ONCE,
) -> xr.Dataset:
    """`points` with the `variables`, which are NaN where a coordinate is, or on other days.

    `of_day` gets a day, the named coordinates and the seconds of that day. The `comment` is added
    if a day has no layers.
    """
    defaults = {"height_km": xr.DataArray(0.0), "to_height_km": xr.DataArray(TOP_KM)}
    given = (points[name] if name in points.coords else defaults[name] for name in names)
    given = (own.clip(max=TOP_KM) if own.name == "to_height_km" else own for own in given)
    arrays = xr.broadcast(points["time"], *given)
    time, *columns = (array.values.ravel() for array in arrays)
    since_s = (time - ORIGIN) / np.timedelta64(1, "s")
    known = np.flatnonzero(np.isfinite([since_s, *columns]).all(axis=0))
    day, seconds = np.divmod(np.nan_to_num(since_s), SECONDS_PER_DAY)
    known = known[np.isin(day[known], snapshot.days)]
    known = known[np.argsort(since_s[known])]
    values = np.full((len(variables), time.size), np.nan, np.float32)
    attrs: dict[str, str] = {}
    edges = {*range(0, known.size, at_once), *np.flatnonzero(np.diff(day[known])) + 1}
    for some in np.split(known, sorted(edges))[1:]:
        values[:, some] = of_day(
            number := int(day[some[0]]), *(c[some] for c in (*columns, seconds))
        )
        attrs |= {} if ionosphere_of(snapshot, number) else {"comment": comment}
    dims, shape = arrays[0].dims, arrays[0].shape
    found = zip(variables.items(), values, strict=True)
    result = points.assign(
        {n: (dims, own.reshape(shape), described) for (n, (_, described)), own in found}
    )
    return result.assign_attrs(attrs)
