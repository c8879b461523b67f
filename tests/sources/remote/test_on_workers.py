"""What holds for this process's downloads holds for those of two Dask workers."""

import gc
import io
import logging
import time
import zipfile
from concurrent.futures import CancelledError, ThreadPoolExecutor

import pytest
from distributed import Client, Event, Semaphore

from tecproc.sources.files import UnavailableError
from tecproc_flows.launch import backfill_days
from tecproc_tasks import job as job_module
from tecproc_tasks.downloads import WorkerDownloader
from tecproc_tasks.job import DayJob
from tecproc_tasks.plan import plan_day, take_inventory
from tecproc_tasks.results import BackfillSummary
from tests.sources.remote.servers import ftp_server
from tests.sources.remote.test_remote import (
    DAMAGE,
    SECRET,
    SHORT,
    STATIONS,
    cached,
    put,
    put_days,
    settings,  # noqa: F401 (a fixture)
    sources,
)
from tests.sources.samples import DAY, DAY_S, write_nav, write_obs
from tests.sources.test_product_files import WHOLE_IONEX


@pytest.fixture(scope="module")
def client():
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    size = {"n_workers": 2, "threads_per_worker": 2, "processes": False}
    with Client(set_as_default=False, **size, **loopback) as client:
        yield client


@pytest.fixture
def plan(request, client):
    def plan(on_workers=True, **given):
        chosen = request.getfixturevalue("settings")(**given)
        downloaders = (lambda: WorkerDownloader(client)) if on_workers else None
        return plan_day(DAY, chosen, take_inventory(chosen), downloaders)

    return plan


def first_bytes(files):
    return files[0].raw()


def read(client, made, station):
    return DayJob(made, client).submit_reading(first_bytes, made.inputs.stations[station]).result()


def test_files_are_known_by_content_as_in_this_process(web, plan, client, tmp_path):
    (folder := web.folder / "obs").mkdir()
    write_obs(folder / "nameless", [0, 30], "AAAA00NZL")
    write_obs(folder / "long", [-DAY_S, 600], "BBBB")
    write_obs(folder / "ended", [-DAY_S, -600], "DDDD")
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as bundle:
        bundle.write(write_obs(tmp_path / "cccc0010.20o", [0, 30], "CCCC"), "in/cccc0010.20o")
        bundle.write(write_nav(tmp_path / "brdc0010.20n", range(24)), "brdc0010.20n")
    (folder / "day.zip").write_bytes(packed.getvalue())
    (web.folder / "maps").write_text(WHOLE_IONEX)
    given = {"obs": f"{web.url}/obs/", "background": f"{web.url}/maps"}
    given["positions"] = {"AAAA00NZL": {"lat": -41, "lon": 174, "height": 10}}
    made, here = plan(**given), plan(False, **given)
    assert (tuple(made.inputs.stations), list(made.inputs.positions)) == (STATIONS, ["AAAA"])
    assert "brdc0010.20n" in [file.name for file in made.inputs.orbits]
    ours, theirs = (each.provenance({}, True) for each in (made, here))
    assert (ours.inputs, ours.fingerprint) == (theirs.inputs, theirs.fingerprint)
    assert read(client, made, "CCCC") == (tmp_path / "cccc0010.20o").read_bytes()
    assert made.published.background
    assert web.requests.count("GET /obs/day.zip") == 1


def test_the_limit_on_requests_holds_across_workers(web, plan, tmp_path):
    put_days(web.folder, stations := [f"S{n:03}" for n in range(8)])
    web.delay_s = 0.03
    assert len(plan(obs=web.url + SHORT, parallel_requests=1).inputs.stations) == len(stations)
    assert web.most_at_once == 1
    with ftp_server(web.folder, SECRET, most_clients=1) as ftp:
        made = plan(obs=f"ftp://{ftp}{SHORT}", parallel_requests=1, cache_gb=1e-9)
    assert (len(made.inputs.stations), cached(tmp_path)) == (len(stations), [])


def test_downloads_leave_no_timer_each_on_the_workers(web, plan):
    put_days(web.folder, [f"S{n:03}" for n in range(8)])
    before = [own for own in gc.get_objects() if type(own) is Semaphore]
    plan(obs=web.url + SHORT)
    # Two workers of two threads, which may each be first.
    assert sum(type(own) is Semaphore for own in gc.get_objects()) <= len(before) + 4


