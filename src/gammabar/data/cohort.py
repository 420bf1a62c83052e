"""A study's cohort, from its files."""

from gammabar.columns.names import fold
from gammabar.columns.table import RawTable
from gammabar.config.cohort import CohortRequest
from gammabar.data.failures import within_memory
from gammabar.data.reading import read_source
from gammabar.study.cohort import BuiltCohort, build_cohort
from gammabar.study.data_rows import data_rows
from gammabar.study.variables import wanted_columns


def read_cohort(request: CohortRequest) -> BuiltCohort:
    """Read a study's files and build its cohort."""

    def trimmed(table: RawTable) -> RawTable:
        return data_rows(table, request)[0]

    with within_memory(request.data.name):
        # Trimmed first, a file's rows are numbered from its first row of data.
        table = trimmed(read_source(request.data, wanted_columns(request), trimmed))
        listed = request.pair_list
        pair_table = read_source(listed.data, set(map(fold, listed.columns))) if listed else None
        return build_cohort(table, request, pair_table)
