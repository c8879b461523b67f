"""The systematic error of absolute TEC, from the assumed vertical shape of the ionosphere.

Formal sigmas do not include it. The level's constants were sized on simulated networks around the
globe, for the row `sigma-networks` of docs/accuracy.md.
"""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from tecproc.core.arrays import Floats
from tecproc.core.caveats import SHORT_SPAN_H
from tecproc.core.geometry import Shell, unit_vectors
from tecproc.network.biases.fixed import FixedBiases
from tecproc.network.biases.unknowns import NONE
from tecproc.network.model.paths import DIPOLE_AXIS
from tecproc.network.observations import Network
from tecproc.network.thinning import STEP_S

_FLOOR_TECU = 0.4
_SHARE_OF_VTEC = 0.02
# Near the poles no ray is high, and the mapping function's error is in them all.
_SHARE_OF_LEAST_MAPPING = 0.3
# The plasmasphere is thickest over the magnetic equator, and looks most like a bias there.
_EQUATORIAL_TECU = 1.0
# The extra error as the span tends to zero: in TECU, and as a share of VTEC.
_SHORT_SPAN_TECU, _SHORT_SPAN_SHARE = 3.5, 0.2
# Stations this close see the same sky, so the longest record among them sets the level of all.
_SHARED_LEVEL_M = 500e3
# Sized on lone real stations against CODE's and CAS's satellite DCBs: each receiver's own bias
# towards a satellite, which counts as this many links; and the ionosphere's part.
_LINK_NS, _LINK_DEGREES, _NS_PER_TECU = 0.27, 10, 0.012


def shape_error_tecu(calibrated: Network, shell: Shell, shortfall: Floats) -> Floats:
    """Each station's `station_level_sigma_tecu`."""
    rays, vtec = calibrated.rays, _mean_vtec(calibrated, shell).to_numpy()
    least_mapping = shell.mapping(rays["elevation"].groupby(rays["station"]).max())
    lat, lon = calibrated.places_deg.T
    return station_level_sigma_tecu(vtec, least_mapping, lat, lon, shortfall)


def station_level_sigma_tecu(
    vtec: Floats | float, least_mapping: Floats, lat: Floats, lon: Floats, shortfall: Floats | float
) -> Floats:
    """The sigma of a station's absolute level in TECU: the root sum of squares of

    0.4 TECU,
    (0.02 + 0.3·(mapping of its highest ray − 1)) × its mean VTEC,
    1 TECU × cos²(magnetic latitude), and
    shortfall × hypot(3.5 TECU, 0.2 × its mean VTEC).
    """
    share = _SHARE_OF_VTEC + _SHARE_OF_LEAST_MAPPING * (least_mapping - 1)
    equatorial = _EQUATORIAL_TECU * (1 - (unit_vectors(lat, lon) @ DIPOLE_AXIS) ** 2)
    short_span = shortfall * np.hypot(_SHORT_SPAN_TECU, _SHORT_SPAN_SHARE * vtec)
    squares = (share * vtec) ** 2 + equatorial**2 + short_span**2
    return np.asarray(np.sqrt(_FLOOR_TECU**2 + squares))


def pair_bands(pairs: "pd.Series[str]") -> "pd.Series[str]":
    """Such as G12. Pairs on the same bands are tied to each other, and share their receivers."""
    return pairs.map({pair: pair[0] + pair[3] + pair[7] for pair in pairs.unique()})


def satellite_error_ns(calibrated: Network, level_error_tecu: Floats, shell: Shell) -> pd.DataFrame:
    """What few receivers do to a satellite's DCB, in ns, by `pair_bands` and satellite.

    links: the scatter between receivers of a satellite's bias, over √n for n receivers. Where
        there are too few to show it, 0.27 ns stands in.
    ionosphere: 0.012 ns per TECU of their mean VTEC, over n.
    """
    arcs, vtec = calibrated.arcs, _mean_vtec(calibrated, shell)
    weight = arcs["level_sigma"] ** -2
    arcs = arcs.assign(weight=weight, total=weight * level_error_tecu / arcs["tecu_per_ns"])
    arcs["pair"] = pair_bands(arcs["pair"])
    links = arcs.groupby(["pair", "sv", "station"])[["total", "weight"]].sum().reset_index()
    squares = np.minimum((links["total"] / links["weight"]) ** 2, (3 * _LINK_NS) ** 2)
    links = links.assign(squares=squares, vtec=vtec.reindex(links["station"]).to_numpy())
    table = links.groupby(["pair", "sv"]).agg(
        n=("station", "size"), squares=("squares", "sum"), vtec=("vtec", "mean")
    )
    pooled = table.assign(n=table["n"] - 1).groupby("pair").transform("sum")
    variance = (pooled["squares"] + _LINK_DEGREES * _LINK_NS**2) / (pooled["n"] + _LINK_DEGREES)
    ionosphere = _NS_PER_TECU * table["vtec"].abs() / table["n"]
    return pd.DataFrame({"links": np.sqrt(variance / table["n"]), "ionosphere": ionosphere})


def span_shortfall(network: Network, fixed: FixedBiases) -> Floats:
    """For each station, the share of 12 hours of data that is missing: max(1 − hours / 12, 0).

    The hours are those of the longest record within 500 km. The share is 0 if fixed satellite and
    receiver DCBs set the level.
    """
    given = {pair for pair, sv in fixed if sv != NONE and (pair, NONE) in fixed}
    if given & set(network.arcs["pair"]):
        return np.zeros(len(network.names))
    hours = np.array([hours_with_data(own) for _, own in network.rays.groupby("station")])
    near = KDTree(network.positions_m).query_ball_point(network.positions_m, _SHARED_LEVEL_M)
    longest_h = np.array([hours[some].max() for some in near])
    return np.asarray(np.maximum(1 - longest_h / SHORT_SPAN_H, 0))


def _mean_vtec(calibrated: Network, shell: Shell) -> "pd.Series[float]":
    """Each station's mean VTEC in TECU."""
    rays = calibrated.rays
    return (rays["tec"] / shell.mapping(rays["elevation"])).groupby(rays["station"]).mean()


def hours_with_data(rays: pd.DataFrame) -> float:
    """Of one station, gaps left out. Data slower than `STEP_S` fill only every few steps."""
    steps = np.unique(rays["step"])
    stride = np.median(np.diff(steps)) if steps.size > 2 else 1
    return float(steps.size * stride * STEP_S / 3600)
