"""Settings of the manual: ``sphinx-build -W docs docs/_build``."""

import ast
import inspect
import textwrap

from sphinx.util.inspect import TypeAliasForwardRef

from phmclar_sm import __version__

project = "phmclar_sm"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
exclude_patterns = ["_build"]
default_role = "py:obj"
html_show_copyright = False
html_static_path = ["_static"]
html_theme_options = {"page_width": "1100px"}
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_member_order = "groupwise"
numpydoc_show_class_members = False
maximum_signature_line_length = 90
python_display_short_literal_types = True
python_use_unqualified_type_names = True

# Signatures show these types by name, and api.rst explains them.
_NAMED_TYPES = """
    AllowedTransitions Array ArrayLike FixedValues FloatArray Frequency Groups Initial LabelsLike
    Output ParamsLike PathOrFile RegimeArray RegimeNames Regressors Restrictions Scenario Seed
    SeriesChoice SeriesLike TimeLike Times
"""
autodoc_type_aliases = {name: name for name in _NAMED_TYPES.split()}
# Inside a union, Sphinx would print such a name as TypeAliasForwardRef('Name').
TypeAliasForwardRef.__repr__ = lambda self: self.name


def use_annotations_as_written(_app, function, _is_bound):
    """Replace annotations by their source text, in which a named type still has its name."""
    function = inspect.unwrap(getattr(function, "__func__", function))
    if not inspect.isfunction(function) or "phmclar_sm" not in function.__code__.co_filename:
        return
    definition = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    for node in ast.walk(definition.args):
        if isinstance(node, ast.arg) and node.annotation:
            function.__annotations__[node.arg] = ast.unparse(node.annotation)
    function.__annotations__["return"] = ast.unparse(definition.returns)


def setup(app):
    app.connect("autodoc-before-process-signature", use_annotations_as_written)
