"""What an export would disclose: files about individuals, and the paths of this machine.

A kind of result that is not listed here counts as if it held rows about individuals.
"""

import os
import re
from collections.abc import Iterable
from enum import Enum
from pathlib import Path, PurePosixPath
from typing import Any

import yaml

from gammabar.config.loading import Origin
from gammabar.config.parsing import merged, read_mapping
from gammabar.store.files import BUNDLE, RESULTS, is_bundled, is_outside, locate, portable
from gammabar.store.records import FORMAT_FILE, Record


class Disclosure(Enum):
    """What a file can tell of individuals."""

    ROWS = "Holds rows about individuals"
    DRAWN = "Draws single units, or embeds a figure that does"
    QUOTED = "May quote ids or values of individuals"
    UNKNOWN = "Is of a kind that gammabar does not know, and may hold rows about individuals"
    NONE = "Holds no rows about individuals"


_STUDY = r"studies/[^/]+/"
_SUMMARIES = (
    "flow|transform|match|design|left_out|balance|balance_terms|dose_gaps|verdict|adjustment"
    "|adjustment_terms|sensitivity|sensitivity_values|sensitivity_curve|intervals|amplification"
    "|effects|instrument|benchmarks|multiple_outcomes|subgroups|negative_controls|methods"
    "|columns|table_one|estimates|contour|effect|forest"
)
_ROWS = "units|outcomes|doses|sets|tied_sets|matches|pairs|pair_distances|residuals|unmatched"
_DRAWN = "dose_response|survival|overlap|distribution"
_PAPER = (
    r"table_\w+|figure_[12]|simulations|cells|tally|null_rates|type_one_error|dichotomized"
    "|downloads"
)
_KINDS = {
    rf"{_STUDY}({_ROWS}|excluded|survival)\.csv": Disclosure.ROWS,
    rf"({_STUDY}({_DRAWN})|paper/figure_3)\.(png|pdf)": Disclosure.DRAWN,
    rf"({_STUDY})?report\.html|{_STUDY}manuscript\.docx": Disclosure.DRAWN,
    # The ends of a fitted curve follow single units.
    rf"{_STUDY}(notes/\w+|dose_response)\.csv|{_STUDY}summary\.json": Disclosure.QUOTED,
    rf"{_STUDY}({_SUMMARIES})(_table)?\.\w+": Disclosure.NONE,
    rf"paper/({_PAPER})\.\w+|planning/[^/]+/planning(_table)?\.\w+": Disclosure.NONE,
    r"summary\.html": Disclosure.NONE,
    rf"(comparisons|simulations)/[^/]+|downloads\.json|{re.escape(FORMAT_FILE)}": Disclosure.NONE,
}


def disclosure_of(result: str) -> Disclosure:
    name = result.removeprefix(f"{RESULTS}/")
    known = (disclosure for pattern, disclosure in _KINDS.items() if re.fullmatch(pattern, name))
    return next(known, Disclosure.UNKNOWN)


def disclosure_of_record(record: Record) -> Disclosure:
    """What a record can tell of individuals: a study's warnings may name a unit."""
    is_quoting = record.job.startswith("studies/") and record.warnings
    return Disclosure.QUOTED if is_quoting else Disclosure.NONE


_ABSOLUTE_PATH = re.compile(r"(?<![\w:/.)])(~|/[\w.-]+)/")  # in a config's text, comments included


class Relocation:
    """Gives data files and configs their place in a crate, so that no local path shows.

    Use it from the folder that the workflow ran in.
    """

    def __init__(self, sources: Iterable[str]) -> None:
        outside = [name for name in dict.fromkeys(sources) if is_outside(name)]
        self._moved = {
            name: f"outside/{number}/{PurePosixPath(name).name}"
            for number, name in enumerate(outside, start=1)
        }
        folders = [Path.cwd(), Path.home(), BUNDLE, *(Path(name).parent for name in outside)]
        spelled = {
            form(folder).rstrip("/")
            for folder in folders
            for form in (os.path.abspath, os.path.realpath)
        }
        spelled |= {str(Path(name).parent) for name in outside}
        self._folders = [f"{folder}/".encode() for folder in spelled if folder.strip("./")]

    def place_of(self, name: str) -> str:
        """Where the crate keeps a source."""
        if is_bundled(name):
            return f"bundled/{name.partition(':')[2]}"
        return self._moved.get(name, name)

    def renamed(self, content: Any) -> Any:
        """A record's content, with the sources under their new names."""
        if isinstance(content, dict):
            return {key: self.renamed(value) for key, value in content.items()}
        if isinstance(content, list):
            return [self.renamed(item) for item in content]
        return self._moved.get(content, content) if isinstance(content, str) else content

    def names_a_folder(self, content: bytes) -> bool:
        """Whether the content names a folder of this machine."""
        return any(
            folder in content and re.search(rb"(?<![\w+/.])" + re.escape(folder), content)
            for folder in self._folders
        )

    def rewritten(self, origin: Origin) -> str | None:
        """The config and its overrides as one file for the crate's root, or None if it can stay."""
        assert origin.file
        path = locate(origin.file)
        whole = merged(read_mapping(path), origin.overrides)
        text = path.read_text(encoding="utf-8", errors="replace") + repr(origin.overrides)
        files = (file for study in origin.load().studies.values() for file in study.files())
        names = {file.path for file in files if file.path}
        if not (_ABSOLUTE_PATH.search(text) or any(map(is_outside, [origin.file, *names]))):
            return None

        def placed(content: Any, key: str = "") -> Any:
            if isinstance(content, dict):
                return {name: placed(value, name) for name, value in content.items()}
            if isinstance(content, list):
                return [placed(item, key) for item in content]
            if isinstance(content, str) and key in ("data", "path", "join", "stack"):
                name = portable(locate(os.path.expanduser(content), path.parent))
                return self.renamed(name) if name in names else content
            return content

        return yaml.dump(placed(whole), Dumper=_QuotingDumper, sort_keys=False, allow_unicode=True)


class _QuotingDumper(yaml.SafeDumper):
    """Quotes each text that a reader could take for a number."""

    def represent_str(self, data: str) -> yaml.ScalarNode:
        style = None if data[:1].isalpha() else '"'
        return self.represent_scalar("tag:yaml.org,2002:str", data, style)


_QuotingDumper.add_representer(str, _QuotingDumper.represent_str)
