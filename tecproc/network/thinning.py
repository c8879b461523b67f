"""Thins a station-day to the few observations that the network solution needs."""

from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.errors import UnusableDataError
from tecproc.core.geometry import Site
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.slant.carriers import Carriers
from tecproc.slant.rays import StationRays

# A "step" counts these from 00:00. It is the default interval of the maps.
STEP_S = 300
# An arc's `irregularity` beyond this shows a disturbed sky. At middle latitudes 97% of arcs are
# under 0.08 TECU; those in plasma bubbles are over 0.3.
DISTURBED_TECU = 0.15


@dataclass(frozen=True)
class ThinnedObservations:
    """One station's levelled TEC every `STEP_S`, in TECU, with its angles in degrees.

    rays: sorted by `step` and satellite, with `seconds` of the day, `arc`, `elevation`,
        `azimuth` and `tec`.
    arcs, intra_frequency: the arcs and the intra-frequency biases, as in `StationRays`; each arc
        also with its `irregularity`.
    """

    site: Site
    rays: pd.DataFrame
    arcs: pd.DataFrame
    intra_frequency: pd.DataFrame
    carriers: Carriers | None = None


def seconds_of_day(rays: StationRays, day: date) -> Floats:
    """Each epoch's time in seconds after the day's 00:00."""
    return np.asarray((rays.time - np.datetime64(day, "ns")) / np.timedelta64(1, "s"))


def thin_rays(rays: StationRays, day: date, processing: ProcessingSettings) -> ThinnedObservations:
    """The levelled rays of the epoch nearest to each step."""
    seconds = seconds_of_day(rays, day)
    epoch, valid = rays.rays["epoch"].to_numpy(), rays.rays["arc"].to_numpy() >= 0
    step = epoch_steps(seconds, np.bincount(epoch[valid], minlength=seconds.size) > 0).take(epoch)
    keep = np.flatnonzero((step >= 0) & valid)
    if not keep.size:
        raise UnusableDataError("no ray has a value")
    keep = keep[np.argsort(step[keep], kind="stable")]
    names = {"arc": "arc", "elevation": "elevation", "azimuth": "azimuth", "tec": "tec_levelled"}
    columns = {
        "step": step[keep].astype(np.int16),
        "seconds": seconds[epoch[keep]].astype(np.float32),
        **{name: rays.rays[source].to_numpy()[keep] for name, source in names.items()},
    }
    arcs = rays.arcs.assign(irregularity=irregularity_tecu(rays, seconds))
    table = pd.DataFrame(columns)
    return ThinnedObservations(rays.site, table, arcs, rays.intra_frequency, rays.carriers)


def irregularity_tecu(rays: StationRays, seconds: Floats) -> Floats:
    """For each arc, how rough its satellite's TEC is in the roughest half hour that it touches.

    That is the RMS of sin(elevation) × the second difference of TEC between samples 30 s apart,
    in TECU. Like ROTI, it shows plasma bubbles and auroral patches.
    """
    lag = max(round(30 / rays.interval_s), 1)
    sv, epoch, arc, elevation_deg, tec = columns_in_arcs(
        rays.rays, "sv", "epoch", "arc", "elevation", "tec_levelled"
    )
    cell = ((seconds - seconds[0]).astype(np.int64) // 1800 * SV_NAMES.size).take(epoch) + sv
    second = (tec[2 * lag :] - 2 * tec[lag:-lag] + tec[: -2 * lag]) / max(rays.interval_s / 30, 1)
    second *= np.sin(np.radians(elevation_deg[lag:-lag]))
    inside = arc[2 * lag :] == arc[: -2 * lag]
    total, count = (
        np.bincount(cell[lag:-lag][inside], own, cell.max() + 1)
        for own in (second[inside] ** 2, None)
    )
    worst = np.zeros(len(rays.arcs))
    np.maximum.at(worst, arc, np.sqrt(total / np.maximum(count, 1))[cell])
    return worst


def columns_in_arcs(rays: pd.DataFrame, *names: str) -> list[NDArray[Any]]:
    """These columns of the rays that are in an arc."""
    inside = rays["arc"].to_numpy() >= 0
    return [rays[name].to_numpy()[inside] for name in names]


def epoch_steps(seconds: Floats, usable: Bools) -> Ints:
    """For each epoch: the step to which it is the nearest usable epoch, or -1."""
    nearest = np.round(seconds / STEP_S).astype(np.int64)
    order = np.lexsort((np.abs(seconds - nearest * STEP_S), nearest))
    order = order[usable[order]]
    chosen = order[np.unique(nearest[order], return_index=True)[1]]
    step = np.full(seconds.size, -1)
    step[chosen] = nearest[chosen]
    return step
