"""The rules that keep the package easy to change."""

import ast
import contextlib
import dataclasses
import graphlib
import importlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from frames import fit, make_panel, make_staggered, study
from views import views

import fdid
from fdid.estimators.methods import METHODS

PACKAGE = Path(fdid.__file__).parent
# A module may import from its own folder and from earlier ones.
LAYERS = [
    *["_version", "core", "errors", "parse", "frame", "io", "curves", "nuisance", "variance"],
    *["estimators", "inference", "fitting", "display", "results", "api", "readings", "studies"],
    *["simulation", "datasets", "__init__"],
]
ARRAYS_ONLY = {"core", "curves", "nuisance", "variance", "estimators", "inference", "fitting"}
TREES = {
    ".".join(path.relative_to(PACKAGE).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
    for path in PACKAGE.rglob("*.py")
}
# Where a caller's values first arrive, or a file's, unchecked.
TAKES_ANYTHING = {
    *["core.errors.as_list", "core.errors.check_integer"],
    *[
        "readings.matching.hour_windows",
        "frame.table.to_pandas",
        "io.batches.from_arrow",
        "io.batches.arrow_batches",
        "readings.sites.find_sites",
        "frame.dataset.read_dataset",
    ],
}


def layer(module):
    return module.partition(".")[0]


def imports(module):
    """(module, name) of everything that a module imports, late imports included."""
    for node in ast.walk(TREES[module]):
        if isinstance(node, ast.Import):
            yield from ((alias.name, None) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            yield from ((node.module, alias.name) for alias in node.names)


def own_imports(module):
    for source, name in imports(module):
        if layer(source) == "fdid":
            source, whole = source[5:], f"{source}.{name}"[5:]
            if whole in TREES or f"{whole}.__init__" in TREES:
                source, name = whole, None
            yield source if source in TREES else f"{source}.__init__".lstrip("."), name


def test_imports_point_one_way():
    pairs = [(module, source) for module in TREES for source, _ in own_imports(module)]
    assert len(pairs) > 100
    assert [(a, b) for a, b in pairs if LAYERS.index(layer(b)) > LAYERS.index(layer(a))] == []


def test_no_imports_go_in_a_circle():
    graph = {module: {source for source, _ in own_imports(module)} for module in TREES}
    assert set(graphlib.TopologicalSorter(graph).static_order()) == set(TREES)


def test_the_statistics_see_no_pandas():
    statistics = [module for module in TREES if layer(module) in ARRAYS_ONLY]
    assert [m for m in statistics for source, _ in imports(m) if layer(source) == "pandas"] == []


def test_import_loads_no_heavy_library():
    code = "import fdid, sys; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert "pandas" in loaded
    assert not loaded & {"sklearn", "statsmodels", "matplotlib", "formulaic", "scipy", "joblib"}


def test_only_a_methods_own_file_knows_its_name():
    """Elsewhere a name may stand only as the default of an argument."""
    homes = {name: type(method).__module__[5:] for name, method in METHODS.items()}
    found = []
    for module, tree in TREES.items():
        signatures = [node for node in ast.walk(tree) if isinstance(node, ast.arguments)]
        defaults = {default for node in signatures for default in node.defaults + node.kw_defaults}
        found += [
            (module, node.value)
            for node in ast.walk(tree)
            if isinstance(node, ast.Constant) and node not in defaults
            if homes.get(node.value, module) != module
        ]
    assert found == []


def crossing_functions():
    """The functions that another folder calls, by name or as `module.name`."""
    for module, tree in TREES.items():
        for source, name in own_imports(module):
            names = (
                {name}
                if name
                else {
                    node.attr
                    for node in ast.walk(tree)
                    if isinstance(node, ast.Attribute)
                    and getattr(node.value, "id", None) == source.rpartition(".")[2]
                }
            )
            for node in TREES[source].body if layer(source) != layer(module) else ():
                if isinstance(node, ast.FunctionDef) and node.name in names:
                    yield f"{source}.{node.name}", node


def test_functions_called_across_folders_have_docstrings_and_real_types():
    functions = dict(crossing_functions())
    assert len(functions) > 100
    assert sorted(name for name, node in functions.items() if not ast.get_docstring(node)) == []
    public = {*fdid.__all__, *fdid.datasets.__all__}

    def has_any(*parts):
        return any(getattr(node, "id", "") == "Any" for part in parts for node in ast.walk(part))

    loose = {name for name, node in functions.items() if has_any(node.args, node.returns)}
    assert {name for name in loose if functions[name].name not in public} == TAKES_ANYTHING


def test_no_frozen_dataclass_has_its_contents_changed(monkeypatch):
    made = []

    def contents(value):
        if isinstance(value, np.ndarray):
            return value.tobytes()
        if isinstance(value, dict):
            return [(key, contents(item)) for key, item in value.items()]
        return [contents(item) for item in value] if isinstance(value, list | tuple) else id(value)

    def state(instance):
        return {f.name: contents(getattr(instance, f.name)) for f in dataclasses.fields(instance)}

    def watched(init):
        def remember(self, *args, **kwargs):
            init(self, *args, **kwargs)
            made.append((self, state(self)))

        return remember

    for module in TREES:
        name = f"fdid.{module}".removesuffix(".__init__")
        for item in vars(importlib.import_module(name)).values():
            own = isinstance(item, type) and item.__module__ == name
            if own and dataclasses.is_dataclass(item) and item.__dataclass_params__.frozen:
                monkeypatch.setattr(item, "__init__", watched(item.__init__))
    data = make_panel().assign(half=lambda d: d["id"] % 2 == 0)
    lone = data.assign(site=np.where(data["treated"], 0, 1 + data["id"] % 23))
    with pytest.warns(fdid.FDIDWarning):
        results = [fit(data, method=name) for name in METHODS]
        results += [fit(data, learner="forest", folds=2), fit(lone, cluster="site")]
        results += [
            fit(data.assign(y2=data["y2"].mask(data["id"] == 3))),
            study(make_staggered(60)),
        ]
        for res in results:
            with contextlib.suppress(fdid.FDIDError):
                views(res)
    assert len({type(instance) for instance, _ in made}) > 20
    assert {type(instance) for instance, before in made if state(instance) != before} == set()


def test_released_names_remain():
    released = {
        fdid: """ComparisonResults CurveSet DataWarning EventStudyResults FDIDError FDIDResults
            FDIDWarning InferenceWarning MonteCarloResults NotEstimableError OverlapWarning
            PlaceboResults Sensitivity __version__ compare datasets distribution_curves event_study
            fdid load match_days monte_carlo placebo simulate sweep errors""",
        fdid.datasets: """SimulatedLondon load_injury load_job_training load_mpdta load_nsw
            load_simulated_london read_laqn read_table""",
    }
    assert [
        n for home, names in released.items() for n in names.split() if not hasattr(home, n)
    ] == []
