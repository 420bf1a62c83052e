"""Pair the units, or check the pairs that were given. Outcomes are no input of this step."""

from typing import Any

import numpy as np

from gammabar.columns.names import fold, natural_key
from gammabar.files.tables import read_columns, write_columns, write_json, write_rows
from gammabar.matching.design import Design, cost_of_pairs, match_units
from gammabar.matching.given import usable_sets
from gammabar.steps.job import Job, run_step
from gammabar.stored.units import read_units
from gammabar.study.units import Units, indicator_name


def _design(settings: dict, units: Units) -> Design:
    chosen = {
        fold(form) for name in settings["covariates"] or () for form in (name, indicator_name(name))
    }
    covariates = {
        name: values
        for name, values in units["covariate"].items()
        if not chosen or fold(name) in chosen
    }
    calipers = {
        name: (units["matching.calipers"][name], width)
        for name, width in settings["calipers"].items()
    }
    columns: dict[str, Any] = {
        "covariates": covariates,
        "exact": units["matching.exact"],
        "calipers": calipers,
    }
    return Design(**settings | columns)


def match(job: Job) -> None:
    units, doses = read_units(job.input("units.csv")), read_columns(job.input("doses.csv"))
    dose, ids = np.array(doses["dose"], dtype=float), units.ids
    facts: dict[str, Any]
    design = _design(job.settings, units) if job.settings else None
    if design is None or units["pair"]:
        sets, reasons = usable_sets(units.only("pair"), dose)
        pairs = sets.units.reshape(-1, 2)
        labels = units.only("pair")[pairs[:, 0]].tolist()
        costs = cost_of_pairs(pairs, dose, design) if design else np.full(len(pairs), np.nan)
        facts = {"given": True, "total_cost": float(np.sort(costs).sum()) if design else None}
    else:
        job.seeds["ties"] = design.seed
        matched = match_units(ids, dose, units.only("dose"), design)
        found = matched.matching
        pairs, costs, reasons = found.pairs, found.costs, matched.reasons
        labels = [ids[low] for low in pairs[:, 0]]
        proof = {
            key: getattr(found, key) for key in ("total_cost", "lower_bound", "gap", "optimal")
        }
        facts = {"given": False, **proof, "redundant_covariates": list(matched.redundant)}

    order = sorted(range(len(pairs)), key=lambda pair: natural_key(labels[pair]))
    matches = {
        "pair": [labels[pair] for pair in order] if facts["given"] else range(1, len(order) + 1),
        "id_low": [ids[unit] for unit in pairs[order, 0]],
        "id_high": [ids[unit] for unit in pairs[order, 1]],
        "cost": costs[order],
    }
    write_columns(matches, job.output("matches.csv"))
    unmatched = [{"id": ids[unit], "reason": reason} for unit, reason in reasons.items()]
    unmatched.sort(key=lambda row: natural_key(row["id"]))
    write_rows(unmatched, job.output("unmatched.csv"), ["id", "reason"])
    write_json({"units": len(ids), "pairs": len(pairs), **facts}, job.output("match.json"))


if __name__ == "__main__":
    run_step(match)
