"""Numbers, tests and balance as people read them, the same in verdicts, tables and pages.

Balance has two scales. `difference_after` has one denominator before and after matching, so it
leads wherever the two are compared. Warnings and verdicts judge `standardized_difference`.
"""

import math
import re
from collections.abc import Mapping
from itertools import groupby

from gammabar.aliases import Row
from gammabar.errors import some_of
from gammabar.study.model import StudyDesign

GAMMA_BAR = "Γ̄"
FRAGILE = 1.1  # a bias this small is hard to rule out in any observational study
SURVIVAL_SCORES = {"logrank": "log-rank", "prentice": "Prentice-Wilcoxon"}


def fixed(value: float, digits: int) -> str:
    """Rounded for a table, with no minus sign on a zero.

    >>> fixed(-0.001, 2), fixed(math.inf, 2), fixed(math.nan, 2)
    ('0.00', '∞', '–')
    """
    if not math.isfinite(value):
        return "–" if math.isnan(value) else "∞" if value > 0 else "-∞"
    return f"{value:z.{digits}f}" if abs(value) < 1e7 else f"{value:.2e}"


def significant(value: float, digits: int = 3) -> str:
    """Rounded to significant digits, for quantities in the user's own units."""
    if not math.isfinite(value) or value == 0:
        return fixed(value, 0)
    magnitude = math.floor(math.log10(abs(value)))
    return (
        fixed(value, max(digits - 1 - magnitude, 0))
        if magnitude > -5
        else f"{value:.{digits - 1}e}"
    )


def coding_of(design: StudyDesign, column: str) -> str:
    """Say which value of a yes/no or ordered column counts as the highest, as in "arm = Drug"."""
    steps, name = design.columns.steps.get(column, []), design.label(column)
    if len(steps) > 2:
        return f"{name}, from {steps[0]} up to {steps[-1]}"
    return (
        name if not steps or steps[1].casefold() in ("1", "yes", "true") else f"{name} = {steps[1]}"
    )


def odds_change(gamma_bar: float, odds: str) -> str:
    """What a confounder of this strength does, as a verb phrase."""
    if gamma_bar < 2:
        return f"raises the odds of {odds} by {significant(100 * (gamma_bar - 1), 2)}%"
    return f"multiplies the odds of {odds} by {significant(gamma_bar, 2)}"


def bias_text(gamma_bar: float) -> str:
    return fixed(gamma_bar, 2 if gamma_bar >= 1.005 else 3)


def p_text(p_value: float) -> str:
    return "p < 0.0001" if p_value < 1e-4 else f"p = {significant(p_value, 2)}"


_FAMILIES = {
    "wilcoxon": "Wilcox",
    "u": "U",
    "mcnemar": "Mc",
    "sign": "Sign",
    "huber": "Huber",
    "noether": "Noether",
}
_TWIN = re.compile(r"^(dose|adaptive|product)_(?!.*\+)")
_NAMES = {"Wilcox": "Wilcoxon", "Mc": "McNemar", "aligned_ranks": "Aligned ranks"}
_NAMES_ON_SETS = _NAMES | {"Mc": "Mantel-Haenszel"}


def label_of_test(name: str, *, brief: bool = False) -> str:
    """A test's label in the paper's tables. `brief` suits a column that follows its components.

    >>> label_of_test("dose_u(5,4,5)"), label_of_test("split10_u", brief=True)
    ('D-U(5,4,5)', 'Split (0.10)')
    """
    if "+" in name:
        return "Adaptive " + " + ".join(map(label_of_test, name.split("+")))
    found = re.fullmatch(r"(dose_|adaptive_|product_|split(\d+)_)?([^(]*)(.*)", name)
    assert found
    family = _FAMILIES.get(found[3], found[3]) + found[4]
    if found[1] in (None, "dose_", "product_"):
        return {None: "", "dose_": "D-", "product_": "Product "}[found[1]] + family
    kind = f"Split ({int(found[2]) / 100:.2f})" if found[2] else "Adaptive"
    return kind if brief else f"{kind} {family}"


