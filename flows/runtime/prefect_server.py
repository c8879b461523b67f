"""The Prefect server that flows report to: the user's own, or one that is embedded.

Prefect's own temporary server takes 5 s to start, during which nothing else can, and a signal to
the process group kills it first and leaves the flow retrying for ever.
"""

import os
import re
import secrets
import socket
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from http.client import HTTPConnection
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any

from filelock import FileLock, Timeout

from tecproc.core.errors import TecprocError
from tecproc_flows.runtime.child_process import child_process, environment
from tecproc_flows.runtime.prefect_internals import run_server, send_pending

if TYPE_CHECKING:
    from prefect.client.orchestration import SyncPrefectClient

_START_LIMIT_S = 300
# Those that run, by their API's URL. Unlike a user's own, none comes back after an outage.
_embedded_servers: dict[str, "EmbeddedServer"] = {}
_NO_TELEMETRY = {
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}


@dataclass(frozen=True)
class EmbeddedServer:
    port: int
    log: Path
    # Only its owner can read it.
    password_file: Path
    password: str = field(repr=False)

    @property
    def address(self) -> str:
        return f"http://127.0.0.1:{self.port}"

    @property
    def api_url(self) -> str:
        return f"{self.address}/api"

    def wait(self) -> None:
        """The port is open from the start, so one request waits until it is served."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=_START_LIMIT_S)
        try:
            connection.request("GET", "/api/health")
            connection.getresponse().read()
        except OSError as error:
            cause = self.log.read_text(errors="replace").strip().rpartition("\n")[2] or error
            raise TecprocError(f"the embedded Prefect server did not start: {cause}") from error
        finally:
            connection.close()


@contextmanager
def temporary_server() -> Iterator[EmbeddedServer | None]:
    """Starts a server with no pages and no history, unless there is one. Does not wait."""
    with ExitStack() as stack:
        stack.enter_context(environment(_NO_TELEMETRY))
        if _is_configured():
            yield _embedded_servers.get(os.environ.get("PREFECT_API_URL", ""))
            return
        home = stack.enter_context(TemporaryDirectory(None, "tecproc-", ignore_cleanup_errors=True))
        yield stack.enter_context(_embedded(Path(home), 0, temporary=True))


@contextmanager
def lasting_server(name: str, port: int) -> Iterator[EmbeddedServer | None]:
    """Like `temporary_server`, but with pages, a scheduler, and a history kept under `name`.

    Whichever the server, only one process of the user may serve that name.
    """
    with ExitStack() as stack:
        stack.enter_context(environment(_NO_TELEMETRY | {"PYTHONSAFEPATH": "1"}))
        state = os.environ.get("XDG_STATE_HOME") or "~/.local/state"
        home = Path(state, "tecproc", name).expanduser().resolve()
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        try:
            stack.enter_context(FileLock(home / "lock").acquire(blocking=False))
        except Timeout:
            busy = "another tecproc serve is running for this archive and version"
            raise TecprocError(busy) from None
        yield None if _is_configured() else stack.enter_context(_embedded(home, port, False))


@contextmanager
def connected(server: EmbeddedServer | None) -> Iterator[None]:
    """Imports Prefect, and waits until the server answers."""
    from prefect.settings import PREFECT_API_AUTH_STRING, PREFECT_API_URL, temporary_settings

    with ExitStack() as stack:
        if server:
            # Prefect reads the environment once, perhaps before this server was started.
            ours: dict[Any, str] = {PREFECT_API_URL: server.api_url}
            ours[PREFECT_API_AUTH_STRING] = server.password
            if any(setting.value() != value for setting, value in ours.items()):
                stack.enter_context(temporary_settings(ours))
            server.wait()
        else:
            _require_answer()
        stack.callback(send_pending)
        yield


def is_outage(error: BaseException | None) -> bool:
    """Whether Prefect's server being away caused the error. Nothing else here uses httpx."""
    from httpx import HTTPStatusError, TransportError

    if isinstance(error, HTTPStatusError):
        return error.response.is_server_error
    return isinstance(error, TransportError) or bool(error and is_outage(error.__cause__))


