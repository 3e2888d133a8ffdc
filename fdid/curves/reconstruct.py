"""Choose and apply a reconstruction, and say what it did."""

from __future__ import annotations

import numpy as np

from fdid.curves.basis import DEGREE, scatter
from fdid.curves.gaps import fill_gaps
from fdid.curves.pace import pace
from fdid.curves.spline import smooth_complete, smooth_scattered
from fdid.curves.unbiased import unbiased_curves
from fdid.errors import FDIDError, Note, count
from fdid.sample import Measurements, Scattered

FEW_CURVES = 5  # seen at a point, in a cell that has many more, give an unsteady variance there
SHRINKAGE = (
    "smooth={!r} shrinks every incomplete curve, which biases the effect, and the intervals do not "
    "allow for it. smooth='unbiased' avoids this."
)


def reconstruct(
    parts: list[Measurements], arm: np.ndarray, grid: np.ndarray, smooth: str, spare_means: bool
) -> tuple[list[np.ndarray], list[Note]]:
    """Complete curves on the grid for each period in `parts`.

    `spare_means` asks that splines be no smoother than the groups' mean curves allow.
    """
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    complete = bool(arrays) and not any(np.isnan(part.sum()) for part in arrays)
    if complete and smooth in ("auto", "none", "unbiased"):
        return arrays, []
    if smooth == "none":
        raise FDIDError(
            "smooth='none' needs curves measured on the grid itself, but these measurements fall "
            "at other times. Leave smooth at 'auto' to reconstruct the curves."
        )
    cells = np.concatenate([arm + period * (arm.max() + 1) for period in range(len(parts))])
    curves, notes = _complete(_stack(parts), cells.astype(int), grid, smooth, complete, spare_means)
    return np.split(curves, len(parts)), notes


def _stack(parts: list[Measurements]) -> Measurements:
    if scattered := [vars(part).values() for part in parts if isinstance(part, Scattered)]:
        return Scattered(*map(np.concatenate, zip(*scattered, strict=True)))
    return np.concatenate([part for part in parts if isinstance(part, np.ndarray)])


def _complete(
    curves: Measurements,
    cells: np.ndarray,
    grid: np.ndarray,
    smooth: str,
    complete: bool,
    spare_means: bool,
) -> tuple[np.ndarray, list[Note]]:
    unbiased = smooth in ("auto", "unbiased")
    if unbiased and isinstance(curves, np.ndarray):
        return fill_gaps(curves, cells, grid), _gap_notes(np.isnan(curves), cells)
    on_grid = isinstance(curves, np.ndarray)
    n_times = len(np.unique(curves.time)) if isinstance(curves, Scattered) else len(grid)
    if n_times <= DEGREE:
        advice = "Use smooth='auto'." if on_grid else "Leave out grid=."
        raise FDIDError(f"Smoothing needs at least 4 distinct times; there are {n_times}. {advice}")
    if smooth == "spline" and complete and isinstance(curves, np.ndarray):
        smoothed = smooth_complete(curves, grid, cells if spare_means else None)
        return smoothed, [Note("Curves were smoothed with penalised cubic splines.")]
    points = curves if isinstance(curves, Scattered) else scatter(curves, grid)
    done = f"Reconstructed {len(points):,} curves from {points.sizes.mean():.1f} measurements each"
    if unbiased:
        result, size = unbiased_curves(points, cells, grid)
        return result, [Note(f"{done} (smooth='unbiased', {size} splines).")]
    result = (pace if smooth == "pace" else smooth_scattered)(points, grid)
    return result, [
        Note(f"{done} (smooth={smooth!r})."),
        Note(SHRINKAGE.format(smooth), "inference"),
    ]


def _gap_notes(missing: np.ndarray, cells: np.ndarray) -> list[Note]:
    notes = [
        Note(
            f"Reconstructed {count(int(missing.sum()), 'missing value')} ({missing.mean():.1%}) in "
            f"{count(int(missing.any(axis=1).sum()), 'curve')} (smooth='unbiased')."
        )
    ]
    for cell in range(cells.max() + 1):
        seen = (~missing[cells == cell]).sum(axis=0).min()
        if seen < min(FEW_CURVES, np.count_nonzero(cells == cell) / 2):
            text = (
                f"One group has only {count(int(seen), 'value')} at some grid point in one period, "
                "so the interval there may be too narrow."
            )
            return [*notes, Note(text, "inference")]
    return notes
