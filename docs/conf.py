"""Build with: sphinx-build -W docs docs/_build"""

import os
from pathlib import Path

import jupytext

import fdid

project, release = "fdid", fdid.__version__
author = "The fdid developers"
copyright = f"2026, {author}"

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build", "jupyter_execute"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "code"
html_theme = "furo"
html_title = "fdid"

nb_execution_mode = "force"
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True
os.environ["TQDM_DISABLE"] = "1"  # a page would keep the last frame of each progress bar

# Warnings are part of the lessons, but the path of a notebook's cell is not.
SHORT_WARNINGS = """import warnings
warnings.formatwarning = lambda message, kind, *_, **__: f"{kind.__name__}: {message}\\n"
"""


def copy_vignettes(app):
    """Sphinx reads only below its own folder."""
    here = Path(app.srcdir)
    (here / "vignettes").mkdir(exist_ok=True)
    for source in (here.parent / "vignettes").glob("*.py"):
        notebook = jupytext.reads(source.read_text(encoding="utf-8"), "py:percent")
        setup = jupytext.reads(f'# %% tags=["remove-cell"]\n{SHORT_WARNINGS}', "py:percent")
        notebook.cells[1:1] = setup.cells
        jupytext.write(notebook, here / "vignettes" / f"{source.stem}.ipynb")


def setup(app):
    app.connect("builder-inited", copy_vignettes)
