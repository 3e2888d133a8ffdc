"""Choose and apply a reconstruction, and say what it did."""

import numpy as np

from fdid.core.errors import FDIDError, NotEstimableError, count, listing
from fdid.core.notes import Note
from fdid.core.sample import Design, Measurements, Scattered
from fdid.curves.basis import DEGREE, scatter
from fdid.curves.gaps import fill_gaps
from fdid.curves.pace import pace
from fdid.curves.spline import smooth_complete, smooth_scattered
from fdid.curves.unbiased import unbiased_curves

FEW_CURVES = 5  # seen at a point, in a cell that has many more, give an unsteady variance there
SHRINKAGE = (
    "smooth={!r} shrinks every incomplete curve, which biases the effect, and the intervals do not "
    "allow for it. smooth='unbiased' avoids this."
)
LEVEL = 1e-3  # of the test for each cell, shared among the columns
MOST_COLUMNS, MOST_STRATA = 5, 20
MIN_CURVES, MIN_SCATTERED = 20, 300  # curves, and irregular measurements, in each stratum


def reconstruct(
    parts: list[Measurements],
    complete: bool,
    arm: np.ndarray,
    design: Design,
    grid: np.ndarray,
    smooth: str,
    spare_means: bool,
) -> tuple[list[np.ndarray], list[Note]]:
    """Complete curves on the grid for each period in `parts`.

    `spare_means` asks that splines be no smoother than the groups' mean curves allow.
    """
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    if complete and smooth in ("auto", "none", "unbiased"):
        return arrays, []
    if smooth == "none":
        raise FDIDError(
            "smooth='none' needs curves measured on the grid itself, but these measurements fall "
            "at other times. Leave smooth at 'auto' to reconstruct the curves."
        )
    cells = np.concatenate([arm + k * (arm.max() + 1) for k in range(len(parts))]).astype(int)
    if smooth in ("auto", "unbiased"):
        curves, notes = _unbiased_given(design, _stack(parts), cells, grid)
    elif smooth == "spline" and complete:
        _check_times(len(grid), "Use smooth='auto'.")
        curves = smooth_complete(np.concatenate(arrays), grid, cells if spare_means else None)
        notes = [Note("smoothed", "Curves were smoothed with penalised cubic splines.")]
    else:
        curves, notes = _shrunken(_stack(parts), grid, smooth)
    return np.split(curves, len(parts)), notes


def _stack(parts: list[Measurements]) -> Measurements:
    if scattered := [vars(part).values() for part in parts if isinstance(part, Scattered)]:
        return Scattered(*map(np.concatenate, zip(*scattered, strict=True)))
    return np.concatenate([part for part in parts if isinstance(part, np.ndarray)])


def _check_times(n_times: int, advice: str) -> None:
    if n_times <= DEGREE:
        raise FDIDError(f"Smoothing needs at least 4 distinct times; there are {n_times}. {advice}")


def _describe(curves: Scattered) -> str:
    return f"Reconstructed {len(curves):,} curves from {curves.sizes.mean():.1f} measurements each"


def _shrunken(curves: Measurements, grid: np.ndarray, smooth: str) -> tuple[np.ndarray, list[Note]]:
    points = curves if isinstance(curves, Scattered) else scatter(curves, grid)
    _check_times(len(np.unique(points.time)), "Use smooth='auto'.")
    if np.median(points.sizes) < 2:
        raise FDIDError(
            f"smooth={smooth!r} needs several measurements on most curves. Use smooth='auto'."
        )
    result = (pace if smooth == "pace" else smooth_scattered)(points, grid)
    done = Note("reconstructed", f"{_describe(points)} (smooth={smooth!r}).")
    return result, [done, Note("shrinkage", SHRINKAGE.format(smooth), "inference")]


def _unbiased_given(
    design: Design, curves: Measurements, cells: np.ndarray, grid: np.ndarray
) -> tuple[np.ndarray, list[Note]]:
    strata, columns, handled = stratify(curves, cells, design.matrix[:, 1:])
    if not columns:
        return _unbiased(curves, cells, grid)
    try:
        result, notes = _unbiased(curves, strata, grid)
    except NotEstimableError:
        (result, notes) = _unbiased(curves, cells, grid)
        handled = False
    cause = f"When curves are measured depends on {listing(design.names[j] for j in columns)}"
    if handled:
        return result, [
            *notes,
            Note(f"stratified: {cause}", f"{cause}, so like units were reconstructed together."),
        ]
    text = f"{cause}, with too few values to allow for it. The effect may be biased at the gaps."
    return result, [*notes, Note(f"not stratified: {cause}", text, "inference")]


