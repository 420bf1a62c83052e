"""Makes a study's plots into figures: for its files, or on a user's own axes."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gammabar.aliases import Row
from gammabar.errors import InputError, check_choice
from gammabar.report import design_plots, result_plots
from gammabar.report.plotting import legend_below, panels, plot_label, style_axes, styled
from gammabar.report.row_groups import by_case, grouped
from gammabar.study.model import StudyDesign, StudyResults

DESIGN_PLOTS: dict[str, Callable[..., None]] = {
    "balance": design_plots.balance_plot,
    "ks": design_plots.ks_plot,
    "terms": design_plots.terms_plot,
    "gaps": design_plots.gaps_plot,
    "sets": design_plots.sets_plot,
    "overlap": design_plots.overlap_plot,
    "distribution": design_plots.distribution_plot,
    "flow": design_plots.flow_plot,
}
RESULT_PLOTS: dict[str, Callable[..., None]] = {
    "sensitivity": result_plots.sensitivity_plot,
    "tests": result_plots.tests_plot,
    "contour": result_plots.contour_plot,
    "effect": result_plots.effect_plot,
    "intervals": result_plots.interval_plot,
    "dose_response": result_plots.dose_response_plot,
    "survival": result_plots.survival_plot,
    "forest": result_plots.forest_plot,
}
Size = tuple[float, float]
_MOST_PANELS = 12
_WIDTH, _HEIGHT, _ROW_HEIGHT = 5.2, 3.3, 0.21  # inches: a journal's column and a half
_PAPER_SIZE = 6.4, 3.7


def design_figures(design: StudyDesign) -> Iterator[tuple[str, Figure]]:
    """Yield each figure of a design, with the stem of its files."""
    kinds = {"flow": "flow", "balance": "balance"}
    kinds |= {kind: kind for kind in ("overlap", "distribution") if design.tables["balance"]}
    kinds |= {"balance_terms": "terms"} if design.tables["balance_terms"] else {}
    kinds |= {} if design.doses.binary else {"dose_gaps": "gaps"}
    for stem, kind in kinds.items():
        yield stem, _figure({"": partial(DESIGN_PLOTS[kind], design=design)}, _size(design, kind))


def result_figures(results: StudyResults) -> Iterator[tuple[str, Figure]]:
    """Yield each figure of an analysis, with the stem of its files."""
    design, verdicts = results.design, results.tables["verdict"]
    firsts = [rows[0] for rows in grouped(verdicts, "outcome").values()]
    by_link = [row for row in verdicts if row["kappa"] == verdicts[0]["kappa"]]
    estimated = grouped(result_plots.effect_rows(results), "outcome")
    cases = {
        "sensitivity": verdicts,
        "contour": [row for row in verdicts if 1 < row["gamma_bar"] < float("inf")],
        "effect": [row for row in by_link if len(estimated.get(row["outcome"], ())) > 1],
        "intervals": verdicts,
        "dose_response": firsts,
        "survival": firsts if results.tables["survival"] else [],
        "subgroups": [row for row in firsts if len(result_plots.forest_rows(results, row)) > 1],
    }
    for stem, rows in cases.items():
        plot = partial(RESULT_PLOTS.get(stem, result_plots.forest_plot), results=results)
        titled = {
            title: own[0] for title, own in by_case(verdicts, design).items() if own[0] in rows
        }
        if titled:
            size = _result_size(results, "forest" if stem == "subgroups" else stem, rows[0])
            yield stem, _figure({key: partial(plot, case=row) for key, row in titled.items()}, size)
    if len(result_plots.forest_rows(results, None)) > 1:
        plot = partial(result_plots.forest_plot, results=results, case=None)
        yield "forest", _figure({"": plot}, _result_size(results, "forest", None))


def scatter_figure(results: StudyResults) -> Figure:
    """The paper's Figure 3."""
    case = results.tables["dose_response"][0]
    return _figure(
        {"": partial(result_plots.scatter_plot, results=results, case=case)}, _PAPER_SIZE
    )


def _size(design: StudyDesign, kind: str) -> Size:
    if kind in ("balance", "ks", "terms"):
        shown = design_plots.shown_terms if kind == "terms" else design_plots.shown_covariates
        return _WIDTH, 1.6 + _ROW_HEIGHT * len(shown(design))
    if kind == "flow":
        return _WIDTH, design_plots.flow_height(design)
    return _WIDTH, 2.4 if kind in ("gaps", "sets") else _HEIGHT


def _result_size(results: StudyResults, kind: str, case: Row | None) -> Size:
    if kind == "forest":
        return _WIDTH + 0.6, 1.0 + 0.36 * len(result_plots.forest_rows(results, case))
    return _WIDTH, _HEIGHT + 0.6 * (kind in ("survival", "contour"))


@styled()
def _figure(plots: dict[str, Callable[[Axes], None]], size: Size) -> Figure:
    """A panel of this size for each titled plot: in one column or, if there are many, in two."""
    shown = list(plots.items())[:_MOST_PANELS]
    columns = 1 + (len(shown) > 3)
    rows = -(-len(shown) // columns)
    scale = 1 if len(shown) == 1 else 0.85
    figure, grid = panels(
        rows, columns, (size[0] * columns * scale ** (columns - 1), size[1] * rows * scale)
    )
    handles: dict[str, Any] = {}
    for axes, (title, plot) in zip(grid, shown, strict=False):
        plot(axes)
        if title:
            axes.set_title(plot_label(title, 32 if axes.get_title("right") else 50), loc="left")
        found, labels = axes.get_legend_handles_labels()
        handles |= dict(zip(labels, found, strict=True))
    for unused in grid[len(shown) :]:
        unused.remove()
    if len(plots) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(plots)} analyses")
    if handles:
        across = 2 if len(handles) == 4 else 3
        figure.legend(handles.values(), handles, loc="lower center", ncols=across)
    return figure


def plot_design(design: StudyDesign, kind: str, covariate: str | None, axes: Axes | None) -> Axes:
    """Draw one of DESIGN_PLOTS on a user's axes, or on new ones."""
    check_choice("kind", kind, DESIGN_PLOTS)
    if covariate is not None and kind != "distribution":
        raise InputError(f"covariate applies to the kind 'distribution', and not to {kind!r}.")
    options = {} if covariate is None else {"covariate": covariate}
    return _draw_for_user(
        axes, _size(design, kind), partial(DESIGN_PLOTS[kind], design=design, **options)
    )


def plot_results(results: StudyResults, kind: str, outcome: str | None, axes: Axes | None) -> Axes:
    """Draw one of RESULT_PLOTS for the first link and kappa, by default of the first outcome."""
    check_choice("kind", kind, RESULT_PLOTS)
    cases = grouped(results.tables["verdict"], "outcome")
    if outcome is not None:
        check_choice("outcome", outcome, cases)
    name = outcome or next(iter(cases))
    case = None if kind == "forest" and outcome is None and len(cases) > 1 else cases[name][0]

    def draw(axes: Axes) -> None:
        RESULT_PLOTS[kind](axes, results, case)
        if len(cases) > 1 and case and kind in ("sensitivity", "tests", "contour", "forest"):
            axes.set_title(plot_label(results.design.label(name), 50), loc="left")

    width, height = _result_size(results, kind, case)
    return _draw_for_user(axes, (width, height + 0.4), draw)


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
