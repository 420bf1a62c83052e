"""The paper's Figures 1 and 2."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gammabar.aliases import Row
from gammabar.paper.paper_tables import label_of_model
from gammabar.planning.models import CURVES
from gammabar.report.plotting import BLUE, GAMMA_BAR, GREY, VERMILION, line_style, panels, styled
from gammabar.report.row_groups import grouped
from gammabar.study.phrases import fixed, label_of_test

_DESIGN_SENSITIVITY = r"$\overline{\Gamma}_{*}$"
_DOSES = np.linspace(0.1, 2, 191)
_TWO_TESTS = ({"color": BLUE, "linestyle": "-"}, {"color": VERMILION, "linestyle": "--"})


def _cells(rows: list[Row], table: str, quantity: str) -> list[Row]:
    return [row for row in rows if row["table"] == table and row["quantity"] == quantity]


@styled()
def figure_1(simulations: list[Row], target: float) -> Figure:
    """Plot power against the hidden bias and against the number of pairs."""
    figure, (left, right) = panels(1, 2, (7.5, 3.4), sharey=True)
    first = _power_panel(left, simulations, "figure_1a", "gamma_bar", "design_sensitivity")
    left.set(
        title=f"(a) Design sensitivity, at {first['pairs']} pairs",
        xlabel=f"Hidden bias, {GAMMA_BAR}",
        ylabel="Power",
        ylim=(-0.03, 1.13),
    )
    first = _power_panel(right, simulations, "figure_1b", "pairs", "sample_size")
    right.set(title=f"(b) Efficiency, at {GAMMA_BAR} = {first['gamma_bar']:g}", xlabel="Pairs, I")
    right.axhline(target, color=GREY, linewidth=0.8)
    right.annotate(
        f"{target:.0%} power",
        (0.01, target),
        (0, 3),
        xycoords=("axes fraction", "data"),
        textcoords="offset points",
        color=GREY,
    )
    title = f"{label_of_model(first['model'])} dose-response curve"
    figure.legend(
        *left.get_legend_handles_labels(),
        loc="lower center",
        ncols=4,
        title=title,
        handlelength=3,
    )
    return figure


def _power_panel(
    axes: Axes, simulations: list[Row], table: str, x_column: str, marked_quantity: str
) -> Row:
    powers = _cells(simulations, table, "power")
    marks = {row["test"]: row["value"] for row in _cells(simulations, table, marked_quantity)}
    for index, (test, rows) in enumerate(grouped(powers, "test").items()):
        style = _TWO_TESTS[index] if index < 2 else line_style(index)
        points = sorted((row[x_column], row["value"]) for row in rows)
        axes.plot(
            *zip(*points, strict=True),
            marker="o",
            markersize=2.5,
            label=label_of_test(test),
            **style,
        )
        if np.isfinite(mark := marks.get(test, np.nan)):
            text = (
                f"I = {mark:.0f}" if x_column == "pairs" else f"{_DESIGN_SENSITIVITY} = {mark:.2f}"
            )
            axes.vlines(mark, 0, 1.05, color=style["color"], linestyle=":", linewidth=1)
            axes.text(mark, 1.06, text, color=style["color"], ha="center")
    return powers[0]


@styled()
def figure_2(simulations: list[Row]) -> Figure:
    """Plot the dose-response curves, each with the design sensitivities of the tests."""
    cells = _cells(simulations, "figure_2", "design_sensitivity")
    models = list(dict.fromkeys(row["model"] for row in cells))
    columns = min(len(models), 3)
    rows = -(-len(models) // columns)
    figure, axes = panels(rows, columns, (2.5 * columns, 2.6 * rows), sharex=True, sharey=True)
    for panel, model in zip(axes, models, strict=False):
        # Only differences between doses matter, so each curve starts from 0.
        curve = CURVES[model](_DOSES)
        panel.plot(_DOSES, curve - curve[0], color=BLUE, linewidth=2)
        panel.set(
            title=label_of_model(model),
            xlabel="Dose, z",
            ylabel="f(z) − f(0.1)",
            ylim=(-0.1, 3.3),
            yticks=[0, 1, 2, 3],
        )
        panel.label_outer()
        own = [row for row in cells if row["model"] == model]
        best = max(row["value"] for row in own)
        lines = [("Test", _DESIGN_SENSITIVITY, False)]
        lines += [
            (
                label_of_test(row["test"]),
                fixed(row["value"], 2),
                row["value"] == best,
            )
            for row in own
        ]
        for line, (name, value, bold) in enumerate(lines):
            style: dict[str, Any] = {
                "transform": panel.transAxes,
                "fontsize": 9.5,
                "weight": "bold" if bold else "normal",
                "color": "black" if line else GREY,
            }
            panel.text(0.05, 0.94 - 0.078 * line, name, **style)
            panel.text(0.52, 0.94 - 0.078 * line, value, ha="right", **style)
    for unused in axes[len(models) :]:
        unused.remove()
    return figure
