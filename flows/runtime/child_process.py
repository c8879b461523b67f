"""Runs a function in a process that cannot outlive this one, nor can its own children.

`multiprocessing` does not do this: after `kill -9` its children, and their files, stay behind.
"""

import ctypes
import gc
import logging
import os
import pickle
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any

# glibc reads these variables only as a program starts. Later it takes them by number (malloc.h).
_MALLOPT = {"MALLOC_TRIM_THRESHOLD_": -1, "MALLOC_MMAP_THRESHOLD_": -3, "MALLOC_ARENA_MAX": -8}


@contextmanager
def environment(values: Mapping[str, str | None]) -> Iterator[None]:
    """Sets variables for a while, here and in new processes; None removes one."""

    def apply(values: Mapping[str, str | None]) -> None:
        for name, value in values.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value

    before = {name: os.environ.get(name) for name in values}
    apply(values)
    try:
        yield
    finally:
        apply(before)


@contextmanager
def child_process(
    function: Callable[[], object], *others: Path, **options: Any
) -> Iterator[subprocess.Popen[bytes]]:
    with waiting_process(**options) as process:
        run_in(process, function, *others)
        yield process


@contextmanager
def waiting_process(fork: bool = False, **options: Any) -> Iterator[subprocess.Popen[bytes]]:
    """It waits for `run_in`. Leaving kills it and its children, and removes their temporary files.

    A `fork` has this process's imports. It needs Linux, and that there is a single thread.
    """
    with (
        tempfile.TemporaryDirectory(prefix="tecproc-", ignore_cleanup_errors=True) as scratch,
        subprocess.Popen(
            [sys.executable, "-P", __file__, scratch],
            stdin=subprocess.PIPE,
            env=os.environ | {"TMPDIR": scratch},
            start_new_session=True,
            restore_signals=False,
            # It never returns, so the command above is not run.
            preexec_fn=partial(_main_in_fork, scratch) if fork else None,
            **options,
        ) as process,
    ):
        try:
            yield process
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)


def run_in(process: subprocess.Popen[bytes], function: Callable[[], object], *others: Path) -> None:
    """The function travels by pipe, so its arguments show in no list of processes.

    If this process is killed, the child also removes the `others` folders.
    """
    assert process.stdin is not None
    pickle.dump((pickle.dumps(function), others), process.stdin)
    process.stdin.flush()


def _main(scratch: str) -> None:
    gc.set_threshold(50_000)  # Imports make many objects and no garbage.
    try:
        with open(0, "rb", closefd=False) as pipe:
            packed, others = pickle.load(pipe)
    except EOFError:
        _end_with_parent(scratch)
    threading.Thread(target=_end_with_parent, args=(scratch, *others), daemon=True).start()
    pickle.loads(packed)()


def _main_in_fork(scratch: str) -> None:
    """First sheds what a new program would not have inherited."""
    try:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        logging.getLogger("tecproc").handlers.clear()
        os.closerange(3, max(int(fd.name) for fd in Path("/proc/self/fd").iterdir()) + 1)
        os.environ["TMPDIR"] = tempfile.tempdir = scratch
        for name in _MALLOPT.keys() & os.environ.keys():
            with suppress(AttributeError):  # Not glibc.
                ctypes.CDLL(None).mallopt(_MALLOPT[name], int(os.environ[name]))
        _main(scratch)
    except Exception:
        traceback.print_exc()
    finally:
        os._exit(1)


def _end_with_parent(*folders: str | Path) -> None:
    os.read(0, 1)
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    os.killpg(0, signal.SIGKILL)


if __name__ == "__main__":
    _main(sys.argv[1])
