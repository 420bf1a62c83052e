"""One config in one working folder: what the Snakefile and the command line both work with."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from gammabar.config.cohort import CohortRequest
from gammabar.config.loading import DEFAULT, InvalidConfigError, Origin
from gammabar.config.study import Study
from gammabar.errors import ProblemsError, raise_problems
from gammabar.files.places import RAW, RESULTS, locate, portable
from gammabar.files.staging import remove_leftovers, replacing
from gammabar.files.tables import write_json
from gammabar.provenance.archive import Archive
from gammabar.provenance.records import FORMAT, FORMAT_FILE, Record, record_path
from gammabar.runner import safety
from gammabar.runner.jobs import jobs_of
from gammabar.runner.orders import write_orders
from gammabar.runner.staleness import stale_jobs

FILE_KEY = "config_file"  # how `gammabar run my.yaml` names the file to Snakemake
LOGS = RESULTS / "logs"
ERROR_MARK = "error: "
_CONTENT_KEYS = ("studies", "planning", "paper")


def origin_of(
    config: Mapping[str, Any], overrides: Mapping[str, Any], files: Sequence[Any]
) -> Origin:
    """Read Snakemake's settings. A config with content of its own inherits nothing."""
    given = {key: value for key, value in overrides.items() if key != FILE_KEY}
    if FILE_KEY in config:
        return Origin(
            portable(config[FILE_KEY]), {k: v for k, v in config.items() if k != FILE_KEY}
        )
    if not any(key in config for key in _CONTENT_KEYS) or dict(config) == given:
        return Origin(DEFAULT, dict(config))
    return Origin(portable(files[0]), given) if len(files) == 1 else Origin(None, dict(config))


class Project:
    prepared: "Project | None" = None  # the command line's, for the Snakefile in the same process

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        try:
            self.config = origin.load()
        except InvalidConfigError as error:
            raise ProblemsError([*error.problems, *_data_problems(error.cohorts, {})]) from None
        self.jobs = jobs_of(self.config)
        self.succeeded, self.failure = False, ""

    @cached_property
    def _archive(self) -> Archive:
        safety.lock(RESULTS.absolute())
        return Archive()

    @cached_property
    def stale(self) -> dict[str, str]:
        return stale_jobs(self.jobs, self._archive)

    def prepare(self) -> None:
        """Check the data, then tell Snakemake what is out of date."""
        changed = {
            name: study
            for name, study in self.config.studies.items()
            if {f"studies/{name}/cohort", f"studies/{name}/transform"} & set(self.stale)
            or (study.dose_functions() and f"studies/{name}/sensitivity" in self.stale)
        }
        cohorts = {name: study.cohort_request() for name, study in changed.items()}
        raise_problems(_data_problems(cohorts, changed))
        for folder in (RESULTS, RAW):
            remove_leftovers(folder)
        with replacing(RESULTS / FORMAT_FILE) as staged:
            write_json({"format": FORMAT}, staged)
        options = {"strict": self.config.strict, **self.config.downloads.model_dump()}
        # Settings from another workflow cannot be read again, and may hold absolute paths.
        origin = self.origin if self.origin.file else Origin(None)
        write_orders(
            self.jobs,
            self.stale,
            self._archive,
            {"config": asdict(origin), "options": options},
        )

    def source_paths(self, study: str) -> list[str]:
        return [str(locate(file.location)) for file in self.config.studies[study].files()]

    def downloads_of(self, study: str) -> list[str]:
        return self.jobs[f"studies/{study}/cohort"].downloads

    @staticmethod
    def _units(jobs: Mapping[str, Any]) -> set[str]:
        """The studies and planning problems that these jobs belong to."""
        return {job.rpartition("/")[0] for job in jobs if job.startswith(("studies/", "planning/"))}

    def start(self) -> None:
        for log in self._errors():
            log.unlink()
        safety.set_aside(self._units(self.stale))

    def finish(self) -> None:
        self.succeeded = True
        safety.discard_set_aside()
        self._adopt()

    def _adopt(self) -> None:
        """Point current records at this config, which may be a renamed copy of the one they name.

        Otherwise an audit would go on checking the old file, and miss an edit to this one.
        """
        if self.origin.file is None:
            return
        own = asdict(self.origin)
        for job in self.jobs.keys() - self.stale.keys():
            if self._archive.records[job].config != own:
                path = record_path(RESULTS, job)
                with replacing(path) as staged:  # read afresh: the job may have run again since
                    replace(Record.read(path), config=own).write(staged)

    def recover(self) -> None:
        """After a failure, put back each study that did not finish, and note what went wrong."""
        lines = [
            f"{log.relative_to(LOGS).with_suffix('')}: {text}"
            for log, text in self._errors().items()
        ]
        with suppress(OSError):
            unfinished = self._units(stale_jobs(self.jobs, Archive()))
            restored = sorted(filter(safety.restore, unfinished))
            safety.discard_set_aside()
            if restored and lines:
                lines.append(f"The earlier results of {', '.join(restored)} are unchanged.")
            if lines and (RESULTS / "report.html").is_file():
                lines.append(f"{RESULTS}/report.html is from an earlier run.")
        self.failure = "\n".join(lines)

    @staticmethod
    def _errors() -> dict[Path, str]:
        texts = {
            log: "\n" + log.read_text(encoding="utf-8", errors="replace")
            for log in sorted(LOGS.rglob("*.log"))
        }
        marked = {log: text.partition("\n" + ERROR_MARK)[2].strip() for log, text in texts.items()}
        return {log: text for log, text in marked.items() if text}


def _data_problems(cohorts: Mapping[str, CohortRequest], studies: Mapping[str, Study]) -> list[str]:
    if not cohorts:
        return []
    from gammabar.runner.preflight import data_problems

    return list(data_problems(cohorts, studies))