def answers(client: "SyncPrefectClient") -> bool:
    """Asks once, where the client would keep trying for a minute."""
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}):
        return client.api_healthcheck() is None


def is_embedded(client: "SyncPrefectClient") -> bool:
    return str(client.api_url).rstrip("/") in _embedded_servers


@contextmanager
def _embedded(home: Path, port: int, temporary: bool) -> Iterator[EmbeddedServer]:
    with ExitStack() as stack:
        with _listener(port) as listener, (home / "server.log").open("wb") as log:
            port, file = listener.getsockname()[1], home / "password"
            server = EmbeddedServer(port, Path(log.name), file, _password_in(file))
            stack.enter_context(environment(_settings(home, server, temporary)))
            serve = partial(run_server, listener.fileno(), temporary)
            # Away from the working folder, where Prefect would look for settings.
            how = {"pass_fds": [listener.fileno()], "stdout": log, "stderr": log, "cwd": home}
            stack.enter_context(child_process(serve, *([home] if temporary else []), **how))
        _embedded_servers[server.api_url] = server
        stack.callback(_embedded_servers.pop, server.api_url)
        yield server


def _password_in(file: Path) -> str:
    """Made once, in Prefect's form `user:password`, so that a browser stays logged in."""
    file.touch(mode=0o600)
    file.chmod(0o600)
    if not file.read_text().strip():
        file.write_text(f"admin:{secrets.token_urlsafe(24)}\n")
    return file.read_text().strip()


def _settings(home: Path, server: EmbeddedServer, temporary: bool) -> Mapping[str, str | None]:
    # Of the user's Prefect settings only logging applies; another could name a real database.
    theirs = dict.fromkeys(name for name in os.environ if re.match("PREFECT_(?!LOGGING_)", name))
    bypass = ",".join(filter(None, [os.getenv("no_proxy") or os.getenv("NO_PROXY"), "127.0.0.1"]))
    return theirs | {
        **_NO_TELEMETRY,
        "PREFECT_HOME": str(home),
        "PREFECT_API_URL": server.api_url,
        # Other users can see a process's arguments, but not its environment.
        "PREFECT_API_AUTH_STRING": server.password,
        "PREFECT_SERVER_API_AUTH_STRING": server.password,
        "PREFECT_LOGGING_TO_API_ENABLED": str(not temporary),
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        "PREFECT_SERVER_UI_ENABLED": str(not temporary),
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home / "pages"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        # Else any page open in the user's browser could use the server.
        "PREFECT_SERVER_CORS_ALLOWED_ORIGINS": server.address,
        # One of the server's libraries would compile a type check for each of its functions.
        "PY_KEY_VALUE_DISABLE_BEARTYPE": "true",
        "no_proxy": bypass,
        "NO_PROXY": bypass,
    }


def _listener(port: int) -> socket.socket:
    try:
        return socket.create_server(("127.0.0.1", port))
    except OSError as error:
        cause = os.strerror(error.errno or 0)
        raise TecprocError(
            f"cannot listen on port {port} ({cause}); change --prefect-port"
        ) from None


def _is_configured() -> bool:
    """Reads the profile directly: the server can then start while Prefect is being imported."""
    if os.environ.get("PREFECT_API_URL"):
        return True
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect"))
    path = Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml"))
    with suppress(OSError, RuntimeError, ValueError, KeyError):
        table = tomllib.loads(path.expanduser().read_text())
        profile = table["profiles"][os.environ.get("PREFECT_PROFILE") or table["active"]]
        return bool(profile["PREFECT_API_URL"])
    return False


def _require_answer() -> None:
    from prefect import get_client

    with get_client(sync_client=True) as client:
        if error := client.api_healthcheck():
            raise TecprocError(
                f"the Prefect server at {client.api_url.netloc.decode()} does not answer "
                f"({type(error).__name__}); start it, or unset PREFECT_API_URL to use an "
                "embedded one"
            )
