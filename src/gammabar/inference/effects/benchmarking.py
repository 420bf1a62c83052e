"""The bias that each measured covariate would cause, were it hidden (after Hsu and Small 2013)."""

import warnings
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from gammabar.aliases import Floats
from gammabar.errors import GammabarWarning, InputError, some_of
from gammabar.inference.inputs import check_same_order, coded, finite_array, named_columns
from gammabar.inference.pairs.bias import Bias
from gammabar.inference.pairs.gaps import DoseFunction, transformed_doses
from gammabar.inference.sensitivity import link_gaps
from gammabar.inference.sets.matched_sets import Sample, as_pairs
from gammabar.regression.strength import Covariate, Strength, strengths

if TYPE_CHECKING:
    import pandas as pd

MOST_LEVELS = 500


def benchmark_covariates(
    pairs: Sample,
    dose: ArrayLike,
    covariates: Any,
    *,
    outcome: ArrayLike | None = None,
    link: DoseFunction = "identity",
) -> "pd.DataFrame":
    """Estimate the gamma and Gamma-bar that each measured covariate would have, were it hidden.

    The dose is regressed on all covariates in the cohort before matching: by logistic regression
    if it has two values, and otherwise by least squares. A covariate's gamma is its log odds
    ratio over its span, which is 1 if it has two values and otherwise two standard deviations.
    Compare `gamma_bar` with the sensitivity value. Correlated covariates hide each other.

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
        A row for each covariate: ``covariate``, ``gamma_bar``, ``gamma`` and ``note``. With an
        outcome, ``delta`` is the covariate's strength for it, and for pairs ``joint_gamma_bar`` is
        the smaller bias that both strengths allow (Gastwirth, Krieger and Rosenbaum 1998). A
        covariate that the others determine has NaN.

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
    benchmarks = Benchmarks(transformed_doses("link", link, doses), terms)
    rows = benchmarks.rows(gaps, pairs, outcomes)
    for note in dict.fromkeys(row["note"] for row in rows if row["note"]):
        names = some_of(row["covariate"] for row in rows if row["note"] == note)
        warnings.warn(f"The benchmark for {names}: {note}", GammabarWarning, stacklevel=2)
    return pd.DataFrame(rows)


class Benchmarks:
    """The covariates' strengths for the dose. `held_fixed` are in each fit, and get no row."""

    def __init__(
        self,
        dose: Floats,
        covariates: Mapping[str, Covariate],
        held_fixed: Sequence[Covariate] = (),
    ) -> None:
        self.dose, self.names = dose, list(covariates)
        self.terms = [*covariates.values(), *held_fixed]
        self.gammas = strengths(dose, self.terms, "dose")

    def rows(self, gaps: Floats, sample: Sample, outcome: Floats | None) -> list[dict[str, Any]]:
        """Make the rows of `benchmark_covariates` for one match and, if given, one outcome."""
        deltas: Sequence[Strength | None] = [None] * len(self.names)
        if outcome is not None:
            deltas = strengths(outcome, [*self.terms, Covariate(self.dose)], "outcome")
        pairs, rows = as_pairs(sample), []
        for name, gamma, delta in zip(self.names, self.gammas, deltas, strict=False):
            with np.errstate(invalid="ignore"):
                bias = Bias.at(gamma.value, gaps)
            row = {"covariate": name, "gamma_bar": bias.gamma_bar, "gamma": gamma.value}
            notes = [gamma.note]
            if delta is not None:
                joint = np.nan
                if pairs is not None and not np.isnan(gamma.value + delta.value):
                    joint = _joint_gamma_bar(bias, delta.value * np.abs(pairs.difference))
                row |= {"delta": delta.value, "joint_gamma_bar": joint}
                notes.append(delta.note)
            rows.append(row | {"note": " ".join(dict.fromkeys(filter(None, notes)))})
        return rows


def _joint_gamma_bar(bias: Bias, log_deltas: Floats) -> float:
    """The mean of (Lambda_i Delta_i + 1) / (Lambda_i + Delta_i)."""
    logs = np.logaddexp(bias.log_bounds + log_deltas, 0) - np.logaddexp(bias.log_bounds, log_deltas)
    return Bias.at(1.0, logs).gamma_bar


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
