"""The errors and warnings that gammabar raises on purpose."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Data, settings or arguments that cannot be used. The message names the cause and remedy."""


class GammabarWarning(UserWarning):
    """A result was computed, but deserves a second look."""


def did_you_mean(word: str, choices: Iterable[str]) -> str:
    """A sentence that suggests the nearest choice, or nothing if none is near.

    >>> did_you_mean("Outcom", ["dose", "outcome"])
    " Did you mean 'outcome'?"
    """
    by_folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1)
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""


def raise_problems(problems: Iterable[str]) -> None:
    """Raise one error that lists every problem, if there is any."""
    distinct = list(dict.fromkeys(problems))
    if len(distinct) == 1:
        raise InputError(distinct[0])
    if distinct:
        lines = ("  - " + problem.replace("\n", "\n    ") for problem in distinct)
        raise InputError("\n".join([f"{len(distinct)} problems:", *lines]))
