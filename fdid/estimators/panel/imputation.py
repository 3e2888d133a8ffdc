"""Unit and period effects: the imputation estimator, and the regression that it repairs.

Either estimate is the sum of `v * y` over all rows, so a unit's influence is its sum of `v` times
its residuals.
"""

from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, effective_size
from fdid.core.effect import Effect
from fdid.core.errors import NotEstimableError
from fdid.core.notes import Note
from fdid.core.sample import Spells
from fdid.core.variance import DonorErrors
from fdid.estimators.method import FEW_CLUSTERS
from fdid.estimators.panel.method import PanelFit, RowsEffect
from fdid.estimators.two_way import ABSORBED, TwoWayRegression, centred, regressions
from fdid.estimators.variance import MIN_DONORS, rank_note

LEAST_SEEN = 0.8  # of the target's periods, for a cluster to be treated in its place


class Imputation(PanelFit):
    """Borusyak, Jaravel and Spiess (2024); Liu, Wang and Xu (2024)."""

    def __init__(self, spells: Spells) -> None:
        super().__init__(spells)
        self.baseline, self.starts = spells.baseline, spells.switches()[0]
        self.points: list[tuple[np.ndarray, np.ndarray, TwoWayRegression]] = []
        weights = spells.weights * self.baseline
        for y, seen, regression in regressions(spells.panel.values, weights, centred(spells.x)):
            y -= regression.fit(weights * y)
            self.points.append((y * seen, seen, regression))
            self.used |= regression.varies

    def effect(self, rows: np.ndarray) -> RowsEffect:
        spells, sums, last, n_lost = self.spells, _Sums(self.spells, rows), None, 0
        unit, period = np.nonzero(rows & ~self.baseline)
        cell = np.unique(self.starts[unit, period] * rows.shape[1] + period, return_inverse=True)[1]
        for residual, seen, regression in self.points:
            if regression is not last:
                last, linked = regression, rows & seen & regression.two_way.linked()
                target = _shares(spells.weights * linked)
                v = target - regression.two_way.weights * regression.fit(target)
            n_lost += int((rows & seen).sum() - linked.sum())
            errors = residual * self.baseline
            errors[unit, period] = _about_cell_means(
                residual[unit, period], target[unit, period], cell, spells.clusters[unit]
            )
            sums.add(np.vdot(target, residual), v, errors, seen & self.baseline)
        effect, notes = sums.effect()
        if not effect.ranking and effect.df:
            effect = _small_sample(effect, sums.variances, sums.is_target)
            notes = _no_errors(effect)
        return RowsEffect(effect, notes, sums.period_weights(), n_lost)


class TwoWayFixedEffects(PanelFit):
    """The regression on the treatment, with the clustered error of fixest and Stata."""

    splits_rows = False

    @staticmethod
    def unusable(spells: Spells) -> dict[str, np.ndarray]:
        return {"a single row": (spells.baseline | spells.treated).sum(axis=1) < 2}

    def effect(self, rows: np.ndarray) -> RowsEffect:
        spells, sums, last = self.spells, _Sums(self.spells, rows), None
        baseline, weights = spells.baseline, spells.weights * (spells.baseline | rows)
        for y, seen, regression in regressions(spells.panel.values, weights, centred(spells.x)):
            if regression is not last:
                last, w = regression, regression.two_way.weights
                within = rows - regression.fit(w * rows)
                if not (squares := np.vdot(w, within**2)) > ABSORBED * np.vdot(w, rows):
                    raise NotEstimableError(
                        "The effects of units and periods, with the covariates, explain the "
                        "treatment. It must change within units, at periods that differ among them."
                    )
                v, n, self.used = w * within / squares, np.count_nonzero(w), regression.varies
                n_clusters = len(np.unique(spells.clusters[w.any(axis=1)]))
                n_free = n - 1 - regression.rank - np.count_nonzero(w.any(axis=0))
                factor = n_clusters / max(n_clusters - 1, 1) * (n - 1) / max(n_free, 1)
            estimate = np.vdot(v, y)
            errors = (y - regression.fit(w * y) - estimate * within) * (w > 0)
            sums.add(estimate, v, errors * np.sqrt(factor), seen & baseline)
        effect, notes = sums.effect()
        if effect.ranking or not effect.df:
            return RowsEffect(effect, notes, sums.period_weights())
        effect = replace(effect, df=n_clusters - 1.0 if n_clusters > 2 else 0.0)
        if (fewest := min(sums.n_target, effective_size(sums.variances))) < FEW_CLUSTERS:
            text = (
                f"The estimate rests on about {fewest:.0f} units or clusters, so the published "
                "intervals of this regression are too narrow. The other methods correct for this."
            )
            notes = _no_errors(effect) or [Note("few clusters", text, "inference")]
        return RowsEffect(effect, notes, sums.period_weights())


def _shares(weights: np.ndarray) -> np.ndarray:
    if not weights.any():
        raise NotEstimableError(
            "At some point of the curve, no treated row has both a value and untreated rows of its "
            "unit and its period. Leave that point out."
        )
    return weights / weights.sum()


