"""Unit and period effects: the imputation estimator, and the regression that it repairs.

Either estimate is the sum of the outcomes times some weights, so a unit's influence is its sum of
those weights times its residuals.
"""

from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, effective_size, row_squares, within_correlation
from fdid.core.effect import Effect
from fdid.core.errors import NotEstimableError
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.core.variance import DonorErrors
from fdid.estimators.method import FEW_CLUSTERS
from fdid.estimators.panel.lone_cluster import with_own_noise
from fdid.estimators.panel.method import PanelFit, RowsEffect, no_errors
from fdid.estimators.two_way import ABSORBED, TwoWayRegression, centred, regressions
from fdid.variance.donors import (
    LEAST_DONOR_PRESENCE,
    MIN_DONORS,
    cluster_variance,
    donor_errors,
    rank_note,
)

LEAST_CONTROL_SHARE = 0.2  # of the variance, for a lone control cluster to leave it unknown


class Imputation(PanelFit):
    """Borusyak, Jaravel and Spiess (2024); Liu, Wang and Xu (2024)."""

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self.baseline = panel.baseline
        self.starts = self.switches()[0]
        self.points: list[tuple[np.ndarray, np.ndarray, TwoWayRegression]] = []
        weights = panel.sampling_weights * self.baseline
        for y, seen, regression in regressions(panel.values, weights, centred(panel.x)):
            y -= regression.fit(weights * y)
            self.points.append((y * seen, seen, regression))
            self.used |= regression.varies

    def switches(self) -> tuple[np.ndarray, np.ndarray]:
        return replace(self.panel, known=self.panel.sampling_weights > 0).switches()

    def effect(self, rows: np.ndarray) -> RowsEffect:
        panel = self.panel
        sums = PointwiseEffects(self.panel, rows)
        last = None
        n_lost = 0
        unit, period = np.nonzero(rows & ~self.baseline)
        cell = np.unique(self.starts[unit, period] * rows.shape[1] + period, return_inverse=True)[1]
        for residual, seen, regression in self.points:
            if regression is not last:
                last = regression
                linked = rows & seen & regression.two_way.linked()
                target = _shares(panel.sampling_weights * linked)
                outcome_weights = target - regression.two_way.weights * regression.fit(target)
            n_lost += int((rows & seen).sum() - linked.sum())
            errors = residual * self.baseline
            errors[unit, period] = _about_cell_means(
                residual[unit, period], target[unit, period], cell, panel.clusters[unit]
            )
            sums.add(np.vdot(target, residual), outcome_weights, errors, seen & self.baseline)
        effect, notes = sums.effect()
        if not effect.ranking and effect.df:
            effect = _small_sample(effect, np.array(sums.variances), sums.is_target)
            notes = _no_errors(effect)
        return RowsEffect(effect, notes, sums.period_weights(), n_lost)


class TwoWayFixedEffects(PanelFit):
    """The regression on the treatment, with the clustered error of fixest and Stata."""

    splits_rows = False

    @staticmethod
    def unusable(panel: Panel) -> dict[str, np.ndarray]:
        return {"a single row": (panel.baseline | panel.treated_used).sum(axis=1) < 2}

    def effect(self, rows: np.ndarray) -> RowsEffect:
        panel = self.panel
        sums = PointwiseEffects(self.panel, rows)
        last = None
        baseline = panel.baseline
        weights = panel.sampling_weights * (panel.baseline | rows)
        for y, seen, regression in regressions(panel.values, weights, centred(panel.x)):
            if regression is not last:
                last = regression
                w = regression.two_way.weights
                within = rows - regression.fit(w * rows)
                if not (squares := np.vdot(w, within**2)) > ABSORBED * np.vdot(w, rows):
                    raise NotEstimableError(
                        "The effects of units and periods, with the covariates, explain the "
                        "treatment. It must change within units, at periods that differ among them."
                    )
                outcome_weights = w * within / squares
                n = np.count_nonzero(w)
                self.used = regression.varies
                n_clusters = len(np.unique(panel.clusters[w.any(axis=1)]))
                n_free = n - 1 - regression.rank - np.count_nonzero(w.any(axis=0))
                factor = n_clusters / max(n_clusters - 1, 1) * (n - 1) / max(n_free, 1)
            estimate = np.vdot(outcome_weights, y)
            errors = (y - regression.fit(w * y) - estimate * within) * (w > 0)
            sums.add(estimate, outcome_weights, errors * np.sqrt(factor), seen & baseline)
        effect, notes = sums.effect()
        if effect.ranking or not effect.df:
            return RowsEffect(effect, notes, sums.period_weights())
        effect = replace(effect, df=n_clusters - 1.0 if n_clusters > 2 else 0.0)
        if (fewest := min(sums.n_target, *map(effective_size, sums.variances))) < FEW_CLUSTERS:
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
    of_cluster = np.bincount(clusters, weights) / weights.sum().clip(1e-300)
    overall = (effects - weights @ effects / weights.sum().clip(1e-300)) * alone
    overall /= np.sqrt((1 - 2 * of_cluster + of_cluster @ of_cluster).clip(1e-12))[clusters]
    return np.where(alone, overall, (effects - means[cell]) / np.sqrt(kept.clip(1e-12)))


def _small_sample(effect: Effect, variances: np.ndarray, is_target: np.ndarray) -> Effect:
    """t intervals, by the number of clusters that carry the variance if all are alike.

    `variances` is (n_grid, n_clusters).
    """
    n_others = np.array([effective_size(point[~is_target]) for point in variances])
    matter = variances[:, ~is_target].sum(axis=1) > LEAST_CONTROL_SHARE * variances.sum(axis=1)
    if (matter & (n_others < 1.001)).any():
        return replace(effect, df=0.0)
    # The period effects take one of the other clusters' degrees of freedom.
    scale = np.where(
        (n_others > 1) & (n_others < FEW_CLUSTERS), n_others / (n_others - 1).clip(0.5), 1
    )
    influence = np.array(effect.influence)
    influence[~is_target[Groups(effect.clusters).index]] *= np.sqrt(scale)
    return replace(
        effect, influence=influence, df=max(min(map(effective_size, variances)) - 1, 1.0)
    )


