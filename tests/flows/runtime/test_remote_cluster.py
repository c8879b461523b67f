"""A scheduler and two workers started by hand, which share no disk with anyone; and S3."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

import dask
import psutil
import pytest
import s3fs

from tecproc.core.errors import TecprocError, UsageError
from tecproc.settings import load_settings
from tecproc_flows.runtime.cluster import remote_cluster
from tests.flows.days import DAYS, assert_same_days, backfill, run_watched, settings_for
from tests.flows.faults import Relay, kill_run, small_files
from tests.s3_server import ACCESS_KEY, SECRET_KEY
from tests.sources.remote.servers import web_server

LOOPBACK = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
IMPATIENT = {"distributed.comm.timeouts.connect": "1s"}
BLINDFOLD = """
import sys

def refuse(event, arguments):
    if event == "open" and str(arguments[0]).startswith({folders!r}):
        raise FileNotFoundError(2, "not on this machine")

sys.addaudithook(refuse)
"""


@contextmanager
def dask_process(folder, *arguments):
    env = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    env |= {"AWS_ACCESS_KEY_ID": ACCESS_KEY, "AWS_SECRET_ACCESS_KEY": SECRET_KEY}
    env |= {"AWS_EC2_METADATA_DISABLED": "true", "NO_PROXY": "127.0.0.1", "TMPDIR": str(folder)}
    env |= {"TECPROC_CACHE": str(folder / "cache"), "no_proxy": "127.0.0.1"}
    command = [sys.executable, "-m", "dask", *arguments, *LOOPBACK]
    with subprocess.Popen(command, cwd=folder, env=env, stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture(scope="module")
def remote(cluster, inputs, tmp_path_factory):
    """A client. `cluster` is here for its Prefect server."""
    folder, *own = (tmp_path_factory.mktemp(name) for name in ("scheduler", "one", "two"))
    file = folder / "scheduler.json"
    where = f"--scheduler-file={file}"
    worker = "worker", where, "--no-nanny", "--nthreads=2", "--preload=blindfold.py"
    with ExitStack() as stack:
        scheduler = stack.enter_context(dask_process(folder, "scheduler", "--port=0", where))
        for home, other in (own, own[::-1]):
            (home / "blindfold.py").write_text(BLINDFOLD.format(folders=(str(inputs), str(other))))
            stack.enter_context(dask_process(home, *worker))
        while not (file.exists() and file.read_text().endswith("}")):
            assert scheduler.poll() is None
            time.sleep(0.1)
        client = stack.enter_context(remote_cluster(json.loads(file.read_text())["address"]))
        client.wait_for_workers(2, timeout=120)
        yield client


def cached_by(folder):
    return {path.read_bytes() for path in Path(folder).glob("cache/files/*")}


def test_workers_fetch_the_inputs_and_one_dies_in_the_solve(
    remote, inputs, expected, s3_url, tmp_path
):
    def note_owner(request, port):
        if request.startswith("GET") and not request.endswith("/"):
            sockets = {pid: psutil.Process(pid).net_connections() for pid in alive}
            owners.extend(p for p, some in sockets.items() if port in [s.laddr.port for s in some])

    def kill_a_holder_of_rays():
        while not any(remote.processing().values()):
            time.sleep(0.01)
        victim = next(own[0] for key, own in remote.who_has().items() if "process_st" in key)
        alive.remove(pids[victim])
        os.kill(pids[victim], signal.SIGKILL)
        return victim

    on_s3, *on_web = obs = sorted(inputs.glob("obs/*2024082*"))
    [orbits] = inputs.glob("orbits/*2024082*")
    (served := tmp_path / "served").mkdir()
    for path in on_web:
        shutil.copy(path, served)
    for path, folder in ((on_s3, "obs"), (orbits, "orbits")):
        bucket = s3fs.S3FileSystem(skip_instance_cache=True)
        bucket.put_file(str(path), f"{s3_url}-in/{folder}/{path.name}")
    pids, homes = remote.run(os.getpid), remote.run(os.getcwd)
    alive, owners, kills = [os.getpid(), *pids.values()], [], []
    with web_server(served) as web, ThreadPoolExecutor(1) as killer:
        web.on_request = note_owner
        places = {"obs": f"{web.url}/|{s3_url}-in/obs/", "orbits": f"{s3_url}-in/orbits/"}
        settings = settings_for(inputs, s3_url, cache=str(tmp_path / "cache"), **places)
        fault = {"Solving the network": lambda: kills.append(killer.submit(kill_a_holder_of_rays))}
        fault["Calibrating and mapping"] = lambda: kills[0].result(timeout=0)
        result = run_watched(remote, settings, fault, DAYS[2], on_workers=True)
    assert (result.published, len(result.used), len(remote.nthreads())) == (True, 3, 1)
    assert_same_days(s3_url, expected, DAYS[2:])
    assert len(owners) == len(web.downloads()) >= 2
    assert set(owners) <= set(pids.values())
    fetched = set().union(*map(cached_by, homes.values()))
    assert fetched == {path.read_bytes() for path in (*obs, orbits)}
    assert kills[0].result() not in remote.nthreads()
    assert not cached_by(tmp_path)


def test_days_on_s3_from_a_worker_that_cannot_see_the_inputs(remote, inputs, expected, s3_url):
    with pytest.raises(FileNotFoundError, match="not on this machine"):
        remote.submit(next(inputs.glob("obs/*")).read_bytes).result()
    settings = settings_for(inputs, s3_url, scheduler=remote.scheduler.address)
    kill_run(DAYS[0], settings, "just committed")
    for moment in ("Calibrating and mapping", "holding the lock"):
        kill_run(DAYS[2], settings, moment)
    assert_same_days(s3_url, expected, DAYS[:1])
    assert backfill(remote, settings).counts == {"up to date": 1, "published": 2}
    assert_same_days(s3_url, expected)


def test_a_folder_is_written_by_the_flow_and_the_cluster_lives_on(
    remote, inputs, expected, tmp_path
):
    with (
        remote_cluster(remote.scheduler.address) as client,
        small_files(remote.run(os.getpid).values(), 0),
    ):
        assert not run_watched(client, settings_for(inputs, tmp_path), {}).skipped
    assert_same_days(tmp_path, expected, DAYS[:1])
    assert remote.submit(abs, -1).result() == 1


def test_passing_s3_outages(remote, inputs, expected, s3_url, s3_endpoint, monkeypatch):
    def outage():
        dropped_before.append(relay.dropped)
        relay.down = True
        threading.Timer(2, setattr, (relay, "down", False)).start()

    dropped_before = []
    with closing(Relay(s3_endpoint)) as relay:
        monkeypatch.setenv("AWS_ENDPOINT_URL", relay.url)
        faults = dict.fromkeys(["Calibrating and mapping", "Committing"], outage)
        run_watched(remote, settings_for(inputs, s3_url), faults)
        assert dropped_before[0] < dropped_before[1] < relay.dropped
        assert_same_days(s3_url, expected, DAYS[:1])


def test_another_version_is_refused_at_the_start_and_later(remote, inputs, tmp_path):
    def pretend(other):
        from tecproc_tasks import builds

        real = vars(builds).setdefault("real_build", builds.build)
        builds.build = (lambda: other) if other else real

    remote.run(pretend, "tecproc 0.0.1")
    try:
        refused = r"Dask worker.* has tecproc 0\.0\.1, and the flow has tecproc"
        with (
            pytest.raises(TecprocError, match=refused),
            remote_cluster(remote.scheduler.address),
        ):
            pass
        with pytest.raises(TecprocError, match=refused):
            run_watched(remote, settings_for(inputs, tmp_path / "tec"), {})
    finally:
        remote.run(pretend, None)
    assert not (tmp_path / "tec").exists()


def test_an_unreachable_scheduler_is_named():
    with socket.socket() as closed, dask.config.set(IMPATIENT):
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        with pytest.raises(TecprocError, match=f"{address} does not"), remote_cluster(address):
            pass


def test_a_scheduler_without_workers():
    from distributed import LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=0, scheduler_kwargs={"dashboard": False}, **loopback) as empty,
        dask.config.set(IMPATIENT),
        pytest.raises(TecprocError, match="has no workers"),
        remote_cluster(empty.scheduler_address),
    ):
        pass


@pytest.mark.parametrize("address", ["", "head", "http://head:8787", "head:99999", "a b:1"])
def test_a_malformed_address_is_wrong_usage(address):
    with pytest.raises(UsageError, match=r"--scheduler.* such as tcp://HOST:8786"):
        load_settings(scheduler=address)
