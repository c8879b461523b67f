import io

import numpy as np
import pytest
import xarray as xr
from matplotlib.collections import PathCollection, QuadMesh

from tecproc.core.errors import UsageError
from tecproc.core.geometry import unit_vectors
from tecproc.plots.geography import outlines
from tecproc.plots.keograms import keogram
from tecproc.plots.maps import plot_map, plot_maps

TIMES = np.array(["2024-03-20T12:00", "2024-03-20T12:05"], "datetime64[ns]")


def make_maps(lat, lon):
    """The value is the longitude east of Greenwich, plus 1000 in the second map."""
    vtec = np.zeros((2, len(lat), 1)) + lon % 360 + np.array([0, 1000])[:, None, None]
    dims = ("time", "lat", "lon")
    return xr.Dataset(
        {"vtec": (dims, vtec), "vtec_sigma": (dims, vtec / 10)},
        {"time": TIMES, "lat": lat, "lon": lon},
    )


def drawn(figure, kind):
    return next(item for item in figure.axes[0].collections if isinstance(item, kind))


@pytest.fixture
def belarus():
    return make_maps(np.arange(50.0, 59), np.arange(22.0, 35))


def test_draws_the_nearest_map_with_gaps_units_and_true_shape(belarus):
    belarus["vtec_sigma"][:, 0, 0] = np.nan
    figure = plot_map(belarus, "2024-03-20T12:04", "vtec_sigma", title="Simulated")
    mesh, axes = drawn(figure, QuadMesh), figure.axes[0]
    np.testing.assert_array_equal(mesh.get_array().filled(np.nan), belarus["vtec_sigma"][1])
    assert "TECU" in mesh.colorbar.ax.get_ylabel()
    assert axes.get_title() == "Simulated\n2024-03-20 12:05 GPS time"
    assert axes.get_xlim() == (21.5, 34.5)
    assert axes.get_aspect() == pytest.approx(1.70, abs=0.01)


@pytest.mark.parametrize("as_in_an_archive", [False, True])
def test_a_region_across_the_date_line_is_in_one_piece(as_in_an_archive):
    maps = make_maps(np.arange(-25.0, -10), np.r_[-180.0:-170, 170:180])
    if as_in_an_archive:
        maps = maps.reindex(lon=np.arange(-180.0, 180))
    stations = xr.Dataset({"lat": ("station", [-21.0]), "lon": ("station", [-175.0])})
    figure = plot_map(maps, TIMES[0], stations=stations)
    axes = figure.axes[0]
    assert axes.get_xlim() == (169.5, 189.5)
    np.testing.assert_array_equal(drawn(figure, QuadMesh).get_array()[0], np.arange(170, 190))
    assert drawn(figure, PathCollection).get_offsets().tolist() == [[185, -21]]
    assert axes.xaxis.get_major_formatter()(185) == "−175"


@pytest.mark.parametrize("end", [180, 181])
def test_a_worldwide_map_is_centred_on_greenwich(end):
    figure = plot_map(make_maps(np.arange(90.0, -91, -5), np.arange(-180.0, end, 5)), TIMES[0])
    assert figure.axes[0].get_xlim()[0] == -182.5
    assert figure.axes[0].get_ylim() == (-90, 90)


def test_an_empty_cell_and_odd_station_names_still_render():
    maps = make_maps(np.array([52.0]), np.array([5.0])) * np.nan
    stations = xr.Dataset(
        {"lat": ("station", [52.0]), "lon": ("station", [5.0])}, {"station": ["$^_$"]}
    )
    figure, picture = plot_map(maps, TIMES[0], stations=stations), io.BytesIO()
    figure.savefig(picture, format="png")
    assert picture.getvalue().startswith(b"\x89PNG")
    assert [text.get_text() for text in figure.axes[0].texts] == ["$^_$", "No data at this time"]


@pytest.mark.parametrize(
    ("time", "variable", "message"),
    [
        ("2024-03-21T12:00", "vtec", "the last at 2024-03-20T12:05"),
        ("noon", "vtec", "not a time"),
        (TIMES[0], "roti", "have vtec, vtec_sigma"),
    ],
)
def test_says_what_exists(belarus, time, variable, message):
    with pytest.raises(UsageError, match=message):
        plot_map(belarus, time, variable)


