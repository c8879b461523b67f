"""Starts `tecproc serve`, and has it publish days by one scheduled run each.

Usage: scheduled_runs.py FIRST_DAY COUNT COMMAND...
A schedule fires once a minute at most, so the runs are entered as overdue, one after another.
"""

import re
import signal
import subprocess
import sys
from collections.abc import Iterable
from datetime import date, timedelta
from pathlib import Path

import httpx

_PATIENCE_S = 300


def main(first_day: str, count: str, *command: str) -> None:
    signal.signal(signal.SIGALRM, lambda *_: sys.exit("serve says nothing more"))
    days = [date.fromisoformat(first_day) + timedelta(n) for n in range(int(count))]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as serve:
        try:
            _publish(days, serve.stdout or ())
        finally:
            serve.terminate()


def _publish(days: Iterable[date], output: Iterable[str]) -> None:
    address = _wait_for(r"Prefect: (\S+)", output)
    user, password = Path(_wait_for("password is in (.*)", output)).read_text().strip().split(":")
    _wait_for(r"^[\d-]{10} (\w+)", output)  # The run at the start, which finds no files.
    # No proxy; and no kept connection, which the server may close just as it is used again.
    transport = httpx.HTTPTransport(limits=httpx.Limits(max_keepalive_connections=0))
    with httpx.Client(base_url=f"{address}/api", auth=(user, password), transport=transport) as api:
        [deployment] = _post(api, "/deployments/filter", {}).json()
        for day in days:
            when = {"scheduled_time": f"{day + timedelta(1)}T06:00:00Z"}
            run = {"state": {"type": "SCHEDULED", "state_details": when}}
            _post(api, f"/deployments/{deployment['id']}/create_flow_run", run)
            if not (outcome := _wait_for(f"^{day} (.*)", output)).startswith("published"):
                sys.exit(f"{day} {outcome}")


def _post(api: httpx.Client, path: str, body: object) -> httpx.Response:
    """Tries again while SQLite is busy."""
    while (response := api.post(path, json=body, timeout=_PATIENCE_S)).status_code == 503:
        pass
    return response.raise_for_status()


def _wait_for(pattern: str, output: Iterable[str]) -> str:
    signal.alarm(_PATIENCE_S)
    for line in output:
        if found := re.search(pattern, line):
            return found[1]
    sys.exit("serve has ended")


if __name__ == "__main__":
    main(*sys.argv[1:])
