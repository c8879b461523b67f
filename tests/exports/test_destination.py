"""An export is whole or absent, and replaces only an earlier export."""

import subprocess
import sys
from pathlib import Path

import pytest
import s3fs

from tecproc import open_archive
from tecproc.core.errors import ArchiveError, TecprocError, UsageError
from tecproc.exports import export
from tests.archive.days import DAY, publish
from tests.exports.samples import LAST, NEXT, write

KINDS = [("ionex", "a"), ("bias-sinex", "a"), ("csv", "a.csv"), ("netcdf", "a.nc"), ("zarr", "a")]


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in Path(folder).rglob("*")}


def small(archive, format, out, day=DAY, **options):
    entries = [] if format in ("ionex", "bias-sinex") else ["station_vtec"]
    return write(archive, format, out, day, entries=entries, **options)


@pytest.mark.parametrize(("format", "name"), KINDS)
def test_only_overwrite_replaces_an_export(archive, tmp_path, format, name):
    small(archive, format, tmp_path / name)
    before = contents(tmp_path)
    with pytest.raises(TecprocError, match="--overwrite"):
        small(archive, format, tmp_path / name, NEXT)
    assert contents(tmp_path) == before
    small(archive, format, tmp_path / name, NEXT, overwrite=True)
    assert contents(tmp_path) != before
    assert [path.name for path in tmp_path.iterdir()] == [name]


@pytest.mark.parametrize(("format", "name"), KINDS)
def test_other_files_and_archives_are_never_replaced(archive, tmp_path, format, name):
    (tmp_path / name).write_text("my thesis")
    before = contents(archive.url)
    for out in (tmp_path / name, archive.url, Path(archive.url, "chunks", name)):
        with pytest.raises(TecprocError, match="--out"):
            small(archive, format, out, overwrite=True)
    assert contents(tmp_path) == {tmp_path / name: b"my thesis"}
    assert contents(archive.url) == before


@pytest.mark.parametrize("name", ["notes.txt", "station_vtec.zarr/vtec/notes.txt"])
def test_an_export_with_a_users_file_in_it_stays(archive, tmp_path, name):
    small(archive, "zarr", tmp_path)
    (tmp_path / name).write_text("mine")
    with pytest.raises(TecprocError, match=r"notes\.txt"):
        small(archive, "zarr", tmp_path, overwrite=True)
    assert (tmp_path / name).read_text() == "mine"


@pytest.mark.parametrize("name", ["old", "new", "old.csv", "new.csv"])
def test_a_failure_changes_nothing(archive, tmp_path, monkeypatch, name):
    small(archive, "csv", tmp_path / name.replace("new", "old"))
    before = contents(tmp_path)

    def fill_the_disk(archive, entry, days, path, progress, added):
        path.write_text("half")
        raise OSError("no space left")

    monkeypatch.setattr(export, "write_csv", fill_the_disk)
    with pytest.raises(OSError, match="no space"):
        small(archive, "csv", tmp_path / name, overwrite=True)
    assert contents(tmp_path) == before


def test_s3_follows_the_same_rules(archive, s3_url, monkeypatch):
    files = s3fs.S3FileSystem(use_listings_cache=False)
    publish(f"{s3_url}/archive", ["DELF"])
    files.pipe_file(f"{s3_url}/mine/notes.txt", b"mine")
    for out in ("archive", "archive/inside", "mine", "mine/notes.txt", ""):
        with pytest.raises(TecprocError, match="--out"):
            small(archive, "zarr", f"{s3_url}/{out}", overwrite=True)
    assert open_archive(f"{s3_url}/archive").days == [DAY]

    write(archive, "zarr", f"{s3_url}/out", entries=["dcb"])
    with pytest.raises(TecprocError, match="--overwrite"):
        small(archive, "zarr", f"{s3_url}/out")
    small(archive, "zarr", f"{s3_url}/out", overwrite=True)
    assert not [name for name in files.find(f"{s3_url}/out") if "dcb" in name]

    put = s3fs.S3FileSystem._put_file

    async def fail_at_the_end(self, source, target, **options):
        if target.endswith("catalog.yaml"):
            raise OSError("connection lost")
        return await put(self, source, target, **options)

    monkeypatch.setattr(s3fs.S3FileSystem, "_put_file", fail_at_the_end)
    with pytest.raises(TecprocError, match="connection lost"):
        small(archive, "zarr", f"{s3_url}/failed")
    assert not [name for name in files.find(s3_url) if "/failed/" in name]
    monkeypatch.setattr(s3fs.S3FileSystem, "_put_file", put)
    small(archive, "zarr", f"{s3_url}/failed")


def test_a_failed_overwrite_on_s3_keeps_the_old_export(archive, s3_url, monkeypatch):
    files = s3fs.S3FileSystem(use_listings_cache=False)

    def stored(url):
        found = files.find(url, detail=True).items()
        return {f"s3://{name}".removeprefix(url): f["ETag"] for name, f in found if f["size"]}

    def overwrite_fails(method, target, times, message="connection lost"):
        real, failures = getattr(s3fs.S3FileSystem, method), iter(range(times))

        async def failing(self, source, to, **options):
            if to.endswith(target) and next(failures, None) is not None:
                raise OSError("connection lost")
            return await real(self, source, to, **options)

        with monkeypatch.context() as patch, pytest.raises(TecprocError, match=message):
            patch.setattr(s3fs.S3FileSystem, method, failing)
            small(archive, "zarr", out, NEXT, overwrite=True)

    small(archive, "zarr", out := f"{s3_url}/out")
    before = stored(out)
    for method, target in [("_put_file", "new"), ("_cp_file", "old")]:
        overwrite_fails(method, f"{target}/catalog.yaml", 1)
        assert stored(out) == before
    # The old export cannot be put back either. The next try must not copy the ruins over it.
    overwrite_fails("_cp_file", "out/catalog.yaml", 2, "kept in .*out/.tecproc-old")
    assert stored(f"{out}/.tecproc-old") == before
    overwrite_fails("_cp_file", "out/catalog.yaml", 1)
    assert stored(out) == before


def test_wrong_requests_say_what_is_wrong(archive, tmp_path):
    for format, out, options, message in [
        ("hdf", tmp_path, {}, "ionex, bias-sinex"),
        ("csv", tmp_path, {"entries": ["tec"]}, "vtec, stec"),
        ("csv", tmp_path / "a.csv", {"entries": ["vtec", "dcb"]}, "one entry"),
        ("csv", tmp_path, {"first": LAST, "last": DAY}, "before the first"),
        ("ionex", tmp_path / "a.inx.gz", {}, "not compressed"),
        ("csv", tmp_path / "a.nc", {}, "csv writes .csv"),
        ("csv", "", {}, "--out is a path"),
    ]:
        with pytest.raises(UsageError, match=message):
            write(archive, format, out, **options)
    with pytest.raises(ArchiveError, match="it has 2021-01-01"):
        write(archive, "csv", tmp_path, DAY.replace(day=3))
    assert contents(tmp_path) == {}


def test_the_command_needs_no_prefect(archive, tmp_path):
    program = "import sys; sys.modules['prefect'] = None; import tecproc.cli.main as m; m.main()"
    words = ["export", "2021-001", "2021-01-04", "--format", "bias-sinex", "--out", "biases"]
    command = [sys.executable, "-c", program, *words, "--archive", archive.url]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=100)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Exported 3 days" in done.stdout and "lacks 1 of the days" in done.stdout
    assert len(list(tmp_path.glob("biases/*.bia"))) == 3
