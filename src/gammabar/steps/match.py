"""Match the units, or check the match that was given. Outcomes are no input of this step."""

from gammabar.steps.job import Job, run_step
from gammabar.steps.noted import noted
from gammabar.stored.design import write_match
from gammabar.stored.study import load_design
from gammabar.study.options.design import DesignOptions
from gammabar.study.parts import match_study


@noted
def match(job: Job) -> None:
    study, options = load_design(job.input), DesignOptions.model_validate(job.settings)
    found = match_study(study.units, study.doses, options)
    if options.matching and not found.facts["given"]:
        job.seeds["ties"] = options.matching.seed
    write_match(found, study.units.ids, study.doses, job.output)


if __name__ == "__main__":
    run_step(match)
