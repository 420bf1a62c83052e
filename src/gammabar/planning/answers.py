"""A simulated figure with its Monte Carlo standard error."""

from dataclasses import dataclass
from math import nan, sqrt

# Two independent simulations rarely differ by more than this many standard errors of either.
ERROR_MULTIPLE = 4 * sqrt(2)


@dataclass(frozen=True)
class Answer:
    """A simulated value. If it is doubtful or not finite, the note says why."""

    value: float | str
    standard_error: float = nan
    note: str = ""


def small_sample_note(pairs: float) -> str:
    """Return a caution below 20 pairs, where the normal method rejects and no exact test could."""
    return "by the normal approximation, which is doubtful with so few pairs" if pairs < 20 else ""


def power_answer(count: int, replicates: int, pairs: int) -> Answer:
    """Turn a count of rejections into a power, with its binomial standard error."""
    power = count / replicates
    return Answer(power, sqrt(power * (1 - power) / replicates), small_sample_note(pairs))
