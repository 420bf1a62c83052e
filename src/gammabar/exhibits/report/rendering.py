"""What all pages share: their exhibits, and filling in a template."""

import base64
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from gammabar.exhibits.table import Table
from gammabar.study.procedure_labels import label_of_test

_BAR = '<span class="bar" role="img" aria-label="Gamma-bar">Γ</span>'
_MATHEMATICS = {"Γ̄*": f"{_BAR}<sub>*</sub>", "Γ̄": _BAR}
_EQUATION = re.compile(r"\(?(Γ̄|\b[Γγαλp]) (=|&lt;) [\d.]*\d")
# From the end of a file's path to its full name and its ancestry.
Tracer = Callable[[str], tuple[str, str]]


@dataclass(frozen=True)
class Exhibit:
    """A table or an image. With neither, it was not built. `file` is what it shows."""

    title: str
    file: str = ""
    table: Table | None = None
    image: bytes = b""
    description: str = ""


def render(template: str, trace: Tracer | None = None, **content: Any) -> str:
    """Fill in a template. Without `trace`, the page does not show its files' lineage."""
    return _environment().get_template(template).render(trace=trace, **content)


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "math": _with_mathematics,
        "test_label": label_of_test,
        "anchor": lambda title: re.sub(r"\W+", "-", title.lower()).strip("-"),
        "base64": lambda image: base64.b64encode(image).decode(),
    }
    return environment


def _with_mathematics(text: str) -> Markup:
    """Mark up Γ̄ and equations as HTML. Fonts misplace a combining bar, so CSS draws it."""
    unbroken = _EQUATION.sub(r'<span class="equation">\g<0></span>', str(escape(text)))
    return Markup(re.sub(r"Γ̄\*?", lambda found: _MATHEMATICS[found[0]], unbroken))
