"""The caller's frame, read and checked once for all the comparisons made from it."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, count, label, listing
from fdid.core.notes import Note
from fdid.frame.curve_columns import scalar_axis, select_curve
from fdid.frame.distribution import find_atoms
from fdid.frame.formula.covariates import Covariate, read_covariate
from fdid.frame.formula.outcome import with_outcome
from fdid.frame.formula.parser import Expression, Formula, parse_formula, split_formula
from fdid.frame.grid import Axis
from fdid.frame.layout import (
    Layout,
    check_present,
    lay_out,
    one_period_each,
    order_by_content,
    read_ids,
)
from fdid.frame.logs import logarithm, takes_logs
from fdid.frame.measurements import CurveSource, WideSource, read_long, wide_columns
from fdid.frame.sampling import DAILY_MEAN, Roles, Sampling, matched_clusters, read_sampling
from fdid.frame.table import Table
from fdid.frame.timing import period_candidates, read_periods, worded_periods
from fdid.parse.values import missing_code_notes, to_labels, to_numbers


@dataclass(frozen=True)
class Dataset:
    table: Table
    roles: Roles
    reserved: set[Hashable]  # every column with a role, the curve's included
    layout: Layout
    periods: pd.Index  # one entry only when the curves are changes already
    panel: bool
    source: CurveSource
    axis: Axis
    curve_columns: list[Hashable]  # in grid order; none for long data
    formulas: list[Formula]  # the adjustment set, then the propensity's if it has its own
    covariates: dict[Hashable, Covariate]
    notes: list[Note]
    sampling: Sampling


def read_dataset(
    formula: str,
    data: Any,
    roles: Roles,
    curve_cols: Any,
    grid: Any,
    post: object = None,
    panel: bool = True,
    propensity_formula: str | None = None,
    staggered: bool = False,
    group_role: str = "cohort",
    transform: str | None = None,
) -> Dataset:
    """Check the caller's frame against the call, and read every column that it names."""
    if isinstance(data, str) and not isinstance(formula, str):
        raise FDIDError("The formula comes first and the data second: swap the two.")
    table = Table(data)
    notes = []
    if table.n_empty:
        notes.append(Note("empty rows", f"Skipped {count(table.n_empty, 'empty row')}."))
    named = {role: name for role, name in vars(roles).items() if name is not None}
    for role, name in named.items():
        table.column(
            name,
            {"second_cluster": "cluster", "group": group_role if staggered else role}.get(
                role, role
            ),
        )
    reserved = set(named.values())
    outcome, right_side = split_formula(formula, table, "formula")
    if isinstance(outcome, Expression):
        outcome = str(outcome)
        table, sources = with_outcome(table, outcome, notes)
        reserved |= sources
    long = _check_shape(outcome, curve_cols, roles)
    if long:
        reserved.add(outcome)
        sides: list[list[Hashable]] = []
    else:
        if curve_cols is None:
            sides = [[outcome]]
            axis = scalar_axis(outcome, grid, reserved)
        else:
            sides, axis, selection_notes = select_curve(table, curve_cols, grid, reserved)
            notes += selection_notes
        reserved.update(*sides)
    paired = len(sides) == 2
    if paired and (roles.period is not None or not panel or staggered):
        raise FDIDError(
            "A tuple for curve_cols means (before, after) on one row per unit, so it cannot go "
            "with a column of periods. For the columns of one curve, pass a list."
        )

    identified = None if roles.id is None else read_ids(table, roles.id)
    repeats = identified is not None and len(identified[1]) < len(table)
    if roles.period is None and not paired:
        roles = _find_period(table, roles, reserved, panel, repeats, notes)
        reserved.add(roles.period)
    period, periods = _periods(table, roles, post, panel, not staggered, notes)
    if repeats and not long and roles.period is None:
        assert identified is not None
        repeated = identified[1][np.bincount(identified[0]) > 1]
        advice = "Give each unit one row." if paired else "Name the column of periods with period=."
        raise FDIDError(f"id column {roles.id!r} repeats ({listing(repeated, 3)}). {advice}")

    texts = [right_side]
    if propensity_formula is not None:
        texts.append(split_formula(propensity_formula, table, "propensity_formula")[1])
    matched = matched_clusters(table)
    not_covariates = reserved | {matched[1]} if matched else reserved
    formulas = [parse_formula(text, table, not_covariates) for text in texts]
    covariates = _read_covariates(table, formulas, roles, panel and len(periods) > 1, notes)
    columns = wide_columns(table, sides)
    entering = {
        name: covariate.values for name, covariate in covariates.items() if covariate.levels is None
    }
    for names, side in zip(sides, columns, strict=True):
        entering |= dict(zip(names, side, strict=True))
    if long:
        entering[outcome] = to_numbers(table.column(outcome, "outcome"), "outcome")
    notes += missing_code_notes(entering)
    if is_log := takes_logs(transform):
        if roles.period is None and not paired:
            raise FDIDError(
                "transform='log' needs each period's values, and without period= the curves are "
                "read as changes. Pass both periods' curves."
            )
        for names, side in zip(sides, columns, strict=True):
            side[:] = [_log(table, *column) for column in zip(side, names, strict=True)]
        if long:
            table = table.with_column(outcome, _log(table, entering[outcome], outcome))
    unit, ids = identified or order_by_content(table, _content(table, roles, covariates, columns))
    layout = lay_out(unit, ids, period, periods, long)
    same_id = np.arange(len(ids))
    if not panel:
        layout, same_id = one_period_each(layout, periods)
        if len(same_id) > len(ids) and roles.cluster is None:
            text = f"Ids recur across periods, so errors are clustered by {roles.id!r}."
            notes.append(Note("ids recur", text))
    if paired:
        layout = Layout(ids, unit, period, layout.row.repeat(2, axis=1))
        periods = pd.Index(["before", "after"])
    source: CurveSource = WideSource(sides, columns, layout.row)
    if long:
        source, axis = read_long(table, outcome, roles.at, grid, layout, roles.period is not None)
        notes += source.notes
        for name, covariate in covariates.items():
            values = layout.by_curve(covariate.values, name, "covariate")
            covariates[name] = replace(covariate, values=values)
    if axis.outcome in ("outcome", DAILY_MEAN) and isinstance(table.attrs.get("outcome"), str):
        axis = replace(axis, outcome=table.attrs["outcome"])
    if is_log:
        axis = axis.in_logs()
    elif sides:
        axis = replace(axis, atoms=find_atoms(table, sides[-1], axis.grid))
    sampling, roles, sampling_notes = read_sampling(table, roles, layout, same_id)
    notes += sampling_notes
    curves = periods, panel, source, axis, sides[-1] if sides else []
    return Dataset(table, roles, reserved, layout, *curves, formulas, covariates, notes, sampling)


