"""One start date: the weights, the estimate, and its error from placebos and from earlier gaps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fdid.core.arrays import evenly_spaced
from fdid.core.effect import Effect
from fdid.core.variance import CommonShocks, DonorErrors
from fdid.estimators.synthetic.weights import Ridge, Synthetic, ridge_slopes
from fdid.estimators.variance import MIN_DONORS

MOST_PLACEBOS, MOST_REFITS = 60, 20
MOST_PERSISTENCE = 0.9  # the correlation of neighbouring blocks


class Block(NamedTuple):
    """Curves as (n_units, n_periods, n_grid). Only `treated_after` may have gaps."""

    controls: np.ndarray  # positions in the study
    treated: np.ndarray
    controls_before: np.ndarray
    treated_before: np.ndarray
    controls_after: np.ndarray
    treated_after: np.ndarray
    control_shares: np.ndarray  # of the sampling weights in each group
    shares: np.ndarray

    @property
    def treated_mean(self) -> np.ndarray:
        """Before the start."""
        return np.average(self.treated_before, 0, self.shares)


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
        self.method, self.n_later = method, block.controls_after.shape[1]
        self.control_shares = block.control_shares
        before = np.concatenate([block.controls_before, block.treated_mean[None]])
        self.level = before.mean(axis=1) * method.intercept
        before -= self.level[:, None]
        # Weights sum to one, so what all units share changes nothing but the rounding.
        common = before[:-1].mean(axis=0)
        self.before, n_earlier = before - common, before.shape[1]
        self.after = block.controls_after.mean(axis=1) - self.level[:-1]
        self.gram = _products(self.before)
        steps = np.diff(block.controls_before, axis=1).reshape(-1, before.shape[2])
        self.noise = float(steps.var(axis=0, ddof=1).sum()) * n_earlier if len(steps) > 1 else 0.0
        self.edges = _edges(n_earlier, min(n_earlier, method.most_blocks or n_earlier))
        self.blocks = _means(before, self.edges)

    def unit_weights(
        self, donors: np.ndarray, target: int, n_treated: int
    ) -> tuple[np.ndarray, float]:
        """Also returns the root mean square of the earlier gaps."""
        gaps = _gaps(self.gram, donors, target)
        weights = self.method.unit_weights(gaps, self.noise, n_treated * self.n_later)
        if not self.method.adjusts_units:
            weights = self.control_shares[donors] / self.control_shares[donors].sum()
        return weights, float(np.sqrt(max(weights @ gaps @ weights, 0) / self.before[0].size))

    def departures(self, block: Block) -> np.ndarray:
        """Each treated unit's path less the treated mean's, as the controls' paths predict it."""
        controls = np.concatenate([block.controls_before, block.controls_after], axis=1)
        controls -= controls.mean(axis=0)
        controls -= controls[:, : -self.n_later].mean(axis=1, keepdims=True)
        earlier = controls[:, : -self.n_later].reshape(len(controls), -1)
        targets = block.treated_before - block.treated_mean
        slopes = ridge_slopes(earlier @ earlier.T, earlier @ targets.reshape(len(targets), -1).T)
        return np.tensordot(slopes.T, controls, 1)

    def time_weights(self, donors: np.ndarray) -> np.ndarray:
        gaps = self.blocks[donors] - self.after[donors, None]
        gaps -= gaps.mean(axis=0)
        rows = gaps.swapaxes(0, 1).reshape(gaps.shape[1], -1)
        return self.method.time_weights(rows, np.diff(self.edges))


def synthetic(method: Synthetic, block: Block) -> tuple[Effect, SyntheticWeights]:
    """The mean effect on the treated units over the later periods in which they are seen."""
    history, n, n_treated = _History(method, block), len(block.controls), len(block.treated)
    weights, rmse = history.unit_weights(np.arange(n), n, n_treated)
    lengths = np.diff(history.edges)
    times = np.repeat(history.time_weights(np.arange(n)) / lengths, lengths)

    controls = np.concatenate([block.controls_before, block.controls_after], axis=1)
    treated = np.concatenate([block.treated_before, block.treated_after], axis=1)

    matched = treated
    if method.adjusts_units and n_treated > 1 and np.isnan(block.treated_after).any():
        # The weights follow the treated mean, and the units seen in a period may differ from it.
        matched = treated - history.departures(block)

    def gaps(curves: np.ndarray, units: np.ndarray, periods: np.ndarray) -> np.ndarray:
        raw = curves - np.tensordot(units, controls, 1)
        return raw - (periods @ raw[:, : len(periods)])[:, None]

    def mean_gap(curves: np.ndarray, units: np.ndarray, periods: np.ndarray) -> np.ndarray:
        mean = block.shares @ np.nanmean(gaps(curves, units, periods)[:, len(periods) :], axis=1)
        # Weights sum to one only nearly, which must not pass for an effect where nothing varies.
        return np.where(np.abs(mean) > 1e-13 * np.abs(controls[:, 0]).max(axis=0), mean, 0.0)

    even = np.full(len(times), 1 / len(times))
    stages = {
        "no adjustment": mean_gap(treated, block.control_shares, even),
        "unit weights": mean_gap(matched, weights, even * method.intercept),
        "time weights": mean_gap(matched, weights, times),
    }
    estimate, unit_gaps = stages["time weights"], gaps(matched, weights, times)
    seen = ~np.isnan(unit_gaps)
    with np.errstate(invalid="ignore"):
        gap = np.tensordot(block.shares, np.where(seen, unit_gaps, 0), 1)
        gap /= np.tensordot(block.shares, seen, 1)
    path = np.tensordot(weights, controls, 1)
    path += times @ (block.treated_mean - path[: len(times)])

    units = np.r_[block.controls, block.treated]
    influence = np.zeros((len(units), len(estimate)))
    df, donor_errors, shocks, placebo_rmse = 0.0, None, None, np.nan
    if n >= MIN_DONORS:
        donors, errors, placebo_rmse = _placebos(history)
        influence[donors] = errors * np.linalg.norm(weights)
        # A unit that is seen in few of the later periods has a noisier mean.
        size = block.shares**2 @ (1 / seen[:, len(times) :].mean(axis=(1, 2)))
        owner = int(block.treated[0])
        donor_errors = DonorErrors(owner, block.controls[donors], errors * np.sqrt(size))
        df, shocks = len(donors) - 1.0, _group_shocks(history, weights, times)
    order = np.argsort(units)
    units, by_unit = units[order], np.r_[weights, block.shares][order]
    effect = Effect(estimate, influence[order], by_unit, units, units, df, stages=stages)
    fitted = SyntheticWeights(block.controls, weights, times, path, gap, rmse, placebo_rmse)
    return effect.with_parts(donor_errors, shocks), fitted


