"""The treated and the controls, laid out for the flow solver, and their propensity scores."""

import warnings

import numpy as np
import scipy
from numpy.typing import NDArray

from gammabar.aliases import Floats, Indices
from gammabar.errors import GammabarWarning, NoMatchError, ValidityWarning
from gammabar.matching.balanced_pairs import BalanceTerms
from gammabar.matching.binary.links import LinkCosts
from gammabar.matching.binary.set_design import SetDesign
from gammabar.matching.constraints import (
    Constraint,
    Design,
    Eligibility,
    dose_gap_at_least,
    strata_of,
    within_caliper,
)
from gammabar.matching.distances import coordinates
from gammabar.matching.match_pairs import FixedCosts
from gammabar.matching.python_solver.edges import row_blocks

_MOST_STEPS = 20  # Newton's method needs about 8, unless the maximum lies at infinity


def propensity_logits(columns: Floats, treated: NDArray[np.bool_]) -> Floats:
    """Fitted logits of a logistic regression on centred, linearly independent columns."""
    if not columns.any():
        return np.zeros(len(treated))
    design = np.column_stack([np.ones(len(treated)), columns])
    logits = _fitted(design, treated.astype(float), _MOST_STEPS)
    if logits is not None:
        return logits
    # One made-up unit for each coefficient, spread over all units, keeps every logit finite. As
    # it touches no covariate, their units and labels still do not matter.
    share = design.shape[1] / sum(design.shape)
    logits = _fitted(design, (1 - share) * treated + share * treated.mean(), 200)
    if logits is None:
        raise AssertionError("The propensity model did not converge. Please report this.")
    if logits[treated].min() > logits[~treated].max():
        message = (
            "The covariates separate the treated from the controls completely, so no control is "
            "like a treated unit. Remove any covariate that records the treatment itself."
        )
        warnings.warn(message, ValidityWarning, stacklevel=2)
    else:
        message = (
            "The covariates nearly separate the treated from the controls: some of their values "
            "occur only, or almost only, in one group. The propensity model was shrunk slightly, "
            "to keep the logits finite."
        )
        warnings.warn(message, GammabarWarning, stacklevel=2)
    return logits


def _fitted(design: Floats, response: Floats, steps: int) -> Floats | None:
    from statsmodels.discrete.discrete_model import Logit

    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            fit = Logit(response, design, check_rank=False).fit(maxiter=steps, disp=False)
        except np.linalg.LinAlgError:
            return None
    # Row by row, so that identical units get identical logits, to the last bit.
    logits = (design * fit.params).sum(axis=1)
    return logits if fit.mle_retvals["converged"] and np.isfinite(logits).all() else None


class TwoGroups:
    """The treated, then the controls, each by stratum and then in the seeded order.

    `rows` gives the cohort row of each. Every other array, and every unit number, follows it.
    """

    def __init__(
        self, dose: Floats, raw_dose: Floats, design: Design, request: SetDesign, order: Indices
    ) -> None:
        seeded = Eligibility(dose, raw_dose, design, order)
        if not np.ptp(seeded.dose):
            raise NoMatchError("No set can be formed, as every unit has the same dose.")
        is_treated, strata = seeded.dose > seeded.dose.min(), _by_first_member(seeded.strata)
        layout = np.lexsort((strata, ~is_treated))
        self.rows, self.strata, self.treated = order[layout], strata[layout], int(is_treated.sum())
        self.design, self.full = design, request.controls == "full"
        self.layers = [
            _by_first_member(strata_of(dict(columns), seeded.count)[self.rows])
            for columns in _prefixes(list(request.fine_balance.items()))
        ]
        self.constraints = [
            within_caliper(name, values[layout], width)
            for name, (values, width) in seeded.calipers.items()
        ]
        if design.min_dose_gap:
            raw = raw_dose[self.rows]
            self.constraints.append(dose_gap_at_least(raw, design.min_dose_gap))

        self.terms, self.offset, self.scale = None, design.offset or 0.0, design.scale
        if design.dose_gap_reward:
            self.scale /= float(np.ptp(seeded.dose)) ** 2
        if design.distance == "propensity" or request.propensity_caliper:
            if request.propensity is None:
                space = coordinates(seeded.covariates, seeded.dose, "mahalanobis")
                logits, self.redundant = (
                    propensity_logits(space.points, is_treated),
                    space.redundant,
                )
            else:
                logits, self.redundant = scipy.special.logit(request.propensity[order]), ()
            points = logits[:, None]
            if request.propensity_caliper:
                self.constraints.append(
                    _propensity_caliper(logits[layout], request.propensity_caliper)
                )
        if design.distance == "balanced":
            self.terms = BalanceTerms(seeded)
            points, self.redundant = self.terms.points, self.terms.constant
            self.offset, self.scale = 0.0, 1.0
            self.columns = self.terms.columns[layout]
        elif design.distance != "propensity":
            fixed = FixedCosts(seeded, design)
            points, self.redundant, self.offset = fixed.points, fixed.redundant, fixed.offset
        self.points = points[layout]

    def costs(self, penalty: Floats | None = None) -> LinkCosts:
        penalty = np.zeros(len(self.rows)) if penalty is None else penalty
        return LinkCosts(self.points, penalty, offset=self.offset, positive=self.full)

    def reasons_for_no_partner(self, units: Indices) -> dict[int, str]:
        """For these units, which have no eligible partner, the first constraint that causes it."""
        reasons: dict[int, str] = {}
        treated, controls = np.split(np.arange(len(self.rows)), [self.treated])
        for own, others, name in (
            (treated, controls, "control"),
            (controls, treated, "treated unit"),
        ):
            own = np.intersect1d(own, units)
            alone = ~np.isin(self.strata[own], self.strata[others])
            reason = f"no {name} has the same {', '.join(self.design.exact)}"
            reasons |= dict.fromkeys(own[alone].tolist(), reason)
            for rows in row_blocks(own[~alone], len(others)):
                allowed = self.strata[rows, None] == self.strata[others]
                for constraint in self.constraints:
                    allowed &= ~constraint.forbids(rows[:, None], others)
                    for unit in rows[~allowed.any(axis=1)].tolist():
                        reasons.setdefault(unit, constraint.reason.replace("unit", name, 1))
        return reasons


def _prefixes(items: list) -> list[list]:
    return [items[:end] for end in range(1, len(items) + 1)]


def _by_first_member(codes: Indices) -> Indices:
    """The same groups, numbered in a way that no label can change."""
    return np.argsort(np.argsort(np.unique(codes, return_index=True)[1]))[codes]


def _propensity_caliper(logits: Floats, caliper: float) -> Constraint:
    # A logit that only rounding moves has no spread to measure a caliper in.
    rule = within_caliper("", logits, max(caliper * logits.std(ddof=1), 1e-9))
    reason = f"no eligible unit is within the propensity caliper of {caliper:g}"
    return Constraint(reason, rule.forbids)
