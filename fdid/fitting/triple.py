"""Triple differences: a signed sum of comparisons that all have the same treated units.

The treated are the eligible units of the treated group. Their comparison with that group's
ineligible units is added to that with the eligible controls, and their comparison with the
ineligible controls is subtracted (Ortiz-Villavicencio and Sant'Anna 2025).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, column_squares
from fdid.core.effect import Effect, combine
from fdid.core.errors import FDIDError, NotEstimableError
from fdid.core.notes import Note, merged, relayed
from fdid.core.sample import CONTROL, CONTROL_BEFORE, Measurements, Sample
from fdid.core.variance import DonorErrors, satterthwaite
from fdid.estimators.lone_cluster import within_residuals
from fdid.fitting.options import Options
from fdid.fitting.two_periods import Fitted, fit_comparison, stages_of
from fdid.frame.dataset import Dataset
from fdid.frame.plans.comparison import Comparison, add_dropped, compare_periods
from fdid.frame.timing import read_flags
from fdid.variance.donors import MIN_DONORS, donor_errors, rank_note

OWN_GROUP = "ineligible treated group"
REPLACED = ("ranked", "unbounded", "no standard errors")  # notes on errors that the sum has not
Task = tuple[Comparison, list[Measurements]] | NotEstimableError
Tasks = dict[str, Task]  # by the name of the controls: the own group's, and then pairs


def read_eligible(dataset: Dataset, group: np.ndarray) -> np.ndarray:
    """By unit: 1, 0 or NaN. `group` is 1 in the treated group and 0 outside it."""
    name = dataset.roles.eligible
    group_name = dataset.roles.group
    if name == group_name:
        raise FDIDError(f"Column {name!r} cannot mark both the group and the eligible units.")
    eligible = dataset.layout.by_unit(
        read_flags(dataset.table.column(name, "eligible"), "eligible"),
        lambda who: (
            f"eligible column {name!r} changes within {who}. It should mark the kind of unit that "
            "the policy covers, in every period. Take it from before the policy."
        ),
    )
    for flag, kind in ((1, "eligible"), (0, "ineligible")):
        for side, where in ((1, "treated group"), (0, "control group")):
            if (group == side).any() and not ((group == side) & (eligible == flag)).any():
                raise NotEstimableError(
                    f"The {where} of {group_name!r} has no {kind} units ({name!r} = {flag}), and a "
                    f"triple difference needs all four kinds. {group_name!r} should mark a whole "
                    f"group, eligible or not, and {name!r} who would be covered in either group."
                )
    return eligible


def fit_triple_difference(dataset: Dataset, groups: np.ndarray, options: Options) -> Fitted:
    """From the first period to the last. `groups` is 1, 0 or NaN by unit."""
    eligible = read_eligible(dataset, groups)
    periods = (0, len(dataset.periods) - 1)
    tasks = read_triple(dataset, eligible, groups, {"controls": groups == 0}, periods, options)
    fitted = fit_triple(tasks, options)
    return fitted._replace(dropped=without_eligibility(dataset, eligible) | fitted.dropped)


def read_triple(
    dataset: Dataset,
    eligible: np.ndarray,
    group: np.ndarray,
    controls: dict[str, np.ndarray],
    periods: tuple[int, int],
    options: Options,
) -> Tasks:
    """`controls` has a mask for each control group, which may have its own trend, by its name."""
    treated = (group == 1) & (eligible == 1)
    tasks = dict[str, Task]()
    sides = {OWN_GROUP: (group == 1) & (eligible == 0) | np.isnan(group)}
    for name, mask in controls.items():
        sides[f"eligible {name}"] = mask & (eligible == 1)
        sides[f"ineligible {name}"] = mask & (eligible == 0)
    flags = np.where(np.isnan(group), np.nan, treated)
    needs = options.needs._replace(absorbs=False)  # which could leave out different treated units
    for name, side in sides.items():
        try:
            tasks[name] = compare_periods(dataset, flags, treated | side, *periods, needs)
        except NotEstimableError as error:
            tasks[name] = error.with_traceback(None)
    return tasks


def without_eligibility(dataset: Dataset, eligible: np.ndarray) -> dict[str, np.ndarray]:
    """The units to leave out, by reason."""
    units = np.flatnonzero(np.isnan(eligible))
    return {f"missing {dataset.roles.eligible!r}": units} if units.size else {}


def fit_triple(tasks: Tasks, options: Options) -> Fitted:
    """With several control groups, the mean of their triple differences, weighted by size."""

    def fit(name: str) -> Fitted:
        try:
            if isinstance(task := tasks[name], NotEstimableError):
                raise task
            fitted = fit_comparison(*task, options)
        except NotEstimableError as error:
            raise NotEstimableError(f"Against the {name}: {error}") from None
        effect = replace(fitted.effect, stages=stages_of(options.method, fitted.fit, fitted.effect))
        return fitted._replace(effect=effect, fit=replace(fitted.fit, controls=name))

    own = fit(OWN_GROUP)
    names = list(tasks)
    pairs = []
    reasons = []
    for pair in zip(names[1::2], names[2::2], strict=True):
        try:
            pairs.append([fit(name) for name in pair])
        except NotEstimableError as error:
            reasons.append(str(error))
    if not pairs:
        raise NotEstimableError(reasons[0] if reasons else "No controls are left to compare.")
    usable = [pair for pair in pairs if all(its.effect.df for its in pair)] or pairs
    sizes = np.array([1 / sum(1 / (~f.fit.sample.treated).sum() for f in pair) for pair in usable])
    factors = np.r_[1, np.outer(sizes / sizes.sum(), [1, -1]).ravel()]
    parts = [own, *(fitted for pair in usable for fitted in pair)]
    fits = [replace(its.fit, factor=float(f)) for its, f in zip(parts, factors, strict=True)]
    effect, notes = signed_sum(
        [its.effect for its in parts],
        [its.sample for its in fits],
        factors.tolist(),
        {its.fit.controls: its.notes for its in parts},
    )
    if reasons or len(usable) < len(pairs):
        why = reasons[0] if reasons else "It has too few clusters for standard errors."
        notes.insert(0, Note("control group unused", f"Left out a control group. {why}", "data"))
    dropped: dict[str, np.ndarray] = {}
    for reason, units in (item for its in parts for item in its.dropped.items()):
        add_dropped(dropped, reason, units)
    return Fitted(effect, replace(fits[0], others=tuple(fits[1:])), notes, dropped, False)


def signed_sum(
    effects: Sequence[Effect],
    samples: Sequence[Sample],
    factors: Sequence[float],
    said: dict[str, list[Note]],
) -> tuple[Effect, list[Note]]:
    """`said` has each comparison's notes. If there are no standard errors, the last says why."""
    first = effects[0]
    treated = samples[0].treated
    total = replace(combine(effects, factors), observed=first.observed)
    weights = total.weights.copy()  # the treated enter every term, but count once
    weights[total.units.searchsorted(first.units[treated])] = first.weights[treated]
    total = replace(total, weights=weights)
    kept = {
        name: [replace(note, see=note.see[:1]) for note in notes if note.code not in REPLACED]
        for name, notes in said.items()
    }
    common = [note for note in kept[OWN_GROUP] if all(note in notes for notes in kept.values())]
    rest = {f"Against the {k}": [n for n in its if n not in common] for k, its in kept.items()}
    notes = relayed(common) + merged(rest, "comparison")
    if samples[0].n_clusters() == 1:
        total = _ranked(total, effects, samples)
        text = (
            "The treated group is one cluster. Anything else that changed there for the eligible "
            "units alone counts as an effect, and only the other clusters show how large that is."
        )
        notes.append(Note("one treated group", text))
    elif all(effect.ranking for effect in effects):
        total = _among_eligible(total, effects)
    elif 0 < total.df < np.inf:
        pairs = zip(factors, effects, strict=True)
        terms = [(factor**2 * effect.cluster_variances(), effect.df) for factor, effect in pairs]
        total = replace(total, df=satterthwaite(total.cluster_variances(), terms))
    if total.ranking:
        notes.append(rank_note("cluster", len(total.ranking.donors)))
    if not total.df:
        text = (
            "No standard errors: each kind of control needs several clusters. With one treated "
            f"cluster, {MIN_DONORS} others must have both eligible and ineligible units."
        )
        notes.append(Note("no standard errors", text, "inference"))
    return total, notes


