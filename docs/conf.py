"""How Sphinx builds the manual into a site that needs no network. `make docs` runs it."""

import sys
from pathlib import Path

import tpbb

sys.path.insert(0, str(Path(__file__).parent / "_ext"))

project = "tpbb"
version = release = tpbb.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    # These three are in _ext.
    "navigation",
    "mathml",
    "generated",
]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
highlight_language = "text"

# Docstrings mark code with single backticks, as the pages do.
default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_google_docstring = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"tpbb {release}"
html_math_renderer = "mathml"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]
