"""Join outcomes to the match, and bound p-values and effects under hidden bias."""

from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import noted
from gammabar.store.study_files import load_design, read_units, write_pairs
from gammabar.store.tables import write_rows
from gammabar.study.analysis.tables import analyze_study
from gammabar.study.model import COLUMNS
from gammabar.study.options.analysis import AnalysisOptions


@noted
def sensitivity(job: Job) -> None:
    settings, outcomes = dict(job.settings), read_units(job.input("outcomes.csv"))
    design = load_design(job.input, {"labels": settings.pop("labels")})  # for the verdict's text
    results = analyze_study(design, outcomes, AnalysisOptions.model_validate(settings))
    for done, (name, columns) in enumerate(COLUMNS.items(), start=1):
        write_rows(results.tables[name], job.output(f"{name}.csv"), columns)
        job.progress(done / len(COLUMNS))
    write_pairs(design.match, design.units.ids, design.doses, results.outcomes, job.output)


if __name__ == "__main__":
    run_step(sensitivity)
