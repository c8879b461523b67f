# Needs the tecproc package: intake.open_catalog("catalog.yaml").vtec.to_dask()
# Each entry takes other arguments: .stec(version="v1", start="2020-01-01", end="2020-01-31")
description: Ionospheric total electron content from GNSS
metadata:
  version: 1
sources:
  vtec:
    description: Maps of vertical TEC (time, lat, lon)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: vtec
      version: main
      start: null
      end: null
  stec:
    description: Calibrated slant TEC with its geometry (time, station, sv)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: stec
      version: main
      start: null
      end: null
  dcb:
    description: Differential code biases (day, sv or station, pair)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: dcb
      version: main
      start: null
      end: null
  station_vtec:
    description: Vertical TEC above each station (time, station)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: station_vtec
      version: main
      start: null
      end: null
  status:
    description: What became of each station, and its quality figures (day, station)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: status
      version: main
      start: null
      end: null
  indices:
    description: ROTI, and detrended TEC for travelling disturbances (time, station, sv)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: indices
      version: main
      start: null
      end: null
      roti_window_s: 300
      rot_step_s: 30
      dtec_window_s: 3600
  layers:
    description: The fitted ionosphere, which gives slant TEC along any ray (day, hour, lat, lon)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: layers
      version: main
      start: null
      end: null
  index_maps:
    description: ROTI and detrended TEC in the maps' cells (time, lat, lon)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: index_maps
      version: main
      start: null
      end: null
  profiles:
    description: foF2, hmF2 and slab thickness of the electron density (time, lat, lon)
    driver: tecproc.archive.driver.ArchiveSource
    args:
      url: "{{ CATALOG_DIR }}/tecproc-demo/archive"
      url_variable: TECPROC_ARCHIVE
      entry: profiles
      version: main
      start: null
      end: null
