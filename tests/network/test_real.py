"""The estimator against CODE's maps and biases, which it never sees."""

from datetime import date
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pytest

from tecproc.core.errors import UnusableDataError
from tecproc.core.geometry import unit_vectors
from tecproc.formats.containers import read_content
from tecproc.formats.products.biases import parse_biases
from tecproc.formats.products.ionex import parse_ionex
from tecproc.grid import Grid
from tecproc.network.model.background import Background
from tecproc.validation.dstec import score_dstec
from tecproc.validation.maps import DayMap
from tests.measures import rms
from tests.network.days import EUROPE, Day, receiver_dcbs, satellite_dcbs

PAIR = "G:C1W-C2W"


@pytest.fixture(scope="module")
def world(shared):
    folder = shared / "data" / "global-2020"
    files = sorted((folder / "obs").glob("*0010[0.]*"))
    return Day.read(date(2020, 1, 1), files, folder / "orbits", systems="G")


@pytest.fixture(scope="module")
def code(shared):
    return parse_ionex(read_content(shared / "data/global-2020/reference/codg0010.20i.Z"))


def satellite_rms_ns(solution, code):
    error = satellite_dcbs(solution, PAIR)["dcb_ns"] - pd.Series(code.biases.satellite_dcb_ns(PAIR))
    assert error.count() >= 30
    return rms(error - error.mean())


def vtec_rms_tecu(day, solution, code):
    maps, shell, errors = Background.of(code.maps, day.day), day.processing.shell, []
    for name in solution.stations:
        products = day.products(solution, name)
        rays = products.rays.query("elevation > 30 and epoch % 10 == 0")
        elevation, azimuth = rays["elevation"].to_numpy(), rays["azimuth"].to_numpy()
        place = shell.pierce_point(products.site.lat_deg, products.site.lon_deg, elevation, azimuth)
        reference = maps.at(*place, rays["epoch"].to_numpy() * 30.0)
        errors.append(rays["stec"] / shell.mapping(elevation) - reference)
    return rms(np.concatenate(errors))


def test_five_european_stations(world, code):
    solution = world.solve(EUROPE)
    assert satellite_rms_ns(solution, code) < 0.3
    assert vtec_rms_tecu(world, solution, code) < 1.5


def test_all_stations(world, code):
    solution = world.solve()
    assert len(solution.stations) == 33
    assert satellite_rms_ns(solution, code) < 0.10
    assert vtec_rms_tecu(world, solution, code) < 2.0
    published = pd.Series(code.biases.receiver_dcb_ns(PAIR))
    error = (receiver_dcbs(solution, PAIR)["dcb_ns"] - published).dropna()
    assert len(error) == 8
    assert rms(error) < 0.7
    assert rms(error[error.index.isin(EUROPE)]) < 0.35
    stec = {name: world.products(solution, name).rays for name in solution.stations}
    assert np.mean(pd.concat(stec.values())["stec"].dropna() < 0) <= 0.001
    pair = stec["AREG"].merge(stec["AREQ"], on=["sv", "epoch"]).query("elevation_x > 20")
    assert rms(pair["stec_x"] - pair["stec_y"]) < 0.7


def test_galileo_and_beidou(shared):
    folder = shared / "data" / "global-2020"
    files = sorted((folder / "obs").glob("*0010000*"))
    day = Day.read(date(2020, 1, 1), files, folder / "orbits", systems="EC")
    wuhan = parse_biases(read_content(next((folder / "reference").glob("WUM*"))))
    solution = day.solve()
    for pair, most_ns in {"E:C1X-C5X": 0.3, "C:C2I-C6I": 0.6, "C:C2I-C7I": 0.6}.items():
        error = satellite_dcbs(solution, pair)["dcb_ns"] - pd.Series(wuhan.satellite_dcb_ns(pair))
        assert error.count() >= 10
        assert rms(error - error.mean()) < most_ns


def test_high_solar_activity_against_the_igs_map(shared):
    folder, errors = shared / "data" / "week-2011", []
    for number in range(6):
        files = (folder / "obs").glob(f"*{282 + number}0*")
        day = Day.read(date(2011, 10, 9 + number), files, folder / "orbits")
        igs = parse_ionex(read_content(folder / "reference" / f"igsg{282 + number}0.11i.gz"))
        errors.append(vtec_rms_tecu(day, day.solve(), igs))
    assert rms(errors) < 2.5


