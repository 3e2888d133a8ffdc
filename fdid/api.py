"""The entry points. Each reads, top to bottom, as its pipeline."""

import os
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from fdid.core.arguments import Seed, explain_mistakes, generator
from fdid.core.errors import FDIDError, check_choice, check_flag, check_integer
from fdid.core.notes import emit
from fdid.estimators.matched import drift_notes
from fdid.estimators.panel.methods import PANEL_METHODS
from fdid.estimators.synthetic.weights import SYNTHETIC
from fdid.fitting.options import check_draws, check_options
from fdid.fitting.panel import check_comparisons, fit_panel
from fdid.fitting.staggered import fit_staggered
from fdid.fitting.synthetic import fit_synthetic, read_adjusted_panel
from fdid.fitting.triple import fit_triple_difference
from fdid.fitting.two_periods import fit_two_periods
from fdid.frame.dataset import read_dataset
from fdid.frame.modifiers import find_modifiers, find_row_modifiers
from fdid.frame.plans.cells import check_schedule, plan_cells, unit_groups
from fdid.frame.plans.cohorts import start_column, unit_cohorts
from fdid.frame.plans.spells import read_spells
from fdid.frame.sampling import Roles, one_way_notes
from fdid.frame.spans import later_dates
from fdid.frame.subgroups import find_row_subgroups, find_unit_subgroups
from fdid.results.along import AlongResults
from fdid.results.base import Results
from fdid.results.curve import FDIDResults
from fdid.results.curve_set import CurveSet
from fdid.results.event_study import EventStudyResults
from fdid.results.metadata import Metadata
from fdid.results.panel import PanelResults, panel_result
from fdid.results.saved.files import read_result
from fdid.results.synthetic import SyntheticResults, synthetic_result
from fdid.results.within_day import WithinDayResults

Result = TypeVar("Result", bound=Results)


