"""Saves what a stream delivers, in hourly files that the daily run takes."""

from pathlib import Path

import numpy as np

# In place of a station: the ephemerides of all the streams.
EPHEMERIDES = ""


def file_name(station: str, time: np.datetime64) -> str:
    """As RINEX 3 names an hour of a stream."""
    hour = time.astype("datetime64[h]").item()
    return f"{station or 'BRDC'}00XXX_S_{hour:%Y%j%H}00_01H_{'MO' if station else 'MN'}.rtcm3"


def record(
    folder: Path, station: str, time: np.datetime64, frames: bytes, head: bytes = b""
) -> None:
    """Appends frames to the file of their hour, after `head` if it is new. Nothing is buffered."""
    path = folder / str(time.astype("datetime64[D]")) / file_name(station, time)
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("ab") as file:
        file.write(frames if file.tell() else head + frames)
