"""The look of all figures, and saving them to the same bytes every time."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.transforms import ScaledTranslation
from PIL import Image

# Okabe and Ito's colour-blind safe palette. Line styles repeat the distinction for print.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#666666",
)  # fmt: skip
_COLOURS = (BLUE, SKY, GREEN, VERMILION, ORANGE, PURPLE, GREY)
_LINES = ((0, (6, 2)), "--", ":", "-.", (0, (3, 1, 1, 1, 1, 1)), "-")
_FONTS, _FONT_SIZE = ["STIXGeneral", "DejaVu Sans"], 10.5
_STYLE: dict[Any, Any] = {
    "font.family": _FONTS,
    "font.size": _FONT_SIZE,
    "mathtext.fontset": "stix",
    "mathtext.default": "regular",
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.titlepad": 8,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,  # matplotlib 3.11 also consults this when it embeds a PDF's font
}
_NOT_STYLE = ("backend", "backend_fallback", "interactive")
_MOST_LABEL, _DPI = 45, 200
_LEGEND_DROP = 0.47  # inches: room for the ticks and the label of an axis
GAMMA_BAR = "Γ\u0305"  # STIX centres this overline, unlike the macron that tables use


@contextmanager
def styled() -> Iterator[None]:
    """Apply gammabar's style, and restore the user's matplotlib settings afterwards."""
    changed = {
        key: matplotlib.rcParamsDefault[key]
        for key in matplotlib.rcParamsDefault
        if key not in _NOT_STYLE and matplotlib.rcParams[key] != matplotlib.rcParamsDefault[key]
    }
    with matplotlib.rc_context(changed | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def style_axes(axes: Axes) -> None:
    """Fix the style in the axes, so that it holds when they are drawn outside `styled`."""
    axes.spines[["top", "right"]].set_visible(False)
    axes.tick_params(labelfontfamily=_FONTS, labelsize=_FONT_SIZE)
    for axis in (axes.xaxis, axes.yaxis):
        for text in (axis.label, axis.get_offset_text()):
            text.set(family=_FONTS, size=_FONT_SIZE, usetex=False)


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Axes]]:
    """Make a figure with a grid of axes. Call it inside `styled`. Sizes are in inches."""
    figure = Figure(figsize=size, dpi=_DPI)
    grid = list(figure.subplots(rows, columns, squeeze=False, **options).ravel())
    for axes in grid:
        style_axes(axes)
    return figure, grid


def line_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _LINES[index % len(_LINES)]}


def plot_label(text: str, most: int = _MOST_LABEL) -> str:
    """Shorten a user's text to one line, and escape $, which would start mathematics."""
    text = " ".join(text.split())
    if len(text) > most:  # a covariate's levels differ at the end
        text = f"{text[: most - most // 3 - 1]}…{text[-(most // 3) :]}"
    return text.replace("$", r"\$")


def wrapped_label(text: str, width: int = 36, lines: int = 3) -> str:
    """Break a label between its words. Only what will not fit in so many lines is shortened."""
    parts = textwrap.wrap(text, width)
    kept = [*parts[: lines - 1], " ".join(parts[lines - 1 :])]
    return "\n".join(plot_label(part, width) for part in kept if part)


def legend_below(axes: Axes, **options: Any) -> None:
    inches = _LEGEND_DROP + 0.17 * axes.get_xlabel().count("\n")
    drop = ScaledTranslation(0, -inches, axes.figure.dpi_scale_trans)
    place = {"bbox_to_anchor": (0.5, 0), "bbox_transform": axes.transAxes + drop}
    axes.legend(loc="upper center", **place, **options)


def show_message(axes: Axes, text: str) -> None:
    """Show a message in place of a plot that does not apply."""
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center", transform=axes.transAxes)


def png(figure: Figure) -> bytes:
    """Lay the figure out and draw it as a PNG image."""
    with styled():
        canvas = FigureCanvasAgg(figure)
        _lay_out(figure, canvas)
        canvas.draw()
    image = Image.frombuffer("RGBA", canvas.get_width_height(), canvas.buffer_rgba())
    file = io.BytesIO()
    image.convert("RGB").save(file, "png", compress_level=3, dpi=(_DPI, _DPI))
    return file.getvalue()


def _lay_out(figure: Figure, canvas: FigureCanvasAgg) -> None:
    tops = (legend.get_window_extent(canvas.get_renderer()).y1 for legend in figure.legends)
    bottom = max(tops, default=0) / figure.bbox.height
    TightLayoutEngine(pad=0.5, h_pad=1.2, w_pad=1.2, rect=(0, bottom, 1, 1)).execute(figure)


def save(figures: Mapping[str, Figure], output: Callable[[str], Path]) -> dict[str, bytes]:
    """Write each figure as .png and .pdf under its stem, and return the PNG images."""
    images = {}
    for stem, figure in figures.items():
        images[stem] = png(figure)
        output(f"{stem}.png").write_bytes(images[stem])
        with styled():
            figure.savefig(output(f"{stem}.pdf"), format="pdf", metadata={"CreationDate": None})
    return images
