"""The errors and warnings that gammabar raises on purpose."""

import difflib
from collections.abc import Iterable

OUT_OF_MEMORY = (
    "out of memory. Close other programs, run fewer jobs at once (-- --cores 1), or on a cluster"
    " ask for more (-- --set-resources RULE:mem_mb=16000)."
)


class InputError(ValueError):
    """Data, settings or arguments that cannot be used. The message names the cause and remedy.

    It is a `ValueError`.

    Examples
    --------
    >>> import gammabar as gb
    >>> try:
    ...     gb.Normal(sd=0)
    ... except gb.InputError as error:
    ...     print(error)
    Normal needs a positive sd, not 0.
    """


class ProblemsError(InputError):
    """Several problems, found in one pass."""

    def __init__(self, problems: list[str]) -> None:
        super().__init__(problem_list(problems))
        self.problems = problems


class NoMatchError(InputError):
    """Units among which no pair or set can be formed."""


class GammabarWarning(UserWarning):
    """A result was computed, but deserves a second look. All our warnings are of this kind.

    Examples
    --------
    >>> import warnings
    >>> import gammabar as gb
    >>> with warnings.catch_warnings(action="ignore", category=gb.GammabarWarning):
    ...     found = gb.sensitivity_test(gb.Pairs.from_differences([1, 2, 3]), "wilcoxon")
    >>> found.p_value < 0.1
    True
    """


class ApproximationWarning(GammabarWarning):
    """The method behind a p-value may be inaccurate for these pairs.

    Examples
    --------
    >>> import warnings
    >>> import gammabar as gb
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = gb.sensitivity_test(gb.Pairs.from_differences([1, 2, 3]), "wilcoxon")
    >>> caught[0].category is gb.ApproximationWarning
    True
    """


class ValidityWarning(GammabarWarning):
    """Something that may undermine a finding. It is shown apart from routine notes.

    Examples
    --------
    >>> import warnings
    >>> import gammabar as gb
    >>> with warnings.catch_warnings(action="error", category=gb.ValidityWarning):
    ...     warnings.warn("Age differs.", gb.BalanceWarning)
    Traceback (most recent call last):
    gammabar.errors.BalanceWarning: Age differs.
    """


class BalanceWarning(ValidityWarning):
    """The low-dose and high-dose units of a match still differ in a covariate.

    Examples
    --------
    >>> import warnings
    >>> import gammabar as gb
    >>> import pandas as pd
    >>> table = pd.DataFrame({"dose": range(40), "age": range(40)}).assign(pair=[*range(20)] * 2)
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     _ = gb.match(table, dose="dose", covariates=["age"], pair="pair")
    >>> any(warning.category is gb.BalanceWarning for warning in caught)
    True
    """


def did_you_mean(word: str, choices: Iterable[str], *, likeness: float = 0.6) -> str:
    """A sentence that suggests the nearest choice, or nothing if none is near.

    >>> did_you_mean("Outcom", ["dose", "outcome"])
    " Did you mean 'outcome'?"
    """
    by_folded = {choice.casefold(): choice for choice in choices}
    near = difflib.get_close_matches(word.casefold(), by_folded, n=1, cutoff=likeness)
    return f" Did you mean {by_folded[near[0]]!r}?" if near else ""


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is none of its choices."""
    known = list(choices)
    if not isinstance(value, str) or value not in known:
        hint = did_you_mean(str(value), known)
        raise InputError(f"{name} is {value!r}; use one of {', '.join(known)}.{hint}")


def some_of(items: Iterable[object], most: int = 5) -> str:
    """The first few items, for a message.

    >>> some_of(range(7))
    '0, 1, 2, 3, 4 and 2 more'
    """
    listed = list(items)
    rest = f" and {len(listed) - most} more" if len(listed) > most else ""
    return ", ".join(map(str, listed[:most])) + rest


def problem_list(problems: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(problems))
    if len(distinct) == 1:
        return distinct[0]
    lines = ("  - " + problem.replace("\n", "\n    ") for problem in distinct)
    return "\n".join([f"{len(distinct)} problems:", *lines])


def raise_problems(problems: Iterable[str]) -> None:
    """Raise one error that lists every problem, if there is any."""
    if found := list(problems):
        raise ProblemsError(found)
