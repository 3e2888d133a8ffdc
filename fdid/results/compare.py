"""Several results side by side."""

from __future__ import annotations

import contextlib
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, as_list, check_choice, check_integer, label, listing
from fdid.display import overlays, plots, text
from fdid.frame.grid import Axis
from fdid.frame.windows import Windows
from fdid.results.along import AlongResults
from fdid.results.base import Summarised
from fdid.results.curve import FDIDResults
from fdid.results.curve_set import CurveSet
from fdid.results.event_study import EventStudyResults
from fdid.results.tables import stack

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from statsmodels.iolib.summary import Summary

MOST_BANDS = 3  # more than this many overlapping bands cannot be told apart
OWN_COLUMNS = [
    "estimate",
    "std_error",
    "lower",
    "upper",
    "p_value",
    "minimum",
    "maximum",
    "p_curve",
    "nobs",
]


@dataclass(frozen=True)
class Coefficient:
    """Its numbers are the other package's own."""

    model: Any
    term: str

    @property
    def nobs(self) -> int:
        return int(self.model.nobs if hasattr(self.model, "params") else self.model._N)

    def average(self, alpha: float = 0.05) -> pd.DataFrame:
        """As `FDIDResults.average`."""
        model = self.model
        if hasattr(model, "params"):
            limits = model.conf_int(alpha)
            parts = (model.params, model.bse, model.pvalues)
        else:
            limits = model.confint(alpha=alpha)
            parts = (model.coef(), model.se(), model.pvalue())
        estimate, se, pvalue = (part[self.term] for part in parts)
        columns = ["estimate", "std_error", "lower", "upper", "p_value"]
        return pd.DataFrame([[estimate, se, *limits.loc[self.term], pvalue]], ["all"], columns)


def coefficient(name: object, given: object) -> Coefficient:
    """From a fitted regression with one slope, or a pair of a regression and a term."""
    model, term = given if isinstance(given, tuple) and len(given) == 2 else (given, None)
    estimates = model.coef() if hasattr(model, "pvalue") and hasattr(model, "coef") else None
    if hasattr(model, "pvalues") and hasattr(model, "bse"):
        estimates = getattr(model, "params", None)
    if not isinstance(estimates, pd.Series):
        raise FDIDError(
            "compare takes fdid's results, and regressions with named terms from statsmodels or "
            f"pyfixest, but {name!r} is a {type(model).__name__}."
        )
    slopes = [known for known in estimates.index if known not in ("Intercept", "const")]
    if term is None and len(slopes) == 1:
        return Coefficient(model, slopes[0])
    if not isinstance(term, str) or term not in estimates.index:
        raise FDIDError(
            f"Say which term of {name!r} is the effect, as in (model, 'treated'). Its terms are "
            f"{listing(slopes, 12)}."
        )
    return Coefficient(model, term)


