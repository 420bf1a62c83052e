"""Dates as people write them, counted as days since 1970-01-01."""

import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from itertools import islice

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
# English, German, French, Spanish, Italian, Portuguese, Dutch and Nordic names, without accents.
_MONTHS = (
    "january januar janner janvier enero gennaio janeiro januari",
    "february februar fevrier febrero febbraio fevereiro februari",
    "march marz maerz mrz mars marzo marco maart mrt marts",
    "april avril abril aprile",
    "may mai mayo maggio maio mei maj",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus augusti",
    "september septembre septiembre setiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro desember",
)
_TIME_OF_DAY = re.compile(
    r"(?:,? |[t:])(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:\.\d+)?))?"
    r" ?(?P<half>[ap]m)? ?(?:z|utc|gmt|(?P<zone>[+-]\d\d):?(?P<zone_minute>\d\d)?)?$"
)
_WORD, _GAP = r"[^\W\d_]{3,10}", r"[-/., ]{0,2}"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|er|o)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_WEEKDAY = rf"(?:{_WORD}\.?,? )?"
_SPELLINGS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/.年년] ?(?P<month>\d\d?)[-/.月월] ?(?P<day>\d\d?)[.日일]?",
        rf"(?P<year>\d{{4}}){_GAP}(?P<name>{_WORD}){_GAP}{_DAY}",
        rf"{_WEEKDAY}{_DAY}{_GAP}(?:de |of )?(?P<name>{_WORD}){_GAP}(?:de )?{_YEAR}",
        rf"{_WEEKDAY}(?P<name>{_WORD}){_GAP}{_DAY}[-/., ]{{1,2}}{_YEAR}",
        rf"(?P<first>\d\d?)(?P<mark>[-/.]) ?(?P<second>\d\d?)(?P=mark) ?{_YEAR}",
        # These lack a day, so they are recognised but not counted.
        rf"(?P<name>{_WORD})(?:-|{_GAP}(?=19\d\d|20\d\d)){_YEAR}",
        r"(?P<year>(?:19|20)\d\d)[-/](?P<month>0[1-9]|1[0-2])",
        r"(?P<month>0?[1-9]|1[0-2])[-/](?P<year>(?:19|20)\d\d)",
    )
]
_CELLS_TRIED = 50  # cells tried before a column is searched for dates
Parts = dict[str, str]


def days_of(moment: datetime) -> float:
    """Count the days since 1970-01-01. A time with no zone counts as UTC."""
    return (moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH) / timedelta(days=1)


def read_dates(cells: Collection[str]) -> tuple[dict[str, float], str] | None:
    """Parse dates as days, or say why they are ambiguous. None unless most cells are dates.

    >>> read_dates(["2 Jan 1970", "3. Januar 1970", "soon"])
    ({'2 Jan 1970': 1.0, '3. Januar 1970': 2.0}, '')
    >>> read_dates(["01/02/2024"])
    ({}, 'the day or the month could come first')
    """
    if not any(_date_parts(cell) for cell in islice(cells, _CELLS_TRIED)):
        return None
    dated = {cell: parts for cell in cells if (parts := _date_parts(cell))}
    if 2 * len(dated) <= len(cells):
        return None
    if any("day" not in parts and "first" not in parts for parts in dated.values()):
        return {}, "some have no day"
    if any(len(parts["year"]) == 2 for parts in dated.values()):
        return {}, "the year has only two digits"
    unordered = sum("first" in parts for parts in dated.values())
    if not unordered:
        return _valid_days(dated, "day", "month"), ""
    if unordered < len(dated):  # a spreadsheet may have swapped day and month in the others
        return {}, "they are written in several ways"
    day_first, month_first = (
        _valid_days(dated, "first", "second"),
        _valid_days(dated, "second", "first"),
    )
    if day_first == month_first or day_first.keys() > month_first.keys():
        return day_first, ""
    if month_first.keys() > day_first.keys():
        return month_first, ""
    if day_first.keys() == month_first.keys():
        return {}, "the day or the month could come first"
    return {}, "the day comes first in some and the month in others"


