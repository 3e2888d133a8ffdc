"""Inference as the tables that results return, for one curve or for several jointly."""

import re
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import numpy as np
import pandas as pd

from fdid.core.effect import Effect, EffectSet, Label
from fdid.core.errors import FDIDError, label, listing
from fdid.core.notes import Note, emit
from fdid.frame.grid import Axis
from fdid.frame.windows import Windows, window_weights
from fdid.inference.draws import Draws
from fdid.inference.intervals import Inference, weighted_sums
from fdid.inference.ratio import Ratio, log_columns
from fdid.results.base import Results
from fdid.results.metadata import Metadata

COLUMNS = ["estimate", "std_error", "lower", "upper"]
LOGARITHM = re.compile(r"\blog(2|10|1p)?\(")
NAMED_AS_LOG = re.compile(r"(^|[^a-z])(ln|log)(2|10|1p)?([^a-z0-9]|$)", re.IGNORECASE)
NO_PERCENT = "A contrast has no level of its own, and so no percentage."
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


class UnclearLevelError(FDIDError):
    """A percentage of a level that may be zero."""


def percent_scale(
    effect: Effect, axis: Axis, weights: np.ndarray | None = None
) -> Callable[[pd.DataFrame], pd.DataFrame]:
    """What puts an effect's `tidy` table, or that of its sums with these `weights`, in percent."""
    if axis.is_log:
        return lambda table: table.assign(**log_columns({c: table[c].to_numpy() for c in table}))
    if LOGARITHM.search(axis.outcome):
        raise FDIDError(
            f"The outcome {axis.outcome} is a logarithm, so its level has no natural zero. For "
            "percentages, fit the values themselves with transform='log'."
        )
    if NAMED_AS_LOG.search(axis.outcome):
        text = (
            f"{axis.outcome} is named like a logarithm, and a percentage of a logarithm means "
            "nothing. If it is one, fit the values themselves with transform='log'."
        )
        emit([Note("percent of logs", text, "data")])
    ratio = Ratio(effect, weights)

    def scaled(table: pd.DataFrame) -> pd.DataFrame:
        columns = {name: table[name].to_numpy() for name in table}
        if (unclear := ratio.unclear(columns["std_error"])).any():
            raise UnclearLevelError(
                f"A percentage needs a level of {axis.outcome} that is clearly above zero without "
                f"treatment. At {listing(table.index[unclear])} it is not (first: "
                f"{ratio.level[unclear][0]:.3g}). Average over a window where it is, or leave out "
                "percent=."
            )
        return table.assign(**ratio.columns(columns))

    return scaled


def window_table(
    effect: Effect,
    metadata: Metadata,
    names: list[Hashable],
    weights: np.ndarray,
    alpha: float,
    percent: bool,
) -> pd.DataFrame:
    """One row for each named column of `weights`."""
    table = scalar_table(effect, weights, metadata.draws, alpha)
    table = table.set_axis(pd.Index(names, name="window", tupleize_cols=False))
    return percent_scale(effect, metadata.axis, weights)(table) if percent else table


def scalar_averages(
    effect: Effect, metadata: Metadata, windows: Windows | None, alpha: float, percent: bool = False
) -> pd.DataFrame:
    """One row for the mean over each window."""
    return window_table(effect, metadata, *window_weights(metadata.axis, windows), alpha, percent)


def with_labels(table: pd.DataFrame, axis: Axis) -> pd.DataFrame:
    """A table by grid point, with the points' names if they have any."""
    return table.assign(label=axis.labels) if axis.labels else table


def scale_of(axis: Axis, percent: bool) -> Axis:
    """The axis with the outcome's name as a figure shows it."""
    return replace(axis, outcome=f"{axis.level_name}, %") if percent else axis


@dataclass(frozen=True, repr=False, eq=False)
class JointResults(Results, Generic[Label]):
    _effects: EffectSet[Label]

    def _keys(self) -> dict[str, Sequence[Hashable] | pd.Index]:
        """The columns that name each curve."""
        raise NotImplementedError

    @cached_property
    def _inference(self) -> Inference:
        return Inference(self._effects.estimated(), self._metadata.draws)

    def _is_contrast(self, position: int) -> bool:
        return False

    def _is_base(self, position: int) -> bool:
        """Whether the curve is that of a base period, which is zero by construction."""
        return False

    def _where_defined(
        self, positions: Sequence[int], table: Callable[[int], pd.DataFrame]
    ) -> tuple[dict[int, pd.DataFrame], dict[int, str]]:
        """These curves' tables, and why some have no percentage. It is an error if none has."""
        tables = {}
        reasons = {}
        for k in positions:
            try:
                tables[k] = table(k)
            except UnclearLevelError as error:
                reasons[k] = str(error)
        if reasons and not tables:
            raise UnclearLevelError(reasons[positions[0]])
        if reasons:
            names = next(iter(self._keys().values()))
            lost = listing(dict.fromkeys(label(names[k]) for k in reasons))
            text = f"No percentage for {lost}. {next(iter(reasons.values()))}"
            emit([Note("no percentage", text, "data")])
        return tables, reasons

    def _tables(self, alpha: float, percent: bool = False) -> list[pd.DataFrame]:
        joint = curve_table(self._inference, alpha)
        axis = self._metadata.axis
        size = len(axis.grid)
        starts = range(0, len(joint), size)
        tables = {
            k: joint.iloc[start : start + size].set_axis(axis.index)
            for k, start in zip(
                np.flatnonzero(self._effects.has_effect).tolist(), starts, strict=True
            )
        }
        reasons = dict(enumerate(self._effects.reasons))
        if percent:
            reasons |= {k: NO_PERCENT for k in reasons if self._is_contrast(k)}
            bases = {k: table for k, table in tables.items() if self._is_base(k)}
            tables, unclear = self._where_defined(
                [k for k in tables if not (self._is_contrast(k) or self._is_base(k))],
                lambda k: percent_scale(self._effects[k], axis)(tables[k]),
            )
            tables |= bases
            reasons |= unclear
        blank = pd.DataFrame(np.nan, axis.index, joint.columns)
        found = []
        for k, reason in reasons.items():
            table = tables.get(k, blank)
            table = table.assign(estimate=0.0) if self._is_base(k) else table
            found.append(with_labels(table.assign(reason=reason), axis))
        return found

    def tidy(self, alpha: float = 0.05, *, percent: bool = False) -> pd.DataFrame:
        """One row per curve and grid point, with a band that is joint over them all.

        Curves without an estimate keep their rows, and ``reason`` says why. `percent` is as in
        :meth:`FDIDResults.average`.

        Examples
        --------
        An event study has a row for each cohort and period, and its aggregates one for each level.

        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.tidy()[["cohort", "period", "estimate"]].head(3).round(3)
           cohort  period  estimate
        0    2004    2004    -0.015
        1    2004    2005    -0.077
        2    2004    2006    -0.141
        >>> study.aggregate("cohort").tidy()[["cohort", "estimate"]].round(3)
           cohort  estimate
        0    2004    -0.085
        1    2006    -0.020
        2    2007    -0.029
        """
        return stack(self._tables(alpha, percent), self._keys())

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, by curve and grid point.

        Examples
        --------
        The cohorts share their controls, so their estimates are correlated.

        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> covariance = study.aggregate("cohort").cov_params()
        >>> (1e4 * covariance.to_numpy()).round(1)
        array([[ 6.1,  0.6, -0.1],
               [ 0.6,  3.1, -0.2],
               [-0.1, -0.2,  2.7]])
        """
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
