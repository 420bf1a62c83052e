"""A study's cohort, from its files."""

from gammabar.columns.names import fold
from gammabar.config.cohort import CohortRequest
from gammabar.data.reading import read_source
from gammabar.study.cohort import BuiltCohort, build_cohort
from gammabar.study.variables import wanted_columns


def read_cohort(request: CohortRequest) -> BuiltCohort:
    table, listed = read_source(request.data, wanted_columns(request)), request.pair_list
    pair_table = read_source(listed.data, set(map(fold, listed.columns))) if listed else None
    return build_cohort(table, request, pair_table)
