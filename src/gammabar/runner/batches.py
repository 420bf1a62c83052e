"""Spreading the parts of a large match over several jobs.

Batches are a way to compute a match, and no result: their files are scratch, and the match's own
record answers for them. So no result or record shows how the work was spread.
"""

import math
from collections.abc import Sequence
from pathlib import Path

from gammabar.files.tables import read_json
from gammabar.runner.jobs import order_path

BATCH_FOLDER = Path(".snakemake/batches")
_FEWEST_UNITS = 50_000  # below this, reading the cohort again in each job costs more than it gains
_UNITS_IN_BATCH = 125_000


def batch_count(sizes: Sequence[int], wanted: int | None) -> int:
    """The number of batches for parts of these sizes. With 1, the match job does the work."""
    if wanted is None:
        total = sum(sizes)
        wanted = 1 if total < _FEWEST_UNITS else 2 * math.ceil(total / _UNITS_IN_BATCH / 2)
    return min(wanted, len(sizes))


def ordered_batches(job: str) -> int:
    """The number of batches in the job's work order, which a cluster's node can read too."""
    try:
        return read_json(order_path(job))["batches"]
    except (OSError, ValueError, KeyError):
        return 1


def batch_files(study: str) -> list[str]:
    count = ordered_batches(f"studies/{study}/match")
    return [f"{BATCH_FOLDER}/{study}/batch_{n}.json" for n in range(1, count + 1) if count > 1]
