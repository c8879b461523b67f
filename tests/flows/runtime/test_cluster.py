"""The local workers' lives."""

import os
import signal
import sys
import time

import numpy as np
import psutil
import pytest

from tecproc.core.errors import TecprocError
from tecproc.network.model.layers import Layers
from tecproc_flows.runtime import cluster as local


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere they are spawned")
def test_workers_are_forks_of_a_process_without_icechunk(cluster):
    for worker in map(psutil.Process, cluster.run(os.getpid).values()):
        assert worker.cmdline() == worker.parent().cmdline()
        assert any("icechunk" in part.path for part in worker.memory_maps())
        assert not any("icechunk" in part.path for part in worker.parent().memory_maps())


def test_workers_that_all_get_sigterm_are_replaced(cluster):
    before = set(cluster.run(os.getpid).values())
    for pid in (psutil.Process(min(before)).ppid(), *before):
        os.kill(pid, signal.SIGTERM)
    deadline = time.monotonic() + 120
    while any(map(psutil.pid_exists, before)):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    assert cluster.submit(os.getpid, pure=False).result(timeout=120) not in before
    cluster.wait_for_workers(2, timeout=120)


def test_losing_the_workers_and_their_parent_is_an_error_and_no_hang():
    with (
        pytest.raises(TecprocError, match="workers were killed"),
        local.local_cluster(1) as (client, wait),
    ):
        wait()
        [pid] = client.run(os.getpid).values()
        work = client.submit(time.sleep, 60)
        for victim in (psutil.Process(pid).ppid(), pid):
            os.kill(victim, signal.SIGKILL)
        work.result(timeout=120)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the limit is not enforced")
def test_a_worker_gets_no_more_memory_than_its_limit():
    with local.local_cluster(1, memory_gb=1) as (client, wait):
        wait()
        assert client.submit(lambda: len(bytes(10**8))).result(timeout=120) == 10**8
        with pytest.raises(MemoryError):
            client.submit(lambda: len(bytes(10**9))).result(timeout=120)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the limit is not enforced")
def test_a_limited_worker_spills_the_results_of_a_solve():
    def layers(number):
        return Layers(0.0, np.full(2_500_000, float(number)))

    with local.local_cluster(1, memory_gb=1) as (client, wait):
        wait()
        kept = client.map(layers, range(60))
        firsts = client.map(lambda own: own.values[0], kept)
        assert client.gather(firsts) == list(range(60))


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the limit is not enforced")
def test_no_library_reserves_much_of_a_workers_limit(cluster):
    def reserved_gb():
        import pandas as pd
        import psutil

        pd.Series(["G:C1C-C2W"] * 1000).str[0].unique()
        memory = psutil.Process().memory_info()
        return (memory.data - memory.rss) / 1e9

    assert cluster.submit(reserved_gb).result() < 0.7


def test_workers_that_cannot_start_are_an_error(monkeypatch, capfd):
    monkeypatch.setitem(local._CONFIG, "temporary-directory", os.devnull)
    with (
        local.local_cluster(2) as (_, wait),
        pytest.raises(TecprocError, match="did not start"),
    ):
        wait()
    assert "A Dask worker could not start" in capfd.readouterr().err
