"""Calls with missing, misspelt or R-style arguments get told what to type."""

import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np

from fdid.core.errors import FDIDError, suggestion

Arguments = ParamSpec("Arguments")
Output = TypeVar("Output")
Keywords = Mapping[str, Any]  # the arguments of a public function, as the user gave them
Seed = int | np.random.Generator | None

# Names from R's did and DRDID, DoubleML and scikit-learn. The first of ours that exists is offered.
FOREIGN = {
    "yname y y_col outcome": ("curve_cols",),
    "tname t_col time": ("period",),
    "idname id_col unit": ("id",),
    "gname dname treatname d_cols treatment treat": ("cohort", "group", "treatment"),
    "xformla x_cols covariates": ("formula",),
    "weightsname sample_weight": ("weights",),
    "clustervars cluster_cols": ("cluster",),
    "est_method estMethod score": ("method",),
    "control_group": ("control",),
    "base_period": ("base",),
    "biters nboot": ("n_boot",),
    "n_folds cv": ("folds",),
    "n_rep": ("repeats",),
    "ml_g": ("outcome_model",),
    "ml_m": ("propensity_model",),
    "random_state rng": ("seed",),
    "trimming_threshold": ("clip",),
    "pname": ("eligible",),
    "group": ("cohort", "treatment"),
}
ELSEWHERE = {
    "alp alpha cband bstrap boot": "Ask the result for intervals: res.confint(alpha, kind='band').",
    "allow_unbalanced_panel": "Unbalanced panels need no option.",
    "cohort control base anticipation control_group base_period": "That belongs to event_study().",
}
WANTED = {
    "formula": "the covariates first, such as '~ income', or '~ 1' for none",
    "data": "the data frame, after the formula",
    "group": "group=, the column that marks the treated group",
    "cohort": "cohort=, the column of each unit's first treated period",
    "treatment": "treatment=, the column that is 1 in the treated rows",
    "id": "id=, the column that says which unit each row belongs to",
    "period": "period=, the column of periods",
}


class ArgumentError(FDIDError, TypeError):
    """A call that Python would reject with a plain TypeError."""


def explain_mistakes(function: Callable[Arguments, Output]) -> Callable[Arguments, Output]:
    """Decorate an entry point whose formula and data go by position, and the rest by name."""

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Output:
        _check_call(function, args, kwargs)
        return function(*args, **kwargs)

    return checked


def _check_call(
    function: Callable[..., object], args: tuple[object, ...], kwargs: Keywords
) -> None:
    """Say what to type, where Python would only raise a TypeError."""
    parameters = inspect.signature(function).parameters
    name = function.__name__
    if unknown := [key for key in kwargs if key not in parameters]:
        advice = [
            f"{name}() has no argument {key!r}.{_instead(key, parameters)}" for key in unknown
        ]
        raise ArgumentError(" ".join(advice))
    if len(args) > 2:
        raise ArgumentError(
            f"Only the formula and the data go by position. Name the rest, as in "
            f"{name}('~ x', data, curve_cols=..., id=...)."
        )
    given = {*list(parameters)[: len(args)], *kwargs}
    required = [key for key, p in parameters.items() if p.default is inspect.Parameter.empty]
    if missing := [key for key in required if key not in given or kwargs.get(key, 0) is None]:
        raise ArgumentError(f"{name}() needs {'; and '.join(WANTED[key] for key in missing)}.")


def _instead(key: str, parameters: Collection[str]) -> str:
    for names, ours in FOREIGN.items():
        if key in names.split() and (match := next((o for o in ours if o in parameters), None)):
            staggered = key == "gname" and match == "group"
            return f" Use {match}=" + (
                ", or event_study(cohort=) for start dates." if staggered else "."
            )
    for names, advice in ELSEWHERE.items():
        if key in names.split():
            return f" {advice}"
    return suggestion(key, parameters)


def generator(seed: Seed) -> np.random.Generator:
    """The random numbers that `seed=` asks for."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise FDIDError(
            f"seed must be a non-negative integer, a numpy Generator or None; got {seed!r}."
        ) from error
