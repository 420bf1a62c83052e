"""Whether a Stata file is whole. Its value labels come last, and their loss would go unnoticed."""

import hashlib
import warnings
from collections.abc import Mapping
from typing import Literal

from gammabar.config.sources import Source
from gammabar.errors import InputError, ValidityWarning, some_of

# Bytes of each numeric type. Any other type is a string of that length.
_DTA_NUMBER_BYTES = {251: 1, 252: 2, 253: 4, 254: 4, 255: 8}
_DTA_HEADER, _DTA_NAME, _DTA_LABEL = 109, 33, 81


def _check_dta_complete(content: bytes, name: str) -> None:
    """Refuse a Stata file that is cut off.

    Its value labels come last, and their loss would go unnoticed.
    """
    if content.startswith(b"<stata_dta>"):
        whole = b"</stata_dta>" in content[-99:]
    else:
        is_old = 111 <= content[0] <= 115 and content[1:3] in (b"\1\1", b"\2\1")
        whole = not is_old or _dta_length(content) <= len(content)
    if not whole:
        raise InputError(f"{name} is cut off. Copy or download it again.")


def _dta_length(content: bytes) -> int:
    """Add up the lengths that the parts state, in formats 111 to 115 (`help dta_114`)."""
    order: Literal["big", "little"] = "big" if content[1] == 1 else "little"

    def integer(at: int, size: int) -> int:
        return int.from_bytes(content[at : at + size], order)

    columns, rows = integer(4, 2), integer(6, 4)
    display = 49 if content[0] >= 114 else 12
    # Each column's type, name, place in the sort order, format, label table and own label.
    at = _DTA_HEADER + columns * (1 + _DTA_NAME + 2 + display + _DTA_NAME + _DTA_LABEL) + 2
    while integer(at, 1):  # expansion fields
        at += 5 + integer(at + 1, 4)
    types = content[_DTA_HEADER : _DTA_HEADER + columns]
    at += 5 + rows * sum(_DTA_NUMBER_BYTES.get(kind, kind) for kind in types)
    while at < len(content) and content[at : at + 40].strip(b"\0"):  # tables of value labels
        at += 4 + _DTA_NAME + 3 + integer(at, 4)
    return at


def _check_dta_labels(
    content: bytes, source: Source, lacking: Mapping[str, str], *, refuse: bool
) -> None:
    """Warn of an old Stata file that lacks value labels which it names, or refuse it.

    Such a file may be cut between two tables of labels, or the labels were never defined. `lacking`
    has the name of the absent table, by column. pandas and R name each table after its column, and
    always write it, so only the lack of such tables is taken for a cut.
    """
    if lacking and not source.sha256 and not content.startswith(b"<stata_dta>"):
        message = (
            f"{source.name} may be cut off: the value labels of {some_of(lacking)} are not in it."
            " Copy or download it again. If they were never defined, vouch for it with its"
            f" checksum: data: {{path: ..., sha256: {hashlib.sha256(content).hexdigest()}}}."
        )
        if refuse and all(column == table for column, table in lacking.items()):
            raise InputError(message)
        warnings.warn(message, ValidityWarning, stacklevel=2)
