"""Compare the covariates of the low-dose and the high-dose units."""

from typing import Any

from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import noted
from gammabar.store.study_files import load_design, write_pairs
from gammabar.store.tables import write_columns, write_rows
from gammabar.study.balance import assess_match
from gammabar.study.model import BALANCE_COLUMNS
from gammabar.study.options.design import DesignOptions


@noted
def balance(job: Job) -> None:
    settings = dict(job.settings)
    writes_pairs = settings.pop("writes_pairs")  # with outcomes, the analysis does
    study, options = load_design(job.input), DesignOptions.model_validate(settings)
    found = assess_match(study.units, study.doses, study.match, options, study.tables["flow"])
    for name, columns in BALANCE_COLUMNS.items():
        write_rows(found.tables[name], job.output(f"{name}.csv"), columns)
    distances: dict[str, Any] = {"pair": study.match.names, "distance": found.distances}
    write_columns(distances, job.output("pair_distances.csv"))
    if writes_pairs:
        write_pairs(study.match, study.units.ids, study.doses, {}, job.output)


if __name__ == "__main__":
    run_step(balance)
