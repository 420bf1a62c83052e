"""What remains of a covariate's imbalance, in words.

There are two scales. `difference_after` has one denominator before and after matching, so it leads
wherever the two are compared. Warnings and verdicts judge `standardized_difference`, and say so.
"""

from collections.abc import Mapping

from gammabar.aliases import Row
from gammabar.errors import some_of
from gammabar.study.model import StudyDesign
from gammabar.study.rounding import fixed

MATCHED_SCALE = "in standard deviations of the matched units"
_MATCHED_SHARE = 0.9


def unbalanced(balance: list[Row], limit: float) -> str:
    """The covariates whose standardized difference exceeds the limit, the worst first."""
    poor = [row for row in balance if abs(row["standardized_difference"]) > limit]
    poor.sort(key=lambda row: -abs(row["standardized_difference"]))
    return some_of(f"{row['covariate']} ({row['standardized_difference']:.2f})" for row in poor)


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


def describe_balance(design: StudyDesign) -> str:
    limit, given = design.settings["balance_limit"], design.match.facts["given"]
    return balance_sentence(design.tables, limit, given=given)
