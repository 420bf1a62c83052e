"""Sample splitting (Appendix C.2): choose a test on some pairs and run it on the others."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.pairs.bias import probability_against
from gammabar.inference.pairs.score_names import Procedure, TestLike, procedure
from gammabar.inference.search import Rows, newton, take_rows

_NAME = re.compile(r"split(\d+)_(.+)")
_TIE = 1e-6  # deviates this close are equal


@dataclass(frozen=True)
class Split:
    """Sample splitting: choose a test on some pairs, and run it on the others (Appendix C.2).

    The name "split10_u" is short for ``Split(["u", "dose_u"], 0.1)``.

    Parameters
    ----------
    tests : list
        The candidates. The one with the largest sensitivity value on the planning pairs is used.
    share : float, default 0.1
        The share of pairs set aside for planning.

    Examples
    --------
    >>> import gammabar as gb
    >>> split = gb.Split(["u", "dose_u"], 0.2)
    >>> gb.power("linear", split, n_pairs=1000, replicates=20).power
    1.0
    """

    tests: TestLike
    share: float = 0.1


@dataclass(frozen=True)
class Plan:
    """A procedure, with the share of pairs it sets aside if it splits the sample."""

    name: str
    procedure: Procedure
    share: float | None = None

    def planning_pairs(self, pairs: int) -> int:
        return int((self.share or 0) * pairs + 1e-9)


def plan_of(test: TestLike | Split) -> Plan:
    """Resolve a test, a `Split` or a name such as "split10_u"."""
    if isinstance(test, str) and (found := _NAME.fullmatch(test)):
        split = plan_of(Split("adaptive_" + found[2], int(found[1]) / 100))
        return Plan(test, split.procedure, split.share)
    if not isinstance(test, Split):
        return Plan(procedure(test).name, procedure(test))
    if not 0 < test.share < 1:
        raise InputError(f"The planning share is {test.share}; use a share between 0 and 1.")
    candidates = procedure(test.tests)
    return Plan(f"split{100 * test.share:g}_{candidates.name}", candidates, test.share)


def most_robust(
    candidates: list[tuple[Floats, Floats]], gaps: Floats, critical: float
) -> NDArray[np.intp]:
    """Choose, in each study, the candidate with the largest sensitivity value.

    A candidate is (scores, shortfall). Gamma may fall below 0 for this choice, and a tie goes to
    the earlier candidate.
    """
    gaps = gaps / np.maximum(gaps.mean(axis=-1, keepdims=True), 1e-300)
    winner = np.zeros(len(gaps), dtype=np.intp)
    best_gamma = _sensitivity_gamma(*candidates[0], gaps, critical)
    for index, (scores, shortfall) in enumerate(candidates[1:], start=1):
        # A candidate that still rejects at the record has a larger value, which need not be found.
        p_against = probability_against(best_gamma[:, None] * gaps)
        deviation = np.sqrt(np.vecdot(p_against * (1 - p_against), scores * scores))
        better = np.vecdot(p_against, scores) - shortfall > (critical + _TIE) * deviation
        winner[better] = index
        if index + 1 < len(candidates) and better.any():
            best_gamma[better] = _sensitivity_gamma(
                scores[better], shortfall[better], gaps[better], critical
            )
    return winner


def _sensitivity_gamma(scores: Floats, shortfall: Floats, gaps: Floats, critical: float) -> Floats:
    """Solve, in each study, for the gamma at which equation 5's deviate equals `critical`."""
    squares = scores * scores
    limit = 200.0  # stands for infinity: odds of exp(200) in a typical pair

    def equation(gamma: Floats, rows: Rows) -> tuple[Floats, Floats]:
        own, gap = take_rows(scores, rows), take_rows(gaps, rows)
        p_against = probability_against(gamma[:, None] * gap)
        pair_variance = p_against - p_against * p_against
        deviation = np.sqrt(np.maximum(np.vecdot(pair_variance, take_rows(squares, rows)), 1e-300))
        deviate = (np.vecdot(p_against, own) - shortfall[rows]) / deviation
        pair_variance *= gap
        variance_fall = np.vecdot(pair_variance * (1 - 2 * p_against), take_rows(squares, rows))
        with np.errstate(all="ignore"):
            slope = (
                np.vecdot(pair_variance, own) - deviate * variance_fall / (2 * deviation)
            ) / deviation
        return critical - deviate, slope

    # With equal gaps the answer is Wilson's limit for a proportion, which makes a good start.
    with np.errstate(all="ignore"):
        total = scores.sum(axis=-1)
        share, correction = shortfall / total, critical**2 * squares.sum(axis=-1) / total**2
        p_against = (
            share + correction / 2 + np.sqrt(correction * share * (1 - share) + correction**2 / 4)
        ) / (1 + correction)
        start = np.log(1 / p_against - 1) * total / np.vecdot(scores, gaps)
    start = np.clip(np.nan_to_num(start), -3, 3)
    return newton(equation, start, low=-limit, high=limit, tolerance=1e-4)
