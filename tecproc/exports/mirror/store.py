"""Brings one entry's Zarr store up to date, by double buffering.

Zarr has no transactions, and a day is many files. But it has two ways of naming chunks, so a store
holds each chunk twice. Changes go to the copy that is not in use, and one write of `zarr.json` then
turns all readers to it. The other copy is left alone until the next change.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict, dataclass, replace
from datetime import date
from itertools import product

import xarray as xr

from tecproc.archive.read.reader import Archive, provisional_days
from tecproc.archive.read.views import fully_marked
from tecproc.core.caveats import provisional_attrs, summarise_caveats
from tecproc.exports.cf import global_attrs
from tecproc.exports.mirror.files import PRIVATE, MirrorFiles
from tecproc.exports.mirror.layout import KEY_ENCODINGS, Encoder, Layout, folder_in_use
from tecproc.exports.mirror.ledger import ArchiveDays, Ledger
from tecproc.exports.pieces import Progress

# Their windows reach into the neighbouring days, which are joined to theirs in turn.
_REACH_DAYS = {"indices": 2, "index_maps": 2}


@dataclass(frozen=True)
class _Copy:
    """What one copy of a store holds, and the spans in which the other differs: None for all."""

    settings: str
    layout: Layout
    differing: list[int] | None
    # The days that the other's first axis has.
    other_days: int = 0


class Store:
    def __init__(self, files: MirrorFiles, archive: Archive, entry: str, days: ArchiveDays) -> None:
        self._files, self._archive, self._entry, self._days = files, archive, entry, days
        self._published, self._path = set(archive.days), f"{entry}.zarr"
        # A variable that a later tecproc adds must be written for the earlier days too.
        names = list(self._view(archive.days[-1:]).data_vars)
        self._settings = f"{archive.science.model_dump_json()} {archive.step_deg} {names}"
        root = files.read_json(f"{self._path}/zarr.json")
        self._shown = folder_in_use(root) if root else ""
        [self._hidden] = KEY_ENCODINGS.keys() - {self._shown}
        self._old = self._read_copy() if root else None
        self._version = root and root["attributes"].get("version")

    def update(self, progress: Progress) -> bool:
        """Returns whether a store that existed had to be rebuilt, with other axes."""
        ledger = Ledger(self._files, self._entry, self._days)
        changed = ledger.outdated(_REACH_DAYS.get(self._entry, 1))
        if self._old and not changed and self._version == self._archive.version:
            return False
        with ledger.renewing(changed):
            if self._old and (layout := self._extended(self._old, changed)):
                self._change(self._old, layout, changed, progress)
                return False
            self._build(progress)
        return self._old is not None

    def _extended(self, old: _Copy, changed: Collection[date]) -> Layout | None:
        """The layout with room for the changes, unless they would move what it holds."""
        if (old.settings, old.layout.first_day) != (self._settings, str(self._archive.days[0])):
            return None
        layout = self._covering(old.layout, changed)
        return layout if layout.extends(old.layout) else None

    def _covering(self, layout: Layout, days: Collection[date]) -> Layout:
        first, last = self._archive.days[0], self._archive.days[-1]
        for span in sorted({layout.span_of(day) for day in days if day in self._published}):
            own = replace(layout, n_days=(last - first).days + 1).days_of(span)
            layout = layout.including(self._view(own), self._archive.step_deg)
        return replace(layout, n_days=(last - first).days + 1)

    def _change(
        self, old: _Copy, layout: Layout, changed: Collection[date], progress: Progress
    ) -> None:
        spans = {layout.span_of(day) for day in changed}
        if old.differing is not None:
            touched, days = sorted({*old.differing, *spans}), min(old.other_days, layout.n_days)
            self._write_copy(self._shown, replace(old, differing=touched, other_days=days))
        self._catch_up(old, skip=spans)
        self._write(layout, sorted(spans), min(old.other_days, layout.n_days - 1), progress)
        self._show(_Copy(self._settings, layout, sorted(spans), old.layout.n_days))

    def _build(self, progress: Progress) -> None:
        days = self._archive.days
        layout = self._covering(Layout.of(self._view(days[-1:]), days[0]), days)
        if self._old:
            self._write_copy(self._shown, replace(self._old, differing=None, other_days=0))
        self._clear_hidden()
        self._write(layout, sorted({layout.span_of(day) for day in days}), 0, progress)
        self._show(new := _Copy(self._settings, layout, None))
        if not self._old:  # Nobody reads the other copy, so the next day need not pay for it.
            self._shown, self._hidden = self._hidden, self._shown
            self._catch_up(new)
            self._write(layout, [], 0, progress)
            self._write_copy(self._shown, replace(new, differing=[], other_days=layout.n_days))

    def _catch_up(self, shown: _Copy, skip: Collection[int] = ()) -> None:
        """Makes the hidden copy the same as the one in use."""
        like = self._view(self._archive.days[-1:])
        if shown.differing is None:
            self._clear_hidden()
        spans = shown.layout.spans if shown.differing is None else shown.differing
        for name, span in product(like.data_vars, set(spans) - set(skip)):
            self._files.copy(*(self._chunks(name, f, span) for f in (self._shown, self._hidden)))

    def _write(self, layout: Layout, spans: list[int], from_day: int, progress: Progress) -> None:
        like = self._described()
        encoder = Encoder(layout, like, self._hidden)
        for contents in encoder.axes(from_day):
            self._put(contents)
        for done, span in enumerate(spans):
            progress(done, len(spans))
            for name in like.data_vars:
                self._files.remove(self._chunks(name, self._hidden, span))
            if days := [day for day in layout.days_of(span) if day in self._published]:
                for contents in encoder.chunks(self._view(days), span):
                    self._put(contents)

    def _show(self, copy: _Copy) -> None:
        self._write_copy(self._hidden, copy)
        metadata = Encoder(copy.layout, self._described(), self._hidden).metadata()
        root = {"zarr.json": metadata.pop("zarr.json")}
        # Each array's own file goes first, so that a killed run has not yet changed `zarr.json`.
        self._put(metadata)
        self._put(root)

    def _described(self) -> xr.Dataset:
        """A view of the entry, with attributes that hold for all its days."""
        archive, days = self._archive, self._archive.days
        view = self._view(days[-1:])
        for attrs in (view.attrs, *(own.attrs for own in view.data_vars.values())):
            for key in ("comment", "provisional"):
                attrs.pop(key, None)
        view = fully_marked(view, summarise_caveats(self._days.dated_caveats))
        view.attrs = global_attrs(view.attrs) | provisional_attrs(
            provisional_days(archive, days[0], days[-1])
        )
        return view

    def _view(self, days: list[date]) -> xr.Dataset:
        entry: Callable[[date, date], xr.Dataset] = getattr(self._archive, self._entry)
        return entry(days[0], days[-1])

    def _chunks(self, variable: object, folder: str, number: int) -> str:
        """The file, or the folder, of a variable's chunks at one place along its first axis."""
        return f"{self._path}/{variable}/{folder}{number}"

    def _put(self, contents: Mapping[str, bytes]) -> None:
        self._files.write({f"{self._path}/{key}": own for key, own in contents.items()})

    def _clear_hidden(self) -> None:
        for name in self._view(self._archive.days[-1:]).variables:
            for own in self._files.names(f"{self._path}/{name}"):
                if own != "zarr.json" and (own == "c") == bool(self._hidden):
                    self._files.remove(f"{self._path}/{name}/{own}")

    def _copy_file(self, folder: str) -> str:
        return f"{PRIVATE}/{self._entry}.{KEY_ENCODINGS[folder]['name']}.json"

    def _read_copy(self) -> _Copy | None:
        found = self._files.read_json(self._copy_file(self._shown))
        return found and _Copy(**found | {"layout": Layout(**found["layout"])})

    def _write_copy(self, folder: str, copy: _Copy) -> None:
        self._files.write_json(self._copy_file(folder), asdict(copy))
