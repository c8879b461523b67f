import numpy as np
import pandas as pd
import pytest

import tecproc
from tecproc.formats.containers import read_content
from tecproc.formats.obs_join import join_observations, select_epochs
from tecproc.formats.obs_reader import parse_observations
from tecproc.slant import slips
from tecproc.slant.rays import station_rays
from tecproc.slant.signals import is_needed
from tecproc.validation.slips import HARD_SLIPS, injected_slip_outcomes, retention


def load(shared, name, pattern="*"):
    folder = shared / "data" / name
    files = sorted((folder / "obs").glob(pattern))
    parts = [parse_observations(read_content(file), is_needed) for file in files]
    return join_observations(parts), tecproc.read_orbits(folder / "orbits")


@pytest.fixture(scope="module")
def denmark(shared):
    return load(shared, "denmark-2020")


def test_injected_slips_are_repaired_or_split(denmark):
    trials = pd.concat(
        injected_slip_outcomes(*denmark, cycles, seed=seed)
        for seed, cycles in enumerate(HARD_SLIPS)
    )
    handled = trials["outcome"].isin(["repaired", "split"]).groupby(trials["system"]).mean()
    assert set(handled.index) == set("GREC")
    assert handled.min() >= 0.99
    assert not (trials["outcome"] == "wrong").any()
    assert (trials["outcome"] == "repaired").mean() > 0.85


@pytest.mark.parametrize(("verdict", "outcome"), [(0.0, "missed"), (0.5, "wrong")])
def test_the_measurement_sees_failures(shared, monkeypatch, verdict, outcome):
    monkeypatch.setattr(
        slips, "certain_slips_tecu", lambda tracks, *_: np.full(tracks.tec.size, verdict)
    )
    trials = injected_slip_outcomes(*load(shared, "storm-2003", "brus*"), (1, 0))
    assert (trials["outcome"] == outcome).mean() > 0.95


@pytest.mark.parametrize("step", [1, 10])
def test_a_quiet_day_keeps_its_samples_and_passes(denmark, step):
    obs, orbits = denmark
    kept = retention(station_rays(select_epochs(obs, np.arange(2880) % step == 0), orbits))
    assert kept.kept_share >= 0.98
    assert kept.arcs_per_pass < 1.1


@pytest.mark.parametrize(
    ("name", "pattern", "least_kept", "most_arcs"),
    [
        ("one-hertz-2010", "cro1*", 0.98, 1.2),
        ("quarter-hours-2025", "*", 0.98, 1.1),
        ("equator-2024", "BELE*", 0.98, 1.7),
        ("storm-2003", "kour*", 0.90, 2.5),
        # Reports a power failure every hour.
        ("week-2011", "cagz2820*", 0.98, 1.3),
        # Code wanders from phase by whole wide-lane cycles.
        ("global-2020", "BIK0*", 0.98, 1.7),
        # Reports many false losses of lock.
        ("global-2020", "BOGT*", 0.98, 2.2),
    ],
)
def test_arcs_are_not_fragmented(shared, name, pattern, least_kept, most_arcs):
    kept = retention(station_rays(*load(shared, name, pattern)))
    assert kept.kept_share >= least_kept
    assert kept.arcs_per_pass <= most_arcs


# ANKR reports a loss of lock on both carriers of all six satellites during the flare.
@pytest.mark.parametrize(("name", "intact"), [("asc1", 6), ("brus", 6), ("qaq1", 5), ("ankr", 3)])
def test_the_x17_flare_stays_intact(shared, name, intact):
    station = station_rays(*load(shared, "storm-2003", f"{name}*"))
    from_peak = np.abs(station.time[station.rays["epoch"]] - np.datetime64("2003-10-28T11:05"))
    rays = station.rays[(from_peak <= np.timedelta64(6, "m")) & (station.rays["elevation"] > 20)]
    rises = [
        np.ptp(own["tec_levelled"].to_numpy())
        for _, own in rays.groupby("sv")
        if len(own) == 25
        and own["arc"].nunique() == 1
        and np.ptp((own["tec_levelled"] - own["tec_phase"]).to_numpy()) < 1e-6
    ]
    assert len(rises) >= intact
    assert max(rises) > 15
    assert retention(station).kept_share >= 0.9


def test_level_sigma_covers_the_difference_of_colocated_receivers(shared):
    tables = []
    for name in ("AREG*", "AREQ*"):
        station = station_rays(*load(shared, "global-2020", name), systems="GE")
        rays = station.rays.assign(time=station.time[station.rays["epoch"]])
        tables.append(rays.join(station.arcs["level_sigma"], on="arc", how="inner"))
    both = tables[0].merge(tables[1], on=["sv", "time"])
    both["difference"] = both["tec_levelled_x"] - both["tec_levelled_y"]
    both["sigma"] = np.hypot(both["level_sigma_x"], both["level_sigma_y"])
    arcs = both.groupby(["arc_x", "arc_y"])[["difference", "sigma", "sv"]].mean()
    receivers = arcs.groupby(arcs["sv"] // 100)["difference"].transform("median")
    covered = ((arcs["difference"] - receivers).abs() < 2 * arcs["sigma"]).mean()
    assert 0.9 <= covered <= 0.98
