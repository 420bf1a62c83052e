"""What a run says when it ends. It quotes no result that is out of date."""

import textwrap
from collections.abc import Iterator

from gammabar.config.root import Config
from gammabar.errors import some_of
from gammabar.exhibits.verdicts import study_verdicts, tally_sentence
from gammabar.files.places import RAW, RESULTS
from gammabar.files.tables import read_json, read_rows
from gammabar.provenance.archive import Archive
from gammabar.runner.jobs import JobGraph
from gammabar.runner.settings import download_job
from gammabar.runner.staleness import pending_jobs


def summary(config: Config, graph: JobGraph, *, all_current: bool = False) -> str:
    """`all_current` spares hashing the files again."""
    archive = Archive()
    absent = {name for name in config.remote_files() if not (RAW / name).is_file()}
    waiting = [job for job, spec in graph.jobs.items() if absent & set(spec.downloads)]
    left = [] if all_current else pending_jobs(graph.jobs, archive)
    pending = [job for job in left if job not in waiting]

    def is_current(prefix: str) -> bool:
        return not any(job.startswith(prefix) for job in (*pending, *waiting))

    lines = []
    for name in config.studies:
        if is_current(f"studies/{name}/"):
            values = read_rows(RESULTS / "studies" / name / "sensitivity_values.csv")
            lines += [_wrap(f"{name}: {sentence}") for sentence in study_verdicts(values)]
            lines += _warnings(archive, f"studies/{name}/")
    for name in config.planning:
        if is_current(f"planning/{name}/"):
            lines.append(f"{name}: see {RESULTS}/planning/{name}/planning_table.md")
            lines += _warnings(archive, f"planning/{name}/")
    if is_current("report"):
        lines += ["", f"Read it all in {RESULTS}/report.html."]
    if config.paper and is_current("paper/tally"):
        if config.paper.seed is not None:
            lines.append(f"An independent replication with seed {config.paper.seed}:")
        lines.append(tally_sentence(read_json(RESULTS / "paper/tally.json")))
    if pending:
        lines += ["", _wrap(f"Not up to date: {some_of(pending)}. A full run builds the rest.")]
    if waiting and (download := archive.records.get(download_job(config))) and download.warnings:
        lines += ["", f"Not built: {', '.join(_titles(waiting))}. These files could not be had:"]
        lines += [f"  {reason}" for reason in download.warnings]
        lines.append(f"Put them in {RAW}/, or run again when they can be downloaded.")
    return "\n".join(lines).lstrip("\n")


def _titles(jobs: list[str]) -> list[str]:
    """Studies and comparisons by their names, and the paper's exhibits by their numbers."""
    application = "Tables 5 and S13, Figure 3"
    titles = (application if job == "paper/application" else job.split("/")[1] for job in jobs)
    return list(dict.fromkeys(titles))


def _warnings(archive: Archive, prefix: str) -> Iterator[str]:
    for job, record in archive.records.items():
        if job.startswith(prefix):
            yield from (_wrap(f"  Warning: {warning}") for warning in record.warnings)


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)
