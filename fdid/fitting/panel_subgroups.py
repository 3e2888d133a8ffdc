"""A panel's effect by subgroup."""

from dataclasses import replace

import numpy as np

from fdid.core.effect import Effect
from fdid.core.errors import count
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.core.workers import one_blas_thread
from fdid.estimators.panel.methods import PanelMethod
from fdid.fitting.panel import effect_of_rows, fit_panel, prepare
from fdid.fitting.panel_rows import confounds, lone_cluster_notes, with_terms
from fdid.fitting.subgroups import Split, split
from fdid.frame.subgroups import Subgroups


@one_blas_thread()
def by_subgroup(method: PanelMethod, panel: Panel, name: str, subgroups: Subgroups) -> Split:
    """Units are compared within their subgroup. A column that changes splits the treated rows."""
    codes = subgroups.codes.reshape(len(panel.sampling_weights), -1)
    codes = np.broadcast_to(codes, panel.treated.shape)
    of_unit = codes.max(axis=1)
    steady = ((codes == of_unit[:, None]) | (codes < 0)).all(axis=1)
    rows = (panel.treated_used, panel.baseline)
    levels = (of_unit == k for k in range(len(subgroups.levels)))
    if steady.all() and any(
        (rows[0][u].any(axis=0) & rows[1][u].any(axis=0)).any() for u in levels
    ):

        def among(units: np.ndarray, notes: list[Note]) -> Effect:
            estimate = fit_panel(method, panel.among(units))
            notes += estimate.notes
            return estimate.effect

        return split(name, replace(subgroups, codes=of_unit), among)
    adjusts = not steady.all() and confounds(panel, np.where(codes < 0, np.nan, codes))
    if adjusts:
        # Rows without a level are one more level.
        other_levels = np.unique(codes[panel.baseline])[1:]
        panel = with_terms(panel, name, codes[:, :, None] == other_levels)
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
    if adjusts:
        text += " The fit adjusts for its levels."
    notes = [Note("rows split", text, "data" if 0.5 < steady.mean() < 1 else "note")]
    notes += lone_cluster_notes(fit.panel, name, np.where(treated, codes, -1))
    return found._replace(notes=notes + found.notes)
