"""One two-by-two comparison from a dataset: one mask for everything, then arrays."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import Groups
from fdid.core.errors import NotEstimableError, count
from fdid.core.notes import Note
from fdid.core.sample import (
    ARM_NAMES,
    CONTROL,
    TREATED,
    TREATED_BEFORE,
    Measurements,
    Sample,
    Scattered,
    lack_controls,
)
from fdid.core.workers import one_blas_thread
from fdid.frame.dataset import Dataset
from fdid.frame.formula.absorbed import largest_factor, without_factor
from fdid.frame.formula.covariates import Covariate
from fdid.frame.formula.design import build_design
from fdid.frame.measurements import take

IN_SOME_CELLS = "in some cells: "  # opens a reason for leaving units out


@dataclass(frozen=True)
class Comparison:
    """Everything about the units of one comparison but their curves."""

    sample: Sample  # its outcome is still empty
    complete: bool  # the curves are on the grid, with no gaps
    grid: np.ndarray
    dropped: dict[str, np.ndarray]  # reason -> units
    notes: list[Note]


class Needs(NamedTuple):
    """What the method and the learners can take."""

    gaps_allowed: bool
    keep_raw: bool  # the designs must also hold their columns unscaled
    absorbs: bool  # a large factor can be given as codes


class _Mask:
    """Units still in the sample. Each one that leaves is listed under its first reason."""

    def __init__(self, units: np.ndarray) -> None:
        self.units = units
        self.keep = np.ones(len(units), dtype=bool)
        self.dropped: dict[str, np.ndarray] = {}

    def drop(self, bad: np.ndarray, reason: str) -> None:
        if (bad := bad & self.keep).any():
            earlier = self.dropped.get(reason, self.units[:0])
            self.dropped[reason] = np.concatenate([earlier, self.units[bad]])
            self.keep &= ~bad


@one_blas_thread()
def compare_periods(
    dataset: Dataset,
    group: np.ndarray,
    taking_part: np.ndarray,
    before: int,
    after: int,
    needs: Needs,
) -> tuple[Comparison, list[Measurements]]:
    """The comparison, and a fresh copy of its curves: before and after in a panel, else one entry.

    `group` is 1, 0 or NaN by unit. Covariates come from whichever period is earlier.
    """
    seen = {when: dataset.layout.row[:, when] >= 0 for when in (before, after)}
    roles = dataset.roles
    units = np.flatnonzero(taking_part & (seen[before] | seen[after]))
    mask = _Mask(units)
    notes = []
    group = group[units]
    arm = np.where(group == 1, TREATED, CONTROL).astype(np.int8)
    if dataset.panel:
        periods = [np.full(len(units), period) for period in dict.fromkeys((before, after))]
        mask.drop(~(seen[before] & seen[after])[units], "seen in one period only")
        rows, later = (dataset.layout.row[units, pick(before, after)] for pick in (min, max))
    else:
        periods = [np.where(seen[after][units], after, before)]
        arm[periods[0] == before] += TREATED_BEFORE
        rows = later = dataset.layout.row[units, periods[0]]
    mask.drop(np.isnan(group), f"missing {roles.group!r}")
    sampling = dataset.sampling
    for name, codes in (
        (roles.cluster, sampling.clusters),
        (roles.second_cluster, sampling.second_cluster),
        (roles.folds, sampling.folds),
    ):
        if codes is not None:
            mask.drop(codes[units] < 0, f"missing {name!r}")
    weights = np.ones(len(units))
    if sampling.weights is not None:
        weights = sampling.weights[rows]
        mask.drop(np.isnan(weights), f"missing {roles.weights!r}")
        mask.drop(weights == 0, "zero weight")
        if (weights != sampling.weights[later])[mask.keep].any():
            notes.append(
                Note("weights change", "Weights change over time; the earlier ones were used.")
            )

    values: list[dict[str, np.ndarray]] = []
    for formula in dataset.formulas:
        values.append({})
        for alias, variable in formula.variables.items():
            column = dataset.covariates[variable.column].values
            by_unit = column[later] - column[rows] if variable.delta else column[rows]
            mask.drop(np.isnan(by_unit), f"missing {variable.column!r}")
            values[-1][alias] = by_unit

    read = np.flatnonzero(mask.keep)
    _check_arms(dataset, arm, mask)
    curves = [dataset.source.read(units[read], period[read]) for period in periods]
    has_gap = np.zeros(len(units), dtype=bool)
    for part in curves:
        empty, gappy = np.zeros((2, len(units)), dtype=bool)
        empty[read], gappy[read] = _missing(part)
        mask.drop(empty, "a curve has no values")
        has_gap |= gappy
    if not needs.gaps_allowed:
        mask.drop(has_gap, "a curve has gaps, and smooth='none'")
    _check_arms(dataset, arm, mask)
    formulas = dataset.formulas
    levels = None
    if needs.absorbs and (
        found := largest_factor(dataset.covariates, formulas[0], values[0], arm, mask.keep)
    ):
        formulas = [without_factor(dataset.covariates, its, found[0]) for its in formulas]
        levels = _absorb(str(found[0]), found[1], arm, mask, notes)
    if not mask.keep[read].all():
        curves = [take(part, np.flatnonzero(mask.keep[read])) for part in curves]

    keep = slice(None) if mask.keep.all() else np.flatnonzero(mask.keep)
    treated = group[keep] == 1
    clusters = sampling.clusters[units[keep]]
    n_clusters = [len(Groups(clusters[side])) for side in (treated, ~treated)]
    designs = []
    for formula, by_alias in zip(formulas, values, strict=True):
        covariates = {
            alias: Covariate(by_alias[alias][keep])
            if variable.delta
            else replace(dataset.covariates[variable.column], values=by_alias[alias][keep])
            for alias, variable in formula.variables.items()
        }
        designs.append(
            build_design(formula, covariates, treated, n_clusters, notes, needs.keep_raw)
        )
    units = units[keep]
    second = sampling.second_cluster
    folds = sampling.folds
    sample = Sample(
        outcome=np.empty(0),
        arm=arm[keep],
        design=designs[0],
        propensity_design=designs[1] if len(designs) > 1 else None,
        weights=weights[keep] / weights[keep].mean(),
        units=units,
        clusters=clusters,
        folds=None if folds is None else folds[units],
        second_cluster=None if second is None else second[units],
        levels=levels,
    )
    complete = isinstance(curves[0], np.ndarray) and not has_gap[keep].any()
    return Comparison(sample, complete, dataset.axis.grid, mask.dropped, notes), curves


def _absorb(
    name: str, levels: np.ndarray, arm: np.ndarray, mask: _Mask, notes: list[Note]
) -> np.ndarray | None:
    """The `levels` of the units that stay: the treated need controls in their own level."""
    lonely = np.zeros(len(arm), dtype=bool)
    lonely[mask.keep] = lack_controls(arm[mask.keep], levels)
    if lonely[mask.keep & (arm == TREATED)].all():
        text = (
            f"Left out {name!r}: none of its levels has both treated units and controls. If it "
            "marks sites, their own levels are differenced out already; pass it as cluster=."
        )
        notes.append(Note(f"unmatched: {name}", text, "overlap"))
        return None
    text = (
        f"{name!r} has {levels.max() + 1:,} levels, so it is absorbed: the treated are compared "
        "with controls of their own level."
    )
    notes.append(Note(f"absorbed: {name}", text))
    levels = levels[~lonely[mask.keep]]
    mask.drop(lonely, f"no control has the same {name!r}")
    return levels


def _missing(curves: Measurements) -> tuple[np.ndarray, np.ndarray]:
    """Which curves are empty, and which have gaps."""
    if isinstance(curves, Scattered):
        return curves.sizes == 0, np.zeros(len(curves), dtype=bool)
    gappy = np.isnan(curves @ np.ones(curves.shape[1]))  # the fastest pass over a large array
    empty = gappy.copy()
    empty[gappy] = np.isnan(curves[gappy]).all(axis=1)
    return empty, gappy


def _check_arms(dataset: Dataset, arm: np.ndarray, mask: _Mask) -> None:
    sizes = np.bincount(arm[mask.keep], minlength=2 if dataset.panel else 4)
    if sizes.min() == 0:
        causes = f" Left out: {describe_dropped(mask.dropped)}." if mask.dropped else ""
        if "seen in one period only" in mask.dropped:
            causes += " If each period has different units, pass panel=False."
        raise NotEstimableError(f"No {ARM_NAMES[int(sizes.argmin())]} are left to compare.{causes}")


def add_dropped(dropped: dict[str, np.ndarray], reason: str, units: np.ndarray) -> None:
    """List these units under their reason, beside any that it has already."""
    dropped[reason] = np.union1d(dropped.get(reason, units), units)


def count_dropped(dropped: dict[str, np.ndarray]) -> str:
    """The number of units left out altogether, and of those that an event study uses in part."""
    every = set[int]()
    whole = set[int]()
    for reason, units in dropped.items():
        (every if reason.startswith(IN_SOME_CELLS) else whole).update(units.tolist())
    in_part = f", and {len(every - whole):,} from some cells" if every - whole else ""
    return count(len(whole), "unit") + in_part


def describe_dropped(dropped: dict[str, np.ndarray]) -> str:
    """The number of units left out for each reason."""
    return "; ".join(f"{count(len(units), 'unit')} ({reason})" for reason, units in dropped.items())
