"""The record of one job: what it read, ran and wrote."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gammabar.errors import InputError
from gammabar.files.places import RESULTS
from gammabar.files.staging import replacing
from gammabar.files.tables import read_json, write_json

FORMAT = 1  # of the results folder and its records
FORMAT_FILE = "format.json"
RECORDS = "provenance"


@dataclass(frozen=True)
class File:
    """A file by its portable name, with its checksum, and its address if it was downloaded."""

    path: str
    sha256: str
    url: str | None = None


@dataclass(frozen=True)
class Record:
    """What one job read, ran and wrote. docs/provenance.md describes the fields."""

    job: str
    rule: str
    config: dict[str, Any]
    settings: dict[str, Any]
    seeds: dict[str, Any]
    inputs: list[File]
    outputs: list[File]
    code_digest: str
    code: dict[str, str]
    versions: dict[str, str]
    environment: dict[str, Any]
    warnings: list[str]

    def content(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}

    def write(self, path: Path) -> None:
        write_json(self.content(), path)

    @classmethod
    def of(cls, content: dict[str, Any]) -> "Record":
        fields = {key: value for key, value in content.items() if key != "format"}
        for key in ("inputs", "outputs"):
            fields[key] = [File(**file) for file in content[key]]
        return cls(**fields)

    @classmethod
    def read(cls, path: Path) -> "Record":
        try:
            content = read_json(path)
            check_format(content["format"], path.name)
            return cls.of(content)
        except NewerFormatError:
            raise
        except (ValueError, KeyError, TypeError, AttributeError):
            raise DamagedRecordError(path.name) from None


class DamagedRecordError(Exception):
    """A file that should be a record cannot be read as one."""


class NewerFormatError(InputError):
    """Results that this version must neither judge nor overwrite."""


def check_format(found: int, name: str) -> None:
    if found > FORMAT:
        raise NewerFormatError(
            f"{name} has format {found}, but this gammabar knows formats up to {FORMAT}. Upgrade"
            " gammabar."
        )


def stated_format(results: Path) -> int:
    """The format that a results folder states, or 0 if its file is missing or damaged."""
    try:
        return int(read_json(results / FORMAT_FILE)["format"])
    except (OSError, ValueError, KeyError, TypeError):
        return 0  # each record states its format too


def write_format_file() -> None:
    if stated_format(RESULTS) < FORMAT:
        with replacing(RESULTS / FORMAT_FILE) as staged:
            write_json({"format": FORMAT}, staged)


def record_path(results: Path, job: str) -> Path:
    return results / RECORDS / f"{job}.json"
