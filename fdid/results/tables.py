"""Inference as the tables that results return."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from fdid.core.effect import Effect, Entry
from fdid.core.errors import FDIDError
from fdid.frame.grid import Axis
from fdid.frame.plans.cells import BASE_PERIOD
from fdid.frame.windows import Windows, window_weights
from fdid.inference.draws import Draws
from fdid.inference.intervals import Inference
from fdid.results.metadata import Metadata

MOST_COVARIANCE = 10_000  # rows


def curve_table(inference: Inference, alpha: float) -> pd.DataFrame:
    """The columns of `tidy`, one row per point."""
    lower, upper = inference.limits(alpha, "pointwise")
    band_lower, band_upper = inference.limits(alpha, "band")
    return pd.DataFrame(
        {
            "estimate": inference.estimate,
            "std_error": inference.se,
            "lower": lower,
            "upper": upper,
            "band_lower": band_lower,
            "band_upper": band_upper,
            "p_value": inference.pvalues(),
            "p_adjusted": inference.pvalues(joint=True),
        }
    )


def scalar_table(effect: Effect, weights: np.ndarray, draws: Draws, alpha: float) -> pd.DataFrame:
    """One row for each column of `weights`, a weighted sum over the grid."""
    rows = []
    for column in weights.T:
        inference = Inference([effect.map(column[:, None])], draws)
        limits = inference.limits(alpha, "pointwise")
        rows.append(
            np.concatenate([inference.estimate, inference.se, *limits, inference.pvalues()])
        )
    return pd.DataFrame(rows, columns=["estimate", "std_error", "lower", "upper", "p_value"])


def entry_tables(
    entries: list[Entry], inference: Inference, axis: Axis, alpha: float
) -> list[pd.DataFrame]:
    """A table for each entry, given the joint inference of those that have an estimate."""
    joint, size = curve_table(inference, alpha), len(axis.grid)
    parts = (joint.iloc[start : start + size] for start in range(0, len(joint), size))
    tables = []
    for entry in entries:
        if isinstance(entry, Effect):
            table = next(parts).assign(reason="")
        else:
            table = pd.DataFrame(np.nan, range(size), joint.columns).assign(reason=entry)
            table["estimate"] = 0.0 if entry == BASE_PERIOD else np.nan
        tables.append(table.set_axis(axis.index))
    return tables


def stack(
    tables: list[pd.DataFrame], keys: Mapping[str, Sequence[Hashable] | pd.Index]
) -> pd.DataFrame:
    """The tables one above the other, led by columns for their keys and their index."""
    stacked = pd.concat(tables)
    leading = {name: pd.Index(values).repeat(len(tables[0])) for name, values in keys.items()}
    leading = {
        (f"{name}_" if name in stacked else name): values for name, values in leading.items()
    }
    inner = stacked.index.name if stacked.index.name not in {*leading, *stacked} else "grid"
    return pd.concat(
        [pd.DataFrame({**leading, inner: stacked.index}), stacked.reset_index(drop=True)], axis=1
    )


def scalar_averages(
    effect: Effect, metadata: Metadata, windows: Windows | None, alpha: float
) -> pd.DataFrame:
    """One row for the mean over each window."""
    names, weights = window_weights(metadata.axis, windows)
    table = scalar_table(effect, weights, metadata.draws, alpha)
    return table.set_axis(pd.Index(names, name="window", tupleize_cols=False))


def joint_covariance(
    entries: list[Entry],
    inference: Inference,
    keys: Mapping[str, Sequence[Hashable] | pd.Index],
    axis: Axis,
) -> pd.DataFrame:
    """For the entries that have an estimate, indexed by their `keys` and the grid."""
    if (size := len(inference.estimate)) > MOST_COVARIANCE:
        raise FDIDError(
            f"The covariance of {size:,} estimates is too large; the limit is {MOST_COVARIANCE:,}. "
            "Take that of one level, or of an aggregate."
        )
    used = [isinstance(entry, Effect) for entry in entries]
    blanks = [pd.DataFrame(index=axis.index)] * sum(used)
    index = pd.MultiIndex.from_frame(
        stack(blanks, {name: pd.Index(own)[used] for name, own in keys.items()})
    )
    return pd.DataFrame(inference.covariance.matrix(), index, index)
