"""Inference as the tables that results return."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import pandas as pd

from fdid.core.effect import Effect
from fdid.frame.windows import Windows, window_weights
from fdid.inference.draws import Draws
from fdid.inference.intervals import Inference, weighted_sums
from fdid.results.metadata import Metadata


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
    rows = weighted_sums(effect, weights, draws, alpha)
    return pd.DataFrame(rows, columns=["estimate", "std_error", "lower", "upper", "p_value"])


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
