import os
import tempfile
from pathlib import Path

import pytest

from tests.s3_server import s3_endpoint, s3_url, seaweedfs  # noqa: F401

SHARED = Path(__file__).resolve().parents[2] / "shared"

# Neither the developer's settings nor their Prefect server take part.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "TECPROC_"))]:
    del os.environ[name]
_PREFECT_HOME = tempfile.TemporaryDirectory(prefix="tecproc-tests-")
# One cache for the whole session, so that the empty Prefect database is built only once.
_CACHE_HOME = tempfile.TemporaryDirectory(prefix="tecproc-tests-cache-")
os.environ.update(
    PREFECT_HOME=_PREFECT_HOME.name,
    XDG_CACHE_HOME=_CACHE_HOME.name,
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    DO_NOT_TRACK="1",
    AWS_EC2_METADATA_DISABLED="true",
)


@pytest.fixture(scope="session")
def shared():
    """The folder of real data beside the checkout."""
    if not (SHARED / "data").is_dir():
        reason = "the real data in ../shared are absent"
        if os.environ.get("CI"):
            pytest.fail(reason)
        pytest.skip(reason)
    return SHARED


@pytest.fixture(scope="session")
def cluster():
    """A Dask client with two workers, and the embedded Prefect server, for the whole session."""
    from tecproc_flows.runtime import runtime

    with runtime(workers=2) as client:
        yield client


@pytest.fixture(scope="session")
def process(cluster):
    """`process(day, obs=..., orbits=..., archive=..., **settings)` runs the real flow."""
    from tecproc.settings import Settings
    from tecproc_flows.daily import daily_flow
    from tecproc_tasks.job import DayJob
    from tecproc_tasks.plan import plan_day, take_inventory

    def process(day, obs, orbits, archive, **others):
        obs, orbits = ([str(p) for p in (x if isinstance(x, list) else [x])] for x in (obs, orbits))
        settings = Settings(obs=obs, orbits=orbits, archive=str(archive), **others)
        plan = plan_day(day, settings, take_inventory(settings))
        if plan.up_to_date:
            return plan.up_to_date
        return daily_flow(day, settings.version, DayJob(plan, cluster, lambda *progress: None))

    return process


@pytest.fixture(scope="session")
def density_url(tmp_path_factory):
    """An archive for what uses the density, which is slow to work out. Do not change it."""
    from tests.density_day import publish_days

    return publish_days(str(tmp_path_factory.mktemp("density") / "archive"))


@pytest.fixture(scope="session")
def small_network(tmp_path_factory):
    """Four simulated hours of three stations, as gzipped RINEX. Do not change its files."""
    from tecproc.simulation.network import simulate_network
    from tecproc.simulation.scenario import Scenario

    scenario = Scenario(stations=3, hours=4, hatanaka=False)
    return simulate_network(scenario, tmp_path_factory.mktemp("network"))
