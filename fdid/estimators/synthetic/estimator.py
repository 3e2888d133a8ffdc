"""One start date: the weights, the estimate, and its error from placebos and from earlier gaps."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import evenly_spaced, row_squares
from fdid.core.effect import Effect, Stages
from fdid.core.errors import NotEstimableError
from fdid.core.variance import CommonShocks, DonorErrors, VariancePart
from fdid.estimators.synthetic.paths import Paths, gap_products, ridge_slopes, ridge_weights
from fdid.estimators.synthetic.weights import UNIT_RIDGE, Synthetic
from fdid.variance.donors import MIN_DONORS
from fdid.variance.false_dates import false_starts, possible_starts, windows_from

MOST_PLACEBOS, MOST_REFITS = 60, 20
MOST_ROWS = 60  # of block gaps that are kept as they are
MOST_PERSISTENCE = 0.9  # the correlation of neighbouring blocks


class Block(NamedTuple):
    """Curves as (n_units, n_periods, n_grid). Only `treated_after` may have gaps."""

    controls: np.ndarray  # positions in the study
    treated: np.ndarray
    controls_before: np.ndarray
    treated_before: np.ndarray
    controls_after: np.ndarray
    treated_after: np.ndarray
    treated_seen: np.ndarray  # a mask of the values in `treated_before` that were not filled
    control_shares: np.ndarray  # of the sampling weights in each group
    shares: np.ndarray

    @property
    def treated_mean(self) -> np.ndarray:
        """Before the start."""
        return np.average(self.treated_before, 0, self.shares)

    def from_false_start(self, start: int) -> Block:
        """The earlier periods alone, with a false later period like the real one in its gaps."""
        later = slice(start, start + self.controls_after.shape[1])
        seen = self.treated_seen[:, later] & ~np.isnan(self.treated_after)
        return self._replace(
            controls_before=self.controls_before[:, :start],
            treated_before=self.treated_before[:, :start],
            controls_after=self.controls_before[:, later],
            treated_after=np.where(seen, self.treated_before[:, later], np.nan),
            treated_seen=self.treated_seen[:, :start],
        )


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


class _History:
    """The controls and, in the last row, the treated mean: what weights are fitted on."""

    def __init__(self, method: Synthetic, block: Block) -> None:
        self.method = method
        self.n_later = block.controls_after.shape[1]
        self.control_shares = block.control_shares
        before = np.concatenate([block.controls_before, block.treated_mean[None]])
        self.level = before.mean(axis=1) * method.intercept
        before -= self.level[:, None]
        # Weights sum to one, so what all units share changes nothing but the rounding.
        common = before[:-1].mean(axis=0)
        self.before = before - common
        n_earlier = before.shape[1]
        self.after = block.controls_after.mean(axis=1) - self.level[:-1]
        self.paths = Paths(self.before)
        steps = np.diff(block.controls_before, axis=1).reshape(-1, before.shape[2])
        self.noise = float(steps.var(axis=0, ddof=1).sum()) * n_earlier if len(steps) > 1 else 0.0
        self.edges = _edges(n_earlier, min(n_earlier, method.most_blocks or n_earlier))
        self.blocks = _means(before, self.edges)

    def unit_weights(self, target: int, n_treated: int) -> tuple[np.ndarray, float]:
        """For a control, or for the treated at -1; and the root mean square of the earlier gaps."""
        noise = self.noise * np.sqrt(n_treated * self.n_later)
        donors = self.paths.donors(target)
        weights = self.method.unit_weights(self.paths, target, noise)
        if not self.method.adjusts_units:
            weights = self.control_shares[donors] / self.control_shares[donors].sum()
        return weights, self.paths.misfit(weights, target)

    def departures(self, block: Block) -> np.ndarray:
        """Each treated unit's path less the treated mean's, as the controls' paths predict it."""
        controls = np.concatenate([block.controls_before, block.controls_after], axis=1)
        controls -= controls.mean(axis=0)
        controls -= controls[:, : -self.n_later].mean(axis=1, keepdims=True)
        earlier = controls[:, : -self.n_later].reshape(len(controls), -1)
        targets = block.treated_before - block.treated_mean
        slopes = ridge_slopes(earlier, targets.reshape(len(targets), -1), UNIT_RIDGE)
        return np.tensordot(slopes.T, controls, 1)

    def time_weights(self, donors: np.ndarray) -> np.ndarray:
        gaps = self.blocks[donors] - self.after[donors, None]
        gaps -= gaps.mean(axis=0)
        rows = gaps.swapaxes(0, 1).reshape(gaps.shape[1], -1)
        return self.method.time_weights(rows, np.diff(self.edges))


def treated_mean(shares: np.ndarray, curves: np.ndarray) -> np.ndarray:
    """Over each unit's periods, and then over the units that have any. NaN if none has."""
    counts = (~np.isnan(curves)).sum(axis=1)
    with np.errstate(invalid="ignore"):
        return shares @ (np.nansum(curves, axis=1) / counts.clip(1)) / (shares @ (counts > 0))


