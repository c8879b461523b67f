from datetime import date, datetime

import numpy as np
import ppigrf
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PyIRI import coeff_dir
from PyIRI.main_library import IRI_density_1day

from tecproc.core.geometry import unit_vectors
from tecproc.density.climate import Climate
from tecproc.density.field import Column, DensityField
from tecproc.density.magnetic import towards_observer_nt
from tecproc.density.profile import Layer, plasmasphere
from tecproc.network.model.layers import NODES
from tecproc.network.model.paths import Paths, local_axes

DAY = date(2024, 3, 20)
LAT, LON = np.array([52.3, -33.1, 8.0, 71.0]), np.array([4.4, 151.0, -77.0, 179.0])


@settings(max_examples=40, derandomize=True, deadline=None)
@given(
    st.floats(220, 480), st.floats(15, 50), st.floats(30, 110), st.floats(0, 90), st.floats(0, 900)
)
def test_a_layer_holds_its_content_and_quadrature_matches_a_fine_sum(
    peak_km, bottom_km, top_km, elevation, from_km
):
    column = Column(10.0, peak_km, bottom_km, top_km, 0.1, 1.0, 1.0, 0.0, 0.0)
    field = DensityField(np.tile(np.float32(column), (1, *NODES.shape[:2], 1)))
    layer, heights_km = Layer(*column[1:5]), np.arange(0, 9000, 0.5)
    assert np.trapezoid(layer.per_km(heights_km), heights_km) == pytest.approx(1, rel=0.005)
    ray = Paths.from_axes(local_axes(30, 10), [elevation], [140], [0])
    along_km = np.append(np.arange(0, 6000.0), np.arange(6000, 30_000, 20.0))
    points_km = (6371 + from_km) * ray.foot + along_km[:, None] * ray.direction
    radius_km = np.linalg.norm(points_km, axis=1)
    density = 10 * layer.per_km(radius_km - 6371)
    density += plasmasphere(points_km / radius_km[:, None], radius_km - 6371).sum(axis=0)
    found = field.along(ray, from_km)
    expected = np.trapezoid(density * (radius_km < 26_571), along_km)
    assert (found.ionosphere + found.plasmasphere)[0] == pytest.approx(expected, rel=0.02)


def test_the_climate_is_pyiri_s_and_its_solar_flux_can_be_found():
    f2 = IRI_density_1day(
        2024, 3, 20, np.array([13.0]), LON, LAT, np.array([300.0]), 140, coeff_dir
    )[0]
    climate, hour, up = Climate.on(DAY), np.full(4, 13.0), unit_vectors(LAT, LON)
    layer, content_tecu = climate.at(140, hour, up)
    np.testing.assert_allclose(layer.peak_km, f2["hm"][0], atol=5)
    np.testing.assert_allclose(content_tecu / layer.thickness_km * 1e13, f2["Nm"][0], rtol=0.06)
    assert climate.fitted_f107(hour, up, content_tecu) == pytest.approx(140, abs=1)


@pytest.mark.parametrize("height_km", [100.0, 420.0, 9000.0])
def test_the_field_is_igrf_s_and_positive_towards_the_observer(height_km):
    east, north, up = (own[0] for own in ppigrf.igrf(LON, LAT, height_km, datetime(2024, 3, 20)))
    axes, weight = local_axes(LAT, LON), towards_observer_nt(DAY)
    found = [weight(axes[0][None], np.full((1, 4), height_km), axis)[0] for axis in axes]
    error = np.array(found) + np.array([up, north, east])
    assert (np.abs(error) < 0.01 * np.linalg.norm([up, north, east], axis=0)).all()
    assert found[0][0] > 0 > found[0][1]  # It points down in the north.
