"""The page with everything that a config builds."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from markupsafe import Markup

from gammabar.exhibits.report.rendering import Exhibit, Tracer, render

_PARTS = ("opening", "study")  # marked by comments in study.html


def overview_html(
    studies: Mapping[str, Mapping[str, Any]],
    pages: Mapping[str, str],
    comparisons: Iterable[Exhibit],
    plans: Iterable[Exhibit],
    paper: Mapping[str, Any] | None,
    trace: Tracer,
) -> str:
    """Render the report of a whole config, embedding each built study's page from `pages`."""
    shown = [
        {"name": name, **about, **{part: _extract_part(pages.get(name), part) for part in _PARTS}}
        for name, about in studies.items()
    ]
    content = {"comparisons": list(comparisons), "plans": list(plans), "paper": paper}
    if len(shown) == 1 and pages and not any(content.values()):
        return next(iter(pages.values()))
    return render("overview.html", trace, studies=shown, **content)


def _extract_part(page: str | None, name: str) -> Markup:
    """Cut a marked part out of a study's page, and move its headings one level down.

    A user's text is escaped, so it cannot imitate a marker or a tag.
    """
    part = (page or "").partition(f"<!-- {name} -->")[2].partition(f"<!-- /{name} -->")[0]
    return Markup(re.sub(r"(</?h)([1-5])\b", lambda tag: f"{tag[1]}{int(tag[2]) + 1}", part))
