"""Reads published products, and finds the one for a day."""

from collections.abc import Sequence
from datetime import date

import numpy as np

from tecproc.errors import FormatError, UnusableDataError, UsageError
from tecproc.formats.biases import Biases, merge_biases, parse_biases
from tecproc.formats.containers import Content
from tecproc.formats.detect import FileKind, file_kind
from tecproc.formats.ionex import IonexFile, parse_ionex
from tecproc.sources.days import HOUR, Span, day_span
from tecproc.sources.files import PinnedFile, list_files


class MapFiles:
    """IONEX files, one for each day. Only their spans are kept, so there may be years of them."""

    def __init__(self, places: Sequence[str]) -> None:
        self._spans: dict[PinnedFile, Span] = {}
        for file in _pinned(places):
            time = _ionex(file.read()).maps["time"].values
            self._spans[file] = time[0], time[-1]

    def on(self, day: date) -> tuple[PinnedFile, IonexFile]:
        files = [file for file, span in self._spans.items() if _overlaps(span, day)]
        if not files:
            raise UnusableDataError(f"no IONEX file is for {day}: {_describe(self._spans)}")
        if len(files) > 1:
            names = " and ".join(file.name for file in files)
            raise UsageError(f"{names} each have maps for {day}; give one product at a time")
        return files[0], _ionex(files[0].read())


class BiasFiles:
    """Files of one product. Those valid on a day are pooled, so that pairs chain across them."""

    def __init__(self, places: Sequence[str]) -> None:
        self._products = {file: parse_biases(file.read()) for file in _pinned(places)}
        for file, product in self._products.items():
            if not product.entries:
                raise FormatError(file.name, "holds no code biases")

    def on(self, day: date) -> tuple[list[PinnedFile], Biases]:
        spans = {file: span for file, own in self._products.items() if (span := own.span)}
        files = [f for f in self._products if f not in spans or _overlaps(spans[f], day)]
        if not files:
            raise UnusableDataError(f"no bias file is for {day}: {_describe(spans)}")
        undated = [
            f"{f.name} is undated, and may be for other days" for f in files if f not in spans
        ]
        products = [self._products[file] for file in files]
        return files, merge_biases([*products, Biases(notes=tuple(undated))])


def _pinned(places: Sequence[str]) -> list[PinnedFile]:
    """Copies of one file count once."""
    if not (locations := list_files(places)):
        raise UsageError(f"there are no files in {', '.join(places)}")
    return list({f.sha256 or f.location: f for f in map(PinnedFile.at, locations)}.values())


def _ionex(content: Content) -> IonexFile:
    if file_kind(content.data) != FileKind.IONEX:
        raise FormatError(content.name, "not an IONEX file")
    return parse_ionex(content)


def _overlaps(span: Span, day: date) -> bool:
    """By more than the midnight that neighbouring days' files share."""
    start, end = day_span(day)
    return bool(span[0] < end - HOUR / 2 and span[1] > start + HOUR / 2)


def _describe(spans: dict[PinnedFile, Span]) -> str:
    times = np.array(list(spans.values()), "datetime64[m]")
    which = next(iter(spans)).name if len(spans) == 1 else f"the {len(spans)} files"
    return f"the span of {which} is {times.min()} to {times.max()}"
