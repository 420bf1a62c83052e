"""What remains of a covariate's imbalance, in words.

There are two scales. `difference_after` has one denominator before and after matching, so it leads
wherever the two are compared. Warnings and verdicts judge `standardized_difference`, and say so.
"""

from gammabar.errors import some_of
from gammabar.study.model import Row
from gammabar.study.rounding import fixed

MATCHED_SCALE = "in standard deviations of the matched units"


def unbalanced(balance: list[Row], limit: float) -> str:
    """The covariates whose standardized difference exceeds the limit, the worst first."""
    poor = [row for row in balance if abs(row["standardized_difference"]) > limit]
    poor.sort(key=lambda row: -abs(row["standardized_difference"]))
    return some_of(f"{row['covariate']} ({row['standardized_difference']:.2f})" for row in poor)


def largest(balance: list[Row], key: str) -> float:
    return max((abs(row[key]) for row in balance), default=float("nan"))


def is_poor(balance: list[Row], limit: float) -> bool:
    """On either scale."""
    return any(
        largest(balance, key) > limit for key in ("difference_after", "standardized_difference")
    )


def balance_sentence(balance: list[Row], limit: float) -> str:
    """Empty if there are no covariates."""
    before, after, judged = (
        fixed(largest(balance, key), 2)
        for key in ("difference_before", "difference_after", "standardized_difference")
    )
    other = f" ({judged} {MATCHED_SCALE})" * (judged != after and is_poor(balance, limit))
    text = f"The largest absolute standardized difference was {before} before matching and {after}"
    return f"{text} after{other}." if balance else ""
