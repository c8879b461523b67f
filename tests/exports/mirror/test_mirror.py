import subprocess
import sys
from datetime import timedelta
from itertools import count
from pathlib import Path

import intake
import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from tecproc import open_archive
from tecproc.archive import versions
from tecproc.archive.catalog import USUAL_ENTRIES
from tecproc.cli.main import app
from tecproc.core.errors import TecprocError
from tecproc.exports.mirror import files
from tecproc.grid import Grid
from tecproc.publishing import publish
from tests.archive import days
from tests.archive.days import DAY
from tests.sources.remote.servers import web_server

TWO = ["BRUX", "DELF"]
FEW = ["vtec", "station_vtec"]


def add(archive, number, stations=TWO, seed=0, **options):
    days.publish(str(archive), stations, DAY + timedelta(number), seed, **options)


def update(archive, out, entries=FEW, version="main"):
    return publish(open_archive(archive, version), str(out), entries, site=False)


def assert_same(archive, out, entries=FEW, version="main"):
    """The mirror has the archive's values, and nothing else."""
    opened = open_archive(archive, version)
    for entry in entries:
        view, copy = getattr(opened, entry)().load(), xr.open_zarr(f"{out}/{entry}.zarr").load()
        same = copy.sel({dim: view[dim].values for dim in view.dims})
        assert set(copy.data_vars) == set(view.data_vars)
        for name, values in view.data_vars.items():
            np.testing.assert_array_equal(same[name], values, f"{entry} {name}")
            if values.dtype.kind == "f":
                assert copy[name].count() == values.count()
        assert copy.attrs.get("provisional") == view.attrs.get("provisional")


@pytest.fixture
def archive(tmp_path):
    for number in (0, 1, 9):
        add(tmp_path / "archive", number, seed=number)
    return tmp_path / "archive"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "mirror"


@pytest.fixture
def written(monkeypatch):
    """The bytes of each file that is written to a folder, by name."""
    sizes, write = {}, files._Folder.write

    def noting(self, contents):
        sizes.update({name: len(own) for name, own in contents.items()})
        write(self, contents)

    monkeypatch.setattr(files._Folder, "write", noting)
    return sizes


def test_every_entry_follows_the_archive_through_new_and_redone_days(tmp_path, out):
    archive = tmp_path / "archive"
    add(archive, 0, fitted=days.ionosphere(0))
    update(archive, out, ())
    # A new station and satellite, a join at midnight, and a gap.
    add(archive, 1, ["AAAA", "DELF"], 1, svs=("E11", "G07"), fitted=days.ionosphere(1))
    add(archive, 3, ["DELF"], 3)
    assert not update(archive, out, ()).rebuilt
    add(archive, 3, ["BRUX"], 4)
    assert not update(archive, out, ()).rebuilt
    assert_same(archive, out, USUAL_ENTRIES)
    assert not (out / "profiles.zarr").exists()
    gap = xr.open_zarr(out / "status.zarr").sel(day=str(DAY + timedelta(2)))
    assert set(gap.state.values) == {"missing"}
    assert intake.open_catalog(str(out / "catalog.yaml")).dcb.read().satellite_dcb.count() == 3


def test_it_is_read_without_tecproc_from_a_server_that_has_no_ranges(archive, out):
    update(archive, out)
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['tecproc', 'icechunk', 'dask']))\n"
        "import xarray\n"
        "print(xarray.open_zarr(sys.argv[1], chunks=None).vtec.sel(lat=50, lon=5).sum().item())"
    )
    with web_server(out) as server:
        command = [
            sys.executable,
            "-W",
            "error::UserWarning",
            "-c",
            script,
            f"{server.url}/vtec.zarr",
        ]
        found = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    expected = open_archive(archive).vtec().vtec.sel(lat=50, lon=5).sum().item()
    assert float(found) == pytest.approx(expected)


def test_on_s3(archive, s3_url):
    update(archive, s3_url)
    for seed in (5, 6):
        add(archive, 10 * (seed - 5), ["DELF", "ZZZZ"], seed)
        update(archive, s3_url)
    assert_same(archive, s3_url)


def test_on_s3_an_older_run_gives_way(archive, s3_url, monkeypatch):
    monkeypatch.setattr(files, "_HANDOVER_S", 0)
    with pytest.raises(TecprocError, match="taken over"), files.open_mirror(s3_url) as older:
        update(archive, s3_url, ["dcb"])
        older.write({"dcb.zarr/zarr.json": b"{}"})
    assert_same(archive, s3_url, ["dcb"])


def test_a_day_costs_the_same_in_a_long_archive(tmp_path, written):
    costs = []
    for name, numbers in (("short", [0, 8]), ("long", range(0, 41, 8))):
        for number in numbers:
            add(tmp_path / name, number)
        update(tmp_path / name, tmp_path / f"{name}-mirror")
        add(tmp_path / name, numbers[-1] + 1)
        written.clear()
        update(tmp_path / name, tmp_path / f"{name}-mirror")
        costs.append(len(written))
        written.clear()
        update(tmp_path / name, tmp_path / f"{name}-mirror")
        assert not [name for name in written if ".zarr" in name]
    assert costs[0] == costs[1]


