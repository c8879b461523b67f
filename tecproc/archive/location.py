"""Where an archive lives: a folder or an S3 prefix, and the Icechunk repository in it."""

import os
import random
import re
import tempfile
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar
from urllib.parse import urlsplit
from urllib.request import url2pathname

import icechunk
from filelock import FileLock

from tecproc.core.credentials import (
    aws_region,
    certificate_problem,
    s3_client_options,
    s3_endpoint,
    without_secrets,
)
from tecproc.core.errors import ArchiveError, StorageError

# Icechunk gives the empty first snapshot of every repository this id.
EMPTY_SNAPSHOT = "1CECHNKREP0F1RSTCMT0"

_ICECHUNK_1 = icechunk.__version__.startswith("1.")
# A commit rewrites only the manifests around its own day, at about 20 bytes for each chunk.
_DAYS_PER_MANIFEST = 64
# Days and stations. Not in Icechunk 1, where each merge of a station's changes costs the square
# of the number of splits, empty ones too: 2 ms as it is, and over a second with 1,024 stations.
_STATIONS_MANIFEST = (_DAYS_PER_MANIFEST,) if _ICECHUNK_1 else (16, 1024)
_CREATE_ATTEMPTS = 8

if "ICECHUNK_LOG" not in os.environ:
    icechunk.set_logs_filter("off")


def locate(url: str | os.PathLike[str]) -> "Location":
    """The folder or S3 prefix that a path or URL names."""
    text = os.fspath(url)
    if not text.strip():
        raise ArchiveError("the archive's path is empty")
    scheme = re.match(r"([A-Za-z][A-Za-z0-9+.-]+)://", text)
    if scheme is None:
        return Folder(str(Path(text).expanduser().resolve()))
    rest = text[scheme.end() :]
    if scheme[1].lower() == "file":
        return locate(url2pathname(re.sub("^localhost/", "/", rest)))
    if scheme[1].lower() != "s3":
        raise ArchiveError(f"an archive is a folder or an s3:// URL, not {scheme[0]}")
    if not re.fullmatch(r"[\w.-]+", rest.partition("/")[0]):
        raise ArchiveError(
            "an S3 archive is s3://BUCKET/PREFIX; credentials go in AWS_ACCESS_KEY_ID and "
            "AWS_SECRET_ACCESS_KEY or an AWS profile"
        )
    return Bucket("s3://" + rest.rstrip("/"))


@contextmanager
def storage_errors(url: str) -> Iterator[None]:
    """Reports a failure of the disk, the network or Icechunk as a `StorageError`."""
    try:
        yield
    except (icechunk.IcechunkError, OSError) as error:
        cause = certificate_problem(error) or _cause(without_secrets(str(error)))
        failure = StorageError(f"archive {url}: {cause}")
        # A logged traceback would show the server's whole answer.
        raise failure from (None if url.startswith("s3://") else error)


def _cause(message: str) -> str:
    """One line from an Icechunk error, which is a tree of causes with the deepest last."""
    parts = [part.partition("context:")[0] for part in re.split(r"[|`├╰][-─][>▶]", message)]
    causes = [" ".join(w for w in part.split() if w not in {"x", "×", "|", "│"}) for part in parts]
    return ": ".join(dict.fromkeys(cause[:200] for cause in causes[-3:] if cause))


def back_off(attempt: int) -> None:
    """Sleeps before a retry: exponential back-off with full jitter, up to 2 s."""
    time.sleep(random.uniform(0, min(0.05 * 2**attempt, 2.0)))


