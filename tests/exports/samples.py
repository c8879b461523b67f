"""What the tests' archive holds, and a short way to export it."""

from datetime import date

from tecproc.exports.export import Request, export
from tecproc.grid import Grid
from tests.archive.days import DAY

NEXT, LAST = date(2021, 1, 2), date(2021, 1, 4)
WIDER = Grid.covering((2, 47, 20, 55), (1.0, 1.0))
REASON = '=SUM(1,2) in "Zürich.21o";@A1\n+2'


def write(archive, format, out, first=DAY, last=None, **options):
    return export(archive, Request(format, str(out), first, last, **options))
