"""Joining on reading: made-up days with a known answer, and real ones."""

import json
from dataclasses import replace
from datetime import date, timedelta
from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from typer.testing import CliRunner

from tecproc import open_archive
from tecproc.archive.read.midnight.biases import weighted_mean
from tecproc.archive.records import Provenance, StationStatus
from tecproc.archive.schema import LAYER_STEP_TECU
from tecproc.archive.write.changes import write_maps, write_station
from tecproc.archive.write.writer import DayWriter
from tecproc.cli.main import app
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.core.products import DayBiases, FittedIonosphere
from tecproc.exports.export import Request, export
from tecproc.grid import choose_grid
from tecproc.network.maps.draw import draw_maps
from tecproc.network.model import layers
from tecproc.slant import indices
from tecproc_tasks.station import store_maps
from tests.archive import days
from tests.measures import midnight_ratio
from tests.network.days import EUROPE, Day

SCIENCE = ProcessingSettings(map_interval_s=7200)
DAYS = [days.DAY + timedelta(days=n) for n in range(3)]
PAIR = days.PAIRS["G"]
# By day: the error of its level of TEC, and that level's sigma.
LEVELS, SIGMAS = (1.0, -2.0, 0.5), (1.0, 2.0, 1.0)
TRUE_DCBS = np.array([-3.0, -1, 0, 1, 3])


def commit(url, day, science, grid, products, store, biases, details=None):
    writer = DayWriter(url, "main", science, day)
    target = writer.begin(products, [PAIR], grid)
    changes = [store(target), *(write_station(target, *own) for own in products.items())]
    statuses = [StationStatus(n, "ok", "", p.site, p.quality, p.pairs) for n, p in products.items()]
    writer.commit(changes, biases, statuses, Provenance([], "", science, details=details or {}))


def true_tec(epoch):
    return 30 + 5 * np.sin(epoch / 300) + 0.2 * np.sin(epoch / 25)


def made_up_station(n):
    """G01 never sets, G02 is up for two hours around midnight, and G03 has a fault on day 1."""
    epoch = np.arange(2880)
    tec, near = true_tec(epoch + 2880 * n) + LEVELS[n], (epoch < 120) | (epoch >= 2760)
    rays = pd.DataFrame({"epoch": epoch, "stec": tec, "stec_sigma": SIGMAS[n], "flags": 0})
    rays = rays.assign(elevation=90.0, azimuth=0.0)
    passes = rays[near].assign(arc=1 + (epoch[near] > 120))
    faulty = passes.assign(sv=3, arc=passes["arc"] + 2, stec=passes["stec"] + 40 * (n == 1))
    rays = pd.concat([rays.assign(sv=1, arc=0), passes.assign(sv=2), faulty])
    series = {"vtec": tec, "vtec_sigma": np.full(2880, SIGMAS[n])}
    return replace(days.products("AAAA", processing=SCIENCE), rays=rays, **series)


def made_up_biases(n):
    """Each day has its own datum. On the middle one all are wrong; on the last, G05 has jumped."""
    error = [0, np.array([0.1, -0.1, 0, 0, 0]), np.array([0, 0, 0, 0, 4])][n]
    satellites = pd.DataFrame({"sv": range(1, 6), "pair": PAIR, "dcb_ns": TRUE_DCBS + error + n})
    receivers = pd.DataFrame([{"station": "AAAA", "pair": PAIR, "dcb_ns": 7 - n + 0.3 * (n == 1)}])
    none = pd.DataFrame()
    return DayBiases(satellites.assign(sigma_ns=0.1), receivers.assign(sigma_ns=0.5), none)


def publish(url, n, fitted=True, science=SCIENCE, details=None):
    maps = days.maps(n, processing=science)
    if fitted:
        shape = len(layers.FIELDS), 86400 // layers.STEP_S + 1, layers.LAT_DEG.size
        fields = np.full((*shape, layers.LON_DEG.size), SIGMAS[n])
        detail = np.ones((2, 13, *maps.vtec.shape[1:]))
        maps = replace(maps, ionosphere=FittedIonosphere(fields, detail, 1.0, detail[:, 0]))
    given = {"AAAA": made_up_station(n)}, lambda target: write_maps(target, maps), made_up_biases(n)
    commit(url, DAYS[n], science, days.GRID, *given, details)


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    url = str(tmp_path_factory.mktemp("made-up") / "archive")
    for n in (2, 0, 1):
        publish(url, n)
    return open_archive(url)


