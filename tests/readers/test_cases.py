"""Files as people really have them. Each gives the units of its clean twin, or says what it needs.

The files in tests/cases are synthetic.
"""

import warnings

import pandas as pd
import pytest
from cohorts import CASES, built_with_warnings, case, contents, followed

import gammabar as gb

# The config, and what a routine warning must say about its file.
READ_IN_ONE_WAY = {
    "csv-error-cells/study": "bmi is missing in 4",
    "currency-percent/study": "'$30,350' is 30350",
    "match-matrix-na/study": "13 row(s) of match_matrix.csv have no partner",
    "pair-ids-by-site/study": "",
    "psmatch2/study": "have no partner",
    "qualtrics-header/study": "row 3",
    "r-row-names/study": "one cell more than the header",
    "r-row-names/spaces": "one cell more than the header",
    "redcap-repeated-rows/study": "",
    "stata-dates/study": "",
    "text-dates/study": "as days since 1970-01-01",
    "text-dates/iso": "as days since 1970-01-01",
    "total-row/study": "row 83 ('Total') holds the sums",
    "units-row/study": "row 2 ('years') holds units",
}
SUSPECTED = {
    "doubled-rows": ["60 row(s) repeat others in every column"],
    "long-format": ["40 people seen repeatedly, going by 'patient'"],
    "multi-select": ["'conditions' looks like a list of choices"],
    "na-label": ["34 cell(s) of 'region' hold 'NA'"],
    "nhanes-refusal-codes": [
        "'ALQ130' has 777 and 999 in 5 row(s)",
        "'DMDEDUC2' has 7 and 9 in 3 row(s)",
        "'WHD020' has 7777 and 9999 in 3 row(s)",
    ],
    "nhanes-yes-no-codes": ["'SMQ020' are 1 and 2, and 2 counts as higher"],
    "r-row-name-pairs": ["has row names that differ"],
    "reused-controls": ["12 unit(s) are in several pairs, as after matching with replacement"],
}


def twin(name):
    return contents(built_with_warnings(case(f"{name.partition('/')[0]}/clean")).built)


@pytest.mark.parametrize("name", READ_IN_ONE_WAY)
def test_a_file_that_can_be_read_in_one_way_gives_the_units_of_its_twin(name):
    built, notes, doubts = built_with_warnings(case(name))
    expected = twin(name)
    if "admitted" in expected:  # the twin counts from 1960, as Stata does
        expected["admitted"] = [days - 3653 for days in expected["admitted"]]
    assert contents(built) == expected
    assert READ_IN_ONE_WAY[name] in " ".join(notes)
    assert not doubts
    assert built.flow[0]["rows"] == len(built.units.ids) + len(built.excluded)


@pytest.mark.parametrize("name", sorted(path.parent.name for path in CASES.glob("*/clean.yaml")))
def test_a_clean_twin_raises_no_suspicion(name):
    _, notes, doubts = built_with_warnings(case(f"{name}/clean"))
    assert not doubts
    assert all("rows were left out" in note or "was read as days" in note for note in notes)


@pytest.mark.parametrize("name", SUSPECTED)
def test_a_suspicion_is_named_and_can_be_confirmed(name):
    settings = case(f"{name}/study")
    doubts = built_with_warnings(settings).doubts
    assert len(doubts) == len(SUSPECTED[name])
    assert all(part in doubt for part, doubt in zip(SUSPECTED[name], doubts, strict=True))
    assert not built_with_warnings(followed(settings, doubts, confirm=True)).doubts


@pytest.mark.parametrize("name", sorted(SUSPECTED.keys() - {"reused-controls"}))
def test_the_line_that_a_warning_names_gives_the_units_of_the_twin(name):
    settings = case(f"{name}/study")
    mended = followed(settings, built_with_warnings(settings).doubts)
    if name == "multi-select":
        mended["covariates"] = ["age", "bmi", *mended["derive"]]
    built, _, doubts = built_with_warnings(mended)
    found, expected = contents(built), twin(name)
    if name == "na-label":
        expected["region"] = [label.replace("nam", "na") for label in expected["region"]]
    assert found == expected
    assert not doubts


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ratio-two/study", "All 30 sets look like 1:2 matching.*write set in place of pair"),
        ("reused-controls/with-id", r"12 unit\(s\) are in several pairs .*with replacement"),
    ],
)
def test_what_is_not_a_match_in_pairs_is_refused_with_the_reason(name, message):
    with pytest.raises(gb.InputError, match=message):
        built_with_warnings(case(name))


def test_a_match_of_one_to_two_is_read_as_sets():
    settings = case("ratio-two/study")
    built, notes, doubts = built_with_warnings(settings | {"pair": None, "set": "subclass"})
    assert sorted(map(len, contents(built)["sets"])) == [3] * 30
    assert not notes + doubts


def test_a_first_column_with_no_name_may_be_called_so(tmp_path):
    settings = case("r-row-name-pairs/study") | {"id": ""}
    listed = (CASES / "r-row-name-pairs/pairs.csv").read_text().splitlines()
    (tmp_path / "matrix.csv").write_text("\n".join(['"","1"', *listed[1:], '"4",NA']))
    settings["pair_list"] = {"data": str(tmp_path / "matrix.csv"), "columns": ["", "1"]}
    assert contents(built_with_warnings(settings).built) == twin("r-row-name-pairs")


def verdict(file, dose="drinks", outcome="sbp", covariates=("age", "bmi"), **options):
    """The number of pairs, and Γ̄."""
    table = pd.read_csv(CASES / file)
    with warnings.catch_warnings(action="ignore"):
        match = gb.match(table, dose=dose, covariates=covariates, **options)
        return len(match.data) // 2, round(match.analyze(outcome).verdict.gamma_bar, 2)


def test_a_frame_is_read_as_its_file_is():
    design = {"id": "id", "distance": "combined"}
    money = {"dose": "grant", "outcome": "earnings", "covariates": ["age", "unemployment"]}
    dated = {"covariates": ["age", "bmi", "enrolled"]}
    for file, options, expected in (
        ("total-row/sheet.csv", {}, (40, 3.35)),
        ("units-row/sheet.csv", {}, (50, 1.54)),
        ("currency-percent/people.csv", money, (50, 4.83)),
        ("text-dates/people.csv", dated, (50, 3.06)),
    ):
        assert verdict(file, **design, **options) == expected


def test_a_frame_draws_the_suspicions_of_its_file():
    table = pd.read_csv(CASES / "long-format/visits.csv")
    with pytest.warns(gb.GammabarWarning) as caught:
        gb.match(table, dose="drinks", covariates=["age", "bmi"], distance="combined")
    assert any("40 people seen repeatedly" in str(warning.message) for warning in caught)


@pytest.mark.filterwarnings("ignore::gammabar.GammabarWarning")
@pytest.mark.parametrize("id", ["id", None])
def test_a_frame_s_rows_are_found_again_past_a_skipped_one(id):
    table = pd.read_csv(CASES / "units-row/sheet.csv")
    match = gb.match(table, dose="drinks", covariates=["age", "bmi"], id=id, distance="combined")
    held = table.set_index("id") if id else table
    assert held.drinks[match.sets.id].astype(float).tolist() == match.sets.dose.tolist()
    assert match.excluded.reason.tolist() == ["not data"]
