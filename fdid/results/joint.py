"""What results with several curves under one joint band share."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Generic

import numpy as np
import pandas as pd

from fdid.core.effect import EffectSet, Label
from fdid.core.errors import FDIDError
from fdid.frame.plans.cells import BASE_PERIOD
from fdid.inference.intervals import Inference
from fdid.results.base import Results
from fdid.results.tables import curve_table, stack

MOST_COVARIANCE = 10_000  # rows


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
