"""Fills the site's templates, and writes only what differs from what is there."""

import json
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from importlib.resources import files as package_files
from typing import Any

import jinja2
from markupsafe import Markup

from tecproc.exports.mirror.files import PRIVATE, MirrorFiles
from tecproc.plots.report.charts import visible

STATE = f"{PRIVATE}/site"
MENU = {
    "Latest": "index.html",
    "Calendar": "calendar/index.html",
    "Stations": "stations/index.html",
    "Satellites": "satellites/index.html",
    "Downloads": "downloads/index.html",
    "Cite": "cite/index.html",
}
_READS_AT_ONCE = 16


def page(name: str, template: str, /, **values: Any) -> dict[str, bytes]:
    """The page by its name in the site, from which its links' way to the top follows."""
    return {name: render(template, root="../" * name.count("/"), **values).encode()}


def render(template: str, **values: Any) -> Markup:
    return Markup(_templates().get_template(f"{template}.html").render(menu=MENU, **values))


def own_assets() -> dict[str, bytes]:
    folder = package_files("tecproc.plots.site") / "data"
    return {name: (folder / name).read_bytes() for name in ("site.css", "site.js")}


def as_json(document: object) -> bytes:
    return json.dumps(document, separators=(",", ":"), sort_keys=True, allow_nan=False).encode()


def read_all(files: MirrorFiles, names: Iterable[str]) -> list[Any]:
    """The JSON documents; an empty one for a file that is not there."""
    with ThreadPoolExecutor(_READS_AT_ONCE) as pool:
        return [document or {} for document in pool.map(files.read_json, names)]


def put(files: MirrorFiles, contents: Mapping[str, bytes]) -> None:
    with ThreadPoolExecutor(_READS_AT_ONCE) as pool:
        found = zip(contents, pool.map(files.read, contents), strict=True)
        changed = {name: contents[name] for name, old in found if old != contents[name]}
    if changed:
        files.write(changed)


@cache
def _templates() -> jinja2.Environment:
    return jinja2.Environment(
        loader=jinja2.PackageLoader("tecproc.plots.site", "data"),
        autoescape=True,
        auto_reload=False,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        finalize=lambda value: value if isinstance(value, Markup) else visible(value),
    )
