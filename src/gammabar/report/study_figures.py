"""Plot a study's design and results, as figures for its files or on a user's axes.

Each `_plot` function draws on the axes given, and must be called inside `styled`. Its `case` is
a row that names an outcome, a link and a kappa.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from gammabar.aliases import Floats, Row
from gammabar.errors import InputError, check_choice
from gammabar.report.design_tables import MOST_TERMS
from gammabar.report.plotting import (
    BLUE,
    GAMMA_BAR,
    GREEN,
    GREY,
    VERMILION,
    legend_below,
    line_style,
    panels,
    plot_label,
    show_message,
    style_axes,
    styled,
)
from gammabar.report.row_groups import (
    benchmarks_of,
    by_case,
    column,
    curve_rows,
    grouped,
    headline,
    of_case,
)
from gammabar.report.vocabulary import Vocabulary, dose_label
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import fixed, p_text, significant

MOST_COVARIATES = 40
_NO_COVARIATES = "This study lists no covariates, so balance cannot be shown."


def shown_covariates(design: StudyDesign) -> list[Row]:
    """Return the balance of all covariates, or of the least balanced if there are too many."""
    rows = design.tables["balance"]
    if len(rows) <= MOST_COVARIATES:
        return rows
    return sorted(rows, key=lambda row: -abs(row["difference_after"]))[:MOST_COVARIATES]


def shown_terms(design: StudyDesign) -> list[Row]:
    return design.tables["balance_terms"][:MOST_TERMS]


def balance_plot(axes: Axes, design: StudyDesign) -> None:
    if not (rows := shown_covariates(design)):
        show_message(axes, _NO_COVARIATES)
        return
    _plot_differences(axes, design, rows, "covariate")
    if (count := len(design.tables["balance"])) > len(rows):
        axes.set_title(f"The {len(rows)} least balanced of {count} covariates")


def terms_plot(axes: Axes, design: StudyDesign) -> None:
    if not (rows := shown_terms(design)):
        show_message(axes, "These covariates have no squares or products to balance.")
        return
    _plot_differences(axes, design, rows, "term")
    crowded = len(design.tables["balance_terms"]) > len(rows)
    axes.set_title("The least balanced squares and products" if crowded else "Squares and products")


def ks_plot(axes: Axes, design: StudyDesign, *, named: bool = True) -> None:
    """Plot the Kolmogorov-Smirnov distances. Without `named`, the rows have no labels."""
    if not (rows := shown_covariates(design)):
        show_message(axes, _NO_COVARIATES)
        return
    _plot_before_after(axes, rows, "covariate" if named else None, "ks")
    axes.set_xlabel("Kolmogorov-Smirnov" + " distance" * named)
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _plot_differences(axes: Axes, design: StudyDesign, rows: list[Row], name: str) -> None:
    words, limit = Vocabulary.of(design), design.settings["balance_limit"]
    _plot_before_after(axes, rows, name, "difference")
    if not words.binary:
        axes.plot(
            column(rows, "gap_weighted_difference"),
            range(len(rows)),
            "|",
            color=GREEN,
            markersize=9,
            markeredgewidth=1.5,
            label="Weighted by gap",
        )
    axes.axvspan(-limit, limit, color="0.92", linewidth=0, zorder=0, label=f"Within ±{limit:g}")
    axes.set_xlabel(f"Standardized difference, {words.contrast}")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def _plot_before_after(axes: Axes, rows: list[Row], name: str | None, measure: str) -> None:
    places = np.arange(len(rows))
    before, after = (column(rows, f"{measure}_{when}") for when in ("before", "after"))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places, before, after, color="0.7", linewidth=0.8)
    axes.plot(before, places, "o", color=VERMILION, mfc="white", ms=5.5, label="Before matching")
    axes.plot(after, places, "o", color=BLUE, ms=5.5, label="After matching")
    if name:
        axes.set_yticks(places, [plot_label(row[name], 36) for row in rows])
    else:
        axes.set_yticks([])
    axes.spines["left"].set_visible(bool(name))
    axes.set_ylim(len(rows) - 0.4, -0.6)


def gaps_plot(axes: Axes, design: StudyDesign) -> None:
    """Draw a histogram of the dose gaps within sets."""
    words, (summary,) = Vocabulary.of(design), design.tables["dose_gaps"]
    gaps = design.match.sets.gaps(design.doses.values)
    levels, counts = np.unique(gaps, return_counts=True)
    if len(levels) <= 20:  # bins would split an ordinal dose's few gaps unevenly
        width = 0.7 * np.diff(levels, prepend=0).min()
        axes.bar(levels, counts, width, color=BLUE, edgecolor=BLUE, alpha=0.45)
    else:
        counts, edges = np.histogram(gaps, int(np.clip(len(gaps) ** 0.5, 8, 40)))
        axes.stairs(counts, edges, fill=True, color=BLUE, alpha=0.45)
    axes.axvline(summary["mean"], color="black", linewidth=1)
    axes.set_title(f"Mean gap {significant(summary['mean'])}")
    axes.set_xlim(left=0)
    axes.set(xlabel=plot_label(f"Gap in {dose_label(design)}", 70), ylabel=f"{words.set.title()}s")
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))


def sets_plot(axes: Axes, design: StudyDesign) -> None:
    """Plot the number of sets of each size."""
    sizes, counts = np.unique(design.match.sets.sizes, return_counts=True)
    axes.vlines(sizes, 0, counts, color=BLUE)
    axes.plot(sizes, counts, "o", color=BLUE, markersize=4)
    axes.set(xlabel="Units in the set", ylabel="Sets", xlim=(1, sizes[-1] * 1.02 + 1))
    axes.set_ylim(bottom=0)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))


_MOST_POINTS, _MOST_NAMED = 4000, 5
# The axis grows to show a benchmark, up to this multiple of the length of the curves.
_MOST_STRETCH = 2.0
_NAME_WIDTH = 0.045  # of the axes, which a name takes up when turned on its side


def _bias_axis(axes: Axes, words: Vocabulary, gamma_bar: Floats) -> None:
    axes.set_xlabel(f"Hidden bias, {'Γ' if words.binary else GAMMA_BAR}")
    if gamma_bar[np.isfinite(gamma_bar)].max() > 25:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())


def sensitivity_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot each test's worst-case p-value against the hidden bias."""
    words, alpha = Vocabulary.of(results.design), results.settings["alpha"]
    rows = of_case(results.tables["sensitivity_curve"], case)
    curves, every = grouped(rows, "test"), list(grouped(results.tables["sensitivity"], "test"))
    chosen = of_case(headline(results, "sensitivity_values"), case)[0]["test"]
    headings = words.tests(of_case(results.tables["sensitivity"], case))
    for test, heading in headings.items():
        leads = heading == headings.get(chosen, words.test(chosen))
        style = (
            {"color": "black", "linewidth": 2.2, "zorder": 3}
            if leads
            else line_style(every.index(test)) | {"linewidth": 1.2}
        )
        points = (column(curves[test], key) for key in ("gamma_bar", "p_value"))
        axes.plot(*points, label=plot_label(heading) + " (headline)" * leads, **style)
    axes.axhline(alpha, color=GREY, linewidth=0.8)
    place = axes.get_yaxis_transform()
    axes.annotate(
        f"α = {alpha:g}", (1, alpha), (3, 0), place, "offset points", color=GREY, va="center"
    )
    # Where the headline test rejects, the crossing of alpha matters; the climb to 1 does not.
    top = min(4 * alpha, 1) if curves[chosen][0]["p_value"] < 2 * alpha else 1.02
    axes.set(ylabel="Worst-case p-value", ylim=(0, top))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    _bias_axis(axes, words, column(rows, "gamma_bar"))
    _mark_benchmarks(axes, benchmarks_of(results, case))