def _unbiased(
    curves: Measurements, cells: np.ndarray, grid: np.ndarray
) -> tuple[np.ndarray, list[Note]]:
    if isinstance(curves, np.ndarray):
        return fill_gaps(curves, cells, grid), _gap_notes(np.isnan(curves), cells)
    _check_times(len(np.unique(curves.time)), "Leave out grid=.")
    result, size = unbiased_curves(curves, cells, grid)
    return result, [
        Note("reconstructed", f"{_describe(curves)} (smooth='unbiased', {size} splines).")
    ]


def _gap_notes(missing: np.ndarray, cells: np.ndarray) -> list[Note]:
    notes = [
        Note(
            "gaps filled",
            f"Reconstructed {count(int(missing.sum()), 'missing value')} ({missing.mean():.1%}) in "
            f"{count(int(missing.any(axis=1).sum()), 'curve')} (smooth='unbiased').",
        )
    ]
    for cell in range(cells.max() + 1):
        seen = (~missing[cells == cell]).sum(axis=0).min()
        if seen < min(FEW_CURVES, np.count_nonzero(cells == cell) / 2):
            text = (
                f"One group has only {count(int(seen), 'value')} at some grid point in one period, "
                "so the interval there may be too narrow."
            )
            return [*notes, Note("few values at a point", text, "inference")]
    return notes


def stratify(
    curves: Measurements, cells: np.ndarray, x: np.ndarray
) -> tuple[np.ndarray, list[int], bool]:
    """Finer cells, the columns of `x` that predict the times, and whether all were allowed for.

    `x` has one row per unit, and the curves run through the units once for each period.
    """
    if isinstance(curves, Scattered):
        sizes = curves.sizes
        sums = np.bincount(curves.curve, curves.time)
        least = MIN_SCATTERED
    else:
        seen = ~np.isnan(curves)
        sizes = seen.sum(axis=1)
        sums = seen @ np.arange(seen.shape[1])
        least = 0
    finer = cells * MOST_STRATA
    culprits = set()
    handled = True
    for cell in range(cells.max() + 1):
        rows = np.flatnonzero(cells == cell)
        covariates = x[rows % len(x)]
        for pattern in (1.0 * sizes[rows], sums[rows] / sizes[rows]):  # how often; else how late
            if (columns := _predictors(covariates, pattern)).size:
                strata = _cut(covariates[:, columns], pattern, sizes[rows], least)
                finer[rows] += strata
                culprits.update(columns.tolist())
                handled &= bool(strata.any())
                break
    return np.unique(finer, return_inverse=True)[1], sorted(culprits), handled


def _predictors(x: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    from scipy.special import ndtri

    if not x.size or np.ptp(pattern) <= 1e-9 * np.abs(pattern).max():
        return np.empty(0, dtype=int)
    x = x - x[0]
    pattern = pattern - pattern.mean()
    x -= x.mean(axis=0)
    # Robust t values: a pattern that is constant but for a few curves is far from normal.
    scores = np.abs(pattern @ x) / np.sqrt(pattern**2 @ x**2 + 1e-300)
    strongest = np.argsort(-scores.round(6), kind="stable")[:MOST_COLUMNS]
    return strongest[scores[strongest] > -ndtri(LEVEL / 2 / x.shape[1])]


def _cut(x: np.ndarray, pattern: np.ndarray, sizes: np.ndarray, least: int) -> np.ndarray:
    """The finest strata of the predicted pattern that are all large enough."""
    x = x - x.mean(axis=0)
    predicted = x @ np.linalg.lstsq(x, pattern, rcond=1e-8)[0]
    distinct, rank = np.unique((predicted / predicted.std()).round(7), return_inverse=True)
    counts = np.bincount(rank)
    middle = (np.cumsum(counts) - counts / 2)[rank] / len(rank)  # ties stay together
    options = [rank] if len(distinct) <= MOST_STRATA else []
    most = min(MOST_STRATA, max(2, len(rank) // (2 * MIN_CURVES)))
    for labels in [*options, *((middle * k).astype(int) for k in range(most, 1, -1))]:
        strata = np.unique(labels, return_inverse=True)[1]
        if np.bincount(strata).min() >= MIN_CURVES and np.bincount(strata, sizes).min() >= least:
            return strata
    return np.zeros(len(rank), dtype=int)
