"""Sphinx's settings. The source folder is the repository's root, so that pages and notebooks link as they do on disk."""

import sys
from importlib.resources import files
from pathlib import Path

from qudit_learn import __version__

sys.path.insert(0, str(Path(__file__).parents[1]))

project = "qudit-learn"
release = __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "tools.sphinx_site"]

root_doc = "docs/index"
include_patterns = ["docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "site", "build", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make check-notebooks` runs them
smartquotes_action = "D"  # only dashes, since quotes in docstrings are Python's

autodoc_default_options = {"members": True, "imported-members": True, "undoc-members": True}
autodoc_typehints = "none"
add_module_names = False
default_role = "py:obj"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"qudit-learn {release}"
html_math_renderer = "mathml"
# Without a font for mathematics, which many systems lack, browsers draw roots and brackets badly.
html_static_path = ["_site/style.css", str(files("ziamath") / "fonts/STIXTwoMath-Regular.ttf")]
html_css_files = ["style.css"]
html_extra_path = ["_site/index.html"]
html_copy_source = False
html_show_copyright = False
