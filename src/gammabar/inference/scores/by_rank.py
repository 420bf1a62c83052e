"""Scores that depend on the rank of a pair's difference in outcome, or on its sign alone."""

from dataclasses import dataclass, field
from math import comb, factorial
from numbers import Integral

import numpy as np

from gammabar.aliases import Floats
from gammabar.errors import InputError
from gammabar.inference.gaps import Gap
from gammabar.inference.scores.base import Score


@dataclass(frozen=True)
class Sign(Score):
    """The sign test: every pair counts the same.

    In sets of one size it sums the ranks within sets: the stratified Wilcoxon test.

    Parameters
    ----------
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Sign(dose="weighted").name
    'dose_sign'
    """

    family = "sign"

    def _plain(self, outcome: Gap) -> Floats:
        return np.ones_like(outcome.size)


@dataclass(frozen=True)
class McNemar(Sign):
    """McNemar's test, which is the sign test for a 0/1 outcome.

    In sets it counts the events among the treated: the Mantel-Haenszel test.

    Parameters
    ----------
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> McNemar().name
    'mcnemar'
    """

    family = "mcnemar"


@dataclass(frozen=True)
class Wilcoxon(Score):
    """Wilcoxon's signed-rank test: a pair's score is the rank of its outcome gap.

    In sets of one size, ranks within a set are weighted by the rank of its range: Quade's test.

    Parameters
    ----------
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Wilcoxon(dose="weighted").name
    'dose_wilcoxon'
    """

    family = "wilcoxon"

    def _plain(self, outcome: Gap) -> Floats:
        return outcome.rank


@dataclass(frozen=True)
class U(Score):
    """Rosenbaum's U: of every m pairs sorted by gap, count the m_low-th to the m_high-th.

    Scores are a polynomial in rank / I. The twin puts the product of the two scaled ranks in it. In
    sets of one size it weights each set by the rank of its range.

    Parameters
    ----------
    m, m_low, m_high : int, default 8, 7 and 8
        With 1 <= m_low <= m_high <= m <= 100.
    exact : bool, default False
        Use the binomial coefficients of Appendix B.3.1 in place of their large-sample limit.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> U(5, 4, 5, dose="weighted").name
    'dose_u(5,4,5)'
    """

    family = "u"
    m: int = 8
    m_low: int = 7
    m_high: int = 8
    exact: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        orders = (self.m, self.m_low, self.m_high)
        whole = all(isinstance(order, Integral) for order in orders)
        if not (whole and 1 <= self.m_low <= self.m_high <= self.m <= 100):
            raise InputError(f"U{orders} needs whole numbers 1 <= m_low <= m_high <= m <= 100.")

    @property
    def _fewest_pairs(self) -> int:
        return self.m if self.exact else 1

    def _arguments(self) -> str:
        orders = f"{self.m},{self.m_low},{self.m_high}"
        return orders + ",exact=true" if self.exact else "" if orders == "8,7,8" else orders

    def _plain(self, outcome: Gap) -> Floats:
        return self._at(outcome.rank)

    def _weighted(self, dose: Gap, outcome: Gap) -> Floats:
        return self._at(dose.weight * outcome.rank)

    def _at(self, rank: Floats) -> Floats:
        if self.exact:
            return self._exact_at(rank)
        # Horner's rule in (rank, 1 - rank): every term is positive, and no `pow` is called.
        rest = 1 - rank
        total: Floats | float = float(self.m_high * comb(self.m, self.m_high))
        for step, order in enumerate(range(self.m_high - 1, self.m_low - 1, -1), start=1):
            total = total * rank + float(order * comb(self.m, order)) * _power(rest, step)
        scores = total * _power(rank, self.m_low - 1)
        return scores if self.m_high == self.m else scores * _power(rest, self.m - self.m_high)

    def _exact_at(self, rank: Floats) -> Floats:
        count = rank.shape[-1]
        if count < self.m:
            raise InputError(f"{self.name} needs at least {self.m} pairs, but there are {count}.")
        position = np.round(rank * count, 9)
        terms = (
            _choose(position - 1, order - 1, count)
            * _choose(count - position, self.m - order, count)
            for order in range(self.m_low, self.m_high + 1)
        )
        return sum(terms) / (count * _choose(np.array(float(count)), self.m, count))


def _power(base: Floats, exponent: int) -> Floats:
    if exponent < 2:
        return base if exponent else np.ones_like(base)
    half = _power(base * base, exponent // 2)
    return half * base if exponent % 2 else half


def _choose(top: Floats, bottom: int, unit: int) -> Floats:
    """(top choose bottom) / unit**bottom, for a real `top` such as a midrank."""
    product = np.ones_like(top)
    for step in range(bottom):
        product *= (top - step) / unit
    return product / float(factorial(bottom))


@dataclass(frozen=True)
class Noether(Score):
    """Noether's statistic: the sign test on the pairs, or sets, with the widest outcome gaps.

    Parameters
    ----------
    fraction : float, default 2/3
        A pair counts if its rank / I is at least this.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Noether(0.5).name
    'noether(0.5)'
    """

    family = "noether"
    fraction: float = 2 / 3

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.fraction < 1:
            raise InputError(f"Noether's fraction is {self.fraction}; use 0 <= fraction < 1.")

    def _arguments(self) -> str:
        return "" if self.fraction == 2 / 3 else f"{self.fraction:g}"

    def _plain(self, outcome: Gap) -> Floats:
        return (outcome.rank >= self.fraction).astype(float)