def test_retries_fall_backs_damage_and_outages(web, plan, caplog):
    caplog.set_level(logging.INFO)
    for source, names in (("first", (*STATIONS, "DDDD")), ("second", STATIONS)):
        for name in names:
            put(web.folder / source / f"{name.lower()}0010.20o.gz", write_obs, [0, 30], name)
    bad = DAMAGE["checksum"]((web.folder / "first/bbbb0010.20o.gz").read_bytes())
    faults = {"aaaa": [503, "cut", None], "bbbb": [bad], "cccc": ["login"], "dddd": [503]}
    web.faults = {f"GET /first/{name}": answers for name, answers in faults.items()}
    url = web.url.replace("//", f"//user:{SECRET}@")
    made = plan(obs=f"{url}/first/|{url}/second/")
    assert [sources(made)[name].split("/")[3] for name in STATIONS] == ["first", *["second"] * 2]
    assert web.downloads().count("GET /first/bbbb0010.20o.gz") == 2
    assert "status 503" in made.inputs.unreachable["DDDD"]
    assert None not in web.logins
    assert SECRET not in caplog.text + repr(made.inputs)


def test_a_lost_download_is_fetched_again_and_must_be_the_same(web, plan, client, tmp_path):
    def drop(dask_scheduler):
        for worker in list(dask_scheduler.workers.values()):
            for task in list(worker.has_what):
                dask_scheduler.release_worker_data(task.key, worker.address, "lost")
                dask_scheduler.worker_send(
                    worker.address, {"op": "free-keys", "keys": [task.key], "stimulus_id": "lost"}
                )

    put_days(web.folder)
    made = plan(obs=web.url + SHORT, cache_gb=1e-9)
    write_obs(web.folder / "2020/001/bbbb0010.20o", [0, 30], "BBBB", value=2.1e7)
    web.faults = {"aaaa": [503, None], "cccc": [503]}
    client.run_on_scheduler(drop)
    assert read(client, made, "AAAA") == (web.folder / "2020/001/aaaa0010.20o").read_bytes()
    with pytest.raises(UnavailableError, match="changed during the run"):
        read(client, made, "BBBB")
    with pytest.raises(UnavailableError, match=r"cannot be fetched again.*503"):
        read(client, made, "CCCC")


def test_shipped_files_leave_before_more_are_read(plan, client, tmp_path, monkeypatch):
    put_days(tmp_path / "obs")
    made = plan(obs=str(tmp_path / "obs"))
    monkeypatch.setattr(job_module, "_MOST_UNSENT_BYTES", 1)
    with Client(client.scheduler.address, set_as_default=False) as foreign:
        job, futures = DayJob(made, foreign), []
        for files in made.inputs.stations.values():
            futures.append(job.submit_reading(first_bytes, files))
            arrived = client.cluster.scheduler.tasks
            assert all(future.key in arrived for future in futures[:-1])
        assert b"CCCC" in futures[-1].result()


def test_a_dry_run_fills_the_workers_own_cache_without_prefect(
    request, web, client, tmp_path, monkeypatch
):
    put_days(web.folder)
    monkeypatch.setenv("TECPROC_CACHE", str(tmp_path / "worker/cache"))
    monkeypatch.setattr("tecproc_flows.runtime.runtime", lambda *_: pytest.fail("it was started"))
    given = {"obs": web.url + SHORT, "scheduler": client.scheduler.address}
    summary = BackfillSummary(DAY, DAY, lambda *_: None)
    backfill_days(request.getfixturevalue("settings")(**given), summary, dry_run=True)
    assert summary.counts == {"to do": 1}
    assert (len(cached(tmp_path / "worker")), cached(tmp_path)) == (3, [])


def wait_for(name):
    Event(name).wait(60)


def test_a_cancelled_day_frees_all_and_wakes_those_who_wait(web, plan, client):
    put_days(web.folder)
    job, tasks = DayJob(plan(obs=web.url + SHORT), client), client.cluster.scheduler.tasks
    first = job.submit_reading(first_bytes, job.plan.inputs.stations["AAAA"])
    last = job.submit(str, job.submit(len, first))  # No future of the middle task is kept.
    last.result()
    stuck = job.submit(wait_for, "end")
    keys = {future.key for future in (first, last, stuck, *job.plan.inputs.on_workers.values())}
    with ThreadPoolExecutor(1) as thread:
        waiting = thread.submit(stuck.result)
        job.cancel()
        with pytest.raises(CancelledError):
            waiting.result(30)
    Event("end", client).set()
    assert client.submit(abs, -1).result(30) == 1
    for _ in range(600):
        if keys & set(tasks):
            time.sleep(0.05)
    assert not keys & set(tasks)
