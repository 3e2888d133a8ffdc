"""Accuracy and coverage over repeated samples from a process with a known effect."""

import functools
import itertools
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdid.api import fdid
from fdid.core.arguments import Keywords, Seed, generator
from fdid.core.errors import FDIDError, check_choice, check_integer
from fdid.core.notes import quietly
from fdid.core.sample import CONTROL, TREATED, Design, Sample
from fdid.core.workers import run_tasks
from fdid.estimators.methods import DEFAULT_METHOD, METHODS
from fdid.estimators.published import weighted_score
from fdid.inference.draws import Draws
from fdid.inference.intervals import Inference, check_alpha
from fdid.results.tables import curve_table
from fdid.simulation.results import CURVES, MonteCarloResults
from fdid.simulation.worlds import GRID, SCENARIOS, World, draw_world, true_effect

OwnWorld = Callable[[int, np.random.Generator], pd.DataFrame]
ORACLE = "oracle"
TRUE_PROPENSITY = "~ x1 + x2 + x3 + x1:x2 + np.sin(x4)"
PUBLISHED_DRAWS = 1_000


def monte_carlo(
    scenario: str | OwnWorld | Sequence[str | OwnWorld] = "S1",
    n: int | Sequence[int] = 400,
    replications: int = 200,
    *,
    methods: str | Sequence[str] | Mapping[str, Mapping[str, Any]] = "balanced",
    published: bool = False,
    alpha: float = 0.05,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
    **options: Any,
) -> MonteCarloResults:
    """Fit simulated data again and again, and measure error and coverage against the truth.

    Parameters
    ----------
    scenario : str or function, or a list of them
        Scenarios of :func:`simulate`; or your own ``f(n, rng)``, returning a frame laid out as
        :func:`simulate`'s, with that sample's true effect in ``attrs["effect"]``: one value for
        each position in ``attrs["grid"]`` or, without that, for each point fitted.
    n : int or list of int, default 400
        Numbers of units.
    replications : int, default 200
        The number of samples for each scenario and size. Every method sees the same samples.
    methods : str, list or dict
        Methods of :func:`fdid`, and "oracle", which knows the true propensity and trend and sees
        noise-free curves. Or labels with the arguments of each fit.
    published : bool, default False
        Give every method but "balanced" the learners, the smoothing and the 1,000 bootstrap
        replications of the published study. Add `outcome_basis` to learn spline coefficients too.
    alpha : float, default 0.05
        The intervals and bands have level ``1 - alpha``.
    seed : int, numpy Generator or None, default 0
        Each sample depends only on this seed, the scenario, the size and the replication's number.
    n_jobs, progress
        As in :func:`fdid`; the replications are spread over the workers.
    **options
        Passed to every :func:`fdid` call, such as ``learner="forest"`` or ``formula="~ x1"``.
        A label's own arguments in `methods` override these.

    Returns
    -------
    MonteCarloResults

    Examples
    --------
    >>> import fdid
    >>> study = fdid.monte_carlo("S2", 400, 10, methods=["balanced", "naive"], learner="linear")
    >>> ise = study.table().set_index("method")["ise"]
    >>> bool(ise["balanced"] < ise["naive"] / 2)
    True
    """
    scenarios = [scenario] if isinstance(scenario, str) or callable(scenario) else list(scenario)
    sizes = np.atleast_1d(n).tolist()
    calls = _calls(methods, options)
    check_integer("replications", replications, 1)
    check_alpha(alpha)
    for size in sizes:
        check_integer("n", size, 2)
    for world in scenarios:
        if not callable(world):
            check_choice("scenario", world, list(SCENARIOS))
        elif published or any(call["method"] == ORACLE for call in calls.values()):
            raise FDIDError("The oracle and published=True need one of the built-in scenarios.")

    root = int(generator(seed).integers(2**32))
    names = [_name(world) for world in scenarios]
    names = [
        f"{name} ({names[: k + 1].count(name)})" if names.count(name) > 1 else name
        for k, name in enumerate(names)
    ]
    work = functools.partial(_replicate, calls=calls, published=published, alpha=alpha, root=root)
    tasks = list(itertools.product(scenarios, sizes, range(replications)))
    outputs = iter(run_tasks(work, tasks, n_jobs=n_jobs, progress=progress, label="replications"))
    grids = {}
    curves = {}
    for name, size in itertools.product(names, sizes):
        in_cell = list(itertools.islice(outputs, replications))
        for label, tables in zip(calls, zip(*in_cell, strict=True), strict=True):
            if not all(table.index.equals(tables[0].index) for table in tables):
                raise FDIDError(f"The grid of {name!r} differs between draws. Fix it with grid=.")
            grids[name, label, size] = tables[0].index
            curves[name, label, size] = np.array([table.to_numpy().T for table in tables])
    return MonteCarloResults(grids, curves, alpha)


