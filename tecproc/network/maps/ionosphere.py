"""The ionosphere that goes with the network solution's calibrated rays: layers, then detail.

Each step takes a bounded number of stations, however many the network has.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from tecproc.core.arrays import Floats
from tecproc.core.geometry import Shell, unit_vectors
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.network.executor import Executor, Future
from tecproc.network.maps.far_field import require_cover, revert_to
from tecproc.network.maps.field import Field, FieldModel, fit_detail, pierce_points, with_spacing
from tecproc.network.maps.layer_fit import empty_layers, fit_region, regions
from tecproc.network.maps.thin_shell import arc_constants, fit_thin_shell, track_shares
from tecproc.network.model.background import Background
from tecproc.network.model.layers import FIELDS, NODES, Layers
from tecproc.network.model.paths import Paths, local_axes
from tecproc.network.observations import Network
from tecproc.network.parts import batches, spread_out
from tecproc.network.solution import (
    AdjustedStation,
    Column,
    Ionosphere,
    MapSource,
    StationSolution,
)
from tecproc.network.solver.vecchia import infill_stations
from tecproc.network.subnetwork import Adjusted
from tecproc.network.thinning import ThinnedObservations

# A node's level sigma is the mean of this many stations', weighted by inverse distance.
_LEVEL_STATIONS = 4
# These bound the cost of the detail's variances and of the thin shell.
_DETAIL_STATIONS, _THIN_SHELL_STATIONS = 12, 200
# Small fields fit in the memory that other results have freed.
_STATIONS_PER_FIELD = 40


def fit_ionosphere(
    thinned: Mapping[str, Future],
    adjusted: Adjusted,
    background: Background | None,
    processing: ProcessingSettings,
    executor: Executor,
) -> tuple[MapSource, dict[str, Future], FieldModel]:
    """What maps are drawn from, each station's `StationSolution`, and the detail's variances."""
    submit, shell, stations = executor.submit, processing.shell, adjusted.stations
    if background:
        require_cover(background, stations)
    names = spread_out({name: np.array(own.site.ecef_m) for name, own in stations.items()})
    positions_m = np.array([stations[name].site.ecef_m for name in names])
    places_deg = np.array([(stations[n].site.lat_deg, stations[n].site.lon_deg) for n in names])

    def calibrated(numbers: Iterable[int]) -> Future:
        some = [names[k] for k in numbers]
        return submit(_calibrated, {n: thinned[n] for n in some}, [stations[n] for n in some])

    layers = submit(empty_layers, np.unique(np.concatenate([s.seconds for s in stations.values()])))
    for number, (own, others) in enumerate(regions(positions_m)):
        region = calibrated([*own, *others]), own.size, number > 0
        layers = submit(fit_region, layers, *region, adjusted.variances, shell, executor.threads)
    sigmas_tecu = np.array([stations[name].level_sigma_tecu for name in names])
    layers = submit(_with_level_sigma, layers, places_deg, sigmas_tecu)
    few = calibrated(range(len(names))[:_DETAIL_STATIONS])
    detail, thin = submit(_fit_detail, few, layers, shell), None
    if processing.map_fit == "slant":
        # Infill stations add nothing at the thin shell's scale.
        spread = np.flatnonzero(~infill_stations(positions_m[:_THIN_SHELL_STATIONS]))
        thin = submit(fit_thin_shell, calibrated(spread), layers, shell)
    fitted = submit(Ionosphere, layers, thin, detail)
    solutions = {
        name: submit(_station_solution, thinned[name], stations[name], fitted, share)
        for name, share in zip(names, track_shares(positions_m).tolist(), strict=True)
    }
    some = batches(solutions, _STATIONS_PER_FIELD)
    fields = [submit(_joined_detail, list(own.values())) for own in some]
    mapped = submit(revert_to, background, fitted, places_deg, shell) if background else fitted
    return MapSource(mapped, fields), dict(sorted(solutions.items())), executor.gather(detail)


def _calibrated(
    thinned: Mapping[str, ThinnedObservations], adjusted: Sequence[AdjustedStation]
) -> Network:
    """The stations in their order, with STEC for `tec`, and each ray's factors on variances."""
    offset_tecu = np.concatenate([own.arcs.offset_tecu for own in adjusted])
    network = Network.in_order(thinned).with_offsets(offset_tecu)
    steps = (own.rays["step"].to_numpy() for own in thinned.values())
    rays = network.rays.assign(
        roughness=np.concatenate([s.roughness[k] for s, k in zip(adjusted, steps, strict=True)]),
        noise_factor=np.array([own.noise_factor for own in adjusted])[network.rays["station"]],
    )
    return replace(network, rays=rays)


def _with_level_sigma(layers: Layers, places_deg: Floats, sigma_tecu: Floats) -> Layers:
    """With `level_sigma` from that of the nearest stations."""
    count = np.arange(min(_LEVEL_STATIONS, sigma_tecu.size)) + 1
    distance, nearest = KDTree(unit_vectors(*places_deg.T)).query(NODES, count)
    values, weight = layers.values.copy(), 1 / (distance + 0.05) ** 2
    values[FIELDS.index("level_sigma")] += np.average(sigma_tecu[nearest], 2, weight)
    return replace(layers, values=values)


def _fit_detail(calibrated: Network, layers: Layers, shell: Shell) -> FieldModel:
    rays = calibrated.rays
    residual = (rays["tec"] - layers.stec(calibrated.paths(rays), shell)).astype(np.float32)
    return fit_detail(replace(calibrated, rays=rays.assign(tec=residual)), shell)


def _station_solution(
    thinned: ThinnedObservations, adjusted: AdjustedStation, fitted: Ionosphere, track_share: float
) -> StationSolution:
    """A station's offsets, and what the layers leave of its rays; see `track_shares`."""
    layers, thin, shell = fitted.layers, fitted.thin_shell, fitted.detail.shell
    rays, site, arc = thinned.rays, thinned.site, thinned.rays["arc"].to_numpy()
    angles = rays["elevation"], rays["azimuth"]
    paths = Paths.from_axes(local_axes(site.lat_deg, site.lon_deg), *angles, rays["seconds"])
    smooth = layers.stec(paths, shell)
    residual = rays["tec"].to_numpy() + adjusted.arcs.offset_tecu[arc] - smooth
    points = pierce_points(paths, shell, residual, adjusted.roughness[rays["step"]])
    points["noise"] *= adjusted.noise_factor
    if thin and track_share:
        mapping = shell.mapping(paths.elevation_deg)
        misfit = smooth - mapping * thin.at("f_region", points["up"], paths.seconds)
        misfit -= arc_constants(misfit, arc, paths.sin_elevation)
        points["off_shell"] += track_share * misfit / mapping
    up = unit_vectors(site.lat_deg, site.lon_deg)[None]
    sigmas = (layers.at(name, up, layers.seconds[:, None]) for name in FIELDS[-2:])
    series = np.array([layers.column(up, shell), *sigmas])[..., 0]
    return StationSolution(
        **vars(adjusted.arcs), column=Column(series, Field(fitted.detail, points))
    )


def _joined_detail(stations: Sequence[StationSolution]) -> Field:
    model = stations[0].column.detail.model
    points = np.concatenate([own.column.detail.points for own in stations])
    return Field(model, with_spacing(points, model))