@pytest.mark.parametrize(
    ("kind", "other", "lon", "lat"),
    [
        pytest.param("borders", "coasts", 23.61, 51.52, id="Belarus-Poland-Ukraine"),
        pytest.param("coasts", "borders", 20.0, -34.82, id="Cape Agulhas"),
        pytest.param("coasts", "borders", 184.8, -21.14, id="Tonga, past the date line"),
    ],
)
def test_outlines_pass_through_known_places(kind, other, lon, lat):
    extent = (lon - 0.5, lat - 0.5, lon + 0.5, lat + 0.5)

    def distance_deg(lines):
        return min((np.hypot(*(line - (lon, lat)).T).min() for line in lines), default=np.inf)

    assert distance_deg(outlines(kind, extent)) < 0.1
    assert distance_deg(outlines(other, extent)) > 1


def test_no_coast_streaks_across_the_map():
    lines = outlines("coasts", (-180, -90, 180, 90))
    assert max(np.abs(np.diff(line[:, 0])).max() for line in lines) < 15


@pytest.mark.parametrize(
    ("region", "first", "last"),
    [((25, 52, 30, 55), 25, 30), ((170, -20, -170, 0), 170, 190), ((-180, -90, 180, 90), 180, 179)],
)
def test_a_region_sets_the_view_and_keeps_each_cells_place(region, first, last):
    maps = make_maps(np.arange(-89.0, 90), np.arange(-180.0, 180))
    figure = plot_map(maps, TIMES[0], region=region)
    west, south, east, north = region
    assert figure.axes[0].axis() == (west, east + 360 * (east < west), south, north)
    assert tuple(drawn(figure, QuadMesh).get_array()[0, [0, -1]]) == (first, last)


@pytest.mark.parametrize(
    ("region", "message"), [((0, 0, 5, 5), "they cover 22,50,34,58"), ((20, 60, 30, 50), "W,S,E,N")]
)
def test_a_wrong_region(belarus, region, message):
    with pytest.raises(UsageError, match=message):
        plot_map(belarus, TIMES[0], region=region)


@pytest.mark.parametrize("pole", [1, -1])
def test_near_a_pole_the_view_is_polar_with_north_up_and_east_right(pole):
    maps = make_maps(np.sort(pole * np.arange(64.0, 91)), np.arange(-180.0, 180))
    seen = unit_vectors(maps.lat.values[:, None], maps.lon) @ unit_vectors(pole * 78, 15) > 0.97
    places = {"lat": ("station", pole * 78 + np.array([0, 1, 0])), "lon": ("station", [15, 15, 25])}
    figure = plot_map(maps.where(seen), TIMES[0], stations=xr.Dataset(places))
    left, right, bottom, top = figure.axes[0].axis()
    assert 0.9 < (right - left) / (top - bottom) < 1.1
    assert top - bottom < 35
    home, north, east = drawn(figure, PathCollection).get_offsets()
    np.testing.assert_allclose(north - home, (0, 1), atol=0.03)
    # Ten degrees of longitude there are 2.08 degrees of arc.
    assert (east - home)[0] == pytest.approx(2.08, abs=0.05)
    assert plot_map(maps, TIMES[0], projection="flat").axes[0].get_xlim() == (-180.5, 179.5)


def test_a_polar_view_holds_its_cells_whole():
    figure = plot_map(make_maps(np.array([75.0, 77.5]), np.array([10.0, 15])), TIMES[0])
    left, right, bottom, top = figure.axes[0].axis()
    corners = drawn(figure, QuadMesh).get_coordinates()
    assert ((corners > (left, bottom)) & (corners < (right, top))).all()


def test_several_maps_share_one_scale(belarus):
    figure = plot_maps(belarus, TIMES)
    meshes = [
        own for axes in figure.axes[:2] for own in axes.collections if isinstance(own, QuadMesh)
    ]
    assert [mesh.get_clim() for mesh in meshes] == [(22, 1034)] * 2
    assert [axes.get_title() for axes in figure.axes[:2]] == [
        "2024-03-20 12:00",
        "2024-03-20 12:05",
    ]


def test_a_keogram_through_wide_cells_has_no_empty_stripes():
    maps = make_maps(np.arange(-10.0, 11, 2.5), np.arange(0.0, 41, 5))
    np.testing.assert_allclose(keogram(maps, (0, 5), (0, 35), "vtec")[0], np.arange(5, 36, 5))
    assert keogram(maps, (-5, 20), (5, 20), "vtec").sizes["distance_km"] == 5


def test_a_keogram_follows_its_line_even_across_the_date_line():
    maps = make_maps(np.arange(-10.0, 11), np.arange(-180.0, 180))
    strip = keogram(maps, (0, 175), (0, -175), "vtec")
    np.testing.assert_allclose(strip[1], 1000 + np.arange(175, 186))
    assert strip.distance_km[-1] == pytest.approx(1112, abs=1)
    with pytest.raises(UsageError, match="outside the maps"):
        keogram(maps, (50, 0), (60, 0), "vtec")
