"""`gammabar export`: results, records and config as an RO-Crate."""

import os
from argparse import Namespace
from pathlib import Path

from gammabar.errors import InputError, problem_list
from gammabar.pipeline.audit import Auditor, Crate
from gammabar.pipeline.export import about_individuals, contents_of, pack, title_of
from gammabar.store.files import RESULTS
from gammabar.store.lineage import ResultsFolder


def main(arguments: Namespace) -> int:
    target, results = arguments.target, ResultsFolder.containing(arguments.results)
    if os.path.lexists(target):
        raise InputError(f"{target} exists already. Remove it, or give another name.")
    if target.resolve().is_relative_to(results.folder.resolve()):
        raise InputError(f"{target} is inside the results. Give a place outside them.")
    _check(results)
    contents = contents_of(
        results, with_data=arguments.with_data, with_individuals=not arguments.summaries_only
    )
    pack(contents, target, title=arguments.name or title_of(contents), licence=arguments.license)
    count = sum(not entry.reason for entry in contents.entries.values())
    data = "with the raw data" if arguments.with_data else "without the raw data"
    print(f"Wrote {target}: {count} files, {data}. `gammabar audit {target}` verifies it.")
    for note in contents.notes:
        print(f"Note: {note}")
    disclosing = list(about_individuals(contents))
    for disclosure, paths in disclosing:
        print(f"\n{disclosure.value}:", *paths, sep="\n  ")
    if disclosing and not arguments.with_data:
        print("\nBefore you share it, make sure that you may. --summaries-only leaves these out.")
    return 0


def _check(results: ResultsFolder) -> None:
    """Refuse results that fail their audit. Those of another version pass if they are unaltered."""
    if Crate(Path(results.project)).exists:
        raise InputError(f"{results.folder} is part of a crate already. Share that.")
    audit = Auditor(results, accept_other_code=True).verify_folder(
        str(RESULTS), check_unrecorded=False
    )
    if audit.faults:
        raise InputError(
            f"The results fail their audit, so nothing was packed: {problem_list(audit.faults)}"
            "\n`gammabar run` rebuilds them."
        )
    if not audit.checked:
        raise InputError(f"{results.folder} holds no results. `gammabar run` makes them.")
    for text in audit.unchecked:
        print(f"Not checked: {text}")
