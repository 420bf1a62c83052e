"""The bias that each measured covariate would cause, were it hidden (after Hsu and Small 2013)."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats, Row
from gammabar.errors import GammabarWarning, InputError, some_of
from gammabar.inference.inputs import check_same_order, coded, finite_array, named_columns
from gammabar.inference.pairs.bias import Bias
from gammabar.inference.pairs.gaps import DoseFunction, transformed_doses
from gammabar.inference.sensitivity import link_gaps
from gammabar.inference.sets.matched_sets import Sample, as_pairs
from gammabar.regression.adjustment import Curve, fit_adjustment, fit_dose_model
from gammabar.regression.strength import Covariate, Strength, Strengths, strengths

if TYPE_CHECKING:
    import pandas as pd

MOST_LEVELS = 500
_CLEAR_GAIN = 12.0  # in deviance, beyond 2 for each term
_LARGEST_R2 = 0.8


def benchmark_covariates(
    pairs: Sample,
    dose: ArrayLike,
    covariates: Any,
    *,
    outcome: ArrayLike | None = None,
    link: DoseFunction = "identity",
) -> "pd.DataFrame":
    """Estimate the gamma and Gamma-bar that each measured covariate would have, were it hidden.

    The dose is regressed on all covariates in the cohort before matching, with any curves and
    products that the data clearly need: by logistic regression if it has two values, and otherwise
    by least squares. A covariate's gamma is its log odds ratio over its span, which is 1 if it has
    two values and otherwise two standard deviations. `gamma_bar` assumes that the covariate
    predicts the outcome perfectly. Give `outcome`, and compare `confounder_gamma_bar` with
    the sensitivity value. Correlated covariates hide each other.

    Parameters
    ----------
    pairs : Pairs or Sets
        The match, whose dose gaps turn gamma into Gamma-bar.
    dose : array
        The dose of every unit before matching, on the scale that `pairs` has.
    covariates : data frame, dict or array
        A column for each covariate, with a row for each of those units. A column of text or of
        categories counts as one covariate, and a missing label as one of its levels.
    outcome : array, optional
        The outcome of those units, to allow for how well each covariate predicts it.
    link : str or function
        The scale of the dose on which the bias acts.

    Returns
    -------
    pandas.DataFrame
        A row for each covariate: ``covariate``, ``gamma_bar``, ``gamma``, ``note`` and its partial
        R² for the dose, ``r2_dose``. With an outcome, ``delta`` and ``r2_outcome`` are its strength
        for that, and ``confounder_gamma_bar`` is the bias of a confounder with both partial R².
        For pairs, ``joint_gamma_bar`` is the bias that `gamma` and `delta` allow together
        (Gastwirth, Krieger and Rosenbaum 1998). A covariate that the others determine has NaN.

    Examples
    --------
    >>> import gammabar as gb
    >>> treated = [1] * 30 + [0] * 20 + [1] * 20 + [0] * 30
    >>> smoker = ["yes"] * 50 + ["no"] * 50
    >>> pairs = gb.Pairs.from_differences(range(40))
    >>> gb.benchmark_covariates(pairs, treated, {"smoker": smoker}).gamma_bar.round(2).tolist()
    [2.25]
    """
    import pandas as pd

    gaps, doses = link_gaps(pairs, link).size, finite_array("dose", dose)
    columns = named_columns("covariates", covariates, "x")
    check_same_order(dose, outcome, *columns.values())
    outcomes = None if outcome is None else finite_array("outcome", outcome)
    others = {} if outcomes is None else {"outcome": outcomes}
    for name, column in (*others.items(), *columns.items()):
        if doses.ndim != 1 or np.shape(column) != doses.shape:
            raise InputError(
                f"dose has shape {doses.shape} and {name} {np.shape(column)}; give each as a "
                "vector with an entry for every unit before matching."
            )
    _check_scale(pairs, doses)
    terms = {name: as_covariate(name, column) for name, column in columns.items()}
    arrays = {name: x.values.astype(str if x.categorical else float) for name, x in terms.items()}
    fit = (
        fit_dose_model(arrays, doses)
        if outcomes is None
        else fit_adjustment(arrays, doses, outcomes)
    )
    linked, groups = transformed_doses("link", link, doses), {name: [name] for name in terms}
    rows = Benchmarks(linked, outcomes, terms, groups, fit.curves()).rows(gaps, pairs)
    for note in dict.fromkeys(row["note"] for row in rows if row["note"]):
        names = some_of(row["covariate"] for row in rows if row["note"] == note)
        warnings.warn(f"The benchmark for {names}: {note}", GammabarWarning, stacklevel=2)
    return pd.DataFrame(rows)


class Benchmarks:
    """How strongly groups of covariates predict the dose and the outcome, in a whole cohort.

    Every covariate is in each regression. A group's strength includes the `curves` that are
    functions of its covariates, if either regression needs curves.
    """

    def __init__(
        self,
        dose: Floats,
        outcome: Floats | None,
        covariates: Mapping[str, Covariate],
        groups: Mapping[str, Collection[str]],
        curves: Sequence[Curve],
    ) -> None:
        self.names = list(groups)

        def fitted(curves: Sequence[Curve]) -> list[Strengths]:
            terms = [*covariates.values(), *(Covariate(curve.values) for curve in curves)]
            sources = [*({name} for name in covariates), *(curve.covariates for curve in curves)]
            places = [
                [place for place, names in enumerate(sources) if not names.isdisjoint(group)]
                for group in groups.values()
            ]
            fits = [strengths(dose, terms, places, "dose")]
            if outcome is not None:
                fits.append(strengths(outcome, [*terms, Covariate(dose)], places, "outcome"))
            return fits

        self.fits = fitted([])
        if curves := [curve for curve in curves if curve.covariates <= covariates.keys()]:
            curved = fitted(curves)
            gains = (a.deviance - b.deviance for a, b in zip(self.fits, curved, strict=True))
            if any(gain > _CLEAR_GAIN + 2 * len(curves) for gain in gains):
                self.fits = curved

    def rows(self, gaps: Floats, sample: Sample, *, with_odds: bool = False) -> list[Row]:
        """Make the rows of `benchmark_covariates`, for a match with these dose gaps.

        `with_odds` adds the two strengths of a single pair that amount to the confounder's bias.
        """
        pairs, rows = as_pairs(sample), []
        for place, name in enumerate(self.names):
            gamma, *rest = (fit.each[place] for fit in self.fits)
            with np.errstate(invalid="ignore"):
                gamma_bar = Bias.at(gamma.value, gaps).gamma_bar
            row: Row = {"covariate": name, "gamma_bar": gamma_bar, "gamma": gamma.value}
            for delta in rest:
                row |= {"delta": delta.value, "joint_gamma_bar": np.nan}
                if pairs is not None and not np.isnan(gamma.value + delta.value):
                    log_deltas = delta.value * np.abs(pairs.difference)
                    row["joint_gamma_bar"] = _joint_bias(gamma.value * gaps, log_deltas)
            row["note"] = " ".join(dict.fromkeys(x.note for x in (gamma, *rest) if x.note))
            for role, each in zip(("dose", "outcome"), (gamma, *rest), strict=False):
                row[f"r2_{role}"] = each.partial / (1 + each.partial)
            for delta in rest:
                row["confounder_gamma_bar"], *odds = self._confounder(gamma, delta, gaps)
                if with_odds:
                    row["odds_dose"], row["odds_outcome"] = odds
            rows.append(row)
        return rows

    def _confounder(
        self, gamma: Strength, delta: Strength, gaps: Floats
    ) -> tuple[float, float, float]:
        """The Gamma-bar of a hidden covariate that explains as much of both dose and outcome.

        Then come the one Lambda that would give the same in every pair, and Delta.
        """
        dose, outcome = (fit.residuals for fit in self.fits)
        if dose is None or outcome is None or np.isnan(gamma.value + delta.value):
            return np.nan, np.nan, np.nan
        # Such a covariate is still in the residuals, and the dose hides part of its effect on the
        # outcome. These are the largest partial R² it can have (Cinelli and Hazlett 2020).
        r2_dose = min(gamma.partial, _LARGEST_R2)
        r2_outcome = min(delta.partial * (1 + r2_dose) / (1 - r2_dose), _LARGEST_R2)
        # Two units typically differ by the root of 2 standard deviations in such a covariate.
        for_dose, for_outcome = (np.sqrt(2 * r2) / (1 - r2) for r2 in (r2_dose, r2_outcome))
        log_lambdas = min(for_dose / dose.std(), gamma.value) * gaps
        log_delta = for_outcome * _typical_difference(outcome / outcome.std())
        joint, odds = _joint_bias(log_lambdas, log_delta), float(np.exp(min(log_delta, 300)))
        if odds - joint < 1e-9:
            return joint, Bias.at(1.0, log_lambdas).gamma_bar, odds
        return joint, (joint * odds - 1) / (odds - joint), odds


def _joint_bias(log_lambdas: Floats, log_deltas: Floats | float) -> float:
    """The mean of (Lambda_i Delta_i + 1) / (Lambda_i + Delta_i)."""
    logs = np.logaddexp(log_lambdas + log_deltas, 0) - np.logaddexp(log_lambdas, log_deltas)
    return Bias.at(1.0, logs).gamma_bar


def _typical_difference(standardized: Floats) -> float:
    """The mean difference of two units, weighted by its own size, as a test weights pairs."""
    count = len(standardized)
    mean_difference = (
        np.sort(standardized) @ np.linspace(1 - count, count - 1, count) * 2 / count**2
    )
    return float(2 / mean_difference)


def as_covariate(name: str, column: Any) -> Covariate:
    """Turn a user's column into a numeric or a categorical covariate."""
    kind = getattr(getattr(column, "dtype", None), "kind", "O")
    if str(getattr(column, "dtype", "")) == "category":
        numeric = False
    elif kind == "O":
        numeric = all(cell is None or isinstance(cell, Real) for cell in column)
    else:
        numeric = kind not in "UST"
    if numeric:
        return Covariate(finite_array(f"The covariate {name!r}", column))
    codes, labels = coded(column)
    if len(labels) > MOST_LEVELS:
        raise InputError(
            f"The covariate {name!r} has {len(labels):,} labels, and a benchmark allows "
            f"{MOST_LEVELS}. If it holds numbers, convert it; otherwise merge its rare labels."
        )
    return Covariate(codes - codes.min(), categorical=True)


def _check_scale(sample: Sample, doses: Floats) -> None:
    """Warn if the matched doses are not on the cohort's scale, on which gamma was fitted."""
    pairs = as_pairs(sample)
    gaps, spread = sample.dose_gap, np.ptp(doses)
    if np.isin(doses, (doses.min(), doses.max())).all():
        fits = np.allclose(gaps, spread, rtol=1e-6, atol=0)
    else:
        matched = np.append(pairs.dose_low, pairs.dose_high) if pairs else sample.dose  # type: ignore[union-attr]
        known = np.sort(doses)
        nearest = known[np.searchsorted(known, matched - 1e-6 * spread).clip(max=len(known) - 1)]
        fits = np.allclose(nearest, matched, rtol=0, atol=2e-6 * spread)
    if not fits:
        warnings.warn(
            "Some matched doses are not among the cohort's. If the two are on different scales, "
            "the benchmarks are wrong: transform both alike.",
            GammabarWarning,
            stacklevel=3,
        )
