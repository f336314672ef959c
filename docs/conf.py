"""Sphinx's settings for `make docs`."""

from pygments.lexers import BashLexer
from sphinx.highlighting import lexers

import pycosim

project = "pycosim"
release = pycosim.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc"]
templates_path = ["_templates"]
exclude_patterns = ["_templates"]
default_role = "literal"  # `name` means the same in a docstring as in Markdown
myst_heading_anchors = 3

autosummary_ignore_module_all = False  # `__all__` is the public interface
autosummary_imported_members = True
autodoc_typehints = "none"  # the docstrings give the types
autodoc_member_order = "bysource"
numpydoc_show_class_members = False
numpydoc_class_members_toctree = False

html_theme = "furo"
html_title = "pycosim"
html_show_copyright = False

# The manual's `console` examples are commands with no prompts.
lexers["console"] = BashLexer()
