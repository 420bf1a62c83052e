"""Transform the dose."""

from gammabar.files.tables import write_columns, write_json
from gammabar.matching.transform import merge_equal_doses, transform_dose
from gammabar.steps.job import Job, run_step
from gammabar.stored.units import read_units


def transform(job: Job) -> None:
    units, settings = read_units(job.input("units.csv")), job.settings
    ((name, raw),) = units["dose"].items()
    found = transform_dose(
        merge_equal_doses(raw),
        settings["method"],
        lambda_=settings["lambda"],
        shift=settings["shift"],
    )
    dose = merge_equal_doses(found.values)
    write_columns({"id": units.ids, "raw_dose": raw, "dose": dose}, job.output("doses.csv"))
    described = {"column": name, **settings, "lambda": found.lambda_, "formula": found.formula}
    write_json(described, job.output("transform.json"))


if __name__ == "__main__":
    run_step(transform)
