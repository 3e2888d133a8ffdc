"""An expression on the left of a formula becomes a column."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.frame.formula.covariates import read_covariate
from fdid.frame.formula.design import design_columns
from fdid.frame.formula.parser import parse_formula
from fdid.frame.table import Table
from fdid.parse.values import missing_code_notes


def with_outcome(table: Table, code: str, notes: list[Note]) -> tuple[Table, set[Hashable]]:
    """The table with a column named `code`, and the columns that it was computed from."""
    formula = parse_formula(code, table, ())
    given = {
        alias: read_covariate(
            table.column(variable.column, "outcome"), alias in formula.as_text, notes
        )
        for alias, variable in formula.variables.items()
    }
    refusal = FDIDError(
        f"The left side, {code!r}, must give one number for each row, as np.log(y) does. For "
        "several outcomes, use curve_cols=."
    )
    if not given or any(variable.delta for variable in formula.variables.values()):
        raise refusal
    known = ~np.isnan([covariate.values for covariate in given.values()]).any(axis=0)
    rows = {alias: replace(column, values=column.values[known]) for alias, column in given.items()}
    columns = design_columns(formula, rows, int(known.sum()))[0]
    if columns.shape[1] != 1:
        raise refusal
    values = np.full(len(table), np.nan)
    values[known] = columns[:, 0]
    notes += missing_code_notes(
        {formula.variables[alias].column: column.values for alias, column in given.items()}
    )
    return table.with_column(code, values), {v.column for v in formula.variables.values()}
