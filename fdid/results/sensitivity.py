"""How far parallel trends must fail before a finding disappears."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdid.core.effect import Effect
from fdid.core.errors import FDIDError, InferenceWarning
from fdid.core.notes import warn
from fdid.display import overlays, plots, text
from fdid.inference.honest import RESTRICTIONS, HonestInput, first_to_cover_zero
from fdid.inference.intervals import Inference, breakdown, check_alpha, reference_scale
from fdid.results.base import Results, Summarised
from fdid.results.metadata import Metadata
from fdid.results.tables import curve_table, scalar_averages

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary
MEANINGS = {
    "relative_magnitudes": "Each later one-period violation of parallel trends is at most the "
    "bound times the largest earlier one.",
    "smoothness": "The slope of the violation of parallel trends changes by at most the bound in "
    "each period, in the outcome's units.",
}


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity:
    """Bands that allow for a bias of bounded size. Returned by :meth:`FDIDResults.sensitivity`.

    Attributes
    ----------
    bounds : tuple of float
        The violations allowed, as multiples of `scale`.
    scale : float
        1 for absolute bounds. Otherwise the reference curves' largest absolute value, taken at the
        upper end of its confidence interval.
    breakdown : float
        The smallest bound at which the band includes zero everywhere; 0 if it does so already.
    breakdown_average : float
        The same for the interval of the average effect.
    """

    bounds: tuple[float, ...]
    scale: float
    breakdown: float
    breakdown_average: float
    relative: bool
    alpha: float
    _metadata: Metadata
    _table: pd.DataFrame
    _average: pd.Series

    def _slack(self, bound: float) -> float:
        return bound * self.scale if bound else 0.0

    def confint(self, bound: float | None = None) -> pd.DataFrame:
        """The band under one bound, by default the largest: ``lower`` and ``upper`` by grid.

        Examples
        --------
        Allowing for a bias of up to 0.1 moves each end of the band out by that much.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> robust = res.sensitivity([0, 0.1])
        >>> (robust.confint(0.1) - robust.confint(0)).loc[[0.3, 0.75]].round(2)
              lower  upper
        grid
        0.30   -0.1    0.1
        0.75   -0.1    0.1
        """
        slack = self._slack(max(self.bounds) if bound is None else check_bounds(bound)[0])
        band = {
            "lower": self._table["band_lower"] - slack,
            "upper": self._table["band_upper"] + slack,
        }
        return pd.DataFrame(band)

    conf_int = confint

    def tidy(self) -> pd.DataFrame:
        """One row per bound and grid point: ``estimate``, ``band_lower`` and ``band_upper``.

        Examples
        --------
        The effect at 0.3 survives a bias of 0.1, but not one of 1.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> peak = res.sensitivity([0.1, 1]).tidy().query("grid == 0.3")
        >>> (peak["band_lower"] > 0).tolist()
        [True, False]
        """
        tables = {
            bound: self._table[["estimate"]].join(self.confint(bound).add_prefix("band_"))
            for bound in self.bounds
        }
        return pd.concat(tables, names=["bound"]).reset_index()

    def average(self) -> pd.DataFrame:
        """The interval for the average effect under each bound.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.sensitivity([0, 0.1, 0.2]).average().round(2)
               estimate  lower  upper
        bound
        0.0        0.01  -0.11   0.14
        0.1        0.01  -0.21   0.24
        0.2        0.01  -0.31   0.34
        """
        slack = np.array([self._slack(bound) for bound in self.bounds])
        estimate, lower, upper = self._average[["estimate", "lower", "upper"]]
        columns = {"estimate": estimate, "lower": lower - slack, "upper": upper + slack}
        return pd.DataFrame(columns, pd.Index(self.bounds, name="bound"))

    def _units(self) -> str:
        if self.relative:
            return f"times the largest reference curve (at most {text.number(self.scale)})"
        return f"in units of {self._metadata.axis.outcome}"

    def _findings(self) -> list[str]:
        return [
            f"Bounds on the failure of parallel trends are {self._units()}.",
            f"Breakdown value: {text.number(self.breakdown)} for an effect at some point, "
            f"{text.number(self.breakdown_average)} for the average effect.",
        ]

    def summary(self) -> Summary:
        """What survives each bound, and the breakdown values.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> print(res.sensitivity([0, 0.1, 0.2]).summary())
                        Sensitivity to parallel trends (95% intervals)
        ===...
        Breakdown value: ...
        """
        rows = []
        for bound, (_, lower, upper) in zip(self.bounds, self.average().to_numpy(), strict=True):
            band = self.confint(bound)
            n_clear = int(((band["lower"] > 0) | (band["upper"] < 0)).sum())
            limits = [text.number(lower), text.number(upper)]
            rows.append([f"{bound:.4g}", *limits, f"{n_clear} of {len(band)} points"])
        header = ["bound", "average, lower", "average, upper", "band excludes zero at"]
        title = f"Sensitivity to parallel trends ({text.percent(self.alpha)} intervals)"
        return self._metadata.summary(title, {}, header, rows, self._findings())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the estimate inside the band of each bound.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> ax = res.sensitivity([0, 0.1, 0.2]).plot()
        """
        axis = self._metadata.axis
        if len(axis.grid) == 1:
            labels = [f"{bound:.3g}" for bound in self.bounds]
            return plots.plot_points(
                self.average(), labels, f"Bound, {self._units()}", axis, ax, self.alpha
            )
        times = "×" if self.relative else ""
        bands = [(f"Bound {bound:.3g}{times}", self.confint(bound)) for bound in self.bounds]
        return overlays.plot_nested_bands(self._table["estimate"], bands, axis, ax, self.alpha)

    def __repr__(self) -> str:
        return "\n".join(
            ["Sensitivity", *self._findings(), "See .summary(), .plot() and .confint()."]
        )

    def _repr_html_(self) -> str:
        return text.as_html(repr(self))


