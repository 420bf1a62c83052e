"""A user's study, from the command line."""

import hashlib
import html
import io
import json
import os
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml
from support import (
    STUDY,
    assert_same_results,
    audit,
    gammabar,
    jobs_run,
    people,
    result_bytes,
    write_config,
)

import gammabar as gb
from gammabar.study.model import COLUMNS

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::gammabar.ApproximationWarning")]


def table(folder, name, study="smoking"):
    return pd.read_csv(folder / "results/studies" / study / f"{name}.csv")


def pairs_of(frame, outcome="outcome"):
    return gb.Pairs(frame[["dose_low", "dose_high"]], frame[[f"{outcome}_low", f"{outcome}_high"]])


def test_six_lines_build_only_that_study_and_recover_the_planted_effect(built):
    assert {name.split("/")[0] for name in result_bytes(built)} == {
        "studies",
        "report.html",
        "summary.html",
        "format.json",
    }
    pairs, values = table(built, "pairs"), table(built, "sensitivity_values")
    assert sorted([*pairs.id_low, *pairs.id_high, *table(built, "unmatched").id]) == list(
        range(1, 121)
    )
    grid = table(built, "sensitivity")
    residuals = table(built, "residuals")
    found = gb.Pairs.from_long(residuals["set"], residuals.dose, residuals.residual)
    # Identical partners keep their raw difference, but only to within the fit's rounding.
    adjusted = gb.Pairs(
        found.to_frame()[["dose_low", "dose_high"]], np.outer(found.difference.round(9), [0, 1])
    )
    for row in grid.itertuples():
        expected = gb.sensitivity_test(adjusted, row.test, gamma_bar=row.gamma_bar)
        assert (row.p_value, row.gamma) == pytest.approx((expected.p_value, expected.gamma))
    assert grid.gamma_bar.min() == 1
    assert grid.gamma_bar.max() > values.gamma_bar.max()
    unbiased = table(built, "intervals").query("gamma_bar == 1 and test == 'dose_wilcoxon'")
    # Its standard error is about 0.1.
    assert unbiased.estimate_low.item() == pytest.approx(0.8, abs=0.3)


def test_neither_row_order_nor_outcome_affects_the_pairs(built):
    before = table(built, "matches")
    shuffled = people().sample(frac=1, random_state=1).assign(pressure=np.arange(120.0))
    shuffled.to_csv(built / "people.csv", index=False)
    assert "studies/smoking/match" in jobs_run(
        gammabar(built, "run", "my.yaml", "--", "--until", "match")
    )
    pd.testing.assert_frame_equal(table(built, "matches"), before)


def test_init_writes_a_config_that_runs_and_never_overwrites(empty):
    gammabar(empty, "init", "people.csv", "--dose", "cigarettes", "--outcome", "pressure")
    study = yaml.safe_load((empty / "people.yaml").read_text())["studies"]["people"]
    assert study == STUDY | {"alternative": "two-sided"}
    assert "exists already" in gammabar(empty, "init", "people.csv", ok=False).stderr
    elsewhere = empty.parent / "elsewhere"
    elsewhere.mkdir()
    assert "Withstands" in gammabar(elsewhere, "run", empty / "people.yaml").stdout


def test_init_takes_a_running_number_for_the_id(empty):
    people().set_axis(["Nr", "Dose", "b", "c", "d"], axis=1).to_csv(empty / "odd.csv", index=False)
    shown = gammabar(empty, "init", "odd.csv", "--outcome", "b").stdout
    assert "Guessed that the dose is 'Dose'" in shown
    study = yaml.safe_load((empty / "odd.yaml").read_text())["studies"]["odd"]
    assert (study["id"], study["dose"]) == ("Nr", "Dose")


def test_a_link_that_is_undefined_at_a_dose_is_refused_before_any_job(built):
    write_config(built, {"studies": {"smoking": STUDY | {"link": "log(z - 10)"}}})
    done = gammabar(built, "run", "my.yaml", ok=False)
    assert done.returncode == 2
    assert "is not finite" in done.stderr


