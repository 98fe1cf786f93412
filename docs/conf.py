"""Sphinx settings. The tutorials run at each build."""

import os
from importlib import metadata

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

html_theme = "furo"
html_title = "popdensity"
html_show_copyright = False
