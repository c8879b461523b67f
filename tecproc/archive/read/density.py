"""A day's electron density: at points, along parts of rays, and as the `profiles` entry.

It is worked out from the stored layers when it is first asked for. The smooth density has the
shape; the layers' detail, which is finer than its grid, is added to the ionosphere's content.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tecproc.archive.read.ionosphere import (
    day_layers,
    detail_at,
    detail_on_grid,
    far_sigma,
    from_the_ground,
    stec_through_layers,
)
from tecproc.archive.read.lazy import Block
from tecproc.archive.read.midnight.days import ionosphere_of
from tecproc.archive.read.period import ORIGIN, to_date
from tecproc.archive.read.variables import VARIABLES
from tecproc.archive.snapshot import Snapshot, cached_record
from tecproc.core.arrays import Floats, Ints
from tecproc.core.constants import SECONDS_PER_DAY
from tecproc.core.geometry import unit_vectors
from tecproc.density.climate import Climate
from tecproc.density.field import Column, DensityField, Weight
from tecproc.density.fit import fit_density, softly_positive
from tecproc.density.magnetic import RAD_M2_PER_TECU_NT, towards_observer_nt
from tecproc.density.profile import (
    M3_PER_MHZ2,
    M3_PER_TECU_PER_KM,
    PLASMASPHERE_SIGMA,
    TOP_KM,
    plasmasphere,
    plasmasphere_tecu,
)
from tecproc.density.soundings import Misfits, with_soundings
from tecproc.formats.ionosondes import Soundings
from tecproc.network.model.layers import local_sigma_tecu
from tecproc.network.model.paths import Paths, local_axes

# Chosen: what the profile's form leaves out, as a share of the density at the peak and far from it.
_FORM_AT_PEAK, _FORM_FAR = 0.05, 0.3
_PLASMASPHERE_FORM = 0.4
# Chosen: an E region's error, as a share of the F2 peak's density, since no F1 layer is modelled.
_LOWER_REGION_SHARE = 0.05
_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Priors:
    """What the density rests on, beside the archive. Without `f107`, each day's is fitted."""

    f107: float | None = None
    soundings: Soundings | None = None


NO_PRIORS = Priors()


class _Above(NamedTuple):
    """A `Column` whose content holds the detail; and that content's sigma, as a share of it."""

    column: Column
    content_share: Floats

    @property
    def peak_m3(self) -> Floats:
        layer = self.column.layer
        return self.column.content_tecu * layer.per_km(layer.peak_km) * M3_PER_TECU_PER_KM


@lru_cache(maxsize=3)
def day_density(snapshot: Snapshot, day: int, priors: Priors) -> tuple[DensityField, float]:
    """The smooth density, and the solar flux of its climate."""
    if priors.soundings is None:
        status = cached_record(snapshot, day, "status")
        used = np.array(status["state"]) == "ok"
        stations = unit_vectors(*(np.array(status[name], float)[used] for name in ("lat", "lon")))
        layers, shell = day_layers(snapshot, day), snapshot.processing.shell
        return fit_density(layers, shell, stations, Climate.on(to_date(day)), priors.f107)
    field, f107 = day_density(snapshot, day, Priors(priors.f107))
    return with_soundings(field, misfits(snapshot, day, field, priors.soundings)), f107


def misfits(snapshot: Snapshot, day: int, field: DensityField, soundings: Soundings) -> Misfits:
    """The day's readings less the model; NaN where it has no value."""
    seconds = (soundings.time - ORIGIN) / np.timedelta64(1, "s") - day * SECONDS_PER_DAY
    own = (seconds >= 0) & (seconds < SECONDS_PER_DAY)
    lat, lon, seconds = soundings.lat_deg[own], soundings.lon_deg[own], seconds[own]
    if not own.any():
        return Misfits(*[seconds] * 5)
    above = _above(snapshot, day, field, unit_vectors(lat, lon), seconds)
    height_km = soundings.hmf2_km[own] - above.column.peak_km
    density = np.log(M3_PER_MHZ2 * soundings.fof2_mhz[own] ** 2 / above.peak_m3)
    return Misfits(lat, lon, seconds, height_km, density)


