"""The `tecproc` command. Commands import what they need when they run, so help is instant."""

import gc
import logging
import os
import signal
import sys
import warnings
from contextlib import suppress
from types import FrameType
from typing import Annotated

import typer

import tecproc
from tecproc.cli import (
    archives,
    exporting,
    live,
    plotting,
    processing,
    radar,
    sight,
    simulation,
    station,
    status,
    validation,
)
from tecproc.cli.options import with_log_options
from tecproc.cli.terminal import STOPPED, complain
from tecproc.core.credentials import without_secrets
from tecproc.core.errors import OutOfMemoryError, TecprocError, UsageError

_log = logging.getLogger("tecproc.cli")

app = typer.Typer(
    help="From a GNSS network's RINEX files to a calibrated, versioned archive of ionospheric TEC.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.command()(simulation.demo)
app.command()(processing.run)
app.command()(processing.serve)
app.command()(processing.backfill)
app.command()(live.live)
app.command()(status.status)
app.add_typer(archives.versions, name="versions")
app.command()(archives.release)
app.command()(exporting.report)
app.command()(exporting.export)
app.command()(exporting.publish)
app.add_typer(plotting.plot, name="plot")
app.command()(station.station)
app.command()(validation.inspect)
app.command()(validation.validate)
app.command()(radar.radar)
app.command()(sight.sight)
app.command()(simulation.simulate)


for _group in (app, archives.versions, plotting.plot):
    for _command in _group.registered_commands:
        assert _command.callback
        _command.callback = with_log_options(_command.callback)


class _Stopped(BaseException):
    """Not an Exception, so that nothing on the way out mistakes it for a station's failure."""

    # A library may turn it into an error of its own, as pydantic does.
    raised = False


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"tecproc {tecproc.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", callback=_show_version, is_eager=True, help="Show the program's version."
        ),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Exits with 0 if the work is done or was already, 1 if it failed and 2 on wrong usage."""
    silence_libraries()
    gc.set_threshold(50_000)  # Imports make many objects and no garbage.
    for number in (signal.SIGINT, signal.SIGTERM):
        if signal.getsignal(number) is not signal.SIG_IGN:
            signal.signal(number, _stop)
    try:
        app(prog_name="tecproc")
    except _Stopped:
        _fail(STOPPED, 1)
    except TecprocError as error:
        _fail(str(error), 2 if isinstance(error, UsageError) else 1)
    except (OSError, OutOfMemoryError) as error:
        _fail(str(error), 1)
    except Exception as error:
        if sys.flags.dev_mode:
            raise
        _log.error("The fault lies here:", exc_info=error)
        _fail(f"unexpected {type(error).__name__}: {error} (--verbose shows where)", 1)
    finally:
        gc.freeze()  # Else Python spends a second on collections as it exits.


def silence_libraries() -> None:
    """Here and in child processes, unless Python is in development mode."""
    if sys.flags.dev_mode:
        return
    warnings.simplefilter("ignore")
    os.environ.setdefault("PYTHONWARNINGS", "ignore")
    for library in ("DISTRIBUTED", "TORNADO", "ASYNCIO"):
        os.environ.setdefault(f"DASK_LOGGING__{library}", "critical")
    # Prefect's records must still be made, for its pages.
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    logging.getLogger().addHandler(logging.NullHandler())


def _stop(number: int, frame: FrameType | None) -> None:
    # A second signal ends the process at once; its children then follow by themselves.
    signal.signal(number, signal.SIG_DFL)
    _Stopped.raised = True
    raise _Stopped


def _fail(message: str, status: int) -> None:
    message = STOPPED if _Stopped.raised else without_secrets(message)
    _log.error("Ended: %s", message)
    with suppress(OSError):
        complain(message)
    sys.exit(1 if _Stopped.raised else status)