def test_a_link_need_not_be_defined_in_a_pair_that_is_left_out(empty):
    data = people().assign(set=np.arange(120) // 2)
    data.loc[:1, "cigarettes"] = 0
    data.to_csv(empty / "people.csv", index=False)
    write_config(empty, {"studies": {"smoking": STUDY | {"pair": "set", "link": "log"}}})
    assert "rule sensitivity" in gammabar(empty, "run", "my.yaml", "--", "--dry-run").text


def test_every_analysis_option_reaches_the_results(empty):
    data = people(80).assign(
        set=np.arange(80) // 2,
        bound=2.0,
        high=lambda frame: np.where(frame.pressure > 128, "yes", "no"),
    )
    data.sample(frac=1, random_state=0).to_csv(empty / "people.csv", index=False)
    options = {
        "pair": "set",
        "outcome": ["pressure", "high"],
        "scores": {"steep": "dose_rank * outcome_rank ** 2"},
        "tests": ["sign", "steep", ["wilcoxon", "u(5,4,5)"]],
        "alternative": "two-sided",
        "alpha": 0.1,
        "method": "exact",
        "gamma_quantile": {"level": 0.5, "values": [1, 1.5]},
        "bounds": "bound",
        "link": ["identity", "log(z + 1)"],
        "kappa": "sqrt",
        "effect": 0.1,
    }
    write_config(empty, {"studies": {"smoking": STUDY | options}})
    assert "saddlepoint one is given" in " ".join(gammabar(empty, "run", "my.yaml").stdout.split())
    pairs, grid = table(empty, "pairs"), table(empty, "sensitivity")
    assert len(grid) == 2 * 2 * 3 * 3
    assert set(grid.method) == {"exact", "saddlepoint"}
    for row in grid.itertuples():
        expected = gb.sensitivity_test(
            pairs_of(pairs, f"outcome_{row.outcome}"),
            (lambda dose, outcome: dose * outcome**2) if row.test == "steep" else row.test,
            link="identity" if row.link == "identity" else "log1p",
            **{"bounds": np.full(len(pairs), 2)}
            if np.isnan(row.gamma)
            else {"gamma_quantile": (0.5, row.gamma_quantile)},
            **{"alternative": "two-sided", "method": row.method, "kappa": "sqrt", "effect": 0.1},
        )
        assert (row.p_value, row.p_value_lower) == pytest.approx(
            (expected.p_value, expected.p_value_lower)
        )
    assert set(table(empty, "intervals").outcome) == {"pressure"}
    amplified = table(empty, "amplification")
    np.testing.assert_allclose(
        (amplified["lambda"] * amplified.delta + 1) / (amplified["lambda"] + amplified.delta),
        amplified.gamma_bar,
    )


def test_design_options_hold_in_the_pairs(empty):
    matching = {
        "exact": "sex",
        "calipers": {"age": 3},
        "min_dose_gap": 4,
        "pairs": 30,
        "distance": "mahalanobis",
        "dose_gap_reward": True,
    }
    write_config(
        empty,
        {
            "studies": {
                "smoking": STUDY | {"matching": matching, "transform": "log", "tests": "sign"}
            }
        },
    )
    gammabar(empty, "run", "my.yaml", "--", "--until", "sensitivity")
    pairs, data = table(empty, "pairs"), people().set_index("person")
    low, high = (data.loc[pairs[side]].reset_index() for side in ("id_low", "id_high"))
    assert len(pairs) == 30
    assert (low.sex == high.sex).all()
    assert (low.age - high.age).abs().max() <= 3
    assert (high.cigarettes - low.cigarettes).round(9).min() >= 4
    np.testing.assert_allclose(pairs.dose_low, np.log(low.cigarettes))
    assert table(empty, "unmatched").reason.notna().sum() == 60
    proof = json.loads((empty / "results/studies/smoking/match.json").read_text())
    assert proof["lower_bound"] == pytest.approx(proof["total_cost"], rel=1e-12)


def test_a_config_and_a_notebook_give_the_same_numbers(empty):
    data = people().assign(high=lambda frame: (frame.pressure > 128).astype(int))
    data.loc[3, "pressure"] = data.loc[7, "age"] = np.nan
    data.to_csv(empty / "people.csv", index=False)
    design = {key: STUDY[key] for key in ("id", "dose", "covariates")}
    design |= {"outcome": ["pressure", "high"], "transform": "boxcox"}
    matching, options = {"exact": ["sex"], "calipers": {"age": 12}}, {"alternative": "two-sided"}
    write_config(empty, {"studies": {"smoking": STUDY | design | {"matching": matching} | options}})
    gammabar(empty, "run", "my.yaml", "--", "--until", "sensitivity")
    with warnings.catch_warnings(action="ignore"):
        match = gb.match(data, **design, **matching)
        analysis = match.analyze(**options)
        frames = {name: analysis.table(name) for name in COLUMNS}
    frames |= {"balance": match.balance(), "sets": match.sets, "unmatched": match.unmatched}
    for name, frame in frames.items():
        stored, expected = (
            pd.read_csv(source)
            for source in (
                empty / f"results/studies/smoking/{name}.csv",
                io.StringIO(frame.to_csv(index=False)),
            )
        )
        # Jobs use one thread, which may change the order of a sum.
        pd.testing.assert_frame_equal(stored, expected, rtol=1e-8, atol=1e-12, obj=name)


def test_a_design_is_built_before_its_outcome_and_then_stays(empty):
    design = {key: value for key, value in STUDY.items() if key != "outcome"}
    write_config(empty, {"studies": {"smoking": design}})
    assert "A match on cigarettes" in gammabar(empty, "run", "my.yaml").stdout
    folder, before = empty / "results/studies/smoking", table(empty, "sets")
    assert not (folder / "verdict.csv").exists()
    assert "outcome_low" not in table(empty, "pairs")
    assert "Balance" in (folder / "report.html").read_text(encoding="utf-8")
    write_config(empty, {"studies": {"smoking": STUDY}})
    assert "Supported: " in gammabar(empty, "run", "my.yaml").stdout
    pd.testing.assert_frame_equal(table(empty, "sets"), before)
    assert "outcome_low" in table(empty, "pairs")
    audit(empty, "--strict")


def test_all_problems_are_listed_before_any_job_starts(built):
    before = result_bytes(built)
    studies = {
        "smoking": STUDY | {"dose": "cigarets", "alpah": 0.1},
        "other": STUDY | {"data": "peple.csv"},
    }
    write_config(built, {"studies": studies})
    done = gammabar(built, "run", "my.yaml", ok=False)
    assert all(
        f"Did you mean {word!r}" in done.stderr for word in ("alpha", "cigarettes", "people.csv")
    )
    assert len(done.text.splitlines()) == 4
    assert_same_results(built, before)


def test_a_failure_half_way_leaves_the_earlier_results_whole(built):
    before = result_bytes(built)
    write_config(
        built,
        {"studies": {"smoking": STUDY | {"filter": "age > 30", "effect": "log(dose_low - 9)"}}},
    )
    done = gammabar(built, "run", "my.yaml", ok=False)
    assert "studies/smoking/match" in jobs_run(done)
    assert "is not finite in every pair" in done.stderr
    assert "report.html is from an earlier run" in done.stderr
    assert_same_results(built, before)
    write_config(built, {"studies": {"smoking": STUDY}})
    assert not jobs_run(gammabar(built, "run", "my.yaml"))


def test_users_text_stays_text(empty, compile_latex):
    text = r"=1+1 $(touch made) $\x{ <script>alert(1)</script> 50% a_b & é 年 `|"
    name = "it's {a} $(touch made).csv"
    data = people().rename(columns={"age": text, "pressure": text + "y", "cigarettes": text + "z"})
    data.assign(person="@" + data.person.astype(str), sex=data.sex + text).to_csv(
        empty / name, index=False
    )
    study = {
        "data": name,
        "title": text,
        "dose": text + "z",
        "outcome": text + "y",
        "covariates": [text, "sex"],
    }
    write_config(empty, {"studies": {"smoking": STUDY | study}}, "a b's.yaml")
    gammabar(empty, "run", "a b's.yaml")
    assert not list(empty.rglob("made"))
    assert table(empty, "balance").covariate[0] == "'" + text
    assert table(empty, "pairs").id_low.str.startswith("'@").all()
    compile_latex(list(empty.rglob("*.tex")))
    page = (empty / "results/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert html.escape(text) in page


def test_a_download_is_awaited_picked_up_and_checked(empty, tmp_path):
    content, mirror = (empty / "people.csv").read_bytes(), tmp_path / "mirror"
    mirror.mkdir()
    data = {"url": "http://127.0.0.1/far.csv", "sha256": hashlib.sha256(content).hexdigest()}
    write_config(empty, {"studies": {"smoking": STUDY | {"data": data, "tests": "sign"}}})

    def run(*words, **options):
        return gammabar(
            empty,
            "run",
            "my.yaml",
            *words,
            env=os.environ | {"GAMMABAR_MIRROR": str(mirror)},
            **options,
        )

    assert "Not built: smoking" in run().stdout
    assert jobs_run(run()) == {"download"}
    audit(empty)
    assert "far.csv" in run("--", "--config", "strict=true", ok=False).stderr
    (mirror / "far.csv").write_bytes(content + b"\n")
    assert "wrong checksum" in run(ok=False).stderr
    (mirror / "far.csv").write_bytes(content)
    assert "Withstands" in run().stdout
    audit(empty, "--strict")
    (empty / "data/raw/far.csv").unlink()
    assert jobs_run(run()) == {"download"}
    (empty / "data/raw/far.csv").write_bytes(b"damaged")
    assert "wrong checksum" in run(ok=False).stderr
