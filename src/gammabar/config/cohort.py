"""A cohort, with the files that it is read from."""

from collections.abc import Iterator

from gammabar.config.sources import AnySource, Source
from gammabar.study.options.cohort import CohortNeeds, CohortOptions, PairColumns


class PairList(PairColumns):
    """A separate file with a row for each pair."""

    data: AnySource


class CohortFiles(CohortOptions):
    data: AnySource
    pair_list: PairList | None = None

    def files(self) -> Iterator[Source]:
        yield from self.data.files()
        if self.pair_list:
            yield from self.pair_list.data.files()


class CohortRequest(CohortFiles, CohortNeeds):
    """All that the cohort step needs."""
