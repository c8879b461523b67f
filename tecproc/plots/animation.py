"""Maps through time as a GIF, on one colour scale."""

import io
import os
from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from PIL import Image

from tecproc.core.atomic_write import write_atomically
from tecproc.core.errors import UnusableDataError, UsageError
from tecproc.plots.fields import crop_to_values, map_field, usual_limits
from tecproc.plots.files import MOVING, picture_path
from tecproc.plots.maps import MapOptions, add_caveats, map_figure, map_title, value_range
from tecproc.plots.style import caveats_of

MOST_FRAMES = 400
_LOOP_MS, _FRAME_MS = 12_000, (80, 500)
_DPI = 110
_N_GREYS = 32


def save_animation(
    maps: xr.Dataset,
    path: str | os.PathLike[str],
    variable: str = "vtec",
    *,
    stations: xr.Dataset | None = None,
    title: str | None = None,
    limits: tuple[float, float] | None = None,
    region: Sequence[float] | None = None,
    projection: str = "auto",
) -> None:
    """A frame for each map, drawn as by `plot_map`. By default the scale spans all of them."""
    path = picture_path(path, MOVING)
    field = map_field(maps, variable, region)
    if field.sizes["time"] > MOST_FRAMES:
        raise UsageError(f"{field.sizes['time']} maps are over the limit of {MOST_FRAMES} frames")
    field = crop_to_values(field.compute())
    if not field.count():
        raise UnusableDataError("these maps have no values")
    limits = limits or usual_limits(field) or value_range(field)
    figure = map_figure(field, MapOptions(stations, title, limits, region, projection))
    add_caveats(figure, caveats_of(maps, field["time"].values))
    first, *others = _frames(figure, field, title)
    duration_ms = int(np.clip(_LOOP_MS / field.sizes["time"], *_FRAME_MS))
    picture = io.BytesIO()
    options = {"save_all": True, "loop": 0, "optimize": False}
    first.save(picture, "GIF", append_images=others, duration=duration_ms, **options)
    write_atomically(path, picture.getvalue())


def _frames(figure: Figure, field: xr.DataArray, title: str | None) -> Iterator[Image.Image]:
    """A frame for each map. Coasts and labels are slow to draw, so they are drawn once."""
    canvas, axes = FigureCanvasAgg(figure), figure.axes[0]
    mesh = next(item for item in axes.collections if isinstance(item, QuadMesh))
    figure.set_dpi(_DPI)
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    beneath = figure.patch, axes.patch, mesh
    # A hidden title would lose its place.
    axes.title.set_alpha(0)
    for artist in beneath:
        artist.set_visible(False)
    canvas.draw()  # type: ignore[no-untyped-call]
    overlay, palette = _image(canvas), _palette(mesh)
    for artist in beneath:
        artist.set_visible(True)
    axes.title.set_alpha(1)
    for one in field:
        mesh.set_array(one.values)
        axes.title.set_text(map_title(one, title))
        for artist in beneath:
            figure.draw_artist(artist)
        figure.draw_artist(axes.title)
        frame = Image.alpha_composite(_image(canvas), overlay).convert("RGB")
        yield frame.quantize(palette=palette, dither=Image.Dither.NONE)


def _image(canvas: FigureCanvasAgg) -> Image.Image:
    return Image.fromarray(np.array(canvas.buffer_rgba()))  # type: ignore[no-untyped-call]


def _palette(mesh: QuadMesh) -> Image.Image:
    """One palette for all frames, so that a value keeps its colour."""
    colours = mesh.get_cmap()(np.linspace(0, 1, 256 - _N_GREYS))[:, :3]
    # Pillow matches colours coarsely, and would take a close grey for white.
    greys = np.r_[np.linspace(0, 0.93, _N_GREYS - 1), 1].repeat(3)
    palette = Image.new("P", (1, 1))
    palette.putpalette(np.round(255 * np.r_[colours.ravel(), greys]).astype(np.uint8).tobytes())
    return palette
