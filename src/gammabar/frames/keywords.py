"""Keywords as a study's options. They are checked by the classes that check a config."""

import difflib
from collections.abc import Mapping
from typing import Any

from pydantic import ValidationError

from gammabar.errors import InputError, ProblemsError
from gammabar.study.options.analysis import AnalysisOptions
from gammabar.study.options.checking import describe
from gammabar.study.options.design import MatchingOptions
from gammabar.study.options.study import StudyOptions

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
    nearest = difflib.get_close_matches(key, [*_MATCHING_KEYS, *StudyOptions.model_fields], n=1)
    return bool(nearest) and nearest[0] in _MATCHING_KEYS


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
