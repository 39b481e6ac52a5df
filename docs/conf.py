"""Settings of the manual: ``sphinx-build -W docs docs/_build``."""

from phmclar_sm import __version__

project = "phmclar_sm"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
html_show_copyright = False
html_theme_options = {"page_width": "1100px"}
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 2
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