def test_arcs_are_shifted_whole_by_their_variances(made_up):
    error = made_up.stec().stec.sel(station="AAAA").to_pandas()
    error = error.sub(true_tec(np.arange(8640)), axis=0).to_numpy()
    # The means of LEVELS, weighted by 1 / SIGMAS².
    first, second = 0.4, 0.0
    np.testing.assert_allclose(error[2760:3000, 1], first, atol=0.005)
    np.testing.assert_allclose(error[5640:5880, 1], second, atol=0.005)
    np.testing.assert_allclose(error[:120, 1], LEVELS[0], atol=0.001)
    ramp = np.interp(np.arange(8640), (2880, 5760), (first, second))
    np.testing.assert_allclose(error[:, 0], ramp, atol=0.005)
    np.testing.assert_allclose(error[2879:2881, 2], [1, 38], atol=0.001)
    table = made_up.rays().query("sv == 'G01'")
    np.testing.assert_allclose(table["vtec"] - true_tec(np.arange(8640)), ramp, atol=0.005)


def test_station_vtec_sheds_its_step_in_two_hours(made_up):
    error = made_up.station_vtec().vtec.values[:, 0] - true_tec(np.arange(8640))
    expected = np.interp(np.arange(4000), (2640, 2880, 3120), (1, 0.4, -2))
    np.testing.assert_allclose(error[:4000], expected, atol=0.005)


def test_indices_run_through_joined_arcs_whatever_is_read(made_up):
    whole, tec, near = made_up.indices().load(), true_tec(np.arange(8640)), slice(2830, 2930)
    truth = {"roti": indices.roti(tec, 30, 300, 30), "dtec": indices.detrended(tec, 30, 3600)}
    for name, expected in truth.items():
        found = whole[name].values[near, 0]
        np.testing.assert_allclose(found[:, :2].T, [expected[near]] * 2, atol=0.01)
    assert np.isnan(whole["dtec"].values[near, 0, 2]).all()
    part = made_up.indices(f"{DAYS[1]}T00:00", f"{DAYS[1]}T00:02")
    xr.testing.assert_equal(part, whole.sel(time=part["time"]))


def test_biases_are_steadied_in_the_days_own_datum(made_up):
    dcb = made_up.dcb().sel(pair=PAIR, station="AAAA")
    day = dcb.isel(day=1)
    np.testing.assert_allclose(
        day.satellite_dcb_daily - 1 - TRUE_DCBS, [0.1, -0.1, 0, 0, 0], atol=1e-9
    )
    np.testing.assert_allclose(day.satellite_dcb - 1, TRUE_DCBS, atol=0.045)
    assert day.satellite_dcb.mean() == pytest.approx(1)
    assert day.receiver_dcb == pytest.approx(6.1, abs=0.03)
    assert 0.47 < day.receiver_dcb_sigma < day.receiver_dcb_daily_sigma == 0.5
    assert dcb.satellite_dcb[2, 4] == 9


def test_given_biases_and_a_changed_receiver_keep_their_values(tmp_path):
    science = SCIENCE.model_copy(update={"uses_published_biases": True})
    publish(
        str(tmp_path), 0, science=science, details={"dcb_periods": [{"station": "AAAA", "sv": ""}]}
    )
    publish(str(tmp_path), 1, science=science)
    dcb = open_archive(tmp_path).dcb()
    for name in ("satellite_dcb", "receiver_dcb"):
        np.testing.assert_array_equal(dcb[name], dcb[f"{name}_daily"])


def test_a_bias_without_a_value_or_a_sigma_moves_nothing():
    dcb, sigma = (
        np.array([[1, np.nan, 1], [1.1, 2, 1.1]]),
        np.array([[np.nan, np.nan, 1], [1, 1, np.nan]]),
    )
    np.testing.assert_array_equal(weighted_mean(dcb, sigma, 0.1), [dcb[0], sigma[0]])


