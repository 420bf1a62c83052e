"""A sign-score test on matched pairs."""

from typing import Any

import numpy as np

from gammabar.aliases import Floats
from gammabar.inference.adaptive import critical_value
from gammabar.inference.bias import Bias, Odds
from gammabar.inference.evidence import PairStatistics
from gammabar.inference.naming import Procedure
from gammabar.inference.normal import standardize
from gammabar.inference.pairs import Pairs
from gammabar.inference.results import SensitivityTest, bias_fields
from gammabar.inference.scored import ScoredTest


class ScoredPairs(ScoredTest):
    """A sign-score test on matched pairs (equation 5), or an adaptive one (equation 7)."""

    def __init__(self, pairs: Pairs, test: Procedure, **options: Any) -> None:
        super().__init__(pairs, test, **options)
        self.pairs = pairs
        self.statistics = PairStatistics.of(
            test,
            self.dose,
            *pairs._adjusted(self.effect),
            alternative=self.alternative,
            method=self.method,
            ties=self.ties,
        )
        self.statistics.warn_if_doubtful()

    def _log_p(self, log_bounds: Floats) -> float:
        return self.statistics.log_p(Odds.of(log_bounds))

    def at(self, bias: Bias) -> SensitivityTest:
        sides = self.statistics.sides
        upper = self.statistics.log_p(bias.odds)
        lower = min(self.statistics.log_p(bias.odds.reversed()), upper)
        p_against, pair_variance = bias.odds.p_against[None], bias.odds.pair_variance[None]
        excess, variance = np.concatenate(
            [side.moments(p_against, pair_variance) for side in sides], axis=1
        )
        deviates = standardize(excess, variance)
        side, best = np.unravel_index(deviates.argmax(), deviates.shape)
        scale = float(self.statistics.scales[best])
        statistic = float(sides[side].scores[best].sum() - sides[side].shortfall[best])
        correlation = (
            sides[0].correlation(pair_variance)[0] if deviates.shape[1] > 1 else np.ones((1, 1))
        )
        return SensitivityTest(
            p_value=float(np.exp(upper)),
            log_p_value=upper,
            p_value_lower=float(np.exp(lower)),
            log_p_value_lower=lower,
            rejects=bool(np.exp(upper) <= self.alpha),
            statistic=statistic * scale,
            expectation=(statistic - float(excess[side, best])) * scale,
            variance=float(variance[side, best]) * scale * scale,
            deviate=float(deviates[side, best]),
            critical_value=critical_value(self.alpha / len(sides), correlation),
            deviates=tuple(deviates[side].tolist()),
            correlation=correlation,
            **bias_fields(bias),
            **self._fields,
        )
