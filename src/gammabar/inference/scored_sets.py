"""A test on matched sets."""

import warnings
from typing import Any

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import ApproximationWarning, GammabarWarning, InputError
from gammabar.inference.adaptive import critical_value
from gammabar.inference.arrays import DIRECTIONS
from gammabar.inference.bias import Bias
from gammabar.inference.dose_sets import RelaxedDoseBound
from gammabar.inference.evidence import FEWEST_EFFECTIVE_PAIRS
from gammabar.inference.exact import ExactUnavailableError
from gammabar.inference.naming import Procedure
from gammabar.inference.results import SensitivityTest, bias_fields
from gammabar.inference.scored import ScoredTest
from gammabar.inference.scores import McNemar
from gammabar.inference.set_evidence import DoseAssignment, SetBound, SetStatistics
from gammabar.inference.sets import Sets
from gammabar.inference.worst_case import WorstCase

BOUNDS = ("separable", "safe")
_MOST_SKEW = 0.5  # by Edgeworth's series, a level of 5% is then about 6.5%
_FEWEST_STUDENTIZED = 500
_MOST_SIXES_UNANNOUNCED = 20


class ScoredSets(ScoredTest):
    """A test on matched sets. It picks the bound, and warns where that bound is doubtful."""

    def __init__(self, sets: Sets, test: Procedure, *, bound: str | None, **options: Any) -> None:
        super().__init__(sets, test, **options)
        self._check(sets, bound)
        treated = sets._treated_counts
        if sets._has_two_doses and bound is None:
            bound = "safe" if (np.minimum(treated, sets.sizes - treated) > 1).any() else "separable"
        self.sides = DIRECTIONS[self.alternative]
        self.safe_level = self.alpha / len(self.sides) if bound == "safe" else None
        self.assignment = DoseAssignment(sets, test.scores, self.link, self.kappa)
        self.statistics = SetStatistics(self.assignment, sets._shift(self.effect))
        self._bounds: dict[int, SetBound] = {}
        is_relaxed = isinstance(self._bound(self.sides[0]), RelaxedDoseBound)
        if not sets._has_two_doses:
            bound = (bound or "relaxed") if is_relaxed else "sharp"
        self.settings["bound"] = bound
        self._warn_if_doubtful()
        if is_relaxed and (sixes := (sets.sizes == 6).sum()) > _MOST_SIXES_UNANNOUNCED:
            warnings.warn(
                f"{sixes} sets have six doses, and each takes up to a tenth of a second at every "
                "level of bias and every effect tried. Smaller sets are far quicker.",
                GammabarWarning,
                stacklevel=4,
            )

    def _check(self, sets: Sets, bound: str | None) -> None:
        """Refuse the options that these sets do not support."""
        if self.ties != "ignore":
            raise InputError(
                f"ties={self.ties!r} is for pairs. In sets equal outcomes share a score; leave "
                "ties out."
            )
        if bound == "separable" and not sets._has_two_doses:
            raise InputError(
                "bound='separable' is for a binary treatment, and these sets have doses. Use "
                "bound='safe', or leave bound out."
            )
        if self.method == "saddlepoint":
            raise InputError(
                "method 'saddlepoint' is for pairs. On sets use 'normal', or 'exact' with mcnemar."
            )
        counts_events = all(isinstance(score, McNemar) for score in self.test.scores)
        unweighted = sets.is_binary or not any(score._uses_dose for score in self.test.scores)
        if self.method == "exact" and not (sets._has_two_doses and counts_events and unweighted):
            raise ExactUnavailableError(
                f"{self.test.name} has no exact p-value on these sets: only mcnemar with a binary "
                "treatment has one. Use method 'normal'."
            )

    def _warn_if_doubtful(self) -> None:
        counts, name = self.statistics.effective_sets(), self.test.name
        skew = np.outer(self.sides, self.statistics.skewness()).max()
        if not counts.any():
            message = f"{name}: every set has equal outcomes or equal scores, so p is 1."
            warnings.warn(message, GammabarWarning, stacklevel=5)
        elif (
            self.method == "normal"
            and (fewest := counts[counts > 0].min()) < FEWEST_EFFECTIVE_PAIRS
        ):
            warnings.warn(
                f"{name}: a few sets dominate the scores (they weigh like {fewest:.1f} equal "
                "pairs), so the normal p-value is doubtful. Ranks spread the weight more evenly, "
                "and mcnemar with a binary treatment has method 'exact'.",
                ApproximationWarning,
                stacklevel=5,
            )
        elif self.method == "normal" and skew > _MOST_SKEW:
            warnings.warn(
                f"{name}: the statistic is skewed ({skew:.2f}), as with rare events or outliers in "
                "large sets, so the normal p-value can be too small. Use ranks, or for a 0/1 "
                "outcome and a binary treatment mcnemar with method 'exact'.",
                ApproximationWarning,
                stacklevel=5,
            )
        elif self.settings["bound"] == "relaxed" and len(self.gaps) < _FEWEST_STUDENTIZED:
            warnings.warn(
                f"{name}: with doses the variance is estimated from the sets, and {len(self.gaps)} "
                "are few: under bias the p-value can be too small. Use bound='safe'.",
                ApproximationWarning,
                stacklevel=5,
            )

    def _bound(self, side: int) -> SetBound:
        if side not in self._bounds:
            self._bounds[side] = self.statistics.bound(side, self.safe_level)
        return self._bounds[side]

    def _combine_sides(self, log_tails: list[float]) -> float:
        """Combine the log tails of the sides under test: twice the smaller, if there are two."""
        return min(min(log_tails) + float(np.log(len(log_tails))), 0.0)

    def _exact_log_p(self, log_bounds: Floats) -> float:
        return self._combine_sides(
            [self.statistics.exact_log_tail(side, log_bounds) for side in self.sides]
        )

    def _normal_log_p(self, cases: list[WorstCase]) -> float:
        return self._combine_sides([case.log_tail(float(case.deviates.max())) for case in cases])

    def _log_p(self, log_bounds: Floats) -> float:
        if self.method == "exact":
            return self._exact_log_p(log_bounds)
        return self._normal_log_p([self._bound(side).worst(log_bounds) for side in self.sides])

    def at(self, bias: Bias) -> SensitivityTest:
        cases = {side: self._bound(side).worst(bias.log_bounds) for side in (1, -1)}
        if self.method == "exact":
            upper, lower = self._exact_log_p(bias.log_bounds), self._exact_log_p(-bias.log_bounds)
        else:
            upper = self._normal_log_p([cases[side] for side in self.sides])
            # The best case for one direction is the worst case for the other.
            others = [cases[-side] for side in self.sides]
            lower = self._combine_sides([case.log_tail(case.best_case_z) for case in others])
        lower = min(lower, upper)
        side = max(self.sides, key=lambda side: cases[side].deviates.max())
        case, best = cases[side], int(cases[side].deviates.argmax())
        scale = float(self.statistics.scales[best])
        statistic = side * self.statistics.observed[best]
        return SensitivityTest(
            p_value=float(np.exp(upper)),
            log_p_value=upper,
            p_value_lower=float(np.exp(lower)),
            log_p_value_lower=lower,
            rejects=bool(np.exp(upper) <= self.alpha),
            statistic=float(statistic),
            expectation=float(statistic - case.excess[best] * scale),
            variance=float(case.variance[best]) * scale * scale,
            deviate=float(case.deviates[best]),
            critical_value=critical_value(self.alpha / len(self.sides), case.correlation),
            deviates=tuple(case.deviates.tolist()),
            correlation=case.correlation,
            margin=None if case.margin is None else float(case.margin[best]) * scale,
            **bias_fields(bias),
            **self._fields,
        )
