"""Writes to the terminal. Results go to standard output; progress and errors to standard error."""

import json
import os
import re
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from types import FrameType
from typing import TYPE_CHECKING, Any, TextIO

if TYPE_CHECKING:
    from tecproc_tasks.results import Progress

_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
STOPPED = "stopped; a day is in the archive whole or not at all"
_GRACE_S = 12


def say(text: str = "") -> None:
    _write(text, sys.stdout)


def complain(text: str) -> None:
    _write(f"Error: {text}", sys.stderr)


def _write(text: str, stream: TextIO) -> None:
    """As plain text: names from files may hold escape codes, or what the terminal cannot show."""
    encoding = stream.encoding or "utf-8"
    safe = _CONTROL.sub("?", text).encode(encoding, "replace").decode(encoding)
    print(safe, file=stream, flush=True)


def table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    cells = [[_cell(value) for value in row] for row in (head, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def as_json(document: Any) -> str:
    """Pure ASCII, with dates and times in ISO 8601."""
    text = json.dumps(document, indent=1, allow_nan=False, default=lambda when: when.isoformat())
    return text.replace("\x7f", "\\u007f")


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def _cell(value: Any) -> str:
    if value is None:
        return "-"
    if isinstance(value, float):
        return f"{value:.5g}"
    # On one line, so that text from a file cannot pass for a row.
    return " ".join(str(value).split())


@contextmanager
def progress_bar() -> Iterator["Progress"]:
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


@contextmanager
def prompt_stop() -> Iterator[None]:
    """Python runs no handler during a call into Icechunk, which may wait minutes for S3.

    Exiting at once is safe: a commit is atomic, and the servers follow their parent.
    """
    reader, writer = socket.socketpair()
    writer.setblocking(False)
    threading.Thread(target=_watch, args=(reader,), daemon=True).start()
    with writer:
        before = signal.set_wakeup_fd(writer.fileno())
        try:
            yield
        finally:
            signal.set_wakeup_fd(before)


def _watch(signals: socket.socket) -> None:
    with signals:
        while number := signals.recv(1):
            if number[0] in (signal.SIGINT, signal.SIGTERM):
                time.sleep(_GRACE_S)
                with suppress(OSError):
                    complain(STOPPED)
                os._exit(1)


def on_first_signal(stop: Callable[[], None]) -> None:
    """Lets SIGINT or SIGTERM ask for an orderly end. A second one ends the process at once."""

    def handle(number: int, frame: FrameType | None) -> None:
        signal.signal(number, signal.SIG_DFL)
        stop()

    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
