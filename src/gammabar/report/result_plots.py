"""Plots of a study's results. Each draws on the axes given, and is called inside `styled`.

A `case` is a row that names an outcome, a link and a kappa.
"""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import (
    LogLocator,
    MaxNLocator,
    NullFormatter,
    NullLocator,
    StrMethodFormatter,
)

from gammabar.aliases import Floats, Row
from gammabar.errors import InputError
from gammabar.report import effect_text
from gammabar.report.plotting import (
    BLUE,
    GAMMA_BAR,
    GREY,
    VERMILION,
    line_style,
    plot_label,
    show_message,
    wrapped_label,
)
from gammabar.report.row_groups import (
    benchmarks_of,
    column,
    curve_rows,
    grouped,
    headline,
    of_case,
)
from gammabar.report.vocabulary import (
    Vocabulary,
    dose_label,
    horizon_label,
    outcome_direction,
    outcome_label,
)
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import bias_text, p_text

_MOST_POINTS, _MOST_NAMED = 4000, 5


def _symbol(words: Vocabulary) -> str:
    return "Γ" if words.binary else GAMMA_BAR


def _bias_axis(axes: Axes, words: Vocabulary, gamma_bar: Floats) -> None:
    axes.set_xlabel(f"Hidden bias, {_symbol(words)}")
    if gamma_bar[np.isfinite(gamma_bar)].max() > 25:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())


def _p_value_axes(axes: Axes, results: StudyResults, curve: list[Row]) -> None:
    alpha, place = results.settings["alpha"], axes.get_yaxis_transform()
    axes.axhline(alpha, color=GREY, linewidth=0.8)
    axes.annotate(
        f"α = {alpha:g}", (1, alpha), (3, 0), place, "offset points", color=GREY, va="center"
    )
    # Where the headline test rejects, the crossing of alpha matters; the climb to 1 does not.
    top = min(4 * alpha, 1) if curve[0]["p_value"] < 2 * alpha else 1.02
    axes.set(ylabel="Worst-case p-value", ylim=(0, top))
    axes.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    # The curve runs off the top or the right, and so never ends in mid-air.
    shown = curve[: 1 + max(sum(row["p_value"] <= top for row in curve), 1)]
    _bias_axis(axes, Vocabulary.of(results.design), column(shown, "gamma_bar"))
    if 1 < shown[-1]["gamma_bar"] < math.inf:
        axes.set_xlim(1, shown[-1]["gamma_bar"])


def sensitivity_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot the headline test's worst-case p-value, and mark where it reaches alpha."""
    words, alpha = Vocabulary.of(results.design), results.settings["alpha"]
    curve = of_case(headline(results, "sensitivity_curve"), case)
    value = of_case(headline(results, "sensitivity_values"), case)[0]["gamma_bar"]
    points = [(row["gamma_bar"], row["p_value"]) for row in curve]
    points += [(value, alpha)] * math.isfinite(value)
    axes.plot(*np.transpose(sorted(points)), color=BLUE, linewidth=2.2)
    _p_value_axes(axes, results, curve)
    if math.isfinite(value):
        axes.axvspan(1, value, color=BLUE, alpha=0.08, linewidth=0)
        axes.plot(value, alpha, "o", color="black", zorder=3, clip_on=False)
        side = 1 if value - 1 < 0.3 * (axes.get_xlim()[1] - 1) else -1
        axes.annotate(
            f"{_symbol(words)} = {bias_text(value)}",
            (value, alpha),
            (7 * side, -16 if side > 0 else 7),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            weight="bold",
        )


def tests_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot each test's worst-case p-value against the hidden bias."""
    words = Vocabulary.of(results.design)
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
    _p_value_axes(axes, results, curves[chosen])


