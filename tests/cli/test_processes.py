"""The installed command as a process: what it prints, and what it leaves behind."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
from datetime import date
from pathlib import Path

import psutil
import pytest

TECPROC = Path(sys.executable).with_name("tecproc")
PATIENCE_S = 300


@pytest.fixture
def start(tmp_path):
    (tmp_path / "tmp").mkdir()
    started = []

    def start(*arguments, **variables):
        # The session's own runtime may have set these.
        own = ("PREFECT_API_URL", "PYTHONSAFEPATH")
        env = {k: v for k, v in os.environ.items() if k not in own}
        process = psutil.Popen(
            [TECPROC, *map(str, arguments)],
            cwd=tmp_path,
            env=env | {"TMPDIR": str(tmp_path / "tmp")} | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def run_arguments(network):
    return "run", network.day, "--obs", network.obs, "--orbits", network.orbits, "--archive", "tec"


def listening(processes):
    sockets = []
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            sockets += process.net_connections()
    return [c.laddr.ip for c in sockets if c.status == psutil.CONN_LISTEN]


def children_once_a_worker_is_up(process):
    deadline = time.monotonic() + PATIENCE_S
    while process.poll() is None and time.monotonic() < deadline:
        children = process.children(recursive=True)
        # A short-lived child may end while it is looked at.
        with contextlib.suppress(psutil.NoSuchProcess):
            if listening(c for c in children if c.ppid() != process.pid):
                return children
        time.sleep(0.1)
    pytest.fail(f"no worker started: {process.communicate(timeout=1)}")


def assert_all_end(processes):
    def alive(process):
        with suppress(psutil.NoSuchProcess):
            return process.status() != psutil.STATUS_ZOMBIE

    deadline = time.monotonic() + 60
    while any(map(alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not list(filter(alive, processes))


def test_demo_among_the_users_own_modules(start, tmp_path):
    (tmp_path / "flows").mkdir()
    for name in ("flows/__init__.py", "tasks.py", "signal.py", "prefect.py"):
        (tmp_path / name).write_text("raise SystemExit('a module of the user was imported')")
    process = start("demo")
    children = children_once_a_worker_is_up(process)
    assert set(listening([process, *children])) == {"127.0.0.1"}
    out, errors = process.communicate(timeout=PATIENCE_S)
    assert (process.returncode, errors) == (0, ""), errors
    for part in ("data are simulated", "Published 2024-03-20", "Stations used (6)", "open_catalog"):
        assert part in out
    assert out.endswith("tecproc-demo/report.html\n")
    assert b"These data are simulated" in (tmp_path / "tecproc-demo/report.html").read_bytes()
    assert (tmp_path / "tecproc-demo/vtec.png").read_bytes().startswith(b"\x89PNG")
    assert_all_end(children)
    assert not list((tmp_path / "tmp").iterdir())
    assert "already up to date" in start("demo").communicate(timeout=PATIENCE_S)[0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_a_stopped_run(start, small_network, tmp_path, number):
    process = start(*run_arguments(small_network), "--workers", 1)
    children = children_once_a_worker_is_up(process)
    if sys.platform == "linux":
        forks = [child for child in children if child.cmdline() == process.cmdline()]
        assert len(forks) == 2, "the worker and its parent have the command's own imports"
    # A terminal or a service manager signals the whole group; kill -9 hits the parent alone.
    (os.kill if number == signal.SIGKILL else os.killpg)(process.pid, number)
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert_all_end(children)
    if number != signal.SIGKILL:
        assert process.returncode == 1
        assert errors == "Error: stopped; a day is in the archive whole or not at all\n"
    assert not list((tmp_path / "tmp").iterdir())


def test_a_backfill_stops_midway_and_knows_what_is_left(start, tmp_path):
    from tecproc.simulation.network import simulate_network
    from tecproc.simulation.scenario import Scenario

    for day in range(20, 26):
        simulate_network(Scenario(date(2024, 3, day), 1, hours=2, hatanaka=False), tmp_path)
    (tmp_path / "tecproc.toml").write_text(
        'obs = "obs"\norbits = "orbits"\narchive = "tec"\nmap_interval_s = 7200\nworkers = 1\n'
    )
    process = start("backfill", "2024-03-20", "2024-03-25")
    first = process.stdout.readline()
    assert re.fullmatch(r"\[1/6\] 2024-03-2. published .*; about .* left\n", first)
    children = process.children(recursive=True)
    os.killpg(process.pid, signal.SIGTERM)
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 1
    assert errors == "Error: stopped; a day is in the archive whole or not at all\n"
    assert_all_end(children)
    assert not list((tmp_path / "tmp").iterdir())

    process = start("backfill", "2024-03-19", "2024-03-25", "--dry-run")
    out, errors = process.communicate(timeout=PATIENCE_S)
    assert f"{first.split()[1]} up to date" in out
    assert "[7/7] 2024-03-25 to do" in out
    assert process.returncode == 1
    assert errors.startswith("Error: 1 of 7 days failed:\n  2024-03-19: no observations")


def test_a_signal_ends_a_run_that_waits_for_s3(start, small_network):
    with socket.create_server(("127.0.0.1", 0)) as silent:
        silent.settimeout(PATIENCE_S)
        process = start(
            *run_arguments(small_network)[:-1],
            "s3://archives/tec",
            AWS_ENDPOINT_URL_S3=f"http://127.0.0.1:{silent.getsockname()[1]}",
            AWS_ACCESS_KEY_ID="test-access-key",
            AWS_SECRET_ACCESS_KEY="test-secret-key",
            NO_PROXY="127.0.0.1",
            no_proxy="127.0.0.1",
        )
        with silent.accept()[0]:
            process.terminate()
            _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors[:14]) == (1, "Error: stopped")


def test_a_configured_server_that_is_down_is_named(start, small_network, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{closed.getsockname()[1]}"
        profile = f'active = "p"\n[profiles.p]\nPREFECT_API_URL = "http://{address}/api"\n'
        (tmp_path / "profiles.toml").write_text(profile)
        process = start(*run_arguments(small_network), "--workers", 1, PREFECT_HOME=str(tmp_path))
        _, errors = process.communicate(timeout=PATIENCE_S)
    assert process.returncode == 1
    assert errors.startswith(f"Error: the Prefect server at {address} does not answer")
    assert not (tmp_path / "tec").exists()


def test_a_signal_that_a_library_turns_into_its_own_error_is_still_a_stop():
    program = """
import signal
from tecproc.cli import main

def app(prog_name):
    try:
        signal.raise_signal(signal.SIGTERM)
    except BaseException:
        raise ValueError("cannot serialise") from None

main.app = app
main.main()
"""
    ended = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert (ended.returncode, ended.stderr[:14]) == (1, "Error: stopped")
