"""Each set of real data through the real flow, with coarse maps for speed."""

from datetime import date

import intake
import numpy as np
import pytest

SETS = [
    ("netherlands-2021", date(2021, 1, 1), "DELF EIJS ROVN WSRA ZEGV ZIMM", "GR"),
    ("global-2020", date(2020, 1, 2), "BOGI BOR1 BRST BRUX", "GREC"),
    ("week-2011", date(2011, 10, 14), "BRUS CAGZ", "G"),
    ("equator-2024", date(2024, 1, 10), "BELE DGAR", "GREC"),
    ("storm-2003", date(2003, 10, 28), "ANKR ASC1 BRUS GARL KOUR QAQ1", "G"),
    ("one-hertz-2010", date(2010, 1, 15), "AREQ CRO1", "G"),
    ("quarter-hours-2025", date(2025, 1, 1), "RREF", "GREC"),
    ("denmark-2020", date(2020, 6, 25), "ESBC", "GREC"),
]


@pytest.mark.parametrize(("name", "day", "stations", "systems"), SETS, ids=[s[0] for s in SETS])
def test_set_is_published(process, shared, tmp_path, name, day, stations, systems):
    folder = shared / "data" / name
    coarse = {"map_interval_s": 7200, "map_step_deg": (2.5, 5)}
    outcome = process(day, folder / "obs", folder / "orbits", tmp_path, **coarse)
    assert (" ".join(outcome.used), outcome.skipped) == (stations, {})
    catalog = intake.open_catalog(f"{tmp_path}/catalog.yaml")
    stec = catalog.stec.to_dask()["stec"].load()
    assert {sv[0] for sv in stec.dropna("sv", how="all").sv.values} >= set(systems)
    assert (stec < 0).sum() <= 0.001 * stec.count()
    for entry in ("vtec", "station_vtec"):
        assert 1 < catalog[entry].to_dask()["vtec"].mean() < 100
    assert np.isfinite(catalog.dcb.to_dask()["receiver_dcb"]).any("pair").all()
    assert (catalog.status.to_dask()["state"] == "ok").all()
