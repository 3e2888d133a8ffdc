"""The formula's columns in the default: slopes for those that change, balance for the others."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import compress

import numpy as np

from fdid.core.effect import Effect
from fdid.core.errors import listing
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.estimators.panel.controls import Controls
from fdid.estimators.panel.method import first_values, unadjusted_gaps
from fdid.estimators.panel.trends import Trends, orthonormal
from fdid.estimators.two_way import Adjusted, adjust


class Covariates:
    """`fixed` has the columns fixed within units, and `values` the curves less the others' part."""

    def __init__(self, panel: Panel, control_units: np.ndarray) -> None:
        self.panel = panel
        self.control_units = control_units
        x = panel.x
        first, steady = first_values(panel)
        fixed = np.asarray(steady.all(axis=0))
        differs = np.ptp(first[control_units], axis=0) > 0
        self.fixed = first[:, fixed]
        self.names = list(compress(panel.names, fixed))
        self.values = panel.values
        self.used = fixed & differs
        self.notes: list[Note] = []
        self._trends: list[Trends] = []
        self._trend_columns = np.empty((len(x), 0))
        self._adjusted: Adjusted | None = None
        if not fixed.all():
            self._adjusted = adjust(
                self.values, x[:, :, ~fixed], panel.sampling_weights * panel.baseline
            )
            self.values, self.used[~fixed] = self._adjusted[:2]
        if (nearly := ~fixed & differs & (steady.mean(axis=0) > 0.5)).any():
            text = (
                f"{listing(compress(panel.names, nearly))} changes within a few units, so it got "
                "one slope and was not balanced. To balance it, give each unit one value."
            )
            self.notes.append(Note("nearly fixed", text, "data"))

    def remove_trends(
        self, controls: Controls, treated: np.ndarray, missing: np.ndarray, units: np.ndarray
    ) -> None:
        """Take each period's slopes on the fixed columns off the controls and the `treated` lines.

        Those are of the `units`. A value whose period has no like controls becomes `missing`.
        """
        control_units = self.control_units
        x = orthonormal(self.fixed, control_units, controls.weights)
        if x.shape[1] == 1:
            return
        if 2 * (x.shape[1] - 1) >= len(np.unique(self.panel.clusters[control_units])):
            reason = "the controls are too few to estimate their slopes in each period"
            self.notes += unadjusted_gaps(self.panel, self.names, reason)
            return
        self._trend_columns = x
        for k in range(len(treated)):
            if k == 0 or not np.array_equal(controls.gaps[k], controls.gaps[k - 1]):
                trends = Trends(controls, k, x[control_units])
                lacking = trends.lacks_controls(x[units])
            treated[k] -= x[units] @ trends.remove(controls.lines[k]).T
            missing[k] |= lacking
            self._trends.append(trends)

    def with_trends(
        self,
        effect: Effect,
        units: np.ndarray,
        shares: np.ndarray,
        outcome_weights: Iterable[np.ndarray],
    ) -> Effect:
        """With the error of each period's slopes, in place of the one that balance implies.

        Balance gives a control one weight for all periods, though its like may lack some of them.
        The treated `units` have these `shares`, and for each grid point these weights by period.
        """
        if not self._trends:
            return effect
        influence = np.array(effect.influence)
        rows = effect.units.searchsorted(self.control_units)
        x = self._trend_columns[units]
        for k, weights in enumerate(outcome_weights):
            trends = self._trends[k]
            lines = trends.controls.lines[k]
            implied = trends.balance_influence(lines, weights.sum(axis=0), shares @ x)
            influence[rows, k] += implied - trends.influence(lines, weights.T @ x)
        return replace(effect, influence=influence)

    def with_slopes(self, effect: Effect, units: np.ndarray, contrasts: np.ndarray) -> Effect:
        """With the slopes' error, times the gap that the `units`' contrasts show in the columns."""
        if self._adjusted is None:
            return effect
        within = self._adjusted.within[:, units] * (self.panel.sampling_weights[units] > 0)
        gap = np.einsum("kit,it->k", within, contrasts)
        influence = np.asarray(effect.influence) - self._adjusted.influence[effect.units] @ gap
        return replace(effect, influence=influence)