class SyntheticFit:
    """The weights for one start, from which the effect in any of the later periods follows."""

    def __init__(self, method: Synthetic, block: Block) -> None:
        self.block = block
        self.history = _History(method, block)
        n = len(block.controls)
        lengths = np.diff(self.history.edges)
        self.weights, self.rmse = self.history.unit_weights(-1, len(block.treated))
        self.times = np.repeat(self.history.time_weights(np.arange(n)) / lengths, lengths)
        self.controls = np.concatenate([block.controls_before, block.controls_after], axis=1)
        self.treated = np.concatenate([block.treated_before, block.treated_after], axis=1)
        self.matched = self.treated
        if method.adjusts_units and len(block.treated) > 1 and np.isnan(block.treated_after).any():
            # The weights follow the treated mean, and the units seen in a period may differ.
            self.matched = self.treated - self.history.departures(block)
        self.gaps = self._gaps(self.matched, self.weights, self.times)
        self._block_gaps = functools.cache(functools.partial(_block_gaps, self.history))

    def _gaps(self, curves: np.ndarray, units: np.ndarray, periods: np.ndarray) -> np.ndarray:
        raw = curves - np.tensordot(units, self.controls, 1)
        return raw - (periods @ raw[:, : len(periods)])[:, None]

    def estimate(self, gaps: np.ndarray, later: slice = slice(None)) -> np.ndarray:
        """The mean of these gaps over some of the later periods."""
        mean = treated_mean(self.block.shares, gaps[:, len(self.times) :][:, later])
        # Weights sum to one only nearly, which must not pass for an effect where nothing varies.
        return np.where(np.abs(mean) <= 1e-13 * np.abs(self.controls[:, 0]).max(axis=0), 0.0, mean)

    @functools.cached_property
    def placebos(self) -> _Placebos | None:
        return _placebos(self.history) if len(self.weights) >= MIN_DONORS else None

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
        parts = list[VariancePart | None]()
        if placebos := self.placebos:
            after = block.controls_after[:, later].mean(axis=1) - self.history.level[:-1]
            errors = placebos.contrasts @ after - placebos.baselines
            influence[placebos.donors] = errors * np.linalg.norm(self.weights)
            # A unit that is seen in few of the periods has a noisier mean.
            seen = (~np.isnan(block.treated_after[:, later])).mean(axis=(1, 2))
            shares = block.shares[seen > 0] / block.shares[seen > 0].sum()
            size = np.sqrt(shares**2 @ (1 / seen[seen > 0]))
            donors = DonorErrors(
                int(block.treated[0]), block.controls[placebos.donors], errors * size
            )
            df = len(errors) - 1.0
            parts = [donors, self._group_shocks(after, later)]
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
        return {name: self.estimate(its) for name, its in gaps.items()}

    def described(self) -> SyntheticWeights:
        block = self.block
        times = self.times
        seen = ~np.isnan(self.gaps)
        with np.errstate(invalid="ignore"):
            gap = np.tensordot(block.shares, np.where(seen, self.gaps, 0), 1)
            gap /= np.tensordot(block.shares, seen, 1)
        path = np.tensordot(self.weights, self.controls, 1)
        path += times @ (block.treated_mean - path[: len(times)])
        usual = self.placebos.misfit if self.placebos else np.nan
        return SyntheticWeights(block.controls, self.weights, times, path, gap, self.rmse, usual)

    def past_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The estimates at false starts, each fitted on what precedes it; and their windows."""
        n_earlier = len(self.times)
        n_later = self.history.n_later
        starts = false_starts(possible_starts(n_earlier, n_later), n_later)
        errors = np.empty((len(starts), self.gaps.shape[2]))
        for k, start in enumerate(starts):
            fit = SyntheticFit(self.history.method, self.block.from_false_start(start))
            errors[k] = fit.estimate(fit.gaps)
        whole = ~np.isnan(errors).any(axis=1)
        return errors[whole], windows_from(starts[whole], n_later)

    def _group_shocks(self, after: np.ndarray, later: slice) -> CommonShocks | None:
        """The error from shocks to the treated as a group, which no placebo can show.

        It is measured on the gaps that ridge weights leave in blocks of earlier periods, which are
        taken to follow a first-order autoregression. What other weights add to those gaps is seen
        in the later periods too, so it is known, and gets the first row.
        """
        history = self.history
        times = self.times
        n_earlier = len(self.times)
        first, last, _ = later.indices(history.n_later)
        n_blocks = n_earlier // min(last - first, round(np.sqrt(n_earlier)))
        if n_blocks < 2:
            return None
        gaps, rho, ridge = self._block_gaps(n_blocks)
        changes = after - times @ history.before[:-1]
        level = ridge @ history.before.mean(axis=1)
        known = (self.weights + ridge[:-1]) @ changes - (1 - times.sum()) * level
        times = times + (1 - times.sum()) / n_earlier

        length = (last - first) * n_blocks / n_earlier  # in blocks
        contrast = np.r_[
            -np.add.reduceat(times, _edges(n_earlier, n_blocks)[:-1]),
            np.zeros(round(first * n_blocks / n_earlier)),
            np.diff(np.r_[0:length, length]) / length,
        ]
        spent = _variance(np.ones(n_blocks), rho) / n_blocks
        sums = gaps * np.sqrt(_variance(contrast, rho) / (n_blocks - spent))
        df = max(1.0, (n_blocks - 1) * (1 - rho**2) / (1 + rho**2))
        df *= min(1 + known @ known / (np.vdot(sums, sums) or 1), 1e3) ** 2  # Satterthwaite's rule
        labels = np.arange(len(sums) + 1)
        return CommonShocks(
            labels, np.vstack([known, sums]), np.full(len(labels), 1 / len(labels)), df
        )


class _Placebos(NamedTuple):
    """The Gram matrix of `contrasts @ later - baselines` is the covariance of one unit's error."""

    donors: np.ndarray
    contrasts: np.ndarray  # (n_donors, n_controls)
    baselines: np.ndarray  # (n_donors, n_grid)
    misfit: float  # the median, before the start


