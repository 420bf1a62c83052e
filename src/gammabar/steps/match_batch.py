"""Match some of the parts of a large study."""

import json
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gammabar.aliases import Indices
from gammabar.steps.job import Job, run_step
from gammabar.store.files import replacing, sha256
from gammabar.store.records import PACKAGES, combined_digest, installed_version, package_files
from gammabar.store.study_files import MatchedPart, load_design, packed, unpacked
from gammabar.study.match import MatchResources, match_part, parts_of
from gammabar.study.model import StudyDesign
from gammabar.study.notes import Note, noting
from gammabar.study.options.design import DesignOptions


def matched_parts(
    job: Job, study: StudyDesign, options: DesignOptions, parts: Sequence[Indices]
) -> Iterator[MatchedPart]:
    """Match each part, and give it with its warnings."""
    for number, rows in enumerate(parts, start=1):
        resources = MatchResources(job.threads, job.set_status).for_part(number, len(parts))
        notes = list[Note]()
        with noting(notes, stacklevel=None):
            found = match_part(study.units, study.doses, options, rows, resources)
        yield found, notes


def parts_from_batches(job: Job) -> list[MatchedPart]:
    """Read the batches' matched parts, in the order of `parts_of`."""
    found: dict[int, MatchedPart] = {}
    for path in job.batches:
        batch = json.loads(path.read_text(encoding="utf-8"))
        job.add_batch_software(batch["software"])
        found |= {position: unpacked(content) for position, content in batch["parts"]}
    return [found[position] for position in range(len(found))]


def assign_parts(sizes: Sequence[int], count: int) -> list[list[int]]:
    """Share the parts, by position, among batches. Each, largest first, joins the least loaded."""
    batches: list[list[int]] = [[] for _ in range(count)]
    loads = [0.0] * count
    for part in sorted(range(len(sizes)), key=lambda part: -sizes[part]):
        least = loads.index(min(loads))
        batches[least].append(part)
        loads[least] += sizes[part] ** 1.5  # about how a match's time grows
    return batches


def _matched_batch(job: Job, number: int) -> dict[str, Any]:
    study, options = load_design(job.input), DesignOptions.model_validate(job.settings)
    parts = parts_of(study.units, options)
    own = assign_parts([len(rows) for rows in parts], job.batch_count)[number - 1]
    found = matched_parts(job, study, options, [parts[position] for position in own])
    content = [(position, packed(*part)) for position, part in zip(own, found, strict=True)]
    return {"parts": content, "software": job.software()}


def _was_made_from(kept: Path, sources: dict[str, Any]) -> bool:
    try:
        return json.loads(kept.read_text(encoding="utf-8"))["sources"] == sources
    except (OSError, ValueError):
        return False


def match_batch(job: Job) -> None:
    """Match a batch, unless a run that was cut short has matched this very batch.

    Snakemake deletes the output of a job that it reruns, so a copy is kept until the match is done.
    """
    number = int(job.name.rpartition("_")[2])
    output = job.output(f"batch_{number}.json")
    kept = output.with_name(f"kept_{number}.json")
    sources = {
        "settings": repr(job.settings),
        "batches": job.batch_count,
        "inputs": list(map(sha256, job.inputs)),
        "code": combined_digest(package_files()),
        "versions": list(map(installed_version, PACKAGES.values())),
    }
    if _was_made_from(kept, sources):
        print(f"  kept {job.name} from an earlier run\n", end="", flush=True)
    else:
        with replacing(kept) as staged:
            content = _matched_batch(job, number) | {"sources": sources}
            staged.write_text(json.dumps(content), encoding="utf-8")
    shutil.copyfile(kept, output)


def discard_kept_batches(job: Job) -> None:
    for kept in job.batches[0].parent.glob("kept_*.json") if job.batches else ():
        kept.unlink()


if __name__ == "__main__":
    run_step(match_batch)
