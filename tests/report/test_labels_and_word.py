"""Labels replace the names of columns wherever they are printed, and in the Word file too."""

import html
import re

import docx
import pyreadstat
import pytest
from support import gammabar, write_config

import gammabar as gb
from gammabar.report.plotting import wrapped_label


@pytest.fixture(scope="module")
def described(study, people, nasty):
    table = people.rename(columns=lambda name: f"raw_{name}")
    labels = {
        "raw_treated": "Quitting",
        "raw_score": f"Gain (kg) {nasty}",
        "raw_sex": "Sex\x0b\x01",
    }
    design = {"covariates": ["raw_sex", "raw_age"], "labels": labels | {"RAW_AGE": "Age (years)"}}
    return study("raw_score", "raw_treated", table, subgroups="raw_sex", **design)


def test_no_column_name_is_printed_and_tables_keep_the_names(described, nasty, tmp_path):
    described.report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert f"Gain (kg) {nasty}" in html.unescape(page)
    for text in (described.summary(), described.methods(), repr(described.verdict)):
        assert "Quitting" in text
        assert "raw" not in text
    assert described.verdicts.outcome.tolist() == ["raw_score"]


def test_the_word_file_has_the_text_real_tables_and_figures(described, nasty, tmp_path):
    for name in ("a.docx", "b.DOCX"):
        described.report(tmp_path / name)
    assert (tmp_path / "a.docx").read_bytes() == (tmp_path / "b.DOCX").read_bytes()
    document = docx.Document(tmp_path / "a.docx")
    headings = [each.text for each in document.paragraphs if each.style.name == "Heading 1"]
    assert headings == ["Methods", "Results", "References", "Tables", "Figures"]
    assert document.paragraphs[0].text == f"The effect of Quitting on Gain (kg) {nasty}"
    table_one, estimates = (
        [[x.text for x in row.cells] for row in t.rows] for t in document.tables
    )
    assert [row[0] for row in table_one] == ["Characteristic", "n", "Sex : m", "Age (years)"]
    assert estimates[1][:2] == ["Average effect", f"{described.effects.estimate[0]:.2f}"]
    assert len(document.inline_shapes) == 7


def test_the_word_files_text_cites_each_of_its_tables_and_figures(described, doses, tmp_path):
    for analysis in (described, doses):
        analysis.report(tmp_path / "a.docx")
        paragraphs = [each.text for each in docx.Document(tmp_path / "a.docx").paragraphs]
        text = " ".join(paragraphs[: paragraphs.index("References")])
        captions = (re.match(r"(Table|Figure) \d+", each) for each in paragraphs)
        shown = {found[0] for found in list(captions)[paragraphs.index("Tables") :] if found}
        assert len(shown) > 6
        assert set(re.findall(r"(?:Table|Figure) \d+", text)) == shown


def test_gamma_bar_is_an_equation_in_word_and_no_text_is_lost_around_it(doses, tmp_path):
    doses.report(tmp_path / "a.docx")
    body = docx.Document(tmp_path / "a.docx").element
    parts = body.xpath(".//w:t | .//m:oMath")
    text = "".join("Γ̄" if part.tag.endswith("oMath") else part.text for part in parts)
    assert not any("Γ" in part.text for part in body.xpath(".//w:t"))
    assert f"stayed so up to Γ̄ = {doses.verdict.gamma_bar:.2f} (γ = " in text


def test_table_one_has_the_dose_and_spells_categories_as_the_data_do(study, people, tmp_path):
    table = people.assign(sex=people.sex.map({"f": "Female", "m": "MALE"}))
    match = study(None, "dose", table, covariates=["age", "sex"])
    match.report(tmp_path / "a.docx")
    rows = [
        [x.text for x in row.cells] for row in docx.Document(tmp_path / "a.docx").tables[0].rows
    ]
    assert [row[0] for row in rows[2:]] == ["dose", "age", "sex: MALE"]
    above = people.dose[people.dose > people.dose.median()]
    assert f"{above.mean():.2f} ({above.std():.2f})" in rows[2]
    assert "sex=male" in match.balance().covariate.tolist()


def test_a_long_label_is_broken_between_words_before_it_is_shortened():
    assert wrapped_label("Systolic blood pressure (mmHg)", 16) == "Systolic blood\npressure (mmHg)"
    lines = wrapped_label("word " * 40 + "end", 16).splitlines()
    assert len(lines) == 3
    assert max(map(len, lines)) <= 16


def test_a_label_needs_its_column(people):
    with pytest.raises(gb.InputError, match=r"labels: .*no column 'agee'. Did you mean 'age'"):
        gb.match(people, dose="dose", covariates="age", labels={"agee": "Age"})


def test_a_categorys_code_can_be_named(study, people):
    table = people.assign(race=people.index % 3 + 1)
    design = {"covariates": ["age", "race"], "categorical": ["race"]}
    match = study(None, "treated", table, labels={"race": "Race", "race=2": "Black"}, **design)
    rows = match.table_one().reset_index().to_csv()
    assert all(label in rows for label in ("Race: 1", "Race: Black", "Race: 3"))
    with pytest.raises(gb.InputError, match=r"'race=4' is no category.*race=1, race=2"):
        gb.match(table, dose="treated", labels={"race=4": "Other"}, **design)


@pytest.mark.slow
def test_a_stata_files_labels_are_the_default(people, tmp_path):
    own = {"dose": "Packs a day", "pressure": "BP", "age": "Age at entry"}
    pyreadstat.write_dta(people, tmp_path / "people.dta", column_labels=own)
    roles = {"dose": "dose", "outcome": "pressure", "covariates": "age", "gamma_bar": [1]}
    study = {"data": "people.dta", "labels": {"pressure": "Pressure (mmHg)"}, **roles}
    write_config(tmp_path, {"studies": {"s": study}})
    printed = gammabar(tmp_path, "run", "my.yaml").stdout
    assert "The effect of Packs a day on Pressure (mmHg)" in printed
    folder = tmp_path / "results/studies/s"
    assert "Age at entry" in (folder / "table_one.tex").read_text(encoding="utf-8")
    assert "Packs a day" in (folder / "verdict.csv").read_text(encoding="utf-8")
