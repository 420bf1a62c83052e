"""`gammabar audit`: lineage and verification."""

import tempfile
import zipfile
import zlib
from argparse import Namespace
from pathlib import Path

from gammabar.errors import InputError, did_you_mean
from gammabar.pipeline.audit import Auditor, AuditResult, Crate
from gammabar.store.files import RESULTS
from gammabar.store.lineage import ResultsFolder, lineage
from gammabar.store.records import FORMAT_FILE

_REBUILD = "`gammabar run` rebuilds what its config lists."
_ALTERED = "This crate is not as it was exported."


def main(arguments: Namespace) -> int:
    path = arguments.file or Path()
    if not (path.suffix.lower() == ".zip" and path.is_file()):
        return _audit(path, strict=arguments.strict)
    with tempfile.TemporaryDirectory() as folder:
        try:
            with zipfile.ZipFile(path) as packed:
                packed.extractall(folder)
        except (zipfile.BadZipFile, zlib.error, EOFError) as error:
            return _report(AuditResult(faults=[f"{path} is damaged ({error})"]), _ALTERED, False)
        if not Crate(Path(folder)).exists:
            raise InputError(f"{path} is no crate from `gammabar export`.")
        return _audit(Path(folder), strict=arguments.strict)


def _audit(path: Path, *, strict: bool) -> int:
    if path.is_symlink() and not (path / FORMAT_FILE).is_file():  # a shortcut into the results
        path = path.parent / path.readlink()
    if Crate(path).exists:
        results, path = ResultsFolder(path / RESULTS), path / RESULTS
    else:
        path = path / RESULTS if (path / RESULTS).is_dir() else path
        results = ResultsFolder.containing(path)
    crate, name = Crate(results.project), results.name_of(path)
    auditor = Auditor(results, accept_other_code=crate.exists, left_out=crate.left_out)
    if path.is_dir() or name == str(RESULTS):
        audit = auditor.verify_folder(name)
    elif name in results.producers:
        print(lineage(results, name), end="\n\n")
        audit = auditor.verify([results.producers[name]])
    else:
        raise InputError(
            f"{path} has no record of how it was made.{did_you_mean(name, results.producers)}"
        )
    if crate.exists:
        audit.faults = list(dict.fromkeys([*crate.alterations(), *audit.faults]))
    if not audit.checked and not audit.faults:
        raise InputError(f"{path} holds no results. `gammabar run` makes them.")
    return _report(audit, _ALTERED if crate.exists else _REBUILD, strict)


def _report(audit: AuditResult, advice: str, strict: bool) -> int:
    for text in audit.unchecked:
        print(f"Not checked: {text}")
    for text in audit.faults:
        print(f"FAILED: {text}")
    if audit.faults:
        print(f"{len(audit.faults)} problem(s). {advice}")
        return 1
    if audit.unchecked and strict:
        print(f"FAILED: {audit.checked} files are unaltered, but --strict needs all checked.")
        return 1
    scope = "as far as can be checked here" if audit.unchecked else "and up to date"
    print(f"OK: {audit.checked} files are unaltered {scope}.")
    return 0
