"""Read a study's data and select its units."""

from gammabar.config.sources import CohortRequest
from gammabar.readers.read_sources import read_cohort
from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import noted
from gammabar.store.files import write_json
from gammabar.store.study_files import write_units
from gammabar.store.tables import write_rows


@noted
def cohort(job: Job) -> None:
    request = CohortRequest.model_validate(job.settings)
    for file in request.files():
        job.uses_source(file.location, file.address or None)
    built = read_cohort(request)
    write_units(built.units, job.output("units.csv"))
    write_units(built.outcomes, job.output("outcomes.csv"))
    write_json(vars(built.columns), job.output("columns.json"))
    write_rows(built.flow, job.output("flow.csv"))
    write_rows(built.excluded, job.output("excluded.csv"), ["id", "step", "column", "reason"])


if __name__ == "__main__":
    run_step(cohort)