def _log(table: Table, values: np.ndarray, name: Hashable) -> np.ndarray:
    return logarithm(values, name, lambda row: f"in the row at position {table.positions[row]:,}")


def _check_shape(outcome: Hashable | None, curve_cols: object, roles: Roles) -> bool:
    """Whether the data are long."""
    if curve_cols is not None and (outcome is not None or roles.at is not None):
        raise FDIDError(
            "curve_cols= describes wide data, while a left side in the formula and at= describe "
            "long data. For wide data write the formula as '~ x' and leave out at=."
        )
    if curve_cols is None and outcome is None:
        raise FDIDError(
            "Say where the curve is: curve_cols='no2_*' for wide data, or the formula "
            "'no2 ~ x' with at='hour' for long data."
        )
    if roles.at is not None and roles.id is None:
        raise FDIDError("Long data need id=, to tell which measurements belong to one unit.")
    return roles.at is not None


def _find_period(
    table: Table,
    roles: Roles,
    reserved: set[Hashable],
    panel: bool,
    repeats: bool,
    notes: list[Note],
) -> Roles:
    candidates = period_candidates(table, reserved)
    if len(candidates) == 1 and (repeats or not panel):
        notes.append(Note("period found", f"Column {candidates[0]!r} was taken as the period."))
        return replace(roles, period=candidates[0])
    if panel and not repeats and (candidates := candidates or worded_periods(table, reserved)):
        text = (
            f"Column {candidates[0]!r} looks like two periods, yet without period= each row is "
            f"read as one unit's change. For levels, pass period={candidates[0]!r} with id= (or "
            "with panel=False for cross-sections); for changes, drop that column."
        )
        if roles.id is None:
            raise FDIDError(text)
        notes.append(Note("period not named", text, "data"))
    return roles


