"""Scores that rank the units of all sets together."""

from dataclasses import dataclass, field

from gammabar.aliases import Floats
from gammabar.errors import InputError, check_choice
from gammabar.inference.gaps import Gap
from gammabar.inference.scores.base import Score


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