def _no_errors(effect: Effect) -> list[Note]:
    return [] if effect.df else [no_errors()]


class PointwiseEffects:
    """An effect, gathered one grid point at a time."""

    def __init__(self, panel: Panel, rows: np.ndarray) -> None:
        self.panel = panel
        self.rows = rows
        self.units = np.flatnonzero(panel.sampling_weights.any(axis=1))
        self.clusters = Groups(panel.clusters[self.units])
        self.is_target = self.clusters.sum(rows[self.units].sum(axis=1)) > 0
        self.n_target = int(self.is_target.sum())
        self.estimate: list[float] = []
        self.influence: list[np.ndarray] = []
        self.variances: list[np.ndarray] = []  # by cluster, if the errors of all rows are alike
        self.fewest = self.n_target  # target clusters at any point
        self._unit_weights = np.zeros(len(self.units))
        self._baseline_weights = np.zeros(rows.shape[1])
        # For a lone cluster: each unit's estimate in its place, and its own outcome weights.
        self._placebos: list[np.ndarray] = []
        self._lone_weights: list[np.ndarray] = []
        self._lone_variances: list[float] = []  # of the estimate, by its own untreated rows

    def add(
        self, estimate: float, outcome_weights: np.ndarray, errors: np.ndarray, seen: np.ndarray
    ) -> None:
        """The arrays are (n_units, n_periods). `seen` marks the untreated rows with this point."""
        units = self.units
        sizes = np.abs(outcome_weights)
        self.estimate.append(estimate)
        self.influence.append(np.einsum("it,it->i", outcome_weights, errors)[units])
        self.variances.append(self.clusters.sum(np.sqrt(row_squares(sizes)[units])) ** 2)
        self._unit_weights += sizes.sum(axis=1)[units]
        self._baseline_weights -= (outcome_weights * ~self.rows)[self.rows.any(axis=1)].sum(axis=0)
        present = self.clusters.sum(np.einsum("it,it->i", sizes, self.rows)[units])
        self.fewest = min(self.fewest, int((present > 1e-9).sum()))
        if self.n_target == 1:
            lone = units[self.is_target[self.clusters.index]]
            self._lone_weights.append(outcome_weights[lone])
            contrast = self._lone_weights[-1].sum(axis=0)
            counts = seen[lone].sum(axis=0)
            own_errors = (errors[lone] * seen[lone]).sum(axis=0) / counts.clip(1)
            own_variance = own_errors @ own_errors / max(np.count_nonzero(counts) - 1, 1)
            self._lone_variances.append(own_variance * (contrast @ contrast))
            after = contrast.clip(0)
            before = -contrast.clip(max=0)
            means = []
            for side, least in ((after, LEAST_DONOR_PRESENCE), (before, 1e-9)):
                share = seen @ side / (side.sum() or 1)
                means.append((errors * seen) @ side / np.where(share >= least, share, np.nan))
            self._placebos.append((means[0] - means[1])[units])

    def period_weights(self) -> np.ndarray:
        """Of the target units' baselines, averaged over the grid."""
        return self._baseline_weights / (self._baseline_weights.sum() or 1)

    def effect(self) -> tuple[Effect, list[Note]]:
        """With one treated cluster, the others are treated in its place (Conley and Taber)."""
        influence = np.column_stack(self.influence)
        weights = self._unit_weights / len(self.estimate) / 2
        clusters = self.panel.clusters[self.units]
        effect = Effect(np.array(self.estimate), influence, weights, self.units, clusters)
        if self.n_target > 1 and self.fewest > 1:
            return effect, []
        if self.n_target > 1 or not (donors := self._donors()):
            return replace(effect, df=0.0), [no_errors()]
        influence[self.is_target[self.clusters.index]] = 0
        n = len(donors.donors)
        noun = "unit" if len(self.clusters) == len(self.units) else "cluster"
        effect = replace(effect, df=n - 1.0).with_parts(donors)
        effect, notes = with_own_noise(effect, np.array(self._lone_variances))
        return effect, [rank_note(noun, n), *notes] if effect.df else notes

    def _donors(self) -> DonorErrors | None:
        errors = np.column_stack(self._placebos)
        kept = ~self.is_target[self.clusters.index] & ~np.isnan(errors).any(axis=1)
        if len(np.unique(self.clusters.index[kept])) < MIN_DONORS:
            return None
        donors = Groups(self.panel.clusters[self.units][kept])
        weights = self.panel.unit_weights[self.units][kept]
        shares = weights / donors.sum(weights)[donors.index]
        n = len(donors)
        # Donors of one unit cannot show the correlation, so it is taken to be the highest.
        correlation = 1.0 if n == kept.sum() else within_correlation([(errors[kept], donors)])
        outcome_weights = np.array(self._lone_weights)
        contrast_squares = row_squares(outcome_weights.sum(axis=1))
        donor_sizes = correlation + (1 - correlation) * donors.sum(shares**2)
        # A residual lacks the error of the period effects, which the estimate has on top.
        placebo_errors = donors.sum(errors[kept], shares) * np.sqrt((n + 1) / (n - 1))
        return donor_errors(
            int(self.clusters.labels[self.is_target][0]),
            donors.labels,
            placebo_errors,
            np.outer(donor_sizes, contrast_squares),
            cluster_variance(outcome_weights, correlation),
        )
