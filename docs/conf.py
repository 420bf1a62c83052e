"""Sphinx's settings. `./run docs` builds the manual into site/."""

import re

import gammabar

project, release = "gammabar", gammabar.__version__
extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx_copybutton",
]
myst_heading_anchors = 3  # the same anchors as in a repository's own view of Markdown
smartquotes = False  # which would turn the -- of a flag into a dash
highlight_language = "none"
autodoc_typehints = "none"  # the docstrings give the types in a user's words
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
numpydoc_show_class_members = False  # autodoc lists them
default_role = "literal"
copybutton_exclude = ".linenos, .gp, .go"

html_theme, html_title = "furo", "gammabar"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}


def draw_bars(app, page, template, context, doctree):
    """In most fonts the bar of Γ̄ merges with the top of the letter, so the style sheet draws it."""
    if "body" in context:
        outside_tags = r"Γ̄(?![^<]*>)"
        context["body"] = re.sub(outside_tags, '<span class="bar">Γ</span>', context["body"])


def setup(app):
    app.connect("html-page-context", draw_bars)
