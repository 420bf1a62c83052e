"""What ReadStat overlooks in a SAS transport file, whose layout is in SAS's paper TS-140."""

import re

import numpy as np
from numpy.typing import NDArray

from gammabar.errors import InputError

_XPT_RECORD = 80
_XPT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB(ER|V8) +HEADER RECORD!{7}")
_XPT_ROWS = b"HEADER RECORD*******OBS"


def _check_xpt_one_table(content: bytes, name: str) -> None:
    """Refuse a SAS transport file with several tables: ReadStat would read them as one."""
    starts = [found.start() for found in _XPT_MEMBER.finditer(content)]
    if len(starts) > 1:
        # Two records on come 8 bytes of "SAS", the member's name, and "SASDATA".
        records = (content[at + 2 * _XPT_RECORD + 8 : at + 3 * _XPT_RECORD] for at in starts)
        members = [record.partition(b"SASDATA")[0].decode("latin-1").strip() for record in records]
        raise InputError(
            f"{name} holds {len(members)} tables ({', '.join(members)}). Export the one that you"
            " need to a file of its own."
        )


def _count_xpt_rows(content: bytes, row_bytes: int, name: str) -> int:
    """Count the rows of a SAS transport file, and refuse one that ends within a row.

    The file does not state its length, and ReadStat accepts a cut-off one.
    """
    start = content.find(_XPT_ROWS)
    rows, rest = divmod(len(content) - start - _XPT_RECORD, row_bytes)
    padding = content[len(content) - rest :]
    if start < 0 or len(content) % _XPT_RECORD or rest >= _XPT_RECORD or padding.strip(b" "):
        raise InputError(f"{name} is cut off: it ends in the middle of a row. Download it again.")
    last = content[len(content) - rest - (_XPT_RECORD - 1 - rest) // row_bytes * row_bytes :]
    return rows - (len(last) - rest - len(last.rstrip(b" "))) // row_bytes


def _xpt_two_byte_numbers(
    content: bytes, row_bytes: int, offset: int, rows: int
) -> NDArray[np.float64]:
    """Decode a column of two-byte numbers, which ReadStat cannot read.

    Each is a sign, a power of 16 and one byte of fraction.
    """
    start = content.find(_XPT_ROWS) + _XPT_RECORD
    table = np.frombuffer(content, np.uint8, rows * row_bytes, start).reshape(rows, row_bytes)
    head, fraction = table[:, offset].astype(int), table[:, offset + 1]
    values = np.where(head < 128, 1, -1) * fraction / 256 * 16.0 ** (head % 128 - 64)
    return np.where((fraction == 0) & (head % 128 != 0), np.nan, values)
