"""VTEC straight above a station, from the fitted ionosphere and the station's own rays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tecproc.core.arrays import Bools, Floats, Ints
from tecproc.core.geometry import Shell, Site, unit_vectors
from tecproc.network.maps.field import Field, mean_given_positive, overlapping, with_spacing
from tecproc.network.maps.kriging import Patch
from tecproc.network.model import layers
from tecproc.network.solution import Column
from tecproc.network.thinning import STEP_S, columns_in_arcs, epoch_steps

# Kriging is cubic in points, so it takes 90 minutes at a time, blended over the margins.
_WINDOW_STEPS, _MARGIN_STEPS = 18, 2
_POINTS_PER_WINDOW = 200
# What the assumed layers get wrong, as a share of VTEC. Sized on simulations.
MODEL_ERROR_SHARE = 0.025


@dataclass(frozen=True)
class Zenith:
    """VTEC above a station and its sigma, in TECU, by epoch; NaN where there is no ray."""

    vtec: Floats
    sigma: Floats
    n_satellites: Ints


def zenith_vtec(site: Site, rays: pd.DataFrame, seconds: Floats, column: Column) -> Zenith:
    """VTEC above a station at every epoch, and its sigma, in TECU.

    It is the layers' column plus the detail every `STEP_S` (the nodes), interpolated linearly, plus
    the faster changes that the rays share. `rays` are calibrated; their `epoch` indexes `seconds`.
    """
    epoch, arc, elevation_deg, stec = columns_in_arcs(rays, "epoch", "arc", "elevation", "stec")
    count = np.bincount(epoch, minlength=seconds.size)
    is_node = epoch_steps(seconds, count > 0) >= 0
    nodes_s, ray_vtec = seconds[is_node], stec / column.detail.model.shell.mapping(elevation_deg)
    fast = _fast_change(epoch, arc, elevation_deg, ray_vtec, seconds, is_node)
    absent = np.where(count > 0, 0.0, np.nan)
    vtec, sigma = (
        np.interp(seconds, nodes_s, v) + absent for v in _at_nodes(site, nodes_s, column)
    )
    return Zenith(vtec + fast, sigma, count)


def shifted(
    zenith: Zenith, rays: pd.DataFrame, change_tecu: Floats, weight: Floats, shell: Shell
) -> Zenith:
    """The zenith VTEC after the rays' STEC has changed: it moves by their weighted mean, mapped."""
    vertical = change_tecu / shell.mapping(rays["elevation"])
    total, weights, count = (
        np.bincount(rays["epoch"], w, zenith.vtec.size) for w in (weight * vertical, weight, None)
    )
    shift = total / np.where(count > 0, weights, np.nan)
    return Zenith(zenith.vtec + shift, np.hypot(zenith.sigma, shift), count.astype(int))


def _at_nodes(site: Site, nodes_s: Floats, column: Column) -> Floats:
    """Zenith VTEC and its sigma (2, node) in TECU."""
    model, up = column.detail.model, unit_vectors(site.lat_deg, site.lon_deg)[None]
    field = Field(model, with_spacing(column.detail.points, model))
    total, weights = np.zeros((2, nodes_s.size)), np.zeros(nodes_s.size)
    for index, weight in overlapping(nodes_s.size, _WINDOW_STEPS, _MARGIN_STEPS):
        inside = (index >= 0) & (index < nodes_s.size)
        index, weight = index[inside], weight[inside]
        patch = Patch(field, up, nodes_s[index], _POINTS_PER_WINDOW)
        total[:, index] += weight * np.array([patch.vtec(up)[0], patch.sigma(up)])[..., 0]
        weights[index] += weight
    detail, detail_sigma = total / weights
    epochs = np.flatnonzero(np.isfinite(column.series[0]))
    smooth, column_sigma, level_sigma = (
        np.interp(nodes_s / layers.STEP_S, epochs, own[epochs]) for own in column.series
    )
    local_sigma = layers.local_sigma_tecu(detail_sigma, column_sigma, model.prior_sigma_tecu)
    vtec = mean_given_positive(smooth + detail, local_sigma)
    level_sigma = np.hypot(level_sigma, MODEL_ERROR_SHARE * vtec)
    return np.array([vtec, np.hypot(local_sigma, level_sigma)])


def _fast_change(
    epoch: Ints, arc: Ints, elevation_deg: Floats, vtec: Floats, seconds: Floats, is_node: Bools
) -> Floats:
    """What linear interpolation between the nodes misses, by epoch, in TECU.

    Σ w·(ray's VTEC − its interpolation between nodes) / Σ w,   w = sin⁴(elevation)
    """
    # Arcs laid end to end in time, with gaps between them that no pair of nodes can span.
    along_s = seconds.take(epoch) + arc * (np.ptp(seconds) + 10 * STEP_S)
    order = np.flatnonzero(is_node.take(epoch))
    order = order[np.argsort(along_s[order], kind="stable")]
    knots_s = np.concatenate([[-np.inf], along_s[order], [np.inf]])
    after = np.searchsorted(knots_s, along_s, side="right")
    between = (np.diff(knots_s) <= 2 * STEP_S)[after - 1]
    weight = between * np.sin(np.radians(elevation_deg)) ** 4
    change = vtec - np.interp(along_s, along_s[order], vtec[order])
    total, weights = (np.bincount(epoch, w, seconds.size) for w in (weight * change, weight))
    return np.asarray(total / np.maximum(weights, 1e-9))
