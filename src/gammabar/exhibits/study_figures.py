"""A study's plots, put together as figures for its files or drawn on a user's axes."""

from collections.abc import Callable, Iterator
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gammabar.aliases import Row
from gammabar.errors import InputError, check_choice
from gammabar.exhibits.design_plots import (
    balance_plot,
    gaps_plot,
    ks_plot,
    sets_plot,
    shown_covariates,
    shown_terms,
    terms_plot,
)
from gammabar.exhibits.plotting import (
    legend_below,
    panels,
    plot_label,
    show_message,
    style_axes,
    styled,
)
from gammabar.exhibits.result_plots import (
    dose_response_plot,
    interval_plot,
    interval_rows,
    sensitivity_plot,
)
from gammabar.exhibits.rows import by_case, grouped, headline
from gammabar.study.model import StudyDesign, StudyResults

DESIGN_PLOTS = {
    "balance": balance_plot,
    "ks": ks_plot,
    "terms": terms_plot,
    "gaps": gaps_plot,
    "sets": sets_plot,
}
RESULT_PLOTS = {
    "sensitivity": sensitivity_plot,
    "intervals": interval_plot,
    "dose_response": dose_response_plot,
}
_MOST_PANELS, _WIDTH, _ROW_HEIGHT = 12, 6.4, 0.21  # inches


def design_figures(design: StudyDesign) -> Iterator[tuple[str, Figure]]:
    """Yield each figure of a design, with the stem of its files."""
    yield "balance", _balance_figure(design)
    if design.tables["balance_terms"]:
        yield "balance_terms", _single_figure(design, "terms")
    if not design.doses.binary:
        yield "dose_gaps", _single_figure(design, "gaps")


def result_figures(results: StudyResults) -> Iterator[tuple[str, Figure]]:
    """Yield each figure of an analysis, with the stem of its files."""
    cases = {
        "sensitivity": by_case(headline(results, "sensitivity_values")),
        "intervals": by_case(interval_rows(results)),
        "dose_response": grouped(results.tables["dose_response"], "outcome"),
    }
    for kind, found in cases.items():
        yield kind, _grid_figure(results, kind, {title: rows[0] for title, rows in found.items()})


def _figure_size(design: StudyDesign, kind: str) -> tuple[float, float]:
    if kind in ("gaps", "sets"):
        return _WIDTH, 2.4
    rows = (shown_terms if kind == "terms" else shown_covariates)(design)
    return _WIDTH, 1.3 + _ROW_HEIGHT * len(rows)


@styled()
def _single_figure(design: StudyDesign, kind: str) -> Figure:
    figure, (axes,) = panels(1, 1, _figure_size(design, kind))
    DESIGN_PLOTS[kind](axes, design)
    _share_legend(figure, [axes], 4)
    return figure


@styled()
def _balance_figure(design: StudyDesign) -> Figure:
    if not design.tables["balance"]:
        return _single_figure(design, "balance")
    size = 7.5, _figure_size(design, "balance")[1]
    figure, (left, right) = panels(1, 2, size, width_ratios=(5, 2))
    balance_plot(left, design)
    ks_plot(right, design, named=False)
    _share_legend(figure, [left], 4)
    return figure


@styled()
def _grid_figure(results: StudyResults, kind: str, cases: dict[str, Row]) -> Figure:
    if not cases:
        figure, (axes,) = panels(1, 1, (_WIDTH, 0.8))
        show_message(axes, "No intervals for a constant effect were computed.")
        return figure
    shown = list(cases.items())[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure, grid = panels(rows, columns, (_WIDTH, 3.7) if columns == 1 else (7.5, 0.7 + 2.8 * rows))
    for axes, (title, case) in zip(grid, shown, strict=False):
        RESULT_PLOTS[kind](axes, results, case)
        if columns > 1 and kind != "dose_response":
            _set_panel_title(axes, title)
    for unused in grid[len(shown) :]:
        unused.remove()
    if len(cases) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(cases)} analyses")
    _share_legend(figure, grid[: len(shown)], 3 if kind == "sensitivity" else 4)
    return figure


def _set_panel_title(axes: Axes, title: str) -> None:
    """Set the title, a line higher if the benchmarks use the line above the axes."""
    axes.set_title(plot_label(title, 40) + "\n" * bool(axes.get_title("right")), loc="left")


def _share_legend(figure: Figure, grid: list[Axes], columns: int) -> None:
    handles: dict[str, Any] = {}
    for axes in grid:
        found, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, found, strict=True))
    if handles:
        figure.legend(handles.values(), handles, loc="lower center", ncols=columns)


def plot_design(design: StudyDesign, kind: str, axes: Axes | None) -> Axes:
    """Draw one of DESIGN_PLOTS on a user's axes, or on new ones."""
    check_choice("kind", kind, DESIGN_PLOTS)
    return _draw_for_user(
        axes, _figure_size(design, kind), lambda axes: DESIGN_PLOTS[kind](axes, design)
    )


def plot_results(results: StudyResults, kind: str, outcome: str | None, axes: Axes | None) -> Axes:
    """Draw one of RESULT_PLOTS for the first link and kappa, by default of the first outcome."""
    check_choice("kind", kind, RESULT_PLOTS)
    cases = grouped(headline(results, "sensitivity_values"), "outcome")
    if outcome is not None:
        check_choice("outcome", outcome, cases)
    case = cases[outcome or next(iter(cases))][0]

    def draw(axes: Axes) -> None:
        RESULT_PLOTS[kind](axes, results, case)
        if len(cases) > 1 and kind == "sensitivity":
            _set_panel_title(axes, case["outcome"])

    return _draw_for_user(axes, (_WIDTH, 4), draw)


def _draw_for_user(
    axes: Axes | None, size: tuple[float, float], draw: Callable[[Axes], None]
) -> Axes:
    if axes is None:
        from matplotlib import pyplot

        # Outside `styled`, which would undo what a notebook's backend sets up on first use.
        figure = pyplot.figure(figsize=size, layout="constrained", facecolor="white")
        with styled():
            axes = figure.add_subplot()
    elif not isinstance(axes, Axes):
        raise InputError(f"ax is a {type(axes).__name__}; give one matplotlib Axes, or None.")
    with styled():
        style_axes(axes)
        draw(axes)
        if entries := len(axes.get_legend_handles_labels()[1]):
            legend_below(axes, ncols=3 if entries > 4 else 2)
    return axes