def contour_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot the two strengths of a confounder that amount to the sensitivity value."""
    words, value = (
        Vocabulary.of(results.design),
        of_case(results.tables["verdict"], case)[0]["gamma_bar"],
    )
    if not 1 < value < math.inf:
        show_message(axes, "There is no finding for a confounder to explain away.")
        return
    known = benchmarks_of(results, case)
    strengths = np.array([column(known, key) for key in ("odds_dose", "odds_outcome")])
    equal = value + math.sqrt(value**2 - 1)  # where both strengths are the same
    room = np.array([1.15, 1.35])  # more at the top, for the words in the corner
    ends = np.clip(strengths.max(axis=1, initial=1) ** room, equal**1.8, max(equal**3, 20))
    dose = np.union1d(np.geomspace(1, ends[0], 400), [value + 1e-9])  # so the curve meets the top

    def outcome_odds(level: float) -> Floats:
        return np.minimum((level * dose - 1) / np.maximum(dose - level, 1e-12), 2 * ends[1])

    for level in (value**0.5, value**1.5):
        end = outcome_odds(level)[-1]
        if abs(math.log(end / outcome_odds(value)[-1], ends[1])) < 0.05:
            continue  # too near the main curve for a label of its own
        axes.plot(dose[dose > level], outcome_odds(level)[dose > level], color="0.7", linewidth=0.8)
        if end < ends[1]:
            _label_at_right(axes, f"{_symbol(words)} = {bias_text(level)}", end, GREY)
    enough = dose > value
    curve = dose[enough], outcome_odds(value)[enough]
    axes.fill_between(*curve, 2 * ends[1], color=VERMILION, alpha=0.12, linewidth=0)
    axes.plot(*curve, color=VERMILION, linewidth=2.2)
    _label_at_right(axes, f"{_symbol(words)} = {bias_text(value)}", curve[1][-1], VERMILION)
    points = np.minimum(strengths.T, ends)
    if not (np.log(points) / np.log(ends) > [0.4, 0.75]).all(axis=1).any():  # the corner is free
        corner: dict[str, Any] = {"ha": "right", "va": "top", "transform": axes.transAxes}
        axes.text(0.97, 0.96, "Could explain\nthe finding away", color=VERMILION, **corner)
    axes.set(xscale="log", yscale="log", xlim=(1, ends[0]), ylim=(1, ends[1]))
    for axis, end in zip((axes.xaxis, axes.yaxis), ends, strict=True):
        rounded = LogLocator(subs=(1, 1.5, 2, 3, 5) if end < 25 else (1, 3) if end < 1e3 else (1,))
        axis.set_major_locator(rounded if end > 3 else MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axis.set_minor_locator(NullLocator())
    axes.set_xlabel(f"Confounder's odds ratio for {words.higher}")
    axes.set_ylabel(f"Odds ratio for {outcome_direction(results)}")
    _mark_covariates(axes, results.design, known, points, ends)


def _label_at_right(axes: Axes, text: str, height: float, colour: str) -> None:
    place = axes.get_yaxis_transform()
    axes.annotate(text, (1, height), (3, 0), place, "offset points", color=colour, va="center")


def _mark_covariates(
    axes: Axes, design: StudyDesign, rows: list[Row], points: Floats, ends: Floats
) -> None:
    """Mark the measured covariates, and name the strongest, until one has no room."""
    axes.plot(*points.T, "D", color=BLUE, ms=4.5, clip_on=False, zorder=3)[0].set_in_layout(False)
    named: list[Floats] = []
    for row, point in list(zip(rows, points, strict=True))[:_MOST_NAMED]:
        share = np.log(point) / np.log(ends)
        if any((np.abs(share - other) <= [0.35, 0.07]).all() for other in named):
            break  # to name a weaker one would suggest that it is the next strongest
        named.append(share)
        side = -1 if share[0] > 0.7 else 1
        axes.annotate(
            plot_label(design.label(row["covariate"]), 32)
            + " (off the scale)" * bool(share.max() >= 1),
            point,
            (5 * side, -11 if share[1] > 0.93 else 3),
            textcoords="offset points",
            ha="left" if side > 0 else "right",
            color=BLUE,
            size=9.5,
        )


def interval_rows(results: StudyResults) -> list[Row]:
    """Return the headline test's intervals, except those for bounds given pair by pair."""
    return [row for row in headline(results, "intervals") if not np.isnan(row["gamma"])]


