"""One corrupt station is repaired with a note or skipped with a cause, and the others stay put."""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

import tecproc
from tecproc.core.errors import UnusableDataError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.formats.containers import read_content
from tecproc.formats.joining import select_epochs
from tecproc.formats.rinex.reader import parse_observations
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.slant.station_day import load_rays
from tests.measures import rms
from tests.network.days import EUROPE, Day
from tests.slant.checks.stations import findings, read
from tests.slant.corruptions import CORRUPTIONS, Victim


@dataclass
class Network:
    """A clean day, and the station whose observations are replaced."""

    day: Day
    orbits: object
    victim: str

    def outcome(self, day):
        """The other stations' STEC in TECU, the satellite DCBs in ns, and the rejected."""
        solution = day.solve()
        others = sorted(set(day.rays) - {self.victim})
        stec = pd.concat(day.products(solution, name).rays["stec"] for name in others)
        dcbs = solution.biases.satellites.set_index(["pair", "sv"])["dcb_ns"]
        return stec.to_numpy(), dcbs, solution.rejected

    @cached_property
    def clean(self):
        return self.outcome(self.day)

    @cached_property
    def without(self):
        rays = {name: own for name, own in self.day.rays.items() if name != self.victim}
        return self.outcome(replace(self.day, rays=rays))

    def load(self, obs):
        return load_rays(obs, self.orbits, self.day.processing, with_carriers=True)

    def is_restored(self, rays):
        """Whether the solve would get the clean station's input, and so need not be run."""
        ours, clean = rays, self.day.rays[self.victim]
        if not all(ours.rays[key].equals(clean.rays[key]) for key in ("sv", "epoch", "arc")):
            return False
        change_tecu = (ours.rays["tec_levelled"] - clean.rays["tec_levelled"]).abs().max()
        return ours.arcs["pair"].equals(clean.arcs["pair"]) and change_tecu < 1e-4

    def with_rays(self, rays):
        return self.outcome(replace(self.day, rays={**self.day.rays, self.victim: rays}))

    def assert_no_trace(self, stec, dcbs, rejected):
        assert [name for name, cause in rejected.items() if cause] == [self.victim]
        np.testing.assert_array_equal(stec, self.without[0])
        pd.testing.assert_series_equal(dcbs, self.without[1], check_exact=True)

    def shifts(self, stec, dcbs):
        """RMS change from the clean day of the others' STEC (TECU) and of the DCBs (ns)."""
        clean_stec, clean_dcbs, _ = self.clean
        assert np.array_equal(np.isnan(stec), np.isnan(clean_stec))
        change_tecu, change_ns = stec - clean_stec, (dcbs - clean_dcbs).dropna()
        assert len(change_ns) >= len(self.without[1])
        return rms(change_tecu[~np.isnan(stec)]), rms(change_ns)


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    """The network, and its first station's clean observations."""
    scenario = Scenario(stations=4, hours=4, region=(120, 30, 128, 36), hatanaka=False)
    files = simulate_network(scenario, tmp_path_factory.mktemp("four"))
    day = Day.read(files.day, files.observation_files.values(), files.orbits, systems="G")
    name, path = min(files.observation_files.items())
    return Network(day, tecproc.read_orbits(files.orbits), name), read(path)


@pytest.mark.parametrize("name", [name for name in CORRUPTIONS if "glonass" not in name])
def test_the_other_stations_stay_put(simulated, name):
    network, obs = simulated
    try:
        rays = network.load(CORRUPTIONS[name](obs, np.random.default_rng([0, *name.encode()])))
    except UnusableDataError as error:
        # It never reaches the solve.
        assert any(cause in str(error) for cause in ("left out, ", "position", "time tags"))
        return
    if network.is_restored(rays):
        assert findings(rays)
        return
    stec, dcbs, rejected = network.with_rays(rays)
    if rejected:
        network.assert_no_trace(stec, dcbs, rejected)
        return
    shift_tecu, shift_ns = network.shifts(stec, dcbs)
    # Losing some of its rays may move the others about as far as losing them all does.
    most_tecu, most_ns = network.shifts(*network.without[:2]) if findings(rays) else (0.01, 0.01)
    assert shift_tecu < 1.5 * most_tecu, rays.notes
    assert shift_ns < 1.5 * most_ns, rays.notes


def test_what_only_the_network_can_see_leaves_no_trace(simulated):
    """A code that is off by its own constant for each satellite follows the phase."""
    network, obs = simulated
    own = Victim(obs, np.random.default_rng(0), "G")
    own.values[own.codes[1]] += own.random.normal(0, 10, 100)[own.prn]
    network.assert_no_trace(*network.with_rays(network.load(own.spoilt())))


def read_morning(path):
    """Six hours of the two signals that the faulty files have."""
    obs = parse_observations(read_content(path), lambda s, c: s == "G" and c[1:] in ("1C", "2W"))
    return select_epochs(obs, obs.time < np.datetime64("2020-01-01T06:00"))


@pytest.fixture(scope="module")
def europe(shared):
    folder = shared / "data" / "global-2020"
    files = [next((folder / "obs").glob(f"{name}*_2020001*")) for name in EUROPE]
    orbits = tecproc.read_orbits(sorted((folder / "orbits").glob("COD*")))
    processing = ProcessingSettings(systems="G")
    days = dict(zip(EUROPE, map(read_morning, files), strict=True))
    rays = {name: load_rays(obs, orbits, processing) for name, obs in days.items()}
    return Network(Day(date(2020, 1, 1), processing, rays), orbits, "BRUX")


@pytest.mark.parametrize("fault", ["phase-sign", "phase-in-metres", "code-off-1ms"])
def test_a_fault_at_brussels_leaves_europe_as_it_was(shared, europe, fault):
    rays = europe.load(read_morning(next((shared / "faults" / fault).glob("BRUX*"))))
    assert any(note.startswith("repaired") for note in rays.notes)
    stec, dcbs, rejected = europe.with_rays(rays)
    assert not rejected
    shift_tecu, shift_ns = europe.shifts(stec, dcbs)
    assert shift_tecu < 0.03
    assert shift_ns < 0.01
