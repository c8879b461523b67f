"""Recorded streams as input files: their dates, their joins, and the TEC that they give."""

import gzip
import random
import zipfile
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import xarray as xr

import tecproc
from tecproc.core.errors import FormatError, NoInputsError
from tecproc.core.processing_settings import ProcessingSettings
from tecproc.formats.containers import Content
from tecproc.formats.rtcm.frames import find_frames, message_number
from tecproc.formats.rtcm.reader import parse_stream
from tecproc.orbits.orbits import parse_orbits
from tecproc.settings import Settings
from tecproc.slant.dataset import slant_dataset
from tecproc.slant.flags import Flag
from tecproc.slant.station_day import StationFiles, load_rays
from tecproc.sources.inventory import Inventory
from tecproc.sources.observation_files import survey_file
from tecproc.sources.orbit_files import load_orbits
from tecproc.validation.inspection import inspect_file
from tests.formats.rtcm.encoding import encode_epochs, message, station_frames

DAY = date(2024, 3, 20)


@pytest.fixture(scope="module")
def epochs(simulated):
    """Each epoch's frames, as MSM4, which has no GLONASS channels."""
    return [frames for _, frames in encode_epochs(simulated.obs, 4)]


def of_kind(data, *numbers):
    return b"".join(frame for frame in find_frames(data) if message_number(frame) in numbers)


def start(name, data, day=None):
    obs = parse_stream(Content(name, data), day=day)
    return str(obs.time[0])[:10], " ".join(obs.notes)


def test_the_date_is_the_streams_own_then_its_names_then_the_days(simulated, epochs):
    bare = of_kind(b"".join(epochs[:3]), 1074)
    for name in ("a_2024-03-20.rtcm3", "a20240320120000", "ABCD00XXX_S_20240800000_01H_MO.rtcm3"):
        assert start(name, bare, date(2024, 3, 27)) == ("2024-03-20", "")
    assert start("a", message(1013, DF051=60389) + bare) == ("2024-03-20", "")
    for name, data, day, note in [
        ("a_20240327", simulated.ephemerides + bare, None, "unlike its name"),
        ("a", of_kind(simulated.ephemerides, 1019) + bare, None, "only modulo 1,024"),
        ("a", bare, DAY, "the day asked for"),
    ]:
        found, notes = start(name, data, day)
        assert found == "2024-03-20" and note in notes
    assert start("a_20040804", of_kind(simulated.ephemerides, 1019) + bare) == ("2004-08-04", "")


@pytest.mark.parametrize(
    ("name", "day", "problem"),
    [
        ("a", None, "no date.*put its date in its name"),
        ("a_20240322", None, "begins on a Wednesday"),
        ("a", date(2024, 3, 21), "no epoch on the weekday of 2024-03-21"),
    ],
)
def test_a_date_that_does_not_serve(epochs, name, day, problem):
    with pytest.raises(FormatError, match=problem):
        start(name, epochs[0], day)


@pytest.mark.parametrize("name", ["BRDC00XXX_S_20240800100_01H_MN.rtcm3", "nameless"])
def test_ephemerides_alone_give_the_navigation_files_orbits(simulated, name):
    ours = parse_orbits([Content(name, simulated.ephemerides)])
    truth, time = tecproc.read_orbits(simulated.day.navigation_file), simulated.obs.time[::20]
    assert ours.satellites == truth.satellites and ours.notes == ()
    assert ours.glonass_channels(time[0]) == simulated.obs.header.glonass_channels
    for sv in truth.satellites:
        assert np.abs(ours.positions_ecef_m(sv, time) - truth.positions_ecef_m(sv, time)).max() < 3


def test_a_new_receiver_restarts_the_arcs(simulated, epochs):
    header = simulated.obs.header
    old, new = (station_frames(replace(header, receiver_type=name)) for name in ("OLD", "NEW"))
    data = epochs[0] + old + epochs[1] + old + epochs[2] + new + epochs[3] + epochs[4]
    obs = parse_stream(Content("a_20240320", data))
    ((at, after),) = obs.header_changes
    assert (obs.header.receiver_type, after.receiver_type) == ("OLD", "NEW")
    assert obs.restarts == (at,) == (3,)