def _above(
    snapshot: Snapshot,
    day: int,
    field: DensityField,
    up: Floats,
    seconds: Floats,
    detail: Floats | None = None,
) -> _Above:
    """`detail` is it and its sigma (2, place), if they are at hand."""
    column, layers = field.above(up, seconds), day_layers(snapshot, day)
    detail_tecu, detail_sigma = detail_at(snapshot, day, up, seconds) if detail is None else detail
    content = softly_positive(column.content_tecu + detail_tecu, column.content_tecu / 4)
    column_sigma, level_sigma = (layers.at(n, up, seconds) for n in ("column_sigma", "level_sigma"))
    local_sigma = local_sigma_tecu(detail_sigma, column_sigma, far_sigma(snapshot, day))
    outer_sigma = PLASMASPHERE_SIGMA * column.scaled(plasmasphere_tecu(up)).sum(axis=0)
    sigma = np.sqrt(local_sigma**2 + level_sigma**2 + outer_sigma**2)
    return _Above(column._replace(content_tecu=content), sigma / content)


def density_m3(
    snapshot: Snapshot, day: int, priors: Priors, lat: Floats, lon: Floats, *rest: Floats
) -> Floats:
    """The density and its sigma (2, point) at places, heights in km, and seconds of the day.

    The sigma adds in quadrature: the content's; half of what two sigmas of the peak's height and
    of the thickness do; the plasmasphere's; and an allowance for the profile's form.
    """
    (height_km, seconds), up = rest, unit_vectors(lat, lon)
    above = _above(snapshot, day, day_density(snapshot, day, priors)[0], up, seconds)
    column, layer = above.column, above.column.layer
    inner = layer.per_km(height_km)
    variance = (above.content_share * inner) ** 2
    for lift_km, widening in ((2 * column.peak_sigma_km, 0), (0, 2 * column.widening_sigma)):
        sides = (layer.changed(s * lift_km, s * widening).per_km(height_km) for s in (-1, 1))
        variance += sum((own - inner) ** 2 for own in sides) / 8
    peak = layer.per_km(layer.peak_km)
    variance += ((_FORM_FAR - (_FORM_FAR - _FORM_AT_PEAK) * inner / peak) * inner) ** 2
    variance += (_LOWER_REGION_SHARE * peak * np.exp(-(((height_km - 160) / 50) ** 2))) ** 2
    outer = column.scaled(plasmasphere(up, height_km)).sum(axis=0)
    outer_sigma = np.hypot(PLASMASPHERE_SIGMA, _PLASMASPHERE_FORM) * outer
    sigma = np.hypot(column.content_tecu * np.sqrt(variance), outer_sigma)
    return np.asarray(M3_PER_TECU_PER_KM * np.array([column.content_tecu * inner + outer, sigma]))


def partial_stec(snapshot: Snapshot, day: int, priors: Priors, *rays: Floats) -> Floats:
    """STEC, its sigma and its level sigma (3, ray) in TECU; see `_weighted` for the arguments."""
    return _weighted(snapshot, day, priors, None, *rays)


def rotation_measure(snapshot: Snapshot, day: int, priors: Priors, *rays: Floats) -> Floats:
    """RM = 2.631·10⁻¹³ · ∫ Ne·B∥ ds and its sigma (2, ray), in rad/m²."""
    along = _weighted(snapshot, day, priors, towards_observer_nt(to_date(day)), *rays)
    return RAD_M2_PER_TECU_NT * along[:2]