def _placebos(history: _History) -> _Placebos:
    """Each control in turn as the treated unit, with both sets of weights fitted again."""
    everyone = np.arange(len(history.after))
    by_spread = np.argsort(row_squares(history.paths.rows[:-1]), kind="stable")
    donors = np.sort(evenly_spaced(by_spread, MOST_PLACEBOS))
    contrasts = []
    baselines = []
    misfits = []
    for donor in donors:
        others = np.delete(everyone, donor)
        weights, rmse = history.unit_weights(donor, 1)
        contrast = np.insert(-weights, donor, 1) / np.sqrt((1 + weights @ weights) * len(donors))
        contrasts.append(contrast)
        baselines.append(
            history.time_weights(others) @ np.tensordot(contrast, history.blocks[:-1], 1)
        )
        misfits.append(rmse)
    return _Placebos(donors, np.array(contrasts), np.array(baselines), float(np.median(misfits)))


def _block_gaps(history: _History, n_blocks: int) -> tuple[np.ndarray, float, np.ndarray]:
    """Each block's gap under ridge weights fitted without it, and their autocorrelation.

    Also returns the contrast of the units that ridge weights give when fitted on all blocks.
    """
    n_earlier = history.before.shape[1]
    centred = history.before - history.before.mean(axis=1, keepdims=True)
    edges = _edges(n_earlier, n_blocks)
    paths = Paths(centred)
    means = _means(centred, edges)
    parts = []

    def without(held: slice) -> np.ndarray:
        n_left = n_earlier - (held.stop - held.start)
        # One period less its mean is zero, and the rounding left of it must not choose weights.
        if n_left < 2:
            return np.full(len(centred) - 1, 1 / (len(centred) - 1))
        if paths.is_tall:
            rest = np.delete(centred, held, axis=1)
            return Paths(rest - rest.mean(axis=1, keepdims=True)).ridge_weights(-1, UNIT_RIDGE)
        lost = Paths(centred[:, held]).gram + Paths(centred[:, held].sum(axis=1)).gram / n_left
        return ridge_weights(gap_products(paths.gram - lost, paths.donors(-1), -1), UNIT_RIDGE)

    for fold in np.array_split(np.arange(n_blocks), min(n_blocks, MOST_REFITS)):
        weights = without(slice(edges[fold[0]], edges[fold[-1] + 1]))
        parts.append(np.tensordot(np.r_[-weights, 1], means[:, fold], 1))
    gaps = np.vstack(parts)
    steps = gaps - gaps.mean(axis=0)
    rho = np.vdot(steps[1:], steps[:-1]) / (np.vdot(steps, steps) or 1)
    rho = np.clip(rho + (1 + 3 * rho) / n_blocks, 0, MOST_PERSISTENCE)  # Kendall's bias correction
    # Many short blocks would slow a joint band, and a triangular factor has the same Gram matrix.
    rows = np.asarray(np.linalg.qr(gaps, "r")) if n_blocks > MOST_ROWS else gaps
    return rows, float(rho), np.r_[-paths.ridge_weights(-1, UNIT_RIDGE), 1]


def _variance(weights: np.ndarray, rho: float) -> float:
    """Of a weighted sum of a first-order autoregression with unit variance."""
    products = np.correlate(weights, weights, "full")
    return float(products @ rho ** np.abs(np.arange(len(products)) - len(weights) + 1))


def _edges(n_periods: int, n_blocks: int) -> np.ndarray:
    return np.linspace(0, n_periods, n_blocks + 1).round().astype(int)


def _means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, edges[:-1], axis=1) / np.diff(edges)[:, None]
