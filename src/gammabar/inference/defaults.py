"""The tests that a study runs unless it names its own."""

import numpy as np

from gammabar.inference.m_scores import WithinSetDifferences
from gammabar.inference.naming import BINARY_TESTS, PAPER_TESTS, TestLike
from gammabar.inference.pairs import Pairs
from gammabar.inference.sets import Sample, Sets, as_pairs


def has_events(sample: Sample) -> bool:
    """Whether every outcome is 0 or 1."""
    if isinstance(sample, Pairs):
        return bool(np.isin([sample.outcome_low, sample.outcome_high], (0, 1)).all())
    return bool(np.isin(sample.outcome[sample._units], (0, 1)).all())


def default_tests(sample: Sample, *, event_residuals: bool = False) -> tuple[str, ...]:
    """Choose tests for this sample. The main one is the first adaptive one, or else the first.

    `event_residuals` says that the outcomes are a 0/1 outcome's residuals, on which ranks lose
    nearly all power. The choice never depends on which unit of a set had which dose.

    >>> from gammabar import Sets
    >>> default_tests(Sets([1, 0, 0, 1, 0], [5, 2, 3, 8, 4], [1, 1, 1, 2, 2]))
    ('aligned_ranks', 'huber')
    """
    events = has_events(sample) and not event_residuals
    if isinstance(sample, Pairs) or as_pairs(sample):
        if event_residuals:
            return ("t", "dose_t", "adaptive_t")
        return BINARY_TESTS if events else PAPER_TESTS
    if not sample.is_binary:
        if events or sample._has_two_doses:
            family = "mcnemar" if events else "t" if event_residuals else "aligned_ranks"
            return (f"adaptive_{family}", family, f"dose_{family}")
        return ("dose_t",) if event_residuals else ("dose_aligned_ranks",)
    if events or event_residuals:
        return ("mcnemar",) if events else ("t",)
    ordered = sample._ordered(np.zeros_like(sample.outcome))
    has_scale = WithinSetDifferences(ordered.segments, ordered.values).quantile(0.5, 2) > 0
    tests = ("aligned_ranks", "huber") if has_scale else ("aligned_ranks",)
    return (*tests, "wilcoxon", "u") if ordered.segments.equal_sizes else tests


def default_bound(sample: Sample) -> str | None:
    """Choose a study's bound: "safe" for sets with doses, where the other rejects too often."""
    return None if isinstance(sample, Pairs) or sample._has_two_doses else "safe"


def given_or_default(test: TestLike | None, sample: Sample) -> TestLike:
    """Return `test` if it is given; else "wilcoxon", or "aligned_ranks" for unequal sets."""
    if test is not None:
        return test
    is_uneven = isinstance(sample, Sets) and not sample._segments.equal_sizes
    return "aligned_ranks" if is_uneven else "wilcoxon"
