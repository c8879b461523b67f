"""A group of neighbouring stations that share a filter. A large network has several."""

from collections import deque
from collections.abc import Mapping

from tecproc.core.caveats import SHORT_SPAN_H
from tecproc.core.geometry import Shell
from tecproc.live.estimator.biases import KnownBiases
from tecproc.live.estimator.filter import Filter, StationArcs, offset_name
from tecproc.live.estimator.fixing import fix_ambiguities
from tecproc.live.estimator.nowcast import Nowcast
from tecproc.network.thinning import STEP_S

# A stream may be this late and still be published.
LATEST_S = STEP_S


class Part:
    def __init__(self, known: KnownBiases, shell: Shell, fixes: bool) -> None:
        self.stations: list[str] = []
        self.filter, self._shell, self._fixes = Filter(known, shell), shell, fixes
        # How many hours of data the biases rest on.
        self.hours = 0.0
        self.fixed: frozenset[str] = frozenset()
        self._nowcasts: deque[Nowcast] = deque(maxlen=LATEST_S // 60 + 2)

    def add(self, station: str) -> None:
        self.stations.append(station)
        self.hours = max(self.hours, self.filter.known.hours.get(station, 0.0))

    def is_due(self, gps_s: int, stations: Mapping[str, StationArcs]) -> bool:
        """Whether the filter should step now, which is asked each minute.

        It does every five minutes; and sooner after a start, or for a station it cannot place.
        """
        starting = not self._nowcasts or 3600 * self.hours < STEP_S
        if starting or gps_s // STEP_S != self.filter.gps_s // STEP_S:
            return True
        seen_s = self.filter.last_seen_s
        return any(
            not any(offset_name(name, number) in seen_s for number in own.arcs["number"].tolist())
            for name, own in stations.items()
        )

    def step(self, gps_s: int, stations: Mapping[str, StationArcs]) -> set[str]:
        """Returns the offsets whose arcs may have slipped."""
        if (elapsed_s := gps_s - self.filter.gps_s) > 0:
            self.hours += min(elapsed_s, STEP_S) / 3600
        slipped = self.filter.step(gps_s, stations)
        # Only a fixed arc has much to lose from so small a slip.
        ended = slipped & self.fixed
        if self._fixes:
            self.fixed = frozenset(fix_ambiguities(self.filter.state, stations, slipped))
        return ended

    def cast(self, gps_s: int, stations: Mapping[str, StationArcs]) -> Nowcast:
        shortfall = max(1 - self.hours / SHORT_SPAN_H, 0)
        nowcast = Nowcast(gps_s, self.filter, stations, self.fixed, shortfall, self._shell)
        self._nowcasts.append(nowcast)
        return nowcast

    def nowcast_for(self, gps_s: int) -> Nowcast | None:
        """The newest one that holds nothing later than an epoch, unless it is stale."""
        earlier = (own for own in reversed(self._nowcasts) if 0 <= gps_s - own.gps_s <= STEP_S)
        return next(earlier, None)
