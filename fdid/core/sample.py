"""The arrays of one comparison, as every layer after `frame` sees them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from fdid.core.errors import count

# A panel has the first two arms. Repeated cross-sections have all four, and the first two are
# then the later period.
TREATED, CONTROL, TREATED_BEFORE, CONTROL_BEFORE = range(4)

# The effect is the sum over arms of sign * mean, with every mean taken at the treated covariates.
SIGN = {TREATED: 1, CONTROL: -1, TREATED_BEFORE: -1, CONTROL_BEFORE: 1}
ARM_NAMES = {
    TREATED: "treated units",
    CONTROL: "controls",
    TREATED_BEFORE: "treated units of the earlier period",
    CONTROL_BEFORE: "controls of the earlier period",
}


@dataclass(frozen=True)
class Design:
    """An intercept followed by standardised columns, so that their units cannot matter."""

    matrix: np.ndarray  # (n_units, 1 + n_columns)
    names: tuple[str, ...]
    center: np.ndarray  # (n_columns,)
    scale: np.ndarray  # (n_columns,)
    raw: np.ndarray | None = None  # the columns unscaled, only while a caller's model needs them

    def take(self, rows: np.ndarray) -> Design:
        raw = None if self.raw is None else self.raw[rows]
        return replace(self, matrix=self.matrix.take(rows, axis=0), raw=raw)


@dataclass(frozen=True)
class GapNoise:
    """The variance that the filling of gaps adds to each unit's outcome, independently."""

    strata: np.ndarray  # (n_units,)
    variances: np.ndarray  # (n_strata, n_grid)

    def take(self, rows: np.ndarray) -> GapNoise:
        return replace(self, strata=self.strata[rows])


@dataclass(frozen=True)
class Sample:
    """One row per unit. `units` and `clusters` count within the whole dataset."""

    outcome: np.ndarray  # (n_units, n_grid): the change; in cross-sections, the level
    arm: np.ndarray
    design: Design
    propensity_design: Design | None  # None: the same as `design`
    weights: np.ndarray  # mean one
    units: np.ndarray
    clusters: np.ndarray
    folds: np.ndarray | None = None  # the caller's own labels
    second_cluster: np.ndarray | None = None  # a second clustering, which cuts across the first
    levels: np.ndarray | None = None  # of a large factor, which is absorbed and not in the design
    counts_neighbours: bool = True  # see `with_donors`; files of formats 1 and 2 do not
    gap_noise: GapNoise | None = None

    def __len__(self) -> int:
        return len(self.arm)

    @property
    def is_panel(self) -> bool:
        return bool(self.arm.max() <= CONTROL)

    @property
    def arms(self) -> range:
        return range(2 if self.is_panel else 4)

    @property
    def treated(self) -> np.ndarray:
        return in_treated_group(self.arm)

    @property
    def signs(self) -> np.ndarray:
        return np.array([SIGN[arm] for arm in range(4)])[self.arm]

    def rows(self, arm: int) -> np.ndarray:
        return np.flatnonzero(self.arm == arm)

    def n_clusters(self, rows: np.ndarray | slice = slice(None)) -> int:
        return int(np.count_nonzero(np.bincount(self.clusters[rows])))

    def describe_clusters(self) -> tuple[str, str]:
        """The word for an independent unit, and the number of them in each group."""
        noun = "unit" if self.n_clusters() == len(self) else "cluster"
        treated = self.n_clusters(self.treated)
        controls = self.n_clusters(~self.treated)
        return noun, f"{count(treated, f'treated {noun}')} and {count(controls, f'control {noun}')}"

    def take(self, rows: np.ndarray) -> Sample:
        separate = self.propensity_design
        return Sample(
            outcome=self.outcome[rows],
            arm=self.arm[rows],
            design=self.design.take(rows),
            propensity_design=separate.take(rows) if separate else None,
            weights=self.weights[rows] / self.weights[rows].mean(),
            units=self.units[rows],
            clusters=self.clusters[rows],
            second_cluster=None if self.second_cluster is None else self.second_cluster[rows],
            levels=None if self.levels is None else self.levels[rows],
            counts_neighbours=self.counts_neighbours,
            gap_noise=self.gap_noise and self.gap_noise.take(rows),
        )

    def gap_variances(self, rows: np.ndarray) -> np.ndarray:
        """What filled gaps add to these units' variances: (n_rows, n_grid), or one zero each."""
        if self.gap_noise is None:
            return np.zeros((len(rows), 1))
        return self.gap_noise.variances[self.gap_noise.strata[rows]]


def lack_controls(arm: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """The treated units in whose level some other arm has nobody."""
    present = np.zeros((arm.max() + 1, levels.max() + 1), dtype=bool)
    present[arm, levels] = True
    return (arm == TREATED) & (present.sum(axis=0) < len(present))[levels]


def in_treated_group(arm: np.ndarray) -> np.ndarray:
    return (arm == TREATED) | (arm == TREATED_BEFORE)


@dataclass(frozen=True)
class Scattered:
    """Measurements at each curve's own times, sorted by curve and then by time."""

    sizes: np.ndarray  # (n_curves,) measurements per curve
    time: np.ndarray
    value: np.ndarray

    def __len__(self) -> int:
        return len(self.sizes)

    @property
    def curve(self) -> np.ndarray:
        return np.repeat(np.arange(len(self)), self.sizes)

    def take(self, curves: np.ndarray) -> Scattered:
        sizes = self.sizes[curves]
        shift = np.cumsum(self.sizes)[curves] - np.cumsum(sizes)
        rows = np.arange(sizes.sum()) + np.repeat(shift, sizes)
        return Scattered(sizes, self.time[rows], self.value[rows])


Measurements = np.ndarray | Scattered  # an array is (n_curves, n_grid), with NaN for gaps
