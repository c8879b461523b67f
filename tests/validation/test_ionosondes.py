import json

import numpy as np
import PyIRI
import pytest

from tecproc import open_archive
from tecproc.core.errors import UnusableDataError
from tecproc.validation.ionosondes import climate_peaks
from tests.density_day import DAY, PLAIN, tecproc

HEAD = "station,time,lat,lon,foF2,hmF2\n"


def validate(url, *words, day=DAY):
    found = json.loads(tecproc("validate", day, "--archive", url, *words, "--json"))
    return {(s["name"].removeprefix("ionosonde_"), s["subject"]): s for s in found["scores"]}, found


def test_known_errors_are_scored_by_station(density_url, tmp_path):
    peak = open_archive(density_url).profiles(DAY, DAY).sel(time=f"{DAY}T12:00", lon=5)
    near, far = (peak.sel(lat=lat) for lat in (50, 54))
    (path := tmp_path / "a.csv").write_text(
        f"{HEAD}NEAR,{DAY} 11:59:42,50,5,{near.foF2 - 0.01:.4f},{near.hmF2 + 3:.4f}\n"
        f"FAR,{DAY} 11:59:42,54,5,,{far.hmF2 + 200:.4f}\n"
        f"FAR,{PLAIN} 12:00:00,54,5,5,250\n"
    )
    scores, report = validate(density_url, "--ionosonde", path)
    assert scores["fof2", "all"]["mean"] == pytest.approx(0.01, abs=1e-3)
    assert scores["hmf2", "NEAR"]["mean"] == pytest.approx(-3, abs=0.01)
    assert scores["hmf2", "all"]["rms"] == pytest.approx(np.hypot(3, 200) / 2**0.5, abs=0.01)
    assert scores["hmf2_within_2_sigma", "all"]["percent"] == 50
    assert scores["hmf2_climatology", "all"]["count"] == 2
    assert ("fof2", "FAR") not in scores
    assert not report["warnings"]
    assert "foF2 less" in tecproc("validate", DAY, "--archive", density_url, "--ionosonde", path)
    with pytest.raises(UnusableDataError, match="no layers"):
        validate(density_url, "--ionosonde", path, day=PLAIN)


def test_an_assimilated_ionosonde_is_no_independent_test(density_url, tmp_path):
    used, scored = tmp_path / "used.csv", tmp_path / "scored.csv"
    used.write_text(f"{HEAD}A,{DAY} 12:00,50.1,4.6,5,300\n")
    scored.write_text(f"{HEAD}SAME,{DAY} 12:15,50.09,4.59,5,300\nOTHER,{DAY} 12:00,54,5,5,300\n")
    _, report = validate(density_url, "--ionosonde", scored, "--assimilate", used)
    assert report["warnings"] == [
        "the density assimilates the readings of SAME: this is no independent test"
    ]


def test_the_climatology_is_pyiris():
    hour, lon, lat, heights = (np.array([own]) for own in (12.0, 5.0, 50.0, 300.0))
    day = DAY.year, DAY.month, DAY.day
    f2, *_ = PyIRI.main_library.IRI_density_1day(*day, hour, lon, lat, heights, 90, PyIRI.coeff_dir)
    fof2, hmf2 = climate_peaks(DAY, 90, lat, lon, np.array([f"{DAY}T12"], "datetime64[ns]"))
    assert fof2.item() == pytest.approx(f2["fo"].item(), rel=0.02)
    assert hmf2.item() == pytest.approx(f2["hm"].item(), abs=3)
