"""Censored, clustered and weighted studies from a config: the frame's numbers, audited."""

import numpy as np
import pandas as pd
import pytest
import yaml
from support import ROOT, audit, gammabar, in_process, write_config

import gammabar as gb
from benchmarks import outcomes

pytestmark = pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")


@pytest.mark.slow
def test_a_config_gives_the_numbers_of_a_frame(tmp_path):
    worlds = {name: outcomes.draw(name, 900, 0.4) for name in ("timed_villages", "timed_survey")}
    studies = {}
    for name, world in worlds.items():
        world.table.assign(control=world.table.x3 * world.table.x4).to_csv(tmp_path / f"{name}.csv")
        world.analyze.update(negative_controls="control", gamma_bar=[1, 2])
        studies[name] = {"data": f"{name}.csv", **world.match, **world.analyze}
    write_config(tmp_path, {"studies": studies})
    gammabar(tmp_path, "run", "my.yaml")
    audit(tmp_path)
    for name, world in worlds.items():
        table, folder = pd.read_csv(tmp_path / f"{name}.csv"), tmp_path / "results/studies" / name
        analysis = gb.match(table, **world.match).analyze(**world.analyze)
        for stem in ("verdict", "effects", "survival", "negative_controls"):
            ours = analysis.table(stem).select_dtypes("number")
            stored = pd.read_csv(folder / f"{stem}.csv")[ours.columns]
            pd.testing.assert_frame_equal(stored, ours, check_dtype=False)
        assert analysis.methods() == (folder / "methods.md").read_text(encoding="utf-8")
        assert "Kaplan-Meier" in (folder / "report.html").read_text(encoding="utf-8")
        assert (folder / "survival.pdf").is_file()


def started(folder, file, dose, outcome):
    in_process(
        folder, "init", str(file), "--dose", dose, "--outcome", outcome, "--output", "s.yaml"
    )
    text = (folder / "s.yaml").read_text(encoding="utf-8")
    return text, next(iter(yaml.safe_load(text)["studies"].values()))


@pytest.mark.parametrize(
    ("file", "roles", "key", "column"),
    [
        ("clustered-dose/pupils.csv", ("programme", "score"), "cluster", "school"),
        ("censored-times/patients.csv", ("treat", "time"), "event", "status"),
    ],
)
def test_init_declares_what_it_suspects(tmp_path, file, roles, key, column):
    _, study = started(tmp_path, ROOT / "tests/cases" / file, *roles)
    assert study[key] == column
    assert column not in study["covariates"]


def test_init_takes_an_event_that_it_could_not_guess(tmp_path):
    table = pd.read_csv(ROOT / "tests/cases/censored-times/patients.csv")
    table.rename(columns={"status": "q7"}).to_csv(tmp_path / "a.csv", index=False)
    roles = ["--dose", "treat", "--outcome", "time", "--event", "q7"]
    assert "Guessed" not in in_process(tmp_path, "init", "a.csv", *roles)
    text = (tmp_path / "a.yaml").read_text(encoding="utf-8")
    study = yaml.safe_load(text.replace("# horizon:", "horizon:"))["studies"]["a"]
    assert (study["event"], "q7" in study["covariates"]) == ("q7", False)
    assert table.time.quantile(0.25) < study["horizon"] < table.time.quantile(0.75)


@pytest.mark.parametrize("named", [[], ["--event", "cens"]])
def test_init_turns_a_mark_of_censoring_into_the_event(tmp_path, named):
    table = pd.read_csv(ROOT / "tests/cases/censored-times/patients.csv")
    table.assign(cens=1 - table.pop("status")).to_csv(tmp_path / "a.csv", index=False)
    shown = in_process(tmp_path, "init", "a.csv", "--dose", "treat", "--outcome", "time", *named)
    assert "Guessed that the event is 'cens == 0'" in shown
    study = yaml.safe_load((tmp_path / "a.yaml").read_text(encoding="utf-8"))["studies"]["a"]
    assert (study["derive"], study["event"]) == ({"had_event": "cens == 0"}, "had_event")
    assert "cens" not in study["covariates"]


@pytest.mark.parametrize(("name", "shape"), [("status", 3), ("cens", 1)])
def test_init_only_warns_where_the_event_may_well_be_coded_rightly(tmp_path, name, shape):
    """A rising hazard looks like a reversed column, and R's data often call the event `cens`."""
    rng = np.random.default_rng(0)
    death, dropout = 5 * rng.weibull(shape, 600), rng.exponential(6, 600)
    table = pd.DataFrame({"treat": rng.integers(0, 2, 600), "time": np.minimum(death, dropout)})
    table.assign(**{name: 1 * (death < dropout)}).to_csv(tmp_path / "a.csv", index=False)
    text, study = started(tmp_path, "a.csv", "treat", "time")
    assert (study["event"], "derive" in study) == (name, False)
    assert f"{name} == 0" in text


def test_init_offers_a_survey_weight_as_a_weight_only(tmp_path):
    table = outcomes.draw("survey_sets", 900, 0).table.rename(columns={"x4": "body_weight"})
    table.to_csv(tmp_path / "survey.csv", index=False)
    text, study = started(tmp_path, tmp_path / "survey.csv", "dose", "y")
    assert study["covariates"] == ["x0", "x1", "x2", "x3", "body_weight"]
    assert all(f"# {line}\n" in text for line in ("weights: wt", "strata: stratum", "cluster: psu"))
