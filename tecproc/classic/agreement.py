"""What the agreement of VTEC between one station's rays says of their biases."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth

from tecproc.arrays import Floats, Ints
from tecproc.errors import UnusableDataError
from tecproc.geometry import Shell
from tecproc.network.rows import STEP_S, StationRows

_WINDOW_S = 7200
# Rays of one arc disagree with the others in the same way for about this long.
_CORRELATED_S = 3600
_LEAST_SCATTER_TECU = 0.1
_FEWEST_SPARE_RAYS = 10
# The trend can mimic any bias of one or two satellites, and kriging would trust such rays fully.
_WORST_LEVEL_SIGMA_TECU = 10.0


@dataclass(frozen=True)
class Agreement:
    """Normal equations for the whole bias in TECU towards each of the satellites `sv`."""

    sv: Ints
    normal: Floats
    right: Floats


def agreement(rows: StationRows, shell: Shell) -> Agreement:
    """Rays agree if their VTEC differs only by a smooth trend in place and time."""
    sv, link_of_arc = np.unique(rows.arcs["sv"].to_numpy(), return_inverse=True)
    elevation_deg = rows.rays["elevation"].to_numpy(float)
    weight = np.sin(np.radians(elevation_deg))
    # The last column is the measured TEC.
    columns = np.zeros((weight.size, sv.size + 1))
    columns[np.arange(weight.size), link_of_arc[rows.rays["arc"]]] = 1.0
    columns[:, -1] = rows.rays["tec"]
    columns *= (weight / shell.mapping(elevation_deg))[:, None]
    window, time = np.divmod(rows.rays["seconds"].to_numpy(float) / _WINDOW_S, 1)
    trends = _trends(rows, shell, time - 0.5) * weight[:, None]
    spare = weight.size - sv.size
    for number in np.unique(window):
        own = window == number
        basis = orth(trends[own])
        columns[own] -= basis @ (basis.T @ columns[own])
        spare -= basis.shape[1]
    if spare < _FEWEST_SPARE_RAYS:
        raise UnusableDataError("too few rays to tell biases from the ionosphere")
    products = columns.T @ columns
    normal, right = products[:-1, :-1], -products[:-1, -1]
    misfit = products[-1, -1] - right @ np.linalg.pinv(normal, 1e-10) @ right
    variance = max(misfit / spare, _LEAST_SCATTER_TECU**2) * _CORRELATED_S / STEP_S
    if normal.sum() / variance < _WORST_LEVEL_SIGMA_TECU**-2:
        raise UnusableDataError("too few satellites at once to tell biases from the ionosphere")
    return Agreement(sv, normal / variance, right / variance)


def _trends(rows: StationRows, shell: Shell, time: Floats) -> Floats:
    """Curvature both ways would mimic the receiver's bias, so there is none eastward."""
    angles = (rows.rays[name].to_numpy(float) for name in ("elevation", "azimuth"))
    # As if the station stood at 0° N 0° E, far from the poles and the date line.
    north, east = np.array(shell.pierce_point(0.0, 0.0, *angles)) / 10
    curved = north**2, time**2, north * east, north * time, east * time
    return np.column_stack([np.ones(time.size), north, east, time, *curved])
