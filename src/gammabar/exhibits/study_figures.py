"""Figures for one study."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

from gammabar.exhibits.labels import label_of_test
from gammabar.exhibits.plotting import (
    BLUE,
    GAMMA_BAR,
    GREY,
    VERMILION,
    line_style,
    notice,
    panels,
    plain,
)
from gammabar.exhibits.study_results import StudyResults, by_case, by_test
from gammabar.files.tables import Row, number

_MOST_PANELS, _MOST_POINTS, _MOST_COVARIATES = 12, 5000, 60
_BIAS = f"Hidden bias, {GAMMA_BAR}"


def _values(rows: list[Row], key: str) -> np.ndarray:
    return np.array([number(row[key]) for row in rows])


def _grid(cases: dict[str, list[Row]]) -> tuple[Figure, list[tuple[Axes, str, list[Row]]]]:
    shown = list(cases.items())[:_MOST_PANELS]
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure, axes = panels(rows, columns, (6.4, 3.8) if columns == 1 else (7.5, 0.5 + 2.9 * rows))
    for unused in axes[len(shown) :]:
        unused.remove()
    if len(cases) > len(shown):
        figure.suptitle(f"The first {len(shown)} of {len(cases)} analyses")
    for panel, (title, _) in zip(axes, shown, strict=False):
        panel.set_title(plain(title))
    return figure, [(panel, *case) for panel, case in zip(axes, shown, strict=False)]


def _bias_axis(axes: Axes, gamma_bar: np.ndarray) -> None:
    axes.set_xlabel(_BIAS)
    if gamma_bar[np.isfinite(gamma_bar)].max() > 25:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())


def love_plot(study: StudyResults, limit: float) -> Figure:
    rows = study.rows("balance")
    if not rows:
        return notice("This study lists no covariates, so balance cannot be shown.")
    if crowded := len(rows) > _MOST_COVARIATES:
        rows = sorted(rows, key=lambda row: -abs(number(row["standardized_difference"])))[
            :_MOST_COVARIATES
        ]
    figure, (axes,) = panels(1, 1, (6.4, 1.3 + 0.24 * len(rows)))
    axes.set_title(f"The {len(rows)} least balanced covariates" if crowded else "")
    places = np.arange(len(rows))
    before, after = (_values(rows, f"standardized_difference{end}") for end in ("_before", ""))
    axes.axvspan(-limit, limit, color="0.92", linewidth=0, label=f"Within ±{limit:g}")
    axes.axvline(0, color=GREY, linewidth=0.8)
    axes.hlines(places, before, after, color="0.7", linewidth=0.8)
    axes.plot(
        before, places, "o", color=VERMILION, markerfacecolor="white", label="Before matching"
    )
    axes.plot(after, places, "o", color=BLUE, label="After matching")
    axes.set_yticks(places, [plain(row["covariate"]) for row in rows])
    axes.set(
        xlabel="Standardized difference, low dose minus high dose", ylim=(len(rows) - 0.4, -0.6)
    )
    figure.legend(loc="outside upper center", ncols=3)
    return figure


def sensitivity_plot(study: StudyResults) -> Figure:
    alpha = number(study.rows("sensitivity_values")[0]["alpha"])
    figure, cases = _grid(by_case(study.rows("sensitivity_curve")))
    tests, lines = list(by_test(study.rows("sensitivity_curve"))), {}
    for axes, _, rows in cases:
        for test, curve in by_test(rows).items():
            style = line_style(tests.index(test))
            (lines[test],) = axes.plot(
                _values(curve, "gamma_bar"), _values(curve, "p_value"), **style
            )
        axes.axhline(alpha, color=GREY, linewidth=0.8)
        axes.annotate(
            f"α = {alpha:g}",
            (0.01, alpha),
            (0, 3),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            color=GREY,
        )
        # Where tests reject, the crossing of alpha is what matters; the climb to 1 is not.
        unbiased = max(number(curve[0]["p_value"]) for curve in by_test(rows).values())
        axes.set(
            ylabel="Worst-case p-value",
            ylim=(0, min(4 * alpha, 1) if unbiased < 2 * alpha else 1.02),
        )
        _bias_axis(axes, _values(rows, "gamma_bar"))
    names = [plain(label_of_test(test)) for test in lines]
    figure.legend(
        lines.values(), names, loc="outside lower center", ncols=min(len(names), 3), handlelength=3
    )
    return figure


def interval_plot(study: StudyResults) -> Figure:
    chosen = [row for row in study.headline("intervals") if row["gamma"]]
    if not chosen:
        return notice("No intervals were computed: they are off, or the outcome is binary.")
    figure, cases = _grid(by_case(chosen))
    for axes, _, rows in cases:
        gamma_bar = _values(rows, "gamma_bar")
        ends = np.array(
            [_values(rows, key) for key in ("low", "estimate_low", "estimate_high", "high")]
        )
        finite = np.append(ends[np.isfinite(ends)], 0)
        margin = 0.12 * (np.ptp(finite) or 1)
        limits = finite.min() - margin, finite.max() + margin
        # An unbounded end runs off the plot.
        low, estimate_low, estimate_high, high = np.clip(
            ends, limits[0] - margin, limits[1] + margin
        )
        level = f"{100 * (1 - number(rows[0]['alpha'])):g}% interval" + (
            " (open-ended)" if np.isinf(ends).any() else ""
        )
        axes.fill_between(gamma_bar, low, high, color=BLUE, alpha=0.15, linewidth=0, label=level)
        axes.fill_between(
            gamma_bar, estimate_low, estimate_high, color=BLUE, alpha=0.6, label="Point estimates"
        )
        axes.plot(gamma_bar, np.column_stack([low, high]), ".-", color=BLUE, linewidth=1)
        axes.axhline(0, color="black", linewidth=0.8)
        axes.set(ylabel=plain(f"{rows[0]['outcome']} per unit of dose"), ylim=limits)
        _bias_axis(axes, gamma_bar)
    handles = cases[0][0].get_legend_handles_labels()
    figure.legend(
        *handles, loc="outside lower center", ncols=2, title=plain(label_of_test(chosen[0]["test"]))
    )
    return figure


def dose_response_plot(study: StudyResults) -> Figure:
    curves: dict[str, list[Row]] = {}
    for row in study.rows("dose_response"):
        curves.setdefault(row["outcome"], []).append(row)
    figure, cases = _grid(curves)
    pairs = study.rows("pairs")
    pairs = pairs[:: -(-2 * len(pairs) // _MOST_POINTS)]
    for axes, outcome, curve in cases:
        column = f"outcome_{outcome}" if len(curves) > 1 else "outcome"
        points = (
            np.append(_values(pairs, f"{key}_low"), _values(pairs, f"{key}_high"))
            for key in ("dose", column)
        )
        axes.plot(
            *points,
            "o",
            color=GREY,
            alpha=0.35,
            markersize=2.5,
            markeredgewidth=0,
            label="Matched units",
        )
        smooth = len(curve) > 20
        axes.plot(
            _values(curve, "dose"),
            _values(curve, "fitted"),
            "-" if smooth else "o-",
            color=BLUE,
            linewidth=2.2,
            label="Smoothing spline" if smooth else "Mean",
        )
        axes.set(xlabel=_dose_label(study), ylabel=plain(outcome), title="")
    figure.legend(*cases[0][0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _dose_label(study: StudyResults) -> str:
    facts = study.facts("transform")
    name = plain(facts["column"]) + (
        f" + {facts['shift']:g}" if facts["shift"] and facts["method"] != "rank" else ""
    )
    if facts["method"] == "boxcox":
        return f"{name} (Box-Cox, λ = {facts['lambda']:.2f})"
    return name if facts["method"] == "none" else f"{name} ({facts['method']})"
