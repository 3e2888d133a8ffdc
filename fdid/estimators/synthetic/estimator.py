"""One start date: the weights, the estimate, and its error from placebos and from earlier gaps."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fdid.core.arrays import column_squares
from fdid.core.design import FalseFit, Noise
from fdid.core.effect import Effect, Stages
from fdid.core.errors import NotEstimableError
from fdid.core.variance import KnownError, VariancePart
from fdid.estimators.synthetic.gaps import block_gaps
from fdid.estimators.synthetic.history import Block, History, block_edges
from fdid.estimators.synthetic.placebos import (
    Placebos,
    fit_placebos,
    passing_noise,
    ridge_contrasts,
    spread_over,
)
from fdid.estimators.synthetic.preparation import MOST_PEERS
from fdid.estimators.synthetic.weights import UNIT_RIDGE, Synthetic
from fdid.variance.donors import MIN_DONORS, donor_errors, steadied_levels
from fdid.variance.levels import treated_rise
from fdid.variance.shocks import autoregression_variance, group_shocks, innovation_weights


@dataclass(frozen=True)
class SyntheticWeights:
    """How the synthetic control was made, and how it follows the treated."""

    controls: np.ndarray  # (n_controls,)
    unit_weights: np.ndarray  # (n_controls,)
    time_weights: np.ndarray  # (n_earlier,)
    synthetic: np.ndarray  # (n_periods, n_grid)
    gap: np.ndarray  # (n_periods, n_grid): the treated mean less `synthetic`
    rmse: float  # of the earlier gaps
    placebo_rmse: float  # the median of that among the controls


def treated_mean(shares: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Over each unit's periods, and then over the units that have any. NaN if none has."""
    counts = (~np.isnan(curves)).sum(axis=1)
    with np.errstate(invalid="ignore"):
        return shares @ (np.nansum(curves, axis=1) / counts.clip(1)) / (shares @ (counts > 0))


