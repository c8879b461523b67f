from types import SimpleNamespace

import numpy as np
import pytest

from tecproc.formats.containers import read_content
from tecproc.formats.rinex.reader import parse_observations
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tests.formats.rtcm.encoding import timed_ephemeris_frames


@pytest.fixture(scope="session")
def simulated(tmp_path_factory):
    """Two hours of one station and four systems from 2024-03-20, and the ephemerides for them."""
    scenario = Scenario(stations=1, hours=2, systems="GREC", hatanaka=False, slips_per_hour=1)
    day = simulate_network(scenario, tmp_path_factory.mktemp("streams"))
    (path,) = day.observation_files.values()
    end = np.datetime64(scenario.day) + np.timedelta64(4, "h")
    frames = [data for time, data in timed_ephemeris_frames(day.navigation_file) if time <= end]
    obs = parse_observations(read_content(path))
    return SimpleNamespace(day=day, obs=obs, ephemerides=b"".join(frames))
