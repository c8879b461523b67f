"""Fixed ambiguities against a simulated storm's truth, with the faults that receivers have."""

from dataclasses import replace

import numpy as np
import pytest

from tecproc.core.constants import SPEED_OF_LIGHT_M_S, carrier_hz
from tecproc.core.geometry import Site
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.containers import read_content
from tecproc.formats.joining import select_epochs
from tecproc.formats.rinex.reader import parse_observations
from tecproc.network.ambiguities.baseline import Ties
from tecproc.network.ambiguities.ties import _closed, held_to
from tecproc.orbits.orbits import parse_orbits
from tecproc.simulation.network import read_truth, simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.slant.flags import Flag
from tecproc.slant.station_day import load_rays
from tecproc.validation.ambiguities import (
    fixed_differences,
    link_errors_tecu,
    true_differences_tecu,
)
from tests.measures import rms
from tests.network.days import Day

STORM = Scenario(
    stations=3, region=(24, 52, 26, 53), systems="GREC", hours=6, seed=4, hatanaka=False,
    activity=3, weather=2, waves=8, wave_amplitude=0.05, slips_per_hour=0.5,
)  # fmt: skip


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    return simulate_network(STORM, tmp_path_factory.mktemp("storm"))


@pytest.fixture(scope="module")
def day(files):
    return Day.read(files.day, files.observation_files.values(), files.orbits)


@pytest.fixture(scope="module")
def truth(files, day):
    return {name: read_truth(files.folder, files.day, name) for name in day.rays}


def errors_tecu(table, truth):
    return link_errors_tecu(table, true_differences_tecu(table, truth)).abs()


def test_the_integers_are_true_through_repaired_slips(day, truth):
    table = fixed_differences(day.rays, day.day)
    assert set(table["sv"].str[0]) == set("GEC")
    assert all((own.rays["flags"] & int(Flag.SLIP_REPAIRED)).any() for own in day.rays.values())
    assert (errors := errors_tecu(table, truth)).size > 100
    assert errors.max() < 0.1


def test_published_stec_holds_the_integers_and_says_so(day, truth):
    """Between stations, its error is the same for all of a system's fixed satellites."""
    scatter = {}
    for fixing in (False, True):
        rays = {n: own if fixing else replace(own, carriers=None) for n, own in day.rays.items()}
        solution, errors = replace(day, rays=rays).solve(), []
        for name in ("S001", "S002"):
            products = day.products(solution, name)
            table = products.rays.assign(sv=SV_NAMES[products.rays["sv"]]).dropna()
            fixed = table["flags"] & int(Flag.AMBIGUITY_FIXED) > 0
            assert products.quality.fixed_share == pytest.approx(fixed.mean())
            assert not fixed[table["sv"].str[0] == "R"].any()
            high = (table["sv"].str[0] != "R") & (table["elevation"] > 20)
            assert fixed[high].mean() > 0.8 if fixing else not fixed.any()
            true = truth[name]["stec"].assign_coords(time=range(720)).to_series()
            errors.append(
                table[high].set_index(["epoch", "sv"])["stec"] - true.rename_axis(["epoch", "sv"])
            )
        between = (errors[1] - errors[0]).dropna()
        by_system = between.groupby(between.index.get_level_values("sv").str[0])
        scatter[fixing] = (between - by_system.transform("median")).abs().quantile(0.75)
    assert scatter[True] < 0.06 < scatter[False] / 2


def shifted(cycles, systems="GEC", flagged=False):
    """Moves both carriers of every third satellite by parts of a cycle."""

    def change(obs):
        for records in map(obs.systems.get, systems):
            phases = sorted(name for name in records.values if name[0] == "L")
            for name, part in zip(phases, cycles, strict=True):
                records.values[name][records.prn % 3 == 0] += part
                records.loss_of_lock[name][records.prn % 3 == 0] |= 2 * flagged
        return obs

    return change


def misplaced(obs):
    position = tuple(np.add(obs.header.position_ecef_m, (60, -40, 30)))
    return replace(obs, header=replace(obs.header, position_ecef_m=position))


