"""The summary that a run prints at its end. It quotes no result that is out of date."""

import textwrap
from collections.abc import Iterator

from gammabar.config.loading import Config
from gammabar.errors import some_of
from gammabar.paper.scorecard import tally_sentence
from gammabar.pipeline.declarations import download_job
from gammabar.pipeline.jobs import JobGraph, pending_jobs
from gammabar.report.summary import Summary
from gammabar.store.files import RAW, RESULTS, read_json
from gammabar.store.lineage import ResultsFolder


def summary(config: Config, graph: JobGraph, *, all_current: bool = False) -> str:
    """Verdicts, warnings and what is left to build. `all_current` skips the check of files."""
    results = ResultsFolder()
    absent = {name for name in config.remote_files() if not (RAW / name).is_file()}
    waiting = [job for job, spec in graph.jobs.items() if absent & set(spec.downloads)]
    stale = [] if all_current else pending_jobs(graph.jobs, results)
    pending = [job for job in stale if job not in waiting]

    def is_current(prefix: str) -> bool:
        return not any(job.startswith(prefix) for job in (*pending, *waiting))

    lines: list[str] = []
    for name in config.studies:
        if is_current(f"studies/{name}/"):
            stored = read_json(RESULTS / "studies" / name / "summary.json")
            lines += ["", Summary.from_dict(stored).text(name)]
    for name in config.planning:
        if is_current(f"planning/{name}/"):
            lines.append(f"{name}: see {RESULTS}/planning/{name}/planning_table.md")
            lines += _warning_lines(results, f"planning/{name}/")
    if is_current("report"):
        lines += ["", f"Read it all in {RESULTS}/report.html."]
        if len(config.studies) == 1 and is_current(
            folder := f"studies/{next(iter(config.studies))}/"
        ):
            lines.append(f"The manuscript for Word is {RESULTS}/{folder}manuscript.docx.")
    if config.paper and is_current("paper/tally"):
        if config.paper.seed is not None:
            lines.append(f"An independent replication with seed {config.paper.seed}:")
        lines.append(tally_sentence(read_json(RESULTS / "paper/tally.json")))
    if pending:
        lines += ["", _wrap(f"Not up to date: {some_of(pending)}. A full run builds the rest.")]
    if waiting and (download := results.records.get(download_job(config))) and download.warnings:
        lines += ["", f"Not built: {', '.join(_titles(waiting))}. These files could not be had:"]
        lines += [f"  {reason}" for reason in download.warnings]
        lines.append(f"Put them in {RAW}/, or run again when they can be downloaded.")
    return "\n".join(lines).lstrip("\n")


def _titles(jobs: list[str]) -> list[str]:
    """Studies and comparisons by their names, and the paper's exhibits by their numbers."""
    application = "Tables 5 and S13, Figure 3"
    titles = (application if job == "paper/application" else job.split("/")[1] for job in jobs)
    return list(dict.fromkeys(titles))


def _warning_lines(results: ResultsFolder, prefix: str) -> Iterator[str]:
    for job, record in results.records.items():
        if job.startswith(prefix):
            yield from (_wrap(f"  Warning: {warning}") for warning in record.warnings)


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)
