"""The site: `uv run --group docs sphinx-build -W docs build/site`. It fetches nothing, and runs no notebook."""

import sys
from pathlib import Path

import resight

sys.path.insert(0, str(Path(__file__).parent / "extensions"))

project = "resight"
author = "The resight contributors"
version = release = resight.__version__

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_design",
    # Ours, in extensions/. Each adds to a page that is plain Markdown, so that it also reads well without the site.
    "contents",
    "gallery",
    "reference",
]

myst_heading_anchors = 3
nb_execution_mode = "off"

default_role = "literal"  # as in Markdown, one backtick makes code
smartquotes_action = "D"  # dashes only: a docstring's "wald" is code to copy
add_module_names = False
autodoc_typehints = "none"  # the docstrings give the types in a user's words
autosummary_generate = False
napoleon_google_docstring = False
napoleon_use_param = False  # keeps together the parameters that share a description
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"
copybutton_exclude = ".linenos, .gp, .go"

html_theme = "sphinx_book_theme"
html_title = f"resight {version}"
html_theme_options = {"use_fullscreen_button": False, "navbar_persistent": []}  # the sidebar has the search
html_context = {"default_mode": "auto"}  # light or dark, as the reader has it
html_static_path = ["static"]
html_css_files = ["site.css"]
html_show_copyright = False
html_use_index = False  # the reference lists every name, and the search finds the rest
