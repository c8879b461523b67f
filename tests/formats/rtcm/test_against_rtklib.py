"""Real recordings, and those that the tests' encoder writes, as RTKLIB's `convbin` reads them."""

import math
import os
import shutil
import subprocess
from dataclasses import replace
from datetime import date

import numpy as np
import pytest
import xarray as xr

import tecproc
from tecproc.core.satellites import SV_NAMES
from tecproc.formats.containers import Content, read_content
from tecproc.formats.dataset import to_dataset
from tecproc.formats.joining import select_epochs
from tecproc.formats.rinex.navigation import parse_navigation
from tecproc.formats.rinex.reader import parse_observations
from tecproc.formats.rtcm.frames import find_frames, message_number
from tecproc.formats.rtcm.navigation import parse_stream_navigation
from tecproc.formats.rtcm.reader import parse_stream
from tecproc.formats.rtcm.stream import StreamDecoder
from tests.formats.rtcm.encoding import encode_epochs, frame, station_frames

BEIDOU_FAULT, TWO_WEEKS = "GMSD7_20121014.rtcm3", "week-rollover-STR17.rtcm3"
# The first epoch. The two files without a date may be of any week with the same leap seconds.
STARTS = {
    "1012_first.rtcm": "2018-01-02T10:39:58",
    "mixed-msm-legacy.rtcm": "2018-01-04T09:03:57",
    "GMSD7_20121014.rtcm3": "2012-10-13T23:59:44",
    "testglo.rtcm3": "2009-12-18T23:07:00",
    "dropped-packets-STR24.rtcm3": "2018-07-12T23:37:28",
    "week-rollover-STR17.rtcm3": "2018-07-14T23:50:18",
    "week-rollover-STR24.rtcm3": "2018-07-14T23:50:09",
}


