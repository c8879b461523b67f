import shutil
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from typer.testing import CliRunner

from tecproc.archive.read.reader import open_archive
from tecproc.archive.records import InputFile, Provenance, StationStatus
from tecproc.archive.write.changes import write_maps, write_station
from tecproc.archive.write.writer import DayWriter
from tecproc.cli.main import app
from tecproc.core.errors import ArchiveError, UnusableDataError, UsageError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.plots.recomputed import arc_offsets, rays_again
from tecproc.sources.files import PinnedFile
from tecproc_tasks.station import load_orbits, process_station
from tests.archive import days

DAY = date(2024, 3, 20)
SCIENCE = ProcessingSettings(interval_s=60, map_interval_s=7200)
MAGIC = {"png": b"\x89PNG", "pdf": b"%PDF", "svg": b"<?xml", "gif": b"GIF8"}


def tecproc(*words):
    return CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    url = str(tmp_path_factory.mktemp("plots") / "archive")
    skipped = [StationStatus("GONE", "skipped", "no phase")]
    for day in (date(2021, 1, 1), date(2021, 1, 3)):
        days.publish(url, ["AAAA", "BBBB"], day, more=skipped)
    return url


@pytest.mark.parametrize(
    ("words", "kind"),
    [
        ("map 2021-001 --sigma --time 6:00 --limits 0,50", "pdf"),
        ("animation 2021-01-01 --every-minutes 720", "gif"),
        ("station 2021-01-01 --station aaaa00nld", "svg"),
        ("map 2021-01-01 2021-01-03 --region=2,49,8,54 --projection polar", "png"),
        ("animation 2021-01-01 2021-01-03 --variable vtec_level_sigma --every-minutes 720", "gif"),
        ("keogram 2021-01-01 2021-01-03 --variable vtec --line 49,1,54,9", "png"),
        ("station 2021-01-01 2021-01-03 --station AAAA", "png"),
        ("dcb 2021-01-01", "png"),
        ("dcb 2021-01-01 2021-01-03 --station BBBB", "png"),
        ("coverage 2021-01-01", "png"),
        ("coverage 2021-01-01 2021-01-03", "png"),
    ],
)
def test_writes_each_kind(archive, tmp_path, words, kind):
    out = tmp_path / f"a.{kind}"
    assert tecproc("plot", *words.split(), "--archive", archive, "--out", out).exit_code == 0
    assert out.read_bytes().startswith(MAGIC[kind])


@pytest.mark.parametrize(
    ("words", "name", "error", "message"),
    [
        ("map 2021-01-01", "a.jpg", UsageError, "must end in .png or"),
        ("animation 2021-01-01", "a.png", UsageError, "must end in .gif"),
        ("map 2021-01-01", "no/a.png", UsageError, "no folder"),
        ("map 2021-01-01 --time 25:00", "a.png", UsageError, "not a time of day"),
        ("map 2021-01-01 --limits 5,nan", "a.png", UsageError, "two rising numbers"),
        ("map 2021-01-02", "a.png", ArchiveError, "it has 2021-01-01"),
        ("dcb 2021-01-03 2021-01-01", "a.png", UsageError, "before the first"),
        ("dcb 2021-01-01 --systems E", "a.png", UnusableDataError, "none for systems E"),
        ("station 2021-01-01 --station GONE", "a.png", ArchiveError, "no phase"),
        ("station 2021-01-01 --station ZZZZ", "a.png", ArchiveError, "there are AAAA, BBBB"),
        ("stages 2021-01-01 --station AAAA", "a.png", UnusableDataError, "download. Give --obs"),
    ],
)
def test_says_what_is_wrong(archive, tmp_path, words, name, error, message):
    with pytest.raises(error, match=message):
        tecproc("plot", *words.split(), "--archive", archive, "--out", tmp_path / name)
    assert not list(tmp_path.iterdir())


def publish_simulated(folder):
    """One station, whose arc `n` is published 10 + n TECU above its levelled TEC."""
    options = "--stations 1 --hours 2 --interval-s 60 --workers 1"
    tecproc("simulate", "--out", folder, *options.split())
    obs, orbits = (
        PinnedFile.at(str(next((folder / part).iterdir()))) for part in ("obs", "orbits")
    )
    name = obs.name[:4].upper()
    rays = process_station([obs], load_orbits([orbits], DAY), DAY, SCIENCE).rays
    stec = rays.rays.tec_levelled + 10 + rays.rays.arc
    made = replace(
        days.products(name, processing=SCIENCE),
        rays=rays.rays.assign(stec=stec, stec_sigma=stec * 0),
    )
    writer = DayWriter(str(folder / "archive"), "main", SCIENCE, DAY)
    target = writer.begin([name], days.PAIRS.values(), days.GRID)
    changes = [write_station(target, name, made), write_maps(target, days.maps(processing=SCIENCE))]
    inputs = [
        InputFile(file.name, role, station, file.size, file.sha256, file.location)
        for file, role, station in ((obs, "observations", name), (orbits, "orbits", None))
    ]
    status = StationStatus(name, "ok", "", made.site, made.quality, made.pairs)
    writer.commit(changes, days.biases([name]), [status], Provenance(inputs, "x", SCIENCE))
    return name


def test_stages_come_from_the_days_own_files_or_from_given_ones(tmp_path):
    name = publish_simulated(tmp_path)
    archive = open_archive(tmp_path / "archive")
    stec = archive.stec().stec.sel(station=name).load()
    rays = rays_again(archive, DAY, name, (), ())
    np.testing.assert_allclose(arc_offsets(rays, stec), 10 + np.arange(len(rays.arcs)), atol=1e-3)
    with pytest.raises(UnusableDataError, match="only 0% of the station's published rays"):
        arc_offsets(rays, stec * 1.5)

    shutil.copytree(tmp_path / "obs", tmp_path / "copy")
    next((tmp_path / "obs").iterdir()).write_text("changed")
    common = DAY, "--archive", archive.url, "--out", tmp_path / "a.png"
    with pytest.raises(UnusableDataError, match="has changed since"):
        tecproc("plot", "stages", *common, "--station", name)
    given = "--obs", tmp_path / "copy", "--orbits", tmp_path / "orbits"
    assert tecproc("plot", "stages", *common, "--station", name, *given).exit_code == 0
    assert tecproc("plot", "roti", *common).exit_code == 0
    with pytest.raises(UnusableDataError, match="no value to draw"):
        tecproc("plot", "roti", *common, "--systems", "E")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--variable far_sigma", "slab_thickness_sigma, not 'far_sigma'"),
        ("--variable dtec --detrend median", "--detrend is one of mean"),
        ("--region=180,48,-180,55", "a region is W,S,E,N"),
    ],
)
def test_a_map_that_cannot_be_drawn_is_refused(archive, tmp_path, words, message):
    place = "--archive", archive, "--out", tmp_path / "a.png"
    with pytest.raises(UsageError, match=message):
        tecproc("plot", "map", "2021-01-01", *words.split(), *place)