def days_in_format(cell: str, written_as: str) -> float | None:
    """Parse a date by a `strptime` format, with months in any known language, or give None.

    >>> days_in_format("1021970", "%d%m%Y"), days_in_format("1. März 70", "%d. %B %y")
    (31.0, 59.0)
    """
    if cell.isdigit():
        # As a number, 01122019 loses its zero, and strptime would take it for 11 February.
        width = len(_EPOCH.strftime(written_as))
        if len(cell) < width and written_as.startswith("%Y"):
            return None
        cell = cell.zfill(width)
    numbered = re.sub(_WORD, lambda word: f"{_month(word[0].lower()) or word[0]:0>2}", cell)
    with suppress(ValueError):
        return days_of(datetime.strptime(cell, written_as))
    if re.search("%[bB]", written_as):
        with suppress(ValueError, re.error):
            return days_of(datetime.strptime(numbered, re.sub("%[bB]", "%m", written_as)))
    return None


def days_of_iso_date(text: str) -> float | None:
    """Parse a date that starts with the year, as in a config, or give None."""
    found = read_dates([text]) if re.match(r"\d{4}-", text) else None
    return found[0].get(text) if found else None


def likely_format(cell: str) -> str:
    """Suggest a `strptime` format for this date, with the day first if either could be."""
    parts = _date_parts(cell) or {}
    year = "%Y" if len(parts.get("year", "")) == 4 else "%y"
    if "first" in parts:
        fields = ["%m", "%d", year] if int(parts["second"]) > 12 else ["%d", "%m", year]
    else:
        known = {"year": year, "day": "%d", "month": "%m"}
        known["name"] = "%b" if len(parts.get("name", "")) == 3 else "%B"
        fields = [known[key] for key in parts if key in known]
    clock = iter([*fields, "%H", "%M", "%S"])
    return re.sub(r"\d+|[^\W\d_]{3,}", lambda found: next(clock, found[0]), cell)


@cache
def _month(word: str) -> int | None:
    """Return the number of the month whose name starts so, if there is exactly one."""
    bare = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode()
    fits = [
        number
        for number, names in enumerate(_MONTHS, 1)
        if len(bare) >= 3 and any(name.startswith(bare) for name in names.split())
    ]
    return fits[0] if len(fits) == 1 else None


def _date_parts(cell: str) -> Parts | None:
    """Split a date into named parts, by the first spelling that fits."""
    text, clock = cell.lower(), {}
    if ":" in text and (time := _TIME_OF_DAY.search(text)):
        text = text[: time.start()]
        clock = {f"clock_{key}": value for key, value in time.groupdict().items() if value}
    for spelling in _SPELLINGS:
        if found := spelling.fullmatch(text):
            parts = found.groupdict()
            if "name" not in parts or _month(parts["name"]):
                return parts | clock
    return None


def _valid_days(dated: dict[str, Parts], day: str, month: str) -> dict[str, float]:
    """Count the days of the dates that exist, given which parts are the day and the month."""
    days = {}
    for cell, parts in dated.items():
        number = _month(parts["name"]) if "name" in parts else int(parts[month])
        try:
            midnight = datetime(int(parts["year"]), number or 0, int(parts[day]))
        except ValueError:
            continue
        days[cell] = days_of(midnight) + _seconds_after_midnight(parts) / 86_400
    return days


def _seconds_after_midnight(parts: Parts) -> float:
    if "clock_hour" not in parts:
        return 0.0
    hour, zone = int(parts["clock_hour"]), parts.get("clock_zone", "+0")
    if "clock_half" in parts:
        hour = hour % 12 + 12 * (parts["clock_half"] == "pm")
    ahead = 60 * int(zone) + int(zone[0] + parts.get("clock_zone_minute", "0"))
    minutes = 60 * hour + int(parts["clock_minute"]) - ahead
    return 60 * minutes + float(parts.get("clock_second", 0))
