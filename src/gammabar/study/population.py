"""Whom a finding is about, and how those left out differ from them."""

import warnings
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Row
from gammabar.errors import GammabarWarning, ValidityWarning
from gammabar.matching.distances import expand, standardized
from gammabar.study.model import Doses, StudyMatch
from gammabar.study.options.design import DesignOptions
from gammabar.study.rounding import significant
from gammabar.study.units import Units

_MANY_LOST = 0.05  # of the units that a finding should be about
_NOTABLE_DIFFERENCE = 0.25  # standard deviations
_MOST_NAMED = 3


class TargetPopulation:
    """Says whom a finding is about, and how those left out differ. The target is the treated units
    if the treatment is yes/no, and otherwise everyone.
    """

    def __init__(
        self, units: Units, doses: Doses, match: StudyMatch, options: DesignOptions
    ) -> None:
        self.units, self.match, self.options, self.binary = units, match, options, doses.binary
        everyone = np.ones(len(units.ids), dtype=bool)
        self.target = doses.values == doses.values.max() if doses.binary else everyone
        self.matched = np.zeros_like(everyone)
        self.matched[match.sets.units] = True
        self.lost = int((self.target & ~self.matched).sum())
        self.rows = self._differences(self.matched[self.target]) if self.lost else []

    def _differences(self, kept: NDArray[np.bool_]) -> list[Row]:
        """Left out minus matched, in standard deviations of both together."""
        rows = []
        for name, values in self.units["covariate"].items():
            for label, column in expand(name, values[self.target]).items():
                scaled = standardized(column)
                rows.append(
                    {
                        "covariate": label,
                        "mean_matched": float(column[kept].mean()),
                        "mean_left_out": float(column[~kept].mean()),
                        "standardized_difference": float(
                            scaled[~kept].mean() - scaled[kept].mean()
                        ),
                    }
                )
        return rows

    def sentence(self) -> str:
        total = int(self.target.sum())
        kind = "encouraged units" if self.options.instrumented else "treated units"
        kind = kind if self.binary else "units"
        if not self.lost:
            return f"The finding is about all {total:,} {kind}."
        verb = "is" if self.lost == 1 else "are"
        return (
            f"{self.lost:,} of {total:,} {kind} {verb} unmatched{self._cause()}, so the finding is"
            f" about the other {total - self.lost:,}.{self._contrast()}"
        )

    def _cause(self) -> str:
        if given_up := self.match.facts.get("given_up"):
            kind = "set" if self.match.sets.pairs is None else "pair"
            return f" ({given_up:,} {kind}(s) were given up for balance; keep: 1 keeps them)"
        if self.binary and not self.match.facts["given"] and self.matched[~self.target].all():
            return " for want of controls"
        reasons = Counter(why for unit, why in self.match.unmatched.items() if self.target[unit])
        return f" ({'mostly ' * (len(reasons) > 1)}{reasons.most_common(1)[0][0]})"

    def _contrast(self) -> str:
        if self.lost < 5 or not self.rows:
            return ""
        worst = sorted(self.rows, key=lambda row: -abs(row["standardized_difference"]))
        named = [
            f"{row['covariate']} (mean {significant(row['mean_left_out'])} against"
            f" {significant(row['mean_matched'])})"
            for row in worst[:_MOST_NAMED]
            if abs(row["standardized_difference"]) > _NOTABLE_DIFFERENCE
        ]
        if not named:
            return " Those left out are much like them in every covariate."
        return f" Those left out differ most in {', '.join(named)}."

    def warn(self) -> None:
        """Warn of units left out, unless the user chose that or it is only the odd unit out."""
        facts, matching = self.match.facts, self.options.matching
        chosen = facts["given"] or (matching and (matching.pairs or (matching.keep or 1) < 1))
        many = self.lost > max(_MANY_LOST * self.target.sum(), 0 if self.binary else 1)
        if facts.get("given_up") or (not chosen and (many or (self.binary and self.lost))):
            warnings.warn(
                self.sentence(), ValidityWarning if many else GammabarWarning, stacklevel=2
            )
