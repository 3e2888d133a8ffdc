"""Questions about a curve's shape, which single results and sets of curves answer alike."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.effect import Effect
from fdid.core.errors import FDIDError, NotAvailableError
from fdid.core.notes import Note, emit
from fdid.display import text
from fdid.frame.grid import Axis
from fdid.frame.windows import Window, Windows, window_points, window_weights
from fdid.inference.equivalence import Equivalence, equivalence
from fdid.inference.intervals import Inference, check_alpha
from fdid.inference.shape import feature_change, peak_changes
from fdid.results.metadata import Metadata
from fdid.results.tables import percent_scale, scalar_table, window_table

Feature = Callable[[Any], float]  # of a Series on the grid, or of an array


def observed_curve(effect: Effect) -> np.ndarray:
    """The treated group's later mean."""
    if effect.observed is None:
        raise NotAvailableError(
            "This needs the treated group's later mean curve, which the result lacks: it is a "
            "contrast, was fitted on changes alone, or comes from an older file. Fit both periods' "
            "curves, or take one level of a set."
        )
    return effect.observed.estimate


def equivalence_of(
    effect: Effect,
    metadata: Metadata,
    margin: float | None,
    window: Window | None,
    percent: bool,
    alpha: float,
) -> Equivalence:
    """As :meth:`FDIDResults.equivalence`."""
    from scipy.sparse import identity

    axis = metadata.axis
    inference = Inference([effect], metadata.draws)
    points = window_points(axis, window)[0]
    chosen = identity(len(axis.grid), format="csc")[:, points]
    scale = percent_scale(effect, axis, chosen) if percent else None

    def limits(chance: float) -> tuple[np.ndarray, np.ndarray]:
        lower, upper = inference.one_sided_limits(chance)
        columns = {"estimate": inference.estimate, "std_error": inference.se}
        table = pd.DataFrame(columns | {"lower": lower, "upper": upper}, axis.index).iloc[points]
        table = scale(table) if scale else table
        return table["lower"].to_numpy(), table["upper"].to_numpy()

    return equivalence(limits, margin, alpha)


def ruled_out(effects: Sequence[Effect], metadata: Metadata, alpha: float) -> list[str]:
    """For the summary of a band that excludes zero nowhere."""
    axis = metadata.axis
    found = (equivalence_of(effect, metadata, None, None, axis.is_log, alpha) for effect in effects)
    bound = np.max([each.bound for each in found])
    if np.isnan(bound):
        return []
    if np.isinf(bound):
        return ["The controls are too few to rule out an effect of any size."]
    size = text.number(bound) + "%" * axis.is_log
    where = " at every point" if len(axis.grid) > 1 else ""
    which = "each mean effect" if len(effects) > 1 else "the mean effect"
    return [
        f"Ruled out: with {text.percent(alpha)} confidence, {which} is under {size} in size{where}."
    ]


def _on_arrays(f: Feature, axis: Axis, curve: np.ndarray) -> Callable[[np.ndarray], float]:
    """`f` gets a Series, unless it works only on an array. It is tried on this `curve`."""
    if not callable(f):
        raise FDIDError(
            f"f must be a function of a curve; got {f!r}. For weights, see functional()."
        )

    def on_series(values: np.ndarray) -> float:
        return float(np.asarray(f(pd.Series(values, axis.index, copy=True)), dtype=float).item())

    def on_array(values: np.ndarray) -> float:
        return float(np.asarray(f(values.copy()), dtype=float).item())

    found = {}
    reason = ""
    for way in (on_series, on_array):
        try:
            found[way] = way(curve)
        except Exception as error:  # the caller's function may fail in any way
            reason = reason or f"{type(error).__name__}: {error}"
    usable = [way for way, value in found.items() if np.isfinite(value)]
    if not usable:
        raise FDIDError(f"f must give one finite number for a curve. {reason}".rstrip())
    if len(usable) == 2 and not np.isclose(found[on_series], found[on_array], atol=0):
        words = (
            f"f gives {found[on_series]:.6g} for the curve as a Series, which was used, but "
            f"{found[on_array]:.6g} for an array. A Series is indexed by the grid's positions. If "
            "f was written for arrays, begin it with np.asarray(curve)."
        )
        emit([Note("feature of a series", words, "option")])
    return usable[0]