@dataclass(frozen=True, repr=False, eq=False)
class ComparisonResults(Summarised):
    """Results in one table and one figure. Returned by :func:`fdid.compare`.

    Attributes
    ----------
    results : dict
        The results, by label.
    """

    results: dict[Hashable, Any]

    def __getitem__(self, label: Hashable) -> Any:
        return self.results[label]

    @cached_property
    def _levels(self) -> dict[Hashable, CurveSet[FDIDResults]]:
        """The results that have several curves."""
        return {
            name: res.aggregate("event") if isinstance(res, EventStudyResults) else res
            for name, res in self.results.items()
            if isinstance(res, EventStudyResults | CurveSet)
        }

    @cached_property
    def _single(self) -> dict[Hashable, FDIDResults | Coefficient]:
        """Each result as one effect."""
        ours = self.results | {name: curves.overall for name, curves in self._levels.items()}
        return {
            name: res if isinstance(res, FDIDResults) else coefficient(name, res)
            for name, res in ours.items()
        }

    @property
    def _curves(self) -> dict[Hashable, FDIDResults]:
        return {name: res for name, res in self._single.items() if isinstance(res, FDIDResults)}

    def table(self, windows: Windows | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """One row per result. `tidy` has the rows by grid point.

        It holds the average effect with its standard error, interval and p-value, the curve's
        extremes, the estimate in each of `windows`, the whole-curve p-value and the number of
        units.

        Examples
        --------
        The true mean effect in this window is 0.53. Without the covariates it is overstated.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> call = {"curve_cols": "y_*", "group": "treated", "id": "id"}
        >>> both = fdid.compare({
        ...     "adjusted": fdid.fdid("~ x1 + x2 + x3", data, **call),
        ...     "raw": fdid.fdid("~ 1", data, **call),
        ... })
        >>> both.table({"bump": (0.2, 0.4)})[["bump", "nobs"]].round(2)
                  bump  nobs
        result
        adjusted  0.41   400
        raw       0.77   400
        """
        rows = []
        for res in self._single.values():
            row = dict(res.average(alpha=alpha).iloc[0])
            if isinstance(res, FDIDResults):
                row |= {"minimum": res.params.min(), "maximum": res.params.max()}
                row |= dict(_in_windows(res, windows, alpha, OWN_COLUMNS)["estimate"])
                row["p_curve"] = res.test().pvalue
            rows.append(row | {"nobs": res.nobs})
        return pd.DataFrame(rows, pd.Index(list(self.results), name="result", tupleize_cols=False))

    def tidy(self, alpha: float = 0.05) -> pd.DataFrame:
        """One row per result and grid point, and per level if all have levels.

        Each band is for its own result. A regression's coefficient has one row. `table` has one
        row per result.

        Examples
        --------
        The true effect at 0.3 is 0.8.

        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> call = {"curve_cols": "y_*", "group": "treated", "id": "id"}
        >>> both = fdid.compare({
        ...     "adjusted": fdid.fdid("~ x1 + x2 + x3", data, **call),
        ...     "raw": fdid.fdid("~ 1", data, **call),
        ... })
        >>> both.tidy().query("grid == 0.3")[["result", "estimate", "lower", "upper"]].round(2)
               result  estimate  lower  upper
        30   adjusted      0.70   0.52   0.87
        131       raw      1.05   0.90   1.21
        """
        names = list(map(label, self.results))
        if len(self._levels) == len(names):
            tables = [curves.tidy(alpha) for curves in self._levels.values()]
        elif len(self._curves) == len(names):
            return stack([res.tidy(alpha) for res in self._curves.values()], {"result": names})
        else:
            tables = [
                res.tidy(alpha).reset_index()
                if isinstance(res, FDIDResults)
                else res.average(alpha)
                for res in self._single.values()
            ]
        return pd.concat(tables, keys=names, names=["result"]).reset_index(0).reset_index(drop=True)

    def _caveats(self) -> list[str]:
        return sorted({res._metadata.method.caveat for res in self._curves.values()} - {""})

    @property
    def _axis(self) -> Axis:
        return next((res._metadata.axis for res in self._curves.values()), Axis(np.zeros(1)))

    def summary(self, alpha: float = 0.05) -> Summary:
        """The average effects, as text, HTML or LaTeX.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> call = {"curve_cols": "y_*", "group": "treated", "id": "id"}
        >>> both = fdid.compare({
        ...     "adjusted": fdid.fdid("~ x1 + x2 + x3", data, **call),
        ...     "raw": fdid.fdid("~ 1", data, **call),
        ... })
        >>> print(both.summary())
                                       Average effects
        ===...
        adjusted ...
        raw ...
        """
        from fdid.display.render import CurveSummary

        rows = text.estimate_rows(self.table(alpha=alpha), list(map(label, self.results)))
        head = text.outcome_line(self._axis)
        return CurveSummary(
            "Average effects", head, [text.estimate_header("", alpha), *rows], self._caveats()
        )

    def _unit_notes(self) -> list[str]:
        labels: dict[str, list[str]] = {}
        for name, res in self._curves.items():
            labels.setdefault(res._metadata.describe_unit(), []).append(label(name))
        return [
            f"A unit is {unit}{f' in {listing(names)}' if len(labels) > 1 else ''}."
            for unit, names in labels.items()
        ]

    def paper_table(
        self,
        windows: Windows | None = None,
        *,
        rows: Mapping[str, Sequence[object]] | None = None,
        digits: int | None = None,
        title: str = "Effects on the treated",
        stars: bool | Sequence[float] = False,
        below: str = "std_error",
        alpha: float = 0.05,
        units: str = "Units",
    ) -> Summary:
        """The results in columns, with standard errors, sample sizes and specifications.

        Print it, or take ``.as_latex()``, ``.as_html()`` or ``.as_csv()``.

        Parameters
        ----------
        windows : dict, optional
            More rows of estimates, as for :meth:`FDIDResults.average`.
        rows : dict, optional
            Names and one value per result. They add to the specification rows, or replace the
            row of that name.
        digits : int, optional
            Decimal places. By default two, or enough for two digits of every standard error.
        title : str
            The table's heading.
        stars : bool or list of float, default False
            A star for each of these levels that the p-value is under. True means 0.1, 0.05 and
            0.01.
        below : {"std_error", "p_value", "interval"}
            What stands in brackets under each estimate.
        alpha : float, default 0.05
            For the intervals.
        units : str, default "Units"
            The name of the row that counts them, such as ``"Counties"``. By default a note says
            what a unit is.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> call = {"curve_cols": "y_*", "group": "treated", "id": "id"}
        >>> both = fdid.compare({
        ...     "adjusted": fdid.fdid("~ x1 + x2 + x3", data, **call),
        ...     "raw": fdid.fdid("~ 1", data, **call),
        ... })
        >>> table = both.paper_table({"Bump": (0.2, 0.4)}, stars=True)
        >>> print(table)
                  Effects on the treated
        ===...
        Bump ...
        >>> latex = table.as_latex()
        """
        from fdid.display.render import PaperTable

        if digits is not None:
            check_integer("digits", digits, 0)
        check_choice("below", below, list(text.BELOW))
        thresholds = _star_levels(stars)
        sets = self._levels
        first = "Average effect" if len(self._axis.grid) > 1 or sets else "Effect"
        names = {
            name: {k: f"{curves._title} {label(k)}" for k in curves._estimated_levels()}
            for name, curves in sets.items()
        }
        levels = {k: words for its in names.values() for k, words in its.items()}
        with contextlib.suppress(TypeError):  # levels of several types have no order
            if all(curves._n_contrasts == 0 for curves in sets.values()):
                levels = dict(sorted(levels.items(), key=lambda item: cast(Any, item[0])))
        columns = []
        spans = list[Hashable]()
        for name, res in self._single.items():
            parts = [res.average(alpha=alpha).set_axis([first])]
            facts = {"Observations": f"{res.nobs:,}", "Method": "regression"}
            if isinstance(res, FDIDResults):
                parts.append(_in_windows(res, windows, alpha, [first, *levels.values()]))
                facts = {str(units): f"{res.nobs:,}", **res._metadata.specification()}
                spans = list(parts[1].index)
            if name in sets:
                parts.append(sets[name].average(alpha=alpha).set_axis(list(names[name].values())))
            columns.append((pd.concat([part for part in parts if len(part)]), facts))
        estimates = [first, *spans, *levels.values()]
        grid, n_estimates = text.paper_rows(
            columns, estimates, rows or {}, digits, below, thresholds
        )
        header = ["", *map(label, self.results)]
        notes = [text.BELOW[below].format(level=text.percent(alpha))]
        if thresholds:
            notes.append(
                ", ".join(f"{'*' * k} p < {p:g}" for k, p in enumerate(thresholds, 1)) + "."
            )
        notes += [*(self._unit_notes() if units == "Units" else ()), *self._caveats()]
        for name, curve in self._curves.items():
            if curve._effect.ranking:
                notes.append(
                    f"{label(name)} has one treated cluster, so its p-value is Conley and Taber's, "
                    f"and does not follow from its standard error: "
                    f"{text.p_equals(curve.average()['p_value'].item())}."
                )
        if any(curves._by_event_time for curves in self._levels.values()):
            notes.append("An event study's average is the plain mean of its event times from 0 on.")
        return PaperTable(title, [header, *grid], n_estimates, notes)

    def plot(self, ax: Axes | None = None, alpha: float = 0.05, bands: bool | None = None) -> Axes:
        """Draw the curves together. `bands` defaults to true for up to three results.

        Event studies are drawn by event time, each as its mean over the grid.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> call = {"curve_cols": "y_*", "group": "treated", "id": "id"}
        >>> both = fdid.compare({
        ...     "adjusted": fdid.fdid("~ x1 + x2 + x3", data, **call),
        ...     "raw": fdid.fdid("~ 1", data, **call),
        ... })
        >>> ax = both.plot()
        """
        axis = self._axis
        bands = len(self.results) <= MOST_BANDS if bands is None else bands
        doubted = [name for name, res in self._curves.items() if res._metadata.method.caveat]
        limits = bands or len(axis.grid) == 1 or bool(self._levels)
        labels = [
            label(name) + (" (intervals too narrow)" if limits and name in doubted else "")
            for name in self.results
        ]
        if len(self._levels) == len(labels):
            tables = [curves.average(alpha=alpha) for curves in self._levels.values()]
            tables = [table.set_index(table.columns[0]) for table in tables]
            name = next(iter(self._levels.values()))._title
            return overlays.plot_side_by_side(
                list(zip(labels, tables, strict=True)), name, axis, ax, alpha
            )
        if len(axis.grid) == 1:
            return plots.plot_points(self.table(alpha=alpha), labels, "Result", axis, ax, alpha)
        tables = [
            res.tidy(alpha)
            if isinstance(res, FDIDResults)
            else res.average(alpha)
            .iloc[[0] * len(axis.grid)]
            .rename(columns={"lower": "band_lower", "upper": "band_upper"})
            for res in self._single.values()
        ]
        return overlays.plot_together(
            list(zip(labels, tables, strict=True)), axis, ax, alpha, bands
        )


def _in_windows(
    res: FDIDResults, windows: Windows | None, alpha: float, taken: Sequence[str]
) -> pd.DataFrame:
    """The windows' averages. A name that the table needs for itself gets " (window)" after it."""
    table = res.average(windows, alpha=alpha).iloc[: None if windows else 0]
    names = list(table.index)
    for k, name in enumerate(table.index):
        while names[k] in [*taken, *names[:k], *names[k + 1 :]]:
            names[k] = name = f"{name} (window)"
    return table.set_axis(pd.Index(names, tupleize_cols=False))


def _star_levels(stars: object) -> list[float]:
    if isinstance(stars, bool | np.bool_):
        return list(text.STARS) if stars else []
    if not all(isinstance(level, float) and 0 < level < 1 for level in as_list(stars)):
        raise FDIDError(f"stars must be True, or levels such as [0.05, 0.01]; got {stars!r}.")
    return sorted(set(as_list(stars)), reverse=True)


def compare(results: Mapping[Any, Any]) -> ComparisonResults:
    """Put several results in one table and one figure.

    Parameters
    ----------
    results : dict
        Labels and results on the same grid, such as one per method or per window. An event study,
        or its aggregate by event time, counts by the plain mean of its event times from 0 on. A
        statsmodels or pyfixest regression is given as ``(model, "term")``.

    Returns
    -------
    ComparisonResults

    Examples
    --------
    >>> import fdid
    >>> data = fdid.simulate("S2", n=300, seed=1)
    >>> call = dict(curve_cols="y_*", group="treated", id="id", period="period")
    >>> fits = {m: fdid.fdid("~ x1 + x2", data, method=m, **call) for m in ["balanced", "naive"]}
    >>> fdid.compare(fits).table()["nobs"].to_dict()
    {'balanced': 300, 'naive': 300}
    """
    if not isinstance(results, Mapping) or not results:
        raise FDIDError("compare takes a dict of labels and results, as in {'main': res, ...}.")
    comparison = ComparisonResults(dict(results))
    for name, res in comparison._curves.items():
        if not res._metadata.axis.matches(comparison._axis):
            raise FDIDError(f"{name!r} has another grid than the first result. Use the same grid.")
        if res._metadata.axis.is_log != comparison._axis.is_log:
            raise FDIDError(
                f"Only one of {name!r} and the first result is in logarithms, so they share no "
                "scale. Set their average(percent=True) side by side instead."
            )
    sets = comparison._levels.values()
    if len(names := {curves._name for curves in sets}) > 1:
        raise FDIDError(f"The results are split by {listing(sorted(names))}. Aggregate them alike.")
    if len({isinstance(curves, AlongResults) for curves in sets}) > 1:
        raise FDIDError(
            f"Some results are along the data's column {listing(names)}, and others are aggregates "
            "over time of that name. Compare those of one kind."
        )
    return comparison
