"""The installed command as a process: what it prints, and what it leaves behind."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import suppress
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
            if listening(c for c in children if "spawn_main" in " ".join(c.cmdline())):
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
    assert (tmp_path / "tecproc-demo/vtec.png").read_bytes().startswith(b"\x89PNG")
    assert_all_end(children)
    assert not list((tmp_path / "tmp").iterdir())
    assert "already up to date" in start("demo").communicate(timeout=PATIENCE_S)[0]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_nothing_outlives_a_stopped_run(start, small_network, tmp_path, number):
    process = start(*run_arguments(small_network), "--workers", 1)
    children = children_once_a_worker_is_up(process)
    # A terminal or a service manager signals the whole group; kill -9 hits the parent alone.
    (os.kill if number == signal.SIGKILL else os.killpg)(process.pid, number)
    _, errors = process.communicate(timeout=PATIENCE_S)
    assert_all_end(children)
    if number != signal.SIGKILL:
        assert process.returncode == 1
        assert errors == "Error: stopped; a day is in the archive whole or not at all\n"
    assert not list((tmp_path / "tmp").iterdir())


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