class ShapeQuestions:
    """For a set of curves, each table has rows for every level. Only totals have contrasts."""

    _metadata: Metadata

    def _for_each(
        self, table: Callable[[Effect], pd.DataFrame], contrasts: bool = True
    ) -> pd.DataFrame:
        """One effect's table, or those of all the levels one above the other."""
        raise NotImplementedError

    def total(
        self, windows: Windows | None = None, alpha: float = 0.05, *, percent: bool = False
    ) -> pd.DataFrame:
        """The effect summed over each window's grid points, such as the kWh saved in an evening.

        Each point counts once, whatever the grid's spacing. The arguments and columns are those of
        `average`. For an integral, see :meth:`FDIDResults.functional`.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S2", n=400, seed=1)
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> bool(abs(res.total()["estimate"].item() - res.params.sum()) < 1e-9)
        True
        """
        metadata = self._metadata
        names, weights = window_weights(metadata.axis, windows)
        weights = 1.0 * (weights > 0)
        if percent:
            weights /= weights.sum(axis=0)
        if metadata.axis.is_log:
            words = (
                "These come from sums of effects on the logarithm, and are not changes in a total. "
                "For amounts, leave out transform=."
            )
            emit([Note("total of logs", words, "option")])
        return self._for_each(
            lambda effect: window_table(effect, metadata, names, weights, alpha, percent),
            contrasts=not percent,
        )

    def peak(self, window: Window | None = None, alpha: float = 0.05) -> pd.DataFrame:
        """How the treatment changed the height and the position of the mean curve's maximum.

        The intervals hold even if several points are nearly as high, as after a peak is shaved.
        This is the peak of the treated group's mean, and not the mean of each unit's own peak.
        With a synthetic control or one treated cluster, it is that of these very units.

        Parameters
        ----------
        window : (start, end), optional
            Where to look, ends included. By default, on the whole grid. To follow a peak across
            midnight, give a window that does so, such as ``(12, 11)``.
        alpha : float, default 0.05
            Chance that one row's interval misses.

        Returns
        -------
        pandas.DataFrame
            Rows ``height`` and ``position``. Columns ``observed``, ``counterfactual``, their
            difference ``estimate``, and its limits ``lower`` and ``upper``.

        Examples
        --------
        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=28, history=70)
        >>> bool(study.fit().peak((6, 12)).loc["height", "upper"] < 0)
        True
        """
        check_alpha(alpha)
        metadata = self._metadata
        points, places = window_points(metadata.axis, window)

        def table(effect: Effect) -> pd.DataFrame:
            observed_curve(effect)
            height, position = peak_changes(effect, points, places, metadata.draws, alpha)
            now, before = metadata.axis.grid[points[places.searchsorted(position[:2])]]
            position = position._replace(observed=now, counterfactual=before)
            return pd.DataFrame([height, position], pd.Index(["height", "position"], name="peak"))

        return self._for_each(table, contrasts=False)

    def feature(self, f: Feature, alpha: float = 0.05) -> pd.DataFrame:
        """``f(observed) - f(counterfactual)``, for a smooth function of a whole curve.

        Life expectancy is such a function of death rates by age. The standard error is the delta
        method's, and there is a warning if `f` bends too much for that.

        Parameters
        ----------
        f : callable
            It takes a curve, as a Series on the grid or as an array, and returns a number. With
            ``transform="log"``, the curve holds mean logarithms.
        alpha : float, default 0.05
            Chance that the interval misses.

        Returns
        -------
        pandas.DataFrame
            One row, with the columns of `average`.

        Examples
        --------
        The morning's share of the day's NO2 fell.

        >>> import fdid
        >>> london = fdid.datasets.load_simulated_london()
        >>> study = fdid.Study(london.readings, "no2", treated="treated", sites=london.sites,
        ...                    start=london.start, days=28, history=70)
        >>> table = study.fit().feature(lambda no2: no2.loc[7:10].sum() / no2.sum())
        >>> bool(table["estimate"].item() < 0)
        True
        """
        metadata = self._metadata
        name = getattr(f, "__name__", "<lambda>").replace("<lambda>", "feature")

        def table(effect: Effect) -> pd.DataFrame:
            feature = _on_arrays(f, metadata.axis, observed_curve(effect))
            change, notes = feature_change(effect, feature, metadata.draws)
            if not np.isfinite(change.estimate + change.variance()).all():
                raise FDIDError(
                    "f has no finite value or slope at the observed curve or the counterfactual, "
                    "which may be negative where no reading is. Try f(res.counterfactual)."
                )
            if notes and not change.variance().any():
                raise FDIDError(f"f has no slope at these curves. {notes[0].text}")
            emit(notes)
            found = scalar_table(change, np.ones((1, 1)), metadata.draws, alpha)
            return found.set_axis(pd.Index([name], name="feature"))

        return self._for_each(table, contrasts=False)
