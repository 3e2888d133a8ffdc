"""Read-only, positional access to the caller's frame."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing, suggestion


def to_pandas(data: Any, argument: str = "data") -> pd.DataFrame:
    """A pandas frame from a pandas or polars frame or an Arrow table. Never write to it."""
    if isinstance(data, pd.DataFrame):
        return data
    library = type(data).__module__.partition(".")[0]
    if library == "polars" and hasattr(data, "get_columns"):
        # Column by column, since polars' own to_pandas needs pyarrow.
        return pd.DataFrame({c.name: _from_polars(c) for c in data.get_columns()}, copy=False)
    if library == "pyarrow" and hasattr(data, "column_names"):
        return _from_arrow(data)
    hint = ""
    if isinstance(data, str):
        hint = " Read the file first, with pandas.read_csv or fdid.read_table."
    elif hasattr(data, "collect"):
        hint = " Call .collect() first."
    raise FDIDError(
        f"{argument} must be a pandas or polars frame or an Arrow table; "
        f"got {type(data).__name__}.{hint}"
    )


def _from_polars(column: Any) -> Any:
    if hasattr(column.dtype, "categories") and type(column.dtype).__name__ == "Enum":
        return pd.Categorical(column.to_list(), column.dtype.categories.to_list(), ordered=True)
    if type(column.dtype).__name__ == "Categorical":
        return pd.Categorical(column.to_list())
    if zone := getattr(column.dtype, "time_zone", None):
        return pd.DatetimeIndex(column.to_numpy(), tz="UTC").tz_convert(zone)
    if column.dtype.is_nested() or column.dtype.is_object() or "128" in str(column.dtype):
        return pd.Series(column.to_list(), dtype=object)
    if column.dtype.is_integer() and column.null_count():  # floats would round long ids
        return pd.arrays.IntegerArray(column.fill_null(0).to_numpy(), column.is_null().to_numpy())
    return column.to_numpy()


def _from_arrow(table: Any) -> pd.DataFrame:
    import pyarrow as pa

    table = pa.table(table)
    for k, field in enumerate(table.schema):
        if pa.types.is_dictionary(field.type):
            column = _with_signed_codes(table.column(k))
            table = table.set_column(k, field.with_type(column.type), column)
    return table.to_pandas(types_mapper=_exact_integers(table))


def _with_signed_codes(column: Any) -> Any:
    """Polars codes its categories without a sign, which pyarrow before 23 cannot give to pandas."""
    import pyarrow as pa

    if pa.types.is_signed_integer(column.type.index_type):
        return column
    return column.cast(pa.dictionary(pa.int32(), column.type.value_type, column.type.ordered))


def _exact_integers(table: Any) -> Callable[[object], object]:
    """For Arrow's `to_pandas`, which would otherwise turn long ids with a null into floats."""
    nullable = {"int64": pd.Int64Dtype(), "uint64": pd.UInt64Dtype()}
    gappy = {str(column.type) for column in table.columns if column.null_count}
    return lambda kind: nullable.get(str(kind)) if str(kind) in gappy else None


class Table:
    """Columns by name and rows by position; the frame's index plays no part.

    Rows that are empty in every column, as spreadsheets leave them, are skipped and counted.
    """

    def __init__(self, data: Any, argument: str = "data", skip_empty: bool = True) -> None:
        frame = to_pandas(data, argument)
        self.attrs = frame.attrs
        if frame.attrs:  # pandas deep-copies them at every column access
            frame = frame.copy(deep=False)
            frame.attrs = {}
        empty = empty_rows(frame) if skip_empty else np.arange(0)
        self.n_empty = len(empty)
        self.positions = pd.RangeIndex(len(frame)).delete(empty)  # in the caller's frame
        self.frame = frame.iloc[self.positions] if self.n_empty else frame
        self.names: list[Hashable] = list(frame.columns)
        self._known = set(self.names)
        if len(self.frame) == 0:
            raise FDIDError(f"{argument} has no rows. Check the filter or merge that made it.")

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: object) -> bool:
        return isinstance(name, Hashable) and name in self._known

    def with_column(self, name: Hashable, values: Any) -> Table:
        """The caller's frame is left as it is."""
        wider = copy.copy(self)
        wider.frame = self.frame.copy(deep=False)
        wider.frame[name] = values
        wider.names = [*self.names, name] if name not in self else self.names
        wider._known = {*self._known, name}
        return wider

    def column(self, name: object, role: str) -> pd.Series:
        """The column that the argument `role` names. Use its values, not its index."""
        if not isinstance(name, Hashable):
            raise FDIDError(
                f"{role} must be the name of one column; got a {type(name).__name__}. "
                "Put the values in a column of the data and pass its name."
            )
        if name not in self:
            if name is not None and name in self.frame.index.names:
                return pd.Series(self.frame.index.get_level_values(name), name=name)
            raise missing_column(name, role, self.names)
        column = self.frame[name]
        if isinstance(column, pd.DataFrame):
            raise FDIDError(f"{column.shape[1]} columns are named {name!r}. Rename or drop one.")
        if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "ordered"):
            categories = _with_signed_codes(column.array.__arrow_array__())
            return categories.to_pandas().rename(name)
        return column


def empty_rows(frame: pd.DataFrame) -> np.ndarray:
    """The positions of the rows that are blank in every column."""
    rows = None
    # Numbers first: they are the quickest to check, and usually settle it.
    for position in np.argsort([dtype.kind in "OU" for dtype in frame.dtypes], kind="stable"):
        column = frame.iloc[slice(None) if rows is None else rows, position]
        blank = column.isna().to_numpy(dtype=bool)
        if column.dtype.kind in "OU":
            blank = blank | column.astype(object).isin(["", " "]).to_numpy()
        rows = np.flatnonzero(blank) if rows is None else rows[blank]
        if not rows.size:
            break
    return np.arange(len(frame)) if rows is None else rows


def missing_column(name: object, role: str, names: Sequence[Hashable]) -> FDIDError:
    """The error for an argument that names no column."""
    hint = suggestion(name, names) or f" Its columns are {listing(names, 12)}."
    if name == role and role in ("site", "time"):  # a default, which the user never typed
        hint += f" Name yours with {role}=."
    return FDIDError(f"{role} column {name!r} is not in the data.{hint}")
