"""Several effect curves under one joint band."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Generic, TypeVar

import numpy as np
import pandas as pd

from fdid.core.effect import Effect
from fdid.core.errors import FDIDError, NotAvailableError, check_choice, label, listing
from fdid.display import paths, plots, text
from fdid.frame.grid import Axis
from fdid.frame.windows import Window, Windows, window_weights
from fdid.inference.intervals import Inference
from fdid.parse.values import pick_label
from fdid.results.base import CurveTest
from fdid.results.metadata import Metadata
from fdid.results.shape import ShapeQuestions, equivalence_of, observed_curve, ruled_out
from fdid.results.tables import (
    JointResults,
    curve_table,
    percent_scale,
    scale_of,
    stack,
    window_table,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

MOST_PANELS = 9

Curve = TypeVar("Curve")


@dataclass(frozen=True, repr=False, eq=False)
class CurveSet(JointResults[Hashable], ShapeQuestions, Generic[Curve]):
    """One effect curve per level: subgroups and their contrasts, event times, cohorts or periods.

    The band is joint over all levels and the grid. ``curves[level]`` gives one level as an
    :class:`FDIDResults`, with a band for that curve alone.
    """

    _kind = "curve set"
    _curve: Callable[[Metadata, Effect], Curve]  # FDIDResults, which itself returns sets
    _name: str
    _overall: Effect | None = None
    _n_contrasts: int = 0  # the last effects are differences between the others
    _by_event_time: bool = False  # a user's column may be named "event" too
    _base_levels: tuple[int, ...] = ()  # the positions of an event study's base periods

    def _keys(self) -> dict[str, Sequence[Hashable] | pd.Index]:
        return {self._name: self.levels}

    @property
    def _title(self) -> str:
        return "Event time" if self._by_event_time else self._name

    def _single(self, effect: Effect, description: str) -> Curve:
        return self._curve(self._metadata.described("Effect", description), effect)

    @property
    def levels(self) -> list[Hashable]:
        """The label of each curve."""
        return list(self._effects.keys)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.levels)

    def __len__(self) -> int:
        return len(self.levels)

    def __getitem__(self, level: Hashable) -> Curve:
        position = pick_label(level, self.levels, self._name)
        name = f"{self._name} {label(self.levels[position])}"
        if reason := self._effects.reasons[position]:
            raise FDIDError(f"{name} has no estimate: {reason}")
        return self._single(self._effects[position], name)

    @property
    def overall(self) -> Curve:
        """The levels' average after treatment: R's ``overall.att``, as a curve."""
        if self._overall is None:
            raise NotAvailableError(
                "These curves have no overall effect; use the result that they came from."
            )
        return self._single(self._overall, f"average over {self._name}, after the start")

    def _wide(self, joint: np.ndarray, at_base: float) -> pd.DataFrame:
        index = self._metadata.axis.index
        values = np.full((len(self), len(index)), np.nan)
        values[self._effects.has_effect] = joint.reshape(-1, len(index))
        values[list(self._base_levels)] = at_base
        return pd.DataFrame(values.T, index, pd.Index(self.levels, name=self._name))

    @property
    def params(self) -> pd.DataFrame:
        """Estimates, with the grid in rows and the levels in columns."""
        return self._wide(self._inference.estimate, 0.0)

    @property
    def bse(self) -> pd.DataFrame:
        """Standard errors, laid out as `params`."""
        return self._wide(self._inference.se, np.nan)

    @property
    def observed(self) -> pd.DataFrame:
        """Each level's mean curve under treatment, laid out as `params` but without contrasts."""
        shown = self._estimated(contrasts=False)
        levels = pd.Index([self.levels[k] for k in shown], name=self._name)
        curves = np.transpose([observed_curve(self._effects[k]) for k in shown])
        return pd.DataFrame(curves, self._metadata.axis.index, levels)

    @property
    def counterfactual(self) -> pd.DataFrame:
        """The curves that they would have had without treatment: `observed` less the effects."""
        return self.observed - self.params.iloc[:, self._estimated(contrasts=False)].to_numpy()

    def plot_curves(self, ax: Axes | None = None) -> Axes:
        """Draw `observed` and `counterfactual` for each level.

        Examples
        --------
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=28, history=70, step="3h")
        >>> ax = study.fit().over_time("month").plot_curves()
        """
        return paths.plot_counterfactuals(
            self.observed, self.counterfactual, self._metadata.axis, ax
        )

    def confint(self, alpha: float = 0.05, kind: str = "pointwise") -> pd.DataFrame:
        """``lower`` and ``upper`` by level and grid point; "band" holds for all of them at once.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=2000, seed=1)  # the effect grows with x1
        >>> data["level"] = (data["x1"] > 0).map({False: "low", True: "high"})
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> curves = res.by("level")
        >>> curves.confint().loc[[("high", 0.3), ("low", 0.3)]].round(2)
                    lower  upper
        level grid
        high  0.3    0.90   1.23
        low   0.3    0.49   0.70
        """
        check_choice("kind", kind, ("pointwise", "band"))
        table = self.tidy(alpha)
        columns = ["band_lower", "band_upper"] if kind == "band" else ["lower", "upper"]
        return table.set_index(list(table.columns[:2]))[columns].set_axis(
            ["lower", "upper"], axis=1
        )

    conf_int = confint

    def _is_contrast(self, position: int) -> bool:
        return position >= len(self) - self._n_contrasts

    def _is_base(self, position: int) -> bool:
        return position in self._base_levels

    def _estimated(self, contrasts: bool = True) -> list[int]:
        positions = np.flatnonzero(self._effects.has_effect).tolist()
        return [k for k in positions if contrasts or not self._is_contrast(k)]

    def _estimated_levels(self) -> list[Hashable]:
        return [self._effects.keys[k] for k in self._estimated()]

    def _contrasts(self) -> list[Effect]:
        return [self._effects[k] for k in self._estimated() if self._is_contrast(k)]

    def average(
        self, windows: Windows | None = None, alpha: float = 0.05, *, percent: bool = False
    ) -> pd.DataFrame:
        """:meth:`FDIDResults.average` for each level that has an estimate.

        Contrasts have no percentage, so `percent` gives the other levels alone.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=2000, seed=1)  # the effect grows with x1
        >>> data["level"] = (data["x1"] > 0).map({False: "low", True: "high"})
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> curves = res.by("level")
        >>> curves.average({"bump": (0.2, 0.4)})[["level", "estimate", "lower", "upper"]].round(2)
                level  estimate  lower  upper
        0        high      0.73   0.58   0.88
        1         low      0.38   0.28   0.48
        2  low - high     -0.34  -0.52  -0.17
        """
        metadata = self._metadata
        names, weights = window_weights(metadata.axis, windows)
        return self._for_each(
            lambda effect: window_table(effect, metadata, names, weights, alpha, percent),
            contrasts=not percent,
        )

    def _for_each(
        self, table: Callable[[Effect], pd.DataFrame], contrasts: bool = True
    ) -> pd.DataFrame:
        shown = self._estimated(contrasts)
        tables = self._where_defined(shown, lambda k: table(self._effects[k]))[0]
        blank = next(iter(tables.values())) * np.nan
        keys = {self._name: [self._effects.keys[k] for k in shown]}
        return stack([tables.get(k, blank) for k in shown], keys)

    def equivalence(
        self,
        margin: float | None = None,
        window: Window | None = None,
        percent: bool = False,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """:meth:`FDIDResults.equivalence` for each level: columns ``bound`` and ``pvalue``.

        The largest bound, or p-value, is that for the claim that all the curves are small. A
        contrast's shows how alike two subgroups' effects are.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=400, seed=1).assign(high=lambda d: d["x1"] > 0)
        >>> res = fdid.fdid("~ x1 + x2", data, curve_cols="y_*", group="treated", id="id")
        >>> list(res.by("high").equivalence(margin=1).columns)
        ['high', 'bound', 'pvalue']
        """

        def row(effect: Effect) -> pd.DataFrame:
            found = equivalence_of(effect, self._metadata, margin, window, percent, alpha)
            return pd.DataFrame([found], pd.Index([0], name="window"))

        return self._for_each(row, contrasts=not percent).drop(columns="window")

    def test(self) -> CurveTest:
        """Test that every curve is zero everywhere. It agrees with the joint band.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=2000, seed=1)  # the effect grows with x1
        >>> data["level"] = (data["x1"] > 0).map({False: "low", True: "high"})
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> curves = res.by("level")
        >>> curves.test().pvalue < 0.05
        True
        """
        return CurveTest(*self._inference.test())

    def test_equal(self) -> CurveTest:
        """For subgroups: test that all contrasts are zero everywhere.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=2000, seed=1)  # the effect grows with x1
        >>> data["level"] = (data["x1"] > 0).map({False: "low", True: "high"})
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> curves = res.by("level")
        >>> curves.test_equal().pvalue < 0.05
        True
        """
        contrasts = self._contrasts()
        if not contrasts:
            raise FDIDError("There are no contrasts to test. They come from res.by(column).")
        return CurveTest(*Inference(contrasts, self._metadata.draws).test())

    def summary(self, alpha: float = 0.05) -> Summary:
        """Each level's average effect, and the levels at which the joint band excludes zero.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=2000, seed=1)  # the effect grows with x1
        >>> data["level"] = (data["x1"] > 0).map({False: "low", True: "high"})
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> curves = res.by("level")
        >>> print(curves.summary())
                                    Effect curves by level
        ===...
        Test of equal effects: ...
        """
        labels = [label(level) for level in self._estimated_levels()]
        start = int((np.array(self._estimated_levels()) < 0).sum()) if self._by_event_time else 0
        headline = self._metadata.axis.headline
        averages = self.average(headline, alpha)
        rows, more = text.one_screen(text.estimate_rows(averages, labels), start)
        pairs = list(zip(self.levels, self._tables(alpha), strict=True))
        found = [label(level) for level, table in pairs if (table["p_adjusted"] < alpha).any()]
        band = f"The joint {text.percent(alpha)} band excludes zero"
        if len(self._metadata.axis.grid) > 1:
            over = "over " + next(iter(headline or ["the grid"]))
            band = f"Rows are averages {over}. {band} somewhere"
        findings = [*more, f"{band} for: {', '.join(found) or 'none'}."]
        if not found:
            levels = [self._effects[k] for k in self._estimated(contrasts=False)]
            findings += ruled_out(levels, self._metadata, alpha)
        findings += self._tests()
        for k, reason in enumerate(self._effects.reasons):
            if reason and not self._is_base(k):
                findings.append(f"No estimate for {label(self._effects.keys[k])}: {reason}")
        header = text.estimate_header(self._name, alpha)
        return self._metadata.summary(f"Effect curves by {self._name}", {}, header, rows, findings)

    def _tests(self) -> list[str]:
        if not self._contrasts():
            return []
        contrasts = Inference(self._contrasts(), self._metadata.draws)
        return [f"Test of equal effects: {text.describe_test(contrasts)}."]

    @property
    def _axis_name(self) -> str:
        return "Time since treatment" if self._by_event_time else self._name

    def _plot_means(
        self, table: pd.DataFrame, labels: list[str], axis: Axis, ax: Axes | None, alpha: float
    ) -> Axes:
        return plots.plot_points(table, labels, self._axis_name, axis, ax, alpha)

    def _points(
        self, n_levels: int, window: Window | None, alpha: float, percent: bool
    ) -> pd.DataFrame:
        """The first levels' means over a window, with a band that is joint over those means."""
        axis = self._metadata.axis
        weights = window_weights(axis, window and {"window": window})[1]
        shown = [k for k in self._estimated() if k < n_levels]
        means = [self._effects[k].map(weights) for k in shown]
        table = curve_table(Inference(means, self._metadata.draws), alpha)
        if percent:
            table.index = pd.Index([label(self._effects.keys[k]) for k in shown])
            rows = self._where_defined(
                shown,
                lambda k: percent_scale(self._effects[k], axis, weights)(
                    table.iloc[[shown.index(k)]]
                ),
            )[0]
            table = pd.concat(rows.values())
            shown = list(rows)
        table = table.set_axis(shown).reindex(range(n_levels))
        table.loc[[self._is_base(k) for k in range(n_levels)], "estimate"] = 0
        return table

    def plot(
        self,
        ax: Axes | None = None,
        kind: str = "curves",
        alpha: float = 0.05,
        *,
        window: Window | None = None,
        percent: bool = False,
    ) -> Axes | np.ndarray:
        """Draw the curves with their joint band.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            For one panel. Several panels make their own figure.
        kind : {"curves", "heatmap", "average"}
            "heatmap" shows the effect in colour, by level and grid point. "average" shows each
            level's mean as a dot with its interval. "curves" draws one panel for each level and
            returns an array of Axes. With more than nine levels it draws the other two kinds side
            by side instead, without the contrasts.
        alpha : float, default 0.05
            Chance that the band misses anywhere.
        window : (start, end), optional
            Draw the means over this stretch of the grid, as dots and whiskers.
        percent : bool, default False
            As in `average`.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=2000, seed=1)  # the effect grows with x1
        >>> data["level"] = (data["x1"] > 0).map({False: "low", True: "high"})
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> curves = res.by("level")
        >>> axes = curves.plot()  # a panel for each subgroup, and one for their difference
        >>> ax = curves.plot(window=(0.2, 0.4))  # their means over a window
        """
        check_choice("kind", kind, ("curves", "heatmap", "average"))
        axis = scale_of(self._metadata.axis, percent)
        many = kind == "curves" and len(self._estimated()) > MOST_PANELS
        labels = [label(level) for level in self.levels]
        if percent or (many and len(axis.grid) > 1):
            labels = labels[: len(self) - self._n_contrasts]

        def points(ax: Axes | None) -> Axes:
            table = self._points(len(labels), window, alpha, percent)
            shown = axis
            if len(axis.grid) > 1:
                over = f"mean from {window[0]} to {window[1]}" if window else "mean"
                over = f"at {window[0]}" if window and window[0] == window[1] else over
                shown = replace(axis, outcome=f"{axis.outcome}, {over}")
            return self._plot_means(table, labels, shown, ax, alpha)

        if kind == "average" or window is not None or len(axis.grid) == 1:
            return points(ax)
        tables = dict(zip(labels, self._tables(alpha, percent), strict=False))
        if kind == "heatmap":
            return plots.plot_heatmap(tables, self._axis_name, axis, ax, alpha)
        if ax is not None:
            raise FDIDError(
                "Several panels need their own figure. Use kind='heatmap' or 'average' with ax=."
            )
        if many:
            axes = plots.side_by_side()
            points(axes[0])
            plots.plot_heatmap(tables, self._axis_name, axis, axes[1], alpha)
            return axes
        panels = {
            f"{self._name}: {level}": table
            for level, table in tables.items()
            if not table["reason"].iloc[0]
        }
        return plots.plot_panels(panels, axis, alpha)

    def __repr__(self) -> str:
        return (
            f"{type(self).__name__}: {text.describe_grid(self._metadata.axis)}; by {self._name}\n"
            f"Levels: {listing(map(label, self.levels), 12)}\n"
            "See .summary(), .plot() and .tidy(), or pick a level with [...]."
        )
