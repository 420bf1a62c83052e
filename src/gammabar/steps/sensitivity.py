"""Join outcomes to the match, and bound p-values and effects under hidden bias."""

from gammabar.files.tables import write_rows
from gammabar.steps.job import Job, run_step
from gammabar.steps.noted import noted
from gammabar.stored.design import write_pairs
from gammabar.stored.study import load_design
from gammabar.stored.units import read_units
from gammabar.study.analysis import analyze_study
from gammabar.study.layout import COLUMNS
from gammabar.study.options.analysis import AnalysisOptions


@noted
def sensitivity(job: Job) -> None:
    design, outcomes = load_design(job.input), read_units(job.input("outcomes.csv"))
    results = analyze_study(design, outcomes, AnalysisOptions.model_validate(job.settings))
    for done, (name, columns) in enumerate(COLUMNS.items(), start=1):
        write_rows(results.tables[name], job.output(f"{name}.csv"), columns)
        job.progress(done / len(COLUMNS))
    write_pairs(design.match, outcomes.ids, design.doses, results.outcomes, job.output)


if __name__ == "__main__":
    run_step(sensitivity)
