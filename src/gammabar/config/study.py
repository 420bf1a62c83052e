"""A study in a config: its options, and the files that it reads."""

from pydantic import Field

from gammabar.config.cohort import CohortFiles, CohortRequest
from gammabar.study.options.study import StudyOptions


class Study(CohortFiles, StudyOptions):
    batches: int | None = Field(None, ge=1, le=1000)

    def cohort_request(self) -> CohortRequest:
        return CohortRequest.model_construct(data=self.data, **dict(self.cohort_needs()))
