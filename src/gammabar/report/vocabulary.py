"""The words that fit a study: for its design, its dose and its outcomes."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass

from gammabar.aliases import Row
from gammabar.report.row_groups import grouped
from gammabar.study.model import StudyDesign, StudyResults
from gammabar.study.phrases import GAMMA_BAR, coding_of, heading_of_test, in_prose, no_effect


@dataclass(frozen=True)
class Vocabulary:
    """The words that fit a study: dose or treatment, pairs or sets, Γ̄ or Γ.

    The default is a study of doses in pairs, whose tables have every column.
    """

    binary: bool = False
    paired: bool = True
    instrument: bool = False
    unit: str = "unit"

    @classmethod
    def of(cls, design: StudyDesign) -> "Vocabulary":
        paired = design.match.sets.pairs is not None
        unit = "cluster" if design.of_clusters else "unit"
        return cls(design.doses.binary, paired, bool(design.settings.get("instrument")), unit)

    @property
    def bias(self) -> str:
        """The symbol for hidden bias: Γ if all sets share one bound, and else its mean Γ̄."""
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
            low = "controls" if self.unit == "unit" else f"control {self.unit}s"
            return low, f"treated {self.unit}s"
        return f"lower-{self.dose} {self.unit}s", f"higher-{self.dose} {self.unit}s"

    @property
    def higher(self) -> str:
        """What the high side gets."""
        return "treatment" if self.dose == "treatment" else f"the higher {self.dose}"

    @property
    def contrast(self) -> str:
        return " minus ".join(self.sides[::-1]).lower()

    def test(self, name: str) -> str:
        return heading_of_test(name, binary=self.binary, paired=self.paired)

    def test_in_prose(self, name: str) -> str:
        return in_prose(self.test(name))

    def test_in_manuscript(self, name: str) -> str:
        """Ours is no Student's test: it permutes doses within sets."""
        return re.sub(r"\bt\b", "permutation t", self.test_in_prose(name))

    def tests(self, sensitivity: list[Row]) -> dict[str, str]:
        """Return headings by test, without a dose-weighted test that repeats another."""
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
    """Name the dose with its transformation."""
    doses = design.doses
    name = design.label(doses.column)
    name += f" + {doses.shift:g}" if doses.shift and doses.method != "rank" else ""
    if doses.method == "boxcox":
        return f"{name} (Box-Cox, λ = {doses.lambda_:.2f})"
    return name if doses.method in ("none", "distance") else f"{name} ({doses.method})"


def outcome_direction(results: StudyResults) -> str:
    """Name the outcome that a confounder must make likelier, to explain a finding away."""
    sides = {"greater": "the higher outcome", "less": "the lower outcome"}
    if results.settings["event"]:
        sides = {"greater": "having the event sooner", "less": "staying event-free longer"}
    elif all(row["estimand"] == "risk_difference" for row in results.tables["verdict"]):
        sides = {"greater": "having the outcome", "less": "avoiding the outcome"}
    verdict = results.tables["verdict"][0]
    rises = verdict["estimate"] - no_effect(verdict)
    found = "greater" if rises > 0 else "less" if rises < 0 else ""
    return sides.get(verdict["alternative"]) or sides.get(found, "the outcome")


def listing(items: Iterable[str], most: int | None = None) -> str:
    """Join items as in a sentence, naming at `most` so many.

    >>> listing("abc"), listing("abcd", most=2)
    ('a, b and c', 'a, b and 2 more')
    """
    names = list(items)
    if most and len(names) > most + 1:
        names = [*names[:most], f"{len(names) - most} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def capitalized(text: str) -> str:
    return text[:1].upper() + text[1:]


def outcome_label(results: StudyResults, outcome: str) -> str:
    """Name an outcome. A censored time goes by its event."""
    column = results.settings["event"] or outcome
    is_ordered = len(results.design.columns.steps.get(column, ())) > 2
    return results.design.label(column) if is_ordered else coding_of(results.design, column)


def _time_label(results: StudyResults) -> str:
    (time,) = grouped(results.tables["verdict"], "outcome")
    return results.design.label(time)


def time_unit(results: StudyResults) -> str:
    """The unit of a censored time, to follow a number, if the time is called by nothing else."""
    label = _time_label(results).casefold()
    return f" {label}" * (label in ("hours", "days", "weeks", "months", "years"))


def horizon_label(results: StudyResults) -> str:
    label = _time_label(results)
    if (unit := time_unit(results)) and results.settings["horizon"] != 1:
        return f"{results.settings['horizon']:g}{unit}"
    return f"time {results.settings['horizon']:g}" + f" ({label})" * (label.casefold() != "time")
