"""A quick look at an observation file, to sort files by station and day."""

import numpy as np

from tecproc.formats.obs_epochs import EpochWalker
from tecproc.formats.obs_lines import Lines
from tecproc.formats.observations import ObservationHeader
from tecproc.orbits.timescales import to_gps_time


def peek_observations(head: bytes, name: str) -> tuple[ObservationHeader, np.datetime64 | None]:
    """The header, and the first epoch in GPS time: None if `head` holds no whole epoch."""
    walker = EpochWalker(Lines(name, head))
    epoch = next(iter(walker), None)
    if epoch is None:
        return walker.setup.header, None
    header = epoch.setup.header
    return header, to_gps_time(np.array([epoch.time_ns], "datetime64[ns]"), header.time_system)[0]
