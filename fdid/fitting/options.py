"""The checked settings of a fit."""

from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from fdid.core.arguments import Keywords, Seed, generator
from fdid.core.errors import FDIDError, check_choice, check_integer, check_limit
from fdid.core.notes import Note
from fdid.core.workers import check_parallel
from fdid.estimators.method import CROSS_SECTIONS, PANEL, Method
from fdid.estimators.methods import METHODS
from fdid.estimators.panel.methods import PANEL_METHODS
from fdid.estimators.synthetic.weights import SYNTHETIC
from fdid.frame.plans.comparison import Needs
from fdid.inference.draws import Draws
from fdid.nuisance.auto import Auto
from fdid.nuisance.forest import Forest
from fdid.nuisance.learner import Learner, LearnerOptions
from fdid.nuisance.linear import Linear
from fdid.nuisance.on_splines import splines_on
from fdid.nuisance.supplied import Supplied

LEARNERS: dict[str, type[Learner]] = {"auto": Auto, "linear": Linear, "forest": Forest}
SMOOTHERS = ("auto", "none", "spline", "pace", "unbiased")
MIN_DRAWS, MAX_DRAWS = 20, 10_000_000  # fewer have no 95% quantile
USUAL_FOLDS = 5
LEAST_SPLINES = 4  # which span the cubic polynomials
# The arguments that only some methods use, with their defaults.
OPTIONAL = {
    "learner": "auto",
    "outcome_model": None,
    "propensity_model": None,
    "propensity_formula": None,
    "outcome_basis": None,
    "folds": None,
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
    n_splines: int | None = None  # whose coefficients the outcome model learns

    def learners_on(self, grid: np.ndarray) -> LearnerOptions:
        """For curves on this grid."""
        if self.n_splines is None:
            return self.learners
        return replace(self.learners, splines=splines_on(grid, self.n_splines))

    @property
    def needs(self) -> Needs:
        """A caller's own model wants the columns unscaled, and any flexible one wants them all."""
        learners = self.learners.outcome, self.learners.propensity
        return Needs(
            gaps_allowed=self.smooth != "none",
            keep_raw=any(isinstance(learner, Supplied) for learner in learners),
            absorbs=self.method.absorbs and all(isinstance(its, Auto | Linear) for its in learners),
        )


def check_options(
    method: str,
    panel: bool,
    smooth: str,
    *,
    learner: str,
    outcome_model: object,
    propensity_model: object,
    propensity_formula: str | None,
    outcome_basis: int | None,
    folds: int | str | None,
    repeats: int,
    clip: float,
    n_boot: int,
    multipliers: str,
    seed: Seed,
    n_jobs: int | None,
    progress: bool | str,
) -> Options:
    """The arguments that `fdid` and `event_study` share, as the user gave them."""
    estimator = _check_method(method, panel)
    if hasattr(learner, "fit"):
        raise FDIDError(
            "learner takes a name. Pass a scikit-learn estimator as outcome_model= or "
            "propensity_model=."
        )
    check_choice("learner", learner, list(LEARNERS))
    check_choice("smooth", smooth, SMOOTHERS)
    check_parallel(n_jobs, progress)
    check_integer("repeats", repeats, 1)
    if outcome_basis is not None:
        check_integer("outcome_basis", outcome_basis, LEAST_SPLINES)
    if not isinstance(folds, str | None):
        check_integer("folds", folds, 1)
    if repeats > 1 and (isinstance(folds, str) or folds == 1):
        raise FDIDError(
            f"repeats={repeats} needs new random folds each time, but folds={folds!r} fixes them. "
            "Pass a count such as folds=5, or leave out repeats."
        )
    if not isinstance(clip, Real) or not 0 <= float(clip) < 0.5:
        raise FDIDError(f"clip must be at least 0 and below 0.5; got {clip!r}.")
    fold_seed, learner_seed, band_seed = generator(seed).integers(2**32, size=3).tolist()
    draws = check_draws(n_boot, multipliers, band_seed)
    models = {"outcome_model": outcome_model, "propensity_model": propensity_model}
    outcome, propensity = (
        LEARNERS[learner]() if model is None else Supplied(model, argument)
        for argument, model in models.items()
    )
    n_folds = 1 if isinstance(folds, str) else int(folds or USUAL_FOLDS)
    usual = folds is None and repeats == 1
    learners = LearnerOptions(
        outcome, propensity, n_folds, int(repeats), usual, fold_seed, learner_seed, n_jobs, progress
    )
    given = [learner, *models.values(), propensity_formula, outcome_basis, folds, repeats, clip]
    notes = _unused(estimator, dict(zip(OPTIONAL, given, strict=True)))
    n_splines = outcome_basis if "outcome_basis" in estimator.options else None
    return Options(estimator, learners, smooth, float(clip), draws, notes, n_splines)


def check_draws(n_boot: int, multipliers: str, seed: int) -> Draws:
    """How the band is to be drawn."""
    check_choice("multipliers", multipliers, ("normal", "rademacher"))
    check_integer("n_boot", n_boot, MIN_DRAWS)
    check_limit(n_boot, MAX_DRAWS, "n_boot is {}", "10,000 draws fix a band to about 1%.")
    return Draws(int(n_boot), multipliers, int(seed))


def _check_method(name: str, panel: bool) -> Method:
    for method in METHODS.values():
        if method.r_name and str(name) == method.r_name:
            raise FDIDError(f"method={name!r} is R's name. Use method={method.name!r}.")
    if str(name) in SYNTHETIC:
        raise FDIDError(f"method={name!r} needs a whole history. Call synthetic_did() with it.")
    if str(name) in PANEL_METHODS:
        raise FDIDError(f"method={name!r} belongs to panel_did(). Call that with it.")
    check_choice("method", name, list(METHODS))
    if panel not in (True, False):
        raise FDIDError(f"panel must be True or False; got {panel!r}.")
    if (wanted := PANEL if panel else CROSS_SECTIONS) not in METHODS[name].inputs:
        others = " or ".join(repr(m.name) for m in METHODS.values() if wanted in m.inputs)
        need = "repeated cross-sections" if panel else "each unit in both periods"
        raise FDIDError(f"method={name!r} needs {need}. With panel={panel}, use method={others}.")
    return METHODS[name]


def _unused(method: Method, given: Keywords) -> tuple[Note, ...]:
    used = set(method.options)
    if all(given[model] is not None for model in used & {"outcome_model", "propensity_model"}):
        used.discard("learner")
    unused = " or ".join(
        name
        for name, default in OPTIONAL.items()
        if name not in used and given[name] not in (default, method.implied.get(name, default))
    )
    text = f"method={method.name!r} does not use {unused} here."
    return (Note("unused options", text, "option"),) if unused else ()