def _mark_benchmarks(axes: Axes, rows: list[Row]) -> None:
    """Mark each covariate's bias along the top, and name the strongest that have room."""
    if not rows:
        return
    left, right = axes.get_xlim()
    near = [
        row["joint_gamma_bar"]
        for row in rows
        if row["joint_gamma_bar"] < 1 + _MOST_STRETCH * (right - 1)
    ]
    right = max([right, *(at + 0.03 * (at - 1) for at in near)])
    axes.set_xlim(left, right)
    inside = [row for row in rows if row["joint_gamma_bar"] <= right]
    place = axes.get_xaxis_transform()
    marks = column(inside, "joint_gamma_bar"), np.ones(len(inside))
    style: dict[str, Any] = {"color": GREY, "markersize": 4.5, "clip_on": False, "transform": place}
    axes.plot(*marks, "v", label="Covariate, if hidden" * bool(inside), **style)[0].set_in_layout(
        False
    )
    scale = np.log if axes.get_xscale() == "log" else np.asarray
    named: list[float] = []
    for row in inside:
        share = float(scale(row["joint_gamma_bar"]) / (scale(right) - scale(left)))
        if len(named) < _MOST_NAMED and not (named and named[-1] - share < _NAME_WIDTH):
            named.append(share)
            axes.axvline(row["joint_gamma_bar"], color="0.85", linewidth=0.7, zorder=0)
            axes.text(
                row["joint_gamma_bar"],
                0.97,
                plot_label(row["covariate"], 20),
                transform=place,
                rotation=90,
                ha="center",
                va="top",
                color=GREY,
                size=9.5,
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 1, "alpha": 0.85},
                zorder=2.5,
            )
    if beyond := len(rows) - len(inside):
        strongest = (
            f"{plot_label(rows[0]['covariate'], 20)} at {fixed(rows[0]['joint_gamma_bar'], 2)}"
        )
        more = f" and {beyond - 1} more" if beyond > 1 else ""
        axes.set_title(f"If hidden: {strongest}{more} →", loc="right", color=GREY, size=9.5)


