"""The same inputs give the same numbers until `PROCESSING_REVISION` is raised.

After raising it, delete the old files in `pinned/` and run this test twice: the first run
stores the new values. Compare `make accuracy` before and after, and commit them.
"""

from pathlib import Path

import numpy as np
import pytest

from tecproc import open_archive
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc.sources.day_inputs import PROCESSING_REVISION

PINNED = Path(__file__).with_name("pinned")
COARSE = {"map_interval_s": 7200, "map_step_deg": (5, 5)}
RUNS = {"joint": {}, "vertical": {"map_fit": "vertical"}, "classic": {"method": "classic"}}
# In TECU or ns: a few steps of the archive's rounding, since processors round differently.
TOLERANCE = {"atol": 0.01, "rtol": 1e-3}
# These have five bits, so on another processor a few of their 1,152 cells round the other way.
FLIPS = {"vtec.vtec_sigma": 3, "vtec.vtec_level_sigma": 3}


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    return simulate_network(Scenario(stations=4, hours=6), tmp_path_factory.mktemp("pinned"))


def numbers(archive):
    half_hours = {"time": slice(0, 720, 60)}
    views = {
        "stec": archive.stec()[["stec", "stec_sigma"]].isel(half_hours),
        "station_vtec": archive.station_vtec()[["vtec", "vtec_sigma"]].isel(half_hours),
        "vtec": archive.vtec(),
        "dcb": archive.dcb()[[name for name in archive.dcb() if "_daily" not in name]],
    }
    return {
        f"{entry}.{name}": values.to_numpy().astype(np.float32)
        for entry, view in views.items()
        for name, values in view.items()
    }


@pytest.mark.parametrize("run", RUNS)
def test_the_numbers_change_only_with_the_revision(run, network, process, tmp_path):
    process(network.day, network.obs, network.orbits, tmp_path, **COARSE, **RUNS[run])
    found = numbers(open_archive(tmp_path))
    assert np.isfinite(found["stec.stec"]).sum() > 300
    if not (path := PINNED / f"revision-{PROCESSING_REVISION}-{run}.npz").exists():
        np.savez_compressed(path, **found)
        pytest.fail(f"{path.name} did not exist, and now holds this run's values")
    with np.load(path) as stored:
        assert set(stored) == set(found)
        for name, values in found.items():
            off = ~np.isclose(values, stored[name], equal_nan=True, **TOLERANCE)
            assert off.sum() <= FLIPS.get(name, 0), (
                f"{name}: {values[off]}, not {stored[name][off]}"
            )
            np.testing.assert_allclose(values[off], stored[name][off], rtol=1 / 16, err_msg=name)
