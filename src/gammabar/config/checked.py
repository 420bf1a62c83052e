"""Config values that are checked by building what they stand for."""

from typing import Annotated, Any

from pydantic import AfterValidator

from gammabar.config.formulas import dose_function, effect_of, own_score
from gammabar.data.expressions import Expression


def _checked_by(build: Any) -> AfterValidator:
    def check(text: str) -> str:
        build(text)
        return text

    return AfterValidator(check)


ExpressionText = Annotated[str, _checked_by(Expression)]
DoseFunctionText = Annotated[str, _checked_by(dose_function)]
EffectText = Annotated[str, _checked_by(effect_of)]
ScoreText = Annotated[str, _checked_by(lambda text: own_score("", text))]
