import gzip
import json
import re
import tarfile
from dataclasses import replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pytest

from tecproc import open_archive
from tecproc.archive import versions
from tecproc.core.errors import TecprocError
from tecproc.exports.mirror import files
from tecproc.exports.mirror.ledger import archive_days
from tecproc.plots.site import downloads
from tecproc.plots.site.latest import latest_map
from tecproc.plots.site.pages import put
from tecproc.plots.site.update import Site
from tests.archive import days

FIRST = date(2020, 12, 30)


def add(archive, number, stations=("DELF",), seed=0, **options):
    days.publish(str(archive), list(stations), FIRST + timedelta(number), seed, **options)


def update(archive, out, version="main"):
    """The site alone, beside the catalog to which it links."""
    opened = open_archive(archive, version)
    with files.open_mirror(str(out)) as mirror:
        put(mirror, {"catalog.yaml": b"sources: {}"})
        Site(mirror, opened, archive_days(opened, mirror), ["dcb"]).update(lambda *progress: None)


def broken_links(out):
    return [
        (page, link)
        for page in out.rglob("*.html")
        for link in re.findall(r'(?:href|src)="(?!data:)([^"#?]+)', page.read_text())
        if not (page.parent / link).is_file()
    ]


def contents(out):
    """The site's files. Reports and downloads name the snapshot at which they were written."""
    names = (path.relative_to(out) for path in out.rglob("*") if path.is_file())
    return {
        str(name): steps(out, name.parts[1])
        if name.parts[0] == "days"
        else (out / name).read_bytes()
        for name in names
        if name.parts[0] != files.PRIVATE
    }


def steps(out, day):
    text = (out / "days" / day / "index.html").read_text()
    return dict(re.findall(r'rel="(prev|next)" href="../([\d-]+)/', text))


@pytest.fixture
def written(monkeypatch):
    names, write = [], files._Folder.write

    def recording(self, contents):
        names.extend(name for name in contents if not name.startswith("."))
        write(self, contents)

    monkeypatch.setattr(files._Folder, "write", recording)
    return names


def test_a_new_day_touches_little_and_links_across_a_gap(tmp_path, written):
    archive, out = tmp_path / "archive", tmp_path / "out"
    add(archive, 0)
    add(archive, 5)
    update(archive, out)
    written.clear()
    update(archive, out)
    assert not written

    add(archive, 40, seed=3)
    update(archive, out)
    assert [name for name in written if "2020" in name] == []
    assert [name for name in written if "2021-01-04" in name] == ["days/2021-01-04/index.html"]
    assert steps(out, "2021-01-04") == {"prev": "2020-12-30", "next": "2021-02-08"}
    history, made = (
        json.loads((out / "stations/DELF/2021.json").read_text()),
        days.products("DELF", 3),
    )
    expected = made.vtec.min(), made.vtec.mean(), made.vtec.max()
    np.testing.assert_allclose(history["vtec"]["02-08"], expected, atol=0.051)
    assert history["G:C1W-C2W"] == {"01-04": [0, 0.2], "02-08": [3, 0.2]}
    satellite = json.loads((out / "satellites/G07/2021.json").read_text())
    assert satellite["G:C1W-C2W"]["02-08"] == [4.25, 0.1]
    assert "Too few days" in (out / "index.html").read_text()
    assert "can change" in (out / "cite/index.html").read_text()


