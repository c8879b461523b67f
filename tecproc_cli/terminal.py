"""Writes to the terminal. Results go to standard output; progress and errors to standard error."""

import logging
import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    from tecproc_tasks.outcome import Report

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_QUIET = {
    "DASK_LOGGING__DISTRIBUTED": "critical",
    "DASK_LOGGING__TORNADO": "critical",
    "DASK_LOGGING__ASYNCIO": "critical",
    "PYTHONWARNINGS": "ignore",
}


def say(text: str = "") -> None:
    _write(text, sys.stdout)


def complain(text: str) -> None:
    _write(f"Error: {text}", sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    """As plain text: names from files may hold escape codes, or what the terminal cannot show."""
    encoding = stream.encoding or "utf-8"
    safe = _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
    print(safe, file=stream, flush=True)


def silence_libraries() -> None:
    """Here and in child processes, unless Python is in development mode."""
    if sys.flags.dev_mode:
        return
    warnings.simplefilter("ignore")
    for name, value in _QUIET.items():
        os.environ.setdefault(name, value)
    # Prefect's records must still be made, for a server of the user's own.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    logging.getLogger().addHandler(logging.NullHandler())


@contextmanager
def progress_bar() -> Iterator["Report"]:
    """One bar that follows the stages and then goes. A log file gets none."""
    from rich import progress
    from rich.console import Console

    console = Console(stderr=True)
    bar = progress.Progress(
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[count]}", markup=False),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=False,
    )

    def report(stage: str, done: int, total: int | None) -> None:
        if not bar.tasks or bar.tasks[0].description != stage:
            for task in bar.task_ids:
                bar.remove_task(task)
            bar.add_task(stage, total=total, count="")
        bar.update(bar.task_ids[0], completed=done, count=f"{done}/{total}" if total else "")

    with bar:
        yield report
