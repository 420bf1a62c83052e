"""The results of `outcomes_test` and `subgroup_test`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from gammabar.aliases import Floats
from gammabar.inference.inputs import DIRECTIONS
from gammabar.inference.pairs.adaptive import critical_value
from gammabar.inference.pairs.bias import Bias
from gammabar.inference.results import Result

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, repr=False)
class _Family(Result):
    member: ClassVar[str]
    test: str
    gamma_bar: float
    gamma: float
    gamma_max: float
    p_value: float
    deviate: float
    rejects: bool
    alpha: float
    link: str
    kappa: str
    n_sets: int
    hypothesis: str
    names: tuple[str, ...]
    deviates: tuple[float, ...]
    p_values: tuple[float, ...]
    adjusted_p_values: tuple[float, ...]
    _bias: Bias = field(compare=False)

    def _members(self) -> list[dict[str, Any]]:
        keys = (self.member, "deviate", "p_value", "adjusted_p_value")
        columns = (self.names, self.deviates, self.p_values, self.adjusted_p_values)
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each outcome or group.

        Returns
        -------
        pandas.DataFrame
            Its name, ``deviate``, own ``p_value`` and ``adjusted_p_value``.

        Examples
        --------
        >>> import gammabar as gb
        >>> pairs = gb.Pairs.from_differences(range(-9, 41))
        >>> gb.outcomes_test({"pain": pairs, "sleep": pairs}).to_frame().outcome.tolist()
        ['pain', 'sleep']
        """
        import pandas as pd

        return pd.DataFrame(self._members())

    def __str__(self) -> str:
        width = max(map(len, self.names))
        rows = zip(self.names, self.p_values, self.adjusted_p_values, strict=True)
        return "\n".join(
            [
                f"{self.test} on {self.n_sets} sets",
                self.hypothesis,
                f"At Gamma-bar = {self.gamma_bar:.4g}: worst-case p = {self.p_value:.4g}",
                *(f"  {name:{width}}  p = {p:<9.3g} adjusted {adj:.3g}" for name, p, adj in rows),
            ]
        )


@dataclass(frozen=True, repr=False)
class OutcomesTest(_Family):
    """A test of several outcomes at one level of hidden bias.

    Attributes
    ----------
    p_value, deviate : float
        The worst case for the null that the dose affects none of the outcomes.
    names : tuple of str
        The outcomes, in the order of the next three.
    deviates, p_values : tuple of float
        Each outcome's own worst case.
    adjusted_p_values : tuple of float
        Rejecting where these are at most alpha keeps the family-wise error rate at most alpha.
    combine : str
        "holm", "scheffe", "planned" or "joint".
    gamma_bar, gamma, gamma_max : float
        The bias, on each of its scales.

    Examples
    --------
    >>> import gammabar as gb
    >>> pairs = gb.Pairs.from_differences(range(-9, 41))
    >>> found = gb.outcomes_test([pairs, pairs], gamma_bar=2)
    >>> round(found.p_value / found.p_values[0], 6)
    2.0
    """

    member = "outcome"
    combine: str


@dataclass(frozen=True, repr=False)
class SubgroupTest(_Family):
    """A test for an effect in any of several groups, at one level of hidden bias.

    Attributes
    ----------
    p_value, deviate : float
        The worst case for the null of no effect in any group, and the largest deviate.
    names : tuple of str
        The groups, starting with "all", in the order of the next four.
    sizes : tuple of int
        The number of sets in each group.
    deviates, p_values : tuple of float
        Each group's own worst case.
    adjusted_p_values : tuple of float
        Rejecting where these are at most alpha keeps the family-wise error rate at most alpha.
    correlation : ndarray
        That of all the deviates, group by group.
    gamma_bar, gamma, gamma_max : float
        The bias, on each of its scales.

    Examples
    --------
    >>> import gammabar as gb
    >>> pairs = gb.Pairs.from_differences(range(-9, 41))
    >>> found = gb.subgroup_test(pairs, {"old": [0, 1] * 25})
    >>> found.names, found.sizes
    (('all', 'old = 0', 'old = 1'), (50, 25, 25))
    """

    member = "group"
    alternative: str
    sizes: tuple[int, ...]
    correlation: Floats = field(compare=False)

    @property
    def critical_value(self) -> float:
        """The value that the largest deviate must reach."""
        return critical_value(self.alpha / len(DIRECTIONS[self.alternative]), self.correlation)

    def _members(self) -> list[dict[str, Any]]:
        return [row | {"n_sets": n} for row, n in zip(super()._members(), self.sizes, strict=True)]
