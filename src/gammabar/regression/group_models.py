"""A regression of the outcome for the controls and another for the treated, to estimate effects.

One fit to both groups absorbs part of an effect that varies with the covariates. Two separate
fits do not, but they extrapolate wildly where the groups overlap little. So the treated's slopes
are the controls' plus differences with a normal prior, and the data choose its variance: a
constant effect gives nearly the pooled fit, and effects that vary much give nearly separate ones.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gammabar.aliases import Flags, Floats
from gammabar.regression.least_squares import LinearModel

# The standard deviation of the effects, in those of the controls' errors. Its prior is half-Cauchy.
_EFFECT_SDS = np.geomspace(0.01, 100, 41)
_ROUNDS = 4  # of fitting the slopes and the two error variances in turn
_PRIOR_DF = 3  # a group's variance starts from the pooled one, with this many degrees of freedom
_LEAST_VARIANCE = 1e-8  # of the outcome's, which keeps an exact fit finite


class EffectSum(NamedTuple):
    """A weighted sum of residuals, with its variance and that variance's degrees of freedom."""

    value: float
    variance: float
    df: float


class GroupModels:
    """Both groups' regressions on the terms of `model`. Index 0 is the controls', 1 the treated's.

    `residuals[k]` holds every unit's outcome less what group k's regression predicts for it.

    >>> from gammabar.regression.adjustment import fit_adjustment
    >>> age, treated = np.arange(200.0), np.arange(200) % 5 < np.arange(200) / 50
    >>> outcome = age + treated * age / 10
    >>> model = fit_adjustment({"age": age}, treated * 1.0, outcome, "linear").model
    >>> gains = GroupModels(model, treated, outcome).residuals[0, treated]
    >>> bool(np.allclose(gains, age[treated] / 10, atol=1e-3))
    True
    """

    def __init__(self, model: LinearModel, treated: Flags, outcome: Floats) -> None:
        self._model, self._group, self._outcome = model, treated.astype(np.intp), outcome
        self._sizes = np.bincount(self._group)
        levels = np.array([outcome[self._group == group].mean() for group in (0, 1)])
        centred = outcome - levels[self._group]
        self._unit = float(np.abs(centred).max())
        centred /= self._unit or 1

        sums = np.zeros((2, len(model.terms) - 1))
        squares = np.zeros(len(model.terms) - 1)
        for at, columns in model.blocks():
            sums += self._members(at) @ columns[1:].T
            squares += np.vecdot(columns[1:], columns[1:])
        self._sds = np.sqrt(squares / len(outcome) - (sums.sum(axis=0) / len(outcome)) ** 2)
        self._means = sums / self._sizes[:, None] / self._sds

        self._grams = np.zeros((2, len(self._sds), len(self._sds)))
        products = np.zeros_like(sums)
        for at, terms in self._blocks():
            for group, members in enumerate(self._members(at)):
                self._grams[group] += terms[members].T @ terms[members]
                products[group] += centred[at][members] @ terms[members]
        variances = self._fit(products, self._members(slice(None)) @ centred**2)
        slopes = np.einsum("kgij,gj->ki", self._maps, products)

        self.residuals = np.empty((2, len(outcome)))
        self._variances = np.empty(len(outcome))
        for at, terms in self._blocks():
            groups = self._group[at]
            for k in (0, 1):
                fitted = terms @ slopes[k] + ((self._means - self._means[k]) @ slopes[k])[groups]
                self.residuals[k, at] = outcome[at] - levels[k] - self._unit * fitted
            leverage = np.choose(
                groups, [np.vecdot(terms @ self._maps[k, k], terms) for k in (0, 1)]
            )
            leverage = np.minimum(leverage + 1 / self._sizes[groups], 1)
            # A residual shows less of its unit's error, the more the fit follows that unit.
            own = np.choose(groups, self.residuals[:, at])
            self._variances[at] = own**2 + leverage * variances[groups] * self._unit**2

    def _members(self, at: slice) -> Flags:
        return self._group[at] == np.array([[0], [1]])

    def _blocks(self) -> Iterator[tuple[slice, Floats]]:
        """Each unit's terms, standardized, less their means in its own group."""
        for at, columns in self._model.blocks():
            yield at, columns[1:].T / self._sds - self._means[self._group[at]]

    def _fit(self, products: Floats, squares: Floats) -> Floats:
        """Find the error variances, and `_maps[k, g]`: from group g's products to k's slopes."""
        variances = np.full(2, max(squares.sum() / self._sizes.sum(), _LEAST_VARIANCE))
        least = _LEAST_VARIANCE * variances[0]
        for _ in range(_ROUNDS):
            self._maps, self._prior_variance = _shrunken_fit(self._grams, products, variances)
            slopes = np.einsum("kgij,gj->ki", self._maps, products)
            explained = np.vecdot(slopes, 2 * products - np.matvec(self._grams, slopes))
            errors = np.maximum(squares - explained, 0)
            df = np.maximum(self._sizes - 1 - np.einsum("kkij,kji->k", self._maps, self._grams), 0)
            pooled = errors.sum() / max(df.sum(), 1)
            variances = np.maximum((errors + _PRIOR_DF * pooled) / (df + _PRIOR_DF), least)
        return variances

    def estimate(self, weights: Floats) -> EffectSum:
        """The sum of `weights` times `residuals`, as an estimate of a sum of the units' effects.

        Row 0 compares treated units with controls, and so concerns the effects in those treated
        units; row 1 concerns those in controls. The variance allows for each unit's own error,
        for the error of the fit, and for the bias that shrinking the slopes may leave.
        """
        treated = self._group == 1
        totals = np.array([np.bincount(self._group, row) for row in weights])
        imbalance = totals @ self._means - totals.sum(axis=1)[:, None] * self._means
        for at, terms in self._blocks():
            imbalance += weights[:, at] @ terms
        # The estimate is linear in the outcomes, with these coefficients.
        influence = weights.sum(axis=0) - (totals.sum(axis=1) / self._sizes)[self._group]
        through_slopes = np.einsum("ki,kgij->gj", imbalance, self._maps)
        bias = np.zeros(len(self._sds))
        for at, terms in self._blocks():
            influence[at] -= np.choose(self._group[at], through_slopes @ terms.T)
            missed = np.where(treated[at], influence[at] - weights[0, at], weights[1, at])
            bias += missed @ (terms + self._means[self._group[at]])
        parts = influence**2 * self._variances
        noise, exposure = (np.bincount(self._group, each) for each in (parts, influence**2))
        # What the treated would have had untreated is unseen, and as noisy as in the controls.
        noise[1] = max(noise[1], exposure[1] * noise[0] / (exposure[0] or 1))
        variance = noise.sum() + self._prior_variance * self._unit**2 * (bias @ bias)
        # Satterthwaite's degrees of freedom, of which a group has no more than its size allows.
        shares = parts / (parts.sum() or 1)
        of_groups = (noise / (noise.sum() or 1)) ** 2 @ (1 / np.maximum(self._sizes - 1, 1))
        df = 1 / (max(shares @ shares / 3, of_groups) or 1)
        return EffectSum(float(np.vdot(weights, self.residuals)), float(variance), max(df, 1))

    def untreated_outcomes(self) -> Floats:
        """The outcomes less the fitted effects, with the treated no noisier than the controls."""
        treated = self._group == 1
        of_controls, of_treated = (
            self.residuals[0, ~treated].std(),
            self.residuals[1, treated].std(),
        )
        noise = self.residuals[1] * (of_controls / of_treated if of_treated > of_controls else 1)
        return self._outcome + treated * (noise - self.residuals[0])

    def leverage_in_other_group(self) -> Floats:
        """How uncertain each unit's outcome is, as predicted from the other group alone.

        The unit is one error variance. A value above 1 marks an extrapolation.
        """
        ridge = 1e-3 * np.eye(len(self._sds))
        inverses, leverage = np.linalg.inv(self._grams + ridge), np.empty(len(self._group))
        for at, terms in self._blocks():
            for group, members in enumerate(self._members(at)):
                apart = terms[members] + self._means[group] - self._means[1 - group]
                leverage[at][members] = np.vecdot(apart @ inverses[1 - group], apart)
        return leverage


