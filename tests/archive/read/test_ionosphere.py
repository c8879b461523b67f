"""`stec_at` and the `layers` entry, on made-up days."""

import re
from dataclasses import replace
from datetime import timedelta
from functools import partial
from pathlib import Path

import intake
import numpy as np
import pytest
import xarray as xr

from tecproc import open_archive
from tecproc.archive.read import queries
from tecproc.core.errors import UsageError
from tecproc.core.geometry import Shell
from tecproc.grid import Grid
from tecproc.network.model.layers import FIELDS, LAT_DEG, LON_DEG
from tests.archive.days import DAY, GRID, SCIENCE, assert_close, ionosphere, publish

BEFORE, NEXT, PLAIN = (DAY + timedelta(n) for n in (-1, 1, 2))
PACIFIC = Grid.covering((172, -25, -170, -10), (1.0, 1.0))
NOON = f"{DAY}T12:00"
SIGMAS = ["stec", "stec_sigma", "stec_level_sigma"]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Three joined days, the last on the date line and empty from 5 to 8 h; then a plain day."""
    url = tmp_path_factory.mktemp("layered")
    publish(url, ["AAAA"], BEFORE, fitted=ionosphere(1))
    publish(url, ["AAAA"], fitted=ionosphere(2))
    gap = ionosphere(3, PACIFIC, empty_epochs=range(11, 16))
    publish(url, ["AAAA"], NEXT, grid=PACIFIC, fitted=gap)
    publish(url, ["AAAA"], PLAIN)
    return open_archive(url)


def at_hours(day, hour):
    return np.datetime64(day, "us") + np.rint(np.multiply(hour, 3.6e9)).astype("timedelta64[us]")


def assert_follows_the_manual(archive, day, entry):
    page = (Path(__file__).parents[3] / "docs/data.md").read_text("utf-8")
    names = {}
    exec(re.search(r"### The layers entry.*?```python\n(.*?)```", page, re.DOTALL)[1], names)
    random, shape = np.random.default_rng(0), (3, 1500)
    # Around each subgrid, and anywhere.
    lat = random.uniform([[40], [-32], [-90]], [[62], [-3], [90]], shape).ravel()
    lon = random.uniform([[-8], [165], [-360]], [[18], [197], [360]], shape).ravel()
    hour, azimuth = random.uniform(0, 24, lat.size), random.uniform(0, 360, lat.size)
    elevation = 90 * random.random(lat.size) ** 2
    lat[:3], lon[3:5], hour[5:7], elevation[:2] = (90, -90, 90), (180, -180), (0, 5), (90, 0)
    found = archive.stec_at(lat, lon, at_hours(day, hour), elevation, azimuth)
    stec, sigma = names["stec_and_sigma"](entry.isel(day=0), lat, lon, hour, elevation, azimuth)
    assert found.stec.count() > 0.8 * lat.size
    # The manual promises 0.05 TECU.
    np.testing.assert_allclose(found.stec, stec, rtol=0, atol=0.005)
    np.testing.assert_allclose(found.stec_sigma, sigma, rtol=0, atol=0.005)


@pytest.mark.parametrize("day", [DAY, NEXT])
def test_the_manuals_formula_gives_the_same(archive, day):
    """The formula is part of the format: stored days are wrong if its constants change."""
    assert_follows_the_manual(archive, day, archive.layers(day, day))


def test_the_manuals_formula_on_another_shell_and_from_the_catalog(tmp_path):
    science = SCIENCE.model_copy(update={"mapping_function": "slm", "shell_height_km": 350.0})
    publish(tmp_path, ["AAAA"], science=science, grid=PACIFIC, fitted=ionosphere(0, PACIFIC))
    entry = intake.open_catalog(str(tmp_path / "catalog.yaml")).layers.to_dask()
    assert_follows_the_manual(open_archive(tmp_path), DAY, entry.load())


def test_the_entry_holds_what_was_written(url):
    fitted = ionosphere()
    publish(url, ["AAAA"], fitted=fitted)
    archive = open_archive(url)
    entry = archive.layers().isel(day=0)
    assert_close(entry.detail, fitted.detail[0], 1 / 128 + 1e-6)
    assert_close(entry.detail_sigma, fitted.detail[1], 1 / 128 + 1e-6)
    error = entry[list(FIELDS)].to_dataarray().values - fitted.layers
    assert (np.abs(error[:-1]) <= fitted.layers[-2] / 32 + 1e-5).all()
    assert (np.abs(error[-1]) <= fitted.layers[-1] / 32 + 1e-5).all()
    assert_follows_the_manual(archive, DAY, archive.layers())


def test_a_raised_observer_sees_the_same_line_as_one_on_the_ground(archive):
    # A ray from the equator, eastward at 20°, reaches 80 km at this angle from its start.
    raised_deg = np.degrees(np.arccos(6371 / 6451 * np.cos(np.radians(20))))
    ground = archive.stec_at(0, 30, NOON, 20, 90)
    raised = archive.stec_at(0, 30 + raised_deg - 20, NOON, raised_deg, 90, height_km=[80, 0])
    for name in SIGMAS:
        assert raised[name][0] == pytest.approx(ground[name].item(), abs=1e-3)
    assert abs(raised.stec[1] - ground.stec) > 0.1
    assert np.isfinite(archive.stec_at(0, 30, NOON, 0, 90, height_km=[-0.4, 100]).stec).all()


def test_a_ray_meets_each_layer_at_its_own_height(tmp_path):
    layers = np.zeros_like((fitted := ionosphere()).layers)
    layers[FIELDS.index("topside")] = 100 + LAT_DEG[:, None] + LON_DEG / 10
    publish(tmp_path, ["AAAA"], fitted=replace(fitted, layers=layers))
    elevation, azimuth, top = (
        np.array([0.0, 15, 60]),
        np.array([20.0, 200, 300]),
        Shell(1500, "slm"),
    )
    lat, lon = top.pierce_point(-20, 100, elevation, azimuth)
    found = open_archive(tmp_path).stec_at(-20, 100, NOON, elevation, azimuth)
    expected = top.mapping(elevation) * (100 + lat + lon / 10)
    np.testing.assert_allclose(found.stec, expected, atol=0.03)


def test_arguments_broadcast(archive, monkeypatch):
    elevation, times = np.array([10, 50, 90]), [f"{NEXT}T12:00", NOON, f"{BEFORE}T23:30"]
    each = [[archive.stec_at(52, 4, t, e, -30).stec.item() for e in elevation] for t in times]
    monkeypatch.setattr(queries, "_by_day", partial(queries._by_day, at_once=2))
    by_shape = archive.stec_at(52, 4, np.c_[times], elevation, 330)
    np.testing.assert_allclose(by_shape.stec, each, rtol=1e-6)
    labelled = xr.DataArray(times, dims="when"), xr.DataArray(elevation, {"beam": list("abc")})
    by_name = archive.stec_at(52, 4, *labelled, 330)
    np.testing.assert_allclose(by_name.stec.sel(beam="b"), np.array(each)[:, 1], rtol=1e-6)
    assert archive.stec_at([], [], NOON, 30, 0).stec.shape == (0,)
    assert archive.stec_at(52, 4, f"{DAY}T11:59:42Z", 10, 330).stec == pytest.approx(each[1][0])


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"elevation": -1}, "elevation must be within 0 to 90 degrees, not -1"),
        ({"elevation": 91}, "elevation must be within"),
        ({"azimuth": np.inf}, "azimuth must be within ±360"),
        ({"azimuth": "south"}, "azimuth must be numbers"),
        ({"lat": 120}, "lat must be within ±90"),
        ({"height_km": 450_000}, "height_km must be within -1 to 20201 km, not 450000"),
        ({"time": "noon"}, "time must be like"),
        ({"elevation": [10, 20], "azimuth": [0, 1, 2]}, r"elevation \(2,\), azimuth \(3,\)"),
    ],
)
def test_bad_arguments_are_named(archive, wrong, message):
    with pytest.raises(UsageError, match=message):
        archive.stec_at(**{"lat": 52, "lon": 4, "time": NOON, "elevation": 9, "azimuth": 0} | wrong)


def test_a_missing_argument_spoils_only_its_own_ray(archive):
    lat, lon, elevation, azimuth, height = np.where(np.eye(5, 7), np.nan, 30)
    times = [NOON] * 5 + [None, NOON]
    found = archive.stec_at(lat, lon, times, elevation, azimuth, height_km=height)
    assert found[SIGMAS].isel(point=slice(6)).to_dataarray().isnull().all()
    assert found.stec[6] == archive.stec_at(30, 30, NOON, 30, 30, height_km=30).stec


def test_no_value_without_data(archive):
    unpublished = archive.stec_at(52, 4, ["1970-01-01", "2021-06-01", "2200-01-01"], 30, 0)
    assert unpublished[SIGMAS].to_dataarray().isnull().all()
    assert not unpublished.from_layers.any()
    found = archive.stec_at(-17, 180, at_hours(NEXT, [5, 5.01, 6.5, 7.99, 8]), 30, 0)
    for name in SIGMAS:
        assert found[name].notnull().values.tolist() == [True, False, False, False, True]


def test_a_neighbour_without_data_at_midnight_changes_nothing(tmp_path):
    publish(tmp_path, ["AAAA"], fitted=ionosphere())
    alone = open_archive(tmp_path).stec_at(52, 4, f"{DAY}T23:50", 40, range(0, 360, 30))
    publish(tmp_path, ["AAAA"], NEXT, fitted=ionosphere(1, empty_epochs=[0]))
    beside = open_archive(tmp_path).stec_at(52, 4, f"{DAY}T23:50", 40, range(0, 360, 30))
    xr.testing.assert_equal(beside, alone)


def test_a_measured_day_is_not_pulled_to_its_neighbours_extrapolation(tmp_path):
    measured, guessed = ionosphere(0), ionosphere(1)
    for fitted, content, sigma in ((measured, 6.0, 0.1), (guessed, 1.0, 20.0)):
        fitted.layers[:] = np.array([content] * 5 + [sigma, 1.0])[:, None, None, None]
        fitted.detail[:] = np.array([0.0, sigma])[:, None, None, None]
    publish(tmp_path, ["AAAA"], DAY, fitted=measured)
    publish(tmp_path, ["AAAA"], NEXT, fitted=guessed)
    stec = open_archive(tmp_path).stec_at(52, 5, at_hours(DAY, np.array([12, 23.99])), 90, 0).stec
    assert abs(stec[1] - stec[0]) < 0.1


def test_an_extrapolation_below_zero_stays_positive_and_low_rays_are_less_sure(tmp_path):
    fitted = ionosphere()
    fitted.layers[:] = np.array([-0.2] * 5 + [5.0, 1.0])[:, None, None, None]
    fitted.layers[-2, :, 35:38] = 0.1  # Well known along the equator only.
    publish(tmp_path, ["AAAA"], DAY, fitted=fitted)
    rays = open_archive(tmp_path).stec_at(0, 100, at_hours(DAY, np.array(12)), 2, [0, 90])
    assert ((rays.stec > 0) & (rays.stec < rays.stec_sigma)).all()
    assert rays.stec_sigma[0] > 2 * rays.stec_sigma[1]


def test_no_step_at_midnight_even_between_regions(archive):
    for day in (DAY, NEXT):
        times = np.c_[at_hours(day, [-1e-6, 0])]
        before, after = archive.stec_at([52, -17, 0], [4, 180, 90], times, 50, 20).stec
        np.testing.assert_allclose(before, after, atol=1e-3)


def test_a_day_without_layers_uses_its_map_and_says_so(archive):
    elevation, time = np.array([60.0, 5]), f"{PLAIN}T12:00"
    shell = archive.science.shell
    mapped = archive.vtec_at(*shell.pierce_point(52, 4, elevation, np.array([70.0])), time)
    found = archive.stec_at(52, 4, [[time], [NOON]], elevation, 70)
    assert found.from_layers.values.tolist() == [[False, False], [True, True]]
    assert found.stec[0].notnull().values.tolist() == [True, False]
    for name in SIGMAS:
        expected = shell.mapping(elevation) * mapped[name.replace("stec", "vtec")]
        np.testing.assert_allclose(found[name][0], expected, rtol=1e-5)
    assert "no layers" in found.comment
    assert "comment" not in archive.stec_at(52, 4, NOON, elevation, 70).attrs
    entry = archive.layers(PLAIN, PLAIN).sel(detail_lat=GRID.lat_deg)
    assert all(variable.isnull().all() for variable in entry.values())
