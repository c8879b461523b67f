import os
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

import fsspec
import pytest

from tecproc.archive import leases
from tecproc.archive.catalog import USUAL_ENTRIES
from tecproc.archive.location import Folder, locate
from tecproc.archive.read.reader import open_archive
from tecproc.archive.versions import delete_version, list_versions, promote, reclaim, release
from tecproc.core.errors import ArchiveError, UsageError
from tests.archive.days import DAY, SCIENCE, assert_day, prepare, publish

NEXT_DAY = DAY + timedelta(1)
OTHER = SCIENCE.model_copy(update={"elevation_mask_deg": 20.0})


def stored_bytes(url):
    files, path = fsspec.url_to_fs(url, skip_instance_cache=True)
    return files.du(path)


def clean(url):
    time.sleep(1.05 if str(url).startswith("s3:") else 0.02)  # S3 dates files to the second.
    return reclaim(url, timedelta(0))


def every_bit(url, version):
    archive = open_archive(url, version)
    return archive.provenance(DAY), {
        (entry, name): variable.values.tolist()
        if variable.dtype == object
        else variable.values.tobytes()
        for entry in USUAL_ENTRIES
        for name, variable in getattr(archive, entry)().variables.items()
    }


def test_a_release_outlives_reprocessing_promotion_and_clean_up(url):
    publish(url, ["AAAA", "BBBB"], seed=5)
    publish(url, ["AAAA", "BBBB"])
    release(url, "r1")
    released = every_bit(url, "r1")
    publish(url, ["AAAA"], seed=1)
    publish(url, ["CCCC"], seed=2, version="v2", science=OTHER)
    old_main = promote(url, "v2")
    assert_day(open_archive(url, old_main), ["AAAA"], seed=1)
    delete_version(url, old_main)
    delete_version(url, "v2")
    assert reclaim(url, timedelta(days=7)).n_bytes == 0
    before = stored_bytes(url)
    freed = clean(url).n_bytes
    # Two of the four days that were written are left.
    assert stored_bytes(url) < 0.6 * before
    assert freed == pytest.approx(before - stored_bytes(url), rel=0.02)
    assert every_bit(url, "r1") == released
    publish(url, ["DDDD"], NEXT_DAY, science=OTHER)
    assert_day(open_archive(url), ["CCCC"], seed=2)
    listed = [(v.name, v.kind, v.n_days) for v in list_versions(url)]
    assert listed == [("main", "version", 2), ("r1", "release", 1)]


def test_a_clean_up_spares_a_running_writer(url):
    publish(url, ["AAAA"], seed=8)
    publish(url, ["AAAA"], seed=9)
    time.sleep(1.05 if url.startswith("s3:") else 0.02)
    running = prepare(url, ["AAAA", "BBBB"], seed=1)
    publish(url, ["CCCC"], NEXT_DAY, seed=2)
    done = clean(url)
    assert done.n_writers == 1
    assert done.n_bytes > 20_000  # The first day's maps, at least.
    running()
    assert_day(open_archive(url), ["AAAA", "BBBB"], seed=1)
    assert_day(open_archive(url), ["CCCC"], NEXT_DAY, seed=2)
    assert reclaim(url, timedelta(1)).n_writers == 0


def test_an_abandoned_run_is_cleaned_up_in_time_and_cannot_commit(tmp_path, monkeypatch):
    publish(tmp_path, ["AAAA"])
    clean(tmp_path)
    before = stored_bytes(tmp_path)
    abandoned = prepare(tmp_path, ["AAAA"], seed=1)
    assert clean(tmp_path).n_bytes == 0
    long_ago = time.time() - leases.EXPIRY.total_seconds() - 60
    os.utime(next((tmp_path / "running").iterdir()), (long_ago, long_ago))
    assert clean(tmp_path).n_writers == 0
    assert stored_bytes(tmp_path) == before
    monkeypatch.setattr(leases, "LONGEST_WRITE", timedelta(0))
    with pytest.raises(ArchiveError, match="took so long"):
        abandoned()
    assert_day(open_archive(tmp_path), ["AAAA"])


def test_a_reader_of_a_cleaned_state_fails_and_sees_no_gaps(tmp_path):
    publish(tmp_path, ["AAAA"])
    maps = open_archive(tmp_path).vtec()
    publish(tmp_path, ["AAAA"], seed=1)
    clean(tmp_path)
    with pytest.raises(ArchiveError):
        maps.load()


def test_a_writer_cannot_commit_across_a_promotion(url):
    """The two versions are alike in settings and slots, so only their histories tell."""
    publish(url, ["AAAA"])
    publish(url, ["AAAA"], seed=1, version="v2")
    to_main, to_v2 = (prepare(url, ["AAAA"], NEXT_DAY, version=name) for name in ("main", "v2"))
    promote(url, "v2")
    delete_version(url, "v2")
    for commit in (to_main, to_v2):
        with pytest.raises(ArchiveError, match="replaced or deleted"):
            commit()
    assert open_archive(url).days == [DAY]
    assert_day(open_archive(url), ["AAAA"], seed=1)


def test_a_day_published_during_a_promotion_on_s3_is_not_lost(s3_url, monkeypatch):
    publish(s3_url, ["AAAA"])
    publish(s3_url, ["AAAA"], seed=1, version="v2")
    commit = prepare(s3_url, ["AAAA"], NEXT_DAY)
    monkeypatch.setattr("tecproc.archive.versions._unused_name", lambda *_: commit() and "kept")
    with pytest.raises(ArchiveError, match="promote again"):
        promote(s3_url, "v2")
    assert open_archive(s3_url).days == [DAY, NEXT_DAY]
    assert [version.name for version in list_versions(s3_url)] == ["main", "v2"]
    with leases.maintenance(locate(s3_url)), pytest.raises(ArchiveError, match="running/upkeep-"):
        reclaim(s3_url, timedelta(0))