def sensitivity(
    metadata: Metadata, effect: Effect, bounds: ArrayLike | None, relative_to: object, alpha: float
) -> Sensitivity:
    """:meth:`FDIDResults.sensitivity`, for the curve of `effect`."""
    check_alpha(alpha)
    if not effect.df:
        raise FDIDError("This result has no standard errors, so it has no band to widen.")
    relative = relative_to is not None
    scale = 1.0
    band_alpha = alpha
    if relative:
        curves = _reference_curves(relative_to, metadata)
        scale, band_alpha = reference_scale(curves, metadata.draws, alpha)
    table = curve_table(Inference([effect], metadata.draws), band_alpha).set_axis(
        metadata.axis.index
    )
    average = scalar_averages(effect, metadata, None, band_alpha).iloc[0]
    if not np.isfinite([scale, average["lower"]]).all():
        warn(
            f"There are too few clusters for finite intervals at alpha={alpha:g}. Use absolute "
            "bounds or a larger alpha.",
            InferenceWarning,
        )
    at_some_point = breakdown(table["band_lower"].to_numpy(), table["band_upper"].to_numpy(), scale)
    on_average = breakdown(average["lower"], average["upper"], scale)
    if bounds is None:
        reach = at_some_point or float(table["estimate"].abs().max())
        bounds = [0, 0.5, 1, 2] if relative else [0, reach / 2, reach]
    found = check_bounds(bounds), scale, at_some_point, on_average
    return Sensitivity(*found, relative, alpha, metadata.derived(), table, average)


def check_bounds(bounds: ArrayLike) -> tuple[float, ...]:
    """The distinct bounds, in order."""
    values = np.atleast_1d(bounds)
    if (
        values.dtype.kind not in "iuf"
        or values.ndim > 1
        or not values.size
        or not ((values >= 0) & (values < np.inf)).all()
    ):
        raise FDIDError(
            f"bounds must be one or more numbers, zero or above; got {bounds!r}. "
            "Pass placebo results as relative_to=."
        )
    return tuple(np.unique(values).astype(float).tolist())


