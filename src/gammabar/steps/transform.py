"""Transform the dose."""

from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import noted
from gammabar.store.study_files import read_units, write_doses
from gammabar.study.match import transform_doses
from gammabar.study.options.design import Transform


@noted
def transform(job: Job) -> None:
    units = read_units(job.input("units.csv"))
    doses = transform_doses(units, Transform.model_validate(job.settings))
    write_doses(doses, units.ids, job.output)


if __name__ == "__main__":
    run_step(transform)
