"""What a run says when it ends."""

import textwrap
from collections.abc import Iterator

from gammabar.build.project import Project
from gammabar.exhibits.verdicts import study_verdicts, tally_sentence
from gammabar.files.places import RAW, RESULTS
from gammabar.files.tables import read_json, read_rows
from gammabar.provenance.archive import Archive


def summary(project: Project) -> str:
    archive, config = Archive(), project.config
    absent = {
        name: file for name, file in config.remote_files().items() if not (RAW / name).is_file()
    }
    unbuilt = [name for name in config.studies if set(project.downloads_of(name)) & set(absent)]
    lines = []
    for name in config.studies:
        values = RESULTS / "studies" / name / "sensitivity_values.csv"
        if name not in unbuilt and values.is_file():
            lines += [
                _wrap(f"{name}: {sentence}") for sentence in study_verdicts(read_rows(values))
            ]
            lines += _warnings(archive, f"studies/{name}/")
    for name in config.planning:
        lines += [
            f"{name}: see {RESULTS}/planning/{name}/planning_table.md",
            *_warnings(archive, f"planning/{name}/"),
        ]
    if (RESULTS / "report.html").is_file():
        lines += ["", f"Read it all in {RESULTS}/report.html."]
    if config.paper and (RESULTS / "paper/tally.json").is_file():
        lines.append(tally_sentence(read_json(RESULTS / "paper/tally.json")))
    if unbuilt:
        lost = [
            *unbuilt,
            *(name for name, studies in config.comparisons.items() if set(studies) & set(unbuilt)),
        ]
        lost += (
            ["Tables 5 and S13", "Figure 3"]
            if config.paper and config.paper.study in unbuilt
            else []
        )
        reasons = archive.records["download"].warnings if "download" in archive.records else []
        lines += ["", f"Not built: {', '.join(lost)}. These files could not be had:"]
        lines += [f"  {reason}" for reason in reasons]
        lines.append(f"Put them in {RAW}/, or run again when they can be downloaded.")
    return "\n".join(lines)


def _warnings(archive: Archive, prefix: str) -> Iterator[str]:
    for job, record in archive.records.items():
        if job.startswith(prefix):
            yield from (_wrap(f"  Warning: {warning}") for warning in record.warnings)


def _wrap(text: str) -> str:
    return textwrap.fill(text, 100, subsequent_indent="    ", break_on_hyphens=False)
