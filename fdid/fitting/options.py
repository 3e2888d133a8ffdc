"""The checked settings of a fit."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

from fdid.core.arguments import Call, generator
from fdid.core.errors import FDIDError, check_choice, check_integer
from fdid.core.notes import Note
from fdid.core.workers import check_parallel
from fdid.estimators.method import CROSS_SECTIONS, PANEL, Method
from fdid.estimators.methods import METHODS
from fdid.estimators.synthetic.weights import SYNTHETIC
from fdid.inference.draws import Draws
from fdid.nuisance.auto import Auto
from fdid.nuisance.forest import Forest
from fdid.nuisance.learner import Learner, LearnerOptions
from fdid.nuisance.linear import Linear
from fdid.nuisance.supplied import Supplied

LEARNERS: dict[str, type[Learner]] = {"auto": Auto, "linear": Linear, "forest": Forest}
SMOOTHERS = ("auto", "none", "spline", "pace", "unbiased")
MIN_DRAWS = 20  # fewer have no 95% quantile
# The arguments that only some methods use, with their defaults.
OPTIONAL = {
    "learner": "auto",
    "outcome_model": None,
    "propensity_model": None,
    "propensity_formula": None,
    "folds": 5,
    "repeats": 1,
    "clip": 0.01,
}


@dataclass(frozen=True)
class Options:
    """What a comparison needs to know of the call."""

    method: Method
    learners: LearnerOptions
    smooth: str
    clip: float
    draws: Draws
    notes: tuple[Note, ...]

    @property
    def keep_raw(self) -> bool:
        """Whether a caller's own model will want the columns unscaled."""
        return any(
            isinstance(own, Supplied) for own in (self.learners.outcome, self.learners.propensity)
        )


def check_options(call: Call) -> Options:
    """`call` holds the arguments of `fdid` or `event_study`, as the user gave them."""
    method = _check_method(call["method"], call["panel"])
    if hasattr(call["learner"], "fit"):
        raise FDIDError(
            "learner takes a name. Pass a scikit-learn estimator as outcome_model= or "
            "propensity_model=."
        )
    check_choice("learner", call["learner"], list(LEARNERS))
    check_choice("smooth", call["smooth"], SMOOTHERS)
    check_choice("multipliers", call["multipliers"], ("normal", "rademacher"))
    check_integer("n_boot", call["n_boot"], MIN_DRAWS)
    check_parallel(call["n_jobs"], call["progress"])
    folds, repeats, clip = call["folds"], call["repeats"], call["clip"]
    check_integer("repeats", repeats, 1)
    if not isinstance(folds, str):
        check_integer("folds", folds, 1)
    if repeats > 1 and (isinstance(folds, str) or folds == 1):
        raise FDIDError(
            f"repeats={repeats} needs new random folds each time, but folds={folds!r} fixes them. "
            "Pass a count such as folds=5, or leave out repeats."
        )
    if not isinstance(clip, Real) or not 0 <= float(clip) < 0.5:
        raise FDIDError(f"clip must be at least 0 and below 0.5; got {clip!r}.")
    fold_seed, learner_seed, band_seed = generator(call["seed"]).integers(2**32, size=3).tolist()

    def learner(argument: str) -> Learner:
        model = call[argument]
        return LEARNERS[call["learner"]]() if model is None else Supplied(model, argument)

    learners = LearnerOptions(
        outcome=learner("outcome_model"),
        propensity=learner("propensity_model"),
        n_folds=1 if isinstance(folds, str) else int(folds),
        repeats=int(repeats),
        usual_folds=folds == OPTIONAL["folds"] and repeats == 1,
        fold_seed=fold_seed,
        seed=learner_seed,
        n_jobs=call["n_jobs"],
        progress=call["progress"],
    )
    draws = Draws(int(call["n_boot"]), call["multipliers"], band_seed)
    return Options(method, learners, call["smooth"], float(clip), draws, _unused(method, call))


def _check_method(name: str, panel: bool) -> Method:
    for method in METHODS.values():
        if method.r_name and str(name) == method.r_name:
            raise FDIDError(f"method={name!r} is R's name. Use method={method.name!r}.")
    if str(name) in SYNTHETIC:
        raise FDIDError(f"method={name!r} needs a whole history. Call synthetic_did() with it.")
    check_choice("method", name, list(METHODS))
    if panel not in (True, False):
        raise FDIDError(f"panel must be True or False; got {panel!r}.")
    if (wanted := PANEL if panel else CROSS_SECTIONS) not in METHODS[name].inputs:
        others = " or ".join(repr(m.name) for m in METHODS.values() if wanted in m.inputs)
        need = "repeated cross-sections" if panel else "each unit in both periods"
        raise FDIDError(f"method={name!r} needs {need}. With panel={panel}, use method={others}.")
    return METHODS[name]


def _unused(method: Method, call: Call) -> tuple[Note, ...]:
    used = set(method.options)
    if all(call[model] is not None for model in used & {"outcome_model", "propensity_model"}):
        used.discard("learner")
    unused = " or ".join(
        name
        for name, default in OPTIONAL.items()
        if name not in used and call[name] not in (default, method.implied.get(name, default))
    )
    text = f"method={method.name!r} does not use {unused} here."
    return (Note("unused options", text, "option"),) if unused else ()
