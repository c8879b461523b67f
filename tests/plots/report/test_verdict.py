"""The report's opening and its marks, in Chromium; and a corrupt station through the real flow."""

import gzip
import re
import shutil

import pytest

from tecproc import open_archive, slant_tec
from tecproc.archive.records import StationStatus
from tecproc.cli.processing import day_summary
from tecproc.plots.report.page import write_report
from tecproc.plots.report.verdict import Verdict
from tests.archive.days import DAY, publish


def edit(path, change):
    path.write_bytes(gzip.compress(change(gzip.decompress(path.read_bytes())), 1))


@pytest.fixture(scope="module")
def spoiled(small_network, process, tmp_path_factory):
    """The first station lacks a second frequency. The second is cut, and not simulated."""
    folder = tmp_path_factory.mktemp("spoiled")
    obs = [folder / path.name for path in small_network.observation_files.values()]
    for path, copy in zip(small_network.observation_files.values(), obs, strict=True):
        shutil.copy(path, copy)
    edit(obs[0], lambda text: re.sub(rb" L2([A-Z])", rb" D2\1", text))
    edit(obs[1], lambda text: text[:-200].replace(b"SIMULATED DATA", b"ORDINARY  DATA"))
    day, orbits = small_network.day, small_network.navigation_file
    result = process(day, obs, orbits, folder / "archive", map_interval_s=3600)
    return open_archive(folder / "archive"), result, obs


def test_the_run_and_provenance_say_what_is_simulated(spoiled, small_network):
    archive, result, obs = spoiled
    third = result.used[1]
    assert archive.provenance(result.day).details["simulated"] == [third]
    summary = day_summary(result, "tec", "main")
    assert f"Some data are simulated: those of 1 of 2 stations ({third})" in summary
    assert "Partial day: data only for 00:00-04:00 (4.0 h)" in summary
    real, simulated = (slant_tec(path, small_network.navigation_file) for path in obs[1:])
    assert "comment" not in real.attrs
    assert "simulated" in simulated.attrs["comment"]


def test_a_corrupt_station_is_named_and_marked(spoiled, browser, tmp_path):
    archive, result, _ = spoiled
    (skipped,), repaired = result.skipped, result.used[0]
    write_report(archive, result.day, tmp_path / "day.html")
    page = browser.new_page()
    page.goto((tmp_path / "day.html").as_uri())
    page.wait_for_selector("#waiting", state="detached")
    opening = page.inner_text("h1 + #verdict")
    assert opening.startswith("This day is not sound: it is partial; it failed 1 check; 2 stations")
    assert "few stations: 2 of the 3" in opening
    assert f"{skipped}: skipped: {result.skipped[skipped]}" in opening
    assert f"{repaired}: the file is cut" in opening
    assert page.locator("#stations tr.fault th").all_text_contents() == [skipped, repaired]
    assert page.locator("#map .textpoint").all_text_contents() == [skipped, repaired]
    assert page.locator("#unmapped").count() == 0
    assert page.text_content("#map .gtitle").endswith(
        "02:00:00 GPS; partly simulated, partial 00:00-04:00 (4.0 h)"
    )


@pytest.mark.parametrize(
    ("skipped", "opening"),
    [
        ([], "This day is sound"),
        (["EEEE"], "This day is usable, but 1 station is at fault."),
        (["EEEE", "FFFF"], "This day is not sound: it failed 1 check; 2 stations are at fault."),
    ],
)
def test_verdicts_on_a_whole_day(tmp_path, skipped, opening):
    more = [StationStatus(name, "skipped", "no phase") for name in skipped]
    publish(tmp_path, ["AAAA", "BBBB", "CCCC", "DDDD"], more=more)
    assert Verdict.of(open_archive(tmp_path), DAY).headline.startswith(opening)


@pytest.mark.parametrize(
    ("note", "at_fault"),
    [
        ("the receiver has new DCBs from 12:00: the receiver changes from A to B", False),
        ("receiver DCB of G:C1W-C2W by period: 1.0 ns from 00:00, 9.0 ns from 12:00", False),
        ("the file is cut", True),
    ],
)
def test_a_change_of_receiver_is_no_fault(tmp_path, note, at_fault):
    publish(tmp_path, ["AAAA"], more=[StationStatus("BBBB", "ok", notes=[note])])
    assert bool(Verdict.of(open_archive(tmp_path), DAY).faults) == at_fault
