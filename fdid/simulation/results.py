"""Tables and figures of a simulation study."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, listing
from fdid.display import overlays

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVES = ["estimate", "lower", "upper", "band_lower", "band_upper", "truth"]
KEYS = ["scenario", "method", "n"]

Key = tuple[str, str, int]


@dataclass(frozen=True, repr=False, eq=False)
class MonteCarloResults:
    """Every replication's curve and intervals. Returned by :func:`fdid.monte_carlo`."""

    _grids: dict[Key, pd.Index]
    _curves: dict[Key, np.ndarray]  # (n_replications, len(CURVES), n_grid)
    _alpha: float

    @property
    def replications(self) -> pd.DataFrame:
        """The metrics of `table`, one row per replication."""
        tables = {
            key: _metrics(self._curves[key], grid.to_numpy()) for key, grid in self._grids.items()
        }
        return pd.concat(tables, names=[*KEYS, "replication"]).reset_index()

    def table(self) -> pd.DataFrame:
        """Means over the replications, one row per scenario, method and size.

        Over the grid, ``bias`` is the mean error, ``mab`` the mean absolute error, ``ise`` the
        mean squared error and ``sup_err`` the largest. ``cover_25``, ``cover_50`` and
        ``cover_75`` are pointwise coverage at those percentages of the grid's range, and
        ``cover`` its mean over the grid. ``band_cover`` counts a miss anywhere. Widths are means.
        Each metric's Monte Carlo standard error is in a column ending in ``_mcse``.

        Examples
        --------
        Adjusting for the covariates lowers the error. A real study needs hundreds of replications.

        >>> import fdid
        >>> study = fdid.monte_carlo("S2", n=200, replications=5, methods=["cfdr", "naive"],
        ...                          formula="~ x1 + x2 + x3", learner="linear", n_boot=1000)
        >>> study.table()[["method", "mab", "sup_err"]].round(2)
          method   mab  sup_err
        0   cfdr  0.11     0.24
        1  naive  0.19     0.38
        """
        cells = self.replications.drop(columns="replication").groupby(KEYS, sort=False)
        parts = [cells.size().rename("replications"), cells.mean(), cells.sem().add_suffix("_mcse")]
        return pd.concat(parts, axis=1).reset_index()

    def _select(self, scenario: str | None, method: str | None, n: int | None) -> list[Key]:
        """The matching cells; the first scenario and its largest size unless others are named."""
        scenario = scenario or next(iter(self._grids))[0]
        n = n or max(key[2] for key in self._grids)
        keys = [k for k in self._grids if k[::2] == (scenario, n) and method in (None, k[1])]
        if not keys:
            raise FDIDError(f"The study has no such cell. It has {listing(self._grids, 12)}.")
        return keys

    def plot(
        self,
        ax: Axes | None = None,
        scenario: str | None = None,
        method: str | None = None,
        n: int | None = None,
    ) -> Axes:
        """Draw each method's mean estimate against the truth. One `method` also gets its mean band.

        By default it shows the first scenario, at the largest size.

        Examples
        --------
        >>> import fdid
        >>> study = fdid.monte_carlo("S2", n=200, replications=5, methods=["cfdr", "naive"],
        ...                          formula="~ x1 + x2 + x3", learner="linear", n_boot=1000)
        >>> ax = study.plot()
        """
        keys = self._select(scenario, method, n)
        means = {
            key[1]: pd.DataFrame(self._curves[key].mean(axis=0).T, self._grids[key], CURVES)
            for key in keys
        }
        return overlays.plot_against_truth(means, _cell(keys[0]), ax, self._alpha)

    def plot_error(
        self, ax: Axes | None = None, scenario: str | None = None, n: int | None = None
    ) -> Axes:
        """Draw each method's root mean squared error along the curve.

        Examples
        --------
        >>> import fdid
        >>> study = fdid.monte_carlo("S2", n=200, replications=5, methods=["cfdr", "naive"],
        ...                          formula="~ x1 + x2 + x3", learner="linear", n_boot=1000)
        >>> ax = study.plot_error()
        """
        keys = self._select(scenario, None, n)
        errors = {}
        for key in keys:
            estimate, *_, truth = self._curves[key].swapaxes(0, 1)
            errors[key[1]] = pd.Series(
                ((estimate - truth) ** 2).mean(axis=0) ** 0.5, self._grids[key]
            )
        return overlays.plot_errors(errors, _cell(keys[0]), ax)

    def _headline(self) -> pd.DataFrame:
        shown = ["replications", "bias", "ise", "cover", "band_cover", "band_cover_mcse"]
        return self.table().set_index(KEYS)[[*shown, "band_width"]].round(4)

    def __repr__(self) -> str:
        return self._headline().to_string()

    def _repr_html_(self) -> str:
        return self._headline().to_html()


def _cell(key: Key) -> str:
    return f"{key[0]}, n = {key[2]:,}"


def _metrics(curves: np.ndarray, grid: np.ndarray) -> pd.DataFrame:
    estimate, lower, upper, band_lower, band_upper, true = curves.swapaxes(0, 1)
    error = estimate - true
    covered = 1.0 * ((lower <= true) & (true <= upper))
    nearest = {q: np.abs(grid - grid[0] - np.ptp(grid) * q / 100).argmin() for q in (25, 50, 75)}
    return pd.DataFrame(
        {
            "bias": error.mean(axis=1),
            "mab": np.abs(error).mean(axis=1),
            "ise": (error**2).mean(axis=1),
            "sup_err": np.abs(error).max(axis=1),
            **{f"cover_{q}": covered[:, point] for q, point in nearest.items()},
            "cover": covered.mean(axis=1),
            "interval_width": (upper - lower).mean(axis=1),
            "band_cover": 1.0 * ((band_lower <= true) & (true <= band_upper)).all(axis=1),
            "band_width": (band_upper - band_lower).mean(axis=1),
        }
    )
