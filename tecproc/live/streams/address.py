"""A stream's address as users type it, and the station that it names."""

import netrc
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import unquote, urlsplit

from tecproc.core.errors import UsageError
from tecproc.sources.names import station_id

_PORTS = {"ntrip": 2101, "ntrips": 443, "tcp": None}
_FORMS = "ntrip://host:port/MOUNT, ntrips://host:port/MOUNT or tcp://host:port"
_STATION = re.compile(r"[A-Za-z0-9]{4}")
# Nothing that could end a line of the request.
_HOST, _MOUNT = re.compile(r"[\w.:-]+", re.ASCII), re.compile(r"[!-~]+")


@dataclass(frozen=True)
class Address:
    scheme: str
    host: str
    port: int
    mount: str
    station: str
    login: tuple[str, str] | None = field(default=None, repr=False)

    @property
    def authority(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def __str__(self) -> str:
        """Without the login."""
        return f"{self.scheme}://{self.authority}/{self.mount}".rstrip("/")


def parse_addresses(texts: Sequence[str]) -> list[Address]:
    """Raises UsageError for a malformed address, or for two that name one station."""
    by_station: dict[str, Address] = {}
    for number, text in enumerate(texts, 1):
        address = _parse(text.strip(), number)
        if (other := by_station.setdefault(address.station, address)) != address:
            raise UsageError(
                f"{other} and {address} would both be station {address.station}; "
                "give each its own id at the end, as in #ABCD"
            )
    return list(by_station.values())


def _parse(text: str, number: int) -> Address:
    """A message never quotes the text, since a login in a malformed one cannot be told apart."""
    scheme, _, rest = text.partition("://")
    # A password may hold any character, so the last @ ends it.
    login, _, rest = rest.rpartition("@")
    wrong = UsageError(f"stream {number} is not of the form {_FORMS}")
    try:
        parts, scheme = urlsplit(f"//{rest}"), scheme.lower()
        host, port, mount = parts.hostname or "", parts.port or _PORTS[scheme], parts.path[1:]
    except (ValueError, KeyError):
        raise wrong from None
    mount = mount.rstrip("/")
    fits = not mount and not login if scheme == "tcp" else _MOUNT.fullmatch(mount)
    if not (port and fits and _HOST.fullmatch(host)) or parts.query:
        raise wrong
    if parts.fragment and not _STATION.fullmatch(parts.fragment):
        raise UsageError(f"stream {number}: the id after # must be four letters or digits")
    station = parts.fragment.upper() or (station_id(mount, mount) if mount else f"{port:04}"[-4:])
    user, _, password = login.partition(":")
    given = (unquote(user), unquote(password)) if login else None
    return Address(scheme, host, port, mount, station, given or (_stored(host) if mount else None))


def _stored(host: str) -> tuple[str, str] | None:
    """The host's login in ~/.netrc, or in the file that NETRC names."""
    try:
        found = netrc.netrc(os.environ.get("NETRC") or None).hosts.get(host)
    except FileNotFoundError:
        return None
    except (OSError, UnicodeError, netrc.NetrcParseError):  # Its text may quote a password.
        raise UsageError("the .netrc file is malformed, or others may read it") from None
    return (found[0], found[2] or "") if found else None
