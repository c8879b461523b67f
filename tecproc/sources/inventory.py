"""Chooses a day's files from folders, templates and URLs."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import date

from tecproc.core.errors import NoInputsError, UnusableDataError
from tecproc.sources.day_inputs import DayInputs
from tecproc.sources.files import PinnedFile, UnavailableError
from tecproc.sources.index import Index, Survey, local_stamp
from tecproc.sources.remote.downloads import Download, Downloaders
from tecproc.sources.remote.fetching import DayFetch
from tecproc.sources.remote.presets import Preset
from tecproc.sources.remote.search import Offer, Outage, summarise
from tecproc.sources.remote.templates import is_plain_path, on_day, parse_chain
from tecproc.sources.remote.transfers import Limits, Transfers
from tecproc.sources.sorted_files import ROLES, SortedFiles


class Inventory:
    """All the given input files, indexed once for any number of days and threads."""

    def __init__(
        self,
        obs: Iterable[str],
        orbits: Iterable[str],
        biases: Sequence[str] = (),
        background: Sequence[str] = (),
        presets: Mapping[str, Preset] | None = None,
        limits: Limits | None = None,
    ) -> None:
        """Without `limits`, nothing about local files is remembered between runs."""
        given = dict(zip(ROLES, map(list, (obs, orbits, biases, background)), strict=True))
        self._needed = [role for role in ROLES if given[role] or role in ("obs", "orbits")]
        self._chains = {
            role: [parse_chain(p, role, presets or {}) for p in places if not is_plain_path(p)]
            for role, places in given.items()
        }
        self._plain = {role: list(filter(is_plain_path, places)) for role, places in given.items()}
        self._transfers = Transfers(limits or Limits())
        self.index = Index(limits.cache if limits else None)
        self._local = SortedFiles(self._plain, self.index, strict=True)
        self.index.save()

    def inputs(self, day: date, stations: Sequence[str] = ()) -> DayInputs:
        """The day's files. Raises, saying what there is instead, if one kind is lacking."""
        return self.pin(day, stations, self.look(day, stations))

    def look(self, day: date, stations: Sequence[str]) -> DayFetch:
        """Asks the sources what they have, and downloads nothing."""
        return DayFetch(self._chains, self._transfers, day, stations)

    def stamps(self, day: date, stations: Sequence[str], fetch: DayFetch) -> list[str] | None:
        """Each file's name and change stamp, so that an unchanged day needs no download.

        None if a file is damaged or has no stamp, a source is down, or all are plain local paths.
        """
        if fetch.found.outages or fetch.damage_notes or not fetch.found.offers:
            return None
        files = [(o.role, str(o.address), o.stamp) for o in fetch.found.offers]
        for (role, _), paths in self._local.on(day, stations).items():
            files += [(role, path, local_stamp(path)) for path in paths]
        return sorted(map(" ".join, files)) if all(stamp for *_, stamp in files) else None

    def pin(
        self,
        day: date,
        stations: Sequence[str],
        fetch: DayFetch,
        downloaders: Downloaders | None = None,
    ) -> DayInputs:
        """The day's files with their checksums, after downloading what the cache lacks.

        Without `downloaders`, this process downloads.
        """
        self._require(day, stations, fetch, None)
        downloads = fetch.download(downloaders)
        places = {r: [d.path for o, d in downloads.items() if o.role == r] for r in ROLES}
        facts = {place: own for d in downloads.values() for place, own in d.facts.items()}
        fetched = SortedFiles(places, Survey(facts), strict=False)
        self._require(day, stations, fetch, fetched)
        paths = self._local.on(day, stations)
        for key, some in fetched.on(day, stations).items():
            paths[key] = [*paths.get(key, ()), *some]
        remote = _pinned_downloads(downloads)
        with ThreadPoolExecutor(4) as pool:
            pinned = pool.map(lambda some: self._pinned(some, remote), paths.values())
            files = dict(zip(paths, pinned, strict=True))
        self.index.save()
        by_station = {name: some for (role, name), some in sorted(files.items()) if role == "obs"}
        outages = tuple(sorted(set(fetch.found.outages)))
        expected = {*stations, *(outage.station for outage in outages if outage.station)}
        return DayInputs(
            day,
            by_station,
            tuple(sorted(expected - set(by_station))),
            files["orbits", ""],
            (
                *self._local.notes(day, by_station),
                *fetched.notes(day, by_station),
                *fetch.damage_notes,
                *_notes(outages),
            ),
            biases=files.get(("biases", ""), ()),
            background=files.get(("background", ""), ()),
            outages=outages,
            lease=fetch.lease if downloads else None,
            on_workers={p: d.handle for d in downloads.values() if d.handle for p in d.facts},
        )

    def _require(
        self, day: date, stations: Sequence[str], fetch: DayFetch, fetched: SortedFiles | None
    ) -> None:
        """Raises if a needed role has no file.

        It is first called before the download, so that a day without orbits downloads nothing.
        """
        offered = {offer.role for offer in fetch.found.offers}
        have = {role for role, _ in fetched.on(day, stations)} if fetched else offered
        have = have | {role for role, _ in self._local.on(day, stations)}
        for role in (role for role in self._needed if role not in have):
            which = f" of {', '.join(stations)}" if stations and role == "obs" else ""
            what = f"{'observations' if role == 'obs' else role}{which} for {day}"
            if outages := [outage for outage in fetch.found.outages if outage.role == role]:
                raise UnavailableError(f"the {what} could not be reached: {summarise(outages)}")
            found = [self._local.describe(role, day)] if self._plain[role] else []
            if fetched and role in offered:
                found.append(fetched.describe(role, day))
            elif chains := self._chains[role]:
                tried = (a for chain in chains for m in chain for a in on_day(m[0], day))
                found.append(f"there is nothing for the day at {' or '.join(map(str, tried))}")
            error = NoInputsError if role in ("obs", "orbits") else UnusableDataError
            raise error(f"no {what}: {'; '.join(found) or 'there are no files'}")

    def _pinned(
        self, paths: Iterable[str], remote: Mapping[str, PinnedFile]
    ) -> tuple[PinnedFile, ...]:
        """Copies of one file count once."""
        files = [remote.get(path) or PinnedFile.at(path, self.index) for path in paths]
        unique = {file.sha256 or file.location: file for file in sorted(files, reverse=True)}
        return tuple(sorted(unique.values()))


def _pinned_downloads(downloads: Mapping[Offer, Download]) -> dict[str, PinnedFile]:
    return {
        file.location: replace(file, source=str(offer.address), stamp=offer.stamp)
        for offer, download in downloads.items()
        for file in download.files
    }


def _notes(outages: Sequence[Outage]) -> list[str]:
    return [f"could not be reached: {summarise(outages)}"] if outages else []
