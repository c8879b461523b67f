"""Float ambiguities of a baseline's ionosphere-free phase, from the orbits' geometry.

The positions and the troposphere are estimated with them, so a header's position will do.
"""

import numpy as np
import pymap3d
from scipy import sparse
from scipy.linalg import block_diag

from tecproc.core.arrays import Floats
from tecproc.core.constants import SPEED_OF_LIGHT_M_S
from tecproc.core.geometry import Site
from tecproc.network.ambiguities.links import Floating, Links, fit_links
from tecproc.slant.carriers import TICK_S, Table
from tecproc.slant.segments import group_medians

# Of a single difference of the ionosphere-free phase, at the zenith.
_LEAST_NOISE_M = 0.002
# Prior sigmas: of the baseline, of the first station's position, and of its zenith delay.
_BASELINE_M, _POSITION_M, _ZENITH_DELAY_M = 300.0, 30.0, 0.1
# The difference of the zenith delays is a random walk, linear between nodes. Empirical: its sigma,
# and that of its change in an hour, each as a constant and a part per √km of the baseline.
_NODE_S = 3600
_DIFFERENCE_M, _CHANGE_M = (0.02, 0.003), (0.001, 0.0008)
# Antennas of different types differ by about this much, in a way that depends on elevation.
_ANTENNA_M, _ANTENNA_STEP_DEG = 0.005, 15.0
# Empirical. Errors last longer than a tick, which multiplies the variances; and some last as long
# as a link, as multipath does or, per km of the baseline, an orbit's error.
_CORRELATED, _LASTING_M = 2.0, (0.003, 1.5e-5)


def ionosphere_free_ambiguities(links: Links, first: Site, second: Site) -> tuple[Floating, Floats]:
    """What `fit_links` returns for the ionosphere-free phase, in metres.

    phase − range = ambiguity + clock − line of sight · position error + troposphere
    """
    own, other = _lines_of_sight(links.first, first), _lines_of_sight(links.second, second)
    (delay_m, mapping), (other_delay_m, other_mapping) = (
        _troposphere(samples["elevation"].astype(float), site)
        for samples, site in ((links.first, first), (links.second, second))
    )
    observed_m = links.difference("phase_m") + _time_tag_error_m(links) - other_delay_m + delay_m
    constants = np.column_stack([-other, own - other, other_mapping - mapping])
    sigmas_m = np.repeat([_BASELINE_M, _POSITION_M, _ZENITH_DELAY_M], [3, 3, 1])
    length_km = first.distance_m(second) / 1000
    walk, walk_prior = _zenith_delays(links, other_mapping, length_km)
    antennas = _between_nodes(links.first["elevation"].astype(float) / _ANTENNA_STEP_DEG, 1.0)
    design = sparse.hstack([sparse.csr_array(constants), walk, antennas], "csr")
    antenna_prior = np.eye(antennas.shape[1]) / _ANTENNA_M**2
    prior = block_diag(np.diag(sigmas_m**-2), walk_prior, antenna_prior)
    fitted, rms_m = fit_links(links, observed_m, _LEAST_NOISE_M, design, prior)
    lasting_m = np.hypot(_LASTING_M[0], _LASTING_M[1] * length_km) / np.sqrt(
        links.mean(links.sin_elevation)
    )
    covariance = _CORRELATED * fitted.covariance + np.diag(lasting_m**2)
    return Floating(fitted.value, covariance), rms_m


def _time_tag_error_m(links: Links) -> Floats:
    """What the ranges change between the receivers' time tags and the true times.

    The codes give the clocks' difference exactly. The first clock itself matters little, and is
    taken as the median over the satellites, whose own clocks are not known.
    """
    tick = links.first["tick"] - links.first["tick"].min()
    first_m = group_medians(links.first["code_m"], tick)[0][tick]
    error = links.second["range_rate_m_s"] * links.difference("code_m")
    return np.asarray((error + links.difference("range_rate_m_s") * first_m) / SPEED_OF_LIGHT_M_S)


def _lines_of_sight(samples: Table, site: Site) -> Floats:
    """Earth-fixed unit vectors (sample, 3) towards the satellites."""
    azimuth, elevation = (samples[name].astype(float) for name in ("azimuth", "elevation"))
    local = pymap3d.aer2enu(azimuth, elevation, np.ones(len(samples)))
    return np.column_stack(pymap3d.enu2uvw(*local, site.lat_deg, site.lon_deg))


def _troposphere(elevation_deg: Floats, site: Site) -> tuple[Floats, Floats]:
    """The slant delay of a standard atmosphere in metres, and the wet mapping function.

    The mapping functions, 1 / (sin e + a / (tan e + b)), are Chao's (1974).
    """
    sine, tangent = np.sin(np.radians(elevation_deg)), np.tan(np.radians(elevation_deg))
    dry, wet = (1 / (sine + a / (tangent + b)) for a, b in ((0.00143, 0.0445), (0.00035, 0.017)))
    dry_m = 2.3 * (1 - 2.2557e-5 * site.height_m) ** 5.2568
    return dry_m * dry + 0.1 * np.exp(-site.height_m / 2000) * wet, wet


def _zenith_delays(
    links: Links, mapping: Floats, length_km: float
) -> tuple[sparse.csr_array, Floats]:
    """The design (sample, node) of the difference in zenith delay, and its inverse covariance."""
    tick = links.first["tick"]
    design = _between_nodes((tick - tick.min()) * TICK_S / _NODE_S, mapping)
    level_m, change_m = (a + b * np.sqrt(length_km) for a, b in (_DIFFERENCE_M, _CHANGE_M))
    count = design.shape[1]
    steps = np.diff(np.eye(count), axis=0)
    return design, steps.T @ steps / change_m**2 + np.eye(count) / (count * level_m**2)


def _between_nodes(place: Floats, factor: Floats | float) -> sparse.csr_array:
    """The matrix (sample, node) that interpolates between whole numbers, times `factor`."""
    node, share = np.divmod(place, 1)
    entries = np.column_stack([(1 - share) * factor, share * factor])
    columns = node.astype(int)[:, None] + np.arange(2)
    return sparse.csr_array((entries.ravel(), columns.ravel(), 2 * np.arange(place.size + 1)))
