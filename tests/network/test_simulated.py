"""The estimator against the simulator's truth, whose ionosphere is thick."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tecproc.grid import Grid
from tecproc.network.maps import draw_maps, join_maps, map_blocks
from tecproc.network.solve import solve_network
from tecproc.satellites import SV_NAMES
from tecproc.simulation.network import read_truth, simulate_network
from tecproc.simulation.scenario import BELARUS, Scenario
from tests.network.days import Day, receiver_dcbs, rms, satellite_dcbs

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


def draw(solution, science, box, step_deg=1.0):
    grid = Grid.covering(box, (step_deg, step_deg))
    maps = join_maps([draw_maps(block, grid) for block in map_blocks(solution.field, science)])
    return grid, maps


@pytest.mark.parametrize("pair", PAIRS)
def test_biases_are_recovered_for_each_exact_pair(solution, truth, pair):
    satellites, receivers = satellite_dcbs(solution, pair), receiver_dcbs(solution, pair)
    assert rms(satellites["dcb_ns"] - truth.satellite_dcb.sel(pair=pair).to_series()) < 0.15
    assert rms(receivers["dcb_ns"] - truth.receiver_dcb.sel(pair=pair).to_series()) < 0.35
    assert abs(satellites["dcb_ns"].mean()) < 1e-3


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
    assert np.mean(np.abs(error) < 2 * rays["stec_sigma"]) > 0.9
    above = truth.vtec.interp(lat=products.site.lat_deg, lon=products.site.lon_deg).values[:-1]
    assert rms(products.vtec[::30] - above) < 1.0
    assert np.array_equal(np.isfinite(products.vtec), products.n_satellites > 0)


def test_maps_match_the_truth_inside_the_network(day, solution, truth):
    science = day.science.model_copy(update={"map_interval_s": 3600})
    grid, maps = draw(solution, science, BELARUS)
    true = truth.vtec.sel(lat=grid.lat_deg, lon=grid.lon_deg).values[:-1:4]
    assert np.isfinite(maps.vtec).all()
    assert rms(maps.vtec - true) < 1.0
    assert (maps.vtec_sigma >= maps.vtec_level_sigma).all()


def test_cells_out_of_reach_have_no_value_and_sigma_grows_towards_them(day, solution):
    science = day.science.model_copy(update={"map_interval_s": 7200})
    grid, maps = draw(solution, science, (28, 10, 30, 54), 2.0)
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
    one, other = day.solve(names), day.solve(names[::-1], threads=2)
    pd.testing.assert_frame_equal(one.biases.receivers, other.biases.receivers, check_exact=True)
    assert one.field.field.points.tobytes() == other.field.field.points.tobytes()


def test_an_arc_with_a_wrong_level_is_corrected_and_flagged(day, solution):
    rows = day.rows()
    name = next(iter(rows))
    rays = rows[name].rays
    arc = rays[rows[name].arcs["pair"].str[0].to_numpy()[rays["arc"]] == "G"]["arc"].mode()[0]
    rows[name] = replace(rows[name], rays=rays.assign(tec=rays["tec"] + 40 * (rays["arc"] == arc)))
    spoilt = solve_network(rows, day.day, day.science).stations[name]
    change = spoilt.offset_tecu - solution.stations[name].offset_tecu
    assert change[arc] == pytest.approx(-40, abs=0.2)
    assert rms(np.delete(change, arc)) < 0.15
    assert spoilt.outlier[arc]
