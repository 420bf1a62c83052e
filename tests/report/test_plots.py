"""Plots show the study's numbers, and leave the user's matplotlib as it was."""

import io

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from gammabar.errors import InputError
from gammabar.report.plotting import save
from gammabar.report.study_figures import design_figures


def drawn(study, *kind, **options):
    axes = Figure().subplots()
    assert study.plot(*kind, ax=axes, **options) is axes
    return axes


def lines(axes):
    return {line.get_label(): line for line in axes.lines if line.get_label()[0] != "_"}


def test_the_style_outlasts_the_call_and_changes_no_setting(doses):
    from matplotlib import pyplot

    with matplotlib.rc_context({"font.family": "monospace", "font.size": 30}):
        pyplot.close(pyplot.figure())  # settles the backend, as any first figure does
        before = dict(matplotlib.rcParams)
        axes = doses.plot()
        assert dict(matplotlib.rcParams) == before
        axes.figure.savefig(io.BytesIO(), dpi=30)
        texts = [text for text in axes.figure.findobj(Text) if text.get_text()]
        pyplot.close(axes.figure)
    assert {text.get_family()[0] for text in texts} == {"STIXGeneral"}
    assert max(text.get_size() for text in texts) <= 11


def test_balance_plots_show_the_columns_of_their_tables(study):
    found = study(None, "dose")
    for kind, table, label, key in [
        ("balance", "covariates", "Before matching", "difference_before"),
        ("balance", "covariates", "After matching", "difference_after"),
        ("balance", "covariates", "Weighted by gap", "gap_weighted_difference"),
        ("ks", "covariates", "After matching", "ks_after"),
        ("terms", "terms", "After matching", "difference_after"),
    ]:
        shown = lines(drawn(found, kind))[label].get_xdata()
        sign = 1 if kind == "ks" else -1  # tables hold low minus high
        assert np.array_equal(shown, sign * found.balance(table)[key])
    assert drawn(found, "gaps").patches[0].get_data().values.sum() == found.sets["set"].nunique()


def test_the_sizes_of_sets_add_up_to_the_matched_units(study):
    found = study(None, "treated", controls="full")
    sizes, counts = drawn(found, "sets").lines[0].get_data()
    assert sizes @ counts == len(found.sets)
    assert drawn(found).get_xlabel().endswith("treated minus control")


def test_the_sensitivity_plot_runs_through_its_crossing_beyond_the_grid(study):
    analysis = study("score", "treated", None, {"gamma_bar": [1, 1.1]})
    axes, value = drawn(analysis), analysis.verdict.gamma_bar
    bias, p_values = axes.lines[0].get_data()
    assert value > 1.5
    assert np.interp(value, bias, p_values) == pytest.approx(0.05)
    assert p_values[-1] > 0.1
    assert f"Γ = {value:.2f}" in [text.get_text() for text in axes.texts]


def test_all_tests_are_drawn_on_request(doses, pairs):
    headline, curve = (
        lines(drawn(doses, "tests"))["Adaptive Wilcoxon (headline)"],
        doses.table("sensitivity_curve"),
    )
    assert np.array_equal(headline.get_ydata(), curve.p_value[curve.test == "adaptive_wilcoxon"])
    assert set(lines(drawn(pairs, "tests"))) == {"Wilcoxon (headline)", "U"}


def test_the_contour_and_its_covariates_agree_with_the_verdict_and_the_benchmarks(doses):
    def bias(line):
        dose, outcome = line.get_data()
        return (dose * outcome + 1) / (dose + outcome)

    *_, contour, covariates = drawn(doses, "contour").lines
    assert bias(contour)[-50:] == pytest.approx(doses.verdict.gamma_bar)
    assert sorted(bias(covariates)) == pytest.approx(sorted(doses.benchmarks.confounder_gamma_bar))


def test_the_effect_plot_has_the_limits_of_the_effects_table(pairs):
    low, high, *_ = drawn(pairs, "effect").lines
    rows = pairs.effects.query("estimand == 'average'")
    assert np.array_equal([low.get_ydata(), high.get_ydata()], [rows.low, rows.high])


def test_a_forest_plot_has_the_subgroups_or_the_outcomes(study):
    analysis = study("pressure", "dose", subgroups="sex")
    shown = drawn(analysis, "forest").lines[-1].get_xdata()
    assert np.array_equal(shown, analysis.subgroups.estimate[:3])
    labels = drawn(study(["pressure", "event"], "dose"), "forest").get_yticklabels()
    assert [label.get_text() for label in labels] == ["pressure", "event"]


def test_distributions_show_each_side_whole_before_and_after(study, people):
    match = study(None, "treated", covariates=["age", "sex"])
    shares = [patch.get_data().values for patch in drawn(match, "overlap").patches]
    assert [values.sum() for values in shares] == pytest.approx([100, -100, 100, -100])
    treated = drawn(match, "distribution", covariate="sex").patches[0].get_data().values
    assert treated[1] == pytest.approx(100 * (people.query("treated == 1").sex == "m").mean())


@pytest.mark.parametrize("kind", ["sensitivity", "effect", "intervals", "dose_response"])
def test_a_label_is_never_read_as_mathematics(labelled, nasty, kind):
    axes = drawn(labelled, kind, outcome=nasty + "y")
    shown = " ".join(text.get_text() for text in axes.figure.findobj(Text))
    assert shown.count("$") == shown.count(r"\$") > 0


def test_bad_arguments_are_named(doses, tmp_path):
    with pytest.raises(InputError, match="Did you mean 'intervals'"):
        doses.plot("interval")
    with pytest.raises(InputError, match="outcome is 'score'; use one of pressure"):
        doses.plot(outcome="score")
    with pytest.raises(InputError, match="give one matplotlib Axes"):
        doses.plot(ax=Figure().subplots(2))
    with pytest.raises(InputError, match="several outcomes, or for subgroups"):
        doses.plot("forest", ax=Figure().subplots())
    with pytest.raises(InputError, match=r"cannot be written as \.pdf"):
        doses.report(tmp_path / "study.pdf")
    with pytest.raises(InputError, match="a folder that exists"):
        doses.report(tmp_path / "absent" / "study.html")


def test_files_are_the_same_bytes_each_time(pairs, tmp_path):
    for run in (1, 2):
        figures = dict(design_figures(pairs._results.design))
        save(figures, lambda name, run=run: tmp_path / f"{run}{name}")
    files = list(tmp_path.glob("1*"))
    assert len(files) == 10
    assert all(file.read_bytes() == (tmp_path / f"2{file.name[1:]}").read_bytes() for file in files)


def test_the_contour_names_no_covariate_unless_it_names_every_stronger_one(study):
    """The two strongest are equally strong, and the weakest has room for its name."""
    rng = np.random.default_rng(0)
    a, b, weak, *noise = rng.normal(size=(5, 1000))
    table = pd.DataFrame({"a": a, "b": b, "weak": weak, "z": 0.5 * (a + b) + noise[0]})
    table["y"] = 0.4 * table.z + 0.5 * (a + b) + noise[1]
    table = pd.concat([table, table.assign(a=b, b=a)], ignore_index=True)
    found = study("y", "z", table, covariates=["a", "b", "weak"])
    named = [text.get_text() for text in drawn(found, "contour").texts if text.get_text() in table]
    assert named in (["a"], ["b"])
