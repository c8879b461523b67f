"""The decoder of live streams, on messages whose values the test chooses."""

import random

import numpy as np
import pytest

from tecproc.core.satellites import SV_NAMES
from tecproc.formats.containers import Content
from tecproc.formats.rtcm.frames import find_frames, message_number
from tecproc.formats.rtcm.reader import parse_stream
from tecproc.formats.rtcm.stream import StreamDecoder
from tests.formats.rtcm.encoding import LIGHT_MS_M, encode_epochs, frame, message, station_frames

SUNDAY, SECOND = np.datetime64("2024-03-17", "ns"), np.timedelta64(1, "s")
L1_M = 299_792_458 / 1575.42e6
MOSCOW_S = 3 * 3600 - 18


def msm4(number, second, more=0, lock=15, half_cycle=0, station=0, phase=0):
    """Signal 2 of satellite 5, at a range of 70 ms."""
    start = (12, number), (12, station), (30, second * 1000), (1, more), (18, 0)
    masks = (64, 1 << 59), (32, 1 << 30), (1, 1)
    cell = (15, 0), (22, phase), (4, lock), (1, half_cycle), (6, 40)
    return frame([*start, *masks, (8, 70), (10, 0), *cell])


def legacy(second, more=0, lock=127, lead_m=0.0):
    """Message 1004 with satellite 5."""
    own = {"DF009": 5, "DF012": lead_m, "DF013": lock, "DF014": 70, "DF016": 3, "DF019": lock}
    return message(
        1004, DF004=second * 1000, DF005=more, DF006=1, **{k: [v] for k, v in own.items()}
    )


def fed(*frames, near=SUNDAY):
    return StreamDecoder(near).feed(b"".join(frames))


