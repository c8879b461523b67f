"""The density of a simulated day, made by the real flow, against the simulator's Chapman layer."""

from datetime import datetime

import numpy as np
import pandas as pd
import ppigrf
import pytest

import tecproc
from tecproc.archive.read.reader import peaks_at
from tecproc.core.errors import UsageError
from tecproc.core.geometry import Site, unit_vectors
from tecproc.network.model.paths import Paths, lat_lon_deg, local_axes
from tecproc.simulation.ionosphere import Ionosphere
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tests.measures import rms, share_within

SCENARIO = Scenario(stations=4, region=(2, 45, 8, 49), hours=14, lift_km=45, hatanaka=False, seed=7)
SKY, START = Ionosphere(SCENARIO), np.datetime64(SCENARIO.day, "s")
_RANDOM = np.random.default_rng(0)
LAT, LON, ELEVATION, AZIMUTH, SECONDS = _RANDOM.uniform(
    (45, 2, 15, 0, 3600), (49, 8, 90, 360, 13 * 3600), (60, 5)
).T
TIME = START + SECONDS.astype("m8[s]")
RAYS = Paths.from_axes(local_axes(LAT, LON), ELEVATION, AZIMUTH, SECONDS)
HEIGHTS_KM = np.append(np.arange(80, 1000, 8.0), np.geomspace(1000, 20_200, 50))


@pytest.fixture(scope="module")
def archive(tmp_path_factory, process):
    files = simulate_network(SCENARIO, folder := tmp_path_factory.mktemp("density"))
    maps = {"map_interval_s": 900, "map_step_deg": (1, 1)}
    process(SCENARIO.day, files.obs, files.orbits, folder / "archive", **maps)
    return tecproc.open_archive(folder / "archive")


def true_peak(lat, lon, time):
    heights_km = np.arange(150, 600.0)
    density = SKY.density_m3(
        unit_vectors(lat, lon) * (6371 + heights_km[:, None, None]) * 1e3, time
    )
    return np.sqrt(density.max(axis=0) / 1.24e10), heights_km[density.argmax(axis=0)]


def point_m(height_km):
    return 1e3 * (6371 * RAYS.foot + RAYS.length_km(height_km)[:, None] * RAYS.direction)


def along_rays():
    """Latitudes, longitudes and distances in metres, by height and ray."""
    lat, lon = lat_lon_deg(np.concatenate([RAYS.crossing(own) for own in HEIGHTS_KM]))
    along_m = 1e3 * np.array([RAYS.length_km(own) for own in HEIGHTS_KM])
    return lat.reshape(along_m.shape), lon.reshape(along_m.shape), along_m


def test_density_is_positive_near_the_truth_and_sums_to_slant_tec(archive):
    lat, lon, along_m = along_rays()
    found = archive.density_at(lat, lon, HEIGHTS_KM[:, None], TIME)
    assert (found["density"] > 0).all() and (found["density_sigma"] > 0).all()
    true = SKY.density_m3(np.array([point_m(own) for own in HEIGHTS_KM]), TIME)
    assert share_within((found["density"] - true)[10:], found["density_sigma"][10:]) > 0.85
    stec = archive.stec_at(LAT, LON, TIME, ELEVATION, AZIMUTH)["stec"]
    misfit = np.abs(np.trapezoid(found["density"], along_m, axis=0) / 1e16 - stec)
    assert (misfit < np.maximum(0.03 * stec, 0.3)).mean() > 0.9


def test_parts_of_a_ray_match_the_truth_and_add_up(archive):
    whole, below, nothing = (
        archive.stec_at(LAT, LON, TIME, ELEVATION, AZIMUTH, to_height_km=own)
        for own in (np.inf, 700, 0)
    )
    lat, lon = lat_lon_deg(up := RAYS.crossing(700))
    rise, north, east = np.einsum("kri,ri->kr", local_axes(lat, lon), RAYS.direction)
    angles = np.degrees([np.arcsin(rise), np.arctan2(east, north)])
    above = archive.stec_at(lat, lon, TIME, *angles, height_km=700)
    np.testing.assert_allclose(below["stec"] + above["stec"], whole["stec"], rtol=0.01)
    np.testing.assert_array_equal(
        whole["stec"], archive.stec_at(LAT, LON, TIME, ELEVATION, AZIMUTH)["stec"]
    )
    assert (nothing["stec"] == 0).all()
    true = SKY.stec_tecu(point_m(0), up * 7071e3, TIME)
    assert rms(below["stec"] / true - 1) < 0.15
    assert share_within(below["stec"] - true, below["stec_sigma"]) > 0.9
    with pytest.raises(UsageError, match="must not be below height_km"):
        archive.stec_at(47, 5, TIME[0], 30, 0, height_km=500, to_height_km=400)


def test_rotation_measure_is_the_truth_s(archive):
    lat, lon, along_m = along_rays()
    east, north, up = ppigrf.igrf(lon, lat, HEIGHTS_KM[:, None], datetime(2024, 3, 20))
    field_t = 1e-9 * np.einsum(
        "khr,khri->hri", np.array([up, north, east])[:, 0], local_axes(lat, lon)
    )
    density = SKY.density_m3(np.array([point_m(own) for own in HEIGHTS_KM]), TIME)
    true = 2.63e-13 * np.trapezoid(-density * (field_t * RAYS.direction).sum(-1), along_m, axis=0)
    found = archive.rotation_measure(LAT, LON, TIME, ELEVATION, AZIMUTH)
    assert rms(found["rotation_measure"] - true) < 0.08 * rms(true)
    assert share_within(found["rotation_measure"] - true, found["rotation_measure_sigma"]) > 0.9


