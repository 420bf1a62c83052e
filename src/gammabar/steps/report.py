"""Write the report."""

from gammabar.exhibits.report.page import Report
from gammabar.provenance.archive import Archive
from gammabar.steps.job import Job, run_step


def report(job: Job) -> None:
    page = Report(job.settings, job.input, job.has_input, Archive())
    job.output("report.html").write_text(page.html(), encoding="utf-8")


if __name__ == "__main__":
    run_step(report)
