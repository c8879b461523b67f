"""Makes a published map the ionosphere's mean wherever the network has nothing to say.

Near the stations the network's own extrapolation is the better, even 1000 km out, so there the
background is left out: it can then make no bias, STEC or nearby ray worse.
"""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from tecproc.core.arrays import Floats
from tecproc.core.constants import EARTH_RADIUS_KM
from tecproc.core.errors import UnusableDataError
from tecproc.core.geometry import Shell, unit_vectors
from tecproc.network.model.background import Background
from tecproc.network.model.layers import (
    COLUMN_SIGMA_FACTOR,
    FIELDS,
    LAT_DEG,
    LON_DEG,
    NODES,
)
from tecproc.network.solution import AdjustedStation, Ionosphere

# Between these distances from the nearest station, the layers and the thin shell go over to the
# background. One shell extrapolates far worse than the layers do. Empirical.
_LAYERS_KM, _THIN_SHELL_KM = (2000.0, 4500.0), (750.0, 1400.0)
# A global map's error, in TECU and as a share of VTEC. Analysis centres differ by about this.
_ERROR_TECU, _ERROR_SHARE = 1.5, 0.08
_LEAST_COVERED_SHARE = 0.99


def revert_to(
    background: Background, fitted: Ionosphere, places_deg: Floats, shell: Shell
) -> Ionosphere:
    """The ionosphere of stations at some latitudes and longitudes, with the background beyond."""
    layers, thin = deepcopy((fitted.layers, fitted.thin_shell))
    theirs = background.on_grid(LAT_DEG, LON_DEG, layers.seconds)
    chord = KDTree(unit_vectors(*places_deg.T)).query(NODES)[0]
    distance_km = 2 * EARTH_RADIUS_KM * np.arcsin(np.minimum(chord / 2, 1))
    known, theirs = np.isfinite(theirs), np.nan_to_num(theirs)
    far = known * _fade(distance_km, _LAYERS_KM)
    column = layers.column(NODES.reshape(-1, 3), shell).reshape(theirs.shape)
    layers.values[0] += far * (theirs - column)
    sigma = layers.values[FIELDS.index("column_sigma")]
    sigma += far * (np.hypot(_ERROR_TECU, _ERROR_SHARE * theirs) / COLUMN_SIGMA_FACTOR - sigma)
    if thin:
        # The network's own level is kept at first, so that the change is no slope.
        share = _fade(distance_km, _THIN_SHELL_KM)
        edge = known * share * (1 - share)
        level = (edge * (thin.values[0] - theirs)).sum(axis=(1, 2)) / (edge.sum(axis=(1, 2)) + 1e-9)
        thin.values[0] += (
            known * share * (theirs + (1 - far) * level[:, None, None] - thin.values[0])
        )
    return replace(fitted, layers=layers, thin_shell=thin)


def _fade(distance_km: Floats, span_km: tuple[float, float]) -> Floats:
    return np.asarray(np.sin(np.interp(distance_km, span_km, (0, np.pi / 2))) ** 2)


def require_cover(background: Background, stations: Mapping[str, AdjustedStation]) -> None:
    """Raises if the background lacks values where and when the stations observed."""
    by_station = {
        name: np.isfinite(
            background.at(
                *np.broadcast_arrays(s.site.lat_deg, s.site.lon_deg, s.seconds.astype(float))
            )
        )
        for name, s in stations.items()
    }
    covered = np.concatenate(list(by_station.values()))
    if covered.mean() < _LEAST_COVERED_SHARE:
        raise UnusableDataError(
            f"the background map has a value for only {covered.mean():.1%} of the stations' "
            "epochs; use one that covers the whole day and all that the stations see"
        )
    if outside := sorted(name for name, own in by_station.items() if not own.any()):
        raise UnusableDataError(
            f"the background map has no value for {', '.join(outside)}; use one that covers all "
            "that the stations see, or leave those out"
        )