def test_links_hold_at_every_step_and_a_killed_run_is_finished(tmp_path, monkeypatch):
    archive, out, fresh = tmp_path / "archive", tmp_path / "out", tmp_path / "fresh"
    add(archive, 4)
    versions.release(str(archive), "v1")
    add(archive, 0, ["DELF", "BRUX"])
    add(archive, 8, ["ZEGV"])
    write, remove, faults, fatal = files._Folder.write, files._Folder.remove, [], []

    def checked_write(self, contents):
        for name, content in reversed(list(contents.items())):
            if name in fatal:
                fatal.remove(name)
                raise KeyboardInterrupt
            write(self, {name: content})
            faults.extend(broken_links(out) if name.endswith(".html") else [])

    def checked_remove(self, name):
        remove(self, name)
        faults.extend(broken_links(out))

    monkeypatch.setattr(files._Folder, "write", checked_write)
    monkeypatch.setattr(files._Folder, "remove", checked_remove)
    for version, last in (("main", "stations/ZEGV/2021.json"), ("v1", "cite/index.html")):
        fatal.append(last)
        with pytest.raises(KeyboardInterrupt):
            update(archive, out, version)
        update(archive, out, version)
    assert not faults
    monkeypatch.undo()
    update(archive, fresh, "v1")
    assert contents(out) == contents(fresh)
    assert "A release never changes" in (out / "cite/index.html").read_text()


def test_a_late_day_changes_the_flags_of_a_day_after_it(tmp_path):
    archive, out = tmp_path / "archive", tmp_path / "out"
    add(archive, 9)
    update(archive, out)
    add(archive, 4, ["A001", "A002", "A003", "A004"])
    update(archive, out)
    for name in ("calendar/index.html", "days/2021-01-08/index.html"):
        assert "few stations: 1 of the 4" in (out / name).read_text()


def test_the_departure_is_from_the_median_of_27_days_at_the_same_time(tmp_path):
    for number in (0, 1, 9, 27, 28):
        add(tmp_path / "archive", number, seed=number)
    found = latest_map(open_archive(tmp_path / "archive"))
    median = np.median([days.maps(seed).vtec[-1] for seed in (1, 9, 27)], axis=0)
    np.testing.assert_allclose(found.departure, days.maps(28).vtec[-1] - median, atol=0.01)
    assert len(found.median_days) == 3


def test_a_released_archives_simulated_and_partial_days_are_marked(tmp_path):
    with tarfile.open(Path(__file__).parents[2] / "compatibility/format-1.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    update(tmp_path / "archive", out := tmp_path / "out")
    for name in ("", "calendar/", "cite/"):
        text = (out / name / "index.html").read_text()
        assert "data are simulated" in text and "Partial day" in text
    for name in ("downloads/index.html", "stations/S001/2024.json"):
        assert "simulated, partial" in (out / name).read_text()
    assert (out / "days/2024-03-20/TEC0TSTRAP_20240800000_01D_01H_GIM.INX.gz").is_file()


def test_an_archive_whose_maps_are_empty_has_a_site(tmp_path, monkeypatch):
    empty = replace(days.maps(), vtec=days.maps().vtec * np.nan)
    monkeypatch.setattr(days, "maps", lambda *arguments: empty)
    add(tmp_path / "archive", 0)
    update(tmp_path / "archive", out := tmp_path / "out")
    assert "hold no value" in (out / "index.html").read_text()
    assert not broken_links(out)


def test_downloads_have_long_names_and_one_that_fails_is_explained(tmp_path, s3_url, monkeypatch):
    add(archive := tmp_path / "archive", 2)
    ionex, sinex = downloads.downloads(open_archive(archive), days.DAY, simulated=True, final=True)
    assert ionex.name == "TEC0TSTFIN_20210010000_01D_24M_GIM.INX.gz"
    assert b"IONEX VERSION" in gzip.decompress(ionex.content)[:80]
    assert gzip.decompress(sinex.content).startswith(b"%=BIA")

    def refuse(*arguments):
        raise TecprocError("too few nodes")

    monkeypatch.setattr(downloads, "write_ionex", refuse)
    update(archive, f"{s3_url}/out")
    with files.open_mirror(f"{s3_url}/out") as out:
        assert b"No IONEX file: too few nodes" in out.read("downloads/index.html")
        name = "TEC0OPSRAP_20210010000_01D_01D_DCB.BIA.gz"
        assert [own for own in out.names("days/2021-01-01") if own.endswith(".gz")] == [name]


@pytest.mark.parametrize(
    ("seconds", "text"), [(30, "30S"), (90, "90S"), (7200, "02H"), (150, "00U")]
)
def test_sampling(seconds, text):
    assert downloads.sampling(seconds) == text
