"""What a reader of TEC must be told: that a day is partial, simulated or provisional."""

import re
from collections.abc import Collection, Iterable, Sequence
from datetime import date

import numpy as np

from tecproc.core.arrays import Ints
from tecproc.core.constants import SECONDS_PER_DAY

# The start and end of each stretch of data, in seconds of the day in GPS time.
Spans = tuple[tuple[int, int], ...]

WHOLE_DAY: Spans = ((0, SECONDS_PER_DAY),)
SIMULATED = "These data are simulated: nothing was measured."
PROVISIONAL = "Provisional: may change when an adjacent day is published."
CLIMATOLOGY = "The height structure is mostly climatology: GNSS measures only the total content."
# Maps are drawn from half an hour of rays, so a shorter gap leaves none of them empty.
SHORTEST_GAP_S = 1800
# With less, the satellites move too little to tell biases from TEC.
SHORT_SPAN_H = 12
_MOST_SPANS = 6
_MOST_NAMES = 12
_MOST_SENTENCES = 5
_DATED = re.compile(r"\d{4}-\d\d-\d\d: ")


def data_spans(seconds: Ints, interval_s: int) -> Spans:
    """The stretches that rising seconds of the day cover. Gaps under half an hour do not count."""
    if not seconds.size:
        return ()
    starts, ends = np.r_[seconds, SECONDS_PER_DAY], np.r_[0, seconds + interval_s]
    gaps = starts - ends >= SHORTEST_GAP_S
    edges = np.r_[0, np.column_stack([ends, starts])[gaps].ravel(), SECONDS_PER_DAY]
    return tuple((start, end) for start, end in edges.reshape(-1, 2).tolist() if end > start)


def hours(spans: Spans) -> float:
    return sum(end - start for start, end in spans) / 3600


def span_texts(spans: Spans) -> list[str]:
    """Each span like `00:00-02:00`, widened to whole minutes."""
    return [f"{_clock(start // 60)}-{_clock(-(-end // 60))}" for start, end in spans]


def describe_spans(spans: Spans) -> str:
    """Like `00:00-02:00, 20:00-24:00 (6.0 h)`."""
    return f"{listed(span_texts(spans), _MOST_SPANS) or 'no time'} ({hours(spans):.1f} h)"


def partial_day(spans: Spans) -> str:
    """A partial day's span of data, and its effect."""
    text = f"Partial day: data only for {describe_spans(spans)}, GPS time."
    text += " Maps exist only for those hours."
    if hours(spans) < SHORT_SPAN_H:
        text += " Unless biases were given, sigmas are wider and the level of TEC is uncertain."
    return text


def partly_simulated(stations: Sequence[str], n_used: int) -> str:
    share = f"{len(stations)} of {n_used} stations ({listed(stations)})"
    return f"Some data are simulated: those of {share}, which enter the maps and biases."


def says_simulated(text: str) -> bool:
    return "data are simulated" in text


def listed(items: Sequence[str], most: int = _MOST_NAMES) -> str:
    rest = len(items) - most
    return ", ".join(items[:most]) + (f" and {rest} more" if rest > 0 else "")


def comment_attrs(caveats: Iterable[str]) -> dict[str, str]:
    """CF's `comment`, with a caveat on each line; no attribute if there is none."""
    return {"comment": text} if (text := "\n".join(caveats)) else {}


def provisional_attrs(days: Iterable[date]) -> dict[str, str]:
    """The attribute `provisional`, with these dates between spaces; none if there are none."""
    return {"provisional": text} if (text := " ".join(map(str, days))) else {}


def summarise_caveats(lines: Iterable[str], days: Collection[str] | None = None) -> list[str]:
    """A few sentences from lines that may begin with a date, leaving out other than these `days`.

    Days with the same sentence share it. If `days` is a single day, its date is not repeated.
    """
    dates: dict[str, list[str]] = {}
    for line in lines:
        day, text = (line[:10], line[12:]) if _DATED.match(line) else ("", line)
        if not day or days is None or day in days:
            dates.setdefault(text, []).append(day)
    dated = days is None or len(days) > 1
    texts = [f"{listed(on, 3)}: {text}" if on[0] and dated else text for text, on in dates.items()]
    texts.sort(key=lambda text: not says_simulated(text))
    rest = len(texts) - _MOST_SENTENCES
    return texts[:_MOST_SENTENCES] + [f"And {rest} more: see tecproc status."] * (rest > 0)


def _clock(minutes: int) -> str:
    return f"{minutes // 60:02d}:{minutes % 60:02d}"
