"""Fetching a file into the cache, checked by sha256."""

import os
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from urllib.parse import quote, urlsplit

from gammabar import __version__
from gammabar.data.containers import MOST_BYTES, is_web_page
from gammabar.errors import InputError
from gammabar.files.digest import sha256
from gammabar.files.staging import replacing

MIRROR_VARIABLE = "GAMMABAR_MIRROR"
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)
_FIRST_PAUSE = 0.5  # seconds; it doubles with each retry


class UnavailableError(Exception):
    """A file cannot be had now. Unlike a wrong file, this need not stop a run."""

    def __init__(self, reason: str, *, transient: bool = False) -> None:
        super().__init__(reason)
        self.transient = transient


def fetch(
    url: str,
    expected: str,
    target: Path,
    *,
    timeout: float,
    retries: int,
    progress: Callable[[float], None] = lambda share: None,
) -> None:
    """Make `target` the file with the `expected` checksum. A mirror, if set, is the only source."""
    if target.is_file():
        verify(target, expected, str(target))
        return
    mirror = os.environ.get(MIRROR_VARIABLE, "")
    with replacing(target) as staged:
        if mirror and urlsplit(mirror).scheme not in ("http", "https"):
            source = Path(mirror.removeprefix("file://"), target.name)
            if not source.is_file():
                raise UnavailableError(f"it is not in the folder that {MIRROR_VARIABLE} names")
            shutil.copyfile(source, staged)
        else:
            address = f"{mirror.rstrip('/')}/{quote(target.name)}" if mirror else url
            for attempt in range(retries + 1):
                try:
                    _transfer(address, staged, target.name, timeout, progress)
                    break
                except UnavailableError as error:
                    if not error.transient or attempt == retries:
                        raise
                    time.sleep(_FIRST_PAUSE * 2**attempt)
        verify(staged, expected, target.name)


def verify(path: Path, expected: str, name: str) -> None:
    found = sha256(path)
    if found == expected:
        return
    with path.open("rb") as file:
        if is_web_page(file.read(1024)):
            raise InputError(
                f"{name} is an HTML page, not the data (its sha256 checksum is wrong). Replace it."
            )
    raise InputError(
        f"{name} has the wrong checksum.\n  expected sha256: {expected}\n  found sha256:   "
        f" {found}\nIt may be cut off or damaged: delete it and try again. If its publisher has"
        " reissued it, accept the new file by putting the sha256 found into the config; results"
        " may then change."
    )


def _transfer(
    url: str, path: Path, name: str, timeout: float, progress: Callable[[float], None]
) -> None:
    import requests

    headers = {"User-Agent": f"gammabar/{__version__}"}
    try:
        with requests.get(url, stream=True, timeout=timeout, headers=headers) as response:
            if response.status_code != 200:
                status = response.status_code
                raise UnavailableError(
                    f"the server answered {status}", transient=status in _WORTH_RETRYING
                )
            length = response.headers.get("Content-Length", "")
            total, done = int(length) if length.isdigit() else 0, 0
            with path.open("wb") as file:
                for chunk in response.iter_content(2**16):
                    if not done and is_web_page(chunk):
                        raise UnavailableError(
                            "the server sent an HTML page instead, as it does for a moved file"
                        )
                    done += file.write(chunk)
                    if max(done, total) > MOST_BYTES:
                        raise InputError(
                            f"{name} is larger than the limit of {MOST_BYTES:,} bytes."
                        )
                    progress(min(done / total, 1) if total else 0)
    except requests.exceptions.ChunkedEncodingError:
        raise UnavailableError("the transfer was cut off", transient=True) from None
    except requests.RequestException as error:
        slow = isinstance(error, requests.Timeout) or "timed out" in str(error)
        reason = (
            f"the server was silent for {timeout:g} s"
            if slow
            else "the server could not be reached"
        )
        raise UnavailableError(reason, transient=True) from None
