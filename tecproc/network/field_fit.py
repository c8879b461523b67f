"""From calibrated rays to the VTEC field that maps are drawn from."""

import numpy as np
import pandas as pd

from tecproc.arrays import Floats
from tecproc.geometry import Shell
from tecproc.network.amplitudes import fit_variances
from tecproc.network.field import POINT, Field, FieldModel, Points, with_spacing
from tecproc.network.neighbours import station_blocks
from tecproc.network.paths import Paths
from tecproc.network.prior import MAP_TERMS, starting_variances
from tecproc.network.tables import Network
from tecproc.network.whitening import Samples

_STATIONS_FOR_AMPLITUDES = 24
_STRIDE = 2


def fit_field(
    network: Network, shell: Shell, offset_tecu: Floats, sigma_tecu: Floats, roughness: Floats
) -> Field:
    """`offset_tecu` and `sigma_tecu` are by arc, and `roughness` by station and step."""
    parts = []
    for _, rays in network.rays.groupby("station"):
        arc, cell = rays["arc"].to_numpy(), (rays["station"].to_numpy(), rays["step"].to_numpy())
        stec = rays["tec"].to_numpy() + offset_tecu[arc]
        parts.append(
            pierce_points(network.paths(rays), shell, stec, sigma_tecu[arc], roughness[cell])
        )
    points = np.concatenate(parts)
    model = FieldModel(_fit_amplitudes(network, points, shell), shell)
    return Field(model, with_spacing(points, model))


def pierce_points(
    paths: Paths, shell: Shell, stec: Floats, sigma_tecu: Floats, roughness: Floats
) -> Points:
    """Calibrated rays as points of the field."""
    mapping = shell.mapping(paths.elevation_deg)
    points = np.zeros(stec.size, POINT)
    points["up"], points["seconds"] = paths.crossing(shell.height_km), paths.seconds
    points["vtec"], points["level_sigma"] = stec / mapping, sigma_tecu / mapping
    points["noise"], points["roughness"] = (paths.sin_elevation * mapping) ** -2, roughness
    return points


def _fit_amplitudes(network: Network, points: Points, shell: Shell) -> Floats:
    station, step = network.rays["station"].to_numpy(), network.rays["step"].to_numpy()
    chosen = station < _STATIONS_FOR_AMPLITUDES
    stride = _STRIDE if np.any(chosen & (step % _STRIDE == 0)) else 1
    chosen &= step % stride == 0
    rays = pd.DataFrame({"station": station[chosen], "epoch": step[chosen] // stride})
    blocks = station_blocks(rays, network.positions_m[:_STATIONS_FOR_AMPLITUDES])
    own, start = points[chosen], starting_variances(MAP_TERMS)
    features = FieldModel(start, shell).features(own["up"], own["seconds"])
    samples = Samples(features, own["noise"].astype(float), own["vtec"].astype(float))
    return fit_variances([b for part in blocks for b in part], samples, own["roughness"], start)
