"""FTP. Connections are kept, as logging in takes longer than a request."""

import ftplib
import re
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from tecproc.sources.remote.addresses import Address
from tecproc.sources.remote.store import (
    CHUNK_BYTES,
    Entry,
    Store,
    StoreError,
    TooManyConnectionsError,
    TransientError,
)

# ProFTPD gives this the status of a wrong password, 530; other servers give it 421.
_FULL = re.compile(
    r"(421|530).*(too many|maximum|limit).*(client|connect|user|session)", re.I | re.S
)


class FtpStore(Store):
    """A pool of connections to one server, with one login."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s = timeout_s
        self._idle: list[ftplib.FTP] = []
        weakref.finalize(self, _close, self._idle)

    def entries(self, folder: Address) -> list[Entry]:
        with self._connection(folder) as ftp:
            try:
                names = ftp.nlst(folder.path)
            except (ftplib.error_perm, ftplib.error_temp) as error:
                _raise_unless_absent(error)
                return []
        return [Entry(name.rstrip("/").rpartition("/")[2], None) for name in names]

    def stamp(self, file: Address) -> str | None:
        with self._connection(file) as ftp:
            ftp.voidcmd("TYPE I")
            try:
                size = ftp.size(file.path)
            except ftplib.error_perm as error:
                _raise_unless_absent(error)
                return None
            with suppress(ftplib.error_perm):
                return f"{size} {ftp.voidcmd(f'MDTM {file.path}')[4:]}"
            return ""

    def chunks(self, file: Address) -> Iterator[bytes]:
        with self._connection(file) as ftp:
            ftp.voidcmd("TYPE I")
            left = ftp.size(file.path) or 0
            with ftp.transfercmd(f"RETR {file.path}") as data:
                while chunk := data.recv(CHUNK_BYTES):
                    left -= len(chunk)
                    yield chunk
            ftp.voidresp()
            if left > 0:
                raise TransientError("the download was cut short")

    def hang_up(self) -> None:
        _close(self._idle)

    @contextmanager
    def _connection(self, address: Address) -> Iterator[ftplib.FTP]:
        in_use: list[ftplib.FTP] = []
        try:
            in_use.append(self._kept() or self._connect(address))
            yield in_use[0]
            self._idle.append(in_use.pop())
        except ftplib.error_perm as error:
            raise StoreError(f"refused with FTP status {str(error)[:3]}") from None
        except TimeoutError:
            raise TransientError(f"no answer in {self._timeout_s:g} s") from None
        except (ftplib.Error, OSError, EOFError, ValueError):
            raise TransientError("the connection failed or broke") from None
        finally:
            _close(in_use)

    def _kept(self) -> ftplib.FTP | None:
        """Servers hang up on idle connections."""
        with suppress(IndexError):
            ftp = self._idle.pop()
            with suppress(*ftplib.all_errors):
                ftp.voidcmd("NOOP")
                return ftp
            ftp.close()
        return None

    def _connect(self, address: Address) -> ftplib.FTP:
        ftp, server = ftplib.FTP(), urlsplit(f"//{address.host}")
        try:
            ftp.connect(server.hostname or "", server.port or 21, self._timeout_s)
            ftp.login(*address.login or ())
        except BaseException as error:
            ftp.close()
            if _FULL.match(str(error)):
                raise TooManyConnectionsError("the server has too many connections") from None
            raise
        return ftp


def _raise_unless_absent(error: ftplib.Error) -> None:
    """550 stands for both "no such file" and "not allowed"; some servers say 450 for the first."""
    reply = str(error).lower()
    refused = re.search("denied|permission|privilege", reply)
    if refused or not re.match("550|450.*no (such|files)", reply):
        raise error


def _close(connections: list[ftplib.FTP]) -> None:
    with suppress(IndexError):  # Other threads take from the list too.
        while True:
            connections.pop().close()