def test_a_day_without_layers_is_neither_joined_nor_provisional(tmp_path):
    publish(str(tmp_path), 0, fitted=False)
    publish(str(tmp_path), 1)
    archive = open_archive(tmp_path)
    expected = true_tec(np.arange(5760)) + np.repeat(LEVELS[:2], 2880)
    days.assert_close(archive.stec().stec[:, 0, 0], expected)
    days.assert_close(archive.station_vtec().vtec[:, 0], expected)
    assert archive.status().provisional.values.tolist() == [0, 1]
    assert "provisional" not in archive.vtec(DAYS[0], DAYS[0]).attrs


def test_days_that_lack_a_neighbour_are_marked(made_up, tmp_path):
    for entry in ("vtec", "stec", "dcb", "station_vtec", "status", "indices", "layers"):
        assert getattr(made_up, entry)().attrs["provisional"] == f"{DAYS[0]} {DAYS[2]}"
    command = ["status", "--archive", made_up.url]
    assert "Provisional: 2 days" in CliRunner().invoke(app, command).stdout
    document = json.loads(CliRunner().invoke(app, [*command, "--json"]).stdout)
    assert [day["provisional"] for day in document["days"]] == [True, False, True]
    for day, marked in zip(DAYS, (True, False), strict=False):
        sinex, netcdf = tmp_path / f"{day}.bia", tmp_path / f"{day}.nc"
        export(made_up, Request("bias-sinex", str(sinex), day))
        export(made_up, Request("netcdf", str(netcdf), day, entries=["status"]))
        assert ("Provisional" in sinex.read_text()) == marked
        assert ("Provisional" in xr.load_dataset(netcdf).attrs.get("comment", "")) == marked


@pytest.fixture(scope="module")
def europe(shared, tmp_path_factory):
    """Two real days published in both orders, and the first archive when it had one day."""
    folder, made = shared / "data" / "global-2020", []
    for day in (date(2020, 1, 1), date(2020, 1, 2)):
        files = [next(folder.glob(f"obs/{name}*{day:%Y%j}*")) for name in EUROPE[:4]]
        settings = {"systems": "G", "region": (0, 46, 22, 56), "map_step_deg": (2, 2)}
        read = Day.read(day, files, folder / "orbits", **settings)
        solution, science = read.solve(), read.processing
        grid = choose_grid([], science)
        parts = draw_maps(solution.field, grid, science)
        products = {name: read.products(solution, name) for name in read.rays}
        made.append((day, science, grid, products, partial(store_maps, parts), solution.biases))
    forward, backward = (str(tmp_path_factory.mktemp("europe") / "archive") for _ in range(2))
    commit(forward, *made[0])
    alone = open_archive(forward)
    before = alone.stec().stec.load()
    for url, n in ((forward, 1), (backward, 1), (backward, 0)):
        commit(url, *made[n])
    return open_archive(forward), open_archive(backward), alone.snapshot_id, before


def test_real_steps_at_midnight_are_like_the_others(europe):
    archive, hour = europe[0], ("2020-01-01T23:30", "2020-01-02T00:30")
    stec = archive.stec(*hour)
    look = xr.DataArray([15, 40, 90], dims="e"), xr.DataArray([0, 120, 240], dims="a")
    series = {
        "stec": stec.stec,
        "station": archive.station_vtec(*hour).vtec,
        "maps": archive.vtec(*hour).vtec,
        "vtec_at": archive.vtec_at(xr.DataArray([47, 51, 55], dims="p"), 11, stec.time).vtec,
        "stec_at": archive.stec_at(51, 11, stec.time, *look).stec,
    }
    for name, values in series.items():
        assert midnight_ratio(values, "2020-01-02") < 1.5, name
    through = stec.stec.notnull().all("time")
    assert through.sum() > 15
    assert archive.indices(*hour).roti.notnull().all("time").where(through).mean() > 0.9


def test_real_days_end_the_same_in_either_order_and_a_snapshot_stays(europe):
    forward, backward, snapshot, before = europe
    for entry in ("vtec", "stec", "dcb", "station_vtec", "indices", "layers"):
        xr.testing.assert_equal(getattr(forward, entry)(), getattr(backward, entry)())
    xr.testing.assert_equal(open_archive(forward.url, snapshot).stec().stec, before)
    assert abs(forward.stec().stec - before).max() > 0.1


def test_layers_meet_at_midnight(europe):
    view = europe[0].layers()
    for name in (*layers.FIELDS[:-2], "detail"):
        before, after = view[name].values
        np.testing.assert_allclose(before[-1], after[0], atol=LAYER_STEP_TECU, err_msg=name)