def interval_rows(results: StudyResults) -> list[Row]:
    """Return the headline test's intervals, except those for bounds given pair by pair."""
    return [row for row in headline(results, "intervals") if not np.isnan(row["gamma"])]


def interval_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot a constant effect's estimates and confidence interval against the hidden bias."""
    if not (rows := of_case(interval_rows(results), case)):
        show_message(axes, "No intervals for a constant effect were computed.")
        return
    words, gamma_bar = Vocabulary.of(results.design), column(rows, "gamma_bar")
    ends = np.array([column(rows, key) for key in ("low", "estimate_low", "estimate_high", "high")])
    finite = np.append(ends[np.isfinite(ends)], 0)
    margin = 0.12 * (np.ptp(finite) or 1)
    limits = finite.min() - margin, finite.max() + margin
    # An unbounded end runs off the plot.
    low, estimate_low, estimate_high, high = np.clip(ends, limits[0] - margin, limits[1] + margin)
    level = (
        f"{100 * (1 - rows[0]['alpha']):g}% interval"
        + " (open-ended)" * np.isinf(ends).any().item()
    )
    axes.fill_between(gamma_bar, low, high, color=BLUE, alpha=0.15, linewidth=0, label=level)
    axes.fill_between(
        gamma_bar, estimate_low, estimate_high, color=BLUE, alpha=0.6, label="Point estimates"
    )
    axes.plot(gamma_bar, np.column_stack([low, high]), ".-", color=BLUE, linewidth=1)
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(ylabel=f"Effect on {plot_label(case['outcome'], 28)}", ylim=limits)
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    _bias_axis(axes, words, gamma_bar)


def dose_response_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot the adjusted curve with its band or, where there is none, the units themselves."""
    if not (rows := curve_rows(results, case)):
        if results.settings["event"]:
            show_message(axes, "There are too few doses or sets for a dose-response curve.")
        else:
            scatter_plot(axes, results, case)
        return
    design, outcome = results.design, case["outcome"]
    effects = of_case(results.tables["effects"], case, ("outcome",))
    risk = any(row["estimand"] == "risk_difference" for row in effects)
    dose, estimate, low, high = (column(rows, key) for key in ("dose", "estimate", "low", "high"))
    scale, level = 100 if risk else 1, f"{100 * (1 - results.settings['alpha']):g}%"
    band = f"Simultaneous {level} confidence band"
    axes.fill_between(dose, scale * low, scale * high, color=BLUE, alpha=0.15, lw=0, label=band)
    axes.plot(dose, scale * estimate, color=BLUE, linewidth=2.2, label="Against the median dose")
    axes.axhline(0, color="black", linewidth=0.8)
    change = f"Change in {plot_label(outcome, 28)}"
    if results.settings["event"]:
        outcome, change = results.settings["event"], "Change in log-rank score"
    change = f"Risk of {plot_label(outcome, 20)}, change in points" if risk else change
    axes.set(xlabel=plot_label(dose_label(design), 60), ylabel=change)
    axes.set_title(f"Test of linearity: {p_text(rows[0]['p_value_linear'])}", loc="right", size=9.5)
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))


def survival_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot each side's Kaplan-Meier curve, with the numbers at risk below the axis."""
    if not (sides := grouped(results.tables["survival"], "side")):
        raise InputError("A survival plot needs a censored time: give event to analyze.")
    names, horizon = Vocabulary.of(results.design).sides, results.settings["horizon"]
    end = max(rows[-1]["time"] for rows in sides.values()) or 1
    ticks = [at for at in MaxNLocator(6, steps=[1, 2, 3, 5, 10]).tick_values(0, end) if at <= end]
    styles: list[dict[str, Any]] = [{"color": VERMILION, "linestyle": "--"}, {"color": BLUE}]

    def below(text: str, time: float, line: int, **style: Any) -> None:
        shift = -24 * (style.get("ha") == "right"), -44 - 13 * line
        style = {"ha": "center", "size": 9.5, "annotation_clip": False, **style}
        axes.annotate(text, (time, 0), shift, axes.get_xaxis_transform(), "offset points", **style)

    lines = []
    below("At risk", 0, 0, ha="right", color=GREY)
    for line, side in enumerate((1, 0), start=1):
        rows, colour = sides[("low", "high")[side]], styles[side]["color"]
        time, survival, at_risk = (column(rows, key) for key in ("time", "survival", "at_risk"))
        points = np.append(0, time), 100 * np.append(1, survival)
        lines += axes.step(*points, where="post", **styles[side])
        below(names[side], 0, line, ha="right", color=colour)
        for at, count in zip(
            ticks, np.append(at_risk, 0)[np.searchsorted(time, ticks)], strict=True
        ):
            below(f"{count:,.0f}", at, line, color=colour)
    if horizon:
        lines.append(axes.axvline(horizon, color=GREY, linewidth=0.8))
    axes.legend(lines, [*names[::-1], "Horizon"][: len(lines)], loc="lower left")
    label = f"Without {plot_label(results.settings['event'], 24)} (%)"
    axes.set(xlabel=plot_label(case["outcome"]), ylabel=label, xticks=ticks, xlim=(0, end))
    axes.set_ylim(max(axes.get_ylim()[0], 0), 100 + 0.01 * np.ptp(axes.get_ylim()))


