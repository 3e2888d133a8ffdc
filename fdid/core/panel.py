"""Every unit's curve in every period: what the designs for long panels are fitted on."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass(frozen=True)
class Panel:
    """Curves, and where treatment is on. Arrays are (n_units, n_periods) if they do not say."""

    values: np.ndarray  # (n_units, n_periods, n_grid), with NaN for gaps
    treated: np.ndarray
    known: np.ndarray  # whether the row has its treatment
    sampling_weights: np.ndarray  # zero for a row that is not used
    included: np.ndarray  # (n_units,): placebos and subgroups leave some out
    clusters: np.ndarray  # (n_units,)
    x: np.ndarray  # (n_units, n_periods, n_columns), NaN in rows that are not used
    names: tuple[str, ...] = ()  # of its columns
    carryover: int = 0
    measured: np.ndarray | None = None  # `values` before covariates were taken out, if known

    @classmethod
    def of_units(cls, values: np.ndarray, treated: np.ndarray, weights: np.ndarray) -> Panel:
        """With one weight for each unit, and neither clusters nor covariates."""
        n_units, n_periods = treated.shape
        return cls(
            values,
            treated,
            known=np.ones(treated.shape, dtype=bool),
            sampling_weights=np.outer(weights, np.ones(n_periods)),
            included=np.ones(n_units, dtype=bool),
            clusters=np.arange(n_units),
            x=np.empty((n_units, n_periods, 0)),
        )

    @property
    def n_periods(self) -> int:
        return self.treated.shape[1]

    @property
    def unit_weights(self) -> np.ndarray:
        """Each unit's largest sampling weight."""
        return self.sampling_weights.max(axis=1)

    @property
    def ever_treated(self) -> np.ndarray:
        return np.asarray(self.treated.any(axis=1))

    @property
    def starts(self) -> np.ndarray:
        """Each unit's first treated period: n_periods for a control, -1 if it is not included."""
        first = np.where(self.ever_treated, self.treated.argmax(axis=1), self.n_periods)
        return np.where(self.included, first, -1)

    @cached_property
    def treated_used(self) -> np.ndarray:
        """The treated rows that are used."""
        return self.treated & (self.sampling_weights > 0)

    @cached_property
    def baseline(self) -> np.ndarray:
        """The rows that are used as untreated."""
        untreated = ~self.treated & (self.sampling_weights > 0)
        if not self.carryover:
            return untreated
        last_on = _latest(self._state())
        since_on = np.arange(self.n_periods) - last_on
        return untreated & ((last_on < 0) | (since_on > self.carryover))

    def _state(self) -> np.ndarray:
        """Whether treatment is on. Over missing rows, it stays as it was last seen."""
        last_known = _latest(self.known)
        return np.take_along_axis(self.treated, last_known.clip(0), axis=1) & (last_known >= 0)

    def switches(self) -> tuple[np.ndarray, np.ndarray]:
        """For each row, the period of the latest switch on or off, or -1; and of the next."""
        state = self._state()
        seen_before = _latest(self.known)[:, :-1] >= 0
        switch = np.zeros(state.shape, dtype=bool)
        switch[:, 1:] = (state[:, 1:] != state[:, :-1]) & seen_before
        ahead = _latest(np.roll(switch, -1, axis=1)[:, ::-1])[:, ::-1]
        return _latest(switch), np.where(ahead < 0, -1, self.n_periods - ahead)

    def among(self, units: np.ndarray) -> Panel:
        """With only the units that a mask marks."""
        weights = self.sampling_weights * units[:, None]
        return replace(self, included=self.included & units, sampling_weights=weights)

    def during(self, periods: slice | np.ndarray) -> Panel:
        """With only these periods."""
        return replace(
            self,
            values=self.values[:, periods],
            treated=self.treated[:, periods],
            known=self.known[:, periods],
            sampling_weights=self.sampling_weights[:, periods],
            x=self.x[:, periods],
            measured=None if self.measured is None else self.measured[:, periods],
        )


def _latest(mask: np.ndarray) -> np.ndarray:
    """The latest period so far that the mask marks, or -1."""
    periods = np.arange(mask.shape[1], dtype=np.int32)
    return np.maximum.accumulate(np.where(mask, periods, np.int32(-1)), axis=1)
