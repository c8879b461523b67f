import numpy as np
import pandas as pd
import pytest

from tecproc import open_archive
from tecproc.core.errors import TecprocError, UnusableDataError, UsageError
from tests.density_day import tecproc

DIRECTIONS = """time_utc,azimuth,elevation,source
2021-01-01 12:00:00,180,40,=1+1
2021-01-01 12:00:00,180,-1,3C48
2021-01-02 12:00:00,180,40,7
2021-01-01 11:00:00,,40,
"""
SOURCE = "--ra 23:23:24 --dec 58.815"


@pytest.fixture
def sight(density_url, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(DIRECTIONS)
    common = "sight", "--archive", density_url, "--site", "52,5,2000", "--out", "out.csv"
    return lambda words: tecproc(*common, *words.split())


def test_each_row_has_its_values_or_says_why_not(sight, density_url):
    assert "simulated" in sight("in.csv --frequency-mhz 150")
    table, archive = pd.read_csv("out.csv", keep_default_na=False), open_archive(density_url)
    assert table.status.tolist() == ["ok", "below_horizon", "no_data", "no_data"]
    assert table.target.tolist() == ["'=1+1", "3C48", "7", ""]
    assert set(table.caveats) == {"simulated"}
    values = table.filter(regex="stec|delay|rotation")
    assert (values[1:] == "").all(axis=None)
    ray = 52, 5, "2021-01-01T12:00:18", 40, 180
    tec, rm = archive.stec_at(*ray, height_km=2), archive.rotation_measure(*ray, height_km=2)
    # At 150 MHz, 1 TECU delays by 17.91 m.
    stec = np.array([tec.stec, tec.stec_sigma])
    expected = [*stec, *17.915 * stec, rm.rotation_measure, rm.rotation_measure_sigma]
    np.testing.assert_allclose(values.iloc[0].astype(float), expected, rtol=1e-4)
    assert expected[4] > 0  # In the north, the field points down at the observer.


def test_a_day_without_layers_has_tec_but_no_rotation(sight):
    said = sight(f"{SOURCE} --start 2021-01-03T11:00 --end 2021-01-03T12:00 --step-s 1800")
    assert "1575.42 MHz" in said
    assert "no layers" in said
    table = pd.read_csv("out.csv")
    assert (table.stec_tecu.count(), table.rotation_measure_rad_m2.count()) == (3, 0)
    assert "caveats" not in table


def test_only_an_earlier_output_is_replaced_and_only_on_request(sight):
    words = f"{SOURCE} --start 2021-01-03 --end 2021-01-03 --step-s 7200"
    sight(words)
    with pytest.raises(TecprocError, match="--overwrite replaces it"):
        sight(words)
    sight(f"{words} --overwrite")
    with pytest.raises(TecprocError, match="holds no earlier"):
        sight(f"{words} --overwrite --out in.csv")


@pytest.mark.parametrize(
    ("words", "error", "message"),
    [
        ("", UsageError, "give a CSV"),
        ("in.csv --ra 5", UsageError, "together"),
        ("in.csv --step-s 5", UsageError, "the CSV gives the times"),
        ("in.csv --site 52,5", UsageError, "not a place"),
        ("in.csv --frequency-mhz nan", UsageError, "must be from 30"),
        ("in.csv --f107 5", UsageError, "solar flux"),
        (f"{SOURCE} --start 2021-01-02 --end 2021-01-01", UsageError, "before --start"),
        (f"{SOURCE} --start 2021-01-01 --end 2021-01-01 --step-s 0", UsageError, "--step-s"),
        (f"{SOURCE} --start 2022-01-01 --end 2022-01-01", UnusableDataError, "no direction"),
    ],
)
def test_wrong_requests(sight, words, error, message):
    with pytest.raises(error, match=message):
        sight(words)