def _calls(
    methods: str | Sequence[str] | Mapping[str, Keywords], shared: Keywords
) -> dict[str, Keywords]:
    """The arguments of each fit, by label."""
    if not isinstance(methods, Mapping):
        names = [methods] if isinstance(methods, str) else list(methods)
        if "method" in shared and names not in ([DEFAULT_METHOD], [shared["method"]]):
            raise FDIDError("method= contradicts methods=. Name them all in methods=.")
        methods = {name: {"method": name} for name in [shared.get("method", m) for m in names]}
    calls: dict[str, Keywords] = {
        label: {"method": DEFAULT_METHOD, **shared, **options} for label, options in methods.items()
    }
    for call in calls.values():
        check_choice("methods", call["method"], [*METHODS, ORACLE])
    return calls


def _name(world: str | OwnWorld) -> str:
    return world if isinstance(world, str) else getattr(world, "__name__", type(world).__name__)


def _replicate(
    task: tuple[str | OwnWorld, int, int],
    calls: dict[str, Keywords],
    published: bool,
    alpha: float,
    root: int,
) -> list[pd.DataFrame]:
    """For each call, a table of CURVES."""
    scenario, n, number = task
    rng = np.random.default_rng([root, zlib.crc32(_name(scenario).encode()), n, number])
    if isinstance(scenario, str):
        world = draw_world(scenario, n, rng)
        data = world.data
    else:
        data = scenario(n, rng)
    if "effect" not in getattr(data, "attrs", {}):
        raise FDIDError("A scenario function must return a frame with attrs['effect'].")
    seed = int(rng.integers(2**32))
    layout: dict[str, object] = {"formula": "~ .", "curve_cols": "y_*"}
    if "t" in data:
        layout = {"formula": "y ~ .", "at": "t", "grid": data.attrs.get("grid")}
    layout |= {"group": "treated", "id": "id", "period": "period", "seed": seed}
    tables = []
    for call in calls.values():
        if published and call["method"] != DEFAULT_METHOD:
            call = {**published_settings(_name(scenario)), **call}
        if call["method"] == ORACLE:
            table = oracle(world, call.get("n_boot", 10_000), seed, alpha)
        else:
            with quietly():  # the table measures what the warnings would say
                table = fdid(data=data, **{**layout, **call}, n_jobs=1, progress=False).tidy(alpha)
        grid = table.index.to_numpy(float)
        wide = "t" not in data
        if isinstance(scenario, str) and not wide:
            truth = true_effect(SCENARIOS[scenario], grid)
        else:
            truth = _stated_truth(data.attrs, grid, wide)
        tables.append(table.assign(truth=truth)[CURVES])
    return tables


def _stated_truth(attrs: Keywords, grid: np.ndarray, wide: bool) -> np.ndarray:
    """The effect that a frame states, at the points that were fitted."""
    effect = attrs["effect"]
    positions = attrs.get("grid")
    by_position = isinstance(effect, Mapping | pd.Series)
    try:
        values = pd.Series(effect, dtype=float)
        if np.ndim(effect) == 0 and not by_position:
            values = values.repeat(len(grid))
        if not by_position and len(values) == len(grid) and (wide or positions is None):
            values = values.set_axis(grid)
        elif not by_position:
            values = values.set_axis(positions)
        values = values.set_axis(values.index.astype(float)).sort_index()
        slack = 1e-9 * np.abs(grid).max()
        within = values.index[0] - slack <= grid[0] and grid[-1] <= values.index[-1] + slack
    except (TypeError, ValueError, IndexError):
        within = False
    if not within or values.isna().any():
        raise FDIDError(
            f"attrs['effect'] does not give the truth at the {len(grid)} points fitted, from "
            f"{grid[0]:g} to {grid[-1]:g}. Make it a list of numbers, with their positions in "
            "attrs['grid']."
        )
    return np.interp(grid, values.index, values)


def published_settings(name: str) -> dict[str, object]:
    """The arguments of `fdid` that the study used in a scenario."""
    scenario = SCENARIOS[name]
    return {
        "learner": scenario.published_learner,
        "smooth": "pace" if scenario.sparse else "spline",
        "n_boot": PUBLISHED_DRAWS,
        "propensity_formula": TRUE_PROPENSITY if name == "S1" else None,
    }


def oracle(world: World, n_boot: int, seed: int, alpha: float) -> pd.DataFrame:
    """The `tidy` table of the published score under the true propensity and trend."""
    n = len(world.treated)
    nothing = np.empty(0)
    design = Design(np.ones((n, 1)), (), nothing, nothing)
    units = np.arange(n)
    arm = np.where(world.treated, TREATED, CONTROL)
    sample = Sample(world.residual, arm, design, None, np.ones(n), units, units)
    effect = weighted_score(sample, world.propensity, 0.01)
    inference = Inference([effect], Draws(n_boot, "normal", seed))
    return curve_table(inference, alpha).set_axis(pd.Index(GRID, name="grid"))
