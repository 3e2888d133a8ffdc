"""A panel's effect by subgroup."""

from dataclasses import replace

import numpy as np

from fdid.core.effect import Effect
from fdid.core.errors import NotEstimableError, count
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.core.workers import one_blas_thread
from fdid.estimators.panel.methods import PanelMethod
from fdid.fitting.panel import effect_of_rows, fit_panel, prepare
from fdid.fitting.panel_rows import LEAST_ROWS, RowColumn, adjusted_for, lone_cluster_notes
from fdid.fitting.subgroups import Split, split
from fdid.frame.subgroups import Subgroups


@one_blas_thread()
def by_subgroup(method: PanelMethod, panel: Panel, name: str, subgroups: Subgroups) -> Split:
    """Units are compared within their subgroup. A column that changes splits the treated rows."""
    codes = subgroups.codes.reshape(panel.treated.shape)
    of_unit = codes.max(axis=1)
    steady = ((codes == of_unit[:, None]) | (codes < 0)).all(axis=1)
    rows = (panel.treated_used, panel.baseline)
    levels = (of_unit == k for k in range(len(subgroups.levels)))
    if steady.all() and any(
        (rows[0][u].any(axis=0) & rows[1][u].any(axis=0)).any() for u in levels
    ):

        def among(units: np.ndarray, notes: list[Note]) -> Effect:
            try:
                estimate = fit_panel(method, panel.among(units))
            except NotEstimableError as error:
                if panel.treated_used[units].any():
                    notes.append(Note("no estimate", f"No estimate. {error}", "inference"))
                raise
            notes += estimate.notes
            return estimate.effect

        return split(name, replace(subgroups, codes=of_unit), among)
    column_notes: list[Note] = []
    if not steady.all():
        panel, column_notes = adjusted_for(panel, _row_column(panel, name, codes))
    fit = prepare(method, panel)[0]
    treated = fit.panel.treated_used

    def within(chosen: np.ndarray, notes: list[Note]) -> Effect:
        rows = np.zeros_like(treated)
        rows[treated] = chosen
        return effect_of_rows(fit, rows, notes)

    found = split(name, replace(subgroups, codes=codes[treated]), within, "treated row")
    cause = (
        "has no level with controls of its own"
        if steady.all()
        else f"changes within {count(int((~steady).sum()), 'unit')}"
    )
    text = f"{name!r} {cause}, so it splits the treated rows, which all keep the same controls."
    notes = [Note("rows split", text, "data" if 0.5 < steady.mean() < 1 else "note")]
    notes += column_notes
    notes += lone_cluster_notes(fit.panel, name, np.where(treated, codes, -1))
    return found._replace(notes=notes + found.notes)


def _row_column(panel: Panel, name: str, codes: np.ndarray) -> RowColumn:
    """Rows without a level are one more level."""
    dummies = codes[:, :, None] == np.unique(codes[panel.sampling_weights > 0])

    def common_levels(rows: np.ndarray) -> np.ndarray:
        return dummies[:, :, dummies[rows].sum(axis=0) >= LEAST_ROWS]

    def terms(rows: np.ndarray) -> np.ndarray:
        """A rare level counts as the usual mix of the others, whatever their labels are."""
        common = common_levels(rows)
        if common.shape[2] < 2:
            return np.empty((*codes.shape, 0))
        is_common = np.asarray(common.any(axis=2))
        usual = common[rows & is_common].mean(axis=0)
        return np.where(is_common[:, :, None], common, usual)[:, :, 1:]

    unmatched = panel.treated_used & (codes >= 0) & ~common_levels(panel.baseline).any(axis=2)
    return RowColumn(name, np.where(codes < 0, np.nan, codes), 1.0 * dummies, unmatched, terms)
