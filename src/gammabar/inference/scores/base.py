"""What every test statistic shares: its name, and how the dose gap enters it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from typing import ClassVar, Literal

from gammabar.aliases import Floats
from gammabar.errors import check_choice
from gammabar.inference.gaps import Gap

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
