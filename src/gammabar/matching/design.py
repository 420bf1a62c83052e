"""From covariates and doses to pairs, under a study's design."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from gammabar.aliases import Floats, Indices
from gammabar.errors import GammabarWarning, InputError, NoMatchError
from gammabar.matching.balanced import BalancedPairs, NoPairError
from gammabar.matching.compiled.build import load_kernels
from gammabar.matching.eligibility import Design, Eligibility, seeded_order
from gammabar.matching.fixed_costs import FixedCosts
from gammabar.matching.optimal import Matching

GIVEN_UP = "given up for balance: too few units like it have other doses"


@dataclass(frozen=True, eq=False)
class MatchedUnits:
    """A study's pairs. Each row of `matching.pairs` has the lower-dose unit first."""

    matching: Matching
    reasons: dict[int, str]  # why each unmatched unit is so
    redundant: tuple[str, ...]
    given_up: int = 0  # pairs, for balance
    alternatives: tuple[Indices, ...] = ()  # the pairs of other matches that cost the same


def match_units(
    ids: Sequence[str],
    dose: Floats,
    raw_dose: Floats,
    design: Design,
    *,
    threads: int = 1,
    progress: Callable[[str], None] | None = None,
) -> MatchedUnits:
    """The optimal pairs. `dose` is transformed; `min_dose_gap` applies to `raw_dose`."""
    order = seeded_order(ids, design.seed)
    units = Eligibility(dose, raw_dose, design, order)
    # A number of pairs is a demand; a share of the units is a ceiling.
    wanted = None if design.keep is None else int(design.keep * units.count / 2 + 1e-9)
    most = min(sum(map(units.most_pairs, units.members)), units.count if wanted is None else wanted)
    alternatives: tuple[Indices, ...] = ()
    if design.distance != "balanced":
        fixed = FixedCosts(units, design)
        redundant = fixed.redundant
        warn_of_redundant(redundant, design.distance)
        found = full = fixed.solve(most)
    else:
        if not most:
            raise _no_pair(units, design)
        load_kernels()  # before the time limit starts to run
        balanced = BalancedPairs(units, design, threads, progress)
        redundant = balanced.terms.constant
        warn_of_redundant(redundant, design.distance)
        try:
            solved, full = balanced.search(most)
        except NoPairError:
            raise _no_pair(units, design) from None
        found, alternatives = solved.matching, balanced.alternatives(solved)
    _check(found, units, design, wanted)

    pairs = order[found.pairs]
    pairs = np.where((dose[pairs[:, 0]] > dose[pairs[:, 1]])[:, None], pairs[:, ::-1], pairs)
    reasons = dict.fromkeys(found.unmatched.tolist(), _left_over(design))
    reasons |= dict.fromkeys(np.intersect1d(found.unmatched, full.pairs).tolist(), GIVEN_UP)
    reasons |= units.reasons_for_no_partner(found.unmatched)
    return MatchedUnits(
        Matching(pairs, found.costs, order[found.unmatched], found.lower_bound, found.optimal),
        {int(order[unit]): reason for unit, reason in reasons.items()},
        redundant,
        len(full.pairs) - len(pairs),
        tuple(order[other] for other in alternatives),
    )


def cost_of_pairs(pairs: Indices, dose: Floats, design: Design) -> Floats:
    """What given pairs cost under a design; under the balanced one, before any multiplier."""
    everyone = np.arange(len(dose))
    units = Eligibility(dose, dose, design, everyone)
    if design.distance == "balanced":
        return BalancedPairs(units, design).rules.of(*pairs.T)
    fixed = FixedCosts(units, design)
    warn_of_redundant(fixed.redundant, design.distance)
    costs = fixed.among(everyone)
    return np.array([costs(pair[:1], pair[1:]).item() for pair in pairs])


def warn_of_time_limit(total_cost: float, gap: float) -> None:
    warnings.warn(
        f"The time limit ended the search. The total cost, {total_cost:.6g}, is at most {gap:.3g} "
        "above the optimum.",
        GammabarWarning,
        stacklevel=3,
    )


def warn_of_redundant(redundant: tuple[str, ...], distance: str) -> None:
    if redundant:
        why = (
            "" if distance == "balanced" else " or determined by the covariates listed before them"
        )
        message = f"Left out of the distance, as constant{why}: {', '.join(redundant)}."
        warnings.warn(message, GammabarWarning, stacklevel=3)


def _left_over(design: Design) -> str:
    if design.pairs is not None or design.keep is not None:
        return "not among the best pairs kept"
    return "left over: its eligible partners are all in better pairs"


def _no_pair(units: Eligibility, design: Design) -> InputError:
    reason = units.reasons_for_no_partner(np.array([0])).get(0, _left_over(design))
    return NoMatchError(
        f"No pair can be formed from the {units.count} units (for one of them, {reason}). Relax "
        "exact, calipers, min_dose_gap or keep."
    )


def _check(found: Matching, units: Eligibility, design: Design, wanted: int | None) -> None:
    """Check a match against its constraints, and warn if it is smaller or worse than asked."""
    if not len(found.pairs):
        raise _no_pair(units, design)
    if units.forbids(*found.pairs.T).any() or len(np.unique(found.pairs)) != found.pairs.size:
        raise AssertionError("The match breaks its own constraints. Please report this.")
    if wanted is not None and len(found.pairs) < wanted:
        warnings.warn(
            f"keep: {design.keep:g} asks for {wanted} pairs, but the doses and constraints "
            f"allow only {len(found.pairs)}.",
            GammabarWarning,
            stacklevel=3,
        )
    if not found.optimal:
        warn_of_time_limit(found.total_cost, found.gap)
