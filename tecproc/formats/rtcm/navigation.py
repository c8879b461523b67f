"""Reads the broadcast ephemerides of a recorded stream."""

from collections.abc import Iterator, Sequence

import numpy as np

from tecproc.formats.containers import Content
from tecproc.formats.rinex.navigation import (
    GLONASS,
    KEPLER,
    QZSS_HEALTH_MASK,
    NavigationFile,
    Records,
    plausible_glonass,
    plausible_kepler,
)
from tecproc.formats.rtcm.ephemerides import Ephemeris
from tecproc.formats.rtcm.recording import Recording


def parse_stream_navigation(content: Content) -> NavigationFile:
    """Every distinct ephemeris. Bad ones become a note. FormatError if nothing dates them."""
    recording = Recording(content)
    if not recording.ephemerides:
        note = f"{content.name}: holds no usable ephemeris"
        return NavigationFile(np.empty(0, KEPLER), np.empty(0, GLONASS), (note,))
    dated = list(_dated(recording))
    kepler = _records([pair for pair in dated if pair[0].sv[0] != "R"], KEPLER)
    glonass = _records([pair for pair in dated if pair[0].sv[0] == "R"], GLONASS)
    kepler, glonass = kepler[plausible_kepler(kepler)], glonass[plausible_glonass(glonass)]
    notes = list(recording.dating.notes)
    if rejected := len(recording.ephemerides) - kepler.size - glonass.size:
        notes.append(f"ephemerides rejected for an impossible orbit or another day's: {rejected}")
    return NavigationFile(kepler, glonass, tuple(f"{content.name}: {note}" for note in notes))


def ephemeris_times(recording: Recording) -> list[tuple[str, int]]:
    """Each distinct satellite and reference time, in milliseconds of GPS time."""
    return sorted({(ephemeris.sv, time_ms) for ephemeris, time_ms in _dated(recording)})


def _dated(recording: Recording) -> Iterator[tuple[Ephemeris, int]]:
    for place, ephemeris in recording.ephemerides:
        sent_ms = recording.dating.start_ms + recording.elapsed_ms(place)
        if (time_ms := ephemeris.time_ms(sent_ms)) is not None:
            yield ephemeris, time_ms


def _records(dated: Sequence[tuple[Ephemeris, int]], dtype: np.dtype[np.void]) -> Records:
    rows = []
    for ephemeris, time_ms in dated:
        system = ephemeris.sv[0]
        health = int(ephemeris.values["health"]) & (QZSS_HEALTH_MASK if system == "J" else -1)
        known = {"sv": ephemeris.sv, "time_s": time_ms / 1000, "healthy": not health}
        values = {**ephemeris.values, **known}
        if system == "R":
            values["channel"] = ephemeris.channel
        rows.append(tuple(values.get(name, 0) for name in dtype.names or ()))
    return np.array(rows, dtype)
