"""The page with everything that a config builds."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

from markupsafe import Markup

from gammabar.exhibits.report.rendering import Exhibit, Tracer, render


def overview_html(
    studies: Mapping[str, Mapping[str, Any]],
    pages: Mapping[str, str],
    comparisons: Iterable[Exhibit],
    plans: Iterable[Exhibit],
    paper: Mapping[str, Any] | None,
    trace: Tracer,
) -> str:
    """Each study that was built has its own page in `pages`, which is set into this one."""
    shown = [
        {"name": name, **about, **{part: _part(pages.get(name), part) for part in _PARTS}}
        for name, about in studies.items()
    ]
    content = {"comparisons": list(comparisons), "plans": list(plans), "paper": paper}
    if len(shown) == 1 and pages and not any(content.values()):
        return next(iter(pages.values()))
    return render("overview.html", trace, studies=shown, **content)


_PARTS = ("opening", "study")


def _part(page: str | None, name: str) -> Markup:
    """With its headings one level down. A user's text is escaped, so it imitates no tag."""
    part = (page or "").partition(f"<!-- {name} -->")[2].partition(f"<!-- /{name} -->")[0]
    return Markup(re.sub(r"(</?h)([1-5])\b", lambda tag: f"{tag[1]}{int(tag[2]) + 1}", part))
