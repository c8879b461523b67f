"""A few tiny days, and ways to compare the archives made from them."""

from datetime import date, timedelta
from itertools import product

import intake
import pytest
import xarray as xr

from tecproc.archive.read.reader import read_version
from tecproc.archive.schema import day_number
from tecproc.settings import Settings
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario

DAYS = [date(2024, 3, 20) + timedelta(days=number) for number in range(3)]
COARSE = {"map_interval_s": 7200, "map_step_deg": (2.5, 5)}


@pytest.fixture(scope="session")
def inputs(tmp_path_factory):
    """Two hours of each day; the last has a third station. Do not change the files."""
    folder = tmp_path_factory.mktemp("days")
    for day, stations in zip(DAYS, (2, 2, 3), strict=True):
        simulate_network(Scenario(day, stations, hours=2, hatanaka=False), folder)
    return folder


@pytest.fixture(scope="session")
def expected(inputs, process, tmp_path_factory):
    """The days run one at a time, last first, with nothing going wrong."""
    archive = tmp_path_factory.mktemp("expected")
    for day in reversed(DAYS):
        process(day, inputs / "obs", inputs / "orbits", archive, **COARSE)
    return archive


def settings_for(inputs, archive, **others):
    places = {"obs": str(inputs / "obs"), "orbits": str(inputs / "orbits"), "archive": str(archive)}
    return Settings(**places | COARSE | others)


def assert_same_days(archive, expected, days=DAYS):
    """The archive has exactly these days, with the expected values."""
    ours, theirs = (intake.open_catalog(f"{url}/catalog.yaml") for url in (archive, expected))
    period = {"start": str(days[0]), "end": str(days[-1])}
    # The entry `dcb` joins a day to its neighbours, so with fewer days it is compared as stored.
    stored = [read_version(str(url), "main") for url in (archive, expected)]
    for day, name in product(days, ("satellite_dcb", "receiver_dcb", "link_dcb")):
        assert stored[0].record(day_number(day), name) == stored[1].record(day_number(day), name)
    for entry in ("vtec", "stec", "station_vtec", *["dcb"] * (days == DAYS)):
        xr.testing.assert_equal(ours[entry].to_dask(), theirs[entry](**period).to_dask())


def backfill(client, settings, days=DAYS, before_day=lambda day: None, show=lambda *_: None):
    """The backfill flow on a running cluster. Returns its summary, whether or not days failed."""
    from tecproc.core.errors import TecprocError
    from tecproc_flows.backfill import run_backfill
    from tecproc_tasks.plan import plan_day, take_inventory
    from tecproc_tasks.results import BackfillSummary

    inventory, summary = (
        take_inventory(settings),
        BackfillSummary(days[0], days[-1], show),
    )

    def planner(day):
        before_day(day)
        return plan_day(day, settings, inventory)

    try:
        run_backfill(summary.days(), planner, client, summary, settings.version)
    except TecprocError:
        assert summary.failures
    else:
        assert not summary.failures
    return summary


def run_watched(client, settings, at_stage, day=DAYS[0], on_workers=False):
    """The daily flow. `at_stage` maps a stage's name to what happens when it begins."""
    from tecproc_flows.daily import daily_flow
    from tecproc_tasks.downloads import WorkerDownloader
    from tecproc_tasks.job import DayJob
    from tecproc_tasks.plan import plan_day, take_inventory

    def report(stage, done, total):
        at_stage.pop(stage, lambda: None)()

    downloaders = (lambda: WorkerDownloader(client)) if on_workers else None
    plan = plan_day(day, settings, take_inventory(settings), downloaders)
    result = daily_flow(day, settings.version, DayJob(plan, client, report))
    assert not at_stage
    return result