def test_an_ionosonde_brings_the_peak_s_height_and_density(archive, tmp_path):
    read_at = START + np.arange(0, 14 * 3600, 900).astype("m8[s]")
    fof2, hmf2 = true_peak(np.full(read_at.size, 47), 5, read_at)
    table = {
        "time": read_at - np.timedelta64(18, "s"),
        "lat": 47,
        "lon": 5,
        "foF2": fof2,
        "hmF2": hmf2,
    }
    pd.DataFrame(table).to_csv(tmp_path / "readings.csv", index=False)
    sounded = tecproc.open_archive(archive.url, ionosondes=tmp_path / "readings.csv")
    without, found = (peaks_at(own, LAT, LON, TIME) for own in (archive, sounded))
    fof2, hmf2 = true_peak(LAT, LON, TIME)
    assert rms(found["hmF2"] - hmf2) < 15 < rms(without["hmF2"] - hmf2)
    assert rms(found["foF2"] / fof2 - 1) < 0.04 and rms(without["foF2"] / fof2 - 1) < 0.1
    assert (found["hmF2_sigma"] < without["hmF2_sigma"] / 2).all()
    assert not any("ionosonde" in line for line in sounded.caveats())
    pd.DataFrame(table).assign(time="2024-03-19 12:00").to_csv(tmp_path / "before.csv")
    unused = tecproc.open_archive(archive.url, ionosondes=tmp_path / "before.csv")
    assert any("No ionosonde reading" in line for line in unused.caveats())
    far = peaks_at(sounded, -40, -150, TIME[0])["hmF2_sigma"]
    assert far > 0.9 * without["hmF2_sigma"][0]


def test_profiles_are_the_density_s_peak(archive):
    found = archive.profiles().sel(time="2024-03-20T10:00", lat=47, lon=5)
    heights_km = np.append(np.arange(80, 1000.0), HEIGHTS_KM[-50:])
    density = archive.density_at(47, 5, heights_km, "2024-03-20T10:00")["density"].values
    assert heights_km[density.argmax()] == pytest.approx(float(found["hmF2"]), abs=1.5)
    assert 8.98e-6 * np.sqrt(density.max()) == pytest.approx(float(found["foF2"]), rel=0.005)
    slab_km = np.trapezoid(density, heights_km) / density.max()
    assert slab_km == pytest.approx(float(found["slab_thickness"]), rel=0.01)


def test_there_is_no_density_without_data(archive):
    times = ["2024-03-20T20:00", "2024-03-25T10:00", None, "2024-03-20T10:00"]
    assert archive.density_at(47, 5, 300, times)["density"].notnull().values.tolist() == [
        0,
        0,
        0,
        1,
    ]
    assert archive.rotation_measure(47, 5, times, 40, 0)["rotation_measure"].count() == 1


@pytest.mark.parametrize("height_km", [330, 800])
def test_a_radar_is_corrected_up_to_its_target(archive, height_km):
    seconds, site = np.arange(-60, 61, 5), Site(47, 5, 0)
    time = START + np.timedelta64(11, "h") + seconds.astype("m8[s]")
    target_m = np.array([Site(49 + 0.06 * s, 6, 1e3 * height_km).ecef_m for s in seconds])
    track = pd.DataFrame(target_m, columns=list("xyz")).assign(time_gps=time)
    given = {"frequency_mhz": 143, "transmitter": (47, 5, 0), "archive": archive}
    found = tecproc.radar_correction(track, **given)
    # The simulator's Earth is a sphere, which here lies 4 km above the ellipsoid.
    ends_m = (own * (1 + 4.3 / 6371) for own in (site.ecef_m, target_m))
    true_m = 40.308e16 / 143e6**2 * SKY.stec_tecu(*ends_m, time)
    assert (np.abs(found["range_correction_m"] + true_m) < 2.5 * found["range_sigma_m"]).all()
    if height_km > 500:
        true_m_s = np.gradient(true_m, seconds, edge_order=2)
        assert rms(found["range_rate_correction_m_s"] - true_m_s) < 0.15 * rms(true_m_s)
        asked = tecproc.radar_correction(track, **given, share_below=0.9)
        assert "range_sigma_m" not in asked and asked.attrs["notes"][0].startswith("maps")


def test_a_radar_gets_nothing_for_kilometres_as_metres_or_far_from_the_network(archive):
    track = pd.DataFrame({"time_gps": TIME[:1], "azimuth": 180, "elevation": 30, "height": 35_786})
    given = {"frequency_mhz": 143, "archive": archive}
    low = tecproc.radar_correction(track, transmitter=(47, 5, 0), **given)
    far = tecproc.radar_correction(track.assign(height=8e5), transmitter=(-35, 150, 0), **given)
    assert [*low["status"], *far["status"]] == ["below_shell", "no_data"]
