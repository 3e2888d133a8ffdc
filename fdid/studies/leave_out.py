"""The sites' parts in a study's estimate, and the estimate without each of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fdid.core.design import FittedDesign
from fdid.readings.site_days import SiteDays
from fdid.readings.sites import site_key
from fdid.results.curve import FDIDResults

MOST_LEFT_OUT = 60
INTERVAL = ["estimate", "std_error", "lower", "upper"]


def without_site(days: SiteDays, site: int) -> SiteDays:
    """As if it were neither treated nor among the controls."""
    kept = np.arange(len(days.values)) != site
    chosen = days.sites.chosen.copy()
    chosen[chosen] = kept
    sites = replace(
        days.sites,
        labels=days.sites.labels[kept],
        treated=days.sites.treated[kept],
        attributes=days.sites.attributes[kept],
        chosen=chosen,
    )
    covariates = [(name, values[kept]) for name, values in days.covariates]
    arrays = {"values": days.values[kept], "present": days.present[kept]}
    return replace(days, sites=sites, covariates=covariates, **arrays)


def site_weights(res: FDIDResults, labels: pd.Index, is_of_pairs: bool) -> np.ndarray:
    """Each site's weight in its group's mean. A pair's id is its site and its day."""
    ids = res._metadata.ids[res._effect.units]
    keys = [name.rpartition(" ")[0] if is_of_pairs else site_key(name) for name in ids]
    site = pd.Index(map(site_key, labels)).get_indexer(keys)
    return np.bincount(site, res._effect.weights, len(labels))


def rough_influence(design: FittedDesign, weights: np.ndarray) -> np.ndarray:
    """How far each site pulls the average effect: its weight times its own change's departure."""
    values = design.values
    is_treated = design.is_treated
    changes = np.zeros(len(values))
    for group in (is_treated, ~is_treated):
        curves = np.ma.masked_invalid(values[group])
        curves -= curves.mean(axis=0)  # a shock to the group is no site's doing
        change = curves[:, design.window].mean(axis=1) - curves[:, design.untreated].mean(axis=1)
        changes[group] = change.mean(axis=1).filled(0)
    return np.asarray(np.abs(weights * changes))
