"""An archive of the first release, which every later one must open whole.

Never regenerate `format-1.tar.xz`: see docs/architecture.md. Beside the archive it holds what that
release read from it. All of its data are simulated.
"""

import hashlib
import json
import shutil
import tarfile
from dataclasses import asdict
from datetime import date
from pathlib import Path

import intake
import numpy as np
import pytest

import tecproc
from tecproc.archive.versions import list_versions
from tecproc.grid import Grid
from tests.archive.days import assert_day, publish

PACKED = Path(__file__).with_name("format-1.tar.xz")
SHA256 = "dee2b58650d57046c46306ee6f5a67be513ec719e9f8184d194822e0ed33258c"
FIRST, SECOND = date(2024, 3, 20), date(2024, 3, 21)
DAYS = {"main": [FIRST, SECOND], "classic": [SECOND], "2024.1": [FIRST]}
ENTRIES = ("vtec", "stec", "dcb", "station_vtec", "status", "indices")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("format-1")
    with tarfile.open(PACKED) as packed:
        packed.extractall(folder, filter="data")
    return folder


def assert_as_first_read(view, folder, version, entry):
    with np.load(folder / f"expected/{version}.{entry}.npz") as expected:
        assert len(expected.files) > 3
        for name, values in expected.items():
            got = view[name].values
            assert got.shape == values.shape, name
            if values.dtype.kind == "f":
                # The expected values keep 17 bits, since some are computed on reading.
                np.testing.assert_allclose(got, values, rtol=1e-5, atol=1e-6, err_msg=name)
            else:
                np.testing.assert_array_equal(got, values, err_msg=name)


def assert_contains(got, expected):
    """Later releases may add keys."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_contains(got[key], value)
    elif isinstance(expected, list):
        for pair in zip(got, expected, strict=True):
            assert_contains(*pair)
    else:
        assert got == expected


def facts(archive):
    made = {str(day): archive.provenance(day) for day in archive.days}
    days = {day: asdict(p) | {"science": p.science.model_dump()} for day, p in made.items()}
    found = {"version": archive.version, "snapshot": archive.snapshot_id}
    found |= {"science": archive.science.model_dump(), "provenance": days}
    return json.loads(json.dumps(found, default=str))


def test_the_file_is_the_original():
    assert hashlib.sha256(PACKED.read_bytes()).hexdigest() == SHA256


@pytest.mark.parametrize("version", DAYS)
def test_every_value_and_record(folder, version):
    archive = tecproc.open_archive(folder / "archive", version)
    assert archive.days == DAYS[version]
    assert_contains(facts(archive), json.loads((folder / f"expected/{version}.json").read_text()))
    for entry in ENTRIES:
        assert_as_first_read(getattr(archive, entry)(), folder, version, entry)


def test_its_own_catalog(folder):
    catalog = intake.open_catalog(str(folder / "archive/catalog.yaml"))
    for entry in ENTRIES:
        assert_as_first_read(catalog[entry](version="2024.1").to_dask(), folder, "2024.1", entry)


def test_its_versions_and_its_skipped_station(folder):
    kinds = {version.name: version.kind for version in list_versions(folder / "archive")}
    assert kinds == {"main": "version", "classic": "version", "2024.1": "release"}
    status = tecproc.open_archive(folder / "archive").status().sel(day=str(SECOND))
    assert list(status.state.values) == ["ok", "skipped", "ok", "ok"]
    assert "no position" in status.reason.sel(station="S002").item()


def test_it_takes_another_day_and_keeps_the_old(folder, tmp_path):
    url = shutil.copytree(folder / "archive", tmp_path / "archive")
    before, day = tecproc.open_archive(url), date(2024, 3, 22)
    grid = Grid.covering((22, 50, 32, 56), (2.0, 2.0))
    publish(url, ["NEW1"], day, science=before.science, grid=grid)
    after = tecproc.open_archive(url)
    assert_day(after, ["NEW1"], day, grid=grid)
    for entry in ENTRIES:
        assert_as_first_read(getattr(after, entry)(FIRST, SECOND), folder, "main", entry)
