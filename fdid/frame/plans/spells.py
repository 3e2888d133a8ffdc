"""A dataset whose treatment may switch on and off."""

import numpy as np

from fdid.core.errors import FDIDError, count
from fdid.core.notes import Note
from fdid.core.panel import Panel
from fdid.frame.dataset import Dataset
from fdid.frame.layout import check_present
from fdid.frame.plans.panel import read_covariates, read_values
from fdid.frame.timing import read_flags


def read_spells(dataset: Dataset, carryover: int) -> tuple[Panel, list[Note]]:
    """Rows that lack their treatment, weight or a covariate get a weight of zero, and a note."""
    layout = dataset.layout
    roles = dataset.roles
    sampling = dataset.sampling
    name = roles.group
    present = layout.row >= 0
    flags = read_flags(dataset.table.column(name, "treatment"), "treatment")
    flags = (flags if roles.at is None else layout.by_curve(flags, name, "treatment"))[layout.row]
    check_present(sampling.clusters[layout.unit], dataset.table, roles.cluster, "cluster")
    values = read_values(dataset)
    known = present & ~np.isnan(flags)
    x, names, notes = read_covariates(dataset)
    weights = 1.0 * present if sampling.weights is None else sampling.weights[layout.row] * present
    empty = np.isnan(values[:, :, 0])
    empty[empty] = np.isnan(values[empty]).all(axis=1)
    for lacking, what in (
        (empty, "value"),
        (~known, repr(name)),
        (np.isnan(weights), repr(roles.weights)),
    ):
        if n_rows := int((lacking & present & (weights != 0)).sum()):
            text = f"Left out {count(n_rows, 'row')} with no {what}."
            notes.append(Note(f"rows with no {what}", text, "data"))
        weights[lacking] = 0
    weights[np.isnan(x).any(axis=2)] = 0
    treated = known & (flags == 1)
    everyone = np.ones(len(values), dtype=bool)
    clusters = sampling.clusters
    panel = Panel(values, treated, known, weights, everyone, clusters, x, tuple(names), carryover)
    for rows, kind in ((panel.treated_used, "treated"), (panel.baseline, "untreated")):
        if not rows.any():
            advice = "Lower carryover=" if carryover and kind == "untreated" else "Check the data"
            raise FDIDError(f"No {kind} row of {name!r} has a value and can be used. {advice}.")
    if n_held := int(((weights > 0) & ~panel.treated_used & ~panel.baseline).sum()):
        text = f"{count(n_held, 'row')} just after a spell count as neither treated nor untreated."
        notes.append(Note("carryover", text))
    return panel, notes