def late_tags(obs):
    return replace(obs, time=obs.time + np.timedelta64(1, "ms"))


def fast_clock(obs):
    """A clock that is 0.8 ms fast shows in the time tags, the codes and the phases."""
    for system, records in obs.systems.items():
        for name, values in records.values.items():
            per_s = {"C": SPEED_OF_LIGHT_M_S, "L": carrier_hz(system, name[1], 0), "S": 0}
            values += 0.0008 * per_s[name[0]]
    return replace(obs, time=obs.time + np.timedelta64(800, "us"))


@pytest.mark.parametrize(
    ("change", "least_links"),
    [
        pytest.param(shifted((0, 0.25), "G"), 15, id="quarter cycle"),
        pytest.param(shifted((0, 0.5)), 15, id="half cycle"),
        pytest.param(shifted((0.5, 0.5)), 0, id="half cycle on both"),
        pytest.param(shifted((0.5, 0), flagged=True), 25, id="flagged half cycle"),
        pytest.param(lambda obs: misplaced(fast_clock(obs)), 45, id="position and clock"),
        (late_tags, 0),
    ],
)
def test_a_receivers_quirk_makes_no_wrong_fix(files, day, truth, change, least_links):
    obs = change(parse_observations(read_content(files.observation_files["S002"])))
    orbits = parse_orbits([read_content(files.navigation_file)])
    rays = load_rays(obs, orbits, day.processing, with_carriers=True)
    stations = {"S001": day.rays["S001"], "S002": replace(rays, time=day.rays["S002"].time)}
    table = fixed_differences(stations, day.day)
    assert table["link"].nunique() >= least_links
    assert table.empty or errors_tecu(table, truth).max() < 0.1


def test_stations_far_apart_stay_float(day):
    far = replace(day.rays["S002"], site=Site(48, 25, 0))
    assert fixed_differences({"S001": day.rays["S001"], "S002": far}, day.day).empty


def test_a_station_without_a_tick_is_solved_and_stays_float(files, day):
    obs = parse_observations(read_content(files.observation_files["S002"]))
    obs = select_epochs(obs, np.arange(obs.time.size) % 2 == 1)
    orbits = parse_orbits([read_content(files.navigation_file)])
    rays = load_rays(obs, orbits, day.processing, with_carriers=True)
    assert fixed_differences({"S001": day.rays["S001"], "S002": rays}, day.day).empty


def triangle(offsets, random):
    """Three baselines between three stations of five arcs each, with any constants."""
    arcs = np.arange(15).reshape(3, 5)
    return [
        Ties(
            arcs[[a, b]], offsets[arcs[b]] - offsets[arcs[a]] + random.normal(0, 30), np.full(5, a)
        )
        for a, b in ((0, 1), (1, 2), (2, 0))
    ]


@pytest.mark.parametrize("seed", range(3))
def test_a_loop_that_does_not_close_loses_its_satellite(seed):
    random = np.random.default_rng(seed)
    offsets = random.normal(0, 30, 15)
    baselines = triangle(offsets, random)
    assert _closed(baselines).family.size == 15
    baselines[1].difference_tecu[seed] += 0.51
    ties = _closed(baselines)
    assert set(ties.arcs.ravel() % 5) == set(range(5)) - {seed}
    error = (held_to(ties, offsets + random.normal(0, 0.1, 15)) - offsets).reshape(3, 5)
    between = np.diff(np.delete(error, seed, axis=1), axis=0)
    assert rms(np.diff(between)) < 1e-5


def test_paris_is_fixed_and_its_shifted_satellites_are_kept_apart(shared):
    """At PANA, four passes lie a quarter of a cycle from the others."""
    folder = shared / "data" / "paris-2023"
    paths = [next((folder / "obs").glob(f"{name}*")) for name in ("ignf", "pana")]
    day = Day.read(np.datetime64("2023-11-09").item(), paths, folder / "orbits")
    table = fixed_differences(day.rays, day.day)
    assert table["family"].nunique() == 2
    assert len(table) > 0.9 * len(day.rays["PANA"].rays)
