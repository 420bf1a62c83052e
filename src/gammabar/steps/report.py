"""Write the main report, and a summary of it that holds nothing about individuals."""

from typing import Any

from gammabar.paper.report_section import FIGURES, paper_section
from gammabar.report.contents import Exhibit
from gammabar.report.overview_tables import comparison_table, planning_table
from gammabar.report.pages.html_pages import moved_up, overview_html
from gammabar.report.summary import Summary
from gammabar.steps.job import Job, run_step
from gammabar.steps.studies import input_study
from gammabar.store.files import read_json
from gammabar.store.lineage import ResultsFolder, tracer
from gammabar.store.tables import read_answers, read_rows


def report(job: Job) -> None:
    settings = job.settings
    studies = {
        name: about | {"summary": _summary(job, name)}
        for name, about in settings["studies"].items()
    }
    parts = (
        [_comparison(job, *item) for item in settings["comparisons"].items()],
        [_plan(job, *item) for item in settings["planning"].items()],
        settings["paper"] and _paper(job, settings["paper"]),
    )
    built = [f"studies/{name}" for name, study in studies.items() if study["summary"]]
    if len(studies) == len(built) == 1 and not any(parts):
        page = moved_up(job.input(f"{built[0]}/report.html").read_text(encoding="utf-8"), built[0])
    else:
        page = overview_html(studies, *parts, tracer(ResultsFolder(), job.input))
    job.output("report.html").write_text(page, encoding="utf-8")
    job.output("summary.html").write_text(overview_html(studies, *parts, None), encoding="utf-8")


def _summary(job: Job, name: str) -> Summary | None:
    file = f"studies/{name}/summary.json"
    return Summary.from_dict(read_json(job.input(file))) if job.has_input(file) else None


def _comparison(job: Job, name: str, studies: list[str]) -> Exhibit:
    if not job.has_input(file := f"comparisons/{name}.csv"):
        return Exhibit(name)
    return Exhibit(
        name, file, comparison_table({study: input_study(job, study) for study in studies})
    )


def _plan(job: Job, name: str, settings: dict[str, Any]) -> Exhibit:
    table = planning_table(read_answers(job.input(f"planning/{name}/planning.csv")), settings)
    return Exhibit(name, f"planning/{name}/planning_table.csv", table)


def _paper(job: Job, settings: dict[str, Any]) -> dict[str, Any]:
    simulations, null_rates = (
        read_answers(job.input(file)) if job.has_input(file) else []
        for file in ("paper/simulations.csv", "paper/null_rates.csv")
    )
    images = {
        name: job.input(file).read_bytes()
        for name in FIGURES
        if job.has_input(file := f"paper/figure_{name}.png")
    }
    application = input_study(job, settings["study"])[1] if settings["study"] else None
    cells = read_rows(job.input("paper/cells.csv"))
    return paper_section(settings, simulations, null_rates, application, cells, images)


if __name__ == "__main__":
    run_step(report)
