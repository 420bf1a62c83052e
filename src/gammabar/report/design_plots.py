"""Plots of a study's design. Each draws on the axes given, and is called inside `styled`."""

import math
import textwrap
from collections import Counter
from typing import Any

import numpy as np
import scipy
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gammabar.aliases import Row
from gammabar.errors import check_choice
from gammabar.matching.distances import coordinates
from gammabar.regression.strength import logistic_fit
from gammabar.regression.terms import is_categorical
from gammabar.report.design_tables import MOST_TERMS, as_shown, exclusions
from gammabar.report.plotting import (
    BLUE,
    GREEN,
    GREY,
    VERMILION,
    plot_label,
    show_message,
)
from gammabar.report.row_groups import (
    column,
)
from gammabar.report.table_one import side_weights
from gammabar.report.vocabulary import Vocabulary, dose_label
from gammabar.study.model import StudyDesign
from gammabar.study.phrases import significant, without_mirrors
from gammabar.study.population import BRIEF_REASONS

MOST_COVARIATES = 40
_NO_COVARIATES = "This study lists no covariates, so balance cannot be shown."


def shown_covariates(design: StudyDesign) -> list[Row]:
    """Return the balance of all covariates, or of the least balanced if there are too many."""
    rows = as_shown(without_mirrors(design.tables["balance"]))
    if len(rows) <= MOST_COVARIATES:
        return rows
    return sorted(rows, key=lambda row: -abs(row["difference_after"]))[:MOST_COVARIATES]


def shown_terms(design: StudyDesign) -> list[Row]:
    return as_shown(design.tables["balance_terms"][:MOST_TERMS])


def balance_plot(axes: Axes, design: StudyDesign) -> None:
    if not (rows := shown_covariates(design)):
        show_message(axes, _NO_COVARIATES)
        return
    _plot_differences(axes, design, rows, "covariate")
    if (count := len(without_mirrors(design.tables["balance"]))) > len(rows):
        axes.set_title(f"The {len(rows)} least balanced of {count} covariates")


def terms_plot(axes: Axes, design: StudyDesign) -> None:
    if not (rows := shown_terms(design)):
        show_message(axes, "These covariates have no squares or products to balance.")
        return
    _plot_differences(axes, design, rows, "term")
    crowded = len(design.tables["balance_terms"]) > len(rows)
    axes.set_title("The least balanced squares and products" if crowded else "Squares and products")


def ks_plot(axes: Axes, design: StudyDesign) -> None:
    if not (rows := shown_covariates(design)):
        show_message(axes, _NO_COVARIATES)
        return
    _plot_before_after(axes, design, rows, "covariate", "ks")
    axes.set_xlabel("Kolmogorov-Smirnov distance")
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def _plot_differences(axes: Axes, design: StudyDesign, rows: list[Row], name: str) -> None:
    words, limit = Vocabulary.of(design), design.settings["balance_limit"]
    _plot_before_after(axes, design, rows, name, "difference")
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
    axes.set_xlabel(f"Standardized difference,\n{words.contrast}")
    axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))


def _plot_before_after(
    axes: Axes, design: StudyDesign, rows: list[Row], name: str, measure: str
) -> None:
    places = np.arange(len(rows))
    before, after = (column(rows, f"{measure}_{when}") for when in ("before", "after"))
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places, before, after, color="0.7", linewidth=0.8)
    axes.plot(before, places, "o", color=VERMILION, mfc="white", ms=5.5, label="Before matching")
    axes.plot(after, places, "o", color=BLUE, ms=5.5, label="After matching")
    axes.set_yticks(places, [plot_label(design.label(row[name]), 40) for row in rows])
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
    axes.set(xlabel=plot_label(f"Gap in {dose_label(design)}", 60), ylabel=f"{words.set.title()}s")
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


_MOST_BARS, _BINS = 12, 24


def overlap_plot(axes: Axes, design: StudyDesign) -> None:
    """Plot what a linear model of the covariates predicts of the dose, on each side."""
    if not (covariates := design.units["covariate"]):
        show_message(axes, _NO_COVARIATES)
        return
    doses, ones = design.doses, np.ones(len(design.ids))
    terms = np.column_stack([ones, coordinates(covariates, doses.values, "mahalanobis").points])
    if design.units["matching.propensity"]:
        score = design.units.only("matching.propensity")
    elif doses.binary:
        start = np.append(scipy.special.logit(doses.treated.mean()), np.zeros(terms.shape[1] - 1))
        score = scipy.special.expit(
            terms @ logistic_fit(doses.treated.astype(float), terms, start)[0]
        )
    else:
        score = terms @ np.linalg.lstsq(terms, doses.values)[0]
    _plot_both_sides(axes, design, score.round(9))
    name = "Propensity score" if doses.binary else f"Predicted {dose_label(design)}"
    axes.set_xlabel(plot_label(name, 60))


def distribution_plot(axes: Axes, design: StudyDesign, covariate: str | None = None) -> None:
    """Plot one covariate on each side; by default the least balanced before matching."""
    if not (covariates := design.units["covariate"]):
        show_message(axes, _NO_COVARIATES)
        return
    if covariate is None:
        worst = max(design.tables["balance"], key=lambda row: abs(row["difference_before"]))
        owners = (name for name in covariates if f"{worst['covariate']}=".startswith(f"{name}="))
        covariate = max(owners, key=len)
    check_choice("covariate", covariate, covariates)
    _plot_both_sides(axes, design, covariates[covariate])
    axes.set_xlabel(plot_label(design.label(covariate), 60))


