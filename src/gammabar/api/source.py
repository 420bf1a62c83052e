"""Runs a study from a data frame and keywords, which stand in for a config and its files.

The keywords are checked by the classes that check a config.
"""

import difflib
import os
import sys
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pydantic import ValidationError

from gammabar.api.frames import holds_labels, index_names, own_copy, raw_table
from gammabar.columns.names import fold, tidy
from gammabar.errors import GammabarWarning, InputError, ProblemsError, ValidityWarning
from gammabar.matching.matched_sets import MatchedSets
from gammabar.progress import ProgressPrinter
from gammabar.study.analysis.tables import analyze_study
from gammabar.study.balance import assess_match
from gammabar.study.checks.undeclared import may_be_time
from gammabar.study.cohort import BuiltCohort, build_cohort
from gammabar.study.match import MatchResources, match_study, other_matches, transform_doses
from gammabar.study.missing import is_target
from gammabar.study.model import StudyDesign, StudyMatch, StudyResults, Units
from gammabar.study.notes import Note, noting
from gammabar.study.options.analysis import AnalysisOptions
from gammabar.study.options.base import TYPO, describe
from gammabar.study.options.data import EVERY_COLUMN
from gammabar.study.options.design import MatchingOptions
from gammabar.study.options.other_tools import translation, value_translation
from gammabar.study.options.study import StudyOptions
from gammabar.study.variables import wanted_columns

_ANALYSIS_KEYS = set(AnalysisOptions.model_fields)
_MATCHING_KEYS = MatchingOptions.model_fields.keys() - StudyOptions.model_fields.keys()


