"""Forward selection: screen all candidates, then choose among the best of them exactly."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from gammabar.aliases import Floats
from gammabar.regression.candidates import Pool, top_scoring
from gammabar.regression.least_squares import LinearModel
from gammabar.regression.terms import Term

_PASSES = 6
_SHORTLIST = 60
_NEW = 1e-6  # the least share of a candidate that the model must leave unexplained
_EXHAUSTED = (
    1e-10  # share of a residual's sum of squares below which inner products cannot judge it
)
# What counts for an outcome's term: its own squared t statistic, or that t times the dose's, which
# measures the bias that the term can cause.
_ALONE, _JOINT = 0.75, 2.0
_CLEAR_EFFECT = 12.0  # a squared t statistic
_AMPLE_DF = 200
_STRONG = 16.0  # a squared t statistic that noise hardly reaches
_GROUP_DEVIATE = 1.5


def select(
    model: LinearModel,
    targets: Floats,
    pools: Sequence[Pool],
    around: Callable[[Sequence[Term]], Pool] | None,
    limit: int,
) -> tuple[LinearModel, list[Term]]:
    """Add terms by forward selection, up to `limit` in all. Also returns those that are clearly not
    noise.

    `targets` has one row, or the dose and then an outcome. `around` offers variations on terms.
    """
    pools, strong = [pool for pool in pools if pool.terms], list[Term]()
    for _ in range(_PASSES):
        if not pools or len(model.terms) >= limit:
            break
        residuals = target_residuals(model, targets)[0]
        if not residuals[-1].any():
            break
        evidence, weights = _screen(model, pools, residuals)
        thresholds = np.concatenate([np.full(len(pool.terms), pool.threshold) for pool in pools])
        if len(targets) > 1:  # in a small study, each term chosen by chance moves the estimate much
            thresholds *= max(_AMPLE_DF / model.residual_df, 1) ** 0.25
        rankings = _rankings(evidence, thresholds)
        # A sample cannot tell which terms will pass on all rows.
        if rankings.max() <= (0 if model.space.is_sampled else 1):
            break
        terms = [term for pool in pools for term in pool.terms]
        best = [place for place in top_scoring(rankings, _SHORTLIST) if rankings[place] > 0]
        before, shortlist = len(model.terms), [terms[place] for place in best]
        model, found = _choose(model, shortlist, residuals, thresholds[best], weights[best], limit)
        if len(model.terms) == before:
            break
        strong += found
        if around and (pool := around(found)).terms:
            pools.append(pool)
    return model, strong


def with_group(model: LinearModel, targets: Floats, terms: Sequence[Term]) -> LinearModel:
    """Add all of `terms` if together they matter, though none does alone."""
    residuals = target_residuals(model, targets)[0]
    extension, count = model.extension(terms, residuals), len(terms)
    for place in range(count):
        extension.add(place, _NEW)
    if not (added := len(extension.added)) or not residuals[-1].any():
        return model
    explained = model.residual_df * (residuals @ residuals.T - extension.rest[count:, count:])
    deviate = (explained[-1, -1] - added) / np.sqrt(2 * added)
    if len(targets) > 1:
        deviate = max(deviate, abs(explained[0, 1]) / np.sqrt(added)) - 1
    if deviate <= _GROUP_DEVIATE:
        return model
    return replace(extension.model(), aliases=(*model.aliases, *terms))


def target_residuals(model: LinearModel, targets: Floats) -> tuple[Floats, float]:
    """The targets' residuals, of length 1 or 0, and the effect that was taken out of an outcome.

    While no effect is plausible, terms are chosen as if there were none, which keeps the test of
    that hypothesis at its level. A plain effect is taken out, lest it pass for a shape.
    """
    residuals, slope = model.residuals(targets), 0.0
    sizes = np.linalg.norm(residuals, axis=1)
    if len(targets) > 1 and sizes.all():
        correlation = residuals[0] @ residuals[1] / sizes.prod()
        if model.residual_df * correlation**2 > _CLEAR_EFFECT * (1 - correlation**2):
            slope = correlation * sizes[1] / sizes[0]
            residuals[1] -= slope * residuals[0]
    left = np.linalg.norm(residuals, axis=1)
    return residuals / np.where(left > 1e-9 * sizes, left, np.inf)[:, None], slope


def _screen(model: LinearModel, pools: Sequence[Pool], residuals: Floats) -> tuple[Floats, Floats]:
    """Each candidate's evidence, and how much more the residuals vary where it is large."""
    space, count = model.space, len(residuals)
    vectors = space.sampled(residuals)
    basis = model.sample_basis()
    known = np.concatenate([vectors - vectors @ basis.T @ basis, basis])
    variances = np.square(known[:count])
    variances /= np.maximum(variances.mean(axis=1, keepdims=True), 1e-300)
    variances = np.concatenate([variances, np.ones((1, variances.shape[1]))])
    sums = [pool.sums(known, variances) for pool in pools]
    cross, squares = (np.concatenate(part) for part in zip(*sums, strict=True))
    totals = squares[:, -1]
    weights = np.maximum(squares[:, :-1] / np.maximum(totals, 1e-300)[:, None], 1)
    sizes = totals - np.vecdot(cross[:, count:], cross[:, count:])
    targets = known[:count] @ known[:count].T
    return model.residual_df * _evidence(cross[:, :count], sizes, totals, targets, weights), weights


