"""Match the units, or check the match that was given. Outcomes are no input of this step."""

from gammabar.steps.job import Job, run_step
from gammabar.steps.match_batch import discard_kept_batches, matched_parts, parts_from_batches
from gammabar.steps.studies import noted
from gammabar.store.study_files import load_design, write_match, write_other_matches
from gammabar.study.match import given_match, joined, other_matches, parts_of
from gammabar.study.model import StudyDesign, StudyMatch
from gammabar.study.options.design import DesignOptions


def _solve(job: Job, study: StudyDesign, options: DesignOptions) -> StudyMatch:
    assert options.matching
    job.seeds["ties"] = options.matching.seed
    if job.batches:
        parts = parts_from_batches(job)
    else:
        parts = list(matched_parts(job, study, options, parts_of(study.units, options)))
    for note in (note for _, notes in parts for note in notes):
        note.warn()
    return joined(study.units, [found for found, _ in parts])


@noted
def match(job: Job) -> None:
    study, options = load_design(job.input), DesignOptions.model_validate(job.settings)
    if study.units["pair"]:
        found = given_match(study.units, study.doses, options)
    else:
        found = _solve(job, study, options)
    write_match(found, study.units.ids, study.doses, job.output)
    job.set_status("trying other seeds")
    others = other_matches(study.units, study.doses, found, options)
    write_other_matches(others, study.units.ids, job.output)
    discard_kept_batches(job)


if __name__ == "__main__":
    run_step(match)
