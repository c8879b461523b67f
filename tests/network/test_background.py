"""Reading a map between its nodes, and what it must cover."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from tecproc.core.errors import UnusableDataError
from tecproc.core.geometry import Site
from tecproc.network.maps.far_field import require_cover
from tecproc.network.model.background import Background

AXES = np.array([0.0, 3600, 7200]), np.linspace(50, 50.3, 4), np.linspace(10, 10.4, 5)


@pytest.fixture
def maps():
    return Background(*AXES, np.random.default_rng(1).uniform(5, 20, (3, 4, 5)))


def test_a_regional_map_is_linear_inside_and_absent_outside(maps):
    places = np.random.default_rng(2).uniform((0, 49.9, 9.9), (7200, 50.4, 10.5), (500, 3))
    expected = RegularGridInterpolator(AXES, maps.vtec, bounds_error=False)(places)
    seconds, lat, lon = places.T
    np.testing.assert_allclose(maps.at(lat, lon, seconds), expected)


def test_a_missing_value_spoils_only_the_places_that_need_it(maps):
    maps.vtec[2, 2, 2] = np.nan
    np.testing.assert_allclose(maps.on_grid(maps.lat_deg, maps.lon_deg, maps.seconds), maps.vtec)
    early, late = maps.at(np.full(2, 50.15), np.full(2, 10.15), np.array([1800.0, 5400.0]))
    assert early == pytest.approx(maps.vtec[:2, 1:3, 1:3].mean())
    assert np.isnan(late)


def test_a_station_outside_the_background_is_named(maps):
    stations = {
        "NEAR": SimpleNamespace(site=Site(50.15, 10.2, 0.0), seconds=np.arange(200)),
        "AFAR": SimpleNamespace(site=Site(20.0, 10.2, 0.0), seconds=np.zeros(1)),
    }
    with pytest.raises(UnusableDataError, match="no value for AFAR;"):
        require_cover(maps, stations)