def _about_cell_means(
    effects: np.ndarray, weights: np.ndarray, cell: np.ndarray, clusters: np.ndarray
) -> np.ndarray:
    """Each effect less the mean of those with its start and period.

    As published, a cell of one cluster would show no error, and a small one too little. The first
    is centred on the mean of all cells instead, and the second is scaled up as by HC2.
    """
    if not len(cell):
        return effects
    pairs, pair = np.unique(cell * (clusters.max() + 1) + clusters, return_inverse=True)
    totals = np.bincount(cell, weights).clip(1e-300)
    means = np.bincount(cell, weights * effects) / totals
    shares = np.bincount(pair, weights) / totals[pairs // (clusters.max() + 1)]
    squares = np.bincount(pairs // (clusters.max() + 1), shares**2)[cell]
    kept = np.where(squares > 1 / FEW_CLUSTERS + 1e-9, 1 - 2 * shares[pair] + squares, 1)
    alone = squares > 1 - 1e-9
    overall = (effects - weights @ effects / weights.sum().clip(1e-300)) * alone
    return np.where(alone, overall, (effects - means[cell]) / np.sqrt(kept.clip(1e-12)))


def _small_sample(effect: Effect, variances: np.ndarray, is_target: np.ndarray) -> Effect:
    """t intervals, by the number of clusters that carry the variance if all are alike."""
    df, n_others = effective_size(variances) - 1, effective_size(variances[~is_target])
    influence = np.array(effect.influence)
    if 1 < n_others < FEW_CLUSTERS:  # the period effects take one of their degrees of freedom
        others = ~is_target[Groups(effect.clusters).index]
        influence[others] *= np.sqrt(n_others / max(n_others - 1, 0.5))
    return replace(effect, influence=influence, df=max(df, 1.0) if df > 0.5 else 0.0)


def _no_errors(effect: Effect) -> list[Note]:
    text = "No standard errors: too few units or clusters are compared to show how much they vary."
    return [] if effect.df else [Note("no standard errors", text, "inference")]


class _Sums:
    """An effect, gathered one grid point at a time."""

    def __init__(self, spells: Spells, rows: np.ndarray) -> None:
        self.spells, self.rows = spells, rows
        self.units = np.flatnonzero(spells.weights.any(axis=1))
        self.clusters = Groups(spells.clusters[self.units])
        self.is_target = self.clusters.sum(rows[self.units].sum(axis=1)) > 0
        self.n_target = int(self.is_target.sum())
        self.estimate: list[float] = []
        self.influence: list[np.ndarray] = []
        self.placebos: list[np.ndarray] = []

    def add(self, estimate: float, v: np.ndarray, errors: np.ndarray, seen: np.ndarray) -> None:
        """`seen` marks the untreated rows that have this point."""
        self.estimate.append(estimate)
        self.influence.append(np.einsum("it,it->i", v, errors)[self.units])
        self.v = v
        if self.n_target == 1:
            own = self.units[self.is_target[self.clusters.index]]
            contrast, weights = v[own].sum(axis=0), self.spells.weights * seen
            totals = self.clusters.sum(weights[self.units])
            means = self.clusters.sum((weights * errors)[self.units]) / totals.clip(1e-300)
            sides: list[np.ndarray] = []
            for side in (contrast.clip(0), -contrast.clip(max=0)):
                present = (totals > 0) @ side / (side.sum() or 1)
                enough = present >= (1e-9 if sides else LEAST_SEEN)
                sides.append(means @ side / np.where(enough, present, np.nan))
            self.placebos.append(sides[0] - sides[1])

    @property
    def variances(self) -> np.ndarray:
        """Each cluster's part of the variance, if the errors of all rows are alike."""
        return self.clusters.sum(np.sqrt((self.v[self.units] ** 2).sum(axis=1))) ** 2

    def period_weights(self) -> np.ndarray:
        weights = -(self.v * ~self.rows)[self.rows.any(axis=1)].sum(axis=0)
        return weights / (weights.sum() or 1)

    def effect(self) -> tuple[Effect, list[Note]]:
        """With one treated cluster, the others are treated in its place (Conley and Taber)."""
        influence, weights = np.column_stack(self.influence), np.abs(self.v[self.units]).sum(axis=1)
        clusters = self.spells.clusters[self.units]
        effect = Effect(np.array(self.estimate), influence, weights / 2, self.units, clusters)
        if self.n_target > 1:
            return effect, []
        errors = np.column_stack(self.placebos)
        kept = ~self.is_target & ~np.isnan(errors).any(axis=1)
        if (n := int(kept.sum())) < MIN_DONORS:
            return replace(effect, df=0.0), _no_errors(replace(effect, df=0.0))
        influence[self.is_target[self.clusters.index]] = 0
        # A residual lacks the error of the period effects, which the estimate has on top.
        curves, labels = errors[kept] * np.sqrt((n + 1) / (n - 1) / n), self.clusters.labels
        donors = DonorErrors(int(labels[self.is_target][0]), labels[kept], curves, ranked=True)
        noun = "unit" if len(self.clusters) == len(self.units) else "cluster"
        return replace(effect, df=n - 1.0).with_parts(donors), [rank_note(noun, n)]