def scatter_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot the matched units' outcomes against their doses, as the paper's Figure 3 does."""
    design, outcome = results.design, case["outcome"]
    units = design.match.sets.units
    if len(units) > _MOST_POINTS:
        units = np.random.default_rng(0).choice(units, _MOST_POINTS, replace=False)
    doses, values = design.doses.values[units], results.outcomes[outcome][units]
    curve = of_case(results.tables["dose_response"], case)
    shown = "Matched units" if len(units) == len(design.match.sets.units) else "A sample of units"
    smooth, paired = len(curve) > 20, design.match.sets.pairs is not None
    if not smooth or len(np.unique(values)) <= 2:
        doses, values, shown = _jittered(doses, 1), _jittered(values, 2), f"{shown}, jittered"
    axes.plot(doses, values, "o", color=GREY, alpha=0.35, ms=2.5, mew=0, label=shown)
    axes.plot(
        column(curve, "dose"),
        column(curve, "fitted"),
        "-" if smooth else "o-",
        color=BLUE,
        linewidth=2.2,
        label="Smoothing spline" if smooth else "Mean" if paired else "Unweighted mean",
    )
    axes.set(xlabel=plot_label(dose_label(design), 60), ylabel=plot_label(outcome, 36))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    if design.doses.binary:
        levels = design.doses.values.min(), design.doses.values.max()
        axes.set_xticks(levels, Vocabulary.of(design).sides)


def _jittered(values: Floats, seed: int) -> Floats:
    """Spread a few distinct values a little, so that their units can be told apart."""
    levels = np.unique(values)
    if not 1 < len(levels) <= 20:
        return values
    noise = np.random.default_rng(seed).uniform(-1, 1, len(values))
    return values + 0.08 * np.diff(levels).min() * noise


DESIGN_PLOTS = {
    "balance": balance_plot,
    "ks": ks_plot,
    "terms": terms_plot,
    "gaps": gaps_plot,
    "sets": sets_plot,
}
ResultPlot = Callable[[Axes, StudyResults, Row], None]
RESULT_PLOTS = {
    "sensitivity": sensitivity_plot,
    "intervals": interval_plot,
    "dose_response": dose_response_plot,
    "survival": survival_plot,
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
    if results.tables["survival"]:
        cases["survival"] = grouped(results.tables["survival"], "outcome")
    for kind, found in cases.items():
        yield kind, _grid_figure(results, kind, {title: rows[0] for title, rows in found.items()})


def scatter_figure(results: StudyResults) -> Figure:
    cases = {
        name: rows[0] for name, rows in grouped(results.tables["dose_response"], "outcome").items()
    }
    return _grid_figure(results, "dose_response", cases, scatter_plot)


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
def _grid_figure(
    results: StudyResults, kind: str, cases: dict[str, Row], plot: ResultPlot | None = None
) -> Figure:
    if not cases:
        figure, (axes,) = panels(1, 1, (_WIDTH, 0.8))
        show_message(axes, "No intervals for a constant effect were computed.")
        return figure
    shown = list(cases.items())[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure, grid = panels(rows, columns, (_WIDTH, 3.7) if columns == 1 else (7.5, 0.7 + 2.8 * rows))
    for axes, (title, case) in zip(grid, shown, strict=False):
        (plot or RESULT_PLOTS[kind])(axes, results, case)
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
