"""Text in a legacy code page, which leaves no mark in a file."""

import warnings
from contextlib import suppress

from gammabar.columns.names import fold
from gammabar.columns.table import Wanted
from gammabar.errors import GammabarWarning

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