def heading_of_test(name: str, *, binary: bool, paired: bool) -> str:
    """A test's name in a study's tables. With a yes/no treatment, dose weights change nothing and
    go unnamed.

    >>> heading_of_test("adaptive_mcnemar", binary=False, paired=True)
    'Adaptive McNemar'
    >>> heading_of_test("adaptive_mcnemar", binary=True, paired=False)
    'Mantel-Haenszel'
    """
    names = _NAMES if paired else _NAMES_ON_SETS
    label = label_of_test(_TWIN.sub("", name) if binary else name)
    return re.sub(r"\w+", lambda word: names.get(word[0], word[0]), label)


def in_prose(heading: str) -> str:
    label = heading.replace("D-", "dose-weighted ")
    return re.sub(r"\b(Adaptive|Aligned|Product|Sign)\b", lambda word: word[0].lower(), label)


MATCHED_SCALE = "in standard deviations of the matched units"
_MATCHED_SHARE = 0.9


def without_mirrors(balance: list[Row]) -> list[Row]:
    """Leave out the first level of each two-level covariate, since the second says the same."""
    shown = []
    for _, group in groupby(balance, lambda row: row["covariate"].partition("=")[:2]):
        rows = list(group)
        total = sum(row["standardized_difference"] for row in rows)
        shown += rows[len(rows) == 2 and abs(total) < 1e-9 :]
    return shown


def unbalanced(balance: list[Row], limit: float) -> str:
    """The covariates whose standardized difference exceeds the limit in size, the worst first."""
    poor = [row for row in without_mirrors(balance) if abs(row["standardized_difference"]) > limit]
    poor.sort(key=lambda row: -abs(row["standardized_difference"]))
    return some_of(
        f"{row['covariate']} ({abs(row['standardized_difference']):.2f})" for row in poor
    )


def largest(balance: list[Row], key: str) -> float:
    return max((abs(row[key]) for row in balance), default=float("nan"))


def is_poor(balance: list[Row], limit: float) -> bool:
    """Whether a standardized difference exceeds the limit, on either scale."""
    return any(
        largest(balance, key) > limit for key in ("difference_after", "standardized_difference")
    )


def lacks_cohort(matched: int, units: int, *, given: bool) -> bool:
    """Whether the data hold little but a given match, and so nothing from before matching."""
    return given and matched > _MATCHED_SHARE * units


def balance_sentence(tables: Mapping[str, list[Row]], limit: float, *, given: bool) -> str:
    """The largest standardized difference before and after matching, as a sentence. Empty if there
    are no covariates.
    """
    balance, (design,) = tables["balance"], tables["design"]
    before, after, judged = (
        fixed(largest(balance, key), 2)
        for key in ("difference_before", "difference_after", "standardized_difference")
    )
    sizes = f"{before} before matching and {after} after"
    if lacks_cohort(design["matched_units"], design["units"], given=given):
        sizes = after
    other = f" ({judged} {MATCHED_SCALE})" * (judged != after and is_poor(balance, limit))
    return f"The largest absolute standardized difference was {sizes}{other}." * bool(balance)


def no_effect(effect: Row) -> int:
    """The value of a headline effect that means no effect."""
    return int(effect["estimand"] == "hazard_ratio")


def rough_bias(symbol: str, bias: float, withstood: float) -> str:
    """State a benchmark's bias. The digits of one far beyond the finding's mean nothing.

    >>> rough_bias("Γ", 1.134, 2), rough_bias("Γ", 1190.36, 2), rough_bias("Γ", 15, 30)
    ('about Γ = 1.13', 'more than Γ = 10', 'about Γ = 15.00')
    """
    is_huge = bias > 10 > withstood
    return f"more than {symbol} = 10" if is_huge else f"about {symbol} = {bias_text(bias)}"


def benchmark_judgement(bias: float, withstood: float) -> str:
    """Whether a benchmark's bias is enough to explain a finding away; empty if it is too weak."""
    # A benchmark is rough, so it counts as too weak only if twice its log-odds would be.
    return (
        "" if bias**2 < withstood else "could be enough" if bias >= withstood else "may be enough"
    )


def describe_balance(design: StudyDesign) -> str:
    limit, given = design.settings["balance_limit"], design.match.facts["given"]
    return balance_sentence(design.tables, limit, given=given)
