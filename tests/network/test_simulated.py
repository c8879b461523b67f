"""The estimator against the simulator's truth, whose ionosphere is thick."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.grid import Grid
from tecproc.network.executor import Executor
from tecproc.network.maps.draw import draw_maps, join_maps
from tecproc.network.observations import Network
from tecproc.network.screening import discordant_stations
from tecproc.network.solve import solve_network
from tecproc.network.solver.vecchia import infill_stations
from tecproc.simulation.ionosphere import Ionosphere
from tecproc.simulation.network import read_truth, simulate_network
from tecproc.simulation.scenario import BELARUS, Scenario
from tests.measures import rms
from tests.network.days import Day, assert_sigmas_fit, receiver_dcbs, satellite_dcbs

PAIRS = ("G:C1W-C2W", "G:C1C-C2W")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    scenario = Scenario(stations=6, systems="GR", seed=11, hatanaka=False)
    return simulate_network(scenario, tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="module")
def day(files):
    return Day.read(files.day, files.observation_files.values(), files.orbits)


@pytest.fixture(scope="module")
def solution(day):
    return day.solve()


@pytest.fixture(scope="module")
def truth(files):
    return read_truth(files.folder, files.day)


def draw(solution, processing, box, step_deg=1.0):
    grid = Grid.covering(box, (step_deg, step_deg))
    maps = join_maps(draw_maps(solution.field, grid, processing))
    return grid, maps


@pytest.mark.parametrize("step_deg", [0.25, 0.5, 0.75])
def test_interpolation_on_a_fine_grid_changes_little(solution, step_deg, monkeypatch):
    processing = ProcessingSettings(map_interval_s=7200)
    _, interpolated = draw(solution, processing, BELARUS, step_deg)
    monkeypatch.setattr("tecproc.network.maps.draw._NODE_STEP_DEG", 0)
    _, exact = draw(solution, processing, BELARUS, step_deg)
    assert np.abs(interpolated.vtec - exact.vtec).max() < 0.02
    assert (interpolated.vtec_sigma != exact.vtec_sigma).any()
    # A slant map's sigma rises steeply between the tracks, so single cells are further off.
    change = interpolated.vtec_sigma / exact.vtec_sigma - 1
    assert rms(change) < 0.025
    assert np.abs(change).max() < 0.15


@pytest.mark.parametrize("pair", PAIRS)
def test_biases_are_recovered_for_each_exact_pair(solution, truth, pair):
    satellites, receivers = satellite_dcbs(solution, pair), receiver_dcbs(solution, pair)
    assert rms(satellites["dcb_ns"] - truth.satellite_dcb.sel(pair=pair).to_series()) < 0.15
    assert rms(receivers["dcb_ns"] - truth.receiver_dcb.sel(pair=pair).to_series()) < 0.35
    assert abs(satellites["dcb_ns"].mean()) < 1e-3
    # This network's level happens to be far better than the receivers' sigmas allow for.
    for table, true, least_rms in (
        (satellites, truth.satellite_dcb, 0.7),
        (receivers, truth.receiver_dcb, 0.09),
    ):
        error = table["dcb_ns"] - true.sel(pair=pair).to_series()
        assert_sigmas_fit(error, table["sigma_ns"], least_rms)


def test_glonass_biases_are_recovered_by_link(solution, truth):
    links = solution.biases.links
    where = {"station": links["station"], "sv": SV_NAMES[links["sv"]], "pair": links["pair"]}
    true = truth.link_dcb.sel({k: xr.DataArray(np.asarray(v)) for k, v in where.items()})
    assert len(links) > 100
    assert rms(links["dcb_ns"] - true.values) < 0.35


def test_slant_and_zenith_tec_are_recovered(files, day, solution, truth):
    name = next(iter(day.rays))
    products, true = day.products(solution, name), read_truth(files.folder, files.day, name)
    rays = products.rays.dropna()
    column = true.indexes["sv"].get_indexer(SV_NAMES[rays["sv"]])
    error = rays["stec"] - true.stec.values[rays["epoch"], column]
    assert rms(error) < 0.8
    assert_sigmas_fit(error, rays["stec_sigma"], least_rms=0.16)
    above = truth.vtec.interp(lat=products.site.lat_deg, lon=products.site.lon_deg).values[:-1]
    assert rms(products.vtec[::30] - above) < 1.0
    assert np.array_equal(np.isfinite(products.vtec), products.n_satellites > 0)


def belarus_error(solution, truth):
    grid, maps = draw(solution, ProcessingSettings(map_interval_s=3600), BELARUS)
    assert np.isfinite(maps.vtec).all()
    assert (maps.vtec_sigma >= maps.vtec_level_sigma).all()
    error = maps.vtec - truth.vtec.sel(lat=grid.lat_deg, lon=grid.lon_deg).values[:-1:4]
    return error, maps.vtec_sigma


def test_vertical_maps_match_the_truth_inside_the_network(day, truth):
    solution = solve_network(day.thinned(), day.day, ProcessingSettings(map_fit="vertical"))
    error, sigma = belarus_error(solution, truth)
    assert rms(error) < 0.3
    assert_sigmas_fit(error, sigma, least_rms=0.15)
    assert rms(sigma) < 1.0


def test_the_sigma_of_slant_maps_holds_the_thin_shells_error(solution, truth):
    error, sigma = belarus_error(solution, truth)
    assert_sigmas_fit(error, sigma, least_rms=0.7)
    assert rms(sigma) < 1.5


def test_cells_out_of_reach_have_no_value_and_sigma_grows_towards_them(day, solution):
    processing = day.processing.model_copy(update={"map_interval_s": 7200})
    grid, maps = draw(solution, processing, (28, 10, 30, 54), 2.0)
    assert np.isnan(maps.vtec[:, grid.lat_deg < 30]).all()
    assert np.array_equal(np.isnan(maps.vtec), np.isnan(maps.vtec_sigma))
    local = np.sqrt(maps.vtec_sigma**2 - maps.vtec_level_sigma**2)
    assert np.nanmean(local[:, grid.lat_deg <= 38]) > 2 * np.nanmean(local[:, -1])


def test_one_station_is_enough(day, truth):
    name = next(iter(day.rays))
    alone = day.solve([name])
    pair = day.rays[name].arcs["pair"][0]
    error = satellite_dcbs(alone, pair)["dcb_ns"] - truth.satellite_dcb.sel(pair=pair).to_series()
    assert rms(error) < 0.4


def test_order_and_threads_do_not_change_a_bit(day):
    names = sorted(day.rays)[:3]
    one, other = day.solve(names), day.solve(names[::-1], executor=Executor(threads=2))
    pd.testing.assert_frame_equal(one.biases.receivers, other.biases.receivers, check_exact=True)
    assert one.field.details[0].points.tobytes() == other.field.details[0].points.tobytes()
    assert (
        one.field.ionosphere.layers.values.tobytes()
        == other.field.ionosphere.layers.values.tobytes()
    )


def test_an_arc_with_a_wrong_level_is_corrected_and_flagged(day, solution):
    thinned = day.thinned()
    name = next(iter(thinned))
    rays = thinned[name].rays
    arc = rays[thinned[name].arcs["pair"].str[0].to_numpy()[rays["arc"]] == "G"]["arc"].mode()[0]
    thinned[name] = replace(
        thinned[name], rays=rays.assign(tec=rays["tec"] + 40 * (rays["arc"] == arc))
    )
    spoilt = solve_network(thinned, day.day, day.processing).stations[name]
    change = spoilt.offset_tecu - solution.stations[name].offset_tecu
    assert change[arc] == pytest.approx(-40, abs=0.2)
    assert rms(np.delete(change, arc)) < 0.15
    assert spoilt.outlier[arc]
    assert spoilt.sigma_tecu[arc] == pytest.approx(20, abs=1)


def spoilt(thinned, name, change):
    rays = thinned[name].rays
    return thinned | {name: replace(thinned[name], rays=rays.assign(tec=change(rays)))}


@pytest.mark.parametrize("index", range(3))
def test_a_smoothly_wrong_station_is_left_out_by_name(day, solution, index):
    name = sorted(day.rays)[index]
    thinned = spoilt(
        day.thinned(), name, lambda rays: rays["tec"] + 15 * np.sin(rays["seconds"] / 4000)
    )
    assert not solution.rejected
    rejected = discordant_stations(thinned)
    assert list(rejected) == [name]
    assert "check its position" in rejected[name]


def test_a_noisy_station_bends_neither_biases_nor_maps(day, solution, truth, monkeypatch):
    monkeypatch.setattr("tecproc.network.solve.discordant_stations", lambda thinned: {})
    name, random = Network.of(day.thinned()).names[0], np.random.default_rng(0)
    thinned = spoilt(day.thinned(), name, lambda rays: rays["tec"] + random.normal(0, 4, len(rays)))
    noisy = solve_network(thinned, day.day, day.processing)
    for table, true, most_ns in (
        (satellite_dcbs, truth.satellite_dcb, 0.15),
        (receiver_dcbs, truth.receiver_dcb, 0.35),
    ):
        error = table(noisy, PAIRS[1])["dcb_ns"] - true.sel(pair=PAIRS[1]).to_series()
        assert rms(error.drop(name, errors="ignore")) < most_ns
    processing = day.processing.model_copy(update={"map_interval_s": 7200})
    before, after = (draw(own, processing, BELARUS)[1].vtec for own in (solution, noisy))
    assert rms(after - before) < 0.5


def test_the_stations_that_fill_in_a_dense_network_lose_nothing(tmp_path, monkeypatch):
    scenario = Scenario(stations=28, hours=8, interval_s=60, hatanaka=False)
    files = simulate_network(scenario, tmp_path)
    day = Day.read(files.day, files.observation_files.values(), files.orbits)
    network, quick = Network.of(day.thinned()), day.solve()
    close = np.array(network.names)[infill_stations(network.positions_m)]
    monkeypatch.setattr("tecproc.network.solver.vecchia._INFILL_KM", 0)
    thorough = day.solve()
    assert close.size == 12

    def stec_error(solution, name):
        rays, true = day.products(solution, name).rays.dropna(), read_truth(tmp_path, day.day, name)
        column = true.indexes["sv"].get_indexer(SV_NAMES[rays["sv"]])
        return rays["stec"] - true.stec.values[rays["epoch"] // 2, column]

    errors = [
        np.concatenate([stec_error(own, name) for name in close]) for own in (quick, thorough)
    ]
    assert 0 < rms(errors[0] - errors[1]) < 0.1
    assert errors[0].std() < 1.1 * errors[1].std() < 0.5


@pytest.mark.parametrize("region", [(176, -20, -176, -14), (-180, 86, 180, 90)])
def test_the_date_line_and_the_pole_are_ordinary_places(tmp_path, region):
    scenario = Scenario(stations=4, region=region, hours=12, hatanaka=False)
    files = simulate_network(scenario, tmp_path)
    day = Day.read(files.day, files.observation_files.values(), files.orbits)
    processing = ProcessingSettings(map_interval_s=7200, map_fit="vertical")
    grid, maps = draw(solve_network(day.thinned(), day.day, processing), processing, region, 2.0)
    times = np.datetime64(files.day) + np.arange(1, 6)[:, None, None] * np.timedelta64(2, "h")
    true = Ionosphere(scenario).vtec_tecu(grid.lat_deg[:, None], grid.lon_deg, times)
    error = maps.vtec[1:6] - true
    assert rms(error) < 0.12 * true.mean()
    assert_sigmas_fit(error, maps.vtec_sigma[1:6], least_rms=0.35)
