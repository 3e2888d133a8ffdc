"""Imports point one way, and importing the package stays light."""

import ast
import subprocess
import sys
from pathlib import Path

import fdid

PACKAGE = Path(fdid.__file__).parent
# A module may import from its own layer and from earlier ones.
LAYERS = [
    *["_version", "errors", "arrays", "sample", "parallel", "arguments"],
    *["panel", "curves", "nuisance", "estimators", "inference"],
    *[
        "options",
        "diagnose",
        "fit",
        "staggered",
        "results",
        "api",
        "datasets",
        "studies",
        "__init__",
    ],
]
ARRAYS_ONLY = {
    "arrays",
    "sample",
    "curves",
    "nuisance",
    "estimators",
    "inference",
    "diagnose",
    "fit",
}


def imports():
    for path in PACKAGE.rglob("*.py"):
        layer = path.relative_to(PACKAGE).parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path, layer, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                yield from ((path, layer, f"{node.module}.{alias.name}") for alias in node.names)


def test_imports_point_one_way():
    internal = [
        (p, layer, name.split(".")[1]) for p, layer, name in imports() if name.startswith("fdid.")
    ]
    assert len(internal) > 100
    assert [
        (p.name, to) for p, layer, to in internal if LAYERS.index(to) > LAYERS.index(layer)
    ] == []


def test_the_statistics_see_no_pandas():
    assert [
        p.name for p, layer, name in imports() if layer in ARRAYS_ONLY and name.startswith("pandas")
    ] == []


def test_import_loads_no_heavy_library():
    code = "import fdid, sys; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "pandas" in loaded
    assert not loaded & {"sklearn", "statsmodels", "matplotlib", "formulaic", "scipy", "joblib"}
