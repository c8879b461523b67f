"""The tables of rays, with added columns."""

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from tecproc.core.errors import TecprocError, UsageError
from tecproc.exports.export import Request, export
from tests.archive.days import DAY
from tests.exports.samples import LAST

ADDED = ["dtec", "local_time", "magnetic_lat"]


@pytest.mark.parametrize("kind", ["parquet", "csv"])
def test_a_range_of_rays_is_the_archives(archive, tmp_path, kind):
    out = tmp_path / f"rays.{kind}"
    for overwrite in (False, True):
        export(archive, Request(kind, str(out), DAY, LAST, (), overwrite, [",".join(ADDED)]))
    if kind == "csv":
        found = pd.read_csv(out, parse_dates=["time_gps"], dtype={"station": str})
        found["station"] = found["station"].str.removeprefix("'")
    else:
        found, schema = pd.read_parquet(out), pq.read_schema(out)
        assert schema.field("stec").metadata[b"units"] == b"1e16 m-2"
        assert schema.metadata[b"snapshot"].decode() == archive.snapshot_id
    found, expected = found.sort_values(["station", "sv", "time_gps"]), archive.rays(add=ADDED)
    expected = expected.astype({"sv": str}).sort_values(["station", "sv", "time"])
    assert found["station"].tolist() == expected["station"].tolist()
    np.testing.assert_array_equal(found["time_gps"], expected["time"])
    numbers = expected.columns[3:]
    np.testing.assert_allclose(found[numbers], expected[numbers], rtol=1e-6)


def test_another_programs_parquet_is_not_replaced(archive, tmp_path):
    pd.DataFrame({"mine": [1]}).to_parquet(out := tmp_path / "mine.parquet")
    with pytest.raises(TecprocError, match="not an earlier export"):
        export(archive, Request("parquet", str(out), DAY, overwrite=True))


@pytest.mark.parametrize(
    ("kind", "entries", "added"),
    [("parquet", ["vtec"], []), ("netcdf", [], ["roti"]), ("csv", ["dcb"], ["roti"])],
)
def test_only_rays_are_parquet_or_take_added_columns(kind, entries, added):
    with pytest.raises(UsageError, match="stec"):
        Request(kind, "out", DAY, entries=entries, added=added)
