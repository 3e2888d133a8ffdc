"""A dataset as one array of every unit's curves in every period."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdid.core.arrays import MAX_VALUES
from fdid.core.errors import FDIDError, check_limit, count, listing
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.frame.dataset import Dataset
from fdid.frame.formula.design import design_columns
from fdid.frame.measurements import WideSource
from fdid.frame.plans.cohorts import Cohorts


def read_values(dataset: Dataset) -> np.ndarray:
    """A copy of the curves, (n_units, n_periods, n_grid), with NaN for gaps."""
    seen = dataset.layout.row >= 0
    check_limit(
        seen.size * len(dataset.axis.grid),
        MAX_VALUES,
        "Units, periods and grid points make {} values",
        "Average the curves by week or month first, with daily_curves.",
    )
    if isinstance(dataset.source, WideSource):
        return dataset.source.read_all()
    curves = dataset.source.read(*np.nonzero(seen))
    if not isinstance(curves, np.ndarray):
        raise FDIDError(
            f"This design needs curves on a common grid, but {dataset.roles.at!r} holds irregular "
            "times. Round them, or average the readings with daily_curves."
        )
    values = np.full((*seen.shape, curves.shape[1]), np.nan)
    values[seen] = curves
    return values


def read_panel(dataset: Dataset, cohorts: Cohorts) -> tuple[Panel, list[Note]]:
    """The curves and the starts."""
    name = dataset.roles.group
    periods = dataset.periods
    values = np.ascontiguousarray(read_values(dataset))
    starts = np.append(cohorts.starts.clip(max=len(periods)), len(periods))[cohorts.by_unit]
    if (starts == len(periods)).all():
        raise FDIDError(f"No start in {name!r} is as early as the last period, so none is seen.")
    if (starts < len(periods)).all():
        zero = " Here 0 is a period, so mark them as missing." if 0 in periods.tolist() else ""
        raise FDIDError(
            f"There are no controls: {name!r} has no never-treated units.{zero} To use the units "
            "that start last as controls, drop the periods from their start on."
        )
    notes = cohorts.notes(name, periods, cohorts.starts >= len(periods), "give it as the start")
    treated = np.arange(len(periods)) >= starts[:, None]
    return Panel.of_units(values, treated, _weights(dataset)), notes


def _weights(dataset: Dataset) -> np.ndarray:
    if (weights := dataset.sampling.weights) is None:
        return np.ones(len(dataset.layout.ids))
    where = f"weights column {dataset.roles.weights!r}"
    weights = dataset.layout.by_unit(
        weights, lambda who: f"{where} changes within {who}. Give each unit one, such as its mean."
    )
    if (bad := np.flatnonzero(~(weights > 0))).size:
        raise FDIDError(
            f"{where} is zero or missing for {dataset.layout.first_id(bad)}. Drop those units."
        )
    return weights


def absorbed_notes(names: Sequence[str], used: np.ndarray) -> list[Note]:
    """A warning of the formula's columns that had no part in a fit."""
    if used.all():
        return []
    text = (
        f"No use was made of {listing(np.array(names)[~used])}: a term that differs only between "
        "units, or only between periods, is differenced out. Remove it from the formula."
    )
    return [Note("absorbed" if used.any() else "all absorbed", text, "data")]


def read_covariates(dataset: Dataset) -> tuple[np.ndarray, list[str], list[Note]]:
    """The formula's columns as (n_units, n_periods, n_columns), with NaN where any is missing."""
    formula = dataset.formulas[0]
    row = dataset.layout.row
    if deltas := [str(variable) for variable in formula.variables.values() if variable.delta]:
        raise FDIDError(
            f"{deltas[0]} is a change between two periods. Here each period has its own value, so "
            "name the column itself."
        )
    given = {alias: dataset.covariates[v.column] for alias, v in formula.variables.items()}
    known = row >= 0
    notes = []
    for alias, covariate in given.items():
        if (missing := known & np.isnan(covariate.values[row])).any():
            name = formula.variables[alias].column
            text = f"{count(int(missing.sum()), 'curve')} with no {name!r} count as missing."
            notes.append(Note(f"missing {name!r}", text, "data"))
            known &= ~missing
    covariates = {
        alias: replace(column, values=column.values[row[known]]) for alias, column in given.items()
    }
    columns, names = design_columns(formula, covariates, int(known.sum()))
    what = "Units, periods and the formula's columns make {} values"
    check_limit(row.size * len(names), MAX_VALUES, what, "Use fewer terms or periods.")
    x = np.full((*row.shape, len(names)), np.nan)
    x[known] = columns
    return x, names, notes
