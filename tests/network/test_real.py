"""The estimator against CODE's maps and biases, which it never sees."""

from datetime import date

import numpy as np
import pandas as pd
import pytest

from tecproc.formats.containers import read_content
from tecproc.formats.ionex import parse_ionex
from tecproc.network.background import Background
from tests.network.days import EUROPE, Day, rms, satellite_dcbs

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
    maps, shell, errors = Background.of(code.maps, day.day), day.science.shell, []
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
    assert satellite_rms_ns(solution, code) < 0.15
    assert vtec_rms_tecu(world, solution, code) < 2.0
