"""Running Snakemake as a subprocess, for `gammabar run` and for the audit.

The command and the Snakefile talk through a small folder, which Snakemake's config names. A
cluster's node reads the Snakefile too, and finds the same request there.
"""

import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from gammabar.errors import InputError
from gammabar.pipeline.jobs import JobGraph, JobSpec
from gammabar.pipeline.safety import lock
from gammabar.store.files import BUNDLE, RESULTS, SNAKEFILE, read_json, replacing, write_json

_SNAKEMAKE = (sys.executable, "-m", "snakemake", "--snakefile", SNAKEFILE)
_SCRATCH = Path(".snakemake")
_KEY = "gammabar_request"
_PREFIX = "request-"
_MAY_SET_CORES = re.compile(r"-[a-zA-Z]*[cj]|--(cores|jobs|(workflow-)?profile)")
Topic = Literal["graph", "refusal", "failure", "success", "up_to_date", "needs_cores"]


class BrokenWorkflowError(Exception):
    """Snakemake cannot read the Snakefile or a rule file."""


@dataclass(frozen=True)
class Request:
    """What the command asks of the Snakefile.

    With the purpose "list", it gives its jobs and changes nothing. "build" is an ordinary run of
    everything, and "custom" is a run with other arguments, such as targets or a dry run.
    """

    origin: dict[str, Any]  # the config's file and overrides, as in a record
    purpose: Literal["list", "build", "custom"]
    project: str = field(default_factory=os.getcwd)  # the folder that paths start from
    pid: int = field(default_factory=os.getpid)


@dataclass(frozen=True)
class Exchange:
    """The folder that holds a request and the Snakefile's answers."""

    folder: Path

    @classmethod
    @contextmanager
    def open(cls, request: Request, within: Path | None = None) -> Iterator[Self]:
        with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=within) as made:
            folder = Path(os.path.relpath(made) if within else made)
            write_json(asdict(request), folder / "request.json")
            yield cls(folder)

    @classmethod
    def named_in(cls, config: Mapping[str, Any]) -> Self | None:
        return cls(Path(config[_KEY])) if _KEY in config else None

    @property
    def arguments(self) -> list[str]:
        return ["--config", f"{_KEY}={self.folder}"]

    def request(self) -> Request:
        return Request(**read_json(self.folder / "request.json"))

    def tell(self, topic: Topic, content: Any) -> None:
        with replacing(self.folder / f"{topic}.json") as staged:
            write_json(content, staged)

    def answer(self, topic: Topic) -> Any:
        path = self.folder / f"{topic}.json"
        return read_json(path) if path.is_file() else None


def list_jobs(origin: dict[str, Any], project: Path) -> JobGraph:
    """Ask the Snakefile for the jobs of a config. Nothing is written in the project."""
    with Exchange.open(Request(origin, "list", os.path.abspath(project))) as exchange:
        done = subprocess.run(
            [*_SNAKEMAKE, "--list-rules", "--profile", "none", *exchange.arguments],
            cwd=exchange.folder,  # Snakemake writes where it runs
            capture_output=True,
            text=True,
            errors="replace",
        )
        if refusal := exchange.answer("refusal"):
            raise InputError(refusal)
        if done.returncode:
            raise BrokenWorkflowError(" ".join(done.stderr.split())[:300])
        graph = exchange.answer("graph")
    jobs = {name: JobSpec(**spec) for name, spec in graph["jobs"].items()}
    return JobGraph(jobs, graph["other_targets"])


def run_workflow(request: Request, options: Sequence[str], log: Path | None) -> tuple[int, str]:
    """Run Snakemake in this folder, and return its exit status and the closing message.

    Snakemake's own messages go to `log`, or else to the terminal.
    """
    held = lock(RESULTS.absolute())
    _SCRATCH.mkdir(exist_ok=True)
    for abandoned in _SCRATCH.glob(f"{_PREFIX}*"):  # by a killed run, since we hold the lock
        shutil.rmtree(abandoned, ignore_errors=True)
    with Exchange.open(request, within=_SCRATCH) as exchange:

        def start(*cores: str) -> int:
            profile = ["--workflow-profile", str(BUNDLE / "profiles/default")]
            command = [*_SNAKEMAKE, *profile, *cores, "--nolock", *options, *exchange.arguments]
            return _run_to_end(command, log, held.fileno())

        # Only Snakemake can tell whether a profile sets the cores, and `--cores` would override it.
        may_be_set = os.environ.get("SNAKEMAKE_PROFILE") or any(map(_MAY_SET_CORES.match, options))
        status = start() if may_be_set else start("--cores", "all")
        if exchange.answer("needs_cores"):
            status = start("--cores", "all")
        if refusal := exchange.answer("refusal"):
            raise InputError(refusal)
        if status:
            tail = log.read_text(errors="replace").splitlines()[-15:] if log else []
            return status, exchange.answer("failure") or "\n".join(tail)
        return 0, exchange.answer("success") or exchange.answer("up_to_date") or ""


def _run_to_end(command: Sequence[str], log: Path | None, lock_descriptor: int) -> int:
    """Run Snakemake. If interrupted, stop it and wait while it puts unfinished studies back."""
    if log:
        log.parent.mkdir(parents=True, exist_ok=True)
    with log.open("wb") if log else nullcontext() as errors:
        # It shares the lock, so that no other run starts while it outlives a killed command.
        process = subprocess.Popen(command, stderr=errors, pass_fds=[lock_descriptor])
    try:
        return 1 if process.wait() < 0 else process.returncode  # negative if it was killed
    except KeyboardInterrupt:
        process.send_signal(signal.SIGINT)  # the signal may have come to this process alone
        while process.poll() is None:
            with suppress(KeyboardInterrupt):
                process.wait()
        raise


def stop_with_command(pid: int) -> None:
    """In Snakemake's process: stop once when the command is interrupted, and also if it dies."""
    last_interrupt = -float("inf")

    def interrupt(*_: object) -> None:
        # Ctrl-C comes from the terminal and again from the command. The second would cut short
        # Snakemake's cleaning up, such as the cancelling of a cluster's jobs.
        nonlocal last_interrupt
        if time.monotonic() > last_interrupt + 2:
            last_interrupt = time.monotonic()
            raise KeyboardInterrupt

    def watch() -> None:
        while os.getppid() == pid:
            time.sleep(0.2)
        os.kill(os.getpid(), signal.SIGINT)

    signal.signal(signal.SIGINT, interrupt)
    threading.Thread(target=watch, daemon=True).start()