def test_on_s3_a_lease_lasts_while_it_is_renewed(s3_url, monkeypatch):
    location = locate(s3_url)
    monkeypatch.setattr(leases, "RENEWAL_S", 0.2)
    with leases.maintenance(location) as lease:
        [working] = location.file_times("running")
        while location.file_times("running")[working] == lease.began:
            assert datetime.now(UTC) < lease.began + timedelta(minutes=1), "it is not renewed"
            time.sleep(0.2)
        with pytest.raises(ArchiveError, match=working), leases.maintenance(location):
            pass
    # What two killed commands leave: one of today's, and one of a tecproc that never renews.
    for name in (working, "upkeep-0f"):
        location.touch(f"running/{name}")
    left = location.file_times("running")
    now = left[working]
    with pytest.raises(ArchiveError, match=working):
        leases._running_writers(location, {working: now}, now + timedelta(minutes=4))
    with pytest.raises(ArchiveError, match="upkeep-0f"):
        leases._running_writers(location, left, now + timedelta(hours=23))
    leases._running_writers(location, {working: now}, now + timedelta(minutes=6))
    assert list(location.file_times("running")) == ["upkeep-0f"]


def test_maintenance_that_lost_its_lease_changes_nothing(s3_url, monkeypatch):
    publish(s3_url, ["AAAA"], version="v2")
    before = stored_bytes(s3_url)

    def delete_leases(location, *_):
        for name in location.file_times("running"):
            location.remove(f"running/{name}")
        return []

    with leases.maintenance(locate(s3_url)) as lease, monkeypatch.context() as patch:
        patch.setattr(leases, "RENEWED_EXPIRY", timedelta(0))
        with pytest.raises(ArchiveError, match="lost its lease"):
            lease.confirm()
    monkeypatch.setattr(leases, "_running_writers", delete_leases)
    for action, arguments in [
        (release, ["r1", "v2"]),
        (promote, ["v2"]),
        (delete_version, ["v2"]),
        (reclaim, [timedelta(0)]),
    ]:
        with pytest.raises(ArchiveError, match="lost its lease"):
            action(s3_url, *arguments)
    assert stored_bytes(s3_url) == before
    assert [(v.name, v.n_days) for v in list_versions(s3_url)] == [("v2", 1)]


def test_promotion_names_the_days_it_would_hide_and_can_be_undone(tmp_path):
    publish(tmp_path, ["AAAA"])
    first = publish(tmp_path, ["AAAA"], NEXT_DAY)
    publish(tmp_path, ["BBBB"], version="v2")
    with pytest.raises(ArchiveError, match="v2 lacks days that main has: 2021-01-02"):
        promote(tmp_path, "v2")
    kept = promote(tmp_path, "v2", allow_gaps=True)
    assert promote(tmp_path, "v2") is None
    clean(tmp_path)
    assert promote(tmp_path, kept) not in (None, kept)
    assert open_archive(tmp_path).snapshot_id == first
    assert_day(open_archive(tmp_path), ["AAAA"], NEXT_DAY)


def test_maintenance_on_disk_takes_the_lock_and_survives_a_killed_one(tmp_path, monkeypatch):
    publish(tmp_path, ["AAAA"], version="v2")
    Path(tmp_path, "running/upkeep-killed").touch()
    actions = [
        lambda: release(tmp_path, "r1", "v2"),
        lambda: promote(tmp_path, "v2"),
        lambda: delete_version(tmp_path, "v2"),
        lambda: clean(tmp_path),
    ]
    lock = Folder.lock
    monkeypatch.setattr(Folder, "lock", lambda folder: lock(folder).acquire(timeout=0))
    for action in actions:
        with lock(locate(tmp_path)), pytest.raises(ArchiveError, match="lock"):
            action()
        action()
    assert [version.name for version in list_versions(tmp_path)] == ["main", "r1"]
    assert not list((tmp_path / "running").iterdir())


def test_refusals_change_nothing(tmp_path):
    with pytest.raises(ArchiveError, match="no tecproc archive"):
        clean(tmp_path)
    assert not list(tmp_path.iterdir())
    first = publish(tmp_path, ["AAAA"])
    assert release(tmp_path, "r1") == release(tmp_path, "r1")
    publish(tmp_path, ["AAAA"], NEXT_DAY)
    prepare(tmp_path, ["AAAA"], version="empty")
    before = list_versions(tmp_path)
    for action, names, message in [
        (release, ["r1"], "r1 exists and never changes"),
        (release, ["empty"], "is a version"),
        (release, ["r2", "empty"], "no published day"),
        (release, ["r2", first], "not the snapshot"),
        (release, ["../r2"], "cannot name a release"),
        (promote, ["empty"], "no published day"),
        (promote, ["v9"], "no version 'v9'. Versions: empty, main. Releases: r1"),
        (delete_version, ["main"], "main cannot be deleted"),
        (delete_version, ["r1"], "never deleted"),
        (delete_version, ["v9"], "no version 'v9'"),
    ]:
        with pytest.raises((ArchiveError, UsageError), match=message):
            action(tmp_path, *names)
    assert list_versions(tmp_path) == before
