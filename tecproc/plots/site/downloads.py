"""A day's IONEX and Bias-SINEX files, under IGS long product names."""

import gzip
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

from tecproc.archive.read.reader import Archive
from tecproc.core.errors import ArchiveError, TecprocError
from tecproc.exports.exchange import write_bias_sinex, write_ionex

_UNITS_S = {"D": 86400, "H": 3600, "M": 60, "S": 1}


@dataclass(frozen=True)
class Download:
    format: str
    # Both are empty if the day cannot be written in this format. The notes then say why.
    name: str
    content: bytes
    notes: list[str]


def downloads(archive: Archive, day: date, *, simulated: bool, final: bool) -> Iterator[Download]:
    """Named AAAVPPPTTT_YYYYDDDHHMM_LEN_SMP_CNT.FMT.gz, as in the IGS long product filenames."""
    stem = f"TEC0{'TST' if simulated else 'OPS'}{'FIN' if final else 'RAP'}_{day:%Y%j}0000_01D"
    for kind, ending, write in (
        ("IONEX", f"{sampling(archive.science.map_interval_s)}_GIM.INX", write_ionex),
        ("Bias-SINEX", "01D_DCB.BIA", write_bias_sinex),
    ):
        with TemporaryDirectory() as folder:
            try:
                notes = write(archive, day, path := Path(folder, ending))
            except ArchiveError:
                raise  # Storage may answer next time, so the day must stay outdated.
            except TecprocError as error:
                yield Download(kind, "", b"", [f"No {kind} file: {error}."])
            else:
                packed = gzip.compress(path.read_bytes(), compresslevel=6, mtime=0)
                yield Download(kind, f"{stem}_{ending}.gz", packed, notes)


def sampling(interval_s: int) -> str:
    """Like `15M`. It is `00U`, unspecified, if two digits and a unit cannot say it."""
    for unit, unit_s in _UNITS_S.items():
        if interval_s % unit_s == 0 and interval_s // unit_s < 100:
            return f"{interval_s // unit_s:02d}{unit}"
    return "00U"
