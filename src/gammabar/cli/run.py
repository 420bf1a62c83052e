"""`gammabar run`: build what is out of date, and print a summary."""

import re
import shlex
import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from gammabar.config.parsing import DEFAULT, merged, parse, read_mapping
from gammabar.errors import InputError
from gammabar.pipeline.launcher import Request, run_workflow
from gammabar.pipeline.safety import LOGS
from gammabar.store.files import locate, portable

# With nothing but these, a run is an ordinary build, and Snakemake's messages are noise.
_PLAIN_OPTIONS = ("-c", "--cores", "-j", "--jobs", "all")


def main(arguments: Namespace) -> int:
    assignments, options = _split_config(arguments.snakemake)
    overrides: dict[str, Any] = {}
    for assignment in assignments:
        key, _, text = assignment.partition("=")
        overrides = merged(overrides, {key: parse(text, f"--config {key}")})
    config = arguments.config or _own_config()
    file = portable(config) if config else DEFAULT
    read_mapping(locate(file))  # refuses a wrong file before any folder is made
    plain = all(
        option.partition("=")[0].rstrip("0123456789") in ("", *_PLAIN_OPTIONS) for option in options
    )
    request = Request({"file": file, "overrides": overrides}, "build" if plain else "custom")
    log = LOGS / "snakemake.txt" if plain and not arguments.verbose else None
    status, message = run_workflow(request, options, log)
    if status:
        print(f"gammabar: the run failed.\n{message}".rstrip(), file=sys.stderr)
    elif message:
        print(message)
    return status


def _own_config() -> Path | None:
    """With no config named, point out those in this folder. In a terminal, offer the only one."""
    found = [
        path
        for path in sorted(Path().glob("*.y*ml"))
        if path.is_file()
        and not path.samefile(locate(DEFAULT))
        and re.search(rb"(?m)^(studies|planning):", path.read_bytes())
    ]
    if len(found) == 1 and sys.stdin.isatty() and sys.stdout.isatty():
        answer = input(f"Build {found[0]}? Otherwise the paper is built. [Y/n] ")
        return None if answer.strip().lower().startswith("n") else found[0]
    if found:
        print(
            "No config was named, so this builds the paper. For your own study, stop with Ctrl-C"
            f" and run: gammabar run {shlex.quote(str(found[0]))}",
            file=sys.stderr,
        )
    return None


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
