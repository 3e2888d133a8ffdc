"""Build with: sphinx-build -W docs docs/_build"""

import shutil
from pathlib import Path

import fdid

project, release = "fdid", fdid.__version__
author = "The fdid developers"
copyright = f"2026, {author}"

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_member_order = "bysource"
default_role = "code"
html_theme = "furo"
html_title = "fdid"
html_static_path = ["_static"]
html_css_files = ["site.css"]


def copy_lessons(app):
    """Sphinx reads only below its own folder."""
    here = Path(app.srcdir)
    shutil.rmtree(here / "vignettes", ignore_errors=True)
    skipped = shutil.ignore_patterns("*.py", "README.md", "solutions")
    shutil.copytree(here.parent / "vignettes", here / "vignettes", ignore=skipped)


def fix_links(app, name, source):
    """Links are written for the repository, where the lessons lie beside the docs."""
    source[0] = source[0].replace("](../docs/", "](../").replace("](../vignettes/", "](vignettes/")


def setup(app):
    app.connect("builder-inited", copy_lessons)
    app.connect("source-read", fix_links)
