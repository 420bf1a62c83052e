"""The installed Snakemake still has the attributes that gammabar reads."""

import json

import pytest
from support import snakemake

pytestmark = pytest.mark.slow
MODULE = """
import json
import gammabar.pipeline.snakemake_internals as internals

rule one:
    input: order="{name}.order"
    output: "{name}.txt", record="{name}.json"
    params: step="first"

rule all:
    input: "a.txt", lambda wildcards: "b.txt"

overrides, files = internals.command_line_config(workflow)
found = {
    "main": internals.is_main_process(workflow),
    "config": [overrides, [file.name for file in files]],
    "cores": [internals.given_cores(workflow), internals.lacks_cores(workflow)],
    "rules": [list(vars(rule).values()) for rule in internals.recorded_rules(rules)],
    "targets": internals.fixed_targets(rules),
}
print(json.dumps(found))
"""


def test_what_is_read_from_a_module_whose_rules_are_renamed(tmp_path):
    (tmp_path / "inner.smk").write_text(MODULE)
    (tmp_path / "my.yaml").write_text("from_file: 1")
    (tmp_path / "Snakefile").write_text(
        "rule nothing:\n    input: []\n"
        'module inner:\n    snakefile: "inner.smk"\nuse rule * from inner as inner_*\n'
    )
    words = ["--dry-run", "--cores", "3", "--configfile", "my.yaml", "--config", "given=2"]
    assert json.loads(snakemake(tmp_path, *words).stdout.splitlines()[0]) == {
        "main": True,
        "config": [{"given": 2}, ["my.yaml"]],
        "cores": [3, False],
        "rules": [["one", "inner.smk", "{name}.order", ["{name}.txt", "{name}.json"], "first"]],
        "targets": ["a.txt"],
    }
