from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tecproc
from tecproc.core.satellites import sv_slots
from tecproc.formats.containers import read_content
from tecproc.formats.joining import join_observations, select_epochs
from tecproc.formats.rinex.reader import parse_observations
from tecproc.slant.rays import station_rays
from tecproc.slant.signals import is_needed
from tecproc.validation.slips import HARD_SLIPS, injected_slip_outcomes, jump_intactness, retention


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


@pytest.mark.parametrize(("slip_tecu", "outcome"), [(0.0, "missed"), (0.5, "wrong")])
def test_the_measurement_sees_failures(shared, monkeypatch, slip_tecu, outcome):
    monkeypatch.setattr(
        "tecproc.slant.slips.arcs.certain_slips",
        lambda tracks, *_: np.full(tracks.tec.size, slip_tecu),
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


FLARE = np.datetime64("2003-10-28T10:59"), np.datetime64("2003-10-28T11:11")


# In the flare ANKR reports false losses of lock, and KOUR's codes lag behind its phases.
# KOUR's G17 really slips, by two million cycles.
@pytest.mark.parametrize(
    ("name", "tracked", "intact"),
    [("asc1", 6, 6), ("brus", 6, 6), ("qaq1", 5, 5), ("ankr", 6, 6), ("kour", 6, 5)],
)
def test_the_x17_flare_stays_intact(shared, name, tracked, intact):
    station = station_rays(*load(shared, "storm-2003", f"{name}*"))
    measured = jump_intactness(station, *FLARE)
    assert (measured.tracked, measured.intact) == (tracked, intact)
    during = (station.time >= FLARE[0]) & (station.time <= FLARE[1])
    by_arc = station.rays[during[station.rays["epoch"]]].groupby("arc")["tec_levelled"]
    assert (by_arc.max() - by_arc.min()).max() > 15
    assert retention(station).kept_share >= 0.9


def test_the_intactness_measure_sees_each_kind_of_damage(shared):
    station = station_rays(*load(shared, "storm-2003", "brus*"))
    rays, peak = station.rays, np.searchsorted(station.time, np.datetime64("2003-10-28T11:05"))
    highest = rays.loc[rays["elevation"][rays["epoch"] == peak].idxmax(), "sv"]
    after = (rays["sv"] == highest) & (rays["epoch"] >= peak)
    at_peak = after & (rays["epoch"] == peak)
    for damaged, share in [
        (rays.assign(arc=rays["arc"] + 1000 * after), 5 / 6),
        (rays.assign(tec_levelled=rays["tec_levelled"] - 0.5 * after), 5 / 6),
        (rays.assign(arc=rays["arc"].mask(rays["sv"] == highest, -1)), 5 / 6),
        (rays[~at_peak], 5 / 5),
    ]:
        assert jump_intactness(replace(station, rays=damaged), *FLARE).share == share
    assert np.isnan(jump_intactness(station, *FLARE[::-1]).share)


def test_noisy_code_splits_no_clean_arc_at_90_s(shared):
    obs, orbits = load(shared, "one-hertz-2010", "areq*")
    for offset in (0, 6, 7, 11, 15, 16, 38, 40, 65):
        station = station_rays(select_epochs(obs, np.arange(3600) % 90 == offset), orbits)
        clean = station.rays[station.rays["sv"].isin(sv_slots("G", np.array([4, 18, 30])))]
        assert clean["arc"].nunique() == 3
        assert (clean["arc"] >= 0).all()


def test_level_sigma_covers_the_difference_of_colocated_receivers(shared):
    tables = []
    for name in ("AREG*", "AREQ*"):
        station = station_rays(*load(shared, "global-2020", name), systems="GE")
        rays = station.rays.assign(time=station.time[station.rays["epoch"]])
        tables.append(rays.join(station.arcs["level_sigma"], on="arc", how="inner"))
    both = tables[0].merge(tables[1], on=["sv", "time"])
    both["difference"] = both["tec_levelled_x"] - both["tec_levelled_y"]
    assert both["difference"].notna().all()
    both["sigma"] = np.hypot(both["level_sigma_x"], both["level_sigma_y"])
    arcs = both.groupby(["arc_x", "arc_y"])[["difference", "sigma", "sv"]].mean()
    receivers = arcs.groupby(arcs["sv"] // 100)["difference"].transform("median")
    covered = ((arcs["difference"] - receivers).abs() < 2 * arcs["sigma"]).mean()
    assert 0.9 <= covered <= 0.98


def test_a_constellation_that_is_tracked_badly_is_left_out(shared):
    folder = shared / "data" / "global-2020"
    orbits = tecproc.read_orbits(sorted((folder / "orbits").glob("WUM*")))
    found = {}
    for name in ("BSHM", "ARHT"):
        obs = parse_observations(read_content(next((folder / "obs").glob(f"{name}*"))))
        found[name] = station_rays(obs, orbits)
    assert set(found["BSHM"].arcs["pair"].str[0]) == set("GRE")
    assert any("system C left out" in note for note in found["BSHM"].notes)
    # In Antarctica the ionosphere breaks every system's arcs alike.
    assert set(found["ARHT"].arcs["pair"].str[0]) >= set("GREC")
