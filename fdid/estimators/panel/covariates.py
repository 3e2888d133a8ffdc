"""The formula's columns in the default: slopes for those that change, balance for the others."""

from dataclasses import replace
from itertools import compress

import numpy as np

from fdid.core.arrays import pseudo_inverse
from fdid.core.effect import Effect
from fdid.core.errors import listing
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.estimators.panel.controls import Controls
from fdid.estimators.two_way import Adjusted, adjust


class Covariates:
    """`fixed` has the columns fixed within units, and `values` the curves less the others' part."""

    def __init__(self, panel: Panel, control_units: np.ndarray) -> None:
        self.panel = panel
        self.control_units = control_units
        x = panel.x
        absent = panel.sampling_weights == 0
        first = x[np.arange(len(x)), absent.argmin(axis=1)]
        steady = ((x == first[:, None]) | absent[:, :, None]).all(axis=1)
        fixed = steady.all(axis=0)
        differs = np.ptp(first[control_units], axis=0) > 0
        self.fixed = first[:, fixed]
        self.names = list(compress(panel.names, fixed))
        self.values = panel.values
        self.used = fixed & differs
        self.notes: list[Note] = []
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

    def remove_trends(self, controls: Controls, treated: np.ndarray, units: np.ndarray) -> None:
        """Take each period's slopes on the fixed columns off the controls and the `treated` lines.

        Balance alone would miss that treated `units` differ both in them and in their events.
        """
        theirs = self.control_units
        x = self.fixed[:, np.ptp(self.fixed[theirs], axis=0) > 0]
        if not 0 < 2 * x.shape[1] < len(np.unique(self.panel.clusters[theirs])):
            return
        x = x - controls.weights @ x[theirs]
        x /= np.sqrt(controls.weights @ x[theirs] ** 2)
        weighted = x[theirs].T * controls.weights
        slopes = pseudo_inverse(weighted @ x[theirs]) @ weighted @ controls.lines
        for k, its_slopes in enumerate(slopes / controls.share[:, None].clip(0.1)):
            treated[k] -= x[units] @ its_slopes + controls.subtract(k, x[theirs] @ its_slopes)

    def with_slopes(self, effect: Effect, units: np.ndarray, contrasts: np.ndarray) -> Effect:
        """With the slopes' error, times the gap that the `units`' contrasts show in the columns."""
        if self._adjusted is None:
            return effect
        within = self._adjusted.within[:, units] * (self.panel.sampling_weights[units] > 0)
        gap = np.einsum("kit,it->k", within, contrasts)
        influence = np.asarray(effect.influence) - self._adjusted.influence[effect.units] @ gap
        return replace(effect, influence=influence)
