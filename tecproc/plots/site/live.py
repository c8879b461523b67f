"""Keeps the newest live map in a mirror, where the site's first page finds it."""

import threading
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from tecproc.core.credentials import without_secrets
from tecproc.core.timescales import gps_to_utc
from tecproc.exports.mirror.files import MirrorFiles, beside_mirror
from tecproc.plots.site.latest import map_image
from tecproc.plots.site.pages import as_json

# A script, since a page that is opened as a file may fetch nothing else.
_SCRIPT, _IMAGE = "live/now.js", "live/vtec.png"


def begin_live(files: MirrorFiles) -> None:
    """The first page asks for the script whether or not anything runs live."""
    if files.read(_SCRIPT) is None:
        files.write({_SCRIPT: b""})


class LiveMaps:
    """Draws and uploads on a thread of its own. Maps that come faster than that are passed over."""

    def __init__(self, url: str, say: Callable[[str], None]) -> None:
        with beside_mirror(url):  # A wrong place is refused at once.
            self._url, self._say = url, say
        self._newest: xr.Dataset | None = None
        self._changed, self._closed = threading.Condition(), False
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def show(self, found: xr.Dataset) -> None:
        """Takes `vtec` and `vtec_sigma` (lat, lon) at one `time`."""
        with self._changed:
            self._newest = found
            self._changed.notify()

    def close(self) -> None:
        """Waits for the last map."""
        with self._changed:
            self._closed = True
            self._changed.notify()
        self._thread.join()

    def _work(self) -> None:
        problem = ""
        while (found := self._next()) is not None:
            try:
                self._write(found)
                problem = ""
            except Exception as error:  # The next map may fare better.
                if problem != (problem := without_secrets(str(error))):
                    self._say(f"The site's live map is not being renewed: {problem}")

    def _next(self) -> xr.Dataset | None:
        with self._changed:
            self._changed.wait_for(lambda: self._newest is not None or self._closed)
            found, self._newest = self._newest, None
            return found

    def _write(self, found: xr.Dataset) -> None:
        if not found["vtec"].count():
            return
        time, caveats = found["time"].values, [found.attrs.get("comment", "")]
        facts: dict[str, Any] = {
            "time": str(time.astype("datetime64[m]")).replace("T", " "),
            "utc": f"{np.datetime_as_string(gps_to_utc(time), 's')}Z",
            "sigma": round(float(found["vtec_sigma"].median()), 1),
        }
        image = map_image(found["vtec"], "vtec", "Live vertical TEC", caveats)
        with beside_mirror(self._url) as files:
            files.write({_IMAGE: image})
            files.write({_SCRIPT: b"showLive(%s);\n" % as_json(facts)})
