"""The public surface is documented. The examples themselves run as doctests."""

import inspect
import re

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
