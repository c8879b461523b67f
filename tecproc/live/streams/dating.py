"""The date of the streams, whose observations tell only the time of the week."""

from collections.abc import Callable, Sequence
from typing import cast

import numpy as np

from tecproc.core.timescales import DAY, SECONDS_PER_WEEK, to_gps_time
from tecproc.sources.files import list_files
from tecproc.sources.orbit_files import OrbitFiles

# A stream whose time of the week is this near the computer's is taken to be in real time.
_REAL_TIME_S = 600


def gps_now() -> np.datetime64:
    return cast(np.datetime64, to_gps_time(np.array(["now"], "datetime64[s]"), "UTC")[0])


class Dating:
    """By the computer's clock. Old orbit files date what is not in real time, as a recording."""

    def __init__(self, orbits: Sequence[str], say: Callable[[str], None]) -> None:
        latest = OrbitFiles(list_files(orbits)).latest() if orbits else None
        self._old = latest if latest is not None and abs(latest - gps_now()) > 3 * DAY else None
        self._say = say
        # The newest epoch that has given TEC in this run.
        self.confirmed: np.datetime64 | None = None

    def near(self) -> np.datetime64:
        """A GPS time within three days of the streams'."""
        return next((own for own in (self.confirmed, self._old) if own is not None), gps_now())

    def is_misdated(self, epoch: np.datetime64) -> bool:
        """Whether the old files put a real-time epoch in their week. Then they are let go."""
        if self.confirmed is not None:
            return False
        weeks = (gps_now() - epoch) / np.timedelta64(SECONDS_PER_WEEK, "s")
        if not round(weeks) or abs(weeks - round(weeks)) * SECONDS_PER_WEEK > _REAL_TIME_S:
            return False
        if self._old is not None:
            self._say(f"The streams are in real time, but --orbits ends near {self._old}.")
        self._old = None
        return True