def _reference_curves(source: object, metadata: Metadata) -> list[Effect]:
    if isinstance(source, Results) and hasattr(source, "_null_curves"):
        if not source._metadata.axis.matches(metadata.axis):
            raise FDIDError("relative_to has another grid. Fit both on the same curve columns.")
        return source._null_curves()
    parts = getattr(source, "results", source)
    parts = list(parts.values()) if isinstance(parts, Mapping) else parts
    if not isinstance(parts, list | tuple) or not parts:
        raise FDIDError(
            "relative_to must be a placebo result, several of them, fdid.placebo(...) or an event "
            f"study; got {type(source).__name__}."
        )
    return [effect for part in parts for effect in _reference_curves(part, metadata)]


@dataclass(frozen=True, repr=False, eq=False)
class HonestLimits(Summarised):
    """Rambachan and Roth's intervals. Returned by :meth:`EventStudyResults.sensitivity`.

    Attributes
    ----------
    restriction : str
        "relative_magnitudes" or "smoothness".
    bounds : tuple of float
        The sizes of the failure of parallel trends that are allowed for.
    alpha : float
        Chance that an interval misses the true effect.
    """

    restriction: str
    bounds: tuple[float, ...]
    alpha: float
    _metadata: Metadata
    _trend: HonestInput
    _usual: pd.Series  # the target's row of `average`, under parallel trends

    def _limits(self, bound: float) -> tuple[float, float]:
        return RESTRICTIONS[self.restriction](
            self._trend, bound, self.alpha, self._metadata.draws.seed
        )

    @cached_property
    def _table(self) -> pd.DataFrame:
        rows = [(self._usual["estimate"], *self._limits(bound)) for bound in self.bounds]
        return pd.DataFrame(
            rows, pd.Index(self.bounds, name="bound"), ["estimate", "lower", "upper"]
        )

    def average(self) -> pd.DataFrame:
        """The usual ``estimate``, and the interval from ``lower`` to ``upper`` under each bound.

        Under "smoothness" the intervals carry the earlier trend forward, so they may exclude the
        usual estimate.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> study.sensitivity([0.01, 0.02], restriction="smoothness").average().round(2)
               estimate  lower  upper
        bound
        0.01      -0.08  -0.15   0.07
        0.02      -0.08  -0.19   0.13
        """
        return self._table.copy()

    @cached_property
    def breakdown(self) -> float:
        """The least bound at which the interval includes zero; 0 if it does so already."""
        start = self._usual["std_error"] / 100 if self.restriction == "smoothness" else 0.1
        return first_to_cover_zero(self._limits, start)

    def summary(self) -> Summary:
        """The interval under parallel trends and under each bound, and the breakdown value.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> print(study.sensitivity([0.01, 0.02], restriction="smoothness").summary())
                              Rambachan and Roth's 95% intervals
        ===...
        Breakdown value: ...
        """
        rows = [["parallel trends", *map(text.number, self._usual[["lower", "upper"]])]]
        rows += [[f"{b:.4g}", *map(text.number, row.iloc[1:])] for b, row in self._table.iterrows()]
        findings = [MEANINGS[self.restriction], f"Breakdown value: {text.number(self.breakdown)}."]
        facts = {"Estimate": text.number(self._usual["estimate"])}
        title = f"Rambachan and Roth's {text.percent(self.alpha)} intervals"
        return self._metadata.summary(title, facts, ["bound", "lower", "upper"], rows, findings)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the interval under parallel trends, and then under each bound.

        Examples
        --------
        >>> import fdid
        >>> counties = fdid.datasets.load_mpdta()
        >>> keys = {"cohort": "first.treat", "id": "countyreal", "period": "year"}
        >>> study = fdid.event_study("lemp ~ lpop", counties, **keys)
        >>> ax = study.sensitivity([0.01, 0.02], restriction="smoothness").plot()
        """
        table = pd.concat([self._usual[self._table.columns].to_frame().T, self._table])
        labels = ["Parallel\ntrends", *(f"{bound:.3g}" for bound in self.bounds)]
        name = f"Bound on {self.restriction.replace('_', ' ')}"
        return plots.plot_points(table, labels, name, self._metadata.axis, ax, self.alpha)
