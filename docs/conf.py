"""Sphinx settings. The tutorials run at each build, and must print the numbers in their comments."""

import os
import runpy
from importlib import metadata
from pathlib import Path

from docutils import nodes
from sphinx.util import logging

project = "popdensity"
release = metadata.version("popdensity")

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
default_role = "py:obj"

myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_preserve_defaults = True

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True
nb_output_stderr = "remove"  # progress; warnings are errors, by the next line
os.environ["PYTHONWARNINGS"] = "error::UserWarning,error::RuntimeWarning,error::FutureWarning"
os.environ["PYTHONWARNINGS"] += ",ignore:too few spikes"  # A short run for a raster needs no CV.

html_theme = "furo"
html_title = "popdensity"
html_show_copyright = False


def check_printed_numbers(app, doctree):
    complaint = runpy.run_path(str(Path(app.confdir) / "printed_numbers.py"))["complaint"]
    for cell in doctree.findall(nodes.container):
        if cell.get("nb_element") == "cell_code":
            parts = {part.get("nb_element"): part.astext() for part in cell.children}
            if text := complaint(parts.get("cell_code_source", ""), parts.get("cell_code_output", "")):
                logging.getLogger(__name__).warning(text, location=cell)


def setup(app):
    app.connect("doctree-read", check_printed_numbers)
