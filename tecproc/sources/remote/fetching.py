"""One day's files from templates and URLs: found first, and downloaded only on request."""

from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import date

from tecproc.sources.remote.cache import Lease
from tecproc.sources.remote.downloads import Download, Downloader, Downloaders, take
from tecproc.sources.remote.search import DaySearch, Found, Offer
from tecproc.sources.remote.store import StoreError
from tecproc.sources.remote.templates import Chain
from tecproc.sources.remote.transfers import Transfers


class DayFetch:
    """Lists a day's files when it is made, in `found`, and downloads them on request."""

    def __init__(
        self,
        chains: Mapping[str, Sequence[Chain]],
        transfers: Transfers,
        day: date,
        stations: Sequence[str],
    ) -> None:
        self._chains, self._transfers, self._day = chains, transfers, day
        self._search = DaySearch(transfers, day, stations)
        self.lease = Lease(transfers.limits.cache, transfers.limits.cache_bytes)
        self.found = self._find()
        self._downloader: Downloader | None = None
        self._downloads: dict[Offer, Download | None] = {}
        # Each damaged file, with all that was on offer when it came.
        self._damaged: dict[Offer, tuple[Download, set[Offer]]] = {}

    def download(self, downloaders: Downloaders | None = None) -> dict[Offer, Download]:
        """The day's files. After a failed or damaged download, the next source is tried."""
        self._download_found(downloaders)
        if self._damaged:
            self._settle_damage(downloaders)
        self.lease.trim()
        if self._downloader:
            self._downloader.trim(self._transfers)
        return {offer: own for offer in self.found.offers if (own := self._downloads[offer])}

    @property
    def damage_notes(self) -> list[str]:
        return sorted(
            f"{offer.address} came damaged twice ({own.damage}), and "
            + ("no other source has it" if offer in self.found.offers else "was passed over")
            for offer, (own, _) in self._damaged.items()
        )

    def _download_found(self, downloaders: Downloaders | None) -> None:
        while lacking := [o for o in dict.fromkeys(self.found.offers) if o not in self._downloads]:
            if downloaders and not self._downloader and any(o.address.scheme for o in lacking):
                self._downloader = downloaders()
            # While some wait for the server, as many are being looked at.
            pool = ThreadPoolExecutor(2 * self._transfers.limits.parallel)
            try:
                self._downloads.update(zip(lacking, pool.map(self._sound, lacking), strict=True))
            finally:
                pool.shutdown(wait=False, cancel_futures=True)
            self.found = self._find()

    def _settle_damage(self, downloaders: Downloaders | None) -> None:
        """Takes back each damaged file that nothing replaced, for the reader to save what it can.

        Damage is no outage: archives keep such files for good, and the day would never be done.
        """
        searched = self.found
        for offer, (own, earlier) in self._damaged.items():
            new = (o for o in searched.offers if o.role == offer.role and o not in earlier)
            if not any(offer.station in ("", other.station) for other in new):
                self._search.rule_in(offer)
                self._downloads[offer] = own
        self.found = self._find()
        self._download_found(downloaders)
        damage = {f"{offer.address}: {own.damage}" for offer, (own, _) in self._damaged.items()}
        outages = searched.outages + self.found.outages
        self.found.outages = [outage for outage in outages if outage.reason not in damage]

    def _find(self) -> Found:
        found = Found()
        for role, chains in self._chains.items():
            for chain in chains:
                found.add(self._search.along(chain, role))
        return found

    def _sound(self, offer: Offer) -> Download | None:
        """None if it failed, or came damaged twice: the search then passes it over."""
        if not offer.address.scheme:
            return Download(offer.address.path)
        try:
            for _ in range(2):
                if not (download := self._fetch(offer)).damage:
                    return download
            self._damaged[offer] = download, set(self.found.offers)
            self._search.rule_out(offer.address, StoreError(download.damage))
        except StoreError as error:
            self._search.rule_out(offer.address, error)
        return None

    def _fetch(self, offer: Offer) -> Download:
        if self._downloader:
            return self._downloader.fetch(offer, self._day, self._transfers)
        return take(offer, self._day, self.lease, self._transfers.download)
