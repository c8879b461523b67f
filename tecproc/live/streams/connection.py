"""Connects to a plain TCP stream, or to an NTRIP caster of version 1 or 2 (RTCM 10410.1)."""

import base64
import io
import socket
import ssl
from collections.abc import Iterator
from http import HTTPStatus

from tecproc import __version__
from tecproc.core.credentials import certificate_problem, trusted_authorities
from tecproc.core.errors import TecprocError
from tecproc.live.streams.address import Address

# Chosen: longer than the interval of any stream that is worth the name.
SILENCE_S = 70.0
_CONNECT_S = 15.0
_BLOCK_BYTES, _LONGEST_LINE, _MOST_HEADERS = 1 << 14, 4096, 100
_NO_MOUNT = "the caster does not have this mount point now"
_REFUSALS = {
    HTTPStatus.UNAUTHORIZED: "the caster wants a login, or refused this one",
    HTTPStatus.FORBIDDEN: "the caster does not allow this login this mount point",
    HTTPStatus.NOT_FOUND: _NO_MOUNT,
}


class StreamError(TecprocError):
    """Its message never holds the server's words, which might echo a login."""


class _NotUnderstoodError(StreamError):
    pass


def receive(address: Address, silence_s: float = SILENCE_S) -> Iterator[bytes]:
    """The stream's bytes as they arrive. It ends only by raising StreamError, with the cause."""
    try:
        yield from _receive(address, silence_s, version=2)
    except _NotUnderstoodError:  # Most casters of version 1 answer either; RTKLIB's hangs up.
        yield from _receive(address, silence_s, version=1)


def _receive(address: Address, silence_s: float, version: int) -> Iterator[bytes]:
    try:
        with _connected(address) as connection, connection.makefile("rb") as reader:
            connection.settimeout(silence_s)
            chunked = False
            if address.mount:
                connection.sendall(_request(address, version))
                chunked = _read_response(reader)
            yield from _chunks(reader) if chunked else iter(lambda: reader.read1(_BLOCK_BYTES), b"")
    except TimeoutError:
        raise StreamError("it is silent") from None
    except (OSError, UnicodeError) as error:
        cause = certificate_problem(error) or getattr(error, "strerror", "") or str(error)
        raise StreamError(cause) from None
    raise StreamError("the server closed the connection")


def _connected(address: Address) -> socket.socket:
    connection = socket.create_connection((address.host, address.port), _CONNECT_S)
    if address.scheme != "ntrips":
        return connection
    with connection:  # The TLS socket takes it over.
        context = ssl.create_default_context(cafile=trusted_authorities())
        return context.wrap_socket(connection, server_hostname=address.host)


def _request(address: Address, version: int) -> bytes:
    lines = [
        f"GET /{address.mount} HTTP/1.{version - 1}",
        f"Host: {address.authority}",
        *(["Ntrip-Version: Ntrip/2.0"] if version == 2 else []),
        f"User-Agent: NTRIP tecproc/{__version__}",
        "Connection: close",
    ]
    if address.login:
        token = base64.b64encode(":".join(address.login).encode()).decode()
        lines.append(f"Authorization: Basic {token}")
    return "\r\n".join([*lines, "", ""]).encode()


def _read_response(reader: io.BufferedReader) -> bool:
    """Reads up to the data, and tells whether they come in chunks."""
    protocol, status, *_ = [*reader.readline(_LONGEST_LINE).split(), b"", b""]
    if protocol == b"SOURCETABLE":
        raise StreamError(_NO_MOUNT)
    if protocol == b"ERROR":
        raise StreamError("the caster refused the login or the mount point")
    if not protocol or status in (b"400", b"501", b"505"):
        raise _NotUnderstoodError("the caster does not take the request")
    if not (protocol.startswith((b"ICY", b"HTTP/")) and status.isdigit() and len(status) == 3):
        raise StreamError("the server does not speak NTRIP; for a plain stream, use tcp://")
    if (code := int(status)) != HTTPStatus.OK:
        refusals = {int(status): cause for status, cause in _REFUSALS.items()}
        raise StreamError(refusals.get(code, f"the caster answered with status {code}"))
    # Version 1 may send data right after this line.
    headers = {} if protocol == b"ICY" else _read_headers(reader)
    if headers.get(b"content-type", b"").startswith((b"gnss/sourcetable", b"text/html")):
        raise StreamError(_NO_MOUNT)
    return b"chunked" in headers.get(b"transfer-encoding", b"")


def _read_headers(reader: io.BufferedReader) -> dict[bytes, bytes]:
    headers: dict[bytes, bytes] = {}
    for _ in range(_MOST_HEADERS):
        if not (line := reader.readline(_LONGEST_LINE).strip().lower()):
            return headers
        name, _colon, value = line.partition(b":")
        headers[name] = value.strip()
    raise StreamError("the caster's answer is malformed")


def _chunks(reader: io.BufferedReader) -> Iterator[bytes]:
    """HTTP's chunked encoding: each chunk follows a line with its size in hexadecimal."""
    while line := reader.readline(_LONGEST_LINE):
        if not (size := line.partition(b";")[0].strip()):
            continue
        try:
            left = int(size, 16)
        except ValueError:
            raise StreamError("the caster's chunks are malformed") from None
        if left <= 0:
            return
        while left and (data := reader.read1(min(left, _BLOCK_BYTES))):
            left -= len(data)
            yield data