def test_a_run_that_stops_at_any_step_shows_old_or_new_and_is_finished(archive, out, monkeypatch):
    update(archive, out, ["vtec"])
    steps = []

    def stopping(function):
        def call(self, *args):
            if function.__name__ == "write" and len(args[0]) > 1:  # In the middle of a batch, too.
                for item in args[0].items():
                    call(self, dict([item]))
            elif steps and not steps.pop():
                raise KeyboardInterrupt
            else:
                function(self, *args)

        return call

    for name in ("write", "remove", "copy"):
        monkeypatch.setattr(files._Folder, name, stopping(getattr(files._Folder, name)))
    old = xr.open_zarr(out / "vtec.zarr").load()
    add(archive, 1, seed=7)
    add(archive, 10, seed=8)
    new = open_archive(archive).vtec().load()
    for limit in count():
        steps[:] = [False] + [True] * limit
        try:
            update(archive, out, ["vtec"])
            break
        except KeyboardInterrupt:
            seen = xr.open_zarr(out / "vtec.zarr", chunks=None).load()
            assert seen.equals(old) or seen.sel(time=new.time).equals(new)
    assert limit > 20
    steps.clear()
    add(archive, 20)
    update(archive, out, ["vtec"])
    assert_same(archive, out, ["vtec"])


def test_an_open_dataset_keeps_its_state_through_an_update(archive, out):
    update(archive, out)
    before, lazy = open_archive(archive).vtec().load(), xr.open_zarr(out / "vtec.zarr")
    add(archive, 1, seed=7)
    update(archive, out)
    np.testing.assert_array_equal(lazy.vtec.sel(time=before.time), before.vtec)


@pytest.mark.parametrize(
    ("number", "box", "rebuilt"),
    [(-3, (0, 48, 10, 55), FEW), (2, (-20, 40, 5, 50), ["vtec"]), (2, (20, 50, 30, 70), [])],
)
def test_axes_move_only_for_an_earlier_day_or_a_map_further_south_west(
    archive, out, number, box, rebuilt
):
    update(archive, out)
    add(archive, number, grid=Grid.covering(box, (1.0, 1.0)))
    assert update(archive, out).rebuilt == rebuilt
    assert_same(archive, out)
    for later in (11, 17):
        add(archive, later)
        assert not update(archive, out).rebuilt
        assert_same(archive, out)


def test_maps_grow_on_a_grid_whose_step_is_no_round_decimal(tmp_path, out):
    archive = tmp_path / "archive"
    for number, edge in enumerate((1, 2)):
        add(archive, number, grid=Grid.covering((0.4, 48.4, edge, 48 + edge), (1 / 3, 1 / 3)))
        assert not update(archive, out, ["vtec"]).rebuilt
    assert_same(archive, out, ["vtec"])


def test_a_variable_that_is_new_to_tecproc_gets_the_earlier_days(archive, out, monkeypatch):
    kind = type(open_archive(archive))
    whole = kind.vtec
    with monkeypatch.context() as earlier:
        earlier.setattr(kind, "vtec", lambda *given: whole(*given).drop_vars("vtec_sigma"))
        update(archive, out, ["vtec"])
    add(archive, 30)
    assert update(archive, out, ["vtec"]).rebuilt == ["vtec"]
    assert_same(archive, out, ["vtec"])


def test_it_goes_back_to_a_release_and_outlasts_a_clean_up(archive, out):
    versions.release(archive, "v1")
    add(archive, 1, seed=7)
    add(archive, 30)
    update(archive, out)
    update(archive, out, version="v1")
    assert_same(archive, out, version="v1")
    assert xr.open_zarr(out / "vtec.zarr").version == "v1"
    add(archive, 9, seed=3)
    add(archive, 12)
    versions.reclaim(archive, timedelta(0))
    update(archive, out)
    assert_same(archive, out)


def test_a_store_that_is_there_stays_current(archive, out):
    update(archive, out)
    add(archive, 2)
    update(archive, out, ["dcb"])
    assert_same(archive, out, [*FEW, "dcb"])


@pytest.mark.parametrize(
    ("place", "entry", "message"),
    [
        ("mine", "vtec", "not a mirror and is not empty"),
        ("mine/notes.txt", "vtec", "is a file"),
        ("archive/public", "vtec", "inside the archive"),
        ("archive", "vtec", "inside the archive"),
        ("new", "maps", "entries are vtec, stec"),
    ],
)
def test_wrong_places_and_entries_are_refused(archive, tmp_path, place, entry, message):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine/notes.txt").write_text("mine")
    before = sorted(Path(tmp_path).rglob("*"))
    words = ["publish", "--archive", archive, "--out", tmp_path / place, "--entry", entry]
    assert message in str(CliRunner().invoke(app, list(map(str, words))).exception)
    assert sorted(Path(tmp_path).rglob("*")) == before
