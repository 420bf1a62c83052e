"""A study from a data frame."""

import pandas as pd
import pyarrow as pa
import pytest
from support import STUDY, people

import gammabar as gb
from gammabar.config.loading import validate
from gammabar.progress import ProgressPrinter

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
PEOPLE = people()
ROLES = {key: STUDY[key] for key in ("id", "dose", "covariates")}


def partners(match):
    return {frozenset(ids) for _, ids in match.sets.groupby("set")["id"]}


@pytest.fixture(scope="module")
def plain():
    return gb.match(PEOPLE, **ROLES)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index([7] * 120),
        pd.Index([f"row {n}" for n in range(120, 0, -1)]),
        pd.MultiIndex.from_product([list("abc"), range(40)]),
        pd.date_range("2020-01-01", periods=120),
    ],
)
def test_any_index_is_kept_and_the_frame_is_left_alone(plain, index):
    table = PEOPLE.set_axis(index)
    before = table.copy()
    match = gb.match(table, **ROLES)
    assert partners(match) == partners(plain)
    pd.testing.assert_frame_equal(match.data.drop(columns=["set", "weight"]), before)
    pd.testing.assert_frame_equal(table, before)
    table["pressure"] = 0.0
    assert match.analyze("pressure").verdict == plain.analyze("pressure").verdict


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t.convert_dtypes(),
        lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
        lambda t: t.astype(object),
        lambda t: t.astype({"cigarettes": "float32", "age": "uint8"}),
        lambda t: t.astype({"cigarettes": "Float32", "sex": "category"}),
        lambda t: t.assign(sex=t.sex == "male"),
        lambda t: t.assign(sex=(t.sex == "male").astype("boolean")),
        lambda t: t.assign(age=pd.Timestamp("1950-01-01") + pd.to_timedelta(t.age, "D")),
        lambda t: t.assign(age=pd.to_datetime(t.age, unit="D", utc=True)),
        lambda t: t.assign(age=pd.to_datetime(t.age, unit="D").dt.date),
        lambda t: t.assign(age=pd.to_datetime(t.age, unit="D").dt.to_period("D")),
        lambda t: t.assign(age=pd.to_timedelta(t.age, "D")),
        lambda t: t.assign(notes=[[1, 2]] * len(t), Notes=1j),
        lambda t: t.set_index("person"),
        lambda t: t.sample(frac=1, random_state=0),
        pa.Table.from_pandas,
    ],
)
def test_column_types_change_nothing(plain, change):
    match = gb.match(change(PEOPLE), **ROLES)
    assert partners(match) == partners(plain)
    assert match.analyze("pressure").verdict.gamma_bar == pytest.approx(
        plain.analyze("pressure").verdict.gamma_bar
    )


def test_categories_are_labels_and_ordered_ones_can_be_a_dose():
    table = PEOPLE.assign(
        site=pd.Categorical(PEOPLE.person % 3),
        habit=pd.cut(PEOPLE.cigarettes, 3, labels=["light", "middle", "heavy"]),
    )
    match = gb.match(table, dose="habit", covariates="site", id="person")
    assert match.balance().covariate.tolist() == ["site=0", "site=1", "site=2"]
    codes = table.set_index("person").habit.cat.codes
    assert match.sets.dose.tolist() == codes[match.sets["id"]].tolist()


@pytest.mark.parametrize("kind", ["float64", "Int64", "object", "category", "int64[pyarrow]"])
def test_every_row_is_accounted_for(kind):
    table = PEOPLE.assign(age=PEOPLE.age.astype(kind)).set_axis(range(500, 620))
    table.loc[502, "age"] = None
    with pytest.warns(gb.GammabarWarning, match="age is missing in 1"):
        match = gb.match(table, dose="cigarettes", covariates="age", keep=1)
    assert match.excluded["id"].tolist() == [502]
    assert sorted([502, *match.unmatched["id"], *match.data.index]) == list(table.index)


def test_a_users_weight_column_is_never_overwritten():
    match = gb.match(PEOPLE.assign(weight=70.0), **ROLES)
    with pytest.warns(gb.GammabarWarning, match="'match_weight'"):
        data = match.data
    assert (set(data.weight), set(data.match_weight)) == ({70}, {1})


