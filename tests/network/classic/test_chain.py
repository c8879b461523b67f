"""The classic chain against the simulator's truth and CODE's biases."""

from dataclasses import replace
from datetime import date

import intake
import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tecproc.core.errors import UnusableDataError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.containers import Content, read_content
from tecproc.formats.products.biases import parse_biases
from tecproc.formats.rinex.reader import parse_observations
from tecproc.grid import Grid
from tecproc.network.classic.arcs import classic_leveller
from tecproc.network.classic.calibrate import calibrate_classic
from tecproc.network.classic.kriging import krige_maps
from tecproc.network.classic.solve import solve_classic
from tecproc.network.maps.draw import join_maps
from tecproc.network.thinning import thin_rays
from tecproc.orbits.orbits import parse_orbits
from tecproc.simulation.network import read_truth, simulate_network
from tecproc.simulation.scenario import BELARUS, Scenario
from tecproc.slant.rays import station_rays
from tecproc.slant.signals import is_needed
from tests.formats.product_samples import DCB
from tests.measures import rms
from tests.network.days import EUROPE, assert_sigmas_fit, receiver_dcbs, satellite_dcbs

PROCESSING = ProcessingSettings(method="classic", map_interval_s=3600)
PAIR = "G:C1W-C2W"
MARCH_DCB = DCB.replace("2020, MONTH 01", "2024, MONTH 03")


def read_rays(paths, orbit_folder, systems):
    orbits = parse_orbits([read_content(path) for path in orbit_folder.iterdir()])
    observations = {
        p.name[:4].upper(): parse_observations(read_content(p), is_needed) for p in paths
    }
    return {
        name: station_rays(obs, orbits, systems=systems, leveller=classic_leveller)
        for name, obs in observations.items()
    }


def thinned(rays, day):
    return {name: thin_rays(own, day, PROCESSING) for name, own in rays.items()}


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    scenario = Scenario(stations=4, systems="GRE", seed=5, hatanaka=False)
    return simulate_network(scenario, tmp_path_factory.mktemp("network"))


@pytest.fixture(scope="module")
def rays(files):
    return read_rays(files.observation_files.values(), files.orbits, "GRE")


@pytest.fixture(scope="module")
def solution(rays, files):
    return solve_classic(thinned(rays, files.day), files.day, PROCESSING)


@pytest.fixture(scope="module")
def truth(files):
    return read_truth(files.folder, files.day)


def test_biases_of_each_exact_pair(solution, truth):
    assert {pair[0] for pair in solution.pairs} == set("GRE")
    for pair in (pair for pair in solution.pairs if pair[0] != "R"):
        satellites, receivers = satellite_dcbs(solution, pair), receiver_dcbs(solution, pair)
        assert abs(satellites["dcb_ns"].mean()) < 1e-3
        true = truth.satellite_dcb.sel(pair=pair).to_series().dropna()
        assert rms(satellites["dcb_ns"] - true) < 0.4
        assert rms(receivers["dcb_ns"] - truth.receiver_dcb.sel(pair=pair).to_series()) < 1.0
    links = solution.biases.links.assign(sv=lambda table: SV_NAMES[table["sv"]])
    true = truth.link_dcb.sel({k: xr.DataArray(list(links[k])) for k in ("station", "sv", "pair")})
    assert rms(links["dcb_ns"] - true.values) < 1.0


def test_maps_and_station_vtec(solution, truth, rays, files):
    grid = Grid.covering(BELARUS, (1.0, 1.0))
    maps = join_maps(krige_maps(solution.field, grid, PROCESSING))
    hourly = truth.vtec.isel(time=slice(0, 96, 4))
    error = maps.vtec - hourly.sel(lat=grid.lat_deg, lon=grid.lon_deg).values
    assert np.isfinite(error).all()
    assert rms(error) < 2.5
    assert_sigmas_fit(error, maps.vtec_sigma, least_rms=0.7)
    for name, own in rays.items():
        products = calibrate_classic(own, solution.stations[name], files.day, PROCESSING)
        above = hourly.interp(lat=own.site.lat_deg, lon=own.site.lon_deg).values
        assert rms(products.vtec[::120] - above) < 2.5


def test_one_station_is_enough_and_a_few_rays_are_not(rays, files, truth):
    name, stations = next(iter(thinned(rays, files.day).items()))
    given = {name: stations, "TINY": replace(stations, rays=stations.rays[:20])}
    solution = solve_classic(given, files.day, PROCESSING)
    assert list(solution.rejected) == ["TINY"]
    pair = "G:C1C-C2W"
    found = satellite_dcbs(solution, pair)["dcb_ns"]
    assert rms(found - truth.satellite_dcb.sel(pair=pair).to_series().dropna()) < 0.6


def test_biases_of_other_pairs_are_refused(rays, files):
    other = parse_biases(Content("dcb", MARCH_DCB.replace("P1-P2", "P2-C2").encode()))
    with pytest.raises(UnusableDataError, match="no satellite DCB of"):
        solve_classic(thinned(rays, files.day), files.day, PROCESSING, other)


def test_the_flow_publishes_it_with_fixed_biases(process, small_network, tmp_path):
    true = read_truth(small_network.folder, small_network.day).satellite_dcb.sel(pair=PAIR)
    # The shift tells fixed DCBs from estimated ones. Invented ones would give impossible TEC.
    given = true.to_series().dropna() + 3
    lines = "".join(f"{sv}{dcb_ns:32.3f}\n" for sv, dcb_ns in given.items())
    (tmp_path / "dcb").write_text(MARCH_DCB[: MARCH_DCB.index("G01")] + lines)
    inputs = small_network.day, small_network.obs, small_network.orbits, tmp_path / "tec"
    settings = {"map_interval_s": 3600, "map_step_deg": (2.5, 5), "biases": str(tmp_path / "dcb")}
    assert len(process(*inputs, method="classic", **settings).used) == 3
    catalog = intake.open_catalog(f"{tmp_path}/tec/catalog.yaml")
    for entry, name in {"stec": "stec", "vtec": "vtec", "station_vtec": "vtec"}.items():
        data = catalog[entry].to_dask().load()
        assert (data[f"{name}_sigma"] > 0).sum() == data[name].count() > 100
    fixed = catalog["dcb"].to_dask()["satellite_dcb"].sel(pair=PAIR).squeeze().to_series().dropna()
    assert len(fixed) > 10
    np.testing.assert_allclose(fixed, given[fixed.index], atol=0.01)


def test_five_european_stations_against_code(shared):
    folder, day = shared / "data" / "global-2020", date(2020, 1, 1)
    paths = [next((folder / "obs").glob(f"{name}*_2020001*")) for name in EUROPE]
    solution = solve_classic(
        thinned(read_rays(paths, folder / "orbits", "G"), day), day, PROCESSING
    )
    code = parse_biases(read_content(folder / "reference" / "codg0010.20i.Z"))
    error = satellite_dcbs(solution, PAIR)["dcb_ns"] - pd.Series(code.satellite_dcb_ns(PAIR))
    assert error.count() == 32
    assert rms(error - error.mean()) < 0.3


def test_a_station_with_one_satellite_is_skipped(files, rays):
    stations = thinned(rays, files.day)
    name, own = next(iter(stations.items()))
    longest = own.rays["arc"].mode()[0]
    lone = own.rays[own.rays["arc"] == longest].assign(arc=0)
    stations[name] = replace(own, rays=lone, arcs=own.arcs.iloc[[longest]].reset_index(drop=True))
    solution = solve_classic(stations, files.day, PROCESSING)
    assert list(solution.rejected) == [name]
    assert "too few satellites" in solution.rejected[name]