def effect_rows(results: StudyResults) -> list[Row]:
    """The same for each outcome's headline effect."""
    wanted = {(row["outcome"], row["estimand"]) for row in results.tables["verdict"]}
    rows = (row for row in results.tables["effects"] if (row["outcome"], row["estimand"]) in wanted)
    return [row for row in rows if not np.isnan(row["gamma"] + row["estimate"])]


_ENDS = ("low", "estimate_low", "estimate_high", "high")


def interval_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot a constant effect against the hidden bias or, lacking that, the headline effect."""
    if not (rows := of_case(interval_rows(results), case)):
        effect_plot(axes, results, case)
        return
    _plot_under_bias(axes, results, rows, np.array([column(rows, key) for key in _ENDS]), 0)
    axes.set_ylabel(wrapped_label(f"Constant effect on {outcome_label(results, case['outcome'])}"))


def effect_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot the headline effect and its confidence interval against the hidden bias."""
    if not (rows := of_case(effect_rows(results), case)):
        show_message(axes, "No effect was estimated.")
        return
    ends = [[effect_text.shown_effect(results, row, key) for row in rows] for key in _ENDS]
    is_ratio = rows[0]["estimand"] in effect_text.RATIOS
    _plot_under_bias(axes, results, rows, np.array(ends), int(is_ratio))
    name = outcome_label(results, case["outcome"])
    name += f" by {horizon_label(results)}" if results.settings["horizon"] else ""
    link = "on" if rows[0]["estimand"] == "average" else "for"
    axes.set_ylabel(wrapped_label(f"{effect_text.ESTIMANDS[rows[0]['estimand']]} {link} {name}"))


def _plot_under_bias(
    axes: Axes, results: StudyResults, rows: list[Row], ends: Floats, null: int
) -> None:
    gamma_bar, finite = column(rows, "gamma_bar"), np.append(ends[np.isfinite(ends)], null)
    margin = 0.12 * (np.ptp(finite) or 1)
    limits = finite.min() - margin, finite.max() + margin
    # An unbounded end runs off the plot.
    low, estimate_low, estimate_high, high = np.clip(ends, limits[0] - margin, limits[1] + margin)
    level = (
        f"{effect_text.confidence(results)} interval"
        + " (open-ended)" * np.isinf(ends).any().item()
    )
    band = axes.fill_between(gamma_bar, low, high, color=BLUE, alpha=0.22, linewidth=0)
    band.set_label(level)
    axes.plot(gamma_bar, np.column_stack([low, high]), color=BLUE, linewidth=1.8)
    axes.plot(gamma_bar, estimate_low, "--", color="black", linewidth=1, label="Range of estimates")
    axes.plot(gamma_bar, estimate_high, "--", color="black", linewidth=1)
    axes.plot(gamma_bar[[0, 0]], [low[0], high[0]], color=BLUE, linewidth=1.8)
    axes.plot(gamma_bar[0], (estimate_low[0] + estimate_high[0]) / 2, "o", color="black")
    axes.axhline(null, color=VERMILION, linewidth=1)
    axes.set_ylim(*limits)
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    _bias_axis(axes, Vocabulary.of(results.design), gamma_bar)


def forest_rows(results: StudyResults, case: Row | None) -> list[Row]:
    """The effects in the subgroups of a `case` or, with none, those on all outcomes."""
    if case is None:
        rows = [own[0] for own in grouped(results.tables["verdict"], "outcome").values()]
    else:
        own = of_case(results.tables["subgroups"], case)
        rows = effect_text.group_effects(results, own) if own else []
    return [row for row in rows if not np.isnan(row["estimate"])]