@dataclass(frozen=True)
class Location:
    """What a folder and an S3 prefix have in common."""

    url: str
    has_lock: ClassVar[bool] = False

    def open(self) -> icechunk.Repository | None:
        """The repository, if there is one. Creates nothing."""
        if not self._exists():
            return None
        return icechunk.Repository.open(self._storage(), config=_config())

    def open_or_vacant(self) -> icechunk.Repository | None:
        """Like `open`, but refuses a place that holds something else."""
        if (repository := self.open()) or not (foreign := self._foreign_name()):
            return repository
        # Another writer may have created it meanwhile.
        if repository := self.open():
            return repository
        raise ArchiveError(
            f"{self.url} is not a tecproc archive and is not empty (it holds {foreign}); "
            "choose a new or empty folder"
        )

    def open_or_create(self) -> icechunk.Repository:
        for attempt in range(_CREATE_ATTEMPTS):
            if repository := self.open_or_vacant():
                return repository
            try:
                self._create()
            except (icechunk.IcechunkError, OSError):
                if attempt == _CREATE_ATTEMPTS - 2:
                    raise
                back_off(attempt + 1)
        raise ArchiveError(f"could not create an archive at {self.url}")

    def require_writable(self) -> None:
        """Raises if a write is sure to be refused. S3 tells only when it is tried."""

    def lock(self) -> AbstractContextManager[object]:
        """Hold this to move a branch or a tag. S3 needs none: it has conditional writes."""
        return nullcontext()

    def add_file(self, name: str, text: str) -> None:
        """Writes a file beside the repository, or completes one that holds the text's start."""
        raise NotImplementedError

    def touch(self, name: str) -> None:
        raise NotImplementedError

    def remove(self, name: str) -> None:
        raise NotImplementedError

    def file_times(self, folder: str) -> dict[str, datetime]:
        """When each file in the folder was written, by the storage's clock."""
        raise NotImplementedError

    def _storage(self) -> icechunk.Storage:
        raise NotImplementedError

    def _exists(self) -> bool:
        raise NotImplementedError

    def _foreign_name(self) -> str | None:
        """The name of something here that an interrupted creation would not have left."""
        raise NotImplementedError

    def _create(self) -> None:
        raise NotImplementedError


class Folder(Location):
    has_lock = True

    def require_writable(self) -> None:
        root = Path(self.url)
        nearest = next(path for path in (root, *root.parents) if os.access(path, os.F_OK))
        inside = [root / name for name in (".lock", "chunks", "manifests", "refs", "snapshots")]
        for path in (nearest, *inside):
            if os.access(path, os.F_OK) and not os.access(path, os.W_OK):
                raise ArchiveError(
                    f"cannot write to the archive {root}: {path} is read-only for this user; "
                    "change its permissions, or choose another archive"
                )

    def lock(self) -> AbstractContextManager[object]:
        self.require_writable()
        # Without it, Icechunk silently loses concurrent commits. The system frees it on any exit.
        return FileLock(Path(self.url, ".lock"))

    def add_file(self, name: str, text: str) -> None:
        path, temporary = Path(self.url, name), Path(self.url, f".{name}")
        with self.lock():
            if not path.exists() or _is_start_of(path.read_bytes(), text):
                temporary.write_bytes(text.encode())
                temporary.replace(path)

    def touch(self, name: str) -> None:
        Path(self.url, name).parent.mkdir(exist_ok=True)
        Path(self.url, name).touch()

    def remove(self, name: str) -> None:
        Path(self.url, name).unlink()

    def file_times(self, folder: str) -> dict[str, datetime]:
        times = {}
        for path in Path(self.url, folder).iterdir():
            with suppress(FileNotFoundError):
                times[path.name] = datetime.fromtimestamp(path.stat().st_mtime, UTC)
        return times

    def _storage(self) -> icechunk.Storage:
        return icechunk.local_filesystem_storage(self.url)

    def _exists(self) -> bool:
        # Asking Icechunk would create the folder.
        return Path(self.url, "refs/branch.main/ref.json").is_file()

    def _foreign_name(self) -> str | None:
        root = Path(self.url)
        if root.is_file():
            raise ArchiveError(f"{root} is a file, not an archive's folder")
        for entry in sorted(root.iterdir()) if root.is_dir() else []:
            if entry.name in {"snapshots", "transactions", "refs"} and entry.is_dir():
                if any(f.is_file() and f.name != EMPTY_SNAPSHOT for f in entry.rglob("*")):
                    return entry.name
            elif not entry.name.startswith(".") and entry.name != "lost+found":
                return entry.name
        return None

    def _create(self) -> None:
        """Builds it in a temporary folder and moves the branch in last, to survive a kill."""
        Path(self.url).mkdir(parents=True, exist_ok=True)
        with self.lock(), tempfile.TemporaryDirectory(prefix=".new", dir=self.url) as temporary:
            if self._exists():
                return
            for file in _empty_repository(temporary):
                (self.url / file).parent.mkdir(parents=True, exist_ok=True)
                (temporary / file).replace(self.url / file)


