import numpy as np
import pytest

from tecproc import open_archive, plots
from tecproc.core.errors import ArchiveError, UnusableDataError, UsageError
from tests.density_day import DAY, PLAIN, tecproc

NOON = f"{DAY}T12:00"


@pytest.fixture(scope="module")
def archive(density_url):
    return open_archive(density_url)


def assert_warns_the_reader(text):
    assert "mostly climatology" in " ".join(text.split())
    assert "simulated" in text


def test_a_profile_is_the_density_within_its_sigma(archive):
    figure = plots.plot_profile(archive, 52, 5, [NOON, f"{DAY}T03:00"])
    assert_warns_the_reader(figure.get_suptitle())
    values, height_km = figure.axes[0].lines[0].get_data()
    found = archive.density_at(52, 5, np.asarray(height_km), NOON) / 1e11
    np.testing.assert_allclose(values, found.density, rtol=1e-5)
    band = figure.axes[0].collections[0].get_paths()[0].vertices[:, 0]
    assert band.max() == pytest.approx(float((found.density + found.density_sigma).max()))


def test_sections_have_each_value_in_its_place(archive):
    by_lat = plots.plot_latitude_height(archive, 5, NOON, latitudes=(40, 60), top_km=500)
    by_time = plots.plot_time_height(archive, 60, 5, DAY, NOON, top_km=500, sigma=True)
    corner = archive.density_at(60, 5, 500, NOON) / 1e11
    for figure, expected in ((by_lat, corner.density), (by_time, corner.density_sigma)):
        assert_warns_the_reader(figure.get_suptitle())
        assert figure.axes[0].collections[0].get_array()[-1, -1] == pytest.approx(float(expected))


def test_a_map_of_the_peak_has_its_unit_and_caveats(archive):
    figure = plots.plot_map(archive.profiles(DAY, DAY), NOON, "hmF2")
    assert_warns_the_reader(figure.get_supxlabel())
    assert figure.axes[0].child_axes[0].get_ylabel() == "hmF2 (km)"


@pytest.mark.parametrize(
    "words",
    [
        "profile --place 52,5 --time 3:00 --time 12:00 --top-km 20200",
        "latitude-height --lon 5 --limits 0,8e11",
        "time-height --place 52,5 --sigma",
        "map --variable foF2",
    ],
)
def test_commands(density_url, tmp_path, words):
    tecproc("plot", *words.split(), DAY, "--archive", density_url, "--out", tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "error", "message"),
    [
        (f"profile {PLAIN} --place 52,5", UnusableDataError, "no layers"),
        ("profile 2021-01-02 --place 52,5", ArchiveError, "it has 2021-01-01"),
        (f"profile {DAY} --place 95,5", UsageError, "lat must be"),
        (f"time-height {DAY} --place 52,5 --top-km 50", UsageError, "the top is from"),
        (f"latitude-height {DAY} --lon 5 --latitudes 60,40", UsageError, "south and a north"),
        (f"latitude-height {DAY} --lon nan", UsageError, "must be numbers"),
    ],
)
def test_wrong_requests(density_url, tmp_path, words, error, message):
    with pytest.raises(error, match=message):
        tecproc("plot", *words.split(), "--archive", density_url, "--out", tmp_path / "a.png")