def test_compressed_bundled_and_with_bytes_that_look_like_line_ends(simulated, epochs, tmp_path):
    data = b"\r\r\n" + message(1013, DF051=60389) + message(1008, DF029=3, DF030=b"\r\r\n")
    (tmp_path / "a.gz").write_bytes(gzip.compress(data + b"".join(epochs[:4])))
    with zipfile.ZipFile(tmp_path / "b.zip", "w") as bundle:
        bundle.writestr("abcd1", data + b"".join(epochs[:2]))
        bundle.writestr("abcd2", data + b"".join(epochs[2:4]))
        bundle.writestr("orbits", simulated.ephemerides)
    one, other = (tecproc.read_observations(tmp_path / name) for name in ("a.gz", "b.zip"))
    xr.testing.assert_equal(one, other)
    assert one.time.size == 4 and tecproc.read_orbits(tmp_path / "b.zip").satellites


@pytest.fixture(scope="module")
def saved(simulated, epochs, tmp_path_factory):
    """Hourly files as a recorder leaves them: cut within epochs and frames, and not on the hour."""
    top = tmp_path_factory.mktemp("saved")
    station = station_frames(simulated.obs.header)
    first, *rest = find_frames(epochs[118])
    files = {
        "2024-03-19/S00100XXX_S_20240792300_01H_MO.rtcm3": [station, *epochs[:2]],
        "2024-03-20/S00100XXX_S_20240800000_01H_MO.rtcm3": [*epochs[2:118], station, first],
        "2024-03-20/S00100XXX_S_20240800100_01H_MO.rtcm3": [
            *(*rest, *epochs[119:150], epochs[150][:99], station, *epochs[150:], epochs[0][:50])
        ],
        "2024-03-20/BRDC00XXX_S_20240800000_01H_MN.rtcm3": [simulated.ephemerides],
        "2024-03-20/BRDC00XXX_S_20240800100_01H_MN.rtcm3": [of_kind(simulated.ephemerides, 1019)],
    }
    for name, parts in files.items():
        (top / name).parent.mkdir(exist_ok=True)
        (top / name).write_bytes(b"".join(parts))
    return top


def days_rays(obs, orbits):
    inputs = Inventory([str(obs)], [str(orbits)]).inputs(DAY)
    assert list(inputs.stations) == ["S001"] and len(inputs.orbits) == 1 and inputs.notes == ()
    files = StationFiles(inputs.stations["S001"], DAY)
    return slant_dataset(load_rays(files, load_orbits(inputs.orbits), ProcessingSettings()))


def test_saved_streams_give_what_the_rinex_files_give(simulated, saved):
    ours, truth = days_rays(saved, saved), days_rays(simulated.day.obs, simulated.day.orbits)
    assert {sv[0] for sv in ours.sv.values} == set("GREC")
    xr.testing.assert_equal(ours[["arc", "pair"]], truth[["arc", "pair"]])
    # The stream also reports a new lock where a satellite's phase begins.
    begins = truth.tec_phase.shift(time=1).isnull()
    flags = (ds["flags"] | begins * Flag.LOSS_OF_LOCK.value for ds in (ours, truth))
    xr.testing.assert_equal(*flags)
    # MSM4 rounds each code to 18 mm, which makes up to 0.21 TECU of a BeiDou pair.
    for name, most in {"tec_code": 0.22, "tec_levelled": 0.07, "elevation": 1e-4}.items():
        xr.testing.assert_allclose(ours[name], truth[name], rtol=0, atol=most)


def test_streams_without_ephemerides_are_no_orbits(saved):
    obs = [str(saved / "*/S001*")]
    with pytest.raises(NoInputsError, match="streams without ephemerides"):
        Inventory(obs, obs).inputs(DAY)


def test_inspect_and_the_station_monitor(saved):
    orbits, _, obs, _ = map(str, sorted(saved.glob("2024-03-20/*")))
    assert survey_file(orbits, "") is None
    surveyed = survey_file(obs, "")
    assert (surveyed.station, surveyed.days, surveyed.cut_short) == ("S001", [DAY], False)
    for location, fact in ((orbits, "Ephemerides"), (obs, "Position")):
        found = inspect_file(location, Settings())
        assert (found.kind, found.problems) == ("RTCM 3 stream", []) and fact in dict(found.facts)


def test_damage_gives_a_note_or_an_error(simulated, epochs):
    whole = station_frames(simulated.obs.header) + b"".join(epochs[:5])
    truth = parse_stream(Content("a_20240320", whole)).systems["G"].values["C1C"]
    for seed in range(30):
        rng = random.Random(seed)
        data = bytearray(whole[: rng.randrange(len(whole))])
        for _ in range(min(len(data), 5)):
            data[rng.randrange(len(data))] ^= 1 << rng.randrange(8)
        try:
            obs = parse_stream(Content("a_20240320", bytes(data)))
        except FormatError:
            continue
        assert "G" not in obs.systems or np.isin(obs.systems["G"].values["C1C"], truth).all()
