"""The look of all figures, and saving them to the same bytes every time."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colour-blind safe palette. Line styles repeat the distinction for print.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, GREY = (
    "#0072B2", "#D55E00", "#009E73", "#E69F00", "#CC79A7", "#56B4E9", "#666666",
)  # fmt: skip
_COLOURS = (BLUE, SKY, "black", VERMILION, ORANGE, PURPLE, GREEN)
_LINES = ("-", "--", ":", "-.", (0, (6, 2)), (0, (3, 1, 1, 1, 1, 1)))
_STYLE: dict[Any, Any] = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10.5,
    "mathtext.fontset": "stix",
    "axes.titlesize": 11,
    "axes.titlelocation": "left",
    "axes.titley": 1.0,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "lines.linewidth": 1.6,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "mathtext.default": "regular",
}
_MOST_LABEL = 45
GAMMA_BAR, DESIGN_SENSITIVITY = r"$\overline{\Gamma}$", r"$\overline{\Gamma}_{*}$"


def panels(
    rows: int, columns: int, size: tuple[float, float], **options: Any
) -> tuple[Figure, list[Axes]]:
    """A figure in our style, whatever the user's matplotlib settings. Sizes are inches."""
    matplotlib.rcdefaults()
    matplotlib.rcParams.update(_STYLE)
    figure = Figure(figsize=size, layout="constrained")
    return figure, list(figure.subplots(rows, columns, squeeze=False, **options).ravel())


def line_style(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _LINES[index % len(_LINES)]}


def plain(text: str) -> str:
    """A user's text as a label: not too long, and with a $ that is only a $."""
    return (text if len(text) <= _MOST_LABEL else text[: _MOST_LABEL - 1] + "…").replace("$", r"\$")


def notice(text: str) -> Figure:
    """Stands in for a figure that does not apply."""
    figure, (axes,) = panels(1, 1, (6.4, 0.8))
    axes.set_axis_off()
    axes.text(0.5, 0.5, text, ha="center", va="center")
    return figure


def save(figure: Figure, stem: str, output: Callable[[str], Path]) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Lay out once; each save would otherwise do it again, and draw twice.
        if engine := figure.get_layout_engine():
            engine.execute(figure)
        figure.set_layout_engine(None)
        figure.savefig(output(f"{stem}.png"), format="png", dpi=200, metadata={"Software": None})
        figure.savefig(output(f"{stem}.pdf"), format="pdf", metadata={"CreationDate": None})
