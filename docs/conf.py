"""Settings of the manual's site. docs/code.md gives the command that builds it."""

from typing import Any

from jupyter_client import AsyncKernelManager

import ofdma_gym

project = html_title = "ofdma-gym"
release = ofdma_gym.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_show_copyright = "furo", False
html_static_path, html_css_files = ["_static"], ["tables.css"]
myst_enable_extensions = ["amsmath", "dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the two hyphens of an option into a dash

# The tutorial's page is its notebook, which publish.py makes from tutorial.md. An error in a cell fails the build.
exclude_patterns = ["tutorial.md"]
nb_execution_mode, nb_execution_timeout = "force", 900
nb_execution_in_temp = nb_execution_raise_on_error = nb_merge_streams = True
nb_output_stderr = "remove"  # the notice that kernels are being compiled
AsyncKernelManager._ip_default = lambda manager: "127.0.0.1"  # noqa: SLF001 (MyST-NB has no setting for it)

default_role = "literal"  # docstrings put code between single backticks, as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more than NumPy's types
autodoc_inherit_docstrings = False
autodoc_preserve_defaults = True
napoleon_use_ivar = True
add_module_names = False
toc_object_entries_show_parents = "hide"


def _escape_bars(app: Any, what: str, name: str, documented: Any, options: Any, lines: list[str]) -> None:
    """In reStructuredText, |h| would be a substitution."""
    lines[:] = [line.replace("|", r"\|") for line in lines]


def _offer_notebook(app: Any, page: str, source: list[str]) -> None:
    """A link to the notebook is a download, and not a link to the page that is made of it."""
    source[0] = source[0].replace("](tutorial.ipynb)", "](path:tutorial.ipynb)")


def setup(app: Any) -> None:
    app.connect("source-read", _offer_notebook)
    app.connect("autodoc-process-docstring", _escape_bars)
