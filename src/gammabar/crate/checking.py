"""Whether an unpacked crate is as it was written."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from gammabar.files.digest import sha256
from gammabar.files.tables import read_json
from gammabar.runner.failures import LOGS

METADATA, CHECKSUMS = "ro-crate-metadata.json", "gammabar.sha256"
LEFT_OUT = "#left-out/"  # an id that starts with "#" describes a file that is not in the crate
SOFTWARE = "#gammabar-"
_FILE_MANAGER_FILES = ("__MACOSX", "Thumbs.db")  # left by file managers, as are hidden files


class Crate:
    """A folder that may be an unpacked crate."""

    def __init__(self, root: Path) -> None:
        self._root = root
        try:
            graph = read_json(root / METADATA)["@graph"]
            self._entities: dict[str, Any] = {str(entity["@id"]): entity for entity in graph}
        except (OSError, ValueError, KeyError, TypeError):
            self._entities = {}

    @property
    def exists(self) -> bool:
        """Whether gammabar made this folder, by its metadata or its list of checksums."""
        is_described = any(name.startswith(SOFTWARE) for name in self._entities)
        return is_described or (self._root / CHECKSUMS).is_file()

    @property
    def left_out(self) -> frozenset[str]:
        absent = (entity for name, entity in self._entities.items() if name.startswith(LEFT_OUT))
        return frozenset(str(entity.get("localPath")) for entity in absent)

    def alterations(self) -> Iterator[str]:
        """A sentence for each file that was edited, removed or added since the export."""
        if not (self._root / CHECKSUMS).is_file():
            yield f"{CHECKSUMS} is missing"
            return
        lines = (self._root / CHECKSUMS).read_text(encoding="utf-8", errors="replace").split("\n")
        listed = {line[66:]: line[:64] for line in lines if line}
        described = {
            str(entity.get("name")): entity["sha256"]
            for name, entity in self._entities.items()
            if "sha256" in entity and not name.startswith("#")
        }
        found = {
            path.relative_to(self._root).as_posix(): path
            for path in self._root.rglob("*")
            if path.is_file()
        }
        for name in sorted({METADATA, *listed, *described}):
            if name not in found:
                yield f"{name} is missing"
            elif {listed.get(name), described.get(name, listed.get(name))} != {sha256(found[name])}:
                yield f"{name} was edited"
        for name in sorted(found.keys() - {CHECKSUMS, METADATA, *listed, *described}):
            is_ignored = any(
                part.startswith(".") or part in _FILE_MANAGER_FILES for part in name.split("/")
            )
            if not is_ignored and not name.startswith(f"{LOGS}/"):
                yield f"{name} was added to the crate"
