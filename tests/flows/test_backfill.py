"""Ranges of days, on the session's Prefect server and two Dask workers."""

import shutil
import time
from datetime import timedelta
from threading import Event

import pytest
import xarray as xr

from tecproc import open_archive
from tecproc.archive.write.writer import DayWriter
from tecproc.core.errors import ArchiveError, TecprocError, UsageError
from tecproc_flows import launch
from tecproc_tasks.plan import plan_day, take_inventory
from tecproc_tasks.results import BackfillSummary, DayStatus
from tests.flows.days import DAYS, assert_same_days, backfill, settings_for

DAY = timedelta(days=1)


def new_summary(start=DAYS[0], end=DAYS[-1]):
    return BackfillSummary(start, end, lambda *shown: None)


def files(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def no_servers(monkeypatch):
    monkeypatch.setattr(
        "tecproc_flows.runtime.runtime", lambda *how: pytest.fail("servers were started")
    )


def test_concurrent_days_equal_single_runs_and_leave_nothing(cluster, inputs, expected, tmp_path):
    held = set(cluster.who_has())
    summary = backfill(cluster, settings_for(inputs, tmp_path))
    assert summary.counts == {"published": 3}
    assert_same_days(tmp_path, expected)
    assert set(cluster.who_has()) <= held


def test_bad_days_are_passed_and_a_rerun_does_only_them(cluster, inputs, expected, tmp_path):
    own = shutil.copytree(inputs, tmp_path / "inputs")
    for path in own.glob("obs/*2024081*"):
        path.write_bytes(path.read_bytes()[:300])
    settings = settings_for(own, tmp_path / "tec")
    summary = backfill(cluster, settings, [DAYS[0] - DAY, DAYS[-1]])
    assert summary.counts == {"published": 2, "failed": 2}
    assert "no observations" in summary.failures[DAYS[0] - DAY]
    assert "no usable station" in summary.failures[DAYS[1]]
    shutil.copytree(inputs, own, dirs_exist_ok=True)
    assert backfill(cluster, settings).counts == {"published": 1, "up to date": 2}
    assert_same_days(tmp_path / "tec", expected)


def test_the_earliest_day_chooses_the_grid_spacing_even_if_it_is_slow(
    cluster, inputs, tmp_path, monkeypatch
):
    from tecproc_tasks import stages
    from tecproc_tasks.job import GridSpacing

    second_is_solved, wait, choose_grid = Event(), GridSpacing.wait, stages.choose_grid

    def waiting(turn):
        second_is_solved.set()
        return wait(turn)

    def by_network(sites, processing, step_deg):
        second_is_solved.set()
        return choose_grid(sites, processing, step_deg or {2: (5, 5), 3: (10, 10)}[len(sites)])

    def hold_the_first(day):
        assert day != DAYS[1] or second_is_solved.wait(120)

    monkeypatch.setattr(GridSpacing, "wait", waiting)
    monkeypatch.setattr(stages, "choose_grid", by_network)
    settings = settings_for(inputs, tmp_path, map_step_deg=None)
    assert backfill(cluster, settings, DAYS[1:], hold_the_first).counts == {"published": 2}
    assert plan_day(DAYS[1], settings, take_inventory(settings)).writer.step_deg == (5, 5)


def test_a_day_is_compared_with_an_earlier_one_that_ends_later(cluster, inputs, tmp_path):
    def hold_the_first(day):
        deadline = time.monotonic() + 120
        while day == DAYS[0] and not DayWriter(*version, DAYS[1]).previous:
            assert time.monotonic() < deadline
            time.sleep(0.2)

    own, details = shutil.copytree(inputs, tmp_path / "inputs"), {}
    min(own.glob("obs/*2024081*")).unlink()
    settings = settings_for(own, tmp_path / "tec")
    version = settings.archive, "main", settings.processing
    # With a spacing in the archive, the second day need not wait for the first to choose one.
    backfill(cluster, settings, DAYS[2:])
    for before_day in (hold_the_first, lambda day: None):
        backfill(cluster, settings, DAYS[:2], before_day, lambda _, s: details.update({s.day: s}))
        assert "flagged: few stations: 1 of the 2 that recent" in details.pop(DAYS[1]).detail


def test_unchanged_days_start_nothing_and_write_nothing(inputs, expected, no_servers):
    before = files(expected)
    launch.backfill_days(settings_for(inputs, expected), summary := new_summary())
    assert summary.counts == {"up to date": 3}
    assert files(expected) == before


def test_the_mirror_gets_the_days_that_there_are_though_one_fails(
    inputs, expected, tmp_path, no_servers
):
    mirrored = {"mirror": str(tmp_path), "mirror_entries": "dcb", "mirror_site": False}
    settings = settings_for(inputs, expected, **mirrored)
    launch.backfill_days(settings, new_summary(), dry_run=True)
    assert not files(tmp_path)
    with pytest.raises(TecprocError, match="1 of 4 days failed"):
        launch.backfill_days(settings, new_summary(DAYS[0] - DAY))
    copy = xr.open_zarr(tmp_path / "dcb.zarr").satellite_dcb
    assert copy.count() == open_archive(expected).dcb().satellite_dcb.count() > 0


def test_a_wrong_mirror_is_refused_before_any_work(inputs, tmp_path, no_servers):
    settings = settings_for(inputs, tmp_path / "archive", mirror=str(inputs))
    with pytest.raises(TecprocError, match="not a mirror"):
        launch.backfill_days(settings, new_summary())


def test_a_dry_run_lists_what_is_to_do_and_what_cannot_be_done(inputs, tmp_path, no_servers):
    summary = new_summary(DAYS[0] - 3 * DAY)
    with pytest.raises(TecprocError, match="3 of 6 days failed:\n  2024-03-17 to 2024-03-19: no"):
        launch.backfill_days(settings_for(inputs, tmp_path / "tec"), summary, dry_run=True)
    assert summary.counts == {"to do": 3, "failed": 3}
    assert not (tmp_path / "tec").exists()


def test_other_settings_are_one_error(inputs, expected, no_servers):
    with pytest.raises(ArchiveError, match="elevation_mask_deg"):
        launch.backfill_days(settings_for(inputs, expected, elevation_mask_deg=20), new_summary())


def test_a_backward_range_is_wrong_usage():
    with pytest.raises(UsageError, match="before the first"):
        new_summary(DAYS[1], DAYS[0])


def test_the_estimate_goes_by_the_days_that_took_work(monkeypatch):
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    summary = new_summary(DAYS[0], DAYS[0] + 9 * DAY)
    summary.add(DayStatus(DAYS[0], "up to date"))
    assert summary.left_s is None
    monkeypatch.setattr(time, "monotonic", lambda: 160.0)
    for day in DAYS[1:]:
        summary.add(DayStatus(day, "published"))
    assert summary.left_s == 7 * 30
