"""Tests, links and curves as a config writes them, and the objects that they stand for.

A value of one of the `...Text` types is checked by building that object.
"""

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator

from gammabar.columns.expressions import Expression
from gammabar.errors import InputError, did_you_mean
from gammabar.inference.pairs.gaps import DOSE_FUNCTIONS, DoseFunction
from gammabar.inference.pairs.score_names import Procedure, procedure
from gammabar.inference.pairs.scores import Custom

_RANK_NAMES, _GAP_NAMES = ("dose_rank", "outcome_rank"), ("dose_gap", "outcome_gap")


@dataclass(frozen=True)
class Formula:
    """An expression as a function of arrays, given in the order of `variables`."""

    text: str
    variables: tuple[str, ...]

    def __post_init__(self) -> None:
        for name in Expression(self.text).names:
            if name not in self.variables:
                hint = did_you_mean(name, [*self.variables, *DOSE_FUNCTIONS])
                raise InputError(
                    f"{name!r} is unknown here; use {' and '.join(self.variables)}.{hint}"
                )

    @property
    def __name__(self) -> str:
        return self.text

    def __call__(self, *arrays: np.ndarray) -> np.ndarray:
        values = dict(zip(self.variables, arrays, strict=True))
        return np.broadcast_to(Expression(self.text).evaluate(values.__getitem__), arrays[0].shape)


def dose_function(text: str) -> DoseFunction:
    """A link or kappa: a name, or an expression in z."""
    return text if text in DOSE_FUNCTIONS else Formula(text, ("z",))


def effect_of(text: str) -> float | Formula:
    """A slope, or an expression in dose_low and dose_high for the whole shift in a pair."""
    formula = Formula(text, ("dose_low", "dose_high"))
    return formula if Expression(text).names else float(formula(np.zeros(1), np.zeros(1))[0])


def own_score(name: str, text: str) -> Custom:
    ranks = not set(Expression(text).names) & set(_GAP_NAMES)
    return Custom(Formula(text, _RANK_NAMES if ranks else _GAP_NAMES), name, ranks=ranks)


def resolve_test(text: str, scores: dict[str, str]) -> Procedure:
    """A test by name, where `scores` adds the config's own; "a+b" is their adaptive test."""
    parts = [part.strip() for part in text.split("+")]
    return procedure([own_score(part, scores[part]) if part in scores else part for part in parts])


def _checked_by(build: Any) -> AfterValidator:
    def check(text: str) -> str:
        build(text)
        return text

    return AfterValidator(check)


ExpressionText = Annotated[str, _checked_by(Expression)]
DoseFunctionText = Annotated[str, _checked_by(dose_function)]
EffectText = Annotated[str, _checked_by(effect_of)]
ScoreText = Annotated[str, _checked_by(lambda text: own_score("", text))]
