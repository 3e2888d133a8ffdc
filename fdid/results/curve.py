"""The result of one fit: an effect curve and everything that follows from it."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, ClassVar, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdid.core.effect import Effect, EffectSet, Label
from fdid.core.errors import FDIDError, NotAvailableError, count
from fdid.core.notes import Note, emit
from fdid.core.variance import PastErrors
from fdid.display import paths, plots, text
from fdid.estimators.method import Method
from fdid.fitting import diagnostics, score
from fdid.fitting.along import Along, along_fit
from fdid.fitting.subgroups import fit_within, matched_over_time, split
from fdid.fitting.two_periods import Fit, stages_of
from fdid.frame.modifiers import Modifier, pick_modifier
from fdid.frame.spans import spans_of
from fdid.frame.subgroups import Subgroups, pick_subgroups
from fdid.frame.windows import OnGrid, Window, Windows, on_grid, trapezoid, window_weights
from fdid.inference.equivalence import Equivalence
from fdid.inference.intervals import Inference
from fdid.inference.quantiles import quantile_effects
from fdid.results.along import AlongResults
from fdid.results.base import CurveTest, Results
from fdid.results.curve_set import CurveSet
from fdid.results.metadata import Metadata
from fdid.results.sensitivity import Sensitivity, sensitivity
from fdid.results.shape import ShapeQuestions, equivalence_of, observed_curve, ruled_out
from fdid.results.tables import (
    curve_table,
    percent_scale,
    scalar_averages,
    scalar_table,
    scale_of,
    with_labels,
)
from fdid.variance.calibration import widen_like_whole, widening

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

Table = TypeVar("Table", pd.Series, pd.DataFrame)


@dataclass(frozen=True, repr=False, eq=False)
class FDIDResults(Results, ShapeQuestions):
    """The mean effect on the treated at each point of the grid.

    Returned by :func:`fdid.fdid`, and by averages of an event study (which have no diagnostics of
    their own). It is read-only and picklable, and does not change when the data do.
    """

    _kind = "curve"
    _title: ClassVar[str] = "Difference-in-differences for curves"
    _effect: Effect
    _fit: Fit | None = None
    _subgroups: dict[str, Subgroups] = field(default_factory=dict)
    _modifiers: dict[str, Modifier] = field(default_factory=dict)

    @cached_property
    def _inference(self) -> Inference:
        return Inference([self._effect], self._metadata.draws)

    def _on_grid(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(values, self._metadata.axis.index, name=name, copy=True)

    def _by_unit(self, values: np.ndarray, columns: pd.Index) -> pd.DataFrame:
        table = pd.DataFrame(values, self._metadata.ids[self._effect.units], columns, copy=True)
        return table.sort_index() if table.index.dtype.kind == "i" else table

    @property
    def _fitted(self) -> Fit:
        if self._fit is None:
            raise NotAvailableError(
                "This result is not one comparison of two periods, so it has no diagnostics of "
                "such a fit. Use those of the result that it came from, or call fdid() on one "
                "cohort and two periods. In a Study, design='matched' has them."
            )
        return self._fit

    @property
    def _method(self) -> Method:
        """The estimator of a result that has a fit of its own."""
        assert self._fitted and isinstance(self._metadata.method, Method)
        return self._metadata.method

    @property
    def params(self) -> pd.Series:
        """The estimated effect, indexed by the grid."""
        return self._on_grid(self._inference.estimate, "estimate")

    @property
    def bse(self) -> pd.Series:
        """Standard errors."""
        return self._on_grid(self._inference.se, "std_error")

    @property
    def tvalues(self) -> pd.Series:
        """Estimates over their standard errors."""
        return self._on_grid(self._inference.statistics(), "t_value")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values, one point at a time. `tidy` also gives adjusted ones."""
        return self._on_grid(self._inference.pvalues(), "p_value")

    @property
    def observed(self) -> pd.Series:
        """The treated group's mean curve under treatment, indexed by the grid."""
        return self._on_grid(observed_curve(self._effect), "observed")

    @property
    def counterfactual(self) -> pd.Series:
        """The curve that it would have had without treatment: `observed` less the effect."""
        return (self.observed - self.params).rename("counterfactual")

    @property
    def nobs(self) -> int:
        """The number of units used."""
        return len(self._effect.units)

    @property
    def df(self) -> float:
        """Degrees of freedom; infinite for the methods that use normal critical values."""
        return float(self._inference.covariance.df.max())

    @property
    def influence(self) -> pd.DataFrame:
        """The influence function: each unit's contribution to the error of the estimate.

        It is the textbook's influence function divided by the number of units. Sum its rows within
        each cluster, and the cross product of those sums is `cov_params`. That no longer holds with
        a second cluster column, a single treated cluster or a placebo-based variance, since these
        have other sources of variance.
        """
        return self._by_unit(np.asarray(self._effect.influence), self._metadata.axis.index)

    def cov_params(self) -> pd.DataFrame:
        """The covariance of the estimates, grid by grid.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.cov_params().loc[[0.3, 0.75], [0.3, 0.75]].round(3)
        grid   0.30  0.75
        grid
        0.30  0.008  0.00
        0.75  0.000  0.01
        """
        index = self._metadata.axis.index
        return pd.DataFrame(self._inference.covariance.matrix(), index, index)

    def confint(self, alpha: float = 0.05, kind: str = "pointwise") -> pd.DataFrame:
        """Confidence intervals for the effect, at each grid point or at all of them at once.

        Parameters
        ----------
        alpha : float, default 0.05
            Chance that an interval misses the true effect.
        kind : {"pointwise", "band"}
            "band" is the sup-t band, for which a miss at any grid point counts.

        Returns
        -------
        pandas.DataFrame
            Columns ``lower`` and ``upper``, indexed by the grid.

        Examples
        --------
        The band is wider than the pointwise intervals, because it must hold everywhere at once.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.confint().loc[[0.3, 0.75]].round(2)
              lower  upper
        grid
        0.30   0.52   0.87
        0.75  -0.67  -0.28
        >>> band = res.confint(kind="band")
        >>> bool((band["upper"] > res.confint()["upper"]).all())
        True
        """
        lower, upper = self._inference.limits(alpha, kind)
        return pd.DataFrame({"lower": lower, "upper": upper}, self._metadata.axis.index)

    conf_int = confint

    def tidy(self, alpha: float = 0.05, *, percent: bool = False) -> pd.DataFrame:
        """One row per grid point: the estimate, its interval, the band and both kinds of p-value.

        ``p_adjusted`` is the smallest `alpha` at which the band excludes zero at that point.
        `percent` is as in `average`. For one row per fit, see :meth:`ComparisonResults.table`.

        Examples
        --------
        The true effect is 0.8 at 0.3, zero at 0.5, and −0.6 at 0.75.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.tidy().loc[[0.3, 0.5, 0.75], ["estimate", "std_error", "lower", "upper"]].round(2)
              estimate  std_error  lower  upper
        grid
        0.30      0.70       0.09   0.52   0.87
        0.50     -0.05       0.09  -0.23   0.13
        0.75     -0.48       0.10  -0.67  -0.28
        """
        axis = self._metadata.axis
        table = curve_table(self._inference, alpha).set_axis(axis.index)
        return with_labels(percent_scale(self._effect, axis)(table) if percent else table, axis)

    def average(
        self, windows: Windows | None = None, alpha: float = 0.05, *, percent: bool = False
    ) -> pd.DataFrame:
        """The mean effect over each window of the grid.

        Parameters
        ----------
        windows : dict, optional
            Names and ``(start, end)``, ends included, such as ``{"morning": (7, 10)}``. On a
            clock, ``(22, 5)`` runs past midnight. By default, the whole grid.
        alpha : float, default 0.05
            Chance that one window's interval misses.
        percent : bool, default False
            Give each mean effect in percent of the level that the treated would have had without
            treatment, so that −30 is a fall of 30%. That level must be clearly positive.

        Returns
        -------
        pandas.DataFrame
            One row per window. Evenly spaced points count equally; uneven ones are weighted by
            the trapezoid rule.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> windows = {"bump": (0.2, 0.4), "dip": (0.65, 0.85)}
        >>> res.average(windows)[["estimate", "lower", "upper"]].round(2)
                estimate  lower  upper
        window
        bump        0.41   0.25   0.58
        dip        -0.36  -0.55  -0.17
        """
        return scalar_averages(self._effect, self._metadata, windows, alpha, percent)

    def _headline(self, alpha: float = 0.05) -> pd.DataFrame:
        """The one average by which checks judge it."""
        return self.average(self._metadata.axis.headline, alpha)

    def _for_each(
        self, table: Callable[[Effect], pd.DataFrame], contrasts: bool = True
    ) -> pd.DataFrame:
        return table(self._effect)

    def equivalence(
        self,
        margin: float | None = None,
        window: Window | None = None,
        percent: bool = False,
        alpha: float = 0.05,
    ) -> Equivalence:
        """How large an effect the data rule out, by two one-sided tests at every point.

        A band that includes zero does not show that the effect is small. This does.

        Parameters
        ----------
        margin : float, optional
            The smallest size of effect that would matter. Choose it before you see the estimate.
        window : (start, end), optional
            The points to consider, ends included. By default, the whole grid.
        percent : bool, default False
            Take the margin, and give the bound, in percent as `average` does.
        alpha : float, default 0.05
            Chance that the effect exceeds the bound at some point.

        Returns
        -------
        Equivalence
            ``bound``: the effect is smaller than this in size at every point. ``pvalue``, NaN
            without a margin, is for the null hypothesis that it reaches the margin somewhere.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> bound = res.equivalence().bound
        >>> round(res.equivalence(margin=bound).pvalue, 3)
        0.05
        """
        return equivalence_of(self._effect, self._metadata, margin, window, percent, alpha)

    def contrast(self, first: Window, second: Window, alpha: float = 0.05) -> pd.DataFrame:
        """The mean effect over the window `first`, less that over `second`.

        Each is ``(start, end)``. The columns are those of `average`.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.contrast((0.2, 0.4), (0.65, 0.85))[["estimate", "lower", "upper"]].round(2)
                                       estimate  lower  upper
        0.2 to 0.4, less 0.65 to 0.85      0.78   0.53   1.02
        """
        weights = window_weights(self._metadata.axis, {"first": first, "second": second})[1]
        table = scalar_table(self._effect, weights @ [[1], [-1]], self._metadata.draws, alpha)
        return table.set_axis([f"{first[0]} to {first[1]}, less {second[0]} to {second[1]}"])

    def quantile_effects(self, q: ArrayLike, alpha: float = 0.05) -> pd.DataFrame:
        """For distribution curves: the treated group's quantiles, less those without treatment.

        Quantiles are read off the grid, so a finer one gives a finer estimate and a narrower band.
        It warns if the counterfactual distribution falls by more than chance.

        Parameters
        ----------
        q : float or list of float
            Levels between 0 and 1. Those that the grid does not reach are refused.
        alpha : float, default 0.05
            Chance that the band misses at any level.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``band_lower`` and ``band_upper``, then the ``treated`` and the
            ``counterfactual`` quantile. An end of the band beyond the grid is infinite.

        Examples
        --------
        >>> import fdid
        >>> men = fdid.datasets.load_job_training("experiment")
        >>> men = fdid.distribution_curves(men, "re", grid=range(0, 30_001, 250))
        >>> res = fdid.fdid("~ 1", men, curve_cols="re_le_*", group="trained", id="id")
        >>> res.quantile_effects([0.1, 0.5])["treated"].tolist()
        [0.0, 4250.0]
        """
        levels = np.atleast_1d(q)
        if (
            levels.dtype.kind != "f"
            or levels.ndim > 1
            or not levels.size
            or not ((levels > 0) & (levels < 1)).all()
        ):
            raise FDIDError(f"q must be levels between 0 and 1, such as [0.25, 0.5]; got {q!r}.")
        metadata = self._metadata
        columns, notes = quantile_effects(
            self._effect, metadata.axis, levels, metadata.draws, alpha
        )
        emit(notes)
        return pd.DataFrame(columns, pd.Index(levels, name="quantile"))

    def plot_quantiles(self, q: ArrayLike, ax: Axes | None = None, alpha: float = 0.05) -> Axes:
        """Draw `quantile_effects` with their band.

        Examples
        --------
        >>> import fdid
        >>> men = fdid.datasets.load_job_training("experiment")
        >>> men = fdid.distribution_curves(men, "re", grid=range(0, 30_001, 1000))
        >>> res = fdid.fdid("~ 1", men, curve_cols="re_le_*", group="trained", id="id")
        >>> ax = res.plot_quantiles([0.25, 0.5, 0.75])
        """
        table = self.quantile_effects(q, alpha).sort_index()
        axis = replace(self._metadata.axis, outcome=self._metadata.axis.name)
        return plots.plot_points(table, None, "Quantile", axis, ax, alpha)

    def functional(self, f: OnGrid, alpha: float = 0.05) -> pd.DataFrame:
        """The integral of ``f(t)`` times the effect, by the trapezoid rule on the grid.

        `f` is a function, or one value per grid point. The columns are those of `average`.

        Examples
        --------
        The area under the first half of the effect curve, whose true value is 0.12:

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.functional(lambda t: 1.0 * (t <= 0.5))[["estimate", "lower", "upper"]].round(2)
                  estimate  lower  upper
        integral      0.09   0.02   0.16
        """
        grid = self._metadata.axis.grid
        if len(grid) == 1:
            raise FDIDError("A one-point curve has no integral. Use res.average() or res.params.")
        weights = on_grid(f, grid, "f") * trapezoid(grid)
        table = scalar_table(self._effect, weights[:, None], self._metadata.draws, alpha)
        return table.set_axis(["integral"])

    def test(self, null: OnGrid = 0) -> CurveTest:
        """Test that the effect equals `null` at every grid point.

        `null` is a number, one value per point, or a function of the grid. The statistic is the
        largest absolute t value, so the test rejects exactly when the band excludes `null`. With
        two to five clusters in a group, both use variances that are pooled along the curve, so the
        statistic is not the largest of `tvalues`.

        Examples
        --------
        The test rejects a zero effect, and does not reject the true one.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.test().pvalue < 0.05
        True
        >>> res.test(null=data.attrs["effect"]).pvalue < 0.05
        False
        """
        return CurveTest(*self._inference.test(on_grid(null, self._metadata.axis.grid, "null")))

    def summary(self, alpha: float = 0.05) -> Summary:
        """One screen on the sample, the fit and the findings, as text, HTML or LaTeX.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> print(res.summary())
                             Difference-in-differences for curves
        ===...
        Formula:           ~ x1 + x2 + x3
        ...
        The 95% band excludes zero: ...
        """
        metadata = self._metadata
        table = self.tidy(alpha)
        facts = self._facts() | {"Inference": self._inference.covariance.describe()}
        if past := self._effect.part(PastErrors):
            facts["Calibration"] = (
                f"calibrated on {len(past.labels)} placebo dates; standard errors are "
                f"{past.ratio:.2f} times the design's own"
            )
        findings = []
        if len(table) > 1 and self._effect.df:
            ranges = text.describe_ranges(table, metadata.axis)
            findings = [
                f"Test of no effect at any point: {text.describe_test(self._inference)}.",
                f"The {text.percent(alpha)} band excludes zero: {ranges}.",
            ]
        if not text.band_signs(table).any():
            findings += ruled_out([self._effect], metadata, alpha)
        rows = text.curve_rows(table, self.average(alpha=alpha), metadata.axis)
        for hours in metadata.axis.headline or ():
            rows = text.estimate_rows(self._headline(alpha), [f"During, {hours}"]) + rows
        return metadata.summary(self._title, facts, text.estimate_header("", alpha), rows, findings)

    def _facts(self) -> dict[str, str]:
        return diagnostics.lines(self._method, self._fit, self._effect) if self._fit else {}

    def plot(self, ax: Axes | None = None, alpha: float = 0.05, *, percent: bool = False) -> Axes:
        """Draw the estimate, its band and pointwise interval, and where the band excludes zero.

        Examples
        --------
        The method returns its Axes, so you can add to the figure. Here we add the true effect.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> ax = res.plot()
        >>> lines = ax.plot(data.attrs["grid"], data.attrs["effect"], "k--")
        """
        axis = scale_of(self._metadata.axis, percent)
        return plots.plot_effect(self.tidy(alpha, percent=percent), axis, ax, alpha)

    @property
    def propensity(self) -> pd.Series:
        """The propensity score: each unit's estimated chance of being treated, before clipping.

        It is out of fold if the fit used cross-fitting. In cross-sections, the default method gives
        it for the later period only.
        """
        scores = diagnostics.propensity(self._method, self._fitted)
        return self._by_unit(scores[:, None], pd.Index(["propensity"]))["propensity"]

    @property
    def treated(self) -> pd.Series:
        """By unit: 1 for the treated group and 0 for the controls."""
        flags = score.is_treated(self._fitted).astype(int)
        return self._by_unit(flags[:, None], pd.Index(["treated"]))["treated"]

    @property
    def sampling_weights(self) -> pd.Series:
        """By unit: its `weights`, scaled to a mean of one. A matched `Study` sets its own."""
        weights = score.sampling_weights(self._fitted)
        return self._by_unit(weights[:, None], pd.Index(["weight"]))["weight"]

    @property
    def exog(self) -> pd.DataFrame:
        """The design matrix by unit: ``Intercept``, and the formula's columns on their own scale.

        It lacks any separate `propensity_formula`, an absorbed factor, and the `terms` that the
        default method added.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=200, seed=1)
        >>> res = fdid.fdid("~ x1 + x2", data, curve_cols="y_*", group="treated", id="id")
        >>> list(res.exog.columns)
        ['Intercept', 'x1', 'x2']
        """
        names = pd.Index(["Intercept", *self._fitted.sample.design.names])
        return self._by_unit(score.design_matrix(self._fitted), names)

    @property
    def fold_labels(self) -> pd.Series | pd.DataFrame:
        """Each unit's fold, counted from 0 or as labelled in your column of folds.

        A unit's cross-fitted models were fitted on the other folds. If one unit or cluster was left
        out at a time, as the default method does for its propensity model only, each is a fold.
        Without cross-fitting there is one fold. With `repeats`, this is a frame with a column for
        each.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=200, seed=1)
        >>> res = fdid.fdid("~ x1", data, curve_cols="y_*", group="treated", id="id", folds=4)
        >>> res.fold_labels.value_counts().tolist()
        [50, 50, 50, 50]
        """
        fit = self._fitted
        labels = score.fold_numbers(fit)
        if (names := self._metadata.fold_names) is not None and fit.nuisance.folds is not None:
            labels = names.to_numpy()[fit.sample.folds][:, None]
        table = self._by_unit(labels, pd.RangeIndex(labels.shape[1], name="repeat"))
        return table if table.shape[1] > 1 else table[0].rename("fold")

    @property
    def changes(self) -> pd.DataFrame:
        """By unit and grid point: the later curve less the earlier, after any reconstruction.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=200, seed=1)
        >>> fdid.fdid("~ x1", data, curve_cols="y_*", group="treated", id="id").changes.shape
        (200, 101)
        """
        return self._by_unit(score.changes(self._fitted), self._metadata.axis.index)

    @property
    def predicted_changes(self) -> pd.DataFrame:
        """By unit and grid point: the change that the controls' outcome model predicts.

        For "cfdr" and "or" it is out of fold unless ``folds=1``, and averaged over any `repeats`.
        For the default it includes the balancing regression, which is fitted on all controls. The
        default's estimate is then the treated units' mean of `changes` less these.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=200, seed=1)
        >>> res = fdid.fdid("~ x1 + x2", data, curve_cols="y_*", group="treated", id="id")
        >>> by_hand = (res.changes - res.predicted_changes)[res.treated == 1].mean()
        >>> bool((by_hand - res.params).abs().max() < 1e-10)
        True
        """
        predicted = score.predicted_changes(self._method, self._fitted)
        return self._by_unit(predicted, self._metadata.axis.index)

    @property
    def means(self) -> pd.DataFrame:
        """The mean curves by group and period, under the sampling weights and unadjusted."""
        return pd.DataFrame(
            diagnostics.named_means(self._fitted), self._metadata.axis.index, copy=True
        )

    @property
    def diagnostics(self) -> pd.Series:
        """Numbers on overlap and on the learners.

        ``effective_controls`` is Kish's effective sample size of the weighted controls.
        ``negative_weight_share`` is the part of their absolute weight that is negative.
        ``outcome_r2`` and ``propensity_r2`` are the shares of squared error that the learners
        remove. They are out of fold if the fit used cross-fitting.
        """
        return self._by_comparison(
            lambda fit, effect: pd.Series(diagnostics.numbers(fit, effect), name="diagnostics")
        )

    def _by_comparison(self, table: Callable[[Fit, Effect], Table]) -> Table:
        """A triple difference has rows for each of its comparisons."""
        pairs = diagnostics.by_comparison(self._fitted, self._effect)
        tables = {fit.controls: table(fit, effect) for fit, effect in pairs}
        return pd.concat(tables, names=["controls"]) if len(tables) > 1 else tables[""]

    def balance(self) -> pd.DataFrame:
        """How the groups differ in each column of the design, before and after weighting.

        Returns
        -------
        pandas.DataFrame
            The means ``treated``, ``control`` and ``control_weighted``, and the differences
            ``before`` and ``after`` in pooled standard deviations. ``normalised_difference`` is
            ``before`` with unbiased variances, as papers print it.

        Examples
        --------
        The groups differ in x1 and x2 before weighting, and in no covariate after it.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.balance()[["before", "after"]].abs().round(2)
                   before  after
        covariate
        x1           0.74    0.0
        x2           0.56    0.0
        x3           0.03    0.0
        """
        return self._by_comparison(
            lambda fit, effect: pd.DataFrame(
                diagnostics.balance(fit, effect),
                pd.Index(fit.sample.design.names, name="covariate"),
            )
        )

    def adjustments(self, windows: Windows | None = None) -> pd.DataFrame:
        """How the method gets from the raw difference in differences to its estimate.

        Each row adds one adjustment to those above it, and the last is the estimate. Two methods
        that disagree can be compared row by row. The row "odds weights" adds the inverse
        probability weights for the effect on the treated.

        Parameters
        ----------
        windows : dict, optional
            As for `average`.

        Returns
        -------
        pandas.DataFrame
            The mean effect, with one column per window.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("N1", n=800, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> "x1:x2" in res.terms, list(res.adjustments().index)
        (True, ['no adjustment', 'regression on the formula', 'odds weights', 'added terms'])
        """
        metadata = self._metadata
        effect = self._effect
        stages = effect.stages or stages_of(self._method, self._fitted, effect)
        names, weights = window_weights(metadata.axis, windows)
        columns = pd.Index(names, name="window", tupleize_cols=False)
        means = np.array(list(stages.values())) @ weights
        return pd.DataFrame(means, pd.Index(list(stages), name="adjustment"), columns)

    def plot_balance(self, ax: Axes | None = None) -> Axes:
        """Draw the standardised differences of `balance`, the largest first.

        Examples
        --------
        After weighting, every difference should lie near zero.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> ax = res.plot_balance()
        """
        table = self.balance()
        if table.index.nlevels > 1:
            table.index = table.index.map(": ".join)
        return paths.plot_balance(table, ax)

    def plot_overlap(self, ax: Axes | None = None) -> Axes:
        """Draw the distribution of the propensity in each group.

        Examples
        --------
        Look for propensities at which there are treated units but no controls.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> ax = res.plot_overlap()
        """
        scores = diagnostics.propensity(self._method, self._fitted)
        return paths.plot_overlap(scores, self._fitted.sample.treated, ax)

    def plot_curves(self, ax: Axes | None = None) -> Axes:
        """Draw `observed` and `counterfactual`; for two periods, with each group's other means.

        Examples
        --------
        The effect is the gap between the treated group's later curve and its counterfactual.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> ax = res.plot_curves()
        """
        axis = self._metadata.axis
        if self._fit is None:
            curves = self.observed.to_frame(0), self.counterfactual.to_frame(0)
            return paths.plot_counterfactuals(*curves, axis, ax)
        means = diagnostics.named_means(self._fit)
        return paths.plot_curves(means, self._effect.estimate, axis, ax)

    def by(self, column: str | pd.Series) -> CurveSet[FDIDResults]:
        """Effect curves by subgroup, and their contrasts, under one joint band.

        The learners are reused; treated units are compared with controls of their own subgroup.

        Parameters
        ----------
        column : str or pandas.Series
            A column of the data with 2 to 20 values, read in the earlier period; or such labels
            in a Series whose index is that of `influence`, name included.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=400, seed=1).assign(high=lambda d: d["x1"] > 0)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.by("high").levels
        [False, True, 'True - False']
        """
        metadata = self._metadata
        if (fit := self._fit) is None:
            raise NotAvailableError(
                "by() needs a fit of fdid, event_study or panel_did; a synthetic control or an "
                "average has no subgroups. In a Study, fit the design 'panel' or 'matched'."
            )
        name, subgroups = pick_subgroups(metadata.ids[self._effect.units], self._subgroups, column)
        within = partial(fit_within, self._method, fit, self._effect, name)
        effects, n_contrasts, notes = split(name, subgroups, within)
        return self._parts(name, effects, notes, None, n_contrasts)

    def along(
        self, column: str | pd.Series, at: ArrayLike | None = None, *, df: int | None = None
    ) -> AlongResults[FDIDResults]:
        """The effect curve as a smooth function of a numeric column, under one joint band.

        The treated units' effects are regressed on a spline of the column with a few terms.
        Whatever the method, the controls are balanced by regression for each of those terms, and
        the standard errors have the default method's small-sample correction.

        Parameters
        ----------
        column : str or pandas.Series
            A covariate; a dose, which is missing or constant among the controls; or, in a panel,
            a value of the treated rows such as the temperature. A Series is as in `by`.
        at : list of float, optional
            The values to show, within the treated units' range. By default, five quantiles.
        df : int, optional
            The spline's number of terms: 1 is a straight line and 2 a parabola. By default it
            grows with the sample, up to 5.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.along("x1", at=[-0.5, 0.5]).params.shape
        (101, 2)
        """
        name, found = self._along(column, at, df)
        metadata, effects = self._as_parts(found.effects, [])
        return AlongResults.of(
            FDIDResults, metadata, name, found._replace(effects=effects), self._effect
        )

    def _along(self, column: str | pd.Series, at: object, df: int | None) -> tuple[str, Along]:
        if (fit := self._fit) is None:
            raise NotAvailableError(
                "along() needs a fit of fdid, event_study or panel_did, and not a synthetic "
                "control or an average. In a Study, fit the design 'panel' or 'matched'."
            )
        ids = self._metadata.ids[self._effect.units]
        name, modifier = pick_modifier(ids, self._modifiers, column)
        return name, along_fit(self._method, fit, self._effect, name, modifier, at, df)

    def over_time(self, per: str | None = None) -> CurveSet[FDIDResults]:
        """One effect curve for each stretch of the later periods, under one joint band.

        It serves matched days, synthetic controls, panels and studies.

        Parameters
        ----------
        per : {"day", "week", "month", "quarter", "year"}, optional
            Calendar spans, which need dated periods. Weeks begin on Monday. By default, each
            period has its own curve.

        Examples
        --------
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated=["T1", "T2", "T3", "T4"],
        ...                    start=london.start, days=84)
        >>> [str(month) for month in study.fit(calibrate=False).over_time("month").levels]
        ['2019-04', '2019-05', '2019-06']
        """
        effects, notes = self._over_time(per)
        return self._parts(per or "period", effects, notes, self._effect)

    def _over_time(self, per: str | None) -> tuple[EffectSet[Hashable], list[Note]]:
        if self._fit is None or (dates := self._fit.dates) is None:
            raise NotAvailableError(
                "over_time() needs several later periods, and this result keeps none. Call it on a "
                "fit of matched days, synthetic_did, panel_did, event_study or a Study."
            )
        spans = spans_of(pd.DatetimeIndex(dates), np.ones(len(dates), dtype=bool), per or "day")
        return matched_over_time(self._method, self._fit, self._effect, spans)

    def _parts(
        self,
        name: str,
        effects: EffectSet[Hashable],
        notes: list[Note],
        overall: Effect | None,
        n_contrasts: int = 0,
    ) -> CurveSet[FDIDResults]:
        """Parts of this effect as a result. Their new warnings are raised."""
        emit([note for note in notes if note not in self._metadata.notes])
        metadata, effects = self._as_parts(effects, notes)
        return CurveSet(metadata, effects, FDIDResults, name, overall, n_contrasts)

    def _as_parts(
        self, effects: EffectSet[Label], notes: list[Note]
    ) -> tuple[Metadata, EffectSet[Label]]:
        metadata = self._metadata.derived(notes)
        if self._effect.part(PastErrors):
            effects = widen_like_whole(self._effect, effects)
            factor = widening(self._effect)
            widened = f", widened {factor:.2f} times as the whole was" if factor > 1 else ""
            metadata = metadata.described(
                "Calibration", f"these parts have their own errors{widened}"
            )
        return metadata, effects

    def sensitivity(
        self, bounds: ArrayLike | None = None, *, relative_to: object = None, alpha: float = 0.05
    ) -> Sensitivity:
        """Bands that hold even if parallel trends fails by up to a stated amount.

        Parameters
        ----------
        bounds : float or list of float, optional
            The most by which the groups' untreated changes may differ at any grid point: in the
            outcome's units, or as multiples when `relative_to` is given.
        relative_to : FDIDResults, list, dict, PlaceboResults or EventStudyResults, optional
            Curves that would be zero under parallel trends. The bounds are then multiples of their
            largest absolute value, taken at the upper end of its confidence interval.
        alpha : float, default 0.05
            Chance that a band misses, counting the error of the reference curves.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.sensitivity(0.1).breakdown > 0.1
        True
        """
        return sensitivity(self._metadata, self._effect, bounds, relative_to, alpha)

    def _null_curves(self) -> list[Effect]:
        return [self._effect]

    def __repr__(self) -> str:
        estimate, lower, upper = map(
            text.number, self.average().iloc[0][["estimate", "lower", "upper"]]
        )
        n_warnings = len({str(note) for note in self._metadata.notes if note.kind != "note"})
        return (
            f"{type(self).__name__}: {text.describe_grid(self._metadata.axis)}; {self.nobs:,} "
            f"units; method={self.method!r}\n"
            f"Average effect {estimate} (95% interval {lower} to {upper}); whole-curve test "
            f"{text.p_equals(self.test().pvalue)}\n"
            + (f"{count(n_warnings, 'warning')}. " if n_warnings else "")
            + "See .summary(), .plot() and .tidy()."
        )
