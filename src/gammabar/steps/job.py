"""What every step shares: its order, its files, its record and how it fails."""

import argparse
import signal
import sys
import traceback
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gammabar.errors import OUT_OF_MEMORY, GammabarWarning, InputError, some_of
from gammabar.progress import ProgressPrinter
from gammabar.store.files import RESULTS, locate, portable, read_json, sha256, staging_path
from gammabar.store.records import (
    File,
    Record,
    combined_digest,
    current_environment,
    loaded_code,
    loaded_versions,
    package_files,
    record_path,
    write_format_file,
)

_SCRATCH = Path(".snakemake")


class Job:
    """A step's settings, inputs and outputs.

    Outputs are written under hidden names and renamed together, the record last. A batch of a job
    shares that job's order, and leaves no record of its own.
    """

    def __init__(self, order: Path, inputs: list[Path], outputs: list[Path], threads: int) -> None:
        self._order = read_json(order)
        self.name: str = self._order["job"]
        self.settings: dict[str, Any] = self._order["settings"]
        self.options: dict[str, Any] = self._order["options"]
        self.batch_count: int = self._order["batches"]
        self.seeds: dict[str, Any] = {}
        self.threads = threads
        self._code = package_files()  # now, so that an edit during the job leaves it out of date
        self._software_of_batches: dict[str, dict[str, str]] = {"code": {}, "versions": {}}
        self._record = record_path(RESULTS, self.name)
        self._staged = {path: staging_path(path) for path in outputs if path != self._record}
        self._is_batch = self._record not in outputs
        self._optional = [] if self._is_batch else list(map(Path, self._order["may_write"]))
        self.batches = [path for path in inputs if path.is_relative_to(_SCRATCH) and path != order]
        inputs = inputs + [path for path in map(Path, self._order["may_read"]) if path.is_file()]
        self.inputs = [path for path in dict.fromkeys(inputs) if not path.is_relative_to(_SCRATCH)]
        self._read: list[File] = []
        if self._is_batch:
            self.name += f"_{outputs[0].stem}"
        else:
            self._read = [File(portable(path), sha256(path)) for path in self.inputs]
            # Snakemake clears only the outputs that it knows of.
            for path in (*self._optional, *map(Path, self._order["obsolete"])):
                path.unlink(missing_ok=True)
        self.printer = ProgressPrinter(self.name)

    def has_input(self, ending: str) -> bool:
        return any(f"/{path}".endswith(f"/{ending}") for path in self.inputs)

    def input(self, ending: str) -> Path:
        """The declared input whose path has this ending. Any other would escape the record."""
        return next(path for path in self.inputs if f"/{path}".endswith(f"/{ending}"))

    def output(self, name: str) -> Path:
        """Where to write a declared output. An optional one exists only if it is written."""
        path = next(path for path in (*self._staged, *self._optional) if path.name == name)
        return self._staged.setdefault(path, staging_path(path))

    def has_output(self, name: str) -> bool:
        return any(path.name == name for path in (*self._staged, *self._optional))

    def uses_source(self, name: str, url: str | None = None) -> None:
        """Record a data file, with the address it came from."""
        self._read.append(File(name, sha256(locate(name)), url))

    def progress(self, share: float, what: str = "") -> None:
        self.printer.status = f"{what or self.name} {share:.0%}"

    def set_status(self, status: str) -> None:
        """Show progress in words."""
        self.printer.status = f"{self.name}: {status}"

    def software(self) -> dict[str, dict[str, str]]:
        """The code and the packages used so far, here or in this job's batches."""
        own = {
            "code": loaded_code(self._code) | self._order["workflow"],
            "versions": loaded_versions(),
        }
        return {
            kind: dict(sorted((used | self._software_of_batches[kind]).items()))
            for kind, used in own.items()
        }

    def add_batch_software(self, software: dict[str, dict[str, str]]) -> None:
        """Record what a batch used."""
        for kind, used in software.items():
            self._software_of_batches[kind] |= used

    def commit(self, notes: list[str]) -> None:
        """Write the record, and give all outputs their real names."""
        for path in self._optional:
            if path in self._staged and not self._staged[path].exists():
                del self._staged[path]
        if absent := [str(path) for path, staged in self._staged.items() if not staged.exists()]:
            raise InputError(f"the step did not write {some_of(absent)}, which its rule declares.")
        if not self._is_batch:
            write_format_file()
            record = self._as_record(notes)
            self._staged[self._record] = staging_path(self._record)
            record.write(self._staged[self._record])
        for path, staged in self._staged.items():
            staged.replace(path)

    def _as_record(self, notes: list[str]) -> Record:
        software = self.software()
        return Record(
            job=self.name,
            rule=self._order["rule"],
            config=self._order["config"],
            settings=self.settings,
            seeds=self.seeds,
            inputs=list(dict.fromkeys(self._read)),
            outputs=[
                File(path.as_posix(), sha256(staged)) for path, staged in self._staged.items()
            ],
            code_digest=combined_digest(software["code"]),
            code=software["code"],
            versions=software["versions"],
            environment=current_environment(),
            warnings=notes,
        )

    def discard(self) -> None:
        for staged in self._staged.values():
            staged.unlink(missing_ok=True)


def run_step(step: Callable[[Job], None]) -> None:
    """Run a step from its command line. Progress goes to the terminal, and errors to the log."""
    parser = argparse.ArgumentParser(description=sys.modules[step.__module__].__doc__)
    parser.add_argument("order", type=Path)
    parser.add_argument("--threads", type=int, default=1)
    parser.add_argument("--inputs", type=Path, nargs="*", default=[])
    parser.add_argument("--outputs", type=Path, nargs="+", required=True)
    arguments = parser.parse_args()
    # Python would notice Ctrl-C only when compiled code returns. The next run clears what is left.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    job = None
    try:
        job = Job(arguments.order, arguments.inputs, arguments.outputs, arguments.threads)
        with job.printer, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", GammabarWarning)
            step(job)
        for warning in caught:
            print(f"warning: {warning.message}", file=sys.stderr)
        ours = (str(w.message) for w in caught if issubclass(w.category, GammabarWarning))
        job.commit(list(dict.fromkeys(ours)))
        print(f"  done {job.name}\n", end="", flush=True)  # in one piece, as jobs share a terminal
    except InputError as error:
        sys.exit(f"error: {error}")
    except MemoryError:
        sys.exit(f"error: {OUT_OF_MEMORY}")
    except OSError as error:
        # A full disk may take the log with it, so this goes to the terminal too.
        print(f"  {arguments.order.stem} failed: {error}", flush=True)
        sys.exit(f"error: {error}")
    except Exception as error:
        traceback.print_exc()
        sys.exit(
            f"error: a fault in gammabar ({error!r}). Please report it, with the log in"
            f" {RESULTS}/logs."
        )
    finally:
        if job:
            job.discard()