class SyntheticFit:
    """The weights for one start, from which the effect in any of the later periods follows.

    It is a `FittedDesign` over the units and periods of its block.
    """

    def __init__(self, method: Synthetic, block: Block, longer: History | None = None) -> None:
        self.block = block
        self.history = History(method, block, longer)
        n = len(block.controls)
        # Placebos and predictions of single units need only so many controls.
        self.peer_rows = spread_over(self.history.paths.rows[:-1], MOST_PEERS)
        self.peers = self.history
        if n > MOST_PEERS:
            self.peers = History(method, block.with_controls(self.peer_rows))
        lengths = np.diff(self.history.edges)
        self.weights, self.rmse = self.history.unit_weights(-1, len(block.treated))
        self.times = np.repeat(self.history.time_weights(np.arange(n)) / lengths, lengths)
        self.treated = np.concatenate([block.treated_before, block.treated_after], axis=1)
        self.matched = self.treated
        if method.adjusts_units and len(block.treated) > 1 and np.isnan(block.treated_after).any():
            # The weights follow the treated mean, and the units seen in a period may differ.
            self.matched = self.treated - self.peers.departures()
        self.gaps = self._gaps(self.matched, self.weights, self.times)
        self._block_gaps = functools.cache(functools.partial(block_gaps, self.history))

    def _gaps(self, curves: np.ndarray, units: np.ndarray, periods: np.ndarray) -> np.ndarray:
        gaps = curves - self._path(units)
        gaps -= (periods @ gaps[:, : len(periods)])[:, None]
        return np.asarray(gaps)

    def _path(self, units: np.ndarray) -> np.ndarray:
        """The controls' weighted mean in every period."""
        sides = self.block.controls_before, self.block.controls_after
        return np.concatenate([np.einsum("i,itg->tg", units, side) for side in sides])

    def estimate(self, gaps: np.ndarray, later: slice = slice(None)) -> np.ndarray:
        """The mean of these gaps over some of the later periods."""
        mean = treated_mean(self.block.shares, gaps[:, len(self.times) :][:, later])
        # Weights sum to one only nearly, which must not pass for an effect where nothing varies.
        size = np.abs(self.block.controls_before[:, 0]).max(axis=0)
        return np.where(np.abs(mean) <= 1e-13 * size, 0.0, mean)

    @cached_property
    def donors(self) -> np.ndarray:
        """The peers that are treated in the treated units' place."""
        return spread_over(self.peers.paths.rows[:-1])

    @cached_property
    def placebos(self) -> Placebos | None:
        return fit_placebos(self.peers, self.donors) if len(self.weights) >= MIN_DONORS else None

    @cached_property
    def _ridge_contrasts(self) -> np.ndarray:
        return ridge_contrasts(self.peers, self.donors)

    @cached_property
    def _passing_noise(self) -> tuple[np.ndarray, np.ndarray]:
        """Of a treated unit and of a donor, by grid point."""
        of_treated, of_donors = passing_noise(self.peers, self._ridge_contrasts)
        levels = steadied_levels(np.vstack([of_treated, of_donors]), max(len(self.times) - 1, 1))
        return levels[0], levels[1:].mean(axis=0)

    def _row_weights(self, later: slice) -> np.ndarray:
        """The weight of each of the treated units' values in these later periods."""
        seen = ~np.isnan(self.block.treated_after[:, later])
        weights = self.block.shares[:, None, None] * seen / seen.sum(axis=1, keepdims=True).clip(1)
        return np.asarray(weights / weights.sum(axis=(0, 1)))

    def _treated_size(self, later: slice) -> np.ndarray:
        """By point: the variance of the treated mean, over that of one unit without gaps."""
        weights = self._row_weights(later)
        return np.asarray(weights.shape[1] * (weights**2).sum(axis=(0, 1)))

    def effect(self, later: slice = slice(None)) -> Effect:
        """The mean effect on the treated units, over these periods, where they are seen."""
        block = self.block
        estimate = self.estimate(self.gaps, later)
        if np.isnan(estimate).any():
            raise NotEstimableError("At some point of the curve, no treated unit has a value.")
        units = np.r_[block.controls, block.treated]
        order = np.argsort(units)
        influence = np.zeros((len(units), len(estimate)))
        df = 0.0
        parts = list[VariancePart]()
        if placebos := self.placebos:
            after = block.controls_after[:, later].mean(axis=1) - self.history.level[:-1]
            errors = placebos.contrasts @ after[self.peer_rows] - placebos.baselines
            donor_rows = self.peer_rows[self.donors]
            influence[donor_rows] = errors * np.linalg.norm(self.weights) / np.sqrt(len(errors))
            treated_noise, donor_noise = self._passing_noise
            donors = donor_errors(
                int(block.treated[0]),
                block.controls[donor_rows],
                errors,
                donor_noise[None],
                treated_noise * self._treated_rise * self._treated_size(later),
                ranked=False,
            )
            df = len(errors) - 1.0
            parts = [donors, *self._group_shocks(after, later, errors)]
        units = units[order]
        weights = np.r_[self.weights, block.shares][order]
        return Effect(estimate, influence[order], weights, units, units, df).with_parts(*parts)

    def stages(self) -> Stages:
        """The estimate with equal weights, with unit weights, and with time weights too."""
        even = np.full(len(self.times), 1 / len(self.times))
        gaps = {
            "no adjustment": self._gaps(self.treated, self.block.control_shares, even),
            "unit weights": self._gaps(
                self.matched, self.weights, even * self.history.method.intercept
            ),
            "time weights": self.gaps,
        }
        return {name: self.estimate(curves) for name, curves in gaps.items()}

    def described(self) -> SyntheticWeights:
        block = self.block
        times = self.times
        seen = ~np.isnan(self.gaps)
        with np.errstate(invalid="ignore"):
            gap = np.tensordot(block.shares, np.where(seen, self.gaps, 0), 1)
            gap /= np.tensordot(block.shares, seen, 1)
        path = self._path(self.weights)
        path += times @ (block.treated_mean - path[: len(times)])
        usual = self.placebos.misfit if self.placebos else np.nan
        return SyntheticWeights(block.controls, self.weights, times, path, gap, self.rmse, usual)

    @property
    def values(self) -> np.ndarray:
        controls = np.concatenate([self.block.controls_before, self.block.controls_after], axis=1)
        values = np.concatenate([controls, self.treated])
        values[~self.block.seen] = np.nan
        return values

    @property
    def is_treated(self) -> np.ndarray:
        return np.arange(len(self.block.seen)) >= len(self.weights)

    @property
    def window(self) -> np.ndarray:
        return np.arange(self.block.seen.shape[1]) >= len(self.times)

    @property
    def untreated(self) -> np.ndarray:
        return ~self.window

    @cached_property
    def _treated_rise(self) -> np.ndarray:
        return treated_rise(self.values, self.is_treated, self.window, self.untreated)

    def false_fit(self, window: np.ndarray, lost: np.ndarray) -> FalseFit:
        """Fitted on the periods before the window."""
        block = self.block.from_false_start(int(window.argmax()), lost)
        fit = SyntheticFit(self.history.method, block, self.history)
        if np.isnan(estimate := fit.estimate(fit.gaps)).any():
            raise NotEstimableError("At some point of the curve, no treated unit has a value.")
        return FalseFit(estimate, fit.noise())

    def noise(self) -> Noise:
        """From the donors' ridge placebos, which all the placebo dates can afford."""
        peers = self.peers.block
        changes = peers.controls_after.mean(axis=1) - peers.controls_before.mean(axis=1)
        errors = self._ridge_contrasts @ (changes - changes.mean(axis=0))
        variance = column_squares(errors) / len(errors)
        treated_noise, donor_noise = self._passing_noise
        size = self._treated_size(slice(None))
        squares = self.weights @ self.weights
        of_treated = variance * size * treated_noise / donor_noise
        return Noise(
            variance * (size + squares),
            len(errors) - 1.0,
            of_treated + variance * squares,
            of_treated,
        )

    def _group_shocks(
        self, after: np.ndarray, later: slice, errors: np.ndarray
    ) -> list[VariancePart]:
        """The error from shocks to the treated as a group, which no placebo can show.

        It is measured on the gaps that ridge weights leave in blocks of earlier periods, which are
        taken to follow a first-order autoregression. What other weights add to those gaps is seen
        in the later periods too, so it is known.
        """
        block = self.block
        history = self.history
        n_earlier = len(self.times)
        first, last, _ = later.indices(history.n_later)
        n_blocks = n_earlier // min(last - first, round(np.sqrt(n_earlier)))
        if n_blocks < 2:
            return []
        ridge = history.centred.ridge_weights(-1, UNIT_RIDGE)
        unweighted = 1 - self.times.sum()  # "sc" has no baseline
        changes = after - self.times @ history.before[:-1]
        level = np.r_[-ridge, 1] @ history.before.mean(axis=1)
        known = KnownError((self.weights - ridge) @ changes - unweighted * level)
        times = self.times + unweighted / n_earlier

        gaps = self._block_gaps(n_blocks)
        rho = gaps.persistence
        length = (last - first) / gaps.length  # in blocks
        by_block = np.r_[
            -np.add.reduceat(times, block_edges(n_earlier, n_blocks)[:-1]),
            np.zeros(round(first / gaps.length)),
            np.diff(np.r_[0:length, length]) / length,
        ]
        # The gaps are about their own mean, which takes this share of their variance.
        spent = autoregression_variance(np.ones(n_blocks), rho) / n_blocks**2
        variance = autoregression_variance(by_block, rho) / (1 - spent) / len(gaps.means)

        contrast = np.zeros((block.n_study_periods, gaps.means.shape[1]))
        contrast[block.periods[:n_earlier]] = -times[:, None]
        contrast[block.periods[n_earlier:][later]] = self._row_weights(later).sum(axis=0)
        squares = column_squares(contrast)
        # A point that is seen in fewer of the later periods averages fewer shocks.
        # Filled periods hold no shock, so they calm the gaps and do not steady the baseline.
        measured = block.seen[len(block.controls) :, :n_earlier].any(axis=0).mean(axis=0)
        exposure = squares + times @ times * (1 / measured - 1)
        variance = variance / measured * exposure / (times @ times + 1 / (last - first))
        treated_noise, donor_noise = self._passing_noise
        noise = treated_noise * (block.shares @ block.shares) + donor_noise * (ridge @ ridge)
        # Units that drift do so most where the history cannot show it, beyond its end. So noise is
        # taken off only as far as the placebos confirm that it is all the error there is.
        passing = donor_noise * (times @ times + 1 / (last - first))
        noise *= min(1, np.median(passing / (errors**2).mean(axis=0).clip(1e-300)))
        middles = block.periods[: len(gaps.means)] + (gaps.length - 1) / 2
        shocks = group_shocks(
            gaps.means * np.sqrt(variance),
            middles,
            innovation_weights(contrast.mean(axis=1), rho ** (1 / gaps.length)),
            max(1.0, (n_blocks - 1) * (1 - rho**2) / (1 + rho**2)),
            noise * squares,
            np.r_[block.treated, block.controls],
            np.r_[block.shares * np.sqrt(treated_noise.sum()), -ridge * np.sqrt(donor_noise.sum())],
        )
        return [shocks, known]
