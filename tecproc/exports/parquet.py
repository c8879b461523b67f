"""Rays as a Parquet file, with a row group for each station-day."""

from collections.abc import Sequence
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from tecproc.archive.read.reader import Archive
from tecproc.archive.read.variables import ADDED_TO_RAYS, VARIABLES
from tecproc.core.errors import TecprocError
from tecproc.exports.cf import global_attrs
from tecproc.exports.pieces import Progress
from tecproc.exports.tables import ray_tables


def write_parquet(
    archive: Archive,
    days: list[date],
    added: Sequence[str],
    attrs: dict[str, object],
    path: Path,
    tell: Progress,
) -> None:
    """`attrs` are those of the days' `stec` view."""
    described = VARIABLES["stec"] | {name: ADDED_TO_RAYS[name] for name in added}
    fields = [("time_gps", pa.timestamp("ms")), ("station", pa.string()), ("sv", pa.string())]
    fields += [
        pa.field(name, pa.from_numpy_dtype(dtype), metadata=_texts(own))
        for name, (dtype, own) in described.items()
    ]
    schema = pa.schema(fields, _texts(global_attrs(attrs)))
    try:
        with pq.ParquetWriter(path, schema, compression="zstd") as file:
            for done, day in enumerate(days):
                tell(done, len(days))
                for table in ray_tables(archive, day, added):
                    table = table.rename(columns={"time": "time_gps"})
                    file.write_table(pa.Table.from_pandas(table, schema, preserve_index=False))
    except pa.ArrowException as error:
        raise TecprocError(f"could not write {path.name}: {error}") from error


def _texts(attrs: dict[str, object]) -> dict[str, str]:
    return {key: str(value) for key, value in attrs.items()}
