"""Index maps and the rays' added columns, on made-up, simulated and real days."""

import re
from dataclasses import replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tecproc import open_archive
from tecproc.core.errors import UsageError
from tecproc.core.geometry import Site, geomagnetic_lat_deg, unit_vectors
from tecproc.grid import Grid
from tecproc.plots import keogram
from tecproc.simulation.ionosphere import Ionosphere
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tests.archive import days
from tests.archive.days import DAY

ADDED = ["roti", "dtec", "local_time", "magnetic_lat"]
WAVE = Scenario(stations=20, hours=5, waves=1, wave_amplitude=0.05, interval_s=60, hatanaka=False)


@pytest.fixture(scope="module")
def wave(process, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wave")
    files = simulate_network(WAVE, folder)
    process(WAVE.day, files.obs, files.orbits, folder / "archive", interval_s=60)
    return open_archive(folder / "archive")


def test_a_cell_is_the_mean_of_its_high_rays(wave):
    rays = wave.rays(add=ADDED, dtec_method="savgol").query("elevation >= 40")
    time = (rays.time + pd.Timedelta("150s")).dt.floor("5min")
    cell = [
        time,
        (2 * rays.ipp_lat.astype(float)).round() / 2,
        (2 * rays.ipp_lon.astype(float)).round() / 2,
    ]
    maps = wave.index_maps(min_elevation_deg=40, dtec_method="savgol")
    for name in ("roti", "dtec"):
        expected = rays[name].groupby(cell).mean().dropna()
        assert expected.size > 1000
        np.testing.assert_allclose(maps[name].to_series().dropna(), expected, atol=1e-5)


@pytest.mark.parametrize("method", ["mean", "savgol", "bandpass"])
def test_the_manuals_example_recovers_a_simulated_wave(wave, method):
    page = (Path(__file__).parents[3] / "docs/data.md").read_text("utf-8")
    names = {"np": np}
    exec(re.search(r"def strongest_wave.*?\n\n\n", page, re.DOTALL)[0], names)
    dtec = wave.index_maps(end=f"{WAVE.day}T05:00", dtec_method=method).dtec
    period_min, speed_m_s, azimuth_deg = names["strongest_wave"](
        dtec.sel(lat=slice(50, 57), lon=slice(21, 35))
    )
    true = Ionosphere(WAVE).waves
    north, east = (true.direction[0] @ unit_vectors(*own) for own in ((143.75, 28), (0, 118)))
    assert period_min == pytest.approx(true.period_s[0] / 60, rel=0.1)
    assert speed_m_s == pytest.approx(1000 * true.wavelength_km[0] / true.period_s[0], rel=0.1)
    assert abs((azimuth_deg - np.degrees(np.arctan2(east, north)) + 180) % 360 - 180) < 6


def test_the_flare_of_2003_shows_by_day_and_not_by_night(process, shared, tmp_path):
    data, day = shared / "data/storm-2003", date(2003, 10, 28)
    how = {"map_step_deg": "2.5,5", "stations": "ASC1,ANKR,GARL"}
    process(day, data / "obs", data / "orbits", tmp_path, **how)
    maps = open_archive(tmp_path).index_maps(f"{day}T10:00", f"{day}T12:00").load()
    sunlit, dark = (
        maps.sel(lon=own).mean(["lat", "lon"]) for own in (slice(-30, 45), slice(-135, -100))
    )
    # GOES saw its X-rays peak at 11:10.
    assert "11:00" <= f"{sunlit.roti.to_series().idxmax():%H:%M}" <= "11:10"
    assert "11:05" <= f"{sunlit.dtec.to_series().idxmax():%H:%M}" <= "11:20"
    assert sunlit.dtec.max() > 4
    assert dark.dtec.max() < 1


def test_the_equatorial_evening_is_irregular_and_noon_is_not(process, shared, tmp_path):
    data, day = shared / "data/equator-2024", date(2024, 1, 10)
    how = {"map_step_deg": "1", "stations": "BELE", "systems": "G"}
    process(day, data / "obs", data / "orbits", tmp_path, **how)
    archive = open_archive(tmp_path)
    rays = archive.rays(add="roti, local_time").query("elevation > 30")
    evening, noon = (rays.roti[rays.local_time.between(*own)] for own in ((20, 24), (10, 16)))
    assert evening.quantile(0.9) > 0.5 > 2 * noon.quantile(0.99)
    strip = keogram(archive.index_maps(), (-8, -48.5), (6, -48.5), "roti", width_km=800)
    assert strip.max("distance_km").to_series().idxmax().hour in (22, 23, 0, 1, 2, 3, 4)


def test_added_columns_are_those_of_the_indices_and_of_the_pierce_point(wave):
    rays = wave.rays(stations="S001", add=ADDED, roti_window_s=600).astype({"sv": str})
    indices = wave.indices(roti_window_s=600).sel(station="S001", drop=True).to_dataframe()
    theirs = indices.loc[list(zip(rays.time, rays.sv, strict=True))]
    assert rays.roti.count() > 1000
    np.testing.assert_array_equal(rays[["roti", "dtec"]], theirs[["roti", "dtec"]])
    # Belarus is nearly two hours east of Greenwich, and 2 to 4 degrees nearer the magnetic equator.
    high = rays.query("elevation > 60 and time.dt.hour == 3 and time.dt.minute == 0")
    assert high.local_time.between(4.3, 5.4).all()
    assert (high.ipp_lat - high.magnetic_lat).between(1, 4.5).all()
    assert len(high)


@pytest.mark.parametrize(("year", "pole"), [(1990, (79.1, -71.1)), (2015, (80.3, -72.6))])
def test_the_dipole_has_its_published_pole(year, pole):
    assert geomagnetic_lat_deg(*pole, date(year, 1, 1)) > 89.9


def test_a_day_has_no_cell_beyond_its_own_maps(tmp_path, monkeypatch):
    made = days.products("DELF")
    rays = pd.DataFrame({"sv": 7, "epoch": range(1440), "arc": 0, "flags": 0, "elevation": 35.0})
    rays = rays.assign(stec=20 + rays.epoch % 2, stec_sigma=1.0, azimuth=rays.epoch / 4)
    series = dict.fromkeys(["vtec", "vtec_sigma", "n_satellites"], np.ones(1440))
    circling = replace(made, rays=rays, site=Site(47, 47, 0), **series)
    monkeypatch.setattr(days, "products", lambda *args: circling)
    science = days.SCIENCE.model_copy(update={"interval_s": 60})
    days.publish(
        tmp_path, ["DELF"], grid=Grid.covering((40, 40, 47, 47), (1.0, 1.0)), science=science
    )
    alone = open_archive(tmp_path).index_maps(roti_window_s=900).roti.count().item()
    wide = Grid.covering((20, 20, 70, 70), (1.0, 1.0))
    days.publish(tmp_path, ["DELF"], date(2021, 1, 5), grid=wide, science=science)
    both = open_archive(tmp_path).index_maps(roti_window_s=900).roti
    assert both.sel(time=str(DAY)).count() == alone
    assert 0 < alone < both.sel(time="2021-01-05").count() / 2


@pytest.mark.parametrize(
    ("entry", "options", "message"),
    [
        ("index_maps", {"min_elevation_deg": 90}, "from 0 to 89"),
        ("index_maps", {"dtec_method": "median"}, "mean, savgol, bandpass"),
        ("indices", {"dtec_method": "bandpass", "dtec_shortest_s": 3000}, "twice"),
        ("rays", {"add": "mlat"}, "magnetic_lat"),
    ],
)
def test_wrong_options(wave, entry, options, message):
    with pytest.raises(UsageError, match=message):
        getattr(wave, entry)(**options)
