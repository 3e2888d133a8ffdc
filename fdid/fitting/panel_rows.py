"""What `by` and `along` share when they choose a panel's treated rows by a column."""

from dataclasses import replace

import numpy as np

from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.frame.modifiers import varies


def confounds(panel: Panel, cells: np.ndarray) -> bool:
    """Whether treated rows that are chosen by a column differ in it from their controls.

    `cells` is (n_units, n_periods), with NaN for missing. The periods' effects take care of a
    column that all units share, and values that only treated rows have describe the treatment.
    """
    treated = cells[panel.treated_used]
    untreated = np.where(panel.baseline, cells, np.nan)
    is_like = (np.fmin.reduce(treated) <= untreated) & (untreated <= np.fmax.reduce(treated))
    differs = np.fmin.reduce(untreated, axis=0) < np.fmax.reduce(untreated, axis=0)
    return bool(differs.any()) and varies(untreated[is_like])


def with_terms(panel: Panel, name: str, terms: np.ndarray) -> Panel:
    """With a column's `terms`, (n_units, n_periods or 1, n_terms), among the covariates."""
    terms = np.broadcast_to(terms, (*panel.treated.shape, terms.shape[2]))
    names = (*panel.names, *[name] * terms.shape[2])
    return replace(panel, x=np.dstack([panel.x, terms]), names=names)


def lone_cluster_notes(panel: Panel, name: str, codes: np.ndarray) -> list[Note]:
    """A warning if one cluster's treated rows of one period fall into several parts.

    `codes`, (n_units, n_periods), has each treated row's part, and -1 elsewhere.
    """
    chosen = codes >= 0
    is_split = (chosen & (codes != codes.max(axis=0))).any()
    if not is_split or len(np.unique(panel.clusters[chosen.any(axis=1)])) > 1:
        return []
    text = (
        f"{name!r} splits the one treated cluster within periods, but the controls that stand in "
        "for it are not split. So errors are too small for differences between its values, and "
        "too large for means over them."
    )
    return [Note("lone cluster split", text, "inference")]
