"""Arithmetic on columns. Expressions are parsed and interpreted here; they cannot run code."""

import ast
import re
import warnings
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import reduce
from typing import Any

import numpy as np

from gammabar.columns.dates import days_of
from gammabar.errors import InputError, did_you_mean

MOST_CHARACTERS, MOST_DEPTH = 5000, 100
Values = Any  # an array of floats, or one float; NaN is missing, and true is 1

_ARITHMETIC = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS = {
    ast.Eq: np.equal,
    ast.NotEq: np.not_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
}
_FUNCTIONS: dict[str, tuple[int, Callable[..., Values]]] = {
    **{
        name: (1, getattr(np, name))
        for name in ("abs", "exp", "floor", "log", "log10", "log1p", "round", "sqrt")
    },
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "where": (3, lambda test, yes, no: np.where(np.isnan(test), np.nan, np.where(test, yes, no))),
    "missing": (1, lambda values: 1.0 * np.isnan(values)),
}
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')|`([^`]+)`""")
_BARE_DATE = re.compile(r"(?<![\w.])(19|20)\d\d-\d\d?-\d\d?(?![\w.])")
# Functions of a column's cells and not of its numbers, with how each is written.
_CELL_FUNCTIONS = {
    "date": 'date("2019-03-19")',
    "first": "first(column)",
    "ticked": 'ticked(column, "choice")',
}


class Expression:
    """A checked formula on columns, as used in `filter` and `derive`.

    It may hold numbers, columns (in backticks if they have spaces), arithmetic, comparisons, and,
    or, not, and a few functions.

    A missing value makes the result missing, unless the other side of `and` or `or` decides it.

    >>> Expression("`my age` >= 40").evaluate({"my age": np.array([30, 50, np.nan])}.get)
    array([ 0.,  1., nan])
    """

    def __init__(self, text: str) -> None:
        if len(text) > MOST_CHARACTERS:
            raise InputError(f"An expression may have at most {MOST_CHARACTERS} characters.")
        if bare := _BARE_DATE.search(_QUOTED.sub("", text)):
            raise InputError(f'{bare[0]} would be a subtraction. Write date("{bare[0]}").')
        self.text, self.names = text, list[str]()
        self._aliases: dict[str, str] = {}
        try:
            with warnings.catch_warnings(action="ignore"):
                self._tree = ast.parse(
                    _QUOTED.sub(self._alias, " ".join(text.split())), mode="eval"
                ).body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise InputError(
                "This is not an expression, or is nested too deeply. Compare with ==, and put "
                "column names that have spaces in `backticks`."
            ) from None
        self._check(self._tree, 1)

    def _alias(self, found: re.Match[str]) -> str:
        if found[1]:
            return found[1]
        alias = f"_quoted_{len(self._aliases)}_"
        self._aliases[alias] = found[2]
        return f" {alias} " if found.start() else alias + " "

    def _name(self, node: ast.Name) -> str:
        return self._aliases.get(node.id, node.id)

    def _check(self, node: ast.expr, depth: int) -> None:
        """Reject unsupported syntax, and collect the names of the columns."""
        if depth > MOST_DEPTH:
            raise InputError(f"An expression may be nested at most {MOST_DEPTH} levels deep.")
        children: list[ast.expr] = []
        match node:
            case ast.Name():
                self.names += [self._name(node)] if self._name(node) not in self.names else []
            case ast.Constant(value=int() | float() as value) if abs(value) < 1e308:
                pass
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not()):
                children = [node.operand]
            case ast.BinOp() if type(node.op) in _ARITHMETIC:
                children = [node.left, node.right]
            case ast.BinOp():
                raise InputError("Write ** for a power, and the words and, or, not for logic.")
            case ast.BoolOp():
                children = node.values
            case ast.Compare() if membership := _membership(node):
                subject, options, _ = membership
                if any(map(_is_label, options)) and not (
                    isinstance(subject, ast.Name) and all(map(_is_label, options))
                ):
                    raise InputError(
                        "Text can be compared only with a column, and not mixed with numbers."
                    )
                children = [subject, *(option for option in options if not _is_label(option))]
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                children = [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=name), keywords=[]) if name in _CELL_FUNCTIONS:
                children = _cell_arguments(name, node.args)
            case ast.Call(func=ast.Name(id=name), keywords=[]):
                if name not in _FUNCTIONS:
                    known = [*_FUNCTIONS, *_CELL_FUNCTIONS]
                    hint = did_you_mean(name, known)
                    raise InputError(f"{name}() is not available; use {', '.join(known)}.{hint}")
                if len(node.args) != _FUNCTIONS[name][0]:
                    raise InputError(f"{name}() takes {_FUNCTIONS[name][0]} argument(s).")
                children = node.args
            case _:
                raise InputError(
                    f"Only arithmetic on columns is allowed, not {ast.unparse(node)[:60]}."
                )
        for child in children:
            self._check(child, depth + 1)

    def evaluate(
        self,
        numbers: Callable[[str], Values],
        has_label: Callable[[str, list[str] | None], Values] | None = None,
        cell_function: Callable[..., Values] | None = None,
    ) -> Values:
        """Compute the expression for every row.

        `numbers(name)` gives a column's values. `has_label(name, labels)` gives 1 where the column
        has one of the labels, or any value if `labels` is None. `cell_function(function, name,
        *choice)` computes first() and ticked().
        """

        def value(node: ast.expr) -> Values:
            match node:
                case ast.Name():
                    return numbers(self._name(node))
                case ast.Constant(value=int() | float() as constant):
                    return np.float64(constant)
                case ast.UnaryOp(op=ast.Not()):
                    return 1 - _truth(value(node.operand))
                case ast.UnaryOp():
                    return value(node.operand) * (-1 if isinstance(node.op, ast.USub) else 1)
                case ast.BinOp():
                    left, right = value(node.left), value(node.right)
                    return _unless_missing(_ARITHMETIC[type(node.op)](left, right), left, right)
                case ast.BoolOp():
                    return reduce(
                        _logical_and if isinstance(node.op, ast.And) else _logical_or,
                        map(value, node.values),
                    )
                case ast.Compare() if membership := _membership(node):
                    found = member(*membership[:2])
                    return found if membership[2] else 1 - found
                case ast.Compare():
                    sides = [value(side) for side in (node.left, *node.comparators)]
                    steps = zip(node.ops, sides, sides[1:], strict=False)
                    return reduce(
                        _logical_and,
                        (_unless_missing(_COMPARISONS[type(op)](a, b), a, b) for op, a, b in steps),
                    )
                case ast.Call(func=ast.Name(id="missing"), args=[ast.Name() as column]) if (
                    has_label
                ):
                    return 1.0 * np.isnan(has_label(self._name(column), None))
                case ast.Call(func=ast.Name(id="date"), args=[text]):
                    return np.float64(days_of(datetime.fromisoformat(ast.literal_eval(text))))
                case ast.Call(func=ast.Name(id=name), args=[ast.Name() as column, *choice]) if (
                    name in _CELL_FUNCTIONS
                ):
                    if cell_function is None:
                        raise InputError(f"{name}() needs a column, but only numbers exist here.")
                    return cell_function(name, self._name(column), *map(ast.literal_eval, choice))
                case ast.Call(func=ast.Name(id=name)):
                    return _FUNCTIONS[name][1](*map(value, node.args))
            raise AssertionError(ast.dump(node))

        def member(subject: ast.expr, options: list[ast.expr]) -> Values:
            if not _is_label(options[0]):
                own = value(subject)
                return reduce(
                    _logical_or,
                    (_unless_missing(own == other, own, other) for other in map(value, options)),
                )
            if has_label is None or not isinstance(subject, ast.Name):
                raise InputError(f"{self.text!r} compares with text, but only numbers exist here.")
            return has_label(self._name(subject), [ast.literal_eval(option) for option in options])

        with np.errstate(all="ignore"):
            return value(self._tree)


