"""Quantile effects from a joint band for two distribution functions.

After Chernozhukov, Fernández-Val, Melly and Wüthrich (2020).
"""

from dataclasses import replace

import numpy as np

from fdid.core.effect import Effect, combine
from fdid.core.errors import FDIDError, listing
from fdid.core.notes import Note
from fdid.frame.grid import Axis
from fdid.inference.draws import Draws
from fdid.inference.intervals import Inference

TIE = 1e-9  # a share that rounding leaves this far short of a level reaches it


def quantile_effects(
    effect: Effect, axis: Axis, levels: np.ndarray, draws: Draws, alpha: float
) -> tuple[dict[str, np.ndarray], list[Note]]:
    """The columns of the table, for an effect on a distribution curve."""
    if (observed := effect.observed) is None or not observed.is_distribution:
        raise FDIDError(
            "Quantile effects need a fit of both periods' distribution_curves, or an average in an "
            "event study of them. A result from a format 1 file must be fitted again."
        )
    if not (observed.df and effect.df):
        raise FDIDError(
            "Quantile effects need the error of the treated group's own distribution, which takes "
            "two treated clusters or more. Use the band of the distribution curve instead."
        )
    untreated = replace(combine([observed, effect], [1, -1]), df=effect.df)
    effects = [observed, untreated]
    if observed.estimate[0] > observed.estimate[-1]:  # shares above each threshold
        flipped = [effect.map(-np.eye(len(axis.grid))) for effect in effects]
        effects = [replace(effect, estimate=1 + effect.estimate) for effect in flipped]
    inference = Inference(effects, draws)
    curves = np.array([inference.estimate, *inference.limits(alpha, "band")]).reshape(3, 2, -1)
    # The position of the first threshold at which each rearranged curve reaches each level.
    middle, high, low = (curves.clip(0, 1)[..., None] < levels - TIE).sum(axis=2)

    atoms = np.append(np.zeros(len(axis.grid), bool) if axis.atoms is None else axis.atoms, False)
    at = np.r_[axis.grid, np.inf]
    below = np.r_[-np.inf, axis.grid]
    floor = np.where(atoms, at, below)  # the least that a quantile found at a position can be
    if (beyond := (np.isinf(at[middle]) | np.isinf(floor[middle])).any(axis=0)).any():
        shares = np.sort(curves[0].clip(0, 1))
        raise FDIDError(
            f"Quantiles {listing(levels[beyond])} lie beyond the grid, which reaches the levels "
            f"from {0 if atoms[0] else shares[:, 0].max():.3f} to {shares[:, -1].min():.3f}. Ask "
            "for levels in between, or give distribution_curves a wider grid."
        )
    columns = {
        "estimate": at[middle[0]] - at[middle[1]],
        "band_lower": floor[low[0]] - at[high[1]],
        "band_upper": at[high[0]] - floor[low[1]],
        "treated": at[middle[0]],
        "counterfactual": at[middle[1]],
    }
    return columns, _monotone_notes(effects[1], axis.grid, draws, alpha)


def _monotone_notes(untreated: Effect, grid: np.ndarray, draws: Draws, alpha: float) -> list[Note]:
    """Test the counterfactual share between thresholds, near and far, and beyond both ends."""
    size = len(grid)
    lags = [2**k for k in range((size + 1).bit_length())]
    pairs = [(k, k + lag) for lag in lags for k in range(0, size + 2 - lag, max(1, lag // 2))]
    first, last = np.array(pairs).T
    padded = np.eye(size, size + 2, 1)  # with the shares 0 and 1 at its ends
    shares = untreated.map(padded[:, last] - padded[:, first])
    shares = replace(shares, estimate=shares.estimate + (last == size + 1))
    inference = Inference([shares], draws)
    if inference.limits(alpha, "band")[1].min() >= -TIE:
        return []
    worst = np.nanargmin(inference.statistics())
    ends = np.r_[-np.inf, grid, np.inf]
    text = (
        "The counterfactual distribution is not monotone: it falls by "
        f"{-shares.estimate[worst]:.3f} "
        f"between {ends[first[worst]]:g} and {ends[last[worst]]:g}, which is more than chance. "
        "That refutes parallel trends for the shares, so distrust these quantile effects."
    )
    return [Note("not monotone", text, "inference")]
