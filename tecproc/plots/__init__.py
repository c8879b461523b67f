"""Figures, made without pyplot or a display. docs/data.md shows how to use them."""

from tecproc.plots.animation import save_animation
from tecproc.plots.biases import plot_dcb
from tecproc.plots.density import plot_latitude_height, plot_profile, plot_time_height
from tecproc.plots.files import save_figure
from tecproc.plots.keograms import keogram, plot_keogram
from tecproc.plots.maps import plot_map, plot_maps
from tecproc.plots.stages import plot_station
from tecproc.plots.timelines import plot_coverage, plot_roti

__all__ = [
    "keogram",
    "plot_coverage",
    "plot_dcb",
    "plot_keogram",
    "plot_latitude_height",
    "plot_map",
    "plot_maps",
    "plot_profile",
    "plot_roti",
    "plot_station",
    "plot_time_height",
    "save_animation",
    "save_figure",
]