def convbin(data, start, folder):
    """The observations and the navigation file, if any, that RTKLIB makes of a stream."""
    if not shutil.which("convbin"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("RTKLIB's convbin is not installed")
    (folder / "in.rtcm3").write_bytes(data)
    near = str(start)[:19].replace("-", "/").split("T")
    options = ["-r", "rtcm3", "-v", "3.04", "-f", "6", "-tr", *near, "-o", "obs", "-n", "nav"]
    subprocess.run(["convbin", *options, "in.rtcm3"], cwd=folder, capture_output=True, check=True)
    nav = parse_navigation(read_content(folder / "nav")) if (folder / "nav").exists() else None
    return parse_observations(read_content(folder / "obs")), nav


def assert_same_values(ours, theirs, least_share=1.0):
    """All of RTKLIB's values are ours, to RINEX's last digit, and so are its losses of lock."""
    theirs = replace(theirs, systems={s: r for s, r in theirs.systems.items() if s != "S"})
    ours, theirs = xr.align(to_dataset(ours), to_dataset(theirs), join="outer")
    assert set(ours) == {name for name in theirs if theirs[name[:3]].notnull().any()}
    counts = np.zeros(2)
    for name in (name for name in ours if len(name) == 3):
        known = theirs[name].notnull().values
        assert np.abs(ours[name] - theirs[name]).values[known].max() < 0.00051, name
        counts += known.sum(), ours[name].count()
        if name[0] == "L":
            flags = (ds[f"{name}lli"].fillna(0).values.astype(int) for ds in (ours, theirs))
            assert_same_flags(*flags, known)
    assert counts[0] >= least_share * counts[1]


def assert_same_flags(ours, theirs, known):
    # RTKLIB flags each first phase. We also flag the next after a new lock, if its lock time is
    # rounded down to less than the interval.
    first = known & (known.cumsum(0) == 1)
    assert not (known & ~first & (theirs & ~ours > 0)).any()
    for own, other in zip(np.where(known, ours, -1).T, theirs.T, strict=True):
        own, other = own[own >= 0], other[own >= 0]
        assert not (own[1:] & ~other[1:] & ~other[:-1]).any()


@pytest.fixture(scope="module")
def streams(shared):
    folder = shared / "data/rtcm-streams/obs"
    return {name: read_content(folder / f"{name}.gz") for name in STARTS}


@pytest.mark.parametrize("name", [name for name in STARTS if name not in (BEIDOU_FAULT, TWO_WEEKS)])
def test_observations(streams, name, tmp_path):
    theirs, _ = convbin(streams[name].data, STARTS[name], tmp_path)
    undated = name.endswith(".rtcm")
    ours = parse_stream(
        streams[name], day=date.fromisoformat(STARTS[name][:10]) if undated else None
    )
    assert ours.time[0] == np.datetime64(STARTS[name])
    assert math.dist(ours.header.position_ecef_m, theirs.header.position_ecef_m) < 1e-3
    assert ours.header.receiver_type == theirs.header.receiver_type
    if name == "mixed-msm-legacy.rtcm":
        # No message gives a channel. The 1012s have a placeholder, which RTKLIB takes for one.
        assert ours.header.glonass_channels == {} and "GLONASS channels" in ours.notes[-1]
        assert not any(code[0] == "L" for code in ours.systems["R"].values)
        ours, theirs = (replace(obs, systems={"G": obs.systems["G"]}) for obs in (ours, theirs))
    else:
        assert ours.header.glonass_channels == theirs.header.glonass_channels
    # RTKLIB loses three epochs of the stream with dropped packets.
    assert_same_values(ours, theirs, 0.997 if "dropped" in name else 1.0)


def test_both_sides_of_a_weeks_end(streams, tmp_path):
    """RTKLIB misdates this stream after the week's end, so it is given each week alone."""
    ours, midnight = parse_stream(streams[TWO_WEEKS]), np.datetime64("2018-07-15")
    assert (np.diff(ours.time) == np.timedelta64(1, "s")).all()
    whole = find_frames(streams[TWO_WEEKS].data)
    data = b"".join(own for own in whole if 1070 < message_number(own) < 1130)
    # Each epoch begins with GPS. BeiDou's week ends 14 s after the others'.
    frames = find_frames(data)
    edges = [*frames.start[frames.numbers == 1077], len(data)]
    for own in (ours.time < midnight, ours.time >= midnight + np.timedelta64(14, "s")):
        first, last = np.flatnonzero(own)[[0, -1]]
        theirs, _ = convbin(data[edges[first] : edges[last + 1]], ours.time[first], tmp_path)
        assert_same_values(select_epochs(ours, own), theirs)


def test_beidou_epochs_in_gps_time(streams, tmp_path):
    """RTKLIB puts this receiver's BeiDou epochs 14 s late, and then loses the other systems."""
    content, start = streams[BEIDOU_FAULT], STARTS[BEIDOU_FAULT]
    ours = parse_stream(content)
    assert ours.time[0] == np.datetime64(start) and "BeiDou epochs were +14 s" in ours.notes[0]
    beidou, _ = convbin(content.data, start, tmp_path)
    beidou = replace(beidou, time=beidou.time - np.timedelta64(14, "s"))
    assert_same_values(replace(ours, systems={"C": ours.systems["C"]}), beidou)
    # For the other systems, an empty Galileo message ends each epoch in BeiDou's place.
    parts = [
        frame([(12, 1097), (12, 611), (32, int.from_bytes(own[6:10])), (113, 0)])
        if message_number(own) == 1127
        else own
        for own in find_frames(content.data)
    ]
    others, _ = convbin(b"".join(parts), start, tmp_path)
    assert_same_values(replace(ours, systems={s: ours.systems[s] for s in "GRJ"}), others)
    decoder = StreamDecoder(np.datetime64(start))
    last = decoder.feed(content.data)[-1]
    assert last.time == ours.time[-1] and {name[0] for name in SV_NAMES[last.sv]} == set("GRCJ")


@pytest.mark.parametrize("name", [BEIDOU_FAULT, "testglo.rtcm3", "week-rollover-STR24.rtcm3"])
def test_ephemerides(streams, name, tmp_path):
    _, theirs = convbin(streams[name].data, STARTS[name], tmp_path)
    assert_same_orbits(parse_stream_navigation(streams[name]), theirs)


def assert_same_orbits(ours, theirs):
    for own, other in ((ours.kepler, theirs.kepler), (ours.glonass, theirs.glonass)):
        own, other = (r[np.unique(r[["sv", "time_s"]], return_index=True)[1]] for r in (own, other))
        assert own["sv"].tolist() == other["sv"].tolist() != []
        for field in own.dtype.names[1:]:
            np.testing.assert_allclose(own[field] * 1.0, other[field] * 1.0, 1e-11, err_msg=field)


def test_a_stream_alone_gives_tec(shared):
    """Two receivers 80 m apart, across a week's end, each with its own stream's orbits."""
    paths = sorted((shared / "data/rtcm-streams/obs").glob("week-rollover-*"))
    one, other = xr.align(*(tecproc.slant_tec(path, path) for path in paths))
    assert np.abs(one.elevation - other.elevation).max() < 0.01
    apart = one.tec_phase - other.tec_phase
    assert apart.count() > 20_000 and np.abs(apart.diff("time")).quantile(0.99) < 0.2


@pytest.mark.parametrize("msm", [4, 5, 6, 7])
def test_what_the_encoder_writes(simulated, msm, tmp_path):
    obs = select_epochs(simulated.obs, np.arange(simulated.obs.time.size) < 20)
    data = station_frames(obs.header) + simulated.ephemerides
    data += b"".join(frames for _, frames in encode_epochs(obs, msm))
    theirs, orbits = convbin(data, obs.time[0], tmp_path)
    assert_same_values(parse_stream(Content("a", data)), theirs)
    assert_same_orbits(parse_stream_navigation(Content("a", data)), orbits)
    for system, records in obs.systems.items():
        for code in (code for code in records.values if code[0] in "CL"):
            apart = theirs.systems[system].values[code] - records.values[code]
            apart -= np.rint(apart) * (code[0] == "L")
            assert np.nanmax(np.abs(apart)) < (0.01 if msm < 6 else 0.0011)
