"""`gammabar run`: Snakemake, with checks before it and a summary after."""

import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from gammabar.config.loading import DEFAULT, Origin, merged
from gammabar.config.parsing import parse
from gammabar.errors import InputError
from gammabar.files.places import BUNDLE, RESULTS, SNAKEFILE, portable
from gammabar.runner import safety
from gammabar.runner.exchange import Exchange, remove_abandoned
from gammabar.runner.failures import LOGS
from gammabar.runner.graphs import GraphCache, graph_from
from gammabar.runner.jobs import JobGraph
from gammabar.runner.launching import WarmProcess
from gammabar.runner.project import Project
from gammabar.runner.summary import summary
from gammabar.runner.update import Update

# With nothing but these, a run is an ordinary build, and Snakemake's messages are noise.
_PLAIN_OPTIONS = ("-c", "--cores", "-j", "--jobs", "all")
_SCRATCH = Path(".snakemake")


def main(arguments: Namespace) -> int:
    assignments, options = _split_config(arguments.snakemake)
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        overrides = merged(overrides, {key: parse(text, f"--config {key}")})
    origin = Origin(portable(arguments.config) if arguments.config else DEFAULT, overrides)
    project = Project.load(origin)
    plain = all(
        option.partition("=")[0].rstrip("0123456789") in ("", *_PLAIN_OPTIONS) for option in options
    )
    safety.lock(RESULTS.absolute())
    graph = GraphCache(project).stored() if plain else None
    if graph and not graph.other_targets and _is_current(project, graph):
        return 0
    log = LOGS / "snakemake.txt" if plain and not arguments.verbose else None
    _SCRATCH.mkdir(exist_ok=True)
    remove_abandoned(_SCRATCH)
    with Exchange.asking(origin, within=_SCRATCH) as exchange, WarmProcess(exchange.folder) as warm:
        status = _snakemake([*options, *exchange.arguments], log, warm)
        if refusal := exchange.answer("refusal"):
            raise InputError(refusal)
        if status:
            tail = log.read_text(errors="replace").splitlines()[-15:] if log else []
            lines = [failure] if (failure := exchange.answer("failure")) else tail
            print("gammabar: the run failed.", *lines, sep="\n", file=sys.stderr)
        elif text := exchange.answer("success"):
            print(f"\n{text}")
        elif plain:  # Snakemake found no job to run
            graph = graph_from(exchange.answer("graph"))
            if not _is_current(project, graph):
                print(summary(project.config, graph))
    return status


def _is_current(project: Project, graph: JobGraph) -> bool:
    """Says so, if it is."""
    update = Update(project, graph)
    if update.stale:
        return False
    update.finish()
    print("Nothing to be done: all results are up to date.")
    print(f"\n{summary(project.config, graph, all_current=True)}")
    return True


def _split_config(words: list[str]) -> tuple[list[str], list[str]]:
    """Separate the KEY=VALUE words that follow --config from Snakemake's other arguments."""
    assignments, options, assigning = list[str](), list[str](), False
    for word in words:
        if word.startswith("--configfile"):
            raise InputError("Name the config before the --, as in: gammabar run my.yaml")
        if word == "-d" or word.partition("=")[0] == "--directory":
            raise InputError("Results go into the current folder: cd there instead of --directory.")
        if word in ("--config", "-C"):
            assigning = True
        elif word.startswith("--config="):
            assignments.append(word.removeprefix("--config="))
        elif assigning and "=" in word and not word.startswith("-"):
            assignments.append(word)
        else:
            assigning = False
            options.append(word)
    return assignments, options


def _snakemake(options: list[str], log: Path | None, warm: WarmProcess) -> int:
    """In this process, so that the folder's lock lives exactly as long as the run."""
    from snakemake.cli import args_to_api, parse_args, parse_cores
    from snakemake.exceptions import print_exception

    words = ["--snakefile", SNAKEFILE, "--workflow-profile", str(BUNDLE / "profiles/default")]
    with _errors_to(log) if log else nullcontext():
        try:
            parser, parsed = parse_args([*words, "--nolock", *options])
            # Only now is it known whether a profile sets them. A cluster's profile sets jobs.
            if parsed.cores is None and parsed.jobs is None:
                parsed.cores = parse_cores("all")
            if parsed.executor in (None, "local") and not parsed.dryrun:
                warm.offer()
            else:
                warm.stop()
            return int(not args_to_api(parsed, parser))
        except SystemExit as stop:
            return stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        except Exception as error:
            print_exception(error)
            return 1


@contextmanager
def _errors_to(log: Path) -> Iterator[None]:
    log.parent.mkdir(parents=True, exist_ok=True)
    terminal = os.dup(2)
    with log.open("wb") as file:
        os.dup2(file.fileno(), 2)
    try:
        yield
    finally:
        os.dup2(terminal, 2)
        os.close(terminal)
