"""Counts whom a finding is about, and says who was left out and what would keep them."""

import warnings
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Row
from gammabar.errors import GammabarWarning, ValidityWarning
from gammabar.matching.constraints import strata_of
from gammabar.matching.distances import expand
from gammabar.matching.match_pairs import COMMON_DOSE, GIVEN_UP, LEFT_OVER
from gammabar.regression.terms import standardized
from gammabar.study.model import Doses, StudyMatch, Units
from gammabar.study.options.design import DesignOptions
from gammabar.study.phrases import significant, without_mirrors

_MANY_LOST = 0.05  # of the units that a finding should be about
_NOTABLE_DIFFERENCE = 0.25  # standard deviations
_MOST_NAMED, _FEWEST_TO_DESCRIBE = 3, 5
_FEW_CONTROLS = 30  # effective ones
BRIEF_REASONS = {
    GIVEN_UP: "given up for balance",
    LEFT_OVER: "left over",
    COMMON_DOSE: "because too many share one dose, and a pair needs two different doses",
}


def notable_differences(left_out: list[Row], lost: int) -> Iterator[tuple[Row, str]]:
    """The rows in which the `lost` units differ most from the matched, each with its means."""
    worst = sorted(without_mirrors(left_out), key=lambda row: -abs(row["standardized_difference"]))
    for row in worst[:_MOST_NAMED] if lost >= _FEWEST_TO_DESCRIBE else ():
        if abs(row["standardized_difference"]) > _NOTABLE_DIFFERENCE:
            means = (significant(row[key]) for key in ("mean_left_out", "mean_matched"))
            yield row, "mean {} against {}".format(*means)


class TargetPopulation:
    """The units that a finding should be about: the treated for a yes/no treatment, else all.

    Of the `total`, the `incomplete` lacked a value and the `lost` are unmatched.
    """

    def __init__(
        self, units: Units, doses: Doses, match: StudyMatch, options: DesignOptions, flow: list[Row]
    ) -> None:
        self.incomplete = sum(step["incomplete"] for step in flow)
        self.sizes = match.sets.effective_sizes(doses.values)
        self.units, self.match, self.options, self.binary = units, match, options, doses.binary
        everyone = np.ones(len(units.ids), dtype=bool)
        self.target = doses.treated if doses.binary else everyone
        self.matched = np.zeros_like(everyone)
        self.matched[match.sets.units] = True
        self.lost = int((self.target & ~self.matched).sum())
        self.total = int(self.target.sum()) + self.incomplete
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
        kind = "encouraged units" if self.options.instrumented else "treated units"
        kind, rest = kind if self.binary else "units", self.total - self.incomplete - self.lost
        kind = kind.replace("units", "clusters") if self.units["members"] else kind
        if rest == self.total:
            return f"The finding is about all {self.total:,} {kind}."
        unmatched = f"{'is' if self.lost == 1 else 'are'} unmatched{self._cause()}"
        if self.incomplete:
            missing = (
                f"{self.incomplete:,} {'has' if self.incomplete == 1 else 'have'} missing values"
            )
            also = f", and {self.lost:,} {unmatched}" * bool(self.lost)
            about = f"The finding is about {rest:,} of {self.total:,} {kind}: {missing}{also}."
        else:
            about = (
                f"{self.lost:,} of {self.total:,} {kind} {unmatched}, so the finding is about the"
                f" other {rest:,}."
            )
        return " ".join(filter(None, [about, self._contrast(), self._remedy()]))

    def _cause(self) -> str:
        if not self.lost:
            return ""
        if self.binary and not self.match.facts["given"] and self.matched[~self.target].all():
            return " for want of controls"
        reasons = Counter(why for unit, why in self.match.unmatched.items() if self.target[unit])
        commonest = reasons.most_common(1)[0][0]
        return f" ({'mostly ' * (len(reasons) > 1)}{BRIEF_REASONS.get(commonest, commonest)})"

    def _remedy(self) -> str:
        """Name the design that would keep the unmatched units."""
        matching, facts = self.options.matching, self.match.facts
        if not self.lost or facts["given"] or not matching:
            return ""
        given_up = facts.get("given_up")
        keep = "Under matching, keep: 1 would keep {}, with worse balance."
        if not self.binary:
            return keep.format(f"{given_up:,} more pair{'s' * (given_up > 1)}") if given_up else ""
        strata = strata_of(self.units.exact, len(self.target))
        if not np.isin(strata[self.target & ~self.matched], strata[~self.target]).any():
            return (
                "Their exact strata have no control, so only fewer exact columns would keep them."
            )
        limited = self.units.exact or matching.calipers or matching.propensity_caliper
        if matching.controls == "full":
            return "Only fewer exact columns or wider calipers would keep them." * bool(limited)
        full = "Full matching (under matching, controls: full) would keep them"
        full += " where the exact columns and calipers leave them a control" * bool(limited)
        full += ", but may then rest on a few controls."
        return f"{full} {keep.format('them too')}" if given_up == self.lost else full

    def _contrast(self) -> str:
        if self.lost < _FEWEST_TO_DESCRIBE or not self.rows:
            return ""
        found = notable_differences(self.rows, self.lost)
        named = [f"{row['covariate']} ({text})" for row, text in found]
        if not named:
            return "The unmatched are much like the matched in every covariate."
        return f"The unmatched differ most from the matched in {', '.join(named)}."

    def warn(self) -> None:
        """Warn of units left out, unless the user chose that or it is only the odd unit out."""
        facts, matching = self.match.facts, self.options.matching
        chosen = facts["given"] or (matching and (matching.pairs or (matching.keep or 1) < 1))
        lost = (0 if chosen else self.lost) + self.incomplete * self.binary
        many = lost > max(_MANY_LOST * self.total, 0 if self.binary else 1)
        if facts.get("given_up") or many or (self.binary and lost):
            warnings.warn(
                self.sentence(), ValidityWarning if many else GammabarWarning, stacklevel=2
            )
        sizes = self.sizes
        if self.binary and sizes.effective_low < min(_FEW_CONTROLS, sizes.units_high / 2):
            warnings.warn(
                f"The effective number of controls is only {sizes.effective_low:.0f}, for"
                f" {sizes.units_high:,} treated units, because a few controls carry most of the"
                " weight. The finding depends on their outcomes, and its confidence interval may be"
                " too short. The groups overlap little, and no design can mend that. A match in"
                " pairs is more reliable, but is only about the treated who have similar controls."
                " Choose by your question, and not by the result.",
                ValidityWarning,
                stacklevel=2,
            )
