"""`gammabar init` accounts for every column, and offers the lines that mend what it suspects."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cohorts import CASES, built_with_warnings, case, contents
from support import people

from gammabar.cli import main
from gammabar.cli.run import _own_config
from gammabar.config.parsing import parse

PEOPLE = people(60)
ROLES = ("--dose", "cigarettes", "--outcome", "pressure")


def init(data, *options, mended=False):
    assert main(["init", str(data), "-o", "my.yaml", *options]) == 0
    text = Path("my.yaml").read_text(encoding="utf-8")
    if mended:
        start, end = text.index("# SUSPECTED"), text.index("# Some options")
        text = text[:start] + re.sub(r"(?m)^    # (\w+: )", r"    \1", text[start:end])
    (study,) = parse(text, "my.yaml")["studies"].values()
    del study["alternative"]
    return study


def test_an_id_in_camel_case_is_the_id_but_a_yes_or_no_is_not():
    table = PEOPLE.drop(columns="person").assign(MotherID=PEOPLE.person.map("M{}".format))
    table.assign(hasID=[0, 1] * 30).to_csv("a.csv", index=False)
    study = init("a.csv", *ROLES)
    assert (study["id"], study["covariates"]) == ("MotherID", ["age", "sex", "hasID"])


def test_no_column_is_left_out_in_silence(capsys):
    many = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 70))).add_prefix("x")
    odd = {"site": 1, "name": [f"n{n}" for n in range(60)], "lab": [1, 2, None] * 20}
    pd.concat([PEOPLE.assign(**odd), many], axis=1).to_csv("a.csv", index=False)
    assert init("a.csv", *ROLES)["covariates"] == ["age", "sex", *many]
    shown, text = capsys.readouterr().out, Path("my.yaml").read_text()
    for name, reason in zip(
        odd, ("does not vary", "too many categories", "too many rows"), strict=True
    ):
        assert re.search(f"Left out.*'{name}'.*{reason}", shown)
        assert re.search(f"# - {name}  # LEFT OUT.*{reason}", text)


@pytest.mark.parametrize(
    ("name", "dose", "outcome"),
    [
        ("nhanes-refusal-codes", "ALQ130", "BPXSY1"),
        ("nhanes-yes-no-codes", "SMQ020", "BPXSY1"),
        ("long-format", "drinks", "sbp"),
        ("doubled-rows", "drinks", "sbp"),
    ],
)
def test_the_suspected_lines_mend_the_study(capsys, name, dose, outcome):
    study = init(case(f"{name}/study")["data"], "--dose", dose, "--outcome", outcome, mended=True)
    assert "Suspected: " in capsys.readouterr().out
    built, _, doubts = built_with_warnings(study)
    assert (
        contents(built).items()
        >= contents(built_with_warnings(case(f"{name}/clean")).built).items()
    )
    assert not doubts


def test_dates_and_stray_text_get_their_lines():
    days = pd.date_range("2019-01-01", periods=60)
    table = PEOPLE.assign(seen=days, born=days.strftime("%d-%b-%y"), age=["?", *PEOPLE.age[1:]])
    table.to_csv("a.csv", index=False)
    study = init("a.csv", *ROLES, mended=True)
    assert study["covariates"] == ["sex", "seen"]
    assert "# - age  # LEFT OUT, as its cells need mending" in Path("my.yaml").read_text()
    assert (study["dates"], study["missing_codes"]) == ({"born": "%d-%b-%y"}, {"age": ["?"]})
    assert "dates from 2019-01-01 to 2019-03-01" in Path("my.yaml").read_text()


@pytest.mark.parametrize(
    ("file", "options", "roles"),
    [
        ("ratio-two/matched.csv", "--outcome sbp", {"id": "id", "set": "subclass"}),
        ("r-row-name-pairs/people.csv", "--outcome sbp", {"id": "row names", "dose": "treat"}),
        ("qualtrics-header/survey.csv", "--dose Q3 --outcome Q4", {"id": "ResponseId"}),
        ("total-row/sheet.csv", "--dose drinks --outcome sbp", {"id": "id"}),
    ],
)
def test_roles_are_found_in_files_as_people_have_them(file, options, roles):
    study = init(CASES / file, *options.split())
    assert study.items() >= roles.items()
    assert not built_with_warnings(study).doubts
    assert "SUSPECTED" not in Path("my.yaml").read_text()


def test_the_config_of_a_messy_file_can_be_run(capsys):
    gaps = pd.DataFrame(np.where(np.eye(60), np.nan, np.arange(60) % 7 + np.arange(60)[:, None]))
    odd = {"crp": ["<0.5", *range(59)], "kg": [f"{n % 9} kg" for n in range(60)]}
    parts = [PEOPLE.assign(**odd, pains=["1,2,3", "2"] * 30), gaps.add_prefix("x"), PEOPLE.sex]
    pd.concat(parts, axis=1).to_csv("a.csv", index=False)
    study, shown = init("a.csv", *ROLES), capsys.readouterr().out
    assert len(built_with_warnings(study).built.units.ids) == 60
    assert "'crp', 'kg', 'pains', as its cells need mending" in shown
    assert "'sex', as two columns have its name" in shown
    assert re.search("Of the 60 rows .*, 60 lack a covariate .*, so the config imputes", shown)


def test_what_would_stop_a_run_is_said(capsys):
    PEOPLE.assign(cigarettes=["many", *PEOPLE.cigarettes[1:]]).to_csv("a.csv", index=False)
    init("a.csv", *ROLES)
    assert "To mend before a run: dose:" in capsys.readouterr().out


UNTELLING = PEOPLE.set_axis(["id", "a", "b", "c", "d"], axis=1)


def in_a_terminal(monkeypatch, *answers):
    for stream in ("stdin", "stdout"):
        monkeypatch.setattr(f"sys.{stream}.isatty", lambda: True)
    monkeypatch.setattr("builtins.input", lambda _, left=iter(answers): next(left))  # noqa: B008


def test_names_that_tell_nothing_are_not_guessed(capsys):
    UNTELLING.to_csv("a.csv", index=False)
    assert main(["init", "a.csv"]) == 2
    assert "--dose COLUMN, and the outcome with --outcome COLUMN" in capsys.readouterr().err
    assert not Path("a.yaml").exists()


def test_in_a_terminal_init_asks_until_it_gets_a_column(monkeypatch):
    UNTELLING.to_csv("a.csv", index=False)
    in_a_terminal(monkeypatch, "99", "B", "1")
    study = init("a.csv")
    assert (study["dose"], study["outcome"]) == ("b", "a")


def test_codes_weights_and_restated_outcomes_are_pointed_out(capsys):
    table, rng = people(300), np.random.default_rng(0)
    table["high"] = 1 * (table.pressure > table.pressure.median())
    table["race"], table["WTMEC2YR"] = rng.integers(1, 5, 300), rng.uniform(2e3, 9e4, 300)
    table.to_csv("a.csv", index=False)
    study = init("a.csv", *ROLES)
    assert study["covariates"] == ["age", "sex", "race"]
    shown = capsys.readouterr().out
    assert "'high', as it looks like the outcome in another form" in shown
    assert "may stand for categories: 'race'" in shown
    assert "# weights: WTMEC2YR" in Path("my.yaml").read_text()


def test_a_run_with_no_config_points_to_the_one_at_hand(monkeypatch, capsys):
    Path("mine.yaml").write_text("studies: {}")
    assert _own_config() is None
    assert "gammabar run mine.yaml" in capsys.readouterr().err
    in_a_terminal(monkeypatch, "", "no")
    assert [_own_config(), _own_config()] == [Path("mine.yaml"), None]
