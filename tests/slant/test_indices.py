from datetime import date
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy.signal import savgol_filter

from tecproc.core.errors import UsageError
from tecproc.slant.indices import Windows, along_arcs, detrended, roti
from tests.network.days import Day

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

usual_roti = partial(roti, interval_s=30, window_s=300, step_s=30)
usual_dtec = partial(detrended, interval_s=30, window_s=3600)


def test_roti_is_the_deviation_of_the_rates_that_the_window_holds():
    random = np.random.default_rng(0)
    tec = np.where(random.random(400) < 0.25, np.nan, 50 + random.normal(size=400).cumsum())
    expected = np.full(400, np.nan)
    for n in np.flatnonzero(np.isfinite(tec)):
        rates = 2 * np.diff(tec[max(n - 5, 0) : n + 6])
        if np.isfinite(rates).sum() >= 5:
            expected[n] = np.nanstd(rates)
    assert 100 < np.isfinite(expected).sum() < np.isfinite(tec).sum()
    np.testing.assert_allclose(usual_roti(tec), expected, rtol=1e-9)


@pytest.mark.parametrize("interval_s", [1, 5, 15, 30])
def test_roti_of_a_known_wave_does_not_depend_on_the_interval(interval_s):
    tec = 20 + np.sin(2 * np.pi * np.arange(0, 3000, interval_s) / 300)
    # Differences over half a minute of a sine with a period of five.
    expected = 2 * 2 * np.sin(np.pi / 10) / np.sqrt(2)
    whole_windows = slice(150 // interval_s, -150 // interval_s)
    found = roti(tec, interval_s, 300, 30)[whole_windows]
    assert np.median(found) == pytest.approx(expected, rel=0.02)


def test_too_few_samples_give_nothing():
    tec = np.arange(200.0)
    assert np.isnan([roti(tec, 300, 300, 30), roti(tec, 30, 300, 9000)]).all()
    assert np.isnan(detrended(tec, 300, 900)).all()
    assert np.isnan(usual_dtec(tec[:120])).all()
    assert np.isnan(usual_dtec(np.where(tec % 4 == 1, np.nan, tec))).all()
    assert np.isnan(usual_dtec(tec * np.nan)).all()


def test_neither_a_gap_on_a_slope_nor_a_step_between_arcs_looks_like_a_disturbance():
    epoch = np.random.default_rng(0).permutation(np.delete(np.arange(600), np.s_[100:115]))
    arc = epoch // 300
    tec = 0.2 * epoch + 40 * arc
    assert along_arcs(usual_roti, arc, epoch, tec).max() < 1e-5
    dtec = along_arcs(usual_dtec, arc, epoch, tec)
    np.testing.assert_array_equal(np.isfinite(dtec), (epoch % 300 >= 60) & (epoch % 300 < 240))
    assert np.nanmax(np.abs(dtec)) < 1e-9


@pytest.mark.parametrize("bad", [0, -300, 0.5, 300.5, "5min", None, np.nan, 10**9])
def test_windows_are_whole_seconds(bad):
    with pytest.raises(UsageError, match="roti_window_s must be whole seconds"):
        Windows(roti_window_s=bad)


def roti_by_hour(folder, station, day):
    """Above 30 degrees."""
    read = Day.read(day, (folder / "obs").glob(f"{station}00*"), folder / "orbits").rays[station]
    rays = read.rays[read.rays.elevation > 30]
    columns = (rays[name].to_numpy() for name in ("arc", "epoch", "tec_levelled"))
    hour = pd.DatetimeIndex(read.time[rays.epoch]).hour
    return pd.Series(along_arcs(usual_roti, *columns), hour).groupby(level=0)


def test_roti_shows_the_irregularities_after_sunset_at_the_equator(shared):
    hourly = roti_by_hour(shared / "data/equator-2024", "BELE", date(2024, 1, 10))
    # Local time is 3.2 hours behind, and 0.5 TECU/min is the usual threshold.
    assert hourly.median()[[0, 1]].min() > 0.5
    assert hourly.quantile(0.95)[23] > 0.5
    assert hourly.quantile(0.95).loc[9:21].max() < 0.25
    assert (hourly.count() / hourly.size()).min() > 0.95


def test_roti_stays_low_on_a_quiet_day_in_denmark(shared):
    hourly = roti_by_hour(shared / "data/denmark-2020", "ESBC", date(2020, 6, 25))
    assert hourly.count().min() > 1000
    assert hourly.max().max() < 0.5


def _gain(method, period_s, interval_s=30):
    wave = np.sin(2 * np.pi * np.arange(0, 30_000, interval_s) / period_s)
    found = detrended(wave, interval_s, 3600, method)
    known = np.isfinite(found)
    return found[known] @ wave[known] / (wave[known] @ wave[known])


@pytest.mark.parametrize("interval_s", [5, 30, 120])
def test_a_band_pass_keeps_its_band_and_halves_its_edges(interval_s):
    gains = [
        _gain("bandpass", period, interval_s) for period in (300, 600, 900, 1800, 3600, 14_400)
    ]
    np.testing.assert_allclose(gains, [0, 0.5, 1, 1, 0.5, 0], atol=0.06)


def test_savitzky_golay_is_that_of_scipy():
    tec = np.random.default_rng(0).normal(size=400).cumsum()
    found, theirs = detrended(tec, 30, 3600, "savgol"), tec - savgol_filter(tec, 121, 2)
    np.testing.assert_allclose(found[60:-60], theirs[60:-60], atol=1e-9)
    assert np.isnan(found[:60]).all()


@pytest.mark.parametrize("method", ["savgol", "bandpass"])
def test_a_parabola_leaves_nothing(method):
    found = detrended(30 + 1e-4 * (np.arange(600.0) - 200) ** 2, 30, 3600, method)
    assert np.isfinite(found).sum() >= 360
    assert np.nanmax(np.abs(found)) < 1e-9
