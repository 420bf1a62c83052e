"""`gammabar audit`: lineage and verification."""

from argparse import Namespace
from pathlib import Path

from gammabar.errors import InputError, did_you_mean
from gammabar.files.places import RESULTS
from gammabar.provenance.archive import Archive
from gammabar.provenance.lineage import lineage
from gammabar.provenance.records import FORMAT_FILE
from gammabar.runner.audit import Auditor


def main(arguments: Namespace) -> int:
    path = arguments.file or Path()
    if path.is_symlink() and not (path / FORMAT_FILE).is_file():  # a shortcut into the results
        path = path.parent / path.readlink()
    if (path / RESULTS).is_dir():
        path /= RESULTS
    archive = Archive.holding(path)
    name = archive.name_of(path)
    if path.is_dir():
        verdict = Auditor(archive).verify_folder(name)
        if not verdict.checked and not verdict.faults:
            raise InputError(f"{path} holds no results. `gammabar run` makes them.")
    else:
        if name not in archive.makers:
            raise InputError(
                f"{path} has no record of how it was made.{did_you_mean(name, archive.makers)}"
            )
        print(lineage(archive, name), end="\n\n")
        verdict = Auditor(archive).verify([archive.makers[name]])
    for text in verdict.unchecked:
        print(f"Not checked: {text}")
    for text in verdict.faults:
        print(f"FAILED: {text}")
    if verdict.faults:
        print(f"{len(verdict.faults)} problem(s). `gammabar run` rebuilds what its config lists.")
        return 1
    if verdict.unchecked and arguments.strict:
        print(f"FAILED: {verdict.checked} files are unaltered, but --strict needs all checked.")
        return 1
    scope = "as far as can be checked here" if verdict.unchecked else "and up to date"
    print(f"OK: {verdict.checked} files are unaltered {scope}.")
    return 0