def seen(epochs):
    return [((e.time - SUNDAY) // SECOND, " ".join(SV_NAMES[e.sv])) for e in epochs]


def lost(epochs):
    return [int(epoch.loss_of_lock[0]) for epoch in epochs]


def test_an_epoch_is_given_at_its_last_message_or_else_at_the_next_epoch():
    decoder = StreamDecoder(SUNDAY)
    assert decoder.feed(msm4(1074, 100, more=1)) == []
    assert seen(decoder.feed(msm4(1124, 86))) == [(100, "G05 C05")]
    assert decoder.feed(msm4(1074, 101, more=1)) == []
    assert seen(decoder.feed(msm4(1074, 102, more=1))) == [(101, "G05")]
    assert seen(decoder.feed(msm4(1104, 102))) == [(102, "G05")]  # SBAS ends it, unread.


def test_all_time_scales_across_a_weeks_end():
    frames = [
        msm4(number, (second + ahead_s) % period_s, more=number != 1124)
        for second in range(-2, 16)
        for number, ahead_s, period_s in [
            (1084, MOSCOW_S, 86400),
            (1074, 0, 604800),
            (1124, -14, 604800),
        ]
    ]
    epochs = fed(*frames, near=SUNDAY + 3 * 86400 * SECOND)
    assert seen(epochs) == [(second, "R05 G05 C05") for second in range(-2, 16)]


@pytest.mark.parametrize("error_s", [18, 1, -1])
def test_glonass_with_wrong_leap_seconds_joins_the_others(error_s):
    frames = [msm4(1074, s, more=1) + msm4(1084, s + MOSCOW_S + error_s) for s in range(100, 110)]
    assert seen(fed(*frames))[-5:] == [(second, "G05 R05") for second in range(105, 110)]
    obs = parse_stream(Content("2024-03-17", b"".join(frames)))
    assert obs.time.size == 10 and obs.systems["R"].epoch.tolist() == list(range(10))


def test_a_multiple_message_bit_that_is_never_set_costs_one_message():
    frames = [msm4(number, second) for second in (1, 2, 3) for number in (1074, 1094)]
    assert seen(fed(*frames)) == [(1, "G05"), (2, "G05 E05"), (3, "G05 E05")]


def test_repeated_messages_are_dropped():
    assert [s for s, _ in seen(fed(*(msm4(1074, s) for s in (1, 2, 2, 1, 3))))] == [1, 2, 3]


def test_lock_is_lost_if_its_time_does_not_span_the_gap():
    # Indicator 10 means 16 to 32 s, and 11 twice that.
    stream = [(0, 10), (1, 10), (15, 11), (60, 11), (61, 11), (62, 10), (63, 0)]
    epochs = fed(*(msm4(1074, second, lock=lock) for second, lock in stream))
    assert lost(epochs) == [0, 0, 0, 1, 0, 1, 1]
    assert epochs[0].lock_s[0] == 16.384


def test_a_loss_of_lock_waits_for_the_next_phase():
    epochs = fed(msm4(1074, 0), msm4(1074, 1, lock=0, phase=1 << 21), msm4(1074, 2, lock=6))
    assert np.isnan(epochs[1].phase_cycles[0]) and lost(epochs) == [0, 0, 1]


def test_half_cycle_and_another_station():
    assert lost(fed(msm4(1074, 0), msm4(1074, 1, half_cycle=1), msm4(1074, 2, station=7))) == [
        0,
        2,
        1,
    ]


def test_legacy_phase_rolls_over_until_lock_is_lost():
    rolled_m = 261 - 1500 * L1_M
    frames = legacy(0, lead_m=260), legacy(1, lead_m=rolled_m), legacy(2, lock=0, lead_m=rolled_m)
    lead_m = [epoch.phase_cycles[0] * L1_M - 70 * LIGHT_MS_M for epoch in fed(*frames)]
    assert lead_m == pytest.approx([260, 261, rolled_m], abs=1e-3)


def test_legacy_stands_in_for_msm_only_after_a_long_absence():
    frames = legacy(0, 1), msm4(1074, 0), legacy(1), legacy(2, 1), msm4(1074, 2), legacy(99)
    epochs = fed(*frames)
    assert seen(epochs) == [(0, "G05"), (2, "G05"), (99, "G05 G05")]
    assert lost(epochs) == [0, 0, 1] and epochs[2].signal.tolist() == ["1C", "2W"]


@pytest.mark.parametrize(
    "teller",
    [
        message(1020, DF038=5, DF040=3),
        message(1012, DF034=(1 + MOSCOW_S) * 1000, DF005=1, DF035=1, DF038=[5], DF040=[3]),
    ],
)
def test_glonass_phase_waits_for_its_channel(teller):
    decoder = StreamDecoder(SUNDAY)
    before, after = (
        decoder.feed(msm4(1084, MOSCOW_S)),
        decoder.feed(teller + msm4(1084, MOSCOW_S + 1)),
    )
    assert np.isnan(before[0].phase_cycles[0]) and decoder.header.glonass_channels == {"R05": -4}
    assert after[0].phase_cycles.tolist() == pytest.approx(
        [0.070 * (1602e6 - 4 * 562_500)], abs=1e-5
    )


@pytest.fixture(scope="module")
def stream(simulated):
    epochs = encode_epochs(simulated.obs)
    return station_frames(simulated.obs.header) + b"".join(next(epochs)[1] for _ in range(12))


@pytest.mark.parametrize("near", [None, np.datetime64("2025-06-01")])
def test_ephemerides_date_the_stream(simulated, stream, near):
    decoder = StreamDecoder(near)
    epochs = decoder.feed(b"".join(2 * own for own in find_frames(simulated.ephemerides)) + stream)
    assert [epoch.time for epoch in epochs] == list(simulated.obs.time[:12])
    assert b"".join(decoder.take_ephemerides()) == simulated.ephemerides
    assert decoder.take_ephemerides() == [] and StreamDecoder(None).feed(stream) == []


def test_one_old_ephemeris_does_not_overrule_the_clock():
    old = message(1046, DF252=1, DF289=1200, DF304=86_400)
    assert seen(fed(old, msm4(1074, 86_400))) == [(86_400, "G05")]


@pytest.mark.parametrize("seed", range(5))
def test_chunks_and_garbage_change_nothing(simulated, stream, seed):
    rng, near = random.Random(seed), simulated.obs.time[0]
    junk = [b"", b"\xd3", b"\xd3\x03\xff", stream[:20], rng.randbytes(50)]
    data = b"".join(rng.choice(junk) + own for own in find_frames(stream))
    decoder, epochs, saved, at = StreamDecoder(near), [], b"", 0
    while at < len(data):
        epochs += decoder.feed(data[at : (at := at + rng.choice([1, 7, 300]))])
        saved += decoder.last_frames
    assert saved == stream and decoder.bad_bytes == len(data) - len(stream)
    assert decoder.header.position_ecef_m == simulated.obs.header.position_ecef_m
    for epoch, clean in zip(epochs, fed(stream, near=near), strict=True):
        np.testing.assert_equal(vars(epoch), vars(clean))


def test_nonsense_with_a_right_checksum_raises_nothing(simulated, stream):
    rng, decoder = random.Random(0), StreamDecoder(SUNDAY)
    real = [*find_frames(stream), *find_frames(simulated.ephemerides[:9000]), legacy(0)]
    numbers = sorted({*map(message_number, real), 1005, 1007, 1008, 1012, 1013, 1044, 1074, 1085})
    for _ in range(1500):
        body = bytearray(rng.choice(real)[3:-3])
        for _ in range(rng.choice([0, 3, 100])):
            body[rng.randrange(len(body))] = rng.randrange(256)
        body = body[2 : rng.choice([None, None, rng.randrange(len(body))])]
        data = frame([(12, rng.choice(numbers)), (4, 0), (8 * len(body), int.from_bytes(body))])
        assert all(epoch.sv.size == epoch.code_m.size for epoch in decoder.feed(data))
