"""The last step before a commit: writes a day's records and index, and erases its old chunks."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import icechunk
import numpy as np

from tecproc.archive import records, schema
from tecproc.archive.read.checks import own_flags
from tecproc.archive.records import Provenance, StationStatus
from tecproc.archive.snapshot import Slots, Snapshot
from tecproc.archive.write.changes import Changes, DayTarget, delete_chunks, writable
from tecproc.core.products import DayBiases
from tecproc.core.satellites import sv_slot
from tecproc.grid import Grid


class Publication:
    """A day's records and index rows, checked and ready to write."""

    def __init__(
        self,
        target: DayTarget,
        changes: Sequence[Changes],
        biases: DayBiases,
        statuses: Sequence[StationStatus],
        provenance: Provenance,
    ) -> None:
        _require_consistent(target, changes, statuses, provenance)
        self._day, grid = target.day_number, target.grid
        has_maps = any(change.station is None for change in changes)
        subgrid = [grid.first_row, grid.n_rows, grid.first_column, grid.n_columns]
        self._contents: dict[str, Any] = {
            "n_rays": dict(sorted((c.station, c.n_rays) for c in changes if c.station)),
            "window": [int(number) * has_maps for number in subgrid],
        }
        if ionosphere := next((c.ionosphere for c in changes if c.ionosphere), None):
            self._contents["ionosphere"] = ionosphere
        tables, status = records.bias_tables(biases), records.status_table(statuses)
        self._contents["flags"] = own_flags(status, any(c.has_map_value for c in changes))
        self._contents["fixed_share"] = records.fixed_share(statuses)
        if "min_station_share" in provenance.details:
            self._contents["min_station_share"] = provenance.details["min_station_share"]
        documents = tables | {
            "provenance": records.provenance_document(provenance),
            "status": status,
        }
        self._texts = {name: records.to_json(document) for name, document in documents.items()}

        def in_tables(column: str) -> set[str]:
            return {name for table in tables.values() for name in table.get(column, [])}

        self._listed = {status.station for status in statuses}
        self._used = set(self._contents["n_rays"])
        if unlisted := in_tables("station") - self._listed:
            raise ValueError(f"biases for stations without a status: {sorted(unlisted)}")
        self._pairs = in_tables("pair")
        self._ray_svs = {sv for change in changes for sv in change.svs}
        self._bias_svs = {sv_slot(name) for name in in_tables("sv")}

    def apply(self, session: icechunk.Session, base: Snapshot) -> None:
        """Writes them on top of `base`. Repeat after each rebase, as days share the index."""
        slots = base.slots.including(self._listed, self._pairs)
        write_slots(session, slots)
        station_slots = {name: slot for slot, name in enumerate(slots.stations)}
        if old := base.record(self._day, "contents"):
            old_keys, new_keys = (self._keys(c, station_slots, base) for c in (old, self._contents))
            delete_chunks(session, old_keys - new_keys)
        lost = sorted(old["n_rays"].keys() - self._used) if old else []
        texts = self._texts | {
            "contents": records.to_json(self._contents | {"lost_stations": lost})
        }
        writable(session, "records")[self._day] = np.array(
            [texts[n] for n in schema.RECORDS], object
        )
        members = {
            "listed_stations": [station_slots[name] for name in self._listed],
            "used_stations": [station_slots[name] for name in self._used],
            "ray_svs": list(self._ray_svs),
            "bias_svs": list(self._bias_svs),
            "pairs": [slots.pairs.index(name) for name in self._pairs],
        }
        bits = np.zeros((len(schema.MEMBERS), schema.N_SLOTS), bool)
        for row, kind in zip(bits, schema.MEMBERS, strict=True):
            row[members[kind]] = True
        self._set_row(session, base, "index/members", np.packbits(bits, axis=1))
        self._set_row(session, base, "index/days", [1, *self._contents["window"]])

    def _keys(self, contents: dict[str, Any], slots: dict[str, int], base: Snapshot) -> set[str]:
        grid = Grid(base.step_deg, *contents["window"])
        keys = schema.map_keys(self._day, grid, "ionosphere" in contents)
        for station, n_rays in contents["n_rays"].items():
            keys |= schema.station_keys(self._day, slots[station], n_rays, base.processing)
        return keys

    def _set_row(self, session: icechunk.Session, base: Snapshot, path: str, row: Any) -> None:
        n_days = base.array(path).chunks[0]
        first = self._day - self._day % n_days
        days = slice(first, first + n_days)
        block = base.read(path, days)
        block[self._day - first] = row
        writable(session, path)[days] = block


def write_slots(session: icechunk.Session, slots: Slots) -> None:
    writable(session, "slots")[:] = np.array([records.to_json(asdict(slots))], object)


def _require_consistent(
    target: DayTarget,
    changes: Sequence[Changes],
    statuses: Sequence[StationStatus],
    provenance: Provenance,
) -> None:
    if any(change.run != target.run for change in changes):
        raise ValueError("changes come from another run")
    if len({change.station for change in changes}) < len(changes):
        raise ValueError("a station or the maps were written twice")
    if len({status.station for status in statuses}) < len(statuses):
        raise ValueError("a station has two statuses")
    written = {change.station for change in changes if change.station}
    if odd := written ^ {s.station for s in statuses if s.state == "ok" and s.site}:
        raise ValueError(f"exactly the stations written must be ok, with a site: {sorted(odd)}")
    if provenance.science != target.processing:
        raise ValueError("the provenance has other settings than the version")
