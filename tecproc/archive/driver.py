"""The intake driver behind every `catalog.yaml`."""

import os
from typing import Any

import xarray as xr
from intake.source.base import DataSource, Schema

from tecproc.archive.catalog import ENTRIES
from tecproc.archive.read.period import When
from tecproc.archive.read.reader import open_archive
from tecproc.archive.read.views import as_dask
from tecproc.core.errors import ArchiveError


class ArchiveSource(DataSource):  # type: ignore[misc]
    """One entry of an archive. The environment variable `url_variable`, if set, overrides `url`."""

    name = "tecproc"
    container = "xarray"

    def __init__(
        self,
        url: str,
        entry: str,
        version: str = "main",
        start: When = None,
        end: When = None,
        url_variable: str = "",
        metadata: dict[str, Any] | None = None,
        **options: Any,
    ) -> None:
        super().__init__(metadata=metadata)
        self._url, self._url_variable = url, url_variable
        self._view_name, self._version, self._span = entry, str(version), (start, end)
        self._options = options

    def to_dask(self) -> xr.Dataset:
        """The entry as Dask arrays."""
        return as_dask(self._view(), self._view_name)

    def read(self) -> xr.Dataset:
        """The entry in memory."""
        return self._view().load()

    def _view(self) -> xr.Dataset:
        if self._view_name not in ENTRIES:
            raise ArchiveError(f"this tecproc has no entry {self._view_name}; upgrade it")
        url, options = os.environ.get(self._url_variable) or self._url, dict(self._options)
        priors = {name: options.pop(name) for name in ("ionosondes", "f107") if name in options}
        archive = open_archive(url, self._version, **priors)
        view: xr.Dataset = getattr(archive, self._view_name)(*self._span, **options)
        return view

    def _get_schema(self) -> Schema:
        view = self._view()
        contents = {"dims": dict(view.sizes), "data_vars": list(view.data_vars)}
        return Schema(dtype=None, shape=None, npartitions=1, extra_metadata=contents)

    def _close(self) -> None:
        self._schema = None