class Bucket(Location):
    def add_file(self, name: str, text: str) -> None:
        path = f"{self.url}/{name}"
        with self.files() as files:
            if not files.exists(path) or _is_start_of(files.cat_file(path), text):
                files.pipe_file(path, text.encode())

    def touch(self, name: str) -> None:
        with self.files() as files:
            files.pipe_file(f"{self.url}/{name}", b"")

    def remove(self, name: str) -> None:
        with self.files() as files:
            files.rm_file(f"{self.url}/{name}")

    def file_times(self, folder: str) -> dict[str, datetime]:
        with self.files() as files:
            entries = files.ls(f"{self.url}/{folder}", detail=True)
        return {
            entry["name"].rpartition("/")[2]: entry["LastModified"].astimezone(UTC)
            for entry in entries
            if entry["type"] == "file"
        }

    def _storage(self) -> icechunk.Storage:
        bucket, _, prefix = self.url.removeprefix("s3://").partition("/")
        endpoint = s3_endpoint()
        return icechunk.s3_storage(
            bucket=bucket,
            prefix=prefix or None,
            region=aws_region() or ("us-east-1" if endpoint else None),
            endpoint_url=endpoint,
            allow_http=urlsplit(endpoint or "").scheme == "http",
            force_path_style=endpoint is not None,
            # Each process finds its own credentials, so that none travel with a pickled session.
            from_env=True,
        )

    def _exists(self) -> bool:
        return icechunk.Repository.exists(self._storage())

    def _foreign_name(self) -> str | None:
        with self.files() as files:
            paths = files.ls(self.url) if files.exists(self.url) else []
        own = self.url.removeprefix("s3://")
        names = {path.removeprefix(own).strip("/") for path in paths}
        return min(names - {"", "snapshots", "transactions", "refs"}, default=None)

    def _create(self) -> None:
        """Uploads an empty repository. Icechunk's own creation cannot resume after a kill."""
        with tempfile.TemporaryDirectory() as temporary, self.files() as files:
            for file in _empty_repository(temporary):
                path = f"{self.url}/{file.as_posix()}"
                try:
                    files.pipe_file(path, (temporary / file).read_bytes(), mode="create")
                except OSError:  # Servers differ in how they say that it is there already.
                    if not files.exists(path):
                        raise

    @cached_property
    def _file_system(self) -> Any:
        import s3fs

        return s3fs.S3FileSystem(
            endpoint_url=s3_endpoint(),
            client_kwargs=s3_client_options(),
            use_listings_cache=False,
            skip_instance_cache=True,
        )

    @contextmanager
    def files(self) -> Iterator[Any]:
        """The s3fs file system, whose failures are all raised as `OSError`."""
        from botocore.exceptions import BotoCoreError

        try:
            yield self._file_system
        except BotoCoreError as error:
            raise OSError(str(error)) from error


def _is_start_of(found: bytes, text: str) -> bool:
    return found != text.encode() and text.encode().startswith(found)


def _empty_repository(folder: str) -> list[Path]:
    """Makes an empty repository, and lists its files with the branch last."""
    # Icechunk 1 opens only repositories in its own format.
    options: dict[str, Any] = {} if _ICECHUNK_1 else {"spec_version": 1}
    icechunk.Repository.create(icechunk.local_filesystem_storage(folder), **options)
    files = [path.relative_to(folder) for path in Path(folder).rglob("*") if path.is_file()]
    return sorted(files, key=lambda file: file.parts[0] == "refs")


def _config() -> icechunk.RepositoryConfig:
    """Given at each opening and never stored, so that it serves older archives too."""
    sizes = {"stations/.*": _STATIONS_MANIFEST, "maps/.*|records": (_DAYS_PER_MANIFEST,)}
    splitting = icechunk.ManifestSplittingConfig.from_dict(
        {
            icechunk.ManifestSplitCondition.path_matches(f"^/?({paths})$"): {
                icechunk.ManifestSplitDimCondition.Axis(axis): size for axis, size in enumerate(own)
            }
            for paths, own in sizes.items()
        }
    )
    preload = icechunk.ManifestPreloadConfig(max_total_refs=0)
    return icechunk.RepositoryConfig(manifest=icechunk.ManifestConfig(preload, splitting))
