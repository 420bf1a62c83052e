"""Plots show the study's numbers, and leave the user's matplotlib as it was."""

import io

import matplotlib
import numpy as np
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
        assert np.array_equal(shown, found.balance(table)[key])
    assert drawn(found, "gaps").patches[0].get_data().values.sum() == found.sets["set"].nunique()


def test_the_sizes_of_sets_add_up_to_the_matched_units(study):
    found = study(None, "treated", controls="full")
    sizes, counts = drawn(found, "sets").lines[0].get_data()
    assert sizes @ counts == len(found.sets)
    assert drawn(found).get_xlabel().endswith("control minus treated")


def test_the_sensitivity_plot_has_the_curves_and_the_benchmarks(doses):
    axes, curve = drawn(doses), doses.table("sensitivity_curve")
    headline = lines(axes)["Adaptive Wilcoxon (headline)"]
    assert np.array_equal(headline.get_ydata(), curve.p_value[curve.test == "adaptive_wilcoxon"])
    marked = lines(axes)["Covariate, if hidden"].get_xdata()
    beyond = doses.benchmarks[~doses.benchmarks.joint_gamma_bar.isin(marked)]
    assert len(marked) + len(beyond) == 2
    assert all(name in axes.get_title("right") for name in beyond.covariate)


def test_a_binary_treatment_has_one_curve_for_each_test(pairs):
    axes = drawn(pairs)
    assert set(lines(axes)) - {"Covariate, if hidden"} == {"Wilcoxon (headline)", "U"}
    assert axes.get_xlabel() == "Hidden bias, Γ"


@pytest.mark.parametrize("kind", ["sensitivity", "intervals", "dose_response"])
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
    with pytest.raises(InputError, match="a folder that exists"):
        doses.report(tmp_path / "absent" / "study.html")


def test_files_are_the_same_bytes_each_time(pairs, tmp_path):
    for run in (1, 2):
        figures = dict(design_figures(pairs._results.design))
        save(figures, lambda name, run=run: tmp_path / f"{run}{name}")
    files = list(tmp_path.glob("1*"))
    assert len(files) == 4
    assert all(file.read_bytes() == (tmp_path / f"2{file.name[1:]}").read_bytes() for file in files)