def _plot_both_sides(axes: Axes, design: StudyDesign, values: Any) -> None:
    """Mirrored histograms: the high side above, in outline before matching and filled after."""
    levels, bins, counts = np.unique(values, return_inverse=True, return_counts=True)
    if is_categorical(values) or len(levels) <= _MOST_BARS:
        common = np.sort(np.argsort(-counts, kind="stable")[:_MOST_BARS])
        names = [plot_label(x, 16) if isinstance(x, str) else f"{x:.3g}" for x in levels[common]]
        bins = np.where(np.isin(bins, common), np.searchsorted(common, bins), len(common))
        names += ["(other)"] * (len(levels) > len(common))
        edges = np.arange(len(names) + 1) - 0.5
        slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if sum(map(len, names)) > 40 else {}
        axes.set_xticks(range(len(names)), names, **slant)
    else:
        edges = np.histogram_bin_edges(values, _BINS)
        if (levels == levels.round()).all():  # so that each bin spans as many whole numbers
            step = math.ceil((np.ptp(levels) + 1) / _BINS)
            edges = np.arange(levels[0], levels[-1] + step + 1, step) - 0.5
        bins = np.digitize(values, edges[1:-1])
    styles: dict[str, dict[str, Any]] = {
        "before": {"color": VERMILION, "linewidth": 1.2, "zorder": 3},
        "after": {"color": BLUE, "alpha": 0.45, "fill": True},
    }
    for when, sides in side_weights(design).items():
        for sign, side in zip((100, -100), sides, strict=True):
            shares = sign * np.bincount(bins, side, len(edges) - 1) / side.sum()
            axes.stairs(
                shares, edges, label=f"{when.title()} matching" * (sign > 0), **styles[when]
            )
    reach = 1.25 * np.abs(axes.get_ylim()).max()
    axes.axhline(0, color="black", linewidth=0.8)
    axes.set(ylabel="Percentage of the group", ylim=(-reach, reach))
    axes.yaxis.set_major_formatter(lambda value, _: f"{abs(value):g}")
    for name, height in zip(Vocabulary.of(design).sides, (0.03, 0.93), strict=True):
        axes.text(0.02, height, name, transform=axes.transAxes, weight="bold")


_MOST_REASONS, _FLOW_LINE = 6, 0.19  # inches
_FLOW_GAP = 1.8  # lines, for the padding of a box and the space around it


def _flow_boxes(design: StudyDesign) -> list[list[str]]:
    """The lines of each box. The even ones hold who remains, and the odd ones who leaves."""
    words, (row,), (read, *_) = (
        Vocabulary.of(design),
        design.tables["design"],
        design.tables["flow"],
    )

    def leaving(verb: str, reasons: Counter[str]) -> list[str]:
        # A single further reason takes no more room than "other reasons" would.
        commonest = dict(reasons.most_common(_MOST_REASONS + (len(reasons) == _MOST_REASONS + 1)))
        listed = [each for each in reasons.items() if each[0] in commonest]  # in the text's order
        if others := reasons.total() - sum(count for _, count in listed):
            listed.append(("for other reasons", others))
        lines = [f"{count:,} " * (len(listed) > 1) + reason for reason, count in listed]
        wrapped = [
            part
            for line in lines
            for part in textwrap.wrap(line, 44, max_lines=2, subsequent_indent="    ")
        ]
        return [f"{reasons.total():,} {verb}{':' * (len(listed) > 1)}", *wrapped] * bool(reasons)

    people = row.get("rows_in_clusters", row["units"])
    cohort = [f"{people:,} in the cohort"]
    cohort += [f"in {row['units']:,} clusters"] * design.of_clusters
    if words.binary:
        treated = int(design.doses.treated.sum())
        cohort.append(f"{treated:,} {words.units[1]}, {row['units'] - treated:,} {words.units[0]}")
    excluded = leaving("excluded", Counter(exclusions(design)))
    unmatched = Counter(
        words.units[int(design.doses.treated[unit])]
        if words.binary
        else BRIEF_REASONS.get(why, f"({why})")
        for unit, why in design.match.unmatched.items()
    )
    matched = [
        f"{row['matched_units']:,} in {row['sets']:,} matched {words.set}s",
        f"{row['units_high']:,} {words.units[1]}, {row['units_low']:,} {words.units[0]}",
    ]
    start = [[f"{read['rows']:,} records"], excluded] * bool(excluded)
    return [*start, cohort, leaving("unmatched", unmatched), matched]


def flow_height(design: StudyDesign) -> float:
    return _FLOW_LINE * sum(len(box) + _FLOW_GAP for box in _flow_boxes(design))


def flow_plot(axes: Axes, design: StudyDesign) -> None:
    """Draw the flow diagram, from the records to the matched sets."""
    boxes, top = _flow_boxes(design), 0.0
    frame = {"boxstyle": "round,pad=0.4", "edgecolor": GREY, "linewidth": 0.8}
    arrow = {"arrowstyle": "-|>", "color": GREY, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 4}
    for number, lines in enumerate(boxes):
        height, leaves = len(lines) + _FLOW_GAP, number % 2
        middle, text = top + height / 2, "\n".join(line.replace("$", r"\$") for line in lines)
        if leaves:
            axes.annotate(
                "", (0.12, top + height + 0.7), (0.12, top - 1.5), arrowprops=arrow, zorder=1
            )
        if leaves and lines:
            axes.annotate("", (0.3, middle), (0.12, middle), arrowprops=arrow, zorder=1)
        box = frame | {"facecolor": "white" if leaves else "#e3f0f8"}
        axes.text(0.3 if leaves else 0.02, middle, text, va="center", bbox=box, zorder=2)
        top += height
    axes.set(xlim=(0, 1), ylim=(top, 0))
    axes.set_axis_off()
