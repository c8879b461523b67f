"""`tecproc serve` on its embedded server, as a process."""

import os
import re
import shutil
import signal
import stat
import subprocess
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
import xarray as xr
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tecproc.archive.read.reader import open_archive
from tecproc.core.errors import UsageError
from tecproc.simulation.network import simulate_network
from tecproc.simulation.scenario import Scenario
from tecproc_flows.metrics import require_writable
from tecproc_flows.runtime.prefect_server import lasting_server
from tests.flows.serving import BIN, COARSE, latency_hours_for, post, read_all, runs, until

DAYS = [date(2024, 3, 20) + timedelta(days=n) for n in range(3)]


@pytest.fixture
def start(tmp_path):
    (tmp_path / "tmp").mkdir()
    started = []

    def start(*flags, **variables):
        log = tmp_path / f"serve-{len(started)}.log"
        env = {k: v for k, v in os.environ.items() if k != "PREFECT_API_URL"}
        env |= variables | COARSE
        env |= {"TMPDIR": str(tmp_path / "tmp"), "XDG_STATE_HOME": str(tmp_path / "state")}
        places = "--obs", "in/obs", "--orbits", "in/orbits", "--archive", "tec", "--workers", "1"
        with log.open("w") as out:
            command = [BIN / "tecproc", "serve", *places, *flags]
            how = {"cwd": tmp_path, "env": env, "stdout": out, "stderr": subprocess.STDOUT}
            started.append(psutil.Popen(command, **how))
        return started[-1], log

    yield start
    for process in started:
        with suppress(psutil.NoSuchProcess):
            process.kill()


def alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


def schedule_at(api, deployment, time):
    state = {"type": "SCHEDULED", "state_details": {"scheduled_time": time.isoformat()}}
    return post(api, f"/deployments/{deployment}/create_flow_run", {"state": state})["id"]


def assert_metrics(file):
    values = {
        (sample.name, sample.labels.get("state") or sample.labels.get("stage", "")): sample.value
        for family in text_string_to_metric_families(file.read_text())
        for sample in family.samples
    }
    end = datetime(2024, 3, 23, tzinfo=UTC)
    assert values["tecproc_newest_day_timestamp_seconds", ""] == end.timestamp()
    assert [values["tecproc_newest_day_stations", state] for state in ("used", "skipped")] == [2, 0]
    assert values["tecproc_newest_day_flags", ""] == 1
    assert [values["tecproc_last_run_days", state] for state in ("published", "failed")] == [2, 1]
    assert values["tecproc_last_run_stage_seconds", "Solving the network"] > 0
    [group] = yaml.safe_load((Path(__file__).parents[2] / "infra/alerts.yaml").read_text())[
        "groups"
    ]
    rules = " ".join(rule["expr"] for rule in group["rules"])
    assert set(re.findall(r"tecproc_\w+", rules)) == {name for name, _ in values}
    assert set(re.findall(r'(\w+)\{state="(\w+)"', rules)) <= values.keys()