def _cell_arguments(function: str, arguments: list[ast.expr]) -> list[ast.expr]:
    """Check the arguments of one of _CELL_FUNCTIONS, and return those that are columns."""
    match function, arguments:
        case ("first", [ast.Name()]) | ("ticked", [ast.Name(), ast.Constant(value=str() | int())]):
            return arguments[:1]
        case "date", [ast.Constant(value=str() as text)]:
            with suppress(ValueError):
                datetime.fromisoformat(text)
                return []
    raise InputError(f"Write {function}() as in {_CELL_FUNCTIONS[function]}.")


def _is_label(node: ast.expr) -> bool:
    return isinstance(node, ast.Constant) and isinstance(node.value, str)


def _membership(node: ast.Compare) -> tuple[ast.expr, list[ast.expr], bool] | None:
    """Split `x in [...]` or `x == "label"` into x, its options, and False if negated."""
    (op, *more), (right, *_) = node.ops, node.comparators
    if not more and isinstance(op, ast.In | ast.NotIn) and isinstance(right, ast.List | ast.Tuple):
        return (node.left, right.elts, isinstance(op, ast.In)) if right.elts else None
    if not more and isinstance(op, ast.Eq | ast.NotEq):
        for subject, label in ((node.left, right), (right, node.left)):
            if _is_label(label):
                return subject, [label], isinstance(op, ast.Eq)
    return None


def _unless_missing(result: Values, first: Values, second: Values) -> Values:
    return np.where(np.isnan(first) | np.isnan(second), np.nan, result)


def _truth(values: Values) -> Values:
    return np.sign(np.abs(values))


def _logical_and(first: Values, second: Values) -> Values:
    return np.where((first == 0) | (second == 0), 0.0, _truth(first) * _truth(second))


def _logical_or(first: Values, second: Values) -> Values:
    return 1 - _logical_and(1 - _truth(first), 1 - _truth(second))