def test_an_outcome_that_is_missing_after_matching_takes_its_pair_along(plain):
    table = PEOPLE.assign(pressure=PEOPLE.pressure.where(PEOPLE.person > 10))
    match = gb.match(table, **ROLES)
    with pytest.warns(gb.ValidityWarning, match="outcome='pressure' to match"):
        analysis = match.analyze("pressure", adjust="none", tests="wilcoxon")
    whole = match.data.groupby("set").filter(lambda pair: pair.pressure.notna().all())
    pairs = gb.Pairs.from_long(whole["set"], whole.cigarettes, whole.pressure)
    assert analysis.verdict.gamma_bar == pytest.approx(gb.sensitivity_value(pairs).gamma_bar)
    assert partners(match) == partners(plain)
    assert len(gb.match(table, **ROLES, outcome="pressure").data) == 110


def test_matches_made_elsewhere(plain):
    data = plain.data.drop(columns="weight")
    expected = plain.analyze("pressure", adjust="none").verdict.gamma_bar
    ids = plain.sets["id"].to_numpy().reshape(-1, 2)
    listed = {"data": pd.DataFrame(ids, columns=["a", "b"]), "columns": ["a", "b"]}
    for given in ({"pair": "set"}, {"set": "set"}, {"pair_list": listed}):
        match = gb.match(data, **ROLES, **given)
        assert match.analyze("pressure").verdict.gamma_bar == pytest.approx(expected)
    wide = data.assign(side=data.groupby("set").cumcount()).pivot(index="set", columns="side")
    wide.columns = [f"{name}_{side}" for name, side in wide.columns]
    sides = {"dose": ["cigarettes_0", "cigarettes_1"], "outcome": ["pressure_0", "pressure_1"]}
    match = gb.match(wide, **sides)
    assert len(match.data) == len(wide)
    assert match.analyze().verdict.gamma_bar == pytest.approx(expected)


@pytest.mark.parametrize(
    ("design", "matching", "analysis"),
    [
        ({}, {"keep": 2}, {}),
        ({}, {"calpers": {"age": 3}}, {}),
        ({"transform": "boxcocks"}, {}, {}),
        ({}, {}, {"alpah": 0.1}),
        ({}, {}, {"tests": ["wilcoxin"]}),
        ({}, {}, {"adjust": "yes"}),
    ],
)
def test_keywords_and_configs_get_the_same_messages(tmp_path, design, matching, analysis):
    with pytest.raises(gb.InputError) as of_config:
        validate({"studies": {"s": STUDY | design | {"matching": matching} | analysis}}, tmp_path)
    with pytest.raises(gb.InputError) as of_keywords:
        gb.match(PEOPLE, **ROLES, **design, **matching).analyze("pressure", **analysis)
    assert str(of_config.value) == f"studies.s.{of_keywords.value}"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: gb.match("people.csv", **ROLES), "table is a str"),
        (lambda m: gb.match(PEOPLE, **ROLES, alpha=0.1), "give it to analyze"),
        (lambda m: gb.match(PEOPLE[[*PEOPLE, "age"]], **ROLES), "two columns named 'age'"),
        (lambda m: gb.match(pd.concat({"a": PEOPLE}, axis=1), **ROLES), "several levels"),
        (lambda m: gb.match(PEOPLE, **ROLES, keep=1, matching={"keep": 1}), "given both"),
        (lambda m: m.analyze("pressure", exact="sex"), "give it to match"),
        (lambda m: m.analyze(), "Name the outcome"),
        (lambda m: m.analyze("presure"), "Did you mean 'pressure'"),
        (lambda m: m.analyze("age"), "both an outcome and a covariate"),
        (lambda m: m.balance("term"), "Did you mean 'terms'"),
    ],
)
def test_mistakes_are_named(plain, call, message):
    with pytest.raises(gb.InputError, match=message):
        call(plain)


def test_summaries_are_readable(plain):
    assert "60 matched pairs (60 higher-dose units" in repr(plain)
    analysis = plain.analyze("pressure")
    effect, bias = analysis.effects.iloc[0], analysis.verdict.gamma_bar
    assert repr(analysis) == analysis.summary()
    for part in ("Supported: ", f"Effect       {effect.estimate:.2f}", f"Γ̄ = {bias:.2f}"):
        assert part in analysis.summary()
    assert repr(analysis.verdict).startswith("supported: The average effect of a one-unit increase")


def test_a_long_match_shows_its_progress_in_words(monkeypatch, capsys):
    monkeypatch.setattr("gammabar.progress._FIRST_AFTER", 0.001)
    shown = []
    monkeypatch.setattr(ProgressPrinter, "set_status", lambda _, status: shown.append(status))
    gb.match(people(), dose="cigarettes", covariates=["age", "sex"])
    assert shown[0].startswith("seeking balance, attempt 1: ")
    assert shown[-1].endswith("pairs formed; 0 units may still have a better partner")
    printed = capsys.readouterr()
    assert "  ...  matching (" in printed.err
    assert not printed.out