def test_overdue_run_publishes_the_days_of_its_time(start, tmp_path):
    simulate_network(Scenario(date(2024, 6, 1), 1, hours=0.2, hatanaka=False), tmp_path / "in")
    files = "--log-file", "tec.log", "--metrics-file", "tec.prom", "--mirror", "public"
    server, log = start("--cron", "0 0 1 1 *", "--look-back-days", "3", *files)
    address = until(lambda: re.search(r"http://127\.0\.0\.1:\d+", log.read_text()), log)[0]
    file = Path(until(lambda: re.search("password is in (.*)\n", log.read_text()), log)[1])
    assert stat.S_IMODE(file.stat().st_mode) == 0o600
    user, password = file.read_text().strip().split(":")
    api = httpx.Client(base_url=f"{address}/api", trust_env=False, timeout=60)
    assert "<html" in api.get(address, follow_redirects=True).text
    assert api.post("/deployments/filter").status_code == 401
    api.auth = user, password
    [deployment] = read_all(api, "deployments")

    second, refusal = start()
    assert second.wait(120) == 1
    assert "another tecproc serve" in refusal.read_text()

    # Starting runs once, and finds nothing. The files come later, the middle day's never.
    until(lambda: runs(api, state_name="Failed"), log)
    for day, stations in ((DAYS[0], 3), (DAYS[2], 2)):
        scenario = Scenario(day, stations, hours=3, hatanaka=False)
        simulate_network(scenario, tmp_path / "later")
    shutil.copytree(tmp_path / "later", tmp_path / "in", dirs_exist_ok=True)
    run_id = schedule_at(api, deployment["id"], datetime(2024, 3, 23, 6, tzinfo=UTC))
    [run] = until(lambda: runs(api, id=run_id, state_name="Failed"), log)

    assert open_archive(tmp_path / "tec").days == [DAYS[0], DAYS[2]], log.read_text()
    assert xr.open_zarr(tmp_path / "public/status.zarr").sizes["day"] == 3
    assert re.findall(r"^[\d-]{10}", run["state"]["message"], re.M) == ["2024-03-21"]
    assert runs(api, name="2024-03-20 main", state_name="Completed")
    assert runs(api, name="2024-03-22 main", state_name="Flagged")
    summaries = {artifact["key"]: artifact["data"] for artifact in read_all(api, "artifacts")}
    assert "2 of the 3 that recent days had" in summaries["tecproc-main-2024-03-22"]
    assert "2024-03-22 published (stations: 2 used; flagged: few stations" in log.read_text()
    shown = until(
        lambda: [r["message"] for r in read_all(api, "logs") if r["name"].startswith("tecproc.")],
        log,
    )
    for text in ("\n".join(shown), (tmp_path / "tec.log").read_text()):
        for part in ("2024-03-20: Solving the network", "2024-03-21 failed: no observations"):
            assert part in text
    assert_metrics(tmp_path / "tec.prom")
    # Left are the server and the runner.
    until(lambda: len(server.children(recursive=True)) == 2, log)
    assert runs(api, auto_scheduled=True, state_name="Scheduled")

    schedule_at(api, deployment["id"], datetime(2024, 3, 23, 6, tzinfo=UTC))
    until(lambda: len(server.children(recursive=True)) > 2, log)
    children = server.children(recursive=True)
    logs = [path.read_text() for path in (log, tmp_path / "tec.log", file.with_name("server.log"))]
    assert password not in str([logs, shown, [p.cmdline() for p in server.children()]])
    server.send_signal(signal.SIGTERM)
    assert server.wait(30) == 1
    until(lambda: not any(map(alive, children)), log, patience_s=10)
    assert list((tmp_path / "tmp").iterdir()) == []


def test_it_outlasts_an_outage_of_the_users_server(start, tmp_path, monkeypatch):
    """The server is killed during a run, and the day's files come while it is away."""
    day = datetime.now(UTC).date() - timedelta(days=3)
    simulate_network(Scenario(date(2024, 6, 1), 1, hours=0.2, hatanaka=False), tmp_path / "in")
    monkeypatch.delenv("PREFECT_API_URL", raising=False)
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "theirs"))
    with lasting_server("own", 0) as server:
        server.wait()
        login = tuple(server.password.split(":"))
        api = httpx.Client(base_url=server.api_url, auth=login, trust_env=False, timeout=60)
        # Without the client's own minute of retries, a short outage acts as a long one.
        variables = {"PREFECT_API_URL": server.api_url, "PREFECT_CLIENT_MAX_RETRIES": "1"}
        when = "--cron", "0 0 1 1 *", "--latency-hours", latency_hours_for(day)
        process, log = start(*when, "--look-back-days", "0", **variables)
        until(lambda: runs(api, state_name="Running") or runs(api, state_name="Failed"), log)
    until(lambda: "starts again once the server answers" in log.read_text(), log)
    simulate_network(Scenario(day, 1, hours=2, hatanaka=False), tmp_path / "in")
    with lasting_server("own", server.port):
        until(lambda: runs(api, name=f"{day} main", state_type="COMPLETED"), log)
        until(lambda: not runs(api, state_name="Running"), log)
        assert runs(api, auto_scheduled=True, state_name="Scheduled")
        assert process.poll() is None
    assert open_archive(tmp_path / "tec").days == [day]


def test_wrong_setting_is_refused_at_once(start):
    process, log = start("--min-station-share", "80")
    assert process.wait(120) == 2
    assert "--min-station-share is 80" in log.read_text()


@pytest.mark.parametrize("name", ["absent/tec.prom", "."])
def test_metrics_need_a_file_in_a_folder(tmp_path, name):
    with pytest.raises(UsageError, match="must be a file in a folder"):
        require_writable(str(tmp_path / name))
