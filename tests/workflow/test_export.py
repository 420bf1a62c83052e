"""`gammabar export`, and the audit of what it writes."""

import json
import shutil
import zipfile

import pytest
from rocrate.rocrate import ROCrate
from support import STUDY, call, gammabar, in_process, people, result_bytes, write_config

from gammabar.pipeline.privacy import Disclosure, disclosure_of

pytestmark = pytest.mark.slow
SMOKING = "results/studies/smoking"


@pytest.fixture
def crate(built, tmp_path):
    in_process(built, "export", tmp_path / "elsewhere")
    return tmp_path / "elsewhere"


def test_a_zip_is_an_ro_crate_that_verifies_when_unpacked_elsewhere(built, tmp_path):
    (built / SMOKING / "my notes.txt").write_text("private")
    licence = "https://creativecommons.org/licenses/by/4.0/"
    text = in_process(built, "export", "--license", licence, "--name", "Smoking")
    assert f"Holds rows about individuals:\n  {SMOKING}/doses.csv" in text
    assert "my notes.txt was left out" in text
    assert "exists already" in in_process(built, "export", status=2)
    folder = tmp_path / "referee"
    shutil.unpack_archive(built / "results.crate.zip", folder)
    (built / SMOKING / "my notes.txt").unlink()
    assert result_bytes(folder) == result_bytes(built)
    assert (folder / "my.yaml").read_bytes() == (built / "my.yaml").read_bytes()
    assert not (folder / "people.csv").exists()
    assert not (folder / "results/logs").exists()
    shutil.rmtree(built)
    assert "Not checked: people.csv is not here\nOK" in in_process(tmp_path, "audit", "referee")
    if shutil.which("sha256sum"):
        call(folder, ["sha256sum", "--check", "gammabar.sha256"])

    read = ROCrate(folder)
    assert (read.name, read.license.id, read.version) == ("Smoking", licence, "1.2")
    assert read.description
    assert read.datePublished
    files = {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}
    assert {entity.id for entity in read.data_entities} == files - {
        "ro-crate-metadata.json",
        "gammabar.sha256",
    }
    source = read.get("#job/studies/smoking/cohort")["object"]
    assert source["localPath"] == "people.csv"
    assert read.get(f"{SMOKING}/pairs.csv")["keywords"] == "individual-level data"
    graph = json.loads((folder / "ro-crate-metadata.json").read_text(encoding="utf-8"))["@graph"]
    values = (value for entity in graph for value in entity.values())
    items = (item for value in values for item in (value if isinstance(value, list) else [value]))
    links = {item["@id"] for item in items if isinstance(item, dict)}
    assert links - {entity["@id"] for entity in graph} == {"https://w3id.org/ro/crate/1.2"}


def test_any_alteration_fails_the_audit(crate):
    record = "results/provenance/studies/smoking/match.json"
    for name in (
        f"{SMOKING}/verdict.csv",
        record,
        "my.yaml",
        "README.md",
        "ro-crate-metadata.json",
    ):
        content = (crate / name).read_bytes()
        (crate / name).write_bytes(content + b"\n")
        assert f"FAILED: {name} was edited" in in_process(crate, "audit", status=1)
        (crate / name).unlink()
        assert f"FAILED: {name} is missing" in in_process(crate, "audit", status=1)
        (crate / name).write_bytes(content)
    in_process(crate, "audit")
    assert "part of a crate already" in in_process(crate, "export", "../again.zip", status=2)
    (crate / "extra.csv").write_text("1")
    assert "extra.csv was added" in in_process(crate, "audit", status=1)
    (crate / "gammabar.sha256").unlink()
    assert "gammabar.sha256 is missing" in in_process(crate, "audit", status=1)


def test_a_zip_that_is_cut_off_or_no_crate_is_named(built):
    in_process(built, "export", "a.zip")
    (built / "a.zip").write_bytes((built / "a.zip").read_bytes()[:-100])
    assert "a.zip is damaged" in in_process(built, "audit", "a.zip", status=1)
    zipfile.ZipFile(built / "b.zip", "w").close()
    assert "b.zip is no crate" in in_process(built, "audit", "b.zip", status=2)


def test_summaries_alone_hold_no_id_and_still_verify(built):
    in_process(built, "export", "--summaries-only", "a.zip")
    assert "left out of this crate" in in_process(built, "audit", "a.zip")
    with zipfile.ZipFile(built / "a.zip") as packed:
        names = packed.namelist()
        headers = [packed.read(name).split(b"\n")[0] for name in names if name.endswith(".csv")]
    assert f"{SMOKING}/verdict.csv" in names
    assert not any(part in name for name in names for part in ("report.html", "dose_response"))
    assert not {b"id", b"id_low", b"pair", b"set"} & set(b",".join(headers).split(b","))


def test_every_result_is_classified_and_an_unknown_one_counts_as_private(built):
    kinds = {name: disclosure_of(f"results/{name}") for name in result_bytes(built)}
    assert [name for name, kind in kinds.items() if kind is Disclosure.UNKNOWN] == []
    assert disclosure_of(f"{SMOKING}/outliers.csv") is Disclosure.UNKNOWN
    assert disclosure_of("results/paper/figure_3.pdf") is Disclosure.DRAWN


def test_stale_results_and_bad_targets_are_refused(built):
    assert "inside the results" in in_process(built, "export", "results/a.zip", status=2)
    (built / "people.csv").unlink()
    assert "cannot be packed" in in_process(built, "export", "--with-data", status=2)
    people(seed=1).to_csv(built / "people.csv", index=False)
    assert "people.csv has changed" in in_process(built, "export", status=2)
    assert not list(built.glob("*.zip"))


def test_data_and_a_config_from_outside_leak_no_path_and_can_be_run_again(tmp_path):
    secret, folder = tmp_path / "secret place", tmp_path / "work/here"
    for made in (secret, folder):
        made.mkdir(parents=True)
    people().to_csv(secret / "people.csv", index=False)
    study = {"data": str(secret / "people.csv"), "dose": "cigarettes", "title": "1e3"}
    write_config(secret, {"studies": {"smoking": study | {"covariates": STUDY["covariates"]}}})
    gammabar(folder, "run", secret / "my.yaml")
    crate = tmp_path / "crate"
    assert "my.yaml was rewritten" in in_process(folder, "export", "--with-data", crate)
    for path in filter(lambda path: path.is_file(), crate.rglob("*")):
        assert not any(part.encode() in path.read_bytes() for part in ("secret", tmp_path.name))
    assert result_bytes(crate) == result_bytes(folder)
    shutil.rmtree(secret)
    assert "Nothing to be done" in gammabar(crate, "run", "my.yaml").stdout
    in_process(crate, "audit", "--strict")
