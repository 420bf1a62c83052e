"""R's .rds and .RData files.

The parsed objects are walked here, since `rdata`'s own conversion drops dates and value labels,
and fails on a workspace that also holds what it cannot convert.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from rdata.parser import CharFlags, RData, RObject, RObjectType, parse_data

from gammabar.columns.column import Column
from gammabar.columns.names import ROW_NAMES, tidy
from gammabar.columns.raw_table import RawTable, Wanted, check_rows
from gammabar.config.sources import Source
from gammabar.errors import InputError, did_you_mean, some_of
from gammabar.readers.cell_grid import count_wanted, is_wanted
from gammabar.readers.opening import reading_as

_DAYS_IN = {"secs": 1 / 86_400, "mins": 1 / 1440, "hours": 1 / 24, "days": 1, "weeks": 7}
_NUMERIC = (RObjectType.LGL, RObjectType.INT, RObjectType.REAL)


def read_r(content: bytes, source: Source, wanted: Wanted) -> RawTable:
    with reading_as("readable R", source.name):
        parsed = _parse(content, source.name)
        reader = _RReader(source, source.encoding or parsed.extra.encoding or "utf-8")
        frames = dict(reader.frames(parsed.object, ""))
        return reader.table(frames[_choose_frame(frames, reader, wanted)], wanted)


def _parse(content: bytes, name: str) -> RData:
    """Parse the file, and tell an unsupported object from damage.

    The parser cannot skip an object, so one that it does not know makes the whole file unreadable.
    """
    try:
        return parse_data(content)
    except Exception as error:
        # An unknown type, an unknown ALTREP class, or objects nested too deeply.
        if "RObjectType" in str(error) or isinstance(error, KeyError | RecursionError):
            raise InputError(
                f"{name} holds an R object that is not supported, such as a fitted model or a raw"
                ' vector. In R, save the data frame alone, as in saveRDS(x, "data.rds").'
            ) from None
        raise


def _choose_frame(frames: dict[str, RObject], reader: "_RReader", wanted: Wanted) -> str:
    """Name the data frame that the config asks for, or else the one with most wanted names."""
    name, chosen = reader.source.name, reader.source.object
    if not frames:
        raise InputError(f"{name} holds no data frame. Save one, as in saveRDS(as.data.frame(x)).")
    if chosen and "" not in frames:
        if chosen not in frames:
            hint = did_you_mean(chosen, frames)
            raise InputError(f"{name} has no data frame {chosen!r}, only {some_of(frames)}.{hint}")
        return chosen
    fits = {title: count_wanted(reader.names(frame), wanted) for title, frame in frames.items()}
    best = [title for title, fit in fits.items() if fit == max(fits.values())]
    if len(best) > 1:
        raise InputError(
            f"{name} has several data frames that could hold the data ({some_of(best, 12)}). Name"
            " one: data: {path: ..., object: ...}, or `gammabar init --object`."
        )
    return best[0]


class _RReader:
    """Converts the objects that `rdata` has parsed to text, columns and tables."""

    def __init__(self, source: Source, encoding: str) -> None:
        self.source, self.encoding = source, encoding

    def text(self, char: RObject) -> str | None:
        if char.value is None:
            return None
        # R takes latin1 to mean Windows' superset of it.
        marks = {CharFlags.UTF8: "utf-8", CharFlags.LATIN1: "cp1252"}
        encoding = next((marks[flag] for flag in marks if char.info.gp & flag), self.encoding)
        try:
            return char.value.decode(encoding)
        except (UnicodeError, LookupError):
            raise InputError(
                f"{self.source.name} has text that is not valid {encoding}. Set encoding."
            ) from None

    def strings(self, vector: RObject | None) -> list[Any]:
        return [self.text(char) for char in vector.value] if vector else []

    def entries(self, pairs: RObject | None) -> dict[str, RObject]:
        """Return a pair list, which holds a workspace or an object's attributes, by name."""
        found = {}
        while pairs is not None and pairs.info.type == RObjectType.LIST:
            value, rest = pairs.value
            if pairs.tag:
                symbol = pairs.tag.referenced_object or pairs.tag
                found[self.text(symbol.value) or ""] = value
            pairs = rest
        return found

    def attribute(self, of: RObject, name: str) -> list[Any]:
        return self.strings(self.entries(of.attributes).get(name))

    def names(self, of: RObject) -> list[str]:
        return [name or "" for name in self.attribute(of, "names")]

    def frames(self, value: RObject, name: str) -> Iterator[tuple[str, RObject]]:
        """Yield the data frames in a workspace or in plain lists, named as R would name them."""
        if value.info.type == RObjectType.LIST:
            for title, entry in self.entries(value).items():
                yield from self.frames(entry, title)
        elif value.info.type == RObjectType.VEC:
            classes = self.attribute(value, "class")
            if "data.frame" in classes:
                yield name, value
            elif not classes:
                titles = self.names(value) or [str(at + 1) for at in range(len(value.value))]
                for title, entry in zip(titles, value.value, strict=True):
                    yield from self.frames(entry, f"{name}${title}" if name else title)

    def table(self, frame: RObject, wanted: Wanted) -> RawTable:
        header, file = [tidy(name) for name in self.names(frame)], self.source.name
        row_names = self.entries(frame.attributes)["row.names"]
        # Row names that merely count are stored as NA and their number.
        counting = np.ma.is_masked(row_names.value)
        rows = abs(int(row_names.value[1])) if counting else len(row_names.value)
        check_rows(file, rows)
        vectors = list(zip(header, frame.value, strict=True))
        columns = []
        if ROW_NAMES not in header:
            header.append(ROW_NAMES)
            if not counting:
                vectors.append((ROW_NAMES, row_names))
            elif wanted is not None and ROW_NAMES in wanted:
                columns.append(Column.of_numbers(ROW_NAMES, np.arange(1, rows + 1), file))
        for name, vector in (entry for entry in vectors if is_wanted(entry[0], wanted)):
            if vector.info.type in (*_NUMERIC, RObjectType.STR) and len(vector.value) == rows:
                columns.append(self.column(name, vector))
            elif wanted is not None:
                if "POSIXlt" in self.attribute(vector, "class"):
                    raise InputError(
                        f"The column {name!r} of {file} holds POSIXlt times, as strptime gives"
                        " them. In R, convert it with as.Date or as.POSIXct."
                    )
                raise InputError(
                    f"The column {name!r} of {file} is a list or a matrix. Make it a plain column."
                )
        return RawTable.of(file, header, columns, rows)

    def column(self, name: str, vector: RObject) -> Column:
        file, classes = self.source.name, self.attribute(vector, "class")
        attributes = self.entries(vector.attributes)
        if "factor" in classes:
            codes, levels = np.ma.filled(vector.value, 0) - 1, self.attribute(vector, "levels")
            return Column.of_labels(name, codes, levels, file, ordered="ordered" in classes)
        labels = attributes.get("labels")  # as haven keeps those of Stata and SPSS
        if vector.info.type == RObjectType.STR:
            column = Column.of_cells(name, self.strings(vector), file, decimal=self.source.decimal)
            if labels:
                texts = dict(zip(self.strings(labels), self.names(labels), strict=True))
                column = column.with_text_labels(texts)
            return column.without_codes(self.attribute(vector, "na_values"))
        if "integer64" in classes:
            whole = np.ascontiguousarray(vector.value).view(np.int64).tolist()
            return Column.of_cells(name, [None if n == -(2**63) else n for n in whole], file)
        values = _floats(vector)
        if "na_values" in attributes:
            values[np.isin(values, _floats(attributes["na_values"]))] = np.nan
        if "na_range" in attributes:
            low, high = _floats(attributes["na_range"])
            values[(low <= values) & (values <= high)] = np.nan
        if "Date" in classes or "POSIXct" in classes:
            return Column.of_timestamps(name, values * (86_400 if "Date" in classes else 1), file)
        if "difftime" in classes:
            values *= _DAYS_IN[self.attribute(vector, "units")[0]]
        coded = {0.0: "false", 1.0: "true"} if vector.info.type == RObjectType.LGL else {}
        if labels and labels.info.type in _NUMERIC and self.names(labels):
            named = zip(_floats(labels).tolist(), self.names(labels), strict=True)
            coded = {code: label for code, label in named if code == code}
        return replace(Column.of_numbers(name, values, file), value_labels=coded)


def _floats(vector: RObject) -> Any:
    values = np.ma.filled(np.ma.asarray(vector.value).astype(float), np.nan)
    return np.where(np.isnan(values), np.nan, values)  # R's NA is a NaN that signals
