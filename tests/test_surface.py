"""Public names are documented, and each means one thing. The examples run as doctests."""

import inspect
import re
from collections import Counter
from pathlib import Path

import pytest

import gammabar as gb


def public_docstrings():
    for name in gb.__all__:
        item = getattr(gb, name)
        if callable(item):
            yield pytest.param(item, id=name)
        for key, member in vars(item).items() if inspect.isclass(item) else ():
            if inspect.isroutine(member) and not key.startswith("_"):
                yield pytest.param(getattr(item, key), id=f"{name}.{key}")


@pytest.mark.parametrize("item", list(public_docstrings()))
def test_everything_public_has_a_numpydoc_docstring_with_an_example(item):
    text = inspect.getdoc(item) or ""
    assert re.search(r"^Examples\n-+\n(.*\n)*?>>> ", text, re.M)
    if inspect.isroutine(item) and set(inspect.signature(item).parameters) - {"self"}:
        assert re.search(r"^Parameters\n-+$", text, re.M)


def test_no_class_name_has_two_meanings():
    sources = (path.read_text(encoding="utf-8") for path in Path(gb.__file__).parent.rglob("*.py"))
    names = Counter(name for text in sources for name in re.findall(r"^class (\w+)", text, re.M))
    assert [name for name, count in names.items() if count > 1] == []
