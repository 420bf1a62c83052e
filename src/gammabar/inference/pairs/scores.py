"""The scores q_i of the statistics T = sum of q_i over the pairs that favour the effect.

Rank scores are the psi(dose rank, outcome rank) of Section 3.2. Appendix B.1 has the t-test, and
B.3 the U and M statistics. After the base class come the scores that use a pair's rank, then those
that use its size, then those that rank all units together, and last those that a user writes.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from math import comb, factorial, inf
from numbers import Integral
from typing import ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice
from gammabar.inference.inputs import finite_array
from gammabar.inference.pairs.gaps import Gap

PREFIXES = {"ignored": "", "weighted": "dose_", "product": "product_"}


@dataclass(frozen=True)
class Score(ABC):
    """A test statistic for matched pairs.

    `dose` says how the dose gap enters: "ignored"; "weighted", the dose-weighted twin of
    Section 3.2; or "product", the same statistic on dose gap times outcome gap (Appendix B.3).
    """

    family: ClassVar[str]
    dose: Literal["ignored", "weighted", "product"] = field(default="ignored", kw_only=True)

    def __post_init__(self) -> None:
        check_choice("dose", self.dose, PREFIXES)

    @property
    def name(self) -> str:
        """The text that names this test in results and in a config."""
        arguments = self._arguments()
        return PREFIXES[self.dose] + self.family + (f"({arguments})" if arguments else "")

    @property
    def _uses_dose(self) -> bool:
        return self.dose != "ignored"

    @property
    def _fewest_pairs(self) -> int:
        return 1

    def _values(self, dose: Gap, outcome: Gap) -> Floats:
        if self.dose == "weighted":
            return self._weighted(dose, outcome)
        return self._plain(outcome.times(dose) if self.dose == "product" else outcome)

    @abstractmethod
    def _plain(self, outcome: Gap) -> Floats: ...

    def _weighted(self, dose: Gap, outcome: Gap) -> Floats:
        return dose.weight * self._plain(outcome)

    def _arguments(self) -> str:
        return ""


def twin(score: Score) -> Score:
    """Return the dose-weighted version of a statistic, called its twin."""
    return replace(score, dose="weighted")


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


@dataclass(frozen=True)
class PermutationT(Score):
    """The permutational t-test: a pair's score is its outcome gap.

    In sets a unit's score is its outcome. The twin multiplies by the dose itself, not by a rank
    (Appendix B.1).

    Parameters
    ----------
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> PermutationT(dose="weighted").name
    'dose_t'
    """

    family = "t"

    def _plain(self, outcome: Gap) -> Floats:
        return outcome.size

    def _weighted(self, dose: Gap, outcome: Gap) -> Floats:
        return outcome.size * dose.size


@dataclass(frozen=True)
class Huber(Score):
    """Huber's M: a difference in outcomes counts 0 up to `inner` scales, and 1 beyond `trim`.

    In a set, a unit's score is the mean of this over its differences from the units of its set.

    Parameters
    ----------
    inner, trim : float, default 0 and 3
        Where the score starts to rise, and where it stops. ``trim=inf`` never stops.
    quantile : float, default 0.5
        The scale is this quantile of all absolute differences within sets: R's ``lambda``.
    per_treated : bool, default False
        Weight sets so that each treated unit counts the same: ``TonT`` in ``senm``.
    strata : bool, default False
        Weight sets as ``senstrat::mscores`` does, dividing by n - 1 and not by n.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Huber(0.5, 2.5, quantile=0.8).name
    'huber(inner=0.5,trim=2.5,quantile=0.8)'
    """

    family = "huber"
    inner: float = 0.0
    trim: float = 3.0
    quantile: float = field(default=0.5, kw_only=True)
    per_treated: bool = field(default=False, kw_only=True)
    strata: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= self.inner < self.trim:
            raise InputError(f"Huber needs 0 <= inner < trim, not {self.inner} and {self.trim}.")
        if not 0 < self.quantile < 1:
            raise InputError(f"Huber's quantile is {self.quantile}; use a share between 0 and 1.")
        if self.per_treated and self.strata:
            raise InputError("per_treated and strata are two ways to weight sets; choose one.")

    def _arguments(self) -> str:
        given = {
            f"inner={self.inner:g},trim={self.trim:g}": (self.inner, self.trim) != (0, 3),
            f"quantile={self.quantile:g}": self.quantile != 0.5,
            "per_treated=true": self.per_treated,
            "strata=true": self.strata,
        }
        return ",".join(text for text, unusual in given.items() if unusual)

    @property
    def _copies(self) -> int:
        """How often the scale counts each difference: senm takes both orders, senstrat one."""
        return 1 if self.strata else 2

    def _plain(self, outcome: Gap) -> Floats:
        if self.quantile == 0.5:
            scale = np.median(outcome.size, axis=-1, keepdims=True)
        else:
            pooled = np.repeat(outcome.size, self._copies, axis=-1)
            scale = np.quantile(pooled, self.quantile, axis=-1, keepdims=True)
        if (scale == 0).any():
            which, share = "median", "half"
            if self.quantile != 0.5:
                which, share = f"{self.quantile:g} quantile of the", f"{self.quantile:.0%}"
            raise InputError(
                f"The scale of the Huber scores, the {which} absolute difference, is 0: more than "
                f"{share} of the pairs have equal outcomes. Use the t, sign or Wilcoxon test."
            )
        return self._psi(outcome.size, scale)

    def _psi(self, size: Floats, scale: Floats | float) -> Floats:
        excess = np.maximum(size - self.inner * scale, 0)
        if self.trim == inf:
            return excess / scale
        width = (self.trim - self.inner) * scale
        return np.minimum(excess, width) / width


@dataclass(frozen=True)
class AlignedRanks(Score):
    """Hodges and Lehmann's aligned ranks: centre each set's outcomes, then rank all units.

    It suits sets of any sizes. On pairs it is almost Wilcoxon's test.

    Parameters
    ----------
    median : bool, default False
        Centre each set at its median, as R does by default, and not at its mean.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> AlignedRanks(median=True).name
    'aligned_ranks(median=true)'
    """

    family = "aligned_ranks"
    median: bool = field(default=False, kw_only=True)

    def _arguments(self) -> str:
        return "median=true" if self.median else ""

    def _plain(self, outcome: Gap) -> Floats:
        # A gap of rank r puts its two units at the ranks I + r and I + 1 - r.
        return 2 * outcome.rank * outcome.size.shape[-1] - 1


@dataclass(frozen=True)
class Ranks(Score):
    """The rank of each outcome among all N units, over N. It needs `Sets`.

    The twin, ``dose_ranks``, multiplies it by the rank of the dose among all units, over N: the
    double-rank statistic for sets with doses.

    Parameters
    ----------
    dose : {"ignored", "weighted"}, default "ignored"
        How the dose enters.

    Examples
    --------
    >>> Ranks(dose="weighted").name
    'dose_ranks'
    """

    family = "ranks"

    def __post_init__(self) -> None:
        check_choice("dose", self.dose, ("ignored", "weighted"))

    def _plain(self, outcome: Gap) -> Floats:
        raise InputError(
            f"{self.name} ranks the units' own outcomes, so it needs Sets(dose, outcome, labels). "
            "For pairs use wilcoxon."
        )


@dataclass(frozen=True)
class Polynomial(Score):
    """The score c0 + c1 r + c2 r^2 + ... in the scaled rank r of the outcome gap.

    The twin takes the product of the two scaled ranks for r. For other mixed terms, see `Custom`.

    Parameters
    ----------
    coefficients : sequence of float
        c0, c1 and so on. No score may be negative.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Polynomial([0, 0, 1]).name
    'polynomial(0,0,1)'
    """

    family = "polynomial"
    coefficients: Sequence[float]

    def __post_init__(self) -> None:
        super().__post_init__()
        values = finite_array("coefficients", self.coefficients)
        if values.ndim != 1 or not values.any():
            raise InputError("A polynomial needs a flat list of coefficients, not all zero.")
        object.__setattr__(self, "coefficients", tuple(values.tolist()))

    def _arguments(self) -> str:
        return ",".join(f"{coefficient:g}" for coefficient in self.coefficients)

    def _plain(self, outcome: Gap) -> Floats:
        return self._at(outcome.rank)

    def _weighted(self, dose: Gap, outcome: Gap) -> Floats:
        return self._at(dose.weight * outcome.rank)

    def _at(self, rank: Floats) -> Floats:
        return _checked_scores(self.name, np.polyval(self.coefficients[::-1], rank), rank.shape)


@dataclass(frozen=True)
class Custom(Score):
    """Your own scores. In sets of one size they weight the ranks within each set.

    Parameters
    ----------
    function : callable
        ``function(dose, outcome)`` gives a score of 0 or more for each pair, element by element,
        from the two gaps. A set's gaps are its ranges.
    label : str, default "custom"
        The test's name in results.
    ranks : bool, default True
        Pass the gaps' ranks, divided by the number of pairs, and not the gaps themselves.
    dose : {"ignored", "weighted", "product"}, default "ignored"
        "weighted" gives the dose-weighted twin, and "product" scores dose gap x outcome gap.

    Examples
    --------
    >>> Custom(lambda dose, outcome: dose * outcome**2, "steep").name
    'steep'
    """

    function: Callable[[Floats, Floats], Floats]
    label: str = "custom"
    ranks: bool = field(default=True, kw_only=True)

    @property
    def name(self) -> str:
        return PREFIXES[self.dose] + self.label

    @property
    def _uses_dose(self) -> bool:
        return True

    def _values(self, dose: Gap, outcome: Gap) -> Floats:
        if self.dose == "product":
            outcome = outcome.times(dose)
        given = (dose.weight, outcome.rank) if self.ranks else (dose.size, outcome.size)
        # Copies, so that a function that works in place cannot spoil the cached ranks.
        arguments = [array.copy() for array in np.broadcast_arrays(*given)]
        scores = _checked_scores(self.name, self.function(*arguments), outcome.size.shape)
        return dose.weight * scores if self.dose == "weighted" else scores

    def _plain(self, outcome: Gap) -> Floats:
        return self._values(Gap(np.ones_like(outcome.size)), outcome)


def _checked_scores(name: str, scores: ArrayLike, shape: tuple[int, ...]) -> Floats:
    """Check that a user's scores are finite, not negative and one for each pair."""
    values = np.asarray(scores, dtype=float)
    if values.shape not in ((), shape):
        raise InputError(f"The test {name} must give one score for each pair.")
    if not (np.isfinite(values).all() and (values >= 0).all()):
        raise InputError(f"The test {name} gave a negative or undefined score; use scores >= 0.")
    return np.broadcast_to(values, shape)