def _periods(
    table: Table, roles: Roles, post: object, panel: bool, two_periods: bool, notes: list[Note]
) -> tuple[np.ndarray, pd.Index]:
    if roles.period is None:
        if post is not None or not panel:
            raise FDIDError(
                f"{'post=' if panel else 'panel=False'} needs period=, the column of periods."
            )
        return np.zeros(len(table), dtype=int), pd.Index(["change"])
    if roles.period == roles.group:
        raise FDIDError(f"Column {roles.period!r} cannot be both the period and the group.")
    if panel and roles.id is None:
        raise FDIDError(
            "period= needs id=, the column that links a unit's rows. If each period has "
            "different units, pass panel=False."
        )
    period, periods = read_periods(table.column(roles.period, "period"), post, two_periods, notes)
    check_present(period, table, roles.period, "period")
    return period, periods.rename(roles.period)


def _read_covariates(
    table: Table, formulas: list[Formula], roles: Roles, has_two_rows: bool, notes: list[Note]
) -> dict[Hashable, Covariate]:
    uses = [
        (v, alias in f.as_labels | f.as_text) for f in formulas for alias, v in f.variables.items()
    ]
    labelled = {variable.column for variable, as_labels in uses if as_labels and not variable.delta}
    covariates: dict[Hashable, Covariate] = {}
    for variable, _ in uses:
        name = variable.column
        taken = {roles.eligible: "eligible", roles.period: "period", roles.group: "group"}
        if role := taken.get(name):
            raise FDIDError(
                f"The formula includes the {role} column {name!r}. List only covariates there: "
                f"{role}= already accounts for it."
            )
        if name not in covariates:
            column = table.column(name, "covariate")
            covariates[name] = read_covariate(column, name in labelled, notes)
        if variable.delta and (not has_two_rows or covariates[name].levels is not None):
            raise FDIDError(
                f"{variable} needs a numeric column with a row for each unit in each period. "
                "Compute the change in the data, and name that column instead."
            )
    return covariates


def _content(
    table: Table, roles: Roles, covariates: dict[Hashable, Covariate], curve: list[list[np.ndarray]]
) -> Iterator[np.ndarray]:
    """Sort keys for rows without ids. The outcome comes last, so that it rarely decides."""
    yield from (covariates[name].values for name in sorted(covariates, key=str))
    sampling = roles.cluster, roles.second_cluster, roles.weights, roles.folds
    for name in (roles.group, roles.period, roles.eligible, *sampling):
        if name is not None:
            yield to_labels(table.column(name, "a"), "a", ignore_case=True)[0]
    yield from (column for side in curve for column in side)


def describe_layout(dataset: Dataset, covariates_from: str = "the earlier period") -> str:
    """For the summary."""
    periods = dataset.periods
    if len(periods) == 1:
        return "one row per unit, read as the change already taken"
    span = f"{dataset.roles.period or 'columns'} {label(periods[0])} to {label(periods[-1])}"
    if not dataset.panel:
        return f"repeated cross-sections, {span}"
    return f"panel, {span}" + (f"; covariates from {covariates_from}" if dataset.covariates else "")
