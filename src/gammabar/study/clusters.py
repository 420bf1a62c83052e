"""Clusters and survey designs: what they change in a cohort, before it is matched.

Where the dose varies within clusters, units are matched within them. Where whole clusters share a
dose, the clusters become the units (Hansen, Rosenbaum and Small 2014). A survey's units are matched
within its sampling units, and on their weights (DuGoff, Schuler and Stuart 2014).
"""

import warnings
from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gammabar.aliases import Flags, Floats, Indices
from gammabar.errors import GammabarWarning, InputError, ValidityWarning, some_of
from gammabar.matching.distances import expand
from gammabar.matching.transform import merge_equal_doses
from gammabar.study.missing import Named
from gammabar.study.model import Units, mean_by
from gammabar.study.options.data import CohortNeeds

_LEAST_WITHIN = 0.1  # of the dose's variance
Roles = dict[str, Named]


def sampling_roles(roles: Roles, kept: Flags, cohort: CohortNeeds) -> Roles:
    """The roles of all rows read, with the design's labels as the match and the analysis use them.

    "cluster" becomes the group to match within. "psus" counts the sampling units in each row's
    stratum. Rows that the study leaves out count too, since the survey drew them.
    """
    strata = next(iter(roles["strata"].values()), np.full(len(kept), "all", dtype=object))
    psus: NDArray[Any] = next(iter(roles["cluster"].values()), np.arange(len(kept)))
    if not (cohort.strata or (cohort.cluster and cohort.weights)):
        return roles
    drawn = Counter(stratum for stratum, psu in set(zip(strata, psus, strict=True)) if psu != "")
    if lonely := sorted({stratum for stratum in strata[kept] if drawn[stratum] < 2}):
        where = f"The strata {some_of(map(repr, lonely))} of {cohort.strata} have"
        remedy = "Merge each with a similar stratum, using derive, or remove strata."
        raise InputError(
            f"{where if cohort.strata else 'The survey has'} only one sampling unit"
            f" ({cohort.cluster or 'row'}), so no variance can be estimated. "
            + (remedy if cohort.strata else "Remove cluster.")
        )
    if not cohort.cluster:
        return roles | {"cluster": roles["strata"]}
    # The numbers of sampling units restart in each stratum.
    within = {f"{cohort.strata}/{cohort.cluster}": strata + "/" + psus}
    counts = {"drawn": np.array([drawn[stratum] for stratum in strata], dtype=float)}
    return roles | {"psus": counts} | ({"cluster": within} if cohort.strata else {})


def clustered(units: Units, outcomes: Units, cohort: CohortNeeds) -> tuple[Units, Units]:
    """Prepare a cohort for its weights and clusters, if it has any."""
    if cohort.weights and np.ptp(weights := units.only("weights")):
        covariates = {**units["covariate"], f"log({cohort.weights})": np.log(weights)}
        units = Units(units.ids, {**units.roles, "covariate": covariates})
    if not cohort.cluster:
        return units, outcomes
    labels, ((column, dose),) = units.only("cluster"), units["dose"].items()
    _, first, clusters = np.unique(labels.astype(str), return_index=True, return_inverse=True)
    if not _is_constant(merge_equal_doses(dose), first, clusters):
        _check_within(units, column, dose, clusters, cohort)
        return units, outcomes
    if cohort.weights:
        raise InputError(
            f"{column} is the same for all rows of each {cohort.cluster}, so the clusters would be"
            " the units, and survey weights for their members would not apply. Remove weights."
        )
    if len(first) < 2:
        raise InputError(f"All rows have the same {cohort.cluster} and the same {column}.")
    warnings.warn(
        f"{column} is the same for all rows of each {cohort.cluster}. So the units of this"
        f" study are the {len(first):,} clusters, each with the means of its rows.",
        GammabarWarning,
        stacklevel=2,
    )
    members = Units(outcomes.ids, {**outcomes.roles, "member_of": {cohort.cluster: labels}})
    return Units(labels[first].tolist(), _collapsed(units, first, clusters, cohort)), members


def _is_constant(values: NDArray[Any], first: Indices, clusters: Indices) -> bool:
    return bool((values == values[first][clusters]).all())


def _check_within(
    units: Units, column: str, dose: Floats, clusters: Indices, cohort: CohortNeeds
) -> None:
    if units["pair"]:
        sets = units.only("pair")
        spans = Counter(label for label, _ in set(zip(sets, clusters, strict=True)) if label)
        if across := sorted(label for label, count in spans.items() if count > 1):
            raise InputError(
                f"{len(across):,} of the given sets hold units from different clusters of"
                f" {cohort.cluster} ({some_of(map(repr, across))}), so the sets are not"
                " independent. Match within clusters, or let gammabar do the matching."
            )
    within = np.var(dose - mean_by(clusters, dose)[clusters]) / np.var(dose)
    if within < _LEAST_WITHIN:
        warnings.warn(
            f"Only {within:.1%} of the variance of {column} lies within clusters of"
            f" {cohort.cluster}, and only that part is used. If the dose was really given to whole"
            " clusters, use each cluster's mean dose.",
            ValidityWarning,
            stacklevel=3,
        )


def _collapsed(units: Units, first: Indices, clusters: Indices, cohort: CohortNeeds) -> Roles:
    """A row for each cluster: means of numbers, and shares of the levels of covariates."""
    # In the order of the ids, so that the order of the rows cannot reach the last digit.
    order = np.argsort(units.ids)
    roles: Roles = {}
    for role in (role for role in units.roles if role != "cluster"):
        named = roles[role] = {}
        for name, values in units[role].items():
            if role == "dose" or _is_constant(values, first, clusters):
                named[name] = values[first]
            elif role == "bounds":
                np.maximum.at(named.setdefault(name, values[first]), clusters, values)
            elif role == "covariate" or values.dtype.kind == "f":
                columns = list(expand(name, values).items())
                # The first level's share follows from the others.
                for label, each in columns[len(columns) > 1 :]:
                    named[label] = mean_by(clusters[order], each[order])
            else:
                what = "The given sets" if role == "pair" else f"{name}, under {role},"
                raise InputError(
                    f"{what} must be the same for all rows of each {cohort.cluster}, since whole"
                    " clusters share a dose and are matched as units."
                )
    if np.ptp(sizes := np.bincount(clusters).astype(float)):
        roles["covariate"][f"log(size of {cohort.cluster})"] = np.log(sizes)
    return roles | {"members": {"count": sizes}}
