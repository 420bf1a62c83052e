"""Covariance adjustment (Rosenbaum 2002), with terms chosen for the dose and for the outcome.

The bias that adjustment leaves is a product of two errors, the dose model's and the outcome
model's. So the outcome is regressed on the terms that either one needs (Belloni, Chernozhukov and
Hansen 2014), and never on the dose.
"""

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.errors import InputError, check_choice
from gammabar.regression.candidates import Candidates, knots, linear_pool, shapes_pool
from gammabar.regression.least_squares import LinearModel
from gammabar.regression.leverage import LeverageCorrection
from gammabar.regression.selection import select, target_residuals, with_group
from gammabar.regression.terms import (
    Covariates,
    Factor,
    Indicator,
    Numeric,
    Term,
    TermSpace,
    standardized,
    variables_of,
)

METHODS = ("flexible", "linear")
_MOST_LINEAR_SHARE, _MOST_LINEAR = 0.75, 1000  # columns that enter without being chosen
_DF_PER_TERM, _RESERVED_DF, _MOST_CHOSEN = 8, 40, 80
_INDEX_KNOTS = np.array([0.2, 0.4, 0.6, 0.8])


class ChosenTerm(NamedTuple):
    """`chosen_by` is "always", "dose" or "outcome"."""

    name: str
    chosen_by: str


class Curve(NamedTuple):
    """The values of a curved term or a product, and the covariates that it is a function of."""

    covariates: frozenset[str]
    values: Floats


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
    linear: LinearModel  # of the terms that were not chosen
    covariates: int  # how many of the space's variables are covariates
    left_out: tuple[str, ...]
    candidates: Candidates | None
    strong: list[Term]  # the chosen terms that are surely no noise

    @property
    def always(self) -> int:
        return len(self.linear.terms)

    @cached_property
    def unexplained(self) -> Floats:
        """The residuals of `scores`."""
        return self.model.residuals(self.scores[None])[0]

    @property
    def predicted(self) -> Floats:
        return self.scores - self.unexplained

    def curves(self) -> list[Curve]:
        return _curves(self.model, self, self.strong)


class Adjustment:
    """Residuals under one set of terms: `outcome`, `dose`, and any others by `residuals`."""

    def __init__(
        self,
        dose_model: DoseModel,
        model: LinearModel,
        from_dose: int,
        outcome: Floats,
        strong: list[Term],
    ) -> None:
        self.dose_model, self.model = dose_model, model
        self._strong = strong
        self._correction: LeverageCorrection | None = None
        self.dose = model.residuals(dose_model.dose[None])[0]
        self.outcome = self._uncorrected = self.residuals(outcome)
        labels = ["always"] * dose_model.always + ["dose"] * (from_dose - dose_model.always)
        labels += ["outcome"] * (len(model.terms) - from_dose)
        self.terms = [
            ChosenTerm(model.space.name(term), label)
            for term, label in zip(model.terms, labels, strict=True)
            if term
        ]

    def residuals(self, values: Floats) -> Floats:
        """The residuals of any vector of the cohort. The map is linear."""
        rest = self.model.residuals(_checked("values", values, len(self.dose))[None])[0]
        return self._correction(rest) if self._correction else rest

    def of(self, outcome: Floats) -> Self:
        """The same terms, for another outcome."""
        other = copy(self)
        other.outcome = other._uncorrected = self.residuals(outcome)
        return other

    def prognosis(self, outcome: Floats) -> Floats:
        """What the covariates predict of an outcome, once a linear effect of the dose is out."""
        rest, dose = self.model.residuals(outcome[None])[0], self.dose_model.dose
        slope = rest @ self.dose / (self.dose @ self.dose or 1)
        return outcome - rest - slope * (dose - self.dose)

    def within(self, units: Indices, labels: Indices) -> Self:
        """This adjustment, with the leverage correction for these matched units and set numbers.

        Its residuals allow for the degrees of freedom that the fit used.
        """
        matched = copy(self)
        matched._correction = LeverageCorrection(
            self.model, self.dose_model.dose, self.dose, units, labels
        )
        matched.outcome = matched._correction(self._uncorrected)
        return matched

    def curves(self) -> list[Curve]:
        return _curves(self.model, self.dose_model, self._strong)


def fit_dose_model(covariates: Covariates, dose: Floats, method: str = "flexible") -> DoseModel:
    """Regress the dose on the covariates: the part of an adjustment that all outcomes share."""
    check_choice("adjust", method, METHODS)
    column = Numeric("dose", _checked("dose", dose, len(dose)))
    space = TermSpace(variables_of(covariates, column), column)
    count = len(space.variables)
    lines, left_out = _linear_terms(space)
    model = linear = LinearModel.constant(space).with_terms(lines)
    scores, candidates, strong = standardized(column.normal_scores()), None, list[Term]()
    if method == "flexible" and count:
        candidates = Candidates(space, _strengths(space, count, scores[None]))
        model, strong = _flexible(model, linear, scores[None], candidates, [])
    elif left_out:
        model = _sparse(model, scores[None], count)
    dose = np.asarray(dose, dtype=float)
    return DoseModel(method, dose, scores, model, linear, count, left_out, candidates, strong)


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
    covariates, dose and method.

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
    model, candidates, count = shared.model, shared.candidates, shared.covariates
    targets = np.array([standardized(shared.dose), standardized(outcome)])
    if candidates:
        model = _with_link(model, shared.predicted)
    from_dose, strong = len(model.terms), list[Term]()
    if candidates:
        if not candidates.is_complete:
            candidates = Candidates(candidates.space, _strengths(model.space, count, targets))
        model, strong = _flexible(model, shared.linear, targets, candidates, shared.strong)
    elif shared.left_out:
        model = _sparse(model, targets, count)
    return Adjustment(shared, model, from_dose, outcome, shared.strong + strong)


