"""Compare the covariates of the low-dose and the high-dose units."""

from dataclasses import asdict, fields

import numpy as np

from gammabar.files.tables import read_columns, write_columns, write_rows
from gammabar.matching.balance import (
    CovariateBalance,
    covariate_balance,
    pair_distances,
    warn_if_unbalanced,
)
from gammabar.matching.sets import MatchedSets
from gammabar.steps.job import Job, run_step
from gammabar.stored.units import read_units


def balance(job: Job) -> None:
    units, matches = read_units(job.input("units.csv")), read_columns(job.input("matches.csv"))
    pairs = np.column_stack([units.rows_of(matches[side]) for side in ("id_low", "id_high")])
    covariates, dose = units["covariate"], units.only("dose")
    rows = covariate_balance(covariates, dose, MatchedSets.from_pairs(pairs))
    warn_if_unbalanced(rows, job.settings["limit"], can_rematch=not units["pair"])
    columns = [field.name for field in fields(CovariateBalance)]
    write_rows([asdict(row) for row in rows], job.output("balance.csv"), columns)
    distances = pair_distances(covariates, dose, pairs) if covariates else [None] * len(pairs)
    write_columns(
        {"pair": matches["pair"], "distance": distances}, job.output("pair_distances.csv")
    )


if __name__ == "__main__":
    run_step(balance)
