"""Outages of Prefect's server, made by a relay before the session's."""

import os
import threading
from contextlib import closing
from types import SimpleNamespace

import pytest

from tests.flows.days import DAYS, assert_same_days, backfill, settings_for
from tests.flows.faults import Relay


@pytest.fixture
def relay(cluster):
    """Without the client's own minute of retries, a short outage acts as a long one."""
    from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    from tecproc_flows.runtime.prefect_internals import send_pending

    with (
        closing(Relay(os.environ["PREFECT_API_URL"])) as relay,
        temporary_settings({PREFECT_API_URL: f"{relay.url}/api", PREFECT_CLIENT_MAX_RETRIES: 0}),
    ):
        yield relay
        relay.down = False
        send_pending()


def test_a_backfill_loses_no_day(relay, cluster, inputs, expected, tmp_path, monkeypatch, caplog):
    """One outage meets a day that is being committed and one that starts; another, the end."""
    from tecproc_tasks import stages

    def commit_in_an_outage(*arguments):
        if not begun.is_set():
            relay.down = True
            begun.set()
        return commit(*arguments)

    def end_it_once_both_wait(record):
        if "waits for Prefect's server" in record.getMessage():
            waiting.add(record.args[0])
            relay.down = len(waiting) < 2
        return True

    def hold_the_second(day):
        assert day == DAYS[0] or begun.wait(120)

    def fail_at_the_end(summary, status):
        relay.down = summary.done == summary.total

    commit, begun, waiting = stages._commit, threading.Event(), set()
    monkeypatch.setattr(stages, "_commit", commit_in_an_outage)
    monkeypatch.setattr(caplog.handler, "filters", [end_it_once_both_wait])
    settings = settings_for(inputs, tmp_path)
    summary = backfill(cluster, settings, DAYS[:2], hold_the_second, fail_at_the_end)
    assert summary.counts == {"up to date": 1, "published": 1}
    assert "has not recorded the backfill's end" in caplog.text
    assert_same_days(tmp_path, expected, DAYS[:2])


def test_serve_starts_a_run_now_and_one_after_an_outage_that_its_runner_survives(
    relay, monkeypatch
):
    from prefect import get_client

    from tecproc_flows import serve

    def poll():
        relay.down = down.pop(0)
        return None if down else 0

    down = [False, True, True, False, False, False]
    monkeypatch.setattr(serve, "_POLL_S", 0)
    with get_client(sync_client=True) as client:
        deployment = serve._deployment("outage", "0 0 1 1 *").apply()
        serve._run_now_and_after_outages(client, deployment, SimpleNamespace(poll=poll))
        assert [run.deployment_id for run in client.read_flow_runs()].count(deployment) == 2
