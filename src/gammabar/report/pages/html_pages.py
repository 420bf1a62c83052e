"""Render the page of one study, its summary for a notebook, and the report of a whole config."""

import base64
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup, escape

from gammabar.report.contents import Chapter, Exhibit
from gammabar.report.display_table import Table, csv_text
from gammabar.report.results_text import Manuscript
from gammabar.report.summary import Summary
from gammabar.study.phrases import label_of_test

_BAR = '<span class="bar" role="img" aria-label="Gamma-bar">Γ</span>'
_MATHEMATICS = {"Γ̄*": f"{_BAR}<sub>*</sub>", "Γ̄": _BAR}
_EQUATION = re.compile(r"\(?(Γ̄|\b[Γγαλp]) (=|&lt;) [\d.]*\d")
# From the end of a file's path to its full name and its ancestry.
Tracer = Callable[[str], tuple[str, str]]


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
        "minus": lambda text: re.sub(r"(?<!\w)-(?=[\d∞])", "−", text),
        "csv": lambda table: csv_text(table).encode(),
        "pixels": lambda png: int.from_bytes(png[16:20]),  # its width, from the header
    }
    return environment


def _with_mathematics(text: str) -> Markup:
    """Mark up Γ̄ and equations as HTML. Fonts misplace a combining bar, so CSS draws it."""
    unbroken = _EQUATION.sub(r'<span class="equation">\g<0></span>', str(escape(text)))
    return Markup(re.sub(r"Γ̄\*?", lambda found: _MATHEMATICS[found[0]], unbroken))


def study_html(
    summary: Summary,
    text: Manuscript,
    chapters: list[Chapter],
    *,
    name: str = "",
    trace: Tracer | None = None,
) -> str:
    """Render a study's page. With a `name`, it lies among that study's files, and links to them."""
    anchor = f"study-{name}" if name else "study"
    content = {"summary": summary, "text": text, "chapters": chapters}
    return render("study.html", trace, anchor=anchor, name=name, linked=bool(name), **content)


def notebook_html(summary: Summary, table: Table | None) -> str:
    """Render a summary for a notebook, with a table if one is given."""
    html = render("notebook.html", summary=summary, table=table)
    # A notebook would set what stands between two dollar signs as mathematics.
    html = html.replace("$", "<span>$</span>")
    return html.replace('class="bar"', 'style="text-decoration: overline"')


def overview_html(
    studies: Mapping[str, Mapping[str, Any]],
    comparisons: Iterable[Exhibit],
    plans: Iterable[Exhibit],
    paper: Mapping[str, Any] | None,
    trace: Tracer | None,
) -> str:
    """Render the report of a whole config. Each study has its `summary`, or None if not built.

    Without `trace`, the page stands alone, and shows nothing of the paper but its scorecard.
    """
    content = {"comparisons": list(comparisons), "plans": list(plans), "paper": paper}
    return render("overview.html", trace, studies=studies, linked=bool(trace), **content)


def moved_up(page: str, folder: str) -> str:
    """A study's page, with links that work from the folder above `folder`.

    A user's text is escaped, so it cannot imitate a link.
    """
    return page.replace('<a class="file" href="', f'<a class="file" href="{folder}/')