def _among_eligible(total: Effect, effects: Sequence[Effect]) -> Effect:
    """For one treated cluster whose group has others.

    Its error is in every comparison, but only once in their sum. The eligible controls stand for
    it, widened by the errors of the ineligible units' means.
    """
    parts = [effect.ranking for effect in effects[1::2] if effect.ranking]
    errors = np.vstack([part.curves * np.sqrt(len(part.donors)) for part in parts])
    donors, rows = np.unique(np.concatenate([part.donors for part in parts]), return_index=True)
    errors = errors[rows]
    donor_variance = column_squares(errors) / len(donors)
    eligible = np.concatenate([effect.units for effect in effects[1::2]])
    ineligible = ~np.isin(total.units, eligible)
    influence = np.asarray(total.influence)[ineligible]
    of_means = column_squares(Groups(total.clusters[ineligible]).sum(influence))
    ranking = donor_errors(
        parts[0].owner, donors, errors, donor_variance, donor_variance + of_means
    )
    return replace(total, df=len(donors) - 1.0).with_parts(ranking)


def _ranked(total: Effect, effects: Sequence[Effect], samples: Sequence[Sample]) -> Effect:
    """Each control cluster's gap between its eligible and ineligible units stands for the error."""
    owner = int(samples[0].clusters[0])
    influence = np.where((total.clusters == owner)[:, None], 0.0, total.influence)
    others = tuple(part for part in total.parts if not isinstance(part, DonorErrors))
    total = replace(total, influence=influence, df=0.0, parts=others)
    if not all(effect.ranking for effect in effects[1:]):
        return total
    found = []
    for k in range(1, len(effects), 2):
        (a, gap_a, noise_a), (b, gap_b, noise_b) = map(
            _by_donor, effects[k : k + 2], samples[k : k + 2]
        )
        both, i, j = np.intersect1d(a, b, return_indices=True)
        found.append((both, gap_a[i] - gap_b[j], noise_a[i] + noise_b[j]))
    donors, gaps, noise = map(np.concatenate, zip(*found, strict=True))
    donors, rows = np.unique(donors, return_index=True)
    if (n := len(donors)) < MIN_DONORS:
        return total
    # Small clusters have noisier gaps (Ferman and Pinto), so rescale to the treated one's sizes.
    gaps = gaps[rows]
    unit = _unit_variance(samples[1:])
    usual = np.vdot(gaps, gaps) / n
    shared = max(usual - unit * noise.mean(), 0) + usual / n + 1e-300
    treated_variance = shared + unit * (effects[0].weights @ effects[0].weights)
    by_point = column_squares(gaps).clip(1e-300) / n
    treated_variance += _excess_of_gaps(effects[0], samples) * usual / by_point
    errors = donor_errors(owner, donors, gaps, shared + unit * noise[rows, None], treated_variance)
    return replace(total, df=n - 1.0).with_parts(errors)


