"""Effect curves at several values of a numeric column."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, cast

import numpy as np

from fdid.core.effect import Effect, EffectSet, combine
from fdid.core.errors import FDIDError
from fdid.core.notes import emit
from fdid.display import plots, text
from fdid.fitting.along import Along
from fdid.frame.grid import Axis
from fdid.inference.intervals import Inference
from fdid.results.base import CurveTest
from fdid.results.curve_set import Curve, CurveSet
from fdid.results.metadata import Metadata

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

MOST_TESTED = 5  # values, whose differences the test of flatness takes


@dataclass(frozen=True, repr=False, eq=False)
class AlongResults(CurveSet[Curve]):
    """The effect curve at some values of a column. Returned by :meth:`FDIDResults.along`.

    Its levels are the values, and one band holds for them all. ``plot()`` draws the curves, and
    ``plot(kind="average")`` or ``plot(window=...)`` their means against the column.
    """

    _kind = "along"

    @classmethod
    def of(
        cls,
        curve: Callable[[Metadata, Effect], Curve],
        metadata: Metadata,
        name: str,
        found: Along,
        overall: Effect,
    ) -> AlongResults[Curve]:
        """From the `metadata` of the whole fit. New warnings are raised."""
        emit(
            [note for note in found.notes if note.text not in {its.text for its in metadata.notes}]
        )
        metadata = metadata.described("Along", f"{name}, as {found.shape}")
        metadata = replace(metadata, notes=[*metadata.notes, *found.notes])
        return cls(metadata, cast(EffectSet[Hashable], found.effects), curve, name, overall)

    def test_flat(self) -> CurveTest:
        """Test that the effect curve is the same at all the values.

        The statistic is the largest absolute t value of their differences, over the grid. With
        more than five values, five evenly spread ones are compared.

        Examples
        --------
        >>> import fdid
        >>> data = fdid.simulate("S5", n=3000, seed=1)  # the effect grows with x1
        >>> res = fdid.fdid("~ x1 + x2 + x3", data, curve_cols="y_*", group="treated", id="id")
        >>> res.along("x1", at=[-1, 1], df=1).test_flat().pvalue < 0.05
        True
        """
        return CurveTest(*self._differences().test())

    def _differences(self) -> Inference:
        if len(self) < 2:
            raise FDIDError("There is only one value to compare. Pass several as at=.")
        spread = np.unique(np.linspace(0, len(self) - 1, MOST_TESTED).round().astype(int))
        effects = [self._effects[k] for k in np.argsort(np.array(self.levels))[spread]]
        differences = [combine(pair, [-1, 1]) for pair in itertools.combinations(effects, 2)]
        return Inference(differences, self._metadata.draws)

    def test_equal(self) -> CurveTest:
        """Another name for `test_flat`."""
        return self.test_flat()

    def _tests(self) -> list[str]:
        if len(self) < 2:
            return []
        return [f"Test that the effect is flat: {text.describe_test(self._differences())}."]

    def _plot_means(
        self, table: pd.DataFrame, labels: list[str], axis: Axis, ax: Axes | None, alpha: float
    ) -> Axes:
        table = table.set_axis(self.levels).sort_index()
        return plots.plot_along(table, self._title, axis, ax, alpha)