def test_fixed_biases_are_kept_and_steady_one_station(world, code):
    solution = world.solve(["BRUX"], published=code.biases)
    fixed = satellite_dcbs(solution, PAIR)
    assert rms(fixed["dcb_ns"] - pd.Series(code.biases.satellite_dcb_ns(PAIR))) < 1e-3
    assert (fixed["sigma_ns"] == 0.1).all()
    error = receiver_dcbs(solution, PAIR)["dcb_ns"]["BRUX"]
    assert error == pytest.approx(code.biases.receiver_dcb_ns(PAIR)["BRUX"], abs=0.5)


def test_a_product_without_our_pairs_is_refused(world, shared):
    p1_c1 = parse_biases(read_content(shared / "data/global-2020/reference/P1C12001.DCB.Z"))
    with pytest.raises(UnusableDataError, match="no satellite DCB of G:C1W-C2W"):
        world.solve(["BRUX"], published=p1_c1)


def test_a_background_of_another_day_is_refused(world, shared):
    later = parse_ionex(read_content(shared / "data/global-2020/reference/codg0020.20i.Z"))
    with pytest.raises(UnusableDataError, match="background map has a value for only"):
        world.solve(["BRUX"], background=later)


def left_out_dstec(day, name, network, rival=None, **options):
    """Scores by name: `dstec` through the layers, `map` through the thin shell, and the rival's."""
    solution = day.solve([other for other in network if other != name], **options)
    site = day.rays[name].site
    seen = site.lon_deg - 16, site.lat_deg - 10, site.lon_deg + 16, site.lat_deg + 10
    with TemporaryDirectory() as folder:
        archive = day.archive_of_maps(solution, Grid.covering(seen, (0.5, 0.5)), folder)
        ours = DayMap.of_archive(archive.vtec(), day.day, day.processing.shell)
        theirs = rival and DayMap.of_ionex(rival.maps, day.day)
        scores = score_dstec(name, day.rays[name], archive, theirs)
        scores += score_dstec(name, day.rays[name], ours, theirs, "map")
    values = {score.name: score.value for score in scores}
    assert values["dstec_rays_outside"] == 0
    assert values["map_rays_outside"] < 10
    assert 90 < values["dstec_within_2_sigma"] < 99
    return values


def test_a_dense_network_predicts_its_left_out_stations(shared):
    folder = shared / "data" / "netherlands-2021"
    day = Day.read(date(2021, 1, 1), (folder / "obs").iterdir(), folder / "orbits")
    scores = [left_out_dstec(day, name, day.rays) for name in ("DELF", "ROVN", "WSRA", "ZEGV")]
    assert np.mean([own["dstec"] for own in scores]) < 0.125
    assert np.mean([own["map"] for own in scores]) < 0.25


def test_a_station_near_another_beats_the_global_map(world, code):
    scores = left_out_dstec(world, "BOGI", EUROPE, code)
    assert scores["dstec"] < 0.3 * scores["dstec_rival"]
    assert scores["map"] < 0.55 * scores["map_rival"]


def test_a_far_station_beats_the_global_map_and_a_background_does_no_harm(world, code):
    plain, helped = (
        left_out_dstec(world, "CEBR", EUROPE, code, background=b) for b in (None, code)
    )
    assert plain["dstec"] < 0.75 * plain["dstec_rival"]  # With GPS alone; 0.53 with all systems.
    assert helped["dstec"] < 1.01 * plain["dstec"]
    assert helped["map"] < plain["map"]


def test_far_from_the_stations_the_layers_are_the_background(world, code):
    layers = world.solve(["BRUX"], background=code).field.ionosphere.layers
    lat, lon = np.array([-30.0, 0, 35]), np.array([135.0, -75, 140])
    theirs = Background.of(code.maps, world.day).at(lat, lon, layers.seconds[:, None])
    ours = layers.column(unit_vectors(lat, lon), world.processing.shell)
    np.testing.assert_allclose(ours, theirs, atol=0.01)


def test_a_lone_equatorial_stations_satellite_sigmas_hold_their_errors(shared):
    folder, pair = shared / "data" / "equator-2024", "G:C1C-C2W"
    day = Day.read(
        date(2024, 1, 10), (folder / "obs").glob("BELE*"), folder / "orbits", systems="G"
    )
    cas = parse_biases(read_content(next((folder / "reference").glob("CAS*"))))
    ours = satellite_dcbs(day.solve(), pair)
    error = ours["dcb_ns"] - pd.Series(cas.satellite_dcb_ns(pair))
    assert 0.7 < rms((error - error.mean()) / ours["sigma_ns"]) < 1.4
