"""One covariate's values, as numbers or as labels, never one mistaken for the other."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError
from fdid.core.notes import Note
from fdid.parse.values import (
    NUMBER_LIKE,
    check_finite,
    factorize,
    is_numeric,
    is_temporal,
    parse_numbers,
    to_categories,
    to_numbers,
)

MANY_LEVELS = 20  # a category of numbers with more levels was probably meant as a number


@dataclass(frozen=True)
class Covariate:
    values: np.ndarray  # by row: numbers, or codes into `levels`; NaN for missing
    levels: pd.Index | None = None
    dtype: np.dtype | pd.api.extensions.ExtensionDtype | None = None  # the column's own

    def as_given(self) -> pd.Series:
        """The values as the caller's frame holds them, less padding. None may be missing."""
        if self.levels is None:
            whole = pd.api.types.is_integer_dtype(self.dtype)
            flags = pd.api.types.is_bool_dtype(self.dtype)
            return pd.Series(self.values.astype(bool if flags else int if whole else float))
        labels = pd.Series(self.levels[self.values.astype(int)])
        if isinstance(self.dtype, pd.CategoricalDtype) and self.dtype.ordered:
            names = [c.strip() if isinstance(c, str) else c for c in self.dtype.categories]
            return labels.astype(pd.CategoricalDtype(list(dict.fromkeys(names)), ordered=True))
        return labels


def read_covariate(column: pd.Series, as_labels: bool, notes: list[Note]) -> Covariate:
    name = column.name
    if not as_labels and not is_numeric(column):
        as_labels = _holds_labels(column, notes)
    long_codes = (
        as_labels
        and column.dtype.kind in "iu"
        and np.nanmax(np.abs(to_numbers(column, "")), initial=0) >= 2**53
    )
    if long_codes or (as_labels and not is_numeric(column)):
        codes, levels = to_categories(column, "covariate")
        return Covariate(np.where(codes < 0, np.nan, codes), levels, column.dtype)
    values = to_numbers(column, "covariate")
    check_finite(values, name, "covariate")
    # Booleans with a gap are held as objects.
    flags = column.dtype == object and pd.api.types.infer_dtype(column) == "boolean"
    return Covariate(values, None, np.dtype(bool) if flags else column.dtype)


def _holds_labels(column: pd.Series, notes: list[Note]) -> bool:
    """Whether a column that is not numeric holds labels, and not numbers written as text."""
    name = column.name
    values = factorize(column, "covariate")[1]
    if is_temporal(values):
        raise FDIDError(
            f"covariate column {name!r} holds dates or durations. Turn it into a number (days "
            "since the start, say), or wrap it in C() for one level per value."
        )
    numbers, bad = parse_numbers(values)
    n_numbers = np.count_nonzero(~np.isnan(numbers))
    n_garbled = sum(bool(NUMBER_LIKE.fullmatch(str(value).strip())) for value in values[bad])
    if isinstance(column.dtype, pd.CategoricalDtype):
        if n_numbers + n_garbled > len(values) / 2:
            text = (
                f"Column {name!r} is a category of {len(values)} numbers, so it enters as dummies; "
                "use .astype(float) for a slope."
            )
            kind = "data" if len(values) > MANY_LEVELS else "note"
            notes.append(Note(f"category of numbers: {name}", text, kind))
        return True
    if len(values) > MANY_LEVELS:  # such as dates as text, or "12 kg"
        n_garbled = max(n_garbled, sum(str(value).strip()[:1].isdigit() for value in values[bad]))
    if n_numbers + n_garbled < bad.sum() - n_garbled:
        return True
    padded = [value for value in values if re.fullmatch(r"\s*0\d+\s*", str(value))]
    try:
        to_numbers(pd.Series(values, name=name), "covariate")
        if padded:
            raise FDIDError(f"covariate column {name!r} holds codes such as {padded[0]!r}.")
    except FDIDError as error:
        raise FDIDError(f"{error} If the values are labels, wrap the column in C().") from None
    if any(isinstance(value, str) for value in values):
        text = f"Column {name!r} holds numbers as text; they were read as numbers."
        notes.append(Note(f"numbers as text: {name}", text))
    return False
