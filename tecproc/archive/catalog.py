"""The text of the intake catalogs."""

ENTRIES = {
    "vtec": "Maps of vertical TEC (time, lat, lon)",
    "stec": "Calibrated slant TEC with its geometry (time, station, sv)",
    "dcb": "Differential code biases (day, sv or station, pair)",
    "station_vtec": "Vertical TEC above each station (time, station)",
    "status": "What became of each station, and its quality figures (day, station)",
}

_HEAD = """\
# Needs the tecproc package: intake.open_catalog("catalog.yaml").vtec.to_dask()
description: Ionospheric total electron content from GNSS
metadata:
  version: 1
sources:
"""
_ENTRY = """\
  {name}:
    description: {description}
    driver: tecproc.archive.driver.ArchiveSource
    args:
{place}
      entry: {name}
      version: "{{{{ version }}}}"
      start: "{{{{ start }}}}"
      end: "{{{{ end }}}}"
    parameters:{parameters}
"""
_PARAMETERS = """ &parameters
      version: {type: str, default: main, description: "A version, a release or a snapshot id"}
      start: {type: str, default: "", description: "The first date or time, in GPS time"}
      end: {type: str, default: "", description: "The last date or time; a date counts whole"}\
"""
_OWN_FOLDER = '      url: "{{ CATALOG_DIR }}"'
_DEMO_OR_VARIABLE = """\
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE"""


def catalog_text(for_checkout: bool = False) -> str:
    """An archive's own catalog, or the one at the root of the source tree."""
    return _HEAD + "".join(
        _ENTRY.format(
            name=name,
            description=description,
            place=_DEMO_OR_VARIABLE if for_checkout else _OWN_FOLDER,
            parameters=" *parameters" if number else _PARAMETERS,
        )
        for number, (name, description) in enumerate(ENTRIES.items())
    )
