"""Read a config's source into one table: a file, or several files stacked or joined.

`read_cohort` goes on to build a study's cohort from that table.
"""

import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from gammabar.columns.column import stacked
from gammabar.columns.names import ROW_NAMES, fold
from gammabar.columns.raw_table import Columns, RawTable, Wanted, check_rows, lacks
from gammabar.config.sources import CohortRequest, Source
from gammabar.errors import GammabarWarning, InputError, did_you_mean, raise_problems, some_of
from gammabar.readers.csv_excel import read_delimited, read_workbook
from gammabar.readers.downloads import verify
from gammabar.readers.opening import open_file, within_memory
from gammabar.store.files import locate
from gammabar.study.cohort import BuiltCohort, build_cohort, data_rows
from gammabar.study.variables import wanted_columns


def read_source(
    source: Source, wanted: Wanted, trim: Callable[[RawTable], RawTable] = lambda table: table
) -> RawTable:
    """Read the wanted columns of a file, or of a stack or join of files.

    `trim` removes from each part of a stack or join the rows that hold no data.
    """
    if source.stack:
        return _stack(source.name, [trim(read_source(part, wanted, trim)) for part in source.stack])
    if source.join and source.by:
        needed = None if wanted is None else {*wanted, *map(fold, source.by)}
        parts = [trim(read_source(part, needed, trim)) for part in source.join]
        return _join(source.name, parts, source.by)
    table, known = _read_file(source, wanted), Columns()

    def read_more(keys: set[str]) -> Columns:
        names = Counter(map(fold, table.header))
        if unread := {key for key in keys if names[key] == 1} - known.keys():
            # With the first names too, it finds the same sheet and header, and warns of the same.
            with warnings.catch_warnings(action="ignore"), suppress(InputError):
                again = _read_file(source, {*(wanted or ()), *unread})
                if (again.header, again.rows) == (table.header, table.rows):
                    known.update({key: again.columns[key] for key in unread & again.columns.keys()})
        return {key: known[key] for key in keys & known.keys()}

    return replace(table, read_more=read_more)


def _read_file(source: Source, wanted: Wanted) -> RawTable:
    if problem := absence(source):
        raise InputError(problem)
    path = locate(source.location)
    try:
        if source.sha256:
            verify(path, source.sha256, source.location)
        content, kind = open_file(path, source.format)
    except OSError as error:
        raise InputError(f"{source.location} cannot be opened: {error.strerror}.") from None
    if kind == "csv":
        return read_delimited(content, source, wanted)
    if kind == "xlsx":
        return read_workbook(content, source, wanted)
    # Imported late, so that a job's record lists only the libraries that read its own files.
    if kind == "parquet":
        from gammabar.readers.parquet import read_parquet

        return read_parquet(content, source, wanted)
    if kind in ("rds", "rdata"):
        from gammabar.readers.r_files import read_r

        return read_r(content, source, wanted)
    from gammabar.readers.sas_stata_spss import read_statistical

    return read_statistical(content, source, wanted, kind)


def absence(source: Source) -> str:
    """Return the message for a file that does not exist, or "" if it does."""
    path = locate(source.location)
    if path.is_file():
        return ""
    neighbours = (
        [other.name for other in path.parent.iterdir() if other.is_file()]
        if path.parent.is_dir()
        else []
    )
    hint = did_you_mean(path.name, neighbours) or " Paths are relative to the config file."
    return f"The file {source.location} does not exist.{hint}"


def _all_titles(tables: list[RawTable]) -> list[str]:
    return list(dict.fromkeys(title for table in tables for title in table.header))


