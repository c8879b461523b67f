"""Arguments that several commands share."""

import re
from contextlib import suppress
from datetime import date, datetime
from pathlib import Path
from typing import Annotated

import typer

from tecproc.errors import UsageError

_FIRST_DAY, _LAST_DAY = date(1980, 1, 6), date(2199, 12, 31)

Config = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Settings. By default, ./tecproc.toml.")
]
Positions = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="A CSV of station,x,y,z or station,lat,lon,height."),
]
Region = Annotated[
    str | None, typer.Option(metavar="W,S,E,N", help="Bounds in degrees, as --region=-10,35,30,60.")
]
Workers = Annotated[
    int | None,
    typer.Option(metavar="N", min=1, max=1024, help="Worker processes. By default, one per core."),
]


def parse_day(text: str) -> date:
    """A calendar date, or a year and a day of the year."""
    form = "%Y-%j" if re.fullmatch(r"\d{4}-\d{3}", text.strip()) else "%Y-%m-%d"
    with suppress(ValueError):
        day = datetime.strptime(text.strip(), form).date()
        # Day 366 of a common year would run over into the next.
        if _FIRST_DAY <= day <= _LAST_DAY and text.strip().startswith(str(day.year)):
            return day
    raise UsageError(f"{text!r} is not a day since 1980, written as 2024-03-20 or 2024-080")
