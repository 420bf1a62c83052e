"""Writing a crate, as a folder or a zip file. It gets its name only when it is whole."""

import shutil
import tempfile
import zipfile
from pathlib import Path

from gammabar.crate.checking import CHECKSUMS, METADATA
from gammabar.crate.contents import Contents, CrateFile
from gammabar.crate.metadata import README, WrittenFile, metadata, readme
from gammabar.crate.privacy import Disclosure
from gammabar.errors import InputError
from gammabar.files.digest import sha256
from gammabar.files.tables import write_json


def pack(contents: Contents, target: Path, *, title: str, licence: str | None) -> None:
    """Write a crate as a folder or a zip file. It gets its name only when it is whole."""
    if taken := contents.entries.keys() & {README, METADATA, CHECKSUMS}:
        raise InputError(f"A crate has a {taken.pop()} of its own. Rename yours, and run again.")
    text = readme(contents, title).encode()
    contents.entries[README] = CrateFile(README, "A guide to this crate", Disclosure.NONE, text)
    target.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".export-", dir=target.parent) as scratch:
        root = Path(scratch, "crate")
        packed = (entry for _, entry in sorted(contents.entries.items()) if not entry.reason)
        written = {entry.path: _write(entry, root) for entry in packed}
        write_json(metadata(contents, written, title, licence), root / METADATA)
        digests = {path: file.sha256 for path, file in written.items()}
        digests[METADATA] = sha256(root / METADATA)
        listing = "".join(f"{digest}  {path}\n" for path, digest in digests.items())
        (root / CHECKSUMS).write_text(listing, encoding="utf-8")
        if target.suffix.lower() != ".zip":
            root.rename(target)
            return
        with zipfile.ZipFile(Path(scratch, "crate.zip"), "w", zipfile.ZIP_DEFLATED) as zipped:
            for path in (*digests, CHECKSUMS):
                zipped.write(root / path, path)
        Path(scratch, "crate.zip").rename(target)


def _write(entry: CrateFile, root: Path) -> WrittenFile:
    path = root / entry.path
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(entry.source, bytes):
        path.write_bytes(entry.source)
    else:
        shutil.copyfile(entry.source, path)
    written = WrittenFile(path.stat().st_size, sha256(path))
    if entry.sha256 not in ("", written.sha256):
        raise InputError(f"{entry.path} changed while it was packed. Let the run end first.")
    return written
