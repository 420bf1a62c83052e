"""Config values that are checked by building what they stand for."""

from typing import Annotated, Any

from pydantic import AfterValidator

from gammabar.columns.expressions import Expression
from gammabar.study.options.formulas import dose_function, effect_of, own_score


def _checked_by(build: Any) -> AfterValidator:
    def check(text: str) -> str:
        build(text)
        return text

    return AfterValidator(check)


ExpressionText = Annotated[str, _checked_by(Expression)]
DoseFunctionText = Annotated[str, _checked_by(dose_function)]
EffectText = Annotated[str, _checked_by(effect_of)]
ScoreText = Annotated[str, _checked_by(lambda text: own_score("", text))]