def _placebos(history: _History) -> tuple[np.ndarray, np.ndarray, float]:
    """Each control in turn as the treated unit, with both sets of weights fitted again.

    Returns those controls, rows whose Gram matrix is the covariance of one unit's error, and the
    median misfit before the start.
    """
    everyone = np.arange(len(history.after))
    by_spread = np.argsort(np.diag(history.gram)[:-1], kind="stable")
    donors, errors, misfits = np.sort(evenly_spaced(by_spread, MOST_PLACEBOS)), [], []
    for donor in donors:
        others = np.delete(everyone, donor)
        weights, rmse = history.unit_weights(others, donor, 1)
        changes = history.after - history.time_weights(others) @ history.blocks[:-1]
        errors.append((changes[donor] - weights @ changes[others]) / np.sqrt(1 + weights @ weights))
        misfits.append(rmse)
    return donors, np.array(errors) / np.sqrt(len(donors)), float(np.median(misfits))


def _group_shocks(history: _History, weights: np.ndarray, times: np.ndarray) -> CommonShocks | None:
    """The error from shocks to the treated as a group, which no placebo can show.

    It is measured on the gaps that ridge weights leave, in blocks of earlier periods, each under
    weights fitted without it. The blocks are taken to follow a first-order autoregression. What
    other `weights` add to those gaps is seen in the later periods too, so it is known, and gets
    the first row.
    """
    n_earlier, n_later = len(times), history.n_later
    n_blocks = n_earlier // min(n_later, round(np.sqrt(n_earlier)))
    if n_blocks < 2:
        return None
    level, edges = history.before.mean(axis=1), _edges(n_earlier, n_blocks)
    centred = history.before - level[:, None]
    gram, means, parts = _products(centred), _means(centred, edges), []

    def by_ridge(gram: np.ndarray) -> np.ndarray:
        return np.r_[-Ridge().unit_weights(_gaps(gram, np.arange(len(weights)), -1), 0, 0), 1]

    for fold in np.array_split(np.arange(n_blocks), min(n_blocks, MOST_REFITS)):
        held = centred[:, edges[fold[0]] : edges[fold[-1] + 1]]
        lost = _products(held) + _products(held.sum(axis=1)) / (n_earlier - held.shape[1])
        # One period less its mean is zero, and the rounding left of it must not choose weights.
        rest = gram - lost if n_earlier - held.shape[1] > 1 else 0 * gram
        parts.append(np.tensordot(by_ridge(rest), means[:, fold], 1))
    gaps, ridge = np.vstack(parts), by_ridge(gram)
    changes = history.after - times @ history.before[:-1]
    known = (weights + ridge[:-1]) @ changes - (1 - times.sum()) * (ridge @ level)
    times = times + (1 - times.sum()) / n_earlier

    steps = gaps - gaps.mean(axis=0)
    rho = np.vdot(steps[1:], steps[:-1]) / (np.vdot(steps, steps) or 1)
    rho = np.clip(rho + (1 + 3 * rho) / n_blocks, 0, MOST_PERSISTENCE)  # Kendall's bias correction
    later = n_later * n_blocks / n_earlier  # in blocks
    contrast = np.r_[-np.add.reduceat(times, edges[:-1]), np.diff(np.r_[0:later, later]) / later]
    spent = _variance(np.ones(n_blocks), rho) / n_blocks
    sums = gaps * np.sqrt(_variance(contrast, rho) / (n_blocks - spent))
    df = max(1.0, (n_blocks - 1) * (1 - rho**2) / (1 + rho**2))
    df *= min(1 + known @ known / (np.vdot(sums, sums) or 1), 1e3) ** 2  # Satterthwaite's rule
    labels = np.arange(n_blocks + 1)
    return CommonShocks(labels, np.vstack([known, sums]), np.full(len(labels), 1 / len(labels)), df)


def _gaps(gram: np.ndarray, donors: np.ndarray, target: int) -> np.ndarray:
    """From the units' products, those of the donors' differences from the target."""
    cross = gram[donors, target]
    return gram[np.ix_(donors, donors)] - cross - cross[:, None] + gram[target, target]


def _variance(weights: np.ndarray, rho: float) -> float:
    """Of a weighted sum of a first-order autoregression with unit variance."""
    products = np.correlate(weights, weights, "full")
    return float(products @ rho ** np.abs(np.arange(len(products)) - len(weights) + 1))


def _products(values: np.ndarray) -> np.ndarray:
    rows = values.reshape(len(values), -1)
    return rows @ rows.T


def _edges(n_periods: int, n_blocks: int) -> np.ndarray:
    return np.linspace(0, n_periods, n_blocks + 1).round().astype(int)


def _means(values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.add.reduceat(values, edges[:-1], axis=1) / np.diff(edges)[:, None]
