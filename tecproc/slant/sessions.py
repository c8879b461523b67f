"""Where the receiver stood, and on which GLONASS channels, through the span of its data."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tecproc.arrays import Ints
from tecproc.errors import UnusableDataError
from tecproc.formats.observations import ObservationHeader, Observations
from tecproc.geometry import Site


@dataclass(frozen=True)
class Sessions:
    """Spans between header changes. No arc runs from one into the next."""

    of_epoch: Ints
    # Some converters report a power failure every hour, so a restart alone ends no session.
    restarts_by_epoch: Ints
    sites: tuple[Site, ...]
    channels: tuple[Mapping[str, int], ...]


def find_sessions(
    obs: Observations, site: Site | None, broadcast_channels: Mapping[str, int]
) -> Sessions:
    """`site` overrides the headers' positions; the headers override broadcast channels."""
    changed = {0: obs.header} | dict(obs.header_changes)
    starts, epochs = sorted(changed), np.arange(obs.time.size)
    headers = [changed[start] for start in starts]
    return Sessions(
        of_epoch=np.searchsorted(starts, epochs, side="right") - 1,
        restarts_by_epoch=np.searchsorted(obs.restarts, epochs, side="right"),
        sites=tuple(site or header_site(header) for header in headers),
        channels=tuple({**broadcast_channels, **header.glonass_channels} for header in headers),
    )


def header_site(header: ObservationHeader) -> Site:
    """The header's position, if it is a place on the ground."""
    position = header.position_ecef_m
    advice = "give the station's position with --positions, or position_ecef_m in Python"
    if position is None or not any(position):
        raise UnusableDataError(f"the header has no position; {advice}")
    site = Site.from_ecef(position)
    if not site.on_the_ground:
        height_km = site.height_m / 1000
        raise UnusableDataError(
            f"the header's position is {height_km:.0f} km from the Earth's surface; {advice}"
        )
    return site
