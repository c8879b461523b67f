"""One made-up archive for the tests of what uses the density."""

from datetime import timedelta
from functools import partial

import pytest
from typer.testing import CliRunner

from tecproc.archive.records import StationStatus
from tecproc.cli.main import app
from tests.archive import days
from tests.archive.days import DAY

PLAIN = DAY + timedelta(2)


def publish_days(url):
    """`DAY` is marked as simulated and has layers. `PLAIN` is neither."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(days, "StationStatus", partial(StationStatus, simulated=True))
        days.publish(url, ["AAAA"], fitted=days.ionosphere())
    days.publish(url, ["AAAA"], PLAIN)
    return url


def tecproc(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False).stdout
