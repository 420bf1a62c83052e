"""Parsing a test's name, such as "adaptive_u(5,4,5)", into the statistics that it combines."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from gammabar.errors import InputError, did_you_mean
from gammabar.inference.pairs.scores import (
    AlignedRanks,
    Custom,
    Huber,
    McNemar,
    Noether,
    PermutationT,
    Polynomial,
    Ranks,
    Score,
    Sign,
    U,
    Wilcoxon,
    twin,
)

PAPER_TESTS = ("wilcoxon", "dose_wilcoxon", "adaptive_wilcoxon", "u", "dose_u", "adaptive_u")
BINARY_TESTS = ("mcnemar", "dose_mcnemar", "adaptive_mcnemar")

_FAMILIES: dict[str, Callable[..., Score]] = {
    "wilcoxon": Wilcoxon,
    "u": U,
    "sign": Sign,
    "mcnemar": McNemar,
    "t": PermutationT,
    "huber": Huber,
    "aligned_ranks": AlignedRanks,
    "ranks": Ranks,
    "noether": Noether,
    "polynomial": lambda *coefficients: Polynomial(coefficients),
}
_PREFIXES = ("dose_", "adaptive_", "product_", "")
_CALL = re.compile(r"(\w+)(?:\((.*)\))?")


@dataclass(frozen=True)
class Procedure:
    """One statistic, or several whose largest deviate is the adaptive test."""

    name: str
    scores: tuple[Score, ...]


OneTest = str | Score | Procedure | Callable[..., Any]
TestLike = OneTest | Sequence[OneTest]


def procedure(test: TestLike) -> Procedure:
    """Resolve a name, a statistic, a score function, or a list of them.

    >>> [score.name for score in procedure("adaptive_u(5, 4, 5)").scores]
    ['u(5,4,5)', 'dose_u(5,4,5)']
    >>> procedure(["wilcoxon", "huber(trim=2)"]).name
    'wilcoxon+huber(inner=0,trim=2)'
    """
    if isinstance(test, Procedure):
        return test
    if isinstance(test, Score):
        return Procedure(test.name, (test,))
    if isinstance(test, str):
        return procedure(test.split("+")) if "+" in test else _parse_name(test)
    if callable(test):
        return procedure(Custom(test))
    if not isinstance(test, Sequence) or not test:
        raise InputError(f"test is {test!r}; give a name such as 'wilcoxon', or a list of tests.")
    parts = [procedure(part) for part in test]
    scores = tuple(score for part in parts for score in part.scores)
    return Procedure("+".join(part.name for part in parts), scores)


def _parse_name(text: str) -> Procedure:
    """Parse one name: an optional prefix, a family, and optional arguments in brackets."""
    call = _CALL.fullmatch("".join(text.lower().split()))
    word = call[1] if call else text
    prefix = next(prefix for prefix in _PREFIXES if word.startswith(prefix))
    family = word.removeprefix(prefix)
    if not call or family not in _FAMILIES:
        hint = did_you_mean(word, (start + name for start in _PREFIXES for name in _FAMILIES))
        raise InputError(
            f"Unknown test {text!r}.{hint} The tests are {', '.join(_FAMILIES)}, each also with "
            "dose_, adaptive_ or product_ in front."
        )
    score = _build_score(text, _FAMILIES[family], call[2] or "")
    if prefix == "adaptive_":
        return Procedure(prefix + score.name, (score, twin(score)))
    if prefix == "product_":
        return procedure(replace(score, dose="product"))
    return procedure(twin(score) if prefix else score)


def _build_score(text: str, family: Callable[..., Score], arguments: str) -> Score:
    """Call a family of scores with the arguments written in its name."""
    positional, named = [], {}
    try:
        for argument in filter(None, arguments.split(",")):
            key, _, value = argument.rpartition("=")
            if key:
                named[key] = _literal(value)
            else:
                positional.append(_literal(value))
        return family(*positional, **named)
    except InputError:
        raise
    except (TypeError, ValueError):
        raise InputError(
            f"The arguments of the test {text!r} do not fit. Examples: u(5,4,5), "
            "u(8,7,8,exact=true), huber(inner=0.5,trim=2.5), noether(0.5), polynomial(0,0,1)."
        ) from None


def _literal(text: str) -> float:
    if text in ("true", "false"):
        return text == "true"
    return int(text) if text.isdigit() else float(text)
