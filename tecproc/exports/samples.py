"""Writes a table of timed samples as CSV, whole or not at all: `radar`'s, or `sight`'s."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from tecproc.core.atomic_write import atomic_write
from tecproc.core.caveats import says_simulated
from tecproc.core.errors import TecprocError
from tecproc.exports.destination import check_outside_archives, check_overwrite
from tecproc.exports.tables import as_text


@dataclass(frozen=True)
class SampleFile:
    """A kind of file: the words for what it holds, and the headings by which it is known."""

    holds: str
    first_headings: bytes

    def require_free(self, path: Path, overwrite: bool) -> None:
        """Refuses to replace anything but an earlier file of this kind, such as the input."""
        check_outside_archives(path)
        if not path.exists():
            return
        if not (path.is_file() and self._is_one(path)):
            problem = f"{path} exists and holds no earlier {self.holds}"
            raise TecprocError(f"{problem}; choose another --out")
        check_overwrite(path, overwrite)

    def _is_one(self, path: Path) -> bool:
        with path.open("rb") as file:
            return file.read(len(self.first_headings)) == self.first_headings


SIGHTS = SampleFile("lines of sight", b"time_utc,time_gps,azimuth_deg,elevation_deg,status,")


def write_samples(table: pd.DataFrame, path: Path) -> None:
    """If the table's `notes` say that data are simulated, so does a last column, `caveats`."""
    times = {n: np.datetime_as_string(table[n].to_numpy(), "us") for n in ("time_utc", "time_gps")}
    text = table.assign(**times)
    if "target" in table:
        # Numbered targets stay numbers, so that they can be matched with the input's.
        text["target"] = [name if name.isdecimal() else as_text(name) for name in table["target"]]
    if any(map(says_simulated, table.attrs.get("notes", ()))):
        text["caveats"] = "simulated"
    check_outside_archives(path)
    with atomic_write(path) as temporary:
        text.to_csv(temporary, index=False, float_format="%.6f", lineterminator="\n")