def _shrunken_fit(grams: Floats, products: Floats, variances: Floats) -> tuple[Floats, float]:
    """The posterior mean of the slopes as linear maps, and that of their differences' variance."""
    count = grams.shape[1]
    precisions, scores = grams / variances[:, None, None], products / variances[:, None]
    pooled = np.linalg.pinv(precisions.sum(axis=0), rcond=1e-13, hermitian=True)
    treated_share = pooled @ precisions[1]
    # With the common slopes integrated out, these axes make the differences independent.
    information, axes = np.linalg.eigh(precisions[0] @ treated_share)
    from_scores = np.array([-treated_share.T, np.eye(count) - treated_share.T])
    evidence = np.matvec(from_scores, scores).sum(axis=0) @ axes
    priors = _EFFECT_SDS[:, None] ** 2 * variances[0] / max(count, 1)
    ratios = np.maximum(information, 0) * priors
    log_posterior = (evidence**2 * priors / (1 + ratios) - np.log1p(ratios)).sum(axis=1) / 2
    log_posterior += np.log(_EFFECT_SDS / (1 + _EFFECT_SDS**2))
    posterior = np.exp(log_posterior - log_posterior.max())
    posterior /= posterior.sum()
    differences = (axes * (posterior @ (priors / (1 + ratios)))) @ axes.T @ from_scores
    controls = pooled - treated_share @ differences
    maps = np.array([controls, controls + differences]) / variances[:, None, None]
    return maps, float(posterior @ priors[:, 0])