def _curves(model: LinearModel, dose_model: DoseModel, strong: list[Term]) -> list[Curve]:
    """The chosen terms that are clearly no noise, with the others in the same covariates."""

    def sources(term: Term) -> frozenset[str]:
        return frozenset(model.space.variables[factor.variable].source for factor in term)

    wanted = set(map(sources, strong))
    terms = [
        term
        for term in model.terms[dose_model.always :]
        if sources(term) in wanted and (len(term) > 1 or term[0].shape != "linear")
    ]
    return list(map(Curve, map(sources, terms), model.space.columns(terms)))


def _checked(name: str, values: Floats, count: int) -> Floats:
    """The values as floats, refused unless there is a finite one for each unit."""
    array = np.asarray(values, dtype=float)
    if array.shape != (count,) or not np.isfinite(array).all():
        raise InputError(f"{name} must hold one finite number for each of the {count} units.")
    return array


def _linear_terms(space: TermSpace) -> tuple[list[Term], tuple[str, ...]]:
    """The linear terms that always enter, and the covariates too wide to be among them."""
    widths: dict[str, int] = {}
    for variable in space.variables:
        widths[variable.source] = widths.get(variable.source, 0) + 1
    most = min(_MOST_LINEAR_SHARE * space.count, _MOST_LINEAR)
    sizes = np.array(list(widths.values()))
    widest = max((size for size in sizes if sizes[sizes <= size].sum() <= most), default=0)
    numbers = [
        number for number, each in enumerate(space.variables) if widths[each.source] <= widest
    ]
    # Each categorical covariate's commonest level comes last, and so is the one left implicit.
    sizes_of = [each.count if isinstance(each, Indicator) else 0 for each in space.variables]
    numbers.sort(key=lambda number: (space.variables[number].source, sizes_of[number]))
    left_out = tuple(source for source, width in widths.items() if width > widest)
    return [(Factor(number),) for number in numbers], left_out


def _limit(model: LinearModel, targets: Floats) -> int:
    """The most terms that the model may have.

    With few degrees of freedom left, a term chosen by the outcome could stand in for the dose.
    """
    spare = max(model.residual_df - _RESERVED_DF * (len(targets) > 1), 0)
    return len(model.terms) + min(spare // _DF_PER_TERM, _MOST_CHOSEN)


def _sparse(model: LinearModel, targets: Floats, count: int) -> LinearModel:
    """Add linear terms by forward selection, where there are too many to take them all."""
    return select(model, targets, [linear_pool(model.space, count)], None, _limit(model, targets))[
        0
    ]


def _flexible(
    model: LinearModel,
    linear: LinearModel,
    targets: Floats,
    candidates: Candidates,
    starting_terms: list[Term],
) -> tuple[LinearModel, list[Term]]:
    """Add the terms that the last target needs, or that the two targets share.

    Variations on the `starting_terms` are candidates from the start. The strong terms are returned
    too.
    """
    before, limit = len(model.terms), _limit(model, targets)
    pools = [*candidates.pools, candidates.around(starting_terms)]
    model, strong = select(model, targets, pools, candidates.around, limit)
    if 0 < len(candidates.quadratic) <= model.residual_df / 5:
        model = with_group(model, targets, candidates.quadratic)
    if strong or len(model.terms) > before + 10:
        # What is curved in several covariates at once is often a function of its own rough fit.
        target = targets[-1] - target_residuals(model, targets)[1] * targets[0]
        curved = linear.residuals(target[None])[0] - model.residuals(target[None])[0]
        name = "outcome" if len(targets) > 1 else "dose"
        model = _with_variable(model, f"the curved part of the {name}", curved)
        limit = max(limit, len(model.terms) + 2)
        model = select(model, targets, [shapes_pool(model.space)], None, limit)[0]
    return model, strong


def _strengths(space: TermSpace, count: int, targets: Floats) -> Floats:
    """Each variable's squared correlations with the dose and, given the dose, the outcome."""
    vectors = space.sampled(targets).copy()
    if len(vectors) > 1:
        vectors[1] -= vectors[0] * (vectors[0] @ vectors[1]) / (vectors[0] @ vectors[0] or 1)
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-6)
    products, sizes = linear_pool(space, count).sums(vectors, np.ones((1, vectors.shape[1])))
    return np.vecdot(products, products) / np.maximum(sizes[:, 0], 1e-9) + 1e-9


def _with_variable(model: LinearModel, name: str, fitted: Floats) -> LinearModel:
    return replace(model, space=model.space.with_variable(Numeric(name, fitted, noise=1e-9)))


def _with_link(model: LinearModel, predicted: Floats) -> LinearModel:
    """Add hinges in the predicted dose, which stand for an unknown link function."""
    if model.residual_df < 0.75 * model.space.count:
        return model
    model = _with_variable(model, "predicted dose", predicted)
    number, variable = len(model.space.variables) - 1, model.space.variables[-1]
    assert isinstance(variable, Numeric)
    hinges = knots(number, variable, _INDEX_KNOTS, ("hinge",))
    return model.with_terms([(hinge,) for hinge in hinges])
