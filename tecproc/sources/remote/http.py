"""Web servers with index pages, and public S3 buckets, which list themselves in XML."""

import html
import re
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from importlib.metadata import version
from typing import Any
from urllib.parse import quote, unquote, urlencode, urljoin, urlsplit
from xml.etree import ElementTree

import requests

from tecproc.core.credentials import certificate_problem, trusted_authorities
from tecproc.sources.remote.addresses import Address
from tecproc.sources.remote.store import CHUNK_BYTES, Entry, Store, StoreError, TransientError

_ABSENT = (404, 410)
# Signed URLs, and some servers, allow only GET.
_NO_HEAD = (400, 403, 405, 501)
_LINK = re.compile(r"""href\s*=\s*["']?([^"'\s>]+)""", re.I)
_PASSWORD_BOX = re.compile(r"""type\s*=\s*["']?password""", re.I)


class WebStore(Store):
    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._own = threading.local()
        # Unencoded, so that lengths and stamps are those of the file.
        self._headers = {
            "User-Agent": f"tecproc/{version('tecproc')}",
            "Accept-Encoding": "identity",
        }

    def entries(self, folder: Address) -> list[Entry]:
        with self._request("GET", folder) as response:
            if not _found(response):
                return []
            page, url = response.content.decode(errors="replace"), response.url
        base = unquote(urlsplit(url).path).rstrip("/") + "/"
        asked = folder.path.rstrip("/").rpartition("/")[2]
        links = (urljoin(base, html.unescape(link)) for link in _LINK.findall(page))
        paths = {unquote(urlsplit(link).path) for link in links}
        names = {path.removeprefix(base) for path in paths if path.startswith(base)}
        entries = [
            Entry(name.rstrip("/"), name.endswith("/") or None)
            for name in names
            if re.fullmatch("[^/]+/?", name)
        ]
        # Even an empty folder's index says which folder it is.
        is_index = base.endswith(f"{asked}/") and (entries or f"/{asked}" in page)
        if not is_index or (_PASSWORD_BOX.search(page) and not entries):
            raise StoreError("a login page or another page came in place of the listing")
        return entries

    def stamp(self, file: Address) -> str | None:
        with self._request("HEAD", file) as response:
            if response.status_code not in _NO_HEAD:
                return _stamp(response)
        with self._request("GET", file) as response:
            return _stamp(response)

    def chunks(self, file: Address) -> Iterator[bytes]:
        with self._request("GET", file) as response:
            if not _found(response):
                raise TransientError("it is listed, but cannot be fetched")
            yield from response.iter_content(CHUNK_BYTES)

    @contextmanager
    def _request(self, method: str, address: Address) -> Iterator[requests.Response]:
        if not hasattr(self._own, "session"):
            self._own.session = requests.Session()
        url = f"{address.scheme.removeprefix('s3+')}://{address.host}{quote(address.path)}"
        url += f"?{address.query}" if address.query else ""
        login = address.login and tuple(part.encode() for part in address.login)
        options: dict[str, Any] = {"headers": self._headers, "timeout": self._timeout_s}
        authorities = trusted_authorities("REQUESTS_CA_BUNDLE", "CURL_CA_BUNDLE")
        options["verify"] = authorities or True
        try:
            with self._own.session.request(
                method, url, auth=login, stream=method == "GET", **options
            ) as response:
                yield response
        except requests.Timeout:
            raise TransientError(f"no answer in {self._timeout_s:g} s") from None
        except requests.exceptions.SSLError as error:
            if problem := certificate_problem(error):
                raise StoreError(problem) from None
            raise TransientError("the TLS handshake failed") from None
        except requests.TooManyRedirects:
            raise StoreError("too many redirects") from None
        except (requests.RequestException, ValueError):
            raise TransientError("the connection failed or broke") from None
        except OSError:  # How requests says that the file is absent.
            raise StoreError(f"cannot read the certificate authorities {authorities}") from None


class BucketStore(WebStore):
    """A public bucket. AWS settings are ignored, as they may point at the user's own server."""

    def entries(self, folder: Address) -> list[Entry]:
        prefix = folder.path.lstrip("/")
        query, entries = {"list-type": "2", "delimiter": "/", "prefix": prefix}, []
        while True:
            page = self._page(replace(folder, path="/", query=urlencode(query)))
            for item in page.iterfind("{*}CommonPrefixes/{*}Prefix"):
                entries.append(Entry((item.text or "").removeprefix(prefix).rstrip("/"), True))
            for item in page.iterfind("{*}Contents"):
                name, tag = (item.findtext(f"{{*}}{key}", "") for key in ("Key", "ETag"))
                entries.append(Entry(name.removeprefix(prefix), False, tag.strip('"')))
            if page.findtext("{*}IsTruncated") != "true":
                return entries
            token = page.findtext("{*}NextContinuationToken")
            if not token or token == query.get("continuation-token"):
                raise StoreError("the listing breaks off")
            query["continuation-token"] = token

    def _page(self, address: Address) -> ElementTree.Element:
        with self._request("GET", address) as response:
            if not _found(response):
                raise StoreError("there is no such bucket")
            try:
                page = ElementTree.fromstring(response.content)
            except ElementTree.ParseError:
                page = ElementTree.Element("unreadable")
        if not page.tag.endswith("ListBucketResult"):
            raise StoreError("the answer is not a bucket's listing")
        return page


def _found(response: requests.Response) -> bool:
    if (status := response.status_code) == HTTPStatus.OK or status in _ABSENT:
        return status == HTTPStatus.OK
    if status >= 500 or status in (408, 429):
        wait_s = _retry_after_s(response.headers)
        asked = f", and asked to wait {wait_s:.0f} s" if wait_s else ""
        raise TransientError(f"HTTP status {status}{asked}", wait_s)
    raise StoreError(f"HTTP status {status}" + (", access denied" if status in (401, 403) else ""))


def _retry_after_s(headers: Mapping[str, str]) -> float:
    """`Retry-After` is seconds, or a date by the server's clock (RFC 9110, 10.2.3). 0 if absent."""
    text = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", text):
        return float(text)
    until, now = parsedate_tz(text), parsedate_tz(headers.get("Date", ""))
    return max(mktime_tz(until) - (mktime_tz(now) if now else time.time()), 0) if until else 0


def _stamp(response: requests.Response) -> str | None:
    is_folder = response.history and urlsplit(response.url).path.endswith(
        urlsplit(response.history[0].url).path + "/"
    )
    if not _found(response) or is_folder:
        return None
    headers = response.headers
    if tag := headers.get("ETag"):
        return tag.strip('"')
    changed = headers.get("Last-Modified")
    return f"{headers.get('Content-Length', '')} {changed}" if changed else ""
