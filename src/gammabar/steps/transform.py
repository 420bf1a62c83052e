"""Transform the dose."""

from gammabar.steps.job import Job, run_step
from gammabar.steps.noted import noted
from gammabar.stored.design import write_doses
from gammabar.stored.units import read_units
from gammabar.study.doses import transform_doses
from gammabar.study.options.design import Transform


@noted
def transform(job: Job) -> None:
    units = read_units(job.input("units.csv"))
    doses = transform_doses(units, Transform.model_validate(job.settings))
    write_doses(doses, units.ids, job.output)


if __name__ == "__main__":
    run_step(transform)