def _evidence(
    products: Floats, sizes: Floats, totals: Floats, targets: Floats, weights: Floats
) -> Floats:
    """Squared t statistics over the degrees of freedom.

    The arguments are inner products: of candidates with targets, of each with itself after and
    before the model is taken out, and of the targets. The first of the two rows is divided by
    `weights`, so that unequal variances do not pass for a shape.
    """
    new = sizes > _NEW * totals
    variances = targets.diagonal()
    shares = np.square(products) / np.where(new, sizes, np.inf)[:, None]
    shares /= np.where(variances > _EXHAUSTED, variances, np.inf)
    shares = np.stack([(shares / weights).T, shares.T], axis=1)
    if len(shares) == 1:
        return shares[0]
    return np.maximum(_ALONE * shares[1], _JOINT * np.sqrt(shares[0] * shares[1]))


def _rankings(evidence: Floats, thresholds: Floats) -> Floats:
    """Rank the candidates. A value above 1 passes on the cautious evidence; those rank by what they
    explain.
    """
    cautious, plain = evidence / thresholds
    return np.where(cautious > 1, plain, cautious)


def _choose(
    model: LinearModel,
    shortlist: Sequence[Term],
    residuals: Floats,
    thresholds: Floats,
    weights: Floats,
    limit: int,
) -> tuple[LinearModel, list[Term]]:
    """Add terms of the shortlist one at a time, while the best one passes its threshold."""
    extension, count = model.extension(shortlist, residuals), len(shortlist)
    rest, totals = extension.rest, extension.totals[:count]
    chosen: dict[int, float] = {}
    while len(model.terms) + len(extension.added) < limit:
        products, targets = rest[:count, count:], rest[count:, count:]
        evidence = _evidence(products, rest.diagonal()[:count], totals, targets, weights)
        evidence *= model.residual_df - len(extension.added)
        rankings = _rankings(evidence, thresholds)
        if rankings.max() <= 1:
            break
        # Terms that tie all enter, so that neither rounding nor their order picks one.
        for place in top_scoring(rankings, 1):
            extension.add(place, _NEW)
            chosen[place] = evidence[0, place]
    aliases = [shortlist[place] for place in chosen if place not in extension.added]
    strong = [shortlist[place] for place, found in chosen.items() if found > _STRONG]
    return replace(extension.model(), aliases=(*model.aliases, *aliases)), strong
