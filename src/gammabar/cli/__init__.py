"""The `gammabar` command: its arguments and exit statuses. Each subcommand has a module here."""

import argparse
import io
import os
import signal
import sys
from importlib import import_module
from pathlib import Path

from gammabar import __version__
from gammabar.errors import OUT_OF_MEMORY, InputError


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gammabar",
        description="Sensitivity analysis for matched observational studies with any kind of dose.",
    )
    parser.add_argument("--version", action="version", version=f"gammabar {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)

    run = commands.add_parser(
        "run",
        help="build what is out of date, into ./results",
        epilog=(
            "Arguments after -- go to Snakemake, as in: gammabar run -- --cores 1 --config"
            " strict=true"
        ),
    )
    run.add_argument(
        "config", nargs="?", type=Path, help="default: the paper and the default studies"
    )
    run.add_argument("-v", "--verbose", action="store_true", help="show Snakemake's own messages")

    init = commands.add_parser("init", help="write a starter config from a data file's columns")
    init.add_argument("data", type=Path)
    init.add_argument(
        "-o", "--output", type=Path, help="default: the data file's name with .yaml, in this folder"
    )
    for role in ("dose", "outcome", "event", "id", "pair", "set"):
        asks = role in ("dose", "outcome")
        default = "a column with such a name; otherwise you are asked" if asks else "a guess"
        init.add_argument(f"--{role}", metavar="COLUMN", help=f"default: {default}")
    init.add_argument("--sheet", help="the worksheet to read")
    init.add_argument("--object", help="the data frame to read from an R workspace")
    init.add_argument("--encoding", help="such as cp1251; default: detected")

    audit = commands.add_parser("audit", help="show a result's lineage, or verify results")
    audit.add_argument(
        "file",
        nargs="?",
        type=Path,
        help="a result, a results folder or a crate; default: ./results",
    )
    audit.add_argument(
        "--strict", action="store_true", help="also fail if data or configs are not here to check"
    )

    export = commands.add_parser("export", help="pack results, records and config as an RO-Crate")
    export.add_argument(
        "target",
        nargs="?",
        type=Path,
        default=Path("results.crate.zip"),
        help="a new .zip file or folder; default: %(default)s",
    )
    export.add_argument(
        "--results", type=Path, default=Path("results"), metavar="FOLDER", help="default: ./results"
    )
    rows = export.add_mutually_exclusive_group()
    rows.add_argument("--with-data", action="store_true", help="pack the raw data too")
    rows.add_argument(
        "--summaries-only", action="store_true", help="leave out every file about individuals"
    )
    export.add_argument("--name", help="the crate's title")
    export.add_argument("--license", help="the address of a licence, or the terms in words")
    return parser


def command() -> int:
    """Run `main` as a process of its own, in which SIGTERM acts as Ctrl-C does."""
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    return main()


def main(argv: list[str] | None = None) -> int:
    words = sys.argv[1:] if argv is None else argv
    split = words.index("--") if "--" in words and words[0] == "run" else len(words)
    arguments = _parser().parse_args(
        words[:split], argparse.Namespace(snakemake=words[split + 1 :])
    )
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace", line_buffering=True)  # for terminals without Greek
    try:
        return import_module(f"gammabar.cli.{arguments.command}").main(arguments)
    except InputError as error:
        print(f"gammabar: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print(f"gammabar: {OUT_OF_MEMORY}", file=sys.stderr)
        return 1
    except BrokenPipeError:  # as with `gammabar audit FILE | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"gammabar: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("gammabar: interrupted; the next run continues from here.", file=sys.stderr)
        return 130