def forest_plot(axes: Axes, results: StudyResults, case: Row | None) -> None:
    """Plot several effects with their intervals. Outcomes are scaled to be comparable."""
    if len(rows := forest_rows(results, case)) < 2:
        raise InputError("A forest plot needs effects for several outcomes, or for subgroups.")
    design, keys, places = results.design, ("estimate", "low", "high"), np.arange(len(rows))
    values = np.array(
        [[effect_text.shown_effect(results, row, key) for key in keys] for row in rows]
    )
    label = effect_text.ESTIMANDS[rows[0]["estimand"]]
    if case is None and not all(effect_text.is_risk(results, row) for row in rows):
        label = "Effect, in standard deviations\nof each outcome"
        for line, row in zip(values, rows, strict=True):
            spread = results.outcomes[row["outcome"]][design.match.sets.units].std()
            line /= (spread or 1) * (100 if effect_text.is_risk(results, row) else 1)
    finite = np.append(values[np.isfinite(values)], 0)
    margin = 0.06 * (np.ptp(finite) or 1)
    limits = finite.min() - margin, finite.max() + margin
    estimate, low, high = np.clip(values, *limits).T
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places, low, high, color=BLUE)
    axes.plot(estimate, places, "s", color=BLUE)
    names = [design.label(row["outcome" if case is None else "group"]) for row in rows]
    axes.set_yticks(places, [wrapped_label(name, 24, 2) for name in names])
    for place, row in enumerate(rows):
        text = "{} ({})".format(*effect_text.effect_texts(results, row)).replace("-", "−")
        points = " points" * (case is None and effect_text.is_risk(results, row))
        _label_at_right(axes, text + points, place, "black")
    axes.set(xlabel=label, xlim=limits, ylim=(len(rows) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))


def dose_response_plot(axes: Axes, results: StudyResults, case: Row) -> None:
    """Plot the adjusted curve with its band or, where there is none, the units themselves."""
    if not (rows := curve_rows(results, case)):
        if results.settings["event"]:
            show_message(axes, "There are too few doses or sets for a dose-response curve.")
        else:
            scatter_plot(axes, results, case)
        return
    design, outcome = results.design, outcome_label(results, case["outcome"])
    effects = of_case(results.tables["effects"], case, ("outcome",))
    risk = any(row["estimand"] == "risk_difference" for row in effects)
    dose, estimate, low, high = (column(rows, key) for key in ("dose", "estimate", "low", "high"))
    scale, level = 100 if risk else 1, f"{100 * (1 - results.settings['alpha']):g}%"
    band = f"{level} confidence band"
    axes.fill_between(dose, scale * low, scale * high, color=BLUE, alpha=0.15, lw=0, label=band)
    against = f"Against the median dose, {rows[0]['reference_dose']:.4g}"
    axes.plot(dose, scale * estimate, color=BLUE, linewidth=2.2, label=against)
    axes.axhline(0, color="black", linewidth=0.8)
    change = "log-rank score" if results.settings["event"] else outcome
    change = f"the risk of {outcome} (percentage points)" if risk else change
    axes.set(xlabel=plot_label(dose_label(design), 60), ylabel=wrapped_label(f"Change in {change}"))
    axes.set_title(
        f"Departure from a straight line: {p_text(rows[0]['p_value_linear'])}",
        loc="right",
        size=9.5,
    )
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
    axes.legend(lines, [*names[::-1], "Horizon"][: len(lines)], loc="best")
    event = f"Event: {outcome_label(results, case['outcome'])}"
    label = f"Event-free (%)\n{wrapped_label(event, 30, 2)}"
    axes.set(
        xlabel=plot_label(results.design.label(case["outcome"])),
        ylabel=label,
        xticks=ticks,
        xlim=(0, 1.02 * end),
    )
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
    axes.set(xlabel=plot_label(dose_label(design), 60), ylabel=wrapped_label(design.label(outcome)))
    axes.yaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 5, 10]))
    if design.doses.binary:
        levels = design.doses.values.min(), design.doses.values.max()
        axes.set_xticks(levels, Vocabulary(binary=True).sides)


def _jittered(values: Floats, seed: int) -> Floats:
    """Spread a few distinct values a little, so that their units can be told apart."""
    levels = np.unique(values)
    if not 1 < len(levels) <= 20:
        return values
    noise = np.random.default_rng(seed).uniform(-1, 1, len(values))
    return values + 0.08 * np.diff(levels).min() * noise
