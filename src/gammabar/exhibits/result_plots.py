"""Plots of one analysis. Each draws on the axes given, inside `styled`.

`case` is a row that names an outcome, a link and a kappa.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from gammabar.aliases import Floats, Row
from gammabar.exhibits.plotting import BLUE, GAMMA_BAR, GREY, line_style, plot_label, show_message
from gammabar.exhibits.rows import benchmarks_of, column, grouped, headline, of_case
from gammabar.exhibits.vocabulary import Vocabulary, dose_label
from gammabar.study.model import StudyResults
from gammabar.study.rounding import fixed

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
    near = [row["gamma_bar"] for row in rows if row["gamma_bar"] < 1 + _MOST_STRETCH * (right - 1)]
    right = max([right, *(at + 0.03 * (at - 1) for at in near)])
    axes.set_xlim(left, right)
    inside = [row for row in rows if row["gamma_bar"] <= right]
    place = axes.get_xaxis_transform()
    marks = column(inside, "gamma_bar"), np.ones(len(inside))
    style: dict[str, Any] = {"color": GREY, "markersize": 4.5, "clip_on": False, "transform": place}
    axes.plot(*marks, "v", label="Covariate, if hidden" * bool(inside), **style)[0].set_in_layout(
        False
    )
    scale = np.log if axes.get_xscale() == "log" else np.asarray
    named: list[float] = []
    for row in inside:
        share = float(scale(row["gamma_bar"]) / (scale(right) - scale(left)))
        if len(named) < _MOST_NAMED and not (named and named[-1] - share < _NAME_WIDTH):
            named.append(share)
            axes.axvline(row["gamma_bar"], color="0.85", linewidth=0.7, zorder=0)
            axes.text(
                row["gamma_bar"],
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
        strongest = f"{plot_label(rows[0]['covariate'], 20)} at {fixed(rows[0]['gamma_bar'], 2)}"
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
