"""Plots of a design: its balance and its sets. Each draws on the axes given, inside `styled`."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gammabar.aliases import Row
from gammabar.exhibits.design_tables import MOST_TERMS
from gammabar.exhibits.plotting import BLUE, GREEN, GREY, VERMILION, plot_label, show_message
from gammabar.exhibits.rows import column
from gammabar.exhibits.vocabulary import Vocabulary, dose_label
from gammabar.study.model import StudyDesign
from gammabar.study.rounding import significant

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