def as_config_value(value: Any) -> Any:
    """Convert arrays and tuples to lists, and NumPy's numbers to Python's."""
    if isinstance(value, Mapping):
        return {as_config_value(key): as_config_value(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, set | frozenset):
        value = sorted(value, key=str)
    return (
        [as_config_value(item) for item in value]
        if isinstance(value, list | tuple | range)
        else value
    )


def design_keys(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of `match`, with those of the matching moved under it."""
    given = {key: as_config_value(value) for key, value in keywords.items() if value is not None}
    if misplaced := sorted(given.keys() & _ANALYSIS_KEYS):
        for key in misplaced:
            if foreign := value_translation(key, given[key]):
                raise InputError(f"{key} is {given[key]!r}, which is not supported. {foreign}")
        raise InputError(f"{misplaced[0]} is an option of the analysis: give it to analyze.")
    matching = {key: given.pop(key) for key in list(given) if _concerns_matching(key)}
    if matching and isinstance(nested := given.get("matching", {}), dict):
        if twice := sorted(matching.keys() & nested.keys()):
            raise InputError(f"{twice[0]} is given both by itself and under matching.")
        given["matching"] = nested | matching
    return given


def _concerns_matching(key: str) -> bool:
    """Whether a keyword belongs under `matching`. A misspelt one follows its nearest key, so that
    the error can suggest that.
    """
    nearest = difflib.get_close_matches(key, [*_MATCHING_KEYS, *StudyOptions.model_fields], 1, TYPO)
    return bool(nearest) and nearest[0] in _MATCHING_KEYS and not translation(key)


def analysis_keys(keywords: Mapping[str, Any]) -> dict[str, Any]:
    of_design = (StudyOptions.model_fields.keys() | _MATCHING_KEYS) - _ANALYSIS_KEYS
    if misplaced := sorted(keywords.keys() & of_design):
        raise InputError(f"{misplaced[0]} is an option of the design: give it to match.")
    return {key: as_config_value(value) for key, value in keywords.items() if value is not None}


def check_options(keys: Mapping[str, Any]) -> StudyOptions:
    try:
        return StudyOptions.model_validate(keys)
    except ValidationError as error:
        problems = [describe(details, StudyOptions, "options") for details in error.errors()]
    raise ProblemsError(problems)


_REPEATED_INDEX = (
    "The table's index repeats, as it does after pd.concat. So the ids in sets, unmatched and"
    " excluded cannot tell its rows apart. Give id, or call reset_index(drop=True) first."
)
_MANY_SETS = 0.05  # a share whose loss to missing outcomes may bias a finding


class FrameSource:
    """Gives the cohort, the design and each analysis of a study whose data are a frame."""

    def __init__(self, table: Any, keywords: Mapping[str, Any]) -> None:
        self.frame, self._pair_frame = own_copy(table), None
        keywords = dict(keywords)
        if isinstance(listed := keywords.get("pair_list"), Mapping):
            self._pair_frame = own_copy(listed.get("data"), "pair_list's data")
            keywords["pair_list"] = {key: value for key, value in listed.items() if key != "data"}
        self._keys = _with_categories(design_keys(keywords), self.frame)
        self.options = check_options(self._keys)
        self._with_outcomes: dict[tuple[str | None, ...], tuple[StudyDesign, Units]] = {}

    def design(self) -> tuple[BuiltCohort, StudyDesign]:
        """Select the cohort and match it, by the calls that the workflow's steps make."""
        options, notes = self.options, list[Note]()
        wanted = options.design_options()
        # Whether a time is censored is for `analyze` to say, and to check.
        is_time = any(may_be_time(name, map(str, self.frame)) for name in options.outcome)
        unchecked = {"confirmed": options.confirmed | {"censored_time": [EVERY_COLUMN]}}
        with noting(notes):
            cohort = self.cohort(options.model_copy(update=unchecked))
            cohort.check_labels(options.labels)
            if not (options.id or options.wide or self.frame.index.is_unique):
                warnings.warn(_REPEATED_INDEX, GammabarWarning, stacklevel=1)
            units, doses = cohort.units, transform_doses(cohort.units, options.transform)
            with ProgressPrinter("matching", sys.stderr) as printer:
                resources = MatchResources(os.cpu_count() or 1, printer.set_status)
                match = match_study(units, doses, wanted, resources)
            tables = assess_match(units, doses, match, wanted, cohort.flow).tables
        tables["flow"] = cohort.flow
        others = cache(partial(other_matches, units, doses, match, wanted))
        settings = options.design_settings()
        design = StudyDesign(units, doses, match, tables, settings, notes, others, cohort.columns)
        if not is_time:
            self._with_outcomes[_columns_read(options)] = design, cohort.outcomes
        return cohort, design

    def cohort(self, options: StudyOptions) -> BuiltCohort:
        needs, pair_table = options.cohort_needs(), None
        if needs.pair_list:
            pair_table = raw_table(self._pair_frame, set(map(fold, needs.pair_list.columns)))
        return build_cohort(raw_table(self.frame, wanted_columns(needs)), needs, pair_table)

    def ids(
        self, texts: Sequence[str], rows: NDArray[np.intp] | None = None, name: str | None = None
    ) -> pd.Series:
        """Ids as the frame holds them: in the column `name`, its id column, or else its index."""
        name = name or self.options.id
        if self.options.wide:
            return pd.Series(texts, dtype=str)
        if name is None:
            return pd.Series(self.frame.index.to_flat_index()[[int(text) - 1 for text in texts]])
        titles = [tidy(str(title)) for title in self.frame.columns]
        columns = {fold(title): at for at, title in enumerate(titles)}
        columns |= {fold(name): titles.index(name)} if name in titles else {}
        levels = {fold(title): at for at, title in enumerate(index_names(self.frame))}
        if fold(name) in columns:
            held = self.frame.iloc[:, columns[fold(name)]]
        elif fold(name) in levels:
            held = pd.Series(self.frame.index.get_level_values(levels[fold(name)]))
        else:  # derived
            return pd.Series(texts, dtype=str)
        if rows is not None:
            return held.iloc[rows]
        written = raw_table(held.to_frame("id"), {"id"}).columns["id"].identifiers()
        row_of = {text: row for row, text in enumerate(written)}
        # An id that missing_codes lists is blank.
        return held.reset_index(drop=True).reindex([row_of.get(text, -1) for text in texts])

    def analysis(self, design: StudyDesign, outcome: Any, keys: Mapping[str, Any]) -> StudyResults:
        options = check_options(
            {**self._keys, **keys} | ({} if outcome is None else {"outcome": outcome})
        )
        if not options.outcome:
            raise InputError("Name the outcome, as in analyze('weight_change').")
        columns = _columns_read(options)
        if columns not in self._with_outcomes:
            self._with_outcomes[columns] = self._read_outcomes(design, options)
        else:
            for note in self._with_outcomes[columns][0].notes:
                if note not in design.notes:
                    note.warn()
        return analyze_study(*self._with_outcomes[columns], options.analysis_options())

    def _read_outcomes(
        self, design: StudyDesign, options: StudyOptions
    ) -> tuple[StudyDesign, Units]:
        """Outcomes that `match` was not given, and the design without the units that lack them.

        They go through the cohort's own checks, several of which compare them with other columns.
        """
        notes = list(design.notes)
        with noting(notes):
            cohort = self.cohort(options.model_copy(update={"pair_list": None}))
        if bool(cohort.units["members"]) != design.of_clusters:
            raise InputError(
                f"Where the outcome is known, the dose is the same for all of a {options.cluster}."
                " Give the outcome to match, so that the clusters are matched as units."
            )
        present = set(cohort.units.ids)
        kept = np.array([unit in present for unit in design.units.ids])
        added = notes[len(design.notes) :]
        if not kept.all():
            whole = design
            design = restrict_design(design, kept, options, f"{', '.join(options.outcome)} present")
            with noting(added):
                _warn_of_missing(whole, design, options.outcome)
        rows = cohort.units.rows_of(design.units.ids)
        roles = {**design.units.roles, "bounds": cohort.units.take(rows)["bounds"]}
        units, facts = Units(design.units.ids, roles), design.columns.with_later(cohort.columns)
        design = replace(design, units=units, notes=design.notes + added, columns=facts)
        if design.of_clusters:
            wanted = set(design.units.ids)
            rows = np.flatnonzero([each in wanted for each in cohort.outcomes.only("member_of")])
        return design, cohort.outcomes.take(rows)


def _columns_read(options: StudyOptions) -> tuple[str | None, ...]:
    return options.bounds, options.event, *options.negative_controls, None, *options.outcome


def _with_categories(keys: dict[str, Any], frame: pd.DataFrame) -> dict[str, Any]:
    """List a frame's categorical covariates under `categorical`, even numeric ones."""
    options = check_options(keys)
    kinds = sorted(frame.dtypes.items(), key=lambda item: item[0] in options.covariates)
    by_name = {fold(str(name)): kind for name, kind in kinds}  # an exact spelling comes last
    typed = {name for name, kind in by_name.items() if holds_labels(kind)}
    stated = set(map(fold, [*options.categorical, *options.levels, *options.derive]))
    labelled = [name for name in options.covariates if fold(name) in typed - stated]
    return keys | {"categorical": [*options.categorical, *labelled]} if labelled else keys


def _warn_of_missing(whole: StudyDesign, rest: StudyDesign, outcomes: list[str]) -> None:
    before, after = len(whole.match.sets), len(rest.match.sets)
    units = len(whole.match.sets.units) - len(rest.match.sets.units)
    if units:
        named = repr(outcomes[0] if len(outcomes) == 1 else outcomes)
        warnings.warn(
            f"Missing outcomes take {units:,} units out of the match, which leaves {after:,} of its"
            f" {before:,} sets. A config leaves such rows out before matching; to do the same, give"
            f" outcome={named} to match.",
            ValidityWarning if before - after > _MANY_SETS * before else GammabarWarning,
            stacklevel=2,
        )


def restrict_design(
    design: StudyDesign, kept: NDArray[np.bool_], options: StudyOptions, step: str
) -> StudyDesign:
    """Keep only the `kept` units of a design, for outcomes that proved missing after matching."""
    rows, match, renumbered = np.flatnonzero(kept), design.match, kept.cumsum() - 1
    units, doses = design.units.take(rows), design.doses.take(rows)

    def remaining(sets: MatchedSets) -> tuple[MatchedSets, NDArray[np.intp]]:
        return sets.among(kept, design.doses.values)

    def others() -> list[MatchedSets]:
        return [sets for sets, numbers in map(remaining, design.other_matches()) if numbers.size]

    sets, numbers = remaining(match.sets)
    if not numbers.size:
        raise InputError(f"No matched set is whole after the step {step!r}.")
    unmatched = {int(renumbered[unit]): why for unit, why in match.unmatched.items() if kept[unit]}
    alone = np.setdiff1d(np.arange(len(rows)), [*sets.units, *unmatched])
    rest = StudyMatch(
        sets,
        [match.names[index] for index in numbers],
        match.costs[numbers],
        unmatched | dict.fromkeys(alone.tolist(), "its partner has no outcome"),
        match.facts | {"units": len(rows), "pairs": len(numbers)},
    )
    loss = {"rows": len(rows), "left_out": len(kept) - len(rows), "column": "", "reason": "missing"}
    incomplete = int(is_target(design.doses.raw, kept)[~kept].sum())
    flow = [*design.tables["flow"], {"step": step, **loss, "incomplete": incomplete}]
    notes = [note for note in design.notes if note.text != design.tables["design"][0]["population"]]
    with noting(notes):
        tables = assess_match(units, doses, rest, options.design_options(), flow).tables
    tables["flow"] = flow
    return StudyDesign(units, doses, rest, tables, design.settings, notes, others, design.columns)
