from pathlib import Path

import pytest
from support import STUDY

import gammabar as gb
from gammabar.config.loading import validate
from gammabar.config.parsing import parse, read_mapping

URL = {"url": "http://127.0.0.1/a.csv", "sha256": "0" * 64}


def check(config):
    return validate(config, Path())


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"covariats": ["age"]},
            "studies.s.covariats is not a known key.*Did you mean 'covariates'",
        ),
        ({"matching": {"caliper": {}}}, "or calipers for a column"),
        ({"transform": {"method": "boxcox", "lamda": 1}}, "Did you mean 'lambda'"),
        ({"exact": ["sex"]}, "belongs under matching"),
        ({"alpha": "5"}, "studies.s.alpha is '5'.*less than 0.5"),
        ({"alternative": "two sided"}, "Did you mean 'two-sided'"),
        ({"gamma_bar": [1, 0.5]}, r"gamma_bar\[1\] is 0.5"),
        ({"gamma_bar": "nan"}, "finite"),
        ({"gamma_bar": 2, "gamma": 1}, "one scale only"),
        ({"tests": ["dose_wilcox"]}, "Did you mean 'dose_wilcoxon'"),
        ({"link": "logg"}, "Did you mean 'log'"),
        ({"scores": {"mine": "dose_rank * outcome_gap"}}, "'dose_rank' is unknown here"),
        ({"derive": {"x": "open('f')"}}, r"derive.x .*open\(\) is not available"),
        ({"covariates": ["age", "pressure"]}, "both an outcome and a covariate"),
        ({"covariates": ["age", "Pressure"]}, "differ only in case"),
        ({"covariates": []}, "give covariates to match on"),
        ({"matching": {"calipers": {"pressure": 1}}}, "may not use the outcome"),
        ({"matching": {"pairs": 3, "keep": 0.5}}, "not both"),
        ({"matching": {"covariates": ["agee"]}}, "Did you mean 'age'"),
        ({"pair": "set", "matching": {"keep": 0.5}}, "no effect on data that are already paired"),
        ({"transform": {"method": "log", "lambda": 1}}, "only with method: boxcox"),
        ({"data": URL["url"]}, "needs its checksum"),
        ({"data": URL | {"url": "file:///a.csv"}}, "starts with https"),
        ({"data": URL | {"url": "http://127.0.0.1/%2e%2e"}}, "plain file name"),
        ({"data": ["a.csv", "b.csv"]}, "stack"),
        ({"data": {"join": ["a.csv", "b.csv"]}}, "join and by go together"),
        ({"data": {"stack": [{"paht": "a.csv"}]}}, "Did you mean 'path'"),
        ({"data": {"stack": [URL, URL | {"sha256": "1" * 64}]}}, "both named a.csv"),
    ],
)
def test_problems_name_the_key_the_value_and_a_remedy(settings, message):
    with pytest.raises(gb.InputError, match=message):
        check({"studies": {"s": STUDY | settings}})


@pytest.mark.parametrize(
    "name", ["../up", "/root", "a/b", "..", ".hidden", "a b", "$(x)", "a\n", ""]
)
def test_study_names_cannot_escape_the_results_folder(name):
    with pytest.raises(gb.InputError, match="becomes a folder"):
        check({"studies": {name: STUDY}})


@pytest.mark.parametrize(
    ("config", "message"),
    [
        ({}, "nothing to build"),
        ({"studys": {}}, "Did you mean 'studies'"),
        ({"studies": {"a": STUDY, "A": STUDY}}, "differ only in case"),
        ({"studies": {"a": STUDY}, "comparisons": {"c": ["a", "b"]}}, "'b', which is no study"),
        ({"planning": {"p": {}}}, "either curve"),
        ({"planning": {"p": {"curve": "z", "noise": {"distribution": "t"}}}}, "takes df"),
        (
            {"paper": {"tables": {"2": {"quantities": "power", "models": "log", "tests": "u"}}}},
            "needs pairs",
        ),
    ],
)
def test_problems_beyond_one_study(config, message):
    with pytest.raises(gb.InputError, match=message):
        check(config)


def test_yaml_scalars_mean_what_they_say():
    given = parse("{levels: {x: [no, yes, 010]}, alpha: 1e-3, intervals: no}", "my.yaml")
    study = check({"studies": {"s": STUDY | given}}).studies["s"]
    assert (study.levels, study.alpha, study.intervals.enabled) == (
        {"x": ["no", "yes", "010"]},
        0.001,
        False,
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: 1\na: 2", "line 2.*appears twice"),
        ("a: [1", "not valid YAML"),
        ("a: !!python/name:os.getcwd", "not valid YAML"),
        ("a: &a [*a]", "limit of 30 levels"),
        ("a: [" + "1," * 200_000 + "]", "limit of 200,000 values"),
        ("a: " + "[" * 5000 + "]" * 5000, "nested"),
        ("#" * 1_000_001, "too large"),
        ("just text", "not a config"),
    ],
    ids=lambda text: text[:12],
)
def test_unusable_yaml(tmp_path, text, message):
    (tmp_path / "my.yaml").write_text(text)
    with pytest.raises(gb.InputError, match=message):
        read_mapping(tmp_path / "my.yaml")


@pytest.mark.parametrize(
    ("line", "advice"),
    [
        ("    title: Training: a study", "quotes around any text that contains a colon"),
        ("   title: Training", "indented like its neighbours"),
        ("    outcome:re78", "a colon after it, and then a space"),
        ("\ttitle: Training", "spaces, and not with tabs"),
        ("    outcome: [a, b", "must end with ]"),
    ],
)
def test_a_slip_in_yaml_is_shown_on_its_own_line_with_its_remedy(line, advice):
    with pytest.raises(gb.InputError, match=f"line 4: .*{advice}") as caught:
        parse(f"studies:\n  s:\n    dose: z\n{line}\n    id: id\n", "my.yaml")
    assert line.strip() in str(caught.value)
