"""Open a user's file: unpack it, tell its format and encoding, and name it in any error."""

import bz2
import gzip
import io
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import Any

from gammabar.columns.names import fold
from gammabar.columns.raw_table import Wanted
from gammabar.errors import GammabarWarning, InputError

MOST_BYTES = 1_000_000_000  # of one file, also once unpacked
_SUFFIXES = {
    **dict.fromkeys((".csv", ".tsv", ".tab", ".txt", ".dat"), "csv"),
    **dict.fromkeys((".xlsx", ".xlsm", ".xls", ".ods"), "xlsx"),
    **{".xpt": "xpt", ".sas7bdat": "sas7bdat", ".dta": "dta", ".sav": "sav", ".zsav": "sav"},
    **{".parquet": "parquet", ".pq": "parquet", ".rds": "rds", ".rdata": "rds", ".rda": "rds"},
}
_COMPRESSIONS: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh91AY": bz2, b"\xfd7zXZ": lzma}
_ZSTD = b"\x28\xb5\x2f\xfd"
_BLANK = re.compile(rb"(\xef\xbb\xbf)?\s*")
_WEB_PAGE = re.compile(
    rb"(<\?xml[^>]*>\s*)?(<!--.*?-->\s*)*<(!doctype\s+html|html|head|body)",
    re.I | re.S,
)


def is_web_page(start: bytes) -> bool:
    """Tell whether a file starts as HTML does, after any amount of blank space."""
    first = blank.end() if (blank := _BLANK.match(start)) else 0
    return bool(_WEB_PAGE.match(start[first : first + 4096]))


def open_file(path: Path, declared: str | None) -> tuple[bytes, str]:
    """Return the unpacked content of a file, and its format."""
    name = path.name
    if path.stat().st_size > MOST_BYTES:
        raise _too_large(name)
    content, inner = path.read_bytes(), name
    try:
        if path.suffix.lower() == ".zip":
            content, inner = _only_member(content, name)
        elif module := _compression(content):
            content = read_within_limit(module.open(io.BytesIO(content)), name)
            inner = re.sub(r"\.(gz|bz2|xz)$", "", name, flags=re.I)
        if content.startswith(b"PK\x03\x04"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            if sum(member.file_size for member in members) > MOST_BYTES:
                raise _too_large(name)
    except (
        OSError,
        EOFError,
        RuntimeError,
        zlib.error,
        lzma.LZMAError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"{name} is cut off or damaged: it cannot be unpacked ({error})."
        ) from None
    if not content or content.isspace():
        raise InputError(f"{name} is empty.")
    if content.startswith(_ZSTD):
        raise InputError(
            f"{name} is compressed with zstd, which is not supported. Unpack it, or use gzip. In R,"
            ' save the data frame alone, as in saveRDS(x, "data.rds", compress = "gzip").'
        )
    if is_web_page(content):
        raise InputError(f"{name} is an HTML page, not data. Download the file again.")
    kind = declared or _SUFFIXES.get(PurePosixPath(inner).suffix.lower())
    if kind is None:
        raise InputError(
            f"The format of {name} is unknown. Set format to one of"
            f" {', '.join(dict.fromkeys(_SUFFIXES.values()))}."
        )
    return content, kind


def _compression(content: bytes) -> Any:
    start = re.sub(rb"^BZh\d", b"BZh9", content[:8])
    return next(
        (module for magic, module in _COMPRESSIONS.items() if start.startswith(magic)), None
    )


def _only_member(content: bytes, name: str) -> tuple[bytes, str]:
    archive = zipfile.ZipFile(io.BytesIO(content))
    members = [
        m for m in archive.infolist() if not m.is_dir() and not m.filename.startswith("__MACOSX")
    ]
    if len(members) != 1:
        raise InputError(f"{name} holds {len(members)} files. Unpack it and name the one to read.")
    return read_within_limit(archive.open(members[0]), name), members[0].filename


def read_within_limit(stream: Any, name: str) -> bytes:
    # Measure first: a small file can unpack to more than the machine's memory.
    size = 0
    while chunk := stream.read(2**24):
        size += len(chunk)
        if size > MOST_BYTES:
            raise _too_large(name)
    stream.seek(0)
    return stream.read()


def _too_large(name: str) -> InputError:
    return InputError(
        f"{name} is larger than the limit of {MOST_BYTES:,} bytes, unpacked. Keep only the columns"
        " you need."
    )


_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "mac_roman",
    "cp850",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp949",
    "latin-1",
)
_BYTES_SEARCHED = 200_000


def guess_code_page(content: bytes, name: str, wanted: Wanted) -> str:
    """Choose the legacy encoding under which most wanted names appear, and warn of it."""
    start = content[:_BYTES_SEARCHED]
    found = {
        page: sum(title in text for title in wanted or ())
        for page in _CODE_PAGES
        for text in [fold(start.decode(page, "replace"))]
    }
    for page in sorted(found, key=found.__getitem__, reverse=True):
        with suppress(UnicodeError):
            content.decode(page)
            break
    warnings.warn(
        f"{name} is not UTF-8, and was read as {page}. If accented labels look wrong, set"
        " encoding.",
        GammabarWarning,
        stacklevel=2,
    )
    return page


@contextmanager
def reading_as(kind: str, name: str) -> Iterator[None]:
    """Turn any error of a library that reads files into an InputError that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # each library has errors of its own
        raise InputError(f"{name} is cut off, damaged or not a {kind} file ({error}).") from None


@contextmanager
def within_memory(name: str) -> Iterator[None]:
    """Turn a MemoryError into an InputError that names the file."""
    try:
        yield
    except MemoryError:
        raise InputError(
            f"There is not enough memory to read {name}. Allow more, or keep only the rows and"
            " columns that the study needs."
        ) from None
