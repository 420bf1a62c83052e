"""Compare each printed cell of the paper with the computed one, allowing for known errata.

Only this comparison uses the printed values. docs/reference/errata.md explains the errata.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from gammabar.aliases import Row
from gammabar.planning.answers import ERROR_MULTIPLE
from gammabar.report.display_table import CellKey
from gammabar.store.tables import number
from gammabar.study.phrases import fixed


@dataclass(frozen=True)
class Erratum:
    """A kind of error in the paper's tables: its footnote mark, place and explanation."""

    mark: str
    where: str
    note: str


HALF_SLOPE = Erratum(
    "a",
    "Tables S10 to S12",
    "The paper prints half of each slope, without the factor 2 of its Theorem 3.5.",
)
MISLABELLED = Erratum(
    "b",
    "Table S2",
    "The paper's row with this label was run at another Γ̄: 1.375 for 1.500, and 1.500 for 1.750.",
)
MISPRINT = Erratum(
    "c",
    "Tables S4, S6 and S8",
    "The paper prints a value here that its own code and draws do not give.",
)

# The grid that repeats Table S2 at the values of Gamma-bar that the authors really used.
AS_RUN_TABLE = "S2_as_run"
AS_RUN = {1.5: 1.375, 1.75: 1.5}
# What the authors' code gives for the misprinted cells. These only check a computed value.
MISPRINTS = {
    **{
        CellKey("S8", "design_sensitivity", "kink", "square", "", None, f"{kind}_{family}"): value
        for family, value in (("wilcoxon", "2.6957"), ("u", "6.6120"))
        for kind in ("dose", "adaptive")
    },
    CellKey("S4", "power", "linear", "identity", "500", 3.5, "split10_u"): "0.020",
    CellKey("S4", "power", "flat", "identity", "500", 4.0, "split10_u"): "0.004",
    CellKey("S6", "power", "kink", "identity", "5000", 3.0, "split10_u"): "0.687",
}


def erratum_of(key: CellKey) -> Erratum | None:
    if key.table in ("S10", "S11", "S12") and key.quantity == "slope":
        return HALF_SLOPE
    if key.table == "S2" and key.gamma_bar in AS_RUN:
        return MISLABELLED
    return MISPRINT if key in MISPRINTS else None


_SIZES = ("sample_size", "size_ratio")
_SIZE_TOLERANCE = 0.08  # searches for a sample size can end on different crossings of the target
_AGREES = ("matches", "close")


class Scorecard:
    """Compares computed cells with the printed ones.

    With `replay` the draws are the authors' own; otherwise Monte Carlo error is allowed for.
    """

    def __init__(self, computed: Iterable[Row], *, replay: bool, replicates: int) -> None:
        self.computed: Mapping[CellKey, Row] = {CellKey.of(row): row for row in computed}
        self.replay, self.replicates = replay, replicates

    def judge(self, published: Row) -> Row:
        """Add the computed value, its status and a note to a row of `data/published.csv`."""
        key = CellKey.of(published)
        ours = self.computed.get(key)
        if ours is None:
            return published | {
                "computed": "",
                "status": "not_built",
                "note": "",
                "standard_error": "",
            }
        status, note = self._status(key, ours, published["printed"])
        return published | {
            "computed": ours["value"],
            "status": status,
            "note": note,
            "standard_error": ours.get("standard_error"),
        }

    def _status(self, key: CellKey, ours: Row, printed: str) -> tuple[str, str]:
        erratum = erratum_of(key)
        if erratum is HALF_SLOPE:
            status, _ = self._compare(key, ours, printed, factor=0.5)
            evidence = f"half of ours is {number(ours['value']) / 2:.5f}"
        elif erratum is MISLABELLED:
            used = AS_RUN[key.gamma_bar or 0]
            rerun = self.computed.get(key._replace(table=AS_RUN_TABLE, gamma_bar=used))
            if rerun is None:
                return (
                    "differs",
                    f"the grid {AS_RUN_TABLE}, which would explain this, was not built",
                )
            status, _ = self._compare(key, rerun, printed)
            evidence = f"at {used:g} ours is {number(rerun['value']):.4g}"
        elif erratum is MISPRINT:
            status, _ = self._compare(key, ours, MISPRINTS[key])
            evidence = f"the authors' code gives {MISPRINTS[key]}"
        else:
            return self._compare(key, ours, printed)
        if status in _AGREES:
            return "erratum", f"{erratum.note} Checked: {evidence}."
        return "differs", f"the known erratum does not explain this: {evidence}"

    def _compare(
        self, key: CellKey, ours: Row, printed: str, factor: float = 1.0
    ) -> tuple[str, str]:
        if key.quantity in ("highest_slope", "rejects"):
            if ours["value"] == printed:
                return "matches", ""
            near = not self.replay and printed in ours.get("note", "").split()
            return ("close", ours["note"]) if near else ("differs", "")
        value, target = factor * number(ours["value"]), float(printed)
        digits = len(printed.partition(".")[2])
        # The slack lets 0.255 print as either 0.25 or 0.26.
        excess = abs(value - target) - 0.5 * 10.0**-digits - 1e-12
        if excess <= 0:
            same = float(fixed(value, digits)) == target
            return "matches", "" if same else f"{value:g} lies half-way, and rounds either way"
        if key.quantity in _SIZES and abs(value - target) <= _SIZE_TOLERANCE * target:
            return (
                "close",
                f"a simulated sample size, {abs(value / target - 1):.1%} from the printed one",
            )
        if not self.replay and excess <= ERROR_MULTIPLE * factor * self._error(key, ours, target):
            return "close", "within Monte Carlo error"
        return "differs", ours.get("note", "")

    def _error(self, key: CellKey, ours: Row, printed: float) -> float:
        if key.quantity != "power":
            return number(ours.get("standard_error"))
        # A power of exactly 0 or 1 has a standard error of 0, so pool it with the printed one.
        pooled = (number(ours["value"]) + printed) / 2
        return math.sqrt(pooled * (1 - pooled) / min(self.replicates, 1000))


STATUSES = ("matches", "close", "erratum", "differs", "not_built")


def tally_sentence(tally: dict[str, int]) -> str:
    counts = ", ".join(f"{tally[status]:,} {status}" for status in STATUSES)
    return f"Of the paper's {sum(tally[status] for status in STATUSES):,} printed cells: {counts}."