def _excess_of_gaps(own: Effect, samples: Sequence[Sample]) -> np.ndarray:
    """By grid point, the variance that the treated group's gaps add beyond the donors' usual."""
    added = samples[0].gap_variances(np.arange(len(samples[0])))
    usual = np.zeros(len(own.estimate))
    for sample in samples[1:]:
        usual += sample.gap_variances(np.flatnonzero(~sample.treated)).mean(axis=0)
    return (own.weights**2 @ (added - usual / len(samples[1:]))).clip(0)


def _by_donor(effect: Effect, sample: Sample) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The control clusters, their mean residuals, and the inverse of their effective sizes."""
    errors = effect.ranking
    assert errors and errors.scales is not None
    noise = np.zeros(len(errors.donors))
    for rows in filter(len, map(sample.rows, (CONTROL, CONTROL_BEFORE))):
        clusters = Groups(sample.clusters[rows])
        weights = sample.weights[rows]
        inverse = clusters.sum(weights**2) / clusters.sum(weights) ** 2
        noise += inverse[clusters.labels.searchsorted(errors.donors)]
    return errors.donors, errors.curves * np.sqrt(len(noise)) / errors.scales, noise


def _unit_variance(samples: Sequence[Sample]) -> float:
    """Of the controls about their cluster's mean, given the covariates, summed over the grid."""
    squares = n_free = 0.0
    for sample in samples:
        for rows in filter(len, map(sample.rows, (CONTROL, CONTROL_BEFORE))):
            clusters = Groups(sample.clusters[rows])
            residuals = within_residuals(sample.design.matrix[rows], sample.outcome[rows], clusters)
            squares = squares + np.vdot(residuals, residuals)
            n_free = n_free + len(rows) - len(clusters)
    return squares / max(n_free, 1)
