"""Inference as the tables that results return, for one curve or for several jointly."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np
import pandas as pd

from fdid.core.effect import Effect, EffectSet, Label
from fdid.core.errors import FDIDError
from fdid.frame.plans.cells import BASE_PERIOD
from fdid.frame.windows import Windows, window_weights
from fdid.inference.draws import Draws
from fdid.inference.intervals import Inference, weighted_sums
from fdid.results.base import Results
from fdid.results.metadata import Metadata

COLUMNS = ["estimate", "std_error", "lower", "upper"]
MOST_COVARIANCE = 10_000  # rows


def curve_table(inference: Inference, alpha: float) -> pd.DataFrame:
    """The columns of `tidy`, one row per point."""
    intervals = (*inference.limits(alpha, "pointwise"), *inference.limits(alpha, "band"))
    pvalues = inference.pvalues(), inference.pvalues(joint=True)
    values = np.column_stack([inference.estimate, inference.se, *intervals, *pvalues])
    return pd.DataFrame(
        values, columns=[*COLUMNS, "band_lower", "band_upper", "p_value", "p_adjusted"]
    )


def scalar_table(effect: Effect, weights: np.ndarray, draws: Draws, alpha: float) -> pd.DataFrame:
    """One row for each column of `weights`, a weighted sum over the grid."""
    rows = weighted_sums(effect, weights, draws, alpha)
    return pd.DataFrame(rows, columns=[*COLUMNS, "p_value"])


def stack(
    tables: list[pd.DataFrame], keys: Mapping[str, Sequence[Hashable] | pd.Index]
) -> pd.DataFrame:
    """The tables one above the other, led by columns for their keys and their index."""
    stacked = pd.concat(tables)
    leading = {name: pd.Index(values).repeat(len(tables[0])) for name, values in keys.items()}
    inner = (
        stacked.index.name
        if stacked.index.name not in {*stacked, *leading} - {"window"}
        else "grid"
    )
    taken = {inner, *stacked}
    leading = {(f"{name}_" if name in taken else name): values for name, values in leading.items()}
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


@dataclass(frozen=True, repr=False, eq=False)
class JointResults(Results, Generic[Label]):
    _effects: EffectSet[Label]

    def _keys(self) -> dict[str, Sequence[Hashable] | pd.Index]:
        """The columns that name each curve."""
        raise NotImplementedError

    @cached_property
    def _inference(self) -> Inference:
        return Inference(self._effects.estimated(), self._metadata.draws)

    def _tables(self, alpha: float) -> list[pd.DataFrame]:
        joint, index = curve_table(self._inference, alpha), self._metadata.axis.index
        parts = (
            joint.iloc[start : start + len(index)] for start in range(0, len(joint), len(index))
        )
        tables = []
        for reason in self._effects.reasons:
            table = pd.DataFrame(np.nan, index, joint.columns) if reason else next(parts)
            table = table.assign(estimate=0.0) if reason == BASE_PERIOD else table
            tables.append(table.assign(reason=reason).set_axis(index))
        return tables

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per curve and grid point, with a band that is joint over them all.

        Curves without an estimate keep their rows, and ``reason`` says why.
        """
        return stack(self._tables(alpha), self._keys())

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, by curve and grid point."""
        if (size := len(self._inference.estimate)) > MOST_COVARIANCE:
            raise FDIDError(
                f"The covariance of {size:,} estimates is too large; the limit is "
                f"{MOST_COVARIANCE:,}. Take that of one level, or of an aggregate."
            )
        used = self._effects.has_effect
        # A cell is known by its cohort and its period; its event time adds nothing.
        keys = {name: pd.Index(labels)[used] for name, labels in list(self._keys().items())[:2]}
        blanks = [pd.DataFrame(index=self._metadata.axis.index)] * used.sum()
        index = pd.MultiIndex.from_frame(stack(blanks, keys))
        return pd.DataFrame(self._inference.covariance.matrix(), index, index)
