"""`gammabar init`: a starter config."""

import os
import re
import shlex
import sys
import unicodedata
import warnings
from argparse import Namespace
from pathlib import Path

from pydantic import ValidationError

from gammabar.columns.names import fold
from gammabar.columns.raw_table import lacks
from gammabar.config.sources import Source
from gammabar.errors import InputError, raise_problems, some_of
from gammabar.readers.opening import within_memory
from gammabar.readers.read_sources import read_source
from gammabar.readers.starter import starter_config


def main(arguments: Namespace) -> int:
    data: Path = arguments.data
    stem = (
        unicodedata.normalize("NFKD", data.name.partition(".")[0])
        .encode("ascii", "ignore")
        .decode()
    )
    name = re.sub(r"[^A-Za-z0-9]+", "_", stem).strip("_")[:64] or "study"
    target: Path = arguments.output or Path(f"{name}.yaml")
    if target.exists():
        raise InputError(
            f"{target} exists already, and is left as it is. Choose another name with --output."
        )
    options = {
        key: value for key in ("sheet", "object", "encoding") if (value := getattr(arguments, key))
    }
    try:
        source = Source(path=str(data), **options)
    except ValidationError:
        raise InputError(f"The encoding {arguments.encoding!r} is unknown.") from None
    roles = ("dose", "outcome", "event", "id", "pair", "set")
    chosen = {role: getattr(arguments, role) for role in roles}
    location = {"path": os.path.relpath(data, target.parent), **options}
    with warnings.catch_warnings(record=True, action="always") as caught, within_memory(data.name):
        table = read_source(source, None).picking(filter(None, chosen.values()))
        raise_problems(
            f"--{role}: {lacks(table, title)}"
            for role, title in chosen.items()
            if title and fold(title) not in table.columns
        )
        starter = starter_config(
            table, location, name, chosen, _ask if sys.stdin.isatty() else None
        )
    for warning in caught or ():
        print(f"Warning: {warning.message}")
    target.write_text(starter.text, encoding="utf-8")
    print(f"Wrote {target}, from {table.rows} rows and {len(table.columns)} columns.")
    for role, column in starter.guessed.items():
        print(f"Guessed that the {role} is {column!r}.")
    for reason in dict.fromkeys(starter.left_out.values()):
        titles = (repr(title) for title, own in starter.left_out.items() if own == reason)
        print(f"Left out of the covariates: {some_of(titles, 10)}, as {reason}.")
    for suspicion in starter.suspected:
        print(f"Suspected: {suspicion.remedy()}")
    for remark in starter.remarks:
        print(remark)
    print(f"Check it, then: gammabar run {shlex.quote(str(target))}")
    return 0


def _ask(role: str, columns: list[str]) -> int:
    """Let the user pick a column, by its number or its name."""
    print(f"Which column is the {'treatment or dose' if role == 'dose' else role}?")
    for number, column in enumerate(columns, start=1):
        print(f"{number:4}  {column}")
    while True:
        try:
            answer = fold(input("Its number or name: "))
        except EOFError:
            raise InputError(f"No {role} was chosen. Name it with --{role} COLUMN.") from None
        for place, column in enumerate(columns):
            if answer in (str(place + 1), fold(column.rpartition(" (")[0])):
                return place
