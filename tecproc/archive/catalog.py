"""The text of the intake catalogs."""

from dataclasses import asdict

from tecproc.slant.indices import Windows

# Add only at the end: a write then completes an older catalog, unless someone has edited it.
ENTRIES = {
    "vtec": "Maps of vertical TEC (time, lat, lon)",
    "stec": "Calibrated slant TEC with its geometry (time, station, sv)",
    "dcb": "Differential code biases (day, sv or station, pair)",
    "station_vtec": "Vertical TEC above each station (time, station)",
    "status": "What became of each station, and its quality figures (day, station)",
    "indices": "ROTI, and detrended TEC for travelling disturbances (time, station, sv)",
    "layers": "The fitted ionosphere, which gives slant TEC along any ray (day, hour, lat, lon)",
    "index_maps": "ROTI and detrended TEC in the maps' cells (time, lat, lon)",
    "profiles": "foF2, hmF2 and slab thickness of the electron density (time, lat, lon)",
}
# The density takes seconds a day to work out, so it is mirrored or exported only on request.
USUAL_ENTRIES = tuple(name for name in ENTRIES if name != "profiles")
# Those that the text lists. An entry takes its other arguments too.
_OPTIONS = {"indices": dict(list(asdict(Windows()).items())[:3])}

_HEAD = """\
# Needs the tecproc package: intake.open_catalog("catalog.yaml").vtec.to_dask()
# Each entry takes other arguments: .stec(version="v1", start="2020-01-01", end="2020-01-31")
description: Ionospheric total electron content from GNSS
metadata:
  version: 1
sources:
"""
# Plain arguments: intake warns about shell commands whenever it fills in a declared parameter.
_ENTRY = """\
  {name}:
    description: {description}
    driver: tecproc.archive.driver.ArchiveSource
    args:
{place}
      entry: {name}
      version: main
      start: null
      end: null
"""
_OWN_FOLDER = '      url: "{{ CATALOG_DIR }}"'
_DEMO_OR_VARIABLE = """\
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE"""


def catalog_text(for_checkout: bool = False) -> str:
    """An archive's own catalog, or the one at the root of the source tree."""
    place, text = _DEMO_OR_VARIABLE if for_checkout else _OWN_FOLDER, _HEAD
    for name, description in ENTRIES.items():
        text += _ENTRY.format(name=name, description=description, place=place)
        text += "".join(f"      {key}: {value}\n" for key, value in _OPTIONS.get(name, {}).items())
    return text
