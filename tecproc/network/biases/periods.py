"""The DCBs that hold for only part of a day: after a change of receiver, or of signals."""

from collections.abc import Sequence
from datetime import date

import pandas as pd

from tecproc.core.products import PERIOD_COLUMNS, DayBiases
from tecproc.core.timescales import clock_time, day_span

_LINK = ["station", "sv", "pair", "period"]


def day_biases(
    satellites: pd.DataFrame,
    receivers: pd.DataFrame,
    links: pd.DataFrame,
    arcs: pd.DataFrame,
    day: date,
) -> DayBiases:
    """The published tables, from receivers and links that have a row for each `period` and pair.

    A receiver's pair keeps its longest period. A link keeps that period's most used pair.
    `arcs` are those of all stations, with the `station`'s name.
    """
    arcs = arcs.assign(length=arcs["end"] - arcs["start"])
    spans = _period_spans(arcs, day)
    used = arcs.groupby(_LINK, as_index=False).agg(
        start=("start", "min"), end=("end", "max"), length=("length", "sum")
    )
    links = links.merge(used, on=_LINK)
    parts = [_receiver_periods(receivers, spans), _link_periods(links, spans)]
    periods = pd.concat([part.reindex(columns=PERIOD_COLUMNS) for part in parts])
    receivers = receivers.sort_values("period", kind="stable").drop_duplicates(["station", "pair"])
    links = links.sort_values(["period", "length"], ascending=[True, False])
    links = links.drop_duplicates(["station", "sv"])
    return DayBiases(
        satellites,
        receivers.drop(columns="period").sort_index(ignore_index=True),
        links.drop(columns=["period", "start", "end", "length"]).sort_index(ignore_index=True),
        periods.sort_values(["station", "pair", "start"], ignore_index=True),
    )


def join_biases(satellites: pd.DataFrame, parts: Sequence[DayBiases]) -> DayBiases:
    """The receivers and links of all parts of a network, with the satellites of the whole."""
    tables = zip(*((own.receivers, own.links, own.periods) for own in parts), strict=True)
    filled = ([table for table in kind if len(table)] or kind[:1] for kind in tables)
    return DayBiases(satellites, *(pd.concat(kind, ignore_index=True) for kind in filled))


def period_notes(biases: DayBiases, station: str) -> list[str]:
    """For a station whose receiver changed: a note for each pair, with each period's DCB."""
    periods = biases.periods
    own = periods[(periods["station"] == station) & periods["sv"].isna()]
    return [
        f"receiver DCB of {pair} by period: "
        + ", ".join(
            f"{dcb_ns:.1f} ns from {clock_time(start)}"
            for dcb_ns, start in zip(rows["dcb_ns"], rows["start"].to_numpy(), strict=True)
        )
        for pair, rows in own.groupby("pair")
    ]


def _period_spans(arcs: pd.DataFrame, day: date) -> pd.DataFrame:
    """`start` and `end` of each station's periods. They adjoin, and fill the day."""
    spans = arcs.groupby(["station", "period"], as_index=False).agg(start=("start", "min"))
    spans = spans.sort_values("start")
    midnight, next_midnight = map(pd.Timestamp, day_span(day))
    spans["end"] = spans.groupby("station")["start"].shift(-1).fillna(next_midnight)
    spans["start"] = spans["start"].where(spans.duplicated("station"), midnight)
    spans[["start", "end"]] = spans[["start", "end"]].clip(midnight, next_midnight)
    return spans[spans["start"] < spans["end"]]


def _receiver_periods(receivers: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    return receivers.merge(spans[spans.duplicated("station", keep=False)], on=["station", "period"])


def _link_periods(links: pd.DataFrame, spans: pd.DataFrame) -> pd.DataFrame:
    """The links of the stations that have several periods, or several pairs in the link's system.

    A link with two pairs in one period has, for each, the time in which it was used.
    """
    n_pairs = links.groupby(["station", links["pair"].str[0]])["pair"].transform("nunique")
    changed = spans.loc[spans.duplicated("station"), "station"]
    links = links[(n_pairs > 1) | links["station"].isin(changed)]
    alone = ~links.duplicated(["station", "sv", "period"], keep=False)
    return pd.concat([links[alone].drop(columns=["start", "end"]).merge(spans), links[~alone]])
