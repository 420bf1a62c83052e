"""Fetching a file into the cache, checked by sha256."""

import gzip
import io
import os
import shutil
import time
import zlib
from collections.abc import Callable, Mapping
from datetime import UTC
from email.utils import parsedate_to_datetime
from pathlib import Path
from urllib.parse import quote, urlsplit

import requests
import urllib3

from gammabar import __version__
from gammabar.errors import InputError
from gammabar.readers.opening import MOST_BYTES, is_web_page, read_within_limit
from gammabar.store.files import replacing, sha256

MIRROR_VARIABLE = "GAMMABAR_MIRROR"
_WORTH_RETRYING = (408, 425, 429, 500, 502, 503, 504)
_FIRST_PAUSE = 0.5  # seconds; it doubles with each retry
_LONGEST_WAIT = 60.0  # seconds, however long a server asks for
Progress = Callable[[float], None]


class UnavailableError(Exception):
    """A file cannot be downloaded now. Unlike a wrong file, this need not stop a run."""

    def __init__(self, reason: str, *, transient: bool = False, wait: float = 0.0) -> None:
        super().__init__(reason)
        self.transient, self.wait = transient, wait


def fetch(
    url: str,
    expected: str,
    target: Path,
    *,
    timeout: float,
    retries: int,
    progress: Progress = lambda share: None,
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
            _download(address, expected, staged, target.name, timeout, retries, progress)
        verify(staged, expected, target.name)


def verify(path: Path, expected: str, name: str) -> None:
    """Raise InputError unless the file has the expected sha256."""
    found = sha256(path)
    if found == expected:
        return
    if not path.stat().st_size:
        raise InputError(f"{name} is empty. Replace it.")
    if _holds_web_page(path):
        raise InputError(
            f"{name} is an HTML page, not the data (its sha256 checksum is wrong). Replace it."
        )
    raise InputError(
        f"{name} has the wrong checksum.\n  expected sha256: {expected}\n  found sha256:   "
        f" {found}\nIt may be cut off or damaged: delete it and try again. If its publisher has"
        " reissued it, accept the new file by putting the sha256 found into the config; results"
        " may then change."
    )


def _holds_web_page(path: Path) -> bool:
    with path.open("rb") as file:
        return is_web_page(file.read(2**20))


def _download(
    url: str, expected: str, path: Path, name: str, timeout: float, retries: int, progress: Progress
) -> None:
    """Download to `path`, retrying until the checksum fits or the reply seems complete."""
    earlier = None
    for attempt in range(retries + 1):
        try:
            headers = _transfer(url, path, name, timeout, progress)
            # A stored .gz may be labelled as packed for the journey, so either form may be meant.
            if sha256(path) == expected:
                return
            if "gzip" in headers.get("Content-Encoding", "").lower():
                _unpack(path, name)
            if (found := sha256(path)) == expected:
                return
            if not path.stat().st_size:
                raise UnavailableError("the server sent an empty reply", transient=True)
            if _holds_web_page(path):
                raise UnavailableError(
                    "the server sent an HTML page instead, as it does for a moved file"
                )
            # A reply that states no length looks whole when it is cut off, but will not repeat.
            framed = {"Content-Length", "Transfer-Encoding", "Content-Encoding"}
            if any(key in headers for key in framed) or (
                attempt == retries and (found == earlier or not retries)
            ):
                return
            earlier = found
            raise UnavailableError("the transfer was cut off", transient=True)
        except UnavailableError as error:
            if not error.transient or attempt == retries:
                raise
            time.sleep(max(_FIRST_PAUSE * 2**attempt, min(error.wait, _LONGEST_WAIT)))


def _unpack(path: Path, name: str) -> None:
    try:
        with gzip.open(io.BytesIO(path.read_bytes())) as packed:
            path.write_bytes(read_within_limit(packed, name))
    except (OSError, EOFError, zlib.error):
        raise UnavailableError("the transfer was cut off", transient=True) from None


def _asked_wait(value: str) -> float:
    """Convert a Retry-After header, which is a number or a date, to seconds."""
    try:
        when = None if value.isdecimal() else parsedate_to_datetime(value)
    except ValueError:
        return 0.0
    return when.replace(tzinfo=when.tzinfo or UTC).timestamp() - time.time() if when else int(value)


def _transfer(
    url: str, path: Path, name: str, timeout: float, progress: Progress
) -> Mapping[str, str]:
    """Save the body as it was sent, and give the headers."""
    headers = {"User-Agent": f"gammabar/{__version__}", "Accept-Encoding": "gzip"}
    try:
        with requests.get(url, stream=True, timeout=timeout, headers=headers) as response:
            if (status := response.status_code) != 200:
                raise UnavailableError(
                    f"the server answered {status}",
                    transient=status in _WORTH_RETRYING,
                    wait=_asked_wait(response.headers.get("Retry-After", "").strip()),
                )
            length = response.headers.get("Content-Length", "")
            total, done = int(length) if length.isdecimal() else 0, 0
            with path.open("wb") as file:
                for chunk in response.raw.stream(2**16, decode_content=False):
                    done += file.write(chunk)
                    if max(done, total) > MOST_BYTES:
                        raise InputError(
                            f"{name} is larger than the limit of {MOST_BYTES:,} bytes."
                        )
                    progress(min(done / total, 1) if total else 0)
            return response.headers
    except (requests.RequestException, urllib3.exceptions.HTTPError) as error:
        if "CERTIFICATE_VERIFY_FAILED" in str(error):
            raise UnavailableError(
                "the server's certificate was not trusted. If your network has an authority of its"
                " own, set REQUESTS_CA_BUNDLE to the file with its certificate"
            ) from None
        if isinstance(error, requests.Timeout) or "timed out" in str(error):
            reason = f"the server was silent for {timeout:g} s"
        elif isinstance(error, requests.RequestException):
            reason = "the server could not be reached"
        else:
            reason = "the transfer was cut off"
        raise UnavailableError(reason, transient=True) from None