def _stack(name: str, tables: list[RawTable]) -> RawTable:
    """Put the tables' rows one after another."""
    titles = {key: column.name for table in tables for key, column in table.columns.items()}
    raise_problems(
        lacks(table, title)
        for table in tables
        for key, title in titles.items()
        if key not in table.columns
    )
    columns = [stacked([table.columns[key] for table in tables]) for key in titles]
    for column in columns:
        numeric = ~np.isnan(column.number)
        with_numbers = sorted(set(column.file[numeric]))
        only_text = sorted(set(column.file[~numeric & ~column.missing]) - set(with_numbers))
        if with_numbers and only_text:
            message = (
                f"The column {column.name!r} holds numbers in {with_numbers[0]} but text in"
                f" {only_text[0]}. They are taken as different values."
            )
            warnings.warn(message, GammabarWarning, stacklevel=2)

    def read_more(keys: set[str]) -> Columns:
        parts, more = [table.fetch(keys) for table in tables], Columns()
        for key in keys.intersection(*parts):
            with suppress(InputError):
                more[key] = stacked([part[key] for part in parts])
        return more

    check_rows(name, rows := sum(table.rows for table in tables))
    skipped = tuple(row for table in tables for row in table.skipped)
    by_key = dict(zip(titles, columns, strict=True))
    return RawTable(name, _all_titles(tables), by_key, rows, read_more, skipped)


def _join(name: str, tables: list[RawTable], by: list[str]) -> RawTable:
    """Left-join the tables: every row of the first stays, once."""
    raise_problems(
        lacks(table, key) for table in tables for key in by if fold(key) not in table.columns
    )
    first, *others = tables
    columns, aligned = dict(first.columns), [first]
    for table in others:
        own_keys, keys = _keys([first, table], by)
        repeated = [
            ", ".join(key) for key, count in Counter(keys).items() if count > 1 and all(key)
        ]
        if repeated:
            raise InputError(
                f"{table.name} has several rows for {', '.join(by)} {some_of(repeated)}; a join"
                " needs one."
            )
        row_of = {key: row for row, key in enumerate(keys) if all(key)}
        rows = np.array([row_of.get(key, -1) for key in own_keys])
        unused = table.rows - len(set(rows.tolist()) - {-1})
        if unused == table.rows:
            raise InputError(f"{table.name} and {first.name} share no value of {', '.join(by)}.")
        if unused:
            message = (
                f"{unused} row(s) of {table.name} have no partner in {first.name}, and are not"
                " used."
            )
            warnings.warn(message, GammabarWarning, stacklevel=2)
        aligned.append(table.take(rows))
        for key, joined in aligned[-1].columns.items():
            if key in map(fold, by) or (key == ROW_NAMES and key in columns):
                continue
            if key in columns and not np.array_equal(
                columns[key].labels()[rows >= 0], joined.labels()[rows >= 0]
            ):
                raise InputError(
                    f"The column {joined.name!r} is in {table.name} and an earlier file, with other"
                    " values. Rename one."
                )
            columns.setdefault(key, joined)

    def read_more(keys: set[str]) -> Columns:
        return {key: more for table in aligned[::-1] for key, more in table.fetch(keys).items()}

    return RawTable(name, _all_titles(tables), columns, first.rows, read_more, first.skipped)


def _keys(tables: list[RawTable], by: list[str]) -> list[list[tuple[str, ...]]]:
    """Return each table's join key for each row.

    Spreadsheets drop leading zeros, so 007 in one file finds 7 in another, unless a file has both.
    """
    written = [
        list(zip(*(table.columns[fold(key)].identifiers() for key in by), strict=True))
        for table in tables
    ]
    bare = [
        [tuple(text.lstrip("0") or "0" if text.isdigit() else text for text in key) for key in keys]
        for keys in written
    ]
    merges = any(len(set(own)) < len(set(keys)) for own, keys in zip(bare, written, strict=True))
    return written if merges else bare


def read_cohort(request: CohortRequest, *, run_checks: bool = True) -> BuiltCohort:
    """Read a study's files and build its cohort."""

    def trimmed(table: RawTable) -> RawTable:
        return data_rows(table, request)[0]

    with within_memory(request.data.name):
        # Trimmed first, a file's rows are numbered from its first row of data.
        table = trimmed(read_source(request.data, wanted_columns(request), trimmed))
        listed = request.pair_list
        pair_table = read_source(listed.data, set(map(fold, listed.columns))) if listed else None
        return build_cohort(table, request, pair_table, run_checks=run_checks)
