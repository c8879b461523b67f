"""S3, with the endpoint and credentials of the usual AWS chain."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import s3fs

from tecproc.core.credentials import certificate_problem, s3_client_options
from tecproc.sources.remote.addresses import Address
from tecproc.sources.remote.store import Entry, Store, StoreError, TransientError

_BLOCK_BYTES = 16 << 20


class S3Store(Store):
    def __init__(self, timeout_s: float, endpoint: str | None) -> None:
        timeouts = {"connect_timeout": timeout_s, "read_timeout": timeout_s}
        self._s3 = s3fs.S3FileSystem(
            endpoint_url=endpoint,
            skip_instance_cache=True,
            use_listings_cache=False,
            client_kwargs=s3_client_options(),
            config_kwargs={**timeouts, "retries": {"total_max_attempts": 1}},
        )
        self._s3.retries = 1  # The caller retries.

    def entries(self, folder: Address) -> list[Entry]:
        key = folder.host + folder.path
        with _plain_errors():
            try:
                items = self._s3.ls(key, detail=True)
            except FileNotFoundError as error:
                if "bucket" in str(error).replace(key.rstrip("/"), "").lower():
                    raise StoreError("there is no such bucket") from None
                return []
        return [
            Entry(item["name"].removeprefix(key), item["type"] != "file", _stamp(item))
            for item in items
            if item["name"].startswith(key)
        ]

    def stamp(self, file: Address) -> str | None:
        with _plain_errors(), suppress(FileNotFoundError):
            return _stamp(self._s3.info(file.host + file.path))
        return None

    def chunks(self, file: Address) -> Iterator[bytes]:
        with _plain_errors(), self._s3.open(file.host + file.path, cache_type="none") as stream:
            while chunk := stream.read(_BLOCK_BYTES):
                yield chunk


def _stamp(item: dict[str, str]) -> str | None:
    return item.get("ETag", "").strip('"') if item["type"] == "file" else None


@contextmanager
def _plain_errors() -> Iterator[None]:
    try:
        yield
    except StoreError:
        raise
    except PermissionError:
        raise StoreError("access denied; check the AWS credentials") from None
    except Exception as error:  # Of s3fs, botocore or aiohttp, which share no base.
        if problem := certificate_problem(error):
            raise StoreError(problem) from None
        kind = type(error).__name__
        if "Credential" in kind:
            raise StoreError("no AWS credentials; a public bucket takes s3+https://") from None
        raise TransientError(f"S3 failed with {kind}") from None
