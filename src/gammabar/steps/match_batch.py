"""Match some of the parts of a large study."""

import json
from collections.abc import Iterator, Sequence

from gammabar.aliases import Indices
from gammabar.steps.job import Job, run_step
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
        job.set_status(f"part {number} of {len(parts)}" if len(parts) > 1 else "matching")
        resources, notes = (
            MatchResources(job.threads, job.set_status if len(parts) == 1 else None),
            list[Note](),
        )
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


def match_batch(job: Job) -> None:
    study, options = load_design(job.input), DesignOptions.model_validate(job.settings)
    parts = parts_of(study.units, options)
    number = int(job.name.rpartition("_")[2])
    own = assign_parts([len(rows) for rows in parts], job.batch_count)[number - 1]
    found = matched_parts(job, study, options, [parts[position] for position in own])
    content = [(position, packed(*part)) for position, part in zip(own, found, strict=True)]
    text = json.dumps({"parts": content, "software": job.software()})
    job.output(f"batch_{number}.json").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    run_step(match_batch)
