"""CSV, NetCDF and Zarr hold the archive's entries."""

import csv
import pickle
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tecproc import open_archive, publishing
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.exports import pieces
from tecproc.exports.tables import COLUMNS, as_text
from tests.archive import days
from tests.archive.days import DAY, publish
from tests.exports.samples import LAST, write

BARE_READER = """
import pickle, sys
sys.modules.update(tecproc=None, icechunk=None)
import intake, xarray
found = []
for url in sys.argv[1:]:
    catalog = intake.open_catalog(f"{url}/catalog.yaml")
    found.append({name: catalog[name].read().load() for name in catalog.entries})
    assert xarray.open_zarr(f"{url}/vtec.zarr").identical(found[-1]["vtec"])
plain = [{name: entry.to_dict("array") for name, entry in each.items()} for each in found]
sys.stdout.buffer.write(pickle.dumps(plain))
"""


def assert_same(found, stored):
    xr.testing.assert_equal(found.transpose(*stored.dims), stored.transpose(*stored.dims))
    for name, values in stored.items():
        assert found[name].attrs.get("units") == values.attrs.get("units")
        assert values.dtype == object or found[name].dtype == values.dtype


def test_netcdf_passes_the_cf_checker_and_has_the_archives_values(archive, independent, tmp_path):
    write(archive, "netcdf", tmp_path / "out", DAY, LAST, entries=list(COLUMNS))
    paths = [tmp_path / "out" / f"{entry}.nc" for entry in COLUMNS]
    for path, verdict in zip(paths, independent("cf", *paths), strict=True):
        assert verdict["messages"] == [], path.name
        assert verdict["passed"] == verdict["possible"] > 20
        found = xr.load_dataset(path)
        labels = {name: name.removesuffix("_name") for name in found.coords if "_name" in name}
        found = found.assign_coords({dim: found[name].values for name, dim in labels.items()})
        assert_same(found.drop_vars(labels).reset_coords(), getattr(archive, path.stem)())


def test_zarr_opens_without_tecproc_from_a_moved_folder_and_from_s3(archive, tmp_path, s3_url):
    write(archive, "zarr", tmp_path / "out", DAY, LAST)
    moved = (tmp_path / "out").rename(tmp_path / "moved here")
    write(archive, "zarr", s3_url, DAY, LAST, entries=["vtec", "status"])
    command = [sys.executable, "-I", "-c", BARE_READER, moved, s3_url]
    done = subprocess.run(command, capture_output=True, timeout=200)
    assert done.returncode == 0, done.stderr.decode()
    on_disk, on_s3 = pickle.loads(done.stdout)
    assert (set(on_disk), set(on_s3)) == (set(COLUMNS) - {"profiles"}, {"vtec", "status"})
    for entry, found in [*on_disk.items(), *on_s3.items()]:
        assert_same(xr.Dataset.from_dict(found), getattr(archive, entry)())


def test_pieces_are_small_and_cover_the_view(archive, monkeypatch):
    monkeypatch.setattr(pieces, "_CELLS_PER_PIECE", 4000)
    for view in (archive.vtec()[["vtec"]], archive.stec()[["stec"]]):
        parts = [piece for _, piece in pieces.pieces(view, lambda done, total: None)]
        assert max(piece.to_array().size for piece in parts) <= 4000
        xr.testing.assert_equal(xr.combine_by_coords(parts), view)


def test_csv_has_the_archives_values(archive, tmp_path):
    write(archive, "csv", tmp_path / "out", DAY, LAST)
    for entry, needed in (("vtec", "vtec"), ("stec", "elevation"), ("station_vtec", "vtec")):
        stored = getattr(archive, entry)().to_dataframe().dropna(subset=needed).sort_index()
        found = pd.read_csv(tmp_path / "out" / f"{entry}.csv").replace("'1E10", "1E10")
        found = found.assign(time=pd.to_datetime(found.pop("time_gps")))
        found = found.set_index(stored.index.names).sort_index()
        assert found.index.tolist() == stored.index.tolist()
        np.testing.assert_array_equal(found.astype(stored.dtypes), stored)
    assert (tmp_path / "out/dcb.csv").read_text().splitlines()[6:9] == [
        "2021-01-02,satellite,,G07,G:C1W-C2W,2.25,0.1",
        "2021-01-02,receiver,DELF,,G:C1W-C2W,1.0,0.2",
        "2021-01-02,link,DELF,R02,R:C1P-C2P,1.0,0.3",
    ]
    with (tmp_path / "out/status.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["station"] for row in rows[:3]] == ["'1E10", "DELF", "WSRA"]
    assert rows[2]["reason"] == """'=SUM(1,2) in "Zürich.21o";'@A1 | +2"""


def test_indices_of_a_whole_arc_reach_each_format(tmp_path, monkeypatch):
    processing = ProcessingSettings(map_interval_s=7200)
    made = days.products("DELF", svs=["G07"], processing=processing)
    arc = made.rays.dropna()[:300].assign(epoch=range(300), arc=0, flags=0)
    monkeypatch.setattr(days, "products", lambda *arguments: replace(made, rays=arc))
    publish(tmp_path / "archive", ["DELF"], science=processing)
    source = open_archive(tmp_path / "archive")
    for format in ("csv", "netcdf", "zarr"):
        write(source, format, tmp_path / format, entries=["indices"])
    stored = source.indices().to_dataframe().dropna(how="all")
    assert stored.roti.count() > stored.dtec.count() > 0
    for table in (
        pd.read_csv(tmp_path / "csv/indices.csv"),
        xr.load_dataset(tmp_path / "netcdf/indices.nc").to_dataframe(),
        xr.open_zarr(tmp_path / "zarr/indices.zarr").to_dataframe(),
    ):
        found = table[["roti", "dtec"]].dropna(how="all").astype("float32")
        np.testing.assert_array_equal(found, stored)


def test_profiles_are_exported_and_mirrored_on_request(density_url, tmp_path):
    source = open_archive(density_url)
    write(source, "csv", tmp_path / "a.csv", entries=["profiles"])
    publishing.publish(source, str(tmp_path / "mirror"), ["profiles"], site=False)
    stored = source.profiles(DAY, DAY).to_dataframe()
    assert stored.notna().all(axis=None)
    mirrored = xr.open_zarr(tmp_path / "mirror/profiles.zarr").sel(time=str(DAY)).to_dataframe()
    for table in (pd.read_csv(tmp_path / "a.csv"), mirrored):
        np.testing.assert_allclose(table[stored.columns], stored, rtol=1e-6)


@pytest.mark.parametrize("text", ["=1", "+1", "-1", "@A", " =1", "0001", "MAR6", "TRUE", "'a"])
def test_what_a_spreadsheet_would_convert_gets_an_apostrophe(text):
    assert as_text(text) == f"'{text}"


@pytest.mark.parametrize("text", ["", "DELF", "P123", "G:C1W-C2W", "a.rnx: 3 gaps; 2 slips"])
def test_other_text_is_unchanged(text):
    assert as_text(text) == text
