"""Covariance adjustment (Rosenbaum 2002), with terms chosen for the dose and for the outcome.

The bias that adjustment leaves is a product of two errors, the dose model's and the outcome
model's. So the outcome is regressed on the terms that either one needs (Belloni, Chernozhukov and
Hansen 2014), and never on the dose.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gammabar.errors import InputError, check_choice
from gammabar.regression.candidates import Candidates, knots
from gammabar.regression.least_squares import LinearModel
from gammabar.regression.selection import Bar, select
from gammabar.regression.terms import Factor, Term, TermSpace
from gammabar.regression.variables import (
    Covariates,
    Floats,
    Level,
    Numeric,
    standardized,
    variables_of,
)

METHODS = ("flexible", "linear")
# Squared t statistics that admit a term, as multiples of the log of the number of candidates.
_DOSE_BAR, _OUTCOME_BAR, _JOINT_BAR = 1.5, 1.2, 1.5
_MOST_LINEAR_SHARE, _MOST_LINEAR = 0.75, 1000  # columns that enter without being chosen
_FREEDOM_PER_TERM, _MOST_CHOSEN = 10, 60
_INDEX_KNOTS = np.array([0.2, 0.4, 0.6, 0.8])


class ChosenTerm(NamedTuple):
    """`chosen_by` is "always", "dose" or "outcome"."""

    name: str
    chosen_by: str


@dataclass(frozen=True, eq=False)
class DoseModel:
    """The regression of the dose's normal scores on the covariates. No outcome enters it.

    `left_out` names the covariates with too many columns for so few units. Those columns enter a
    model only if it chooses them.
    """

    method: str
    dose: Floats
    scores: Floats
    model: LinearModel
    always: int  # how many of the model's terms were not chosen
    covariates: int  # how many of the space's variables are covariates
    left_out: tuple[str, ...]

    @cached_property
    def unexplained(self) -> Floats:
        """The residuals of `scores`."""
        return self.model.residuals(self.scores[None])[0]

    @property
    def predicted(self) -> Floats:
        return self.scores - self.unexplained


class Adjustment:
    """Residuals under one set of terms: `outcome`, `dose`, and any others by `residuals`."""

    def __init__(
        self, dose_model: DoseModel, model: LinearModel, from_dose: int, outcome: Floats
    ) -> None:
        self.dose_model, self._model = dose_model, model
        self.dose = model.residuals(dose_model.dose[None])[0]
        self.outcome = self.residuals(outcome)
        labels = ["always"] * dose_model.always + ["dose"] * (from_dose - dose_model.always)
        labels += ["outcome"] * (len(model.terms) - from_dose)
        self.terms = [
            ChosenTerm(model.space.name(term), label)
            for term, label in zip(model.terms, labels, strict=True)
            if term
        ]

    def residuals(self, values: Floats) -> Floats:
        """What the terms leave of a vector. The map is linear, and takes the dose to `dose`.

        A fit uses up degrees of freedom, so its residuals scatter less than the errors do, and a
        test that judges by their scatter would reject too often. Their scatter about their own
        slope on the dose is therefore widened by the usual factor.
        """
        rest = self._model.residuals(_checked("values", values, len(self.dose))[None])[0]
        along = standardized(self.dose)
        along *= (along @ rest) / (along @ along or 1)
        widening = np.sqrt((len(rest) - 1) / max(self._model.freedom, 1))
        return along + widening * (rest - along)


def fit_dose_model(covariates: Covariates, dose: Floats, method: str = "flexible") -> DoseModel:
    """The part of an adjustment that all outcomes share."""
    check_choice("adjust", method, METHODS)
    column = Numeric("dose", _checked("dose", dose, len(dose)))
    space = TermSpace(variables_of(covariates, column), column)
    count = len(space.variables)
    lines, left_out = _linear_terms(space)
    model = LinearModel.constant(space).with_terms(lines)
    always, scores = len(model.terms), standardized(column.normal_scores())
    if method == "flexible" or left_out:
        model = _extended(model, scores[None], method, count, (_DOSE_BAR,))
    return DoseModel(method, np.asarray(dose, float), scores, model, always, count, left_out)


def fit_adjustment(
    covariates: Covariates,
    dose: Floats,
    outcome: Floats,
    method: str = "flexible",
    *,
    dose_model: DoseModel | None = None,
) -> Adjustment:
    """Fit on a whole cohort. Float arrays are numeric covariates; arrays of text are categorical.

    `dose_model` is that of `fit_dose_model` or of another outcome's adjustment, for the same
    covariates, dose and method. Adding a multiple of the dose to the outcome changes no term.

    >>> age = np.arange(200.0)
    >>> dose = age % 7 + (age > 149)
    >>> found = fit_adjustment({"age": age}, dose, 2 * dose + 9 * (age > 149))
    >>> "age above 149" in [term.name for term in found.terms]
    True
    >>> bool(np.allclose(found.outcome, 2 * found.dose))
    True
    """
    shared = dose_model or fit_dose_model(covariates, dose, method)
    if shared.method != method or not np.array_equal(shared.dose, dose):
        raise InputError("dose_model was fitted to another dose, or by another method.")
    outcome = _checked("outcome", outcome, len(dose))
    model = shared.model
    if method == "flexible":
        model = _with_curve(model, "predicted dose", shared.predicted)
    from_dose = len(model.terms)
    if method == "flexible" or shared.left_out:
        targets = np.array([standardized(shared.dose), standardized(outcome)])
        model = _extended(model, targets, method, shared.covariates, (_OUTCOME_BAR, _JOINT_BAR))
    return Adjustment(shared, model, from_dose, outcome)


def _checked(name: str, values: Floats, count: int) -> Floats:
    array = np.asarray(values, dtype=float)
    if array.shape != (count,) or not np.isfinite(array).all():
        raise InputError(f"{name} must hold one finite number for each of the {count} units.")
    return array


def _linear_terms(space: TermSpace) -> tuple[list[Term], tuple[str, ...]]:
    """All columns, or those of the narrowest covariates that fit; and the other covariates."""
    widths: dict[str, int] = {}
    for variable in space.variables:
        widths[variable.source] = widths.get(variable.source, 0) + 1
    room = min(_MOST_LINEAR_SHARE * space.count, _MOST_LINEAR)
    sizes = np.array(list(widths.values()))
    widest = max((size for size in sizes if sizes[sizes <= size].sum() <= room), default=0)
    numbers = [
        number for number, each in enumerate(space.variables) if widths[each.source] <= widest
    ]
    # Each categorical covariate's commonest level comes last, and so is the one left implicit.
    sizes_of = [each.count if isinstance(each, Level) else 0 for each in space.variables]
    numbers.sort(key=lambda number: (space.variables[number].source, sizes_of[number]))
    left_out = tuple(source for source, width in widths.items() if width > widest)
    return [(Factor(number),) for number in numbers], left_out


def _extended(
    model: LinearModel, targets: Floats, method: str, count: int, bars: tuple[float, ...]
) -> LinearModel:
    """The model with the terms that the targets need, from the first `count` variables."""
    lines: list[Term] = [(Factor(number),) for number in range(count)]
    if not lines:
        return model
    most = min(model.freedom // _FREEDOM_PER_TERM, _MOST_CHOSEN)
    if method == "linear":
        bar = Bar(*(each * np.log(count) for each in bars))
        return select(model, targets, lines, lambda _: [], bar, most)
    candidates = Candidates(model.space, _strengths(model.space, lines, targets))
    pool = candidates.first()
    bar = Bar(*(each * np.log(max(len(pool), 20)) for each in bars))
    return select(model, targets, pool, candidates.around, bar, most)


def _strengths(space: TermSpace, lines: list[Term], targets: Floats) -> Floats:
    """Each column's squared correlations with the dose and, given the dose, the outcome."""
    vectors = space.sampled(targets).copy()
    if len(vectors) > 1:
        vectors[1] -= vectors[0] * (vectors[0] @ vectors[1]) / (vectors[0] @ vectors[0] or 1)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-6)
    products, sizes = np.zeros((len(lines), len(vectors))), np.zeros(len(lines))
    for at, rows in space.blocks(len(lines), sample=True):
        columns = space.columns(lines, rows)
        products += columns @ vectors[:, at].T
        sizes += np.vecdot(columns, columns)
    return np.vecdot(products, products) / np.maximum(sizes, 1e-9) + 1e-9


def _with_curve(model: LinearModel, name: str, index: Floats) -> LinearModel:
    """The model with hinges in a prediction, which stand for an unknown link function."""
    if model.freedom < 0.75 * model.space.count:
        return model
    variable = Numeric(name, index, noise=1e-9)
    hinges = knots(len(model.space.variables), variable, _INDEX_KNOTS, ("hinge",))
    wider = replace(model, space=model.space.with_variable(variable))
    return wider.with_terms([(hinge,) for hinge in hinges])
