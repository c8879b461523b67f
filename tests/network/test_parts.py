"""A network that is solved in parts, with the parts' sizes scaled down."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import KDTree

from tecproc.core.processing_settings import ProcessingSettings
from tecproc.grid import Grid
from tecproc.network import parts
from tecproc.network.classic.solve import solve_classic
from tecproc.network.executor import Executor
from tecproc.network.maps.draw import draw_maps, join_maps
from tecproc.network.solve import solve_network
from tecproc.network.subnetwork import Given
from tecproc.network.thinning import ThinnedObservations
from tecproc.simulation.network import read_truth, simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.simulation.stations import place_stations
from tests.measures import rms
from tests.network.days import Day, receiver_dcbs, satellite_dcbs

PAIR = "G:C1C-C2W"
SIZES = {
    "MOST_STATIONS": 6,
    "_CORE_STATIONS": 6,
    "_PART_STATIONS": 6,
    "_RECEIVERS_PER_BIAS": 2,
    "_NEIGHBOURS": 1,
    "_CORE_NEIGHBOURS": 2,
}


class Watching(Executor):
    """Notes how many stations' observations each step is given, and which are anchors."""

    def __init__(self):
        super().__init__()
        self.sizes, self.anchored = {}, set()

    def submit(self, function, *args):
        given = [own for arg in args if isinstance(arg, dict) for own in arg.values()]
        count = sum(isinstance(own, ThinnedObservations) for own in given)
        self.sizes.setdefault(function.__name__, []).append(count)
        self.anchored |= {name for a in args if isinstance(a, Given) for name, _ in a.anchors}
        return super().submit(function, *args)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    scenario = Scenario(stations=18, interval_s=120, seed=5, hatanaka=False)
    return simulate_network(scenario, tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="module")
def day(files):
    return Day.read(files.day, files.observation_files.values(), files.orbits, interval_s=120)


@pytest.fixture(scope="module")
def whole(day):
    return day.solve()


@pytest.fixture
def small_parts(whole, monkeypatch):
    for name, size in SIZES.items():
        monkeypatch.setattr(parts, name, size)
    monkeypatch.setattr("tecproc.network.maps.draw._MOST_FIELDS", 2)


def test_parts_give_the_true_biases_and_the_whole_networks_tec(files, day, whole, small_parts):
    watching, truth = Watching(), read_truth(files.folder, files.day).sel(pair=PAIR)
    solution = day.solve(executor=watching)
    assert len(watching.sizes["solve_subnetwork"]) == 4
    assert max(watching.sizes["solve_subnetwork"]) <= 9
    assert rms(satellite_dcbs(solution, PAIR)["dcb_ns"] - truth.satellite_dcb.to_series()) < 0.15
    error_ns = receiver_dcbs(solution, PAIR)["dcb_ns"] - truth.receiver_dcb.to_series()
    assert error_ns.count() == 18
    assert rms(error_ns) < 0.35
    # No step where two parts meet.
    assert error_ns.std() < 0.05
    for name, own in whole.stations.items():
        change = solution.stations[name].offset_tecu - own.offset_tecu
        assert np.mean(np.abs(change) < own.sigma_tecu) > 0.9
    grid, processing = (
        Grid.covering((24, 52, 32, 56), (1, 1)),
        ProcessingSettings(map_interval_s=7200),
    )
    ours, theirs = (join_maps(draw_maps(s.field, grid, processing)) for s in (solution, whole))
    assert (ours.vtec - theirs.vtec).std() < 0.1


def test_a_wrong_station_is_left_out_whether_it_is_in_the_core_or_not(day, small_parts):
    thinned = day.thinned()
    core = parts.core_stations(parts.tracking(thinned, Executor()))
    wrong = [core[0], max(thinned.keys() - set(core))]
    for name in wrong:
        rays = thinned[name].rays
        thinned[name] = replace(thinned[name], rays=rays.assign(tec=-rays["tec"]))
    solution = solve_network(thinned, day.day, day.processing)
    assert solution.rejected.keys() == set(wrong)
    assert solution.stations.keys() == thinned.keys() - set(wrong)
    assert set(solution.biases.receivers["station"]) == set(solution.stations)


def first_hour(station):
    rays = station.rays[station.rays["step"] < 12]
    kept, arc = np.unique(rays["arc"], return_inverse=True)
    arcs, measured = station.arcs.iloc[kept].reset_index(drop=True), station.intra_frequency
    rays = rays.assign(arc=arc.astype(np.int32))
    return ThinnedObservations(station.site, rays, arcs, measured[measured["sv"].isin(arcs["sv"])])


def test_a_short_record_takes_its_level_from_its_neighbours(files, day, small_parts):
    """Even if a pair of its own puts it in the core."""
    thinned = day.thinned()
    rare, *others = parts.core_stations(parts.tracking(thinned, Executor()))[:3]
    thinned |= {name: first_hour(thinned[name]) for name in (rare, *others)}
    arcs = thinned[rare].arcs
    arcs = arcs.assign(pair=arcs["pair"].where(arcs.index > 0, "G:C1C-C2L"))
    thinned[rare] = replace(thinned[rare], arcs=arcs)
    core = parts.core_stations(parts.tracking(thinned, Executor()))
    assert set(core) & {rare, *others} == {rare}
    watching = Watching()
    solution = solve_network(thinned, day.day, day.processing, executor=watching)
    assert watching.anchored == set(core) - {rare}
    truth = read_truth(files.folder, files.day).sel(pair=PAIR).receiver_dcb.to_series()
    error_ns = receiver_dcbs(solution, PAIR)["dcb_ns"] - truth
    assert (error_ns - error_ns.median()).abs().max(skipna=False) < 0.3


def test_the_classic_method_is_the_same_in_batches(day, monkeypatch):
    one = solve_classic(day.thinned(), day.day, day.processing)
    monkeypatch.setattr(parts, "MOST_STATIONS", 5)
    many = solve_classic(day.thinned(), day.day, day.processing)
    for name, own in one.stations.items():
        np.testing.assert_allclose(many.stations[name].offset_tecu, own.offset_tecu, atol=1e-5)
    np.testing.assert_allclose(*(receiver_dcbs(s, PAIR)["dcb_ns"] for s in (one, many)), atol=1e-5)


@pytest.mark.parametrize("count", [129, 1000, 5000])
def test_parts_stay_small_and_the_core_sees_every_bias(count):
    stations = {
        own.name: parts.Tracking(own.ecef_m, 24, {PAIR: np.arange(32)}, {})
        for own in place_stations(Scenario(stations=count, layout="continents"))
    }
    rare = max(stations)
    stations[rare] = replace(stations[rare], chosen={"J:C1C-C2L": np.array([200])})
    core = parts.core_stations(stations)
    assert rare in core
    assert len(core) <= 81
    gap_m = KDTree([stations[name].position_m for name in core]).query(
        [own.position_m for own in stations.values()]
    )[0]
    assert gap_m.max() < 2000e3
    divided = parts.regional_parts(stations, core)
    assert sorted(name for part in divided for name in part.own) == sorted(stations)
    for part in divided:
        assert len({*part.own, *part.halo}) == len(part.own) + len(part.halo) <= 76
        assert len(set(part.halo) & set(core)) >= 6