@explain_mistakes
def fdid(
    formula: str,
    data: Any,
    *,
    curve_cols: Any = None,
    group: Hashable,
    id: Hashable | None = None,
    period: Hashable | None = None,
    treated: Any = None,
    post: Any = None,
    at: Hashable | None = None,
    grid: Sequence[float] | np.ndarray | None = None,
    transform: str | None = None,
    cluster: Hashable | Sequence[Hashable] | None = None,
    weights: Hashable | None = None,
    eligible: Hashable | None = None,
    method: str = "balanced",
    learner: str = "auto",
    outcome_model: Any = None,
    propensity_model: Any = None,
    propensity_formula: str | None = None,
    outcome_basis: int | None = None,
    smooth: str = "auto",
    folds: int | str | None = None,
    repeats: int = 1,
    clip: float = 0.01,
    n_boot: int = 10_000,
    multipliers: str = "normal",
    panel: bool = True,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> FDIDResults:
    """Estimate the effect of a treatment on a curve, by difference-in-differences.

    The target is the mean effect on the treated at each point of the curve. It is identified if
    nobody anticipates treatment, every kind of treated unit has comparable controls (overlap), and,
    given the covariates, both groups' curves would have changed alike on average without treatment
    (parallel trends).

    Parameters
    ----------
    formula : str
        The covariates, such as ``"~ income + C(region) + bs(age, df=4)"``. ``"~ 1"`` is none, and
        ``.`` is every column with no other role. Values come from the earlier period;
        ``delta(x)`` is the later minus the earlier. A left side names the measured column of long
        data, or a scalar outcome, and may transform it, as in ``np.log(y)``. A formula is Python
        code: never take one from a stranger.
    data : pandas or polars DataFrame, or Arrow table
        One row per unit and period, per unit, or per measurement. It is never changed.
    curve_cols : list, str or tuple
        The curve's columns: a list, or a prefix or glob such as ``"no2_*"``. A tuple
        ``(before, after)`` of two such when one row holds both curves.
    group : column
        Marks the treated group in both periods: 0/1, boolean, or two labels with `treated`.
    id : column, optional
        The unit. Not needed with one row per unit.
    period : column, optional
        Two periods: numbers, dates, booleans, ordered categories, pre/post or before/after.
        Without it, and with one row per unit, the curves are read as changes.
    treated, post : label, optional
        The treated group's label, and the later period's, where they are not evident.
    at : column, optional
        Long data: each measurement's place on the curve.
    grid : sequence of float, optional
        Wide data: the position of each curve column, by default read from the names.
        Long data: where to estimate the effect.
    cluster : column or list of two, optional
        The independent sampling unit. A second column adds shocks that cross the first, as in
        ``["site", "week"]``; the first is the level at which treatment is given.
    weights : column, optional
        Sampling weights.
    eligible : column, optional
        For a triple difference: 0/1, in both groups and periods. Only the eligible units of the
        treated group are treated. The groups may then have different trends, if that difference
        is the same for eligible and ineligible units.
    method : {"balanced", "cfdr", "drdid", "drdid_reg", "drdid_ipw", "or", "ipw", "naive"}
        "balanced", the default, is doubly robust and corrects its standard errors for small
        samples. It balances the covariates exactly if there are at least two control clusters for
        each column of the design. "cfdr" is the cross-fitted doubly robust estimator of Nie, Ling
        and Ran; to match their study, also set `learner` and `smooth`. They compare it with
        outcome regression ("or"), inverse probability weighting ("ipw") and no adjustment
        ("naive"). "drdid" is the estimator of Sant'Anna and Zhao, as in R, and "drdid_reg" and
        "drdid_ipw" are its regression and its weighting alone.
    learner : {"auto", "linear", "forest"}
        How the propensity score and the outcome model are fitted. "auto" is ridge regression with a
        search for products, curvature, thresholds and kinks. "linear" is unpenalised logit and
        least squares. "forest" is random forests.
    outcome_model, propensity_model : scikit-learn estimator, optional
        Replaces `learner` for that part. It is cloned, and gets the design as an array.
    propensity_formula : str, optional
        Separate covariates for the propensity.
    outcome_basis : int, optional
        For "cfdr" and "or": project each change on this many cubic B-splines, fit the outcome
        model to their coefficients, and map its predictions back, as the paper does. By default
        the model is fitted to the values on the grid. Use 4 or more, and no more than the curve has
        points. Too few leave the model wrong in its details, and flatten the estimate of "or".
    transform : {None, "log"}
        "log" analyses the logarithm of every value, all of which must be above zero. Trends must
        then be parallel in logarithms, and ``percent=True`` gives the change in the geometric mean.
    smooth : {"auto", "none", "spline", "pace", "unbiased"}
        How curves are reconstructed from their measurements. "auto" changes nothing without gaps,
        and otherwise uses "unbiased", which fills gaps without biasing a mean of curves. "spline"
        smooths each curve by itself, and "pace" uses the principal components of all curves, as in
        the paper. "none" drops the units that have gaps.
    folds : int or str, optional
        The number of random folds for cross-fitting, or the name of a column of fold labels. 1
        turns cross-fitting off. If it is left out there are five. The exception is the default
        method with "auto" or "linear" learners and no `repeats`, whose estimate then does not
        depend on `seed`. It leaves one unit or cluster at a time out of the propensity model, and
        fits its outcome regression and its search for terms in sample.
    repeats : int, default 1
        The number of random splits into folds. The out-of-fold predictions are averaged over them.
    clip : float, default 0.01
        Propensities stay below ``1 - clip``; for "cfdr" and "ipw", also above `clip`.
    n_boot : int, default 10000
        Bootstrap replications for the band.
    multipliers : {"normal", "rademacher"}
        The distribution of the bootstrap's multipliers.
    panel : bool, default True
        False for repeated cross-sections.
    seed : int, numpy Generator or None, default 0
        For the folds, unseeded learners and the band.
    n_jobs : int, optional
        joblib workers for the folds. The result does not depend on it.
    progress : bool or "auto"
        "auto" shows a bar in a terminal or notebook after two seconds.

    Returns
    -------
    FDIDResults

    Raises
    ------
    FDIDError
        For input that cannot give a trustworthy number. It names the column and the cause.

    References
    ----------
    Nie, Ling and Ran, "Semiparametric Inference for Causal Effects on Functional Outcomes",
    arXiv:2605.26964.

    Sant'Anna and Zhao (2020), "Doubly robust difference-in-differences estimators".

    Examples
    --------
    >>> from fdid import fdid, simulate
    >>> data = simulate("S2", n=400, seed=1)
    >>> res = fdid("~ .", data, curve_cols="y_*", group="treated", id="id", period="period")
    >>> band = res.confint(kind="band")
    >>> bool(band.loc[0.3, "lower"] < 0.8 < band.loc[0.3, "upper"])  # the true effect there
    True
    >>> res.test().pvalue < 0.001
    True
    """
    options = check_options(
        method,
        panel,
        smooth,
        learner=learner,
        outcome_model=outcome_model,
        propensity_model=propensity_model,
        propensity_formula=propensity_formula,
        outcome_basis=outcome_basis,
        folds=folds,
        repeats=repeats,
        clip=clip,
        n_boot=n_boot,
        multipliers=multipliers,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    roles = Roles(group, id, period, at, eligible=eligible).sampled(cluster, weights, folds)
    dataset = read_dataset(
        formula, data, roles, curve_cols, grid, post, panel, propensity_formula, transform=transform
    )
    groups = unit_groups(dataset, treated)
    estimate = fit_two_periods if eligible is None else fit_triple_difference
    effect, fit, notes, dropped, _ = estimate(dataset, groups, options)
    fit = replace(fit, dates=later_dates(dataset, effect.units))
    notes = [*drift_notes(fit.history), *notes]
    is_treated = np.isin(effect.units, fit.sample.units[fit.sample.treated])
    subgroups = find_unit_subgroups(dataset, effect.units)
    modifiers = find_modifiers(dataset, effect.units, is_treated, fit.dates is not None)
    said = [*options.notes, *one_way_notes(dataset.table, roles)]
    metadata = Metadata.of(dataset, options.method, options.draws, said)
    metadata = metadata.after_fit(notes, dropped, fit.terms).with_omissions([effect])
    return _announced(FDIDResults(metadata, effect, fit, subgroups, modifiers))


@explain_mistakes
def event_study(
    formula: str,
    data: Any,
    *,
    curve_cols: Any = None,
    cohort: Hashable | None = None,
    id: Hashable | None = None,
    period: Hashable,
    treatment: Hashable | None = None,
    control: str = "never",
    base: str = "varying",
    anticipation: int = 0,
    at: Hashable | None = None,
    grid: Sequence[float] | np.ndarray | None = None,
    transform: str | None = None,
    cluster: Hashable | Sequence[Hashable] | None = None,
    weights: Hashable | None = None,
    eligible: Hashable | None = None,
    method: str = "balanced",
    learner: str = "auto",
    outcome_model: Any = None,
    propensity_model: Any = None,
    propensity_formula: str | None = None,
    outcome_basis: int | None = None,
    smooth: str = "auto",
    folds: int | str | None = None,
    repeats: int = 1,
    clip: float = 0.01,
    n_boot: int = 10_000,
    multipliers: str = "normal",
    panel: bool = True,
    seed: Seed = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> EventStudyResults:
    """Estimate effect curves under staggered adoption, after Callaway and Sant'Anna (2021).

    Each cohort and period is one :func:`fdid` comparison, on the units seen in both that period
    and its base. Treatment must last once it starts. Arguments not listed here are as in
    :func:`fdid`; `n_jobs` spreads the cells over workers.

    Parameters
    ----------
    cohort : column
        Each unit's first treated period. Missing, infinite, or 0 where 0 is no period, means never.
    period : column
        Numbers, dates or an ordered category. Event time is the difference for whole numbers
        such as years, and otherwise (codes like 202012 too) a count of observed periods.
    treatment : column, optional
        In place of `cohort`: a column that is 1 from a unit's start on, and otherwise 0.
    control : {"never", "not_yet"}
        Compare with the units that are never treated, or also with those not yet treated.
    base : {"varying", "universal"}
        Before the start, compare each period with the one before it, or with the last one before
        treatment. After the start, both use the latter.
    anticipation : int, default 0
        Observed periods before the start in which units may already respond.
    eligible : column, optional
        For triple differences. `cohort` then gives the start in the unit's group, also for the
        ineligible. With "not_yet", each later cohort is compared by itself, and these are averaged.

    Returns
    -------
    EventStudyResults

    Examples
    --------
    >>> from fdid import datasets, event_study
    >>> counties = datasets.load_mpdta()
    >>> study = event_study(
    ...     "lemp ~ lpop", counties, cohort="first.treat", id="countyreal", period="year",
    ...     method="drdid",
    ... )
    >>> study.aggregate("simple").average()[["estimate", "std_error"]].round(4)
            estimate  std_error
    window
    all      -0.0418     0.0115
    """
    options = check_options(
        method,
        panel,
        smooth,
        learner=learner,
        outcome_model=outcome_model,
        propensity_model=propensity_model,
        propensity_formula=propensity_formula,
        outcome_basis=outcome_basis,
        folds=folds,
        repeats=repeats,
        clip=clip,
        n_boot=n_boot,
        multipliers=multipliers,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    check_schedule(control, base, anticipation)
    roles = Roles(start_column(cohort, treatment), id, period, at, eligible=eligible)
    roles = roles.sampled(cluster, weights, folds)
    dataset = read_dataset(
        formula,
        data,
        roles,
        curve_cols,
        grid,
        None,
        panel,
        propensity_formula,
        staggered=True,
        transform=transform,
    )
    cohorts = unit_cohorts(dataset, treatment is not None)
    fit = fit_staggered(dataset, plan_cells(dataset, cohorts, control, base, anticipation), options)
    design = f"control={control!r}, base={base!r}, anticipation={anticipation}"
    said = [*options.notes, *one_way_notes(dataset.table, roles)]
    metadata = Metadata.of(dataset, options.method, options.draws, said)
    metadata = metadata.after_fit(fit.notes, fit.dropped, fit.terms).described("Design", design)
    metadata = metadata.with_omissions(fit.cells.estimated())
    study = EventStudyResults(
        _metadata=metadata,
        _effects=fit.cells,
        _cohorts=cohorts.labels,
        _periods=dataset.periods,
        _members=fit.members,
        _fits=fit.fits,
        _subgroups=fit.subgroups,
        _trends=fit.trends,
        _modifiers=fit.modifiers,
    )
    return _announced(study)


@explain_mistakes
def synthetic_did(
    formula: str,
    data: Any,
    *,
    curve_cols: Any = None,
    cohort: Hashable | None = None,
    id: Hashable,
    period: Hashable,
    treatment: Hashable | None = None,
    method: str = "ridge",
    at: Hashable | None = None,
    grid: Sequence[float] | np.ndarray | None = None,
    transform: str | None = None,
    weights: Hashable | None = None,
    calibrate: bool = True,
    n_boot: int = 10_000,
    seed: Seed = 0,
) -> SyntheticResults:
    """Estimate an effect curve against a weighted mean of the controls that follows the treated.

    It suits a few treated units with a long history. The target is their mean effect over all
    periods from the start on. Arguments not listed here are as in :func:`event_study`.

    Parameters
    ----------
    formula : str
        ``"~ 1"``, or covariates that differ between units and change over time. Their linear part
        is taken out first. A left side names a scalar outcome, or the measured column of long data.
    data : pandas or polars DataFrame, or Arrow table
        One row per unit and period, such as the output of :func:`daily_curves`. Rows and values
        may be missing.
    cohort, treatment : column
        One of the two. Each start date gets its own weights, on the never treated.
    method : {"ridge", "sdid", "sc", "did"}
        "ridge" weights the controls and the earlier periods by ridge regression, so it can reach
        treated units that lie outside the controls. "sdid" is synthetic difference-in-differences,
        "sc" is synthetic control and "did" has equal weights, all as in the reference.
    weights : column, optional
        One for each unit, such as its population. The target is then the weighted mean effect on
        the treated. The controls' weights are still fitted, except by "did", which uses these.
    calibrate : bool, default True
        Use a placebo-based variance: take the standard errors mostly from the errors that the
        method makes at earlier dates with no treatment. That needs one start date, and a history
        about four times as long as the later period.
    seed : int, numpy Generator or None, default 0
        For the band. The estimate and its standard errors use no random numbers.

    Returns
    -------
    SyntheticResults

    References
    ----------
    Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), "Synthetic difference-in-differences".

    Examples
    --------
    >>> from fdid import daily_curves, datasets, synthetic_did
    >>> london = datasets.load_simulated_london()
    >>> days = daily_curves(london.readings, "no2")
    >>> days["start"] = days["site"].map(dict.fromkeys(["T1", "T2", "T3", "T4"], "2019-04-08"))
    >>> res = synthetic_did("~ 1", days, curve_cols="h*", cohort="start", id="site", period="date")
    >>> round(float(res.unit_weights.sum()), 6), res.test().pvalue < 0.05
    (1.0, True)
    """
    check_choice("method", method, list(SYNTHETIC))
    check_flag("calibrate", calibrate)
    draws = check_draws(n_boot, "normal", generator(seed).integers(2**32).item())
    roles = Roles(start_column(cohort, treatment), id, period, at, weights)
    dataset = read_dataset(
        formula, data, roles, curve_cols, grid, staggered=True, transform=transform
    )
    cohorts = unit_cohorts(dataset, treatment is not None, exact=False)
    panel, notes = read_adjusted_panel(dataset, cohorts)
    fit = fit_synthetic(SYNTHETIC[method], dataset.periods, panel, calibrate)
    metadata = Metadata.of(dataset, SYNTHETIC[method], draws, [], covariates_from="every period")
    metadata = replace(metadata, notes=metadata.notes + notes)
    return _announced(synthetic_result(metadata, dataset.periods, panel, fit))


@explain_mistakes
def panel_did(
    formula: str,
    data: Any,
    *,
    curve_cols: Any = None,
    treatment: Hashable,
    id: Hashable,
    period: Hashable,
    method: str = "weighted",
    cluster: Hashable | None = None,
    weights: Hashable | None = None,
    carryover: int = 0,
    at: Hashable | None = None,
    grid: Sequence[float] | np.ndarray | None = None,
    transform: str | None = None,
    n_boot: int = 10_000,
    seed: Seed = 0,
) -> PanelResults:
    """Estimate an effect curve for a treatment that may switch on and off, such as event days.

    The target is the mean effect over the treated rows. Arguments not listed here are as in
    :func:`synthetic_did`.

    Parameters
    ----------
    formula : str
        ``"~ 1"``, or covariates. The linear part of those that change within units is taken out.
        The default method also balances those that do not.
    data : pandas or polars DataFrame, or Arrow table
        One row per unit and period. Rows and values may be missing.
    treatment : column
        1 in the treated rows and 0 in the others. Units may have different events.
    method : {"weighted", "imputation", "twfe"}
        "weighted" compares each treated row with a weighted mean of its own unit's similar
        untreated periods, and then subtracts the same difference among comparable units that are
        never treated. "imputation" fits unit and period effects on the untreated rows. "twfe" is
        the two-way fixed effects regression, which can be biased when the effect differs between
        units or over time.
    cluster : column, optional
        The independent sampling unit; by default, `id`.
    weights : column, optional
        Sampling weights, by row.
    carryover : int, default 0
        The number of periods after each spell of treatment in which its effect may linger. They
        count as neither treated nor untreated.

    Returns
    -------
    PanelResults

    References
    ----------
    Borusyak, Jaravel and Spiess (2024), "Revisiting event-study designs: robust and efficient
    estimation".

    Liu, Wang and Xu (2024), "A practical guide to counterfactual estimators for causal inference
    with time-series cross-sectional data".

    Examples
    --------
    >>> from fdid import datasets, panel_did
    >>> counties = datasets.load_mpdta()
    >>> counties["on"] = counties["first.treat"].between(1, counties["year"])
    >>> keys = {"treatment": "on", "id": "countyreal", "period": "year"}
    >>> res = panel_did("lemp ~ 1", counties, **keys, method="imputation")
    >>> res.params.round(4).item()
    -0.0477
    """
    check_choice("method", method, list(PANEL_METHODS))
    check_integer("carryover", carryover, 0)
    draws = check_draws(n_boot, "normal", generator(seed).integers(2**32).item())
    roles = Roles(treatment, id, period, at).sampled(cluster, weights)
    if roles.second_cluster is not None:
        raise FDIDError(
            "cluster takes one column here. The default method allows by itself for shocks that a "
            "group shares in a period."
        )
    dataset = read_dataset(
        formula,
        data,
        roles,
        curve_cols,
        grid,
        staggered=True,
        group_role="treatment",
        transform=transform,
    )
    estimator = PANEL_METHODS[method]
    (panel, notes) = read_spells(dataset, int(carryover))
    check_comparisons(estimator, panel, dataset.periods)
    metadata = Metadata.of(dataset, estimator, draws, notes, covariates_from="every period")
    fit = fit_panel(estimator, panel)
    subgroups = find_row_subgroups(dataset)
    res = panel_result(metadata, dataset.periods, panel, fit, subgroups)
    return _announced(replace(res, _modifiers=find_row_modifiers(dataset, panel.treated_used)))


def _announced(result: Result) -> Result:
    emit(result._metadata.notes)
    return result


def load(path: str | os.PathLike[str]) -> FDIDResults | CurveSet[FDIDResults] | EventStudyResults:
    """Open a result that ``save`` wrote, in this release or any earlier one.

    Parameters
    ----------
    path : str or path
        The file. It is never unpickled, so opening it cannot run code.

    Returns
    -------
    FDIDResults, SyntheticResults, PanelResults, CurveSet, AlongResults or EventStudyResults
        Whichever was saved, with every method working as before.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import fdid
    >>> data = fdid.simulate("S2", n=200, seed=1)
    >>> res = fdid.fdid("~ x1", data, curve_cols="y_*", group="treated", id="id", period="period")
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     res.save(pathlib.Path(folder, "effect.fdid"))
    ...     again = fdid.load(pathlib.Path(folder, "effect.fdid"))
    >>> again.tidy().equals(res.tidy())
    True
    """
    kind, parts = read_result(path)
    if kind in (CurveSet._kind, AlongResults._kind):
        return (CurveSet if kind == CurveSet._kind else AlongResults)(_curve=FDIDResults, **parts)
    if kind == EventStudyResults._kind:
        return EventStudyResults(**parts)
    curves = FDIDResults, SyntheticResults, PanelResults, WithinDayResults
    return {own._kind: own for own in curves}[kind](**parts)
