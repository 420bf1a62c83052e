"""Sphinx's settings. `./run docs` builds the manual into site/."""

import gammabar

project, release = "gammabar", gammabar.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
]
myst_heading_anchors = 3  # the same anchors as in a repository's own view of Markdown
smartquotes = False  # which would turn the -- of a flag into a dash
highlight_language = "none"
autodoc_typehints = "none"  # the docstrings give the types in a user's words
autodoc_member_order = "bysource"
autodoc_default_options = {"members": True}
napoleon_use_ivar, napoleon_use_rtype = True, False
default_role = "literal"
copybutton_exclude = ".linenos, .gp, .go"

html_theme, html_title = "furo", "gammabar"
html_static_path, html_css_files = ["static"], ["manual.css"]
html_show_copyright = html_show_sourcelink = html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}