def _weighted(
    snapshot: Snapshot, day: int, priors: Priors, weight: Weight | None, *rays: Floats
) -> Floats:
    """∫ weight·Ne ds, its sigma and the level's part of that (3, ray).

    `rays` are latitude, longitude, elevation, azimuth, the heights of both ends, and seconds. The
    density is scaled so that the whole line has the layers' STEC, mostly in its ionosphere, which
    has the detail. Whatever moves electrons along the ray counts only as it changes their weight.
    """
    lat, lon, elevation, azimuth, from_km, to_km, seconds = rays
    field = day_density(snapshot, day, priors)[0]
    line = from_the_ground(lat, lon, elevation, azimuth, from_km, seconds)
    stec, sigma, level_sigma = stec_through_layers(snapshot, day, line)
    paths = Paths.from_axes(local_axes(lat, lon), elevation, azimuth, seconds)
    whole, part = field.along(line), field.along(paths, from_km, np.fmin(to_km, TOP_KM), weight)
    gain = np.clip((stec - whole.plasmasphere) / whole.ionosphere, 0.5, 2)
    common = stec / (gain * whole.ionosphere + whole.plasmasphere)
    value = common * (gain * part.ionosphere + part.plasmasphere)
    inner, outer = part.ionosphere / whole.ionosphere, part.plasmasphere / whole.plasmasphere
    column = field.above(line.crossing(400), seconds)
    of_shape = (
        gain * (part.per_lift_km - inner * whole.per_lift_km) * column.peak_sigma_km,
        gain * (part.per_widening - inner * whole.per_widening) * column.widening_sigma,
        (outer - inner) * whole.plasmasphere * PLASMASPHERE_SIGMA,
    )
    of_content = np.maximum(np.abs(inner), np.abs(value) / stec)
    total = np.sqrt((of_content * sigma) ** 2 + np.square(of_shape).sum(axis=0))
    return np.array([value, total, of_content * level_sigma])


def profiles_block(
    snapshot: Snapshot, name: str, day: int, steps: Ints, *cells: Ints, priors: Priors
) -> Block:
    """A variable of the `profiles` entry at some maps, rows and columns; NaN without layers."""
    if not ionosphere_of(snapshot, day):
        return np.array(np.nan)
    indices = (tuple(own.tolist()) for own in (steps, *cells))
    return np.asarray(
        _profiles(snapshot, day, priors, *indices)[list(VARIABLES["profiles"]).index(name)]
    )


@lru_cache(maxsize=1)
def _profiles(snapshot: Snapshot, day: int, priors: Priors, *indices: tuple[int, ...]) -> Floats:
    """All the variables, since they are mostly read together."""
    steps, rows, columns = map(np.array, indices)
    field, (lat_step, lon_step) = day_density(snapshot, day, priors)[0], snapshot.step_deg
    up = unit_vectors(rows[:, None] * lat_step - 90, columns * lon_step - 180).reshape(-1, 3)
    found = np.empty((len(VARIABLES["profiles"]), steps.size, len(up)), np.float32)
    for some in np.array_split(
        np.arange(steps.size), min(steps.size, -(-found[0].size // _CELLS_AT_ONCE))
    ):
        detail = detail_on_grid(snapshot, day, steps[some], rows, columns).reshape(2, -1)
        seconds = np.repeat(steps[some] * float(snapshot.processing.map_interval_s), len(up))
        places = np.tile(up, (some.size, 1))
        above = _above(snapshot, day, field, places, seconds, detail)
        found[:, some] = _peak_values(above, places).reshape(len(found), some.size, -1)
    return found.reshape(len(found), steps.size, rows.size, columns.size)


def peak_values(
    snapshot: Snapshot, day: int, priors: Priors, lat: Floats, lon: Floats, seconds: Floats
) -> Floats:
    """The variables of `profiles` (variable, point), at any places and times."""
    field, up = day_density(snapshot, day, priors)[0], unit_vectors(lat, lon)
    return _peak_values(_above(snapshot, day, field, up, seconds), up)


def _peak_values(above: _Above, up: Floats) -> Floats:
    """Slab thickness is the whole vertical TEC, plasmasphere and all, over the peak's density."""
    column = above.column
    share = np.sqrt(above.content_share**2 + column.widening_sigma**2 + _FORM_AT_PEAK**2)
    fof2_mhz, outer_tecu = (
        np.sqrt(above.peak_m3 / M3_PER_MHZ2),
        column.scaled(plasmasphere_tecu(up)).sum(axis=0),
    )
    slab_km = (column.content_tecu + outer_tecu) * M3_PER_TECU_PER_KM / above.peak_m3
    outer_share = outer_tecu / column.content_tecu
    of_split = outer_share * np.hypot(PLASMASPHERE_SIGMA, above.content_share / (1 + outer_share))
    slab_share = np.sqrt(column.widening_sigma**2 + _FORM_AT_PEAK**2 + of_split**2)
    pairs = (fof2_mhz, fof2_mhz * share / 2), (column.peak_km, column.peak_sigma_km)
    return np.array([*pairs[0], *pairs[1], slab_km, slab_km * slab_share])
