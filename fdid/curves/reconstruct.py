"""Choose and apply a reconstruction, and say what it did."""

from typing import NamedTuple

import numpy as np

from fdid.core.errors import FDIDError, NotEstimableError, count, listing
from fdid.core.notes import Note
from fdid.core.sample import Design, GapNoise, Measurements, Scattered
from fdid.curves.basis import DEGREE, scatter
from fdid.curves.gaps import fill_gaps
from fdid.curves.pace import pace
from fdid.curves.ridge import Regressors
from fdid.curves.spline import smooth_complete, smooth_scattered
from fdid.curves.strata import stratify
from fdid.curves.unbiased import unbiased_curves
from fdid.curves.unshrink import Layout

FEW_CURVES = 5  # seen at a point, in a cell that has many more, give an unsteady variance there
SHRINKAGE = (
    "smooth={!r} shrinks every incomplete curve, which biases any effect estimated from them, and "
    "the intervals do not allow for it. smooth='unbiased' avoids this."
)
EXTRAPOLATION = " Beyond a curve's first and last measurement, its spline can also be far off."


class Reconstruction(NamedTuple):
    """Complete curves on the grid."""

    curves: list[np.ndarray]  # for each period
    notes: list[Note]
    gap_noise: GapNoise | None = None  # of each unit's change, or of its only curve


def reconstruct(
    parts: list[Measurements],
    complete: bool,
    arm: np.ndarray,
    design: Design,
    grid: np.ndarray,
    smooth: str,
    spare_means: bool,
    levels: np.ndarray | None = None,
) -> Reconstruction:
    """Complete curves on the grid for each period in `parts`.

    When a curve is measured may depend on its `arm`, its period, the `design` and the `levels` of
    an absorbed factor. `spare_means` asks that splines be no smoother than the groups' mean curves
    allow.
    """
    arrays = [part for part in parts if isinstance(part, np.ndarray)]
    if complete and smooth in ("auto", "none", "unbiased"):
        return Reconstruction(arrays, [])
    if smooth == "none":
        raise FDIDError(
            "smooth='none' needs curves measured on the grid itself, but these measurements fall "
            "at other times. Leave smooth at 'auto' to reconstruct the curves."
        )
    cells = np.concatenate([arm + k * (arm.max() + 1) for k in range(len(parts))]).astype(int)
    gap_noise = None
    if smooth in ("auto", "unbiased"):
        by_unit = Regressors(design.matrix, levels, 0 if levels is None else levels.max() + 1)
        regressors = by_unit.take(np.tile(np.arange(len(arm)), len(parts)))
        curves, notes, by_curve = _stratified(_stack(parts), cells, regressors, design.names, grid)
        gap_noise = by_curve and _over_periods(by_curve, len(parts))
    elif smooth == "spline" and complete:
        _check_times(len(grid), "Use smooth='auto'.")
        curves = smooth_complete(np.concatenate(arrays), grid, cells if spare_means else None)
        notes = [Note("smoothed", "Curves were smoothed with penalised cubic splines.")]
    else:
        curves, notes = _shrunken(_stack(parts), grid, smooth)
    return Reconstruction(np.split(curves, len(parts)), notes, gap_noise)


def _over_periods(by_curve: GapNoise, n_periods: int) -> GapNoise:
    """Each unit's sum, since its curves are filled independently."""
    shape = (len(by_curve.variances),) * n_periods
    codes = np.ravel_multi_index(np.split(by_curve.strata, n_periods), shape)
    found, strata = np.unique(codes, return_inverse=True)
    by_period = by_curve.variances[np.array(np.unravel_index(found, shape))]
    return GapNoise(strata, by_period.sum(axis=0))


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
    text = SHRINKAGE.format(smooth) + EXTRAPOLATION * (smooth == "spline")
    return result, [done, Note("shrinkage", text, "inference")]


def _stratified(
    curves: Measurements,
    cells: np.ndarray,
    regressors: Regressors,
    names: tuple[str, ...],
    grid: np.ndarray,
) -> tuple[np.ndarray, list[Note], GapNoise | None]:
    strata, causes, suffice = stratify(curves, cells, regressors)
    whole_cells = Layout(cells, cells, regressors)
    if not causes:
        return _unbiased(curves, whole_cells, grid)
    try:
        result, notes, gap_noise = _unbiased(curves, Layout(cells, strata, regressors), grid)
    except NotEstimableError:
        result, notes, gap_noise = _unbiased(curves, whole_cells, grid)
        suffice = False
    columns = listing(dict.fromkeys(names[j] for j in causes if j < len(names)))
    factor = "the absorbed factor" if len(names) in causes else ""
    cause = f"When curves are measured depends on {' and '.join(filter(None, [columns, factor]))}"
    if suffice:
        note = Note(
            f"stratified: {cause}", f"{cause}, so similar units were reconstructed together."
        )
    else:
        text = (
            f"{cause}, with too few values to allow for it. The effect may be biased at the gaps."
        )
        note = Note(f"not stratified: {cause}", text, "inference")
    return result, [*notes, note], gap_noise


def _unbiased(
    curves: Measurements, layout: Layout, grid: np.ndarray
) -> tuple[np.ndarray, list[Note], GapNoise | None]:
    if isinstance(curves, np.ndarray):
        result, added = fill_gaps(curves, layout, grid)
        return result, _gap_notes(np.isnan(curves), layout.strata), GapNoise(layout.strata, added)
    _check_times(len(np.unique(curves.time)), "Leave out grid=.")
    result, size = unbiased_curves(curves, layout, grid)
    note = Note("reconstructed", f"{_describe(curves)} (smooth='unbiased', {size} splines).")
    return result, [note], None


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
