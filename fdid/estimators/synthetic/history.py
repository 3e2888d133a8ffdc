"""One start's curves, and the earlier paths on which weights are fitted."""

from __future__ import annotations

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from fdid.estimators.synthetic.paths import Paths, ridge_slopes
from fdid.estimators.synthetic.preparation import fill_panel
from fdid.estimators.synthetic.weights import UNIT_RIDGE, Synthetic


class Block(NamedTuple):
    """Curves as (n_units, n_periods, n_grid). Only `treated_after` may have gaps."""

    controls: np.ndarray  # positions in the study
    treated: np.ndarray
    controls_before: np.ndarray
    treated_before: np.ndarray
    controls_after: np.ndarray
    treated_after: np.ndarray
    seen: np.ndarray  # the values that were not filled, of the controls and then the treated
    control_shares: np.ndarray  # of the sampling weights in each group
    shares: np.ndarray
    periods: np.ndarray  # positions among the study's
    n_study_periods: int

    @property
    def treated_mean(self) -> np.ndarray:
        """Before the start."""
        return np.average(self.treated_before, 0, self.shares)

    def with_controls(self, chosen: np.ndarray) -> Block:
        """With the controls at these positions only."""
        shares = self.control_shares[chosen]
        return self._replace(
            controls=self.controls[chosen],
            controls_before=self.controls_before[chosen],
            controls_after=self.controls_after[chosen],
            seen=self.seen[np.r_[chosen, len(self.controls) : len(self.seen)]],
            control_shares=shares / shares.sum(),
        )

    def from_false_start(self, start: int, lost: np.ndarray) -> Block:
        """The earlier periods alone, with a false later period that lacks the values `lost`."""
        n = len(self.controls)
        end = start + self.controls_after.shape[1]
        seen = self.seen[:, :end].copy()
        seen[:, start:] &= ~lost
        # A filled baseline has learnt from the false later period.
        seen[n:, start:] &= seen[n:, :start].any(axis=1, keepdims=True)
        return self._replace(
            controls_before=self.controls_before[:, :start],
            treated_before=self.treated_before[:, :start],
            controls_after=fill_panel(
                np.where(lost[:n], np.nan, self.controls_before[:, start:end])
            ),
            treated_after=np.where(seen[n:, start:], self.treated_before[:, start:end], np.nan),
            seen=seen,
            periods=self.periods[:end],
        )


class History:
    """The controls and, in the last row, the treated mean: what weights are fitted on.

    That of a placebo start is the beginning of a `longer` one.
    """

    def __init__(self, method: Synthetic, block: Block, longer: History | None = None) -> None:
        self.method = method
        self.block = block
        self.n_later = block.controls_after.shape[1]
        self.control_shares = block.control_shares
        before = np.concatenate([block.controls_before, block.treated_mean[None]])
        self.level = before.mean(axis=1) * method.intercept
        before -= self.level[:, None]
        # Weights sum to one, so what all units share changes nothing but the rounding.
        before -= before[:-1].mean(axis=0)
        self.before = before
        n_earlier = before.shape[1]
        self.after = block.controls_after.mean(axis=1) - self.level[:-1]
        whole = longer.paths if longer and method.intercept else None
        self.paths: Paths = Paths(self.before, whole, slice(n_earlier, None))
        self.edges = block_edges(n_earlier, min(n_earlier, method.most_blocks or n_earlier))
        # Their means: (n_blocks, n_controls + 1, n_grid).
        self.blocks = np.stack([before[:, a:b].mean(axis=1) for a, b in pairwise(self.edges)])

    @cached_property
    def _noise(self) -> float:
        """The variance of a control's one-period change, times the number of values in a path."""
        n_earlier, n_grid = self.before.shape[1:]
        steps = np.diff(self.block.controls_before, axis=1).reshape(-1, n_grid)
        return float(steps.var(axis=0, ddof=1).sum()) * n_earlier if len(steps) > 1 else 0.0

    @cached_property
    def centred(self) -> Paths:
        """Each unit's path less its mean."""
        if self.method.intercept:
            return self.paths
        return Paths(self.before - self.before.mean(axis=1, keepdims=True))

    def unit_weights(self, target: int, n_treated: int) -> tuple[np.ndarray, float]:
        """For a control, or for the treated at -1; and the root mean square of the earlier gaps."""
        noise = self._noise * np.sqrt(n_treated * self.n_later) if self.method.uses_noise else 0.0
        donors = self.paths.donors(target)
        weights = self.method.unit_weights(self.paths, target, noise)
        if not self.method.adjusts_units:
            weights = self.control_shares[donors] / self.control_shares[donors].sum()
        return weights, self.paths.misfit(weights, target)

    def departures(self) -> np.ndarray:
        """Each treated unit's path less the treated mean's, as the controls' paths predict it."""
        block = self.block
        controls = np.concatenate([block.controls_before, block.controls_after], axis=1)
        controls -= controls.mean(axis=0)
        controls -= controls[:, : -self.n_later].mean(axis=1, keepdims=True)
        earlier = controls[:, : -self.n_later].reshape(len(controls), -1)
        targets = block.treated_before - block.treated_mean
        slopes = ridge_slopes(earlier, targets.reshape(len(targets), -1), UNIT_RIDGE)
        return np.tensordot(slopes.T, controls, 1)

    def time_weights(self, donors: np.ndarray) -> np.ndarray:
        gaps = self.blocks.take(donors, axis=1)
        gaps -= self.after[donors]
        gaps -= gaps.mean(axis=1, keepdims=True)
        return self.method.time_weights(gaps.reshape(len(gaps), -1), np.diff(self.edges))


def block_edges(n_periods: int, n_blocks: int) -> np.ndarray:
    """The ends of nearly equal runs of periods."""
    return np.linspace(0, n_periods, n_blocks + 1).round().astype(int)
