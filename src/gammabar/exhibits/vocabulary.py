"""The words that fit a study: doses or a treatment, pairs or sets."""

import math
import re
from dataclasses import dataclass

from gammabar.exhibits.labels import label_of_test
from gammabar.exhibits.rows import grouped
from gammabar.study.model import Row, StudyDesign, StudyResults
from gammabar.study.rounding import GAMMA_BAR

_TWIN = re.compile(r"^(dose|adaptive|product)_(?!.*\+)")
_NAMES = {"Wilcox": "Wilcoxon", "Mc": "McNemar", "aligned_ranks": "Aligned ranks"}
_NAMES_ON_SETS = _NAMES | {"Mc": "Mantel-Haenszel"}


@dataclass(frozen=True)
class Vocabulary:
    """The default is a study of doses in pairs, for which nothing is left unshown."""

    binary: bool = False
    paired: bool = True
    instrument: bool = False

    @classmethod
    def of(cls, design: StudyDesign) -> "Vocabulary":
        paired = design.match.sets.pairs is not None
        return cls(design.doses.binary, paired, bool(design.settings.get("instrument")))

    @property
    def bias(self) -> str:
        """With a binary treatment every set has the same bound, so there is no mean to take."""
        return "Γ" if self.binary else GAMMA_BAR

    @property
    def set(self) -> str:
        return "pair" if self.paired else "set"

    @property
    def dose(self) -> str:
        return "instrument" if self.instrument else "treatment" if self.binary else "dose"

    @property
    def sides(self) -> tuple[str, str]:
        """Headings for the low side and the high side."""
        if self.binary and not self.instrument:
            return "Control", "Treated"
        return f"Low {self.dose}", f"High {self.dose}"

    @property
    def units(self) -> tuple[str, str]:
        """The units of the low side and of the high side, in a sentence."""
        if self.dose == "treatment":
            return "controls", "treated units"
        return f"lower-{self.dose} units", f"higher-{self.dose} units"

    @property
    def higher(self) -> str:
        """What the high side gets."""
        return "treatment" if self.dose == "treatment" else f"the higher {self.dose}"

    @property
    def contrast(self) -> str:
        return " minus ".join(self.sides).lower()

    def test(self, name: str) -> str:
        """
        >>> Vocabulary().test("adaptive_mcnemar"), Vocabulary(True, False).test("adaptive_mcnemar")
        ('Adaptive McNemar', 'Mantel-Haenszel')
        """
        names = _NAMES if self.paired else _NAMES_ON_SETS
        label = label_of_test(_TWIN.sub("", name) if self.binary else name)
        return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), label)

    def test_in_prose(self, name: str) -> str:
        label = self.test(name).replace("D-", "dose-weighted ")
        return re.sub(r"\b(Adaptive|Aligned|Product|Sign)\b", lambda word: word[0].lower(), label)

    def tests(self, sensitivity: list[Row]) -> dict[str, str]:
        """Headings by test. A twin is left out if its p-values repeat those of an earlier test."""
        headings: dict[str, str] = {}
        curves = grouped(sensitivity, "test")
        for test, curve in curves.items():
            label = self.test(test)
            first = next((other for other in headings if headings[other] == label), None)
            if first is None:
                headings[test] = label
            elif not _coincide(curve, curves[first]):
                headings[test] = Vocabulary(paired=self.paired).test(test)
        return headings


def _coincide(first: list[Row], second: list[Row]) -> bool:
    return len(first) == len(second) and all(
        math.isclose(one["p_value"], other["p_value"], rel_tol=1e-4, abs_tol=1e-9)
        for one, other in zip(first, second, strict=True)
    )


def dose_label(design: StudyDesign) -> str:
    """The dose as it was analysed."""
    doses = design.doses
    name = doses.column + (f" + {doses.shift:g}" if doses.shift and doses.method != "rank" else "")
    if doses.method == "boxcox":
        return f"{name} (Box-Cox, λ = {doses.lambda_:.2f})"
    return name if doses.method == "none" else f"{name} ({doses.method})"


def favoured_outcome(results: StudyResults) -> str:
    """What a hidden cause must make likelier, to explain a finding away."""
    sides = {"greater": "the higher outcome", "less": "the lower outcome"}
    return sides.get(results.tables["verdict"][0]["alternative"], "the outcome found")
