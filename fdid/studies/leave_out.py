"""The sites' parts in a study's estimate, and the estimate without each of them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from fdid.readings.site_days import SiteDays
from fdid.readings.sites import site_key
from fdid.results.curve import FDIDResults
from fdid.studies.calibration import Rerun
from fdid.studies.designs import Plan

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


def site_table(res: FDIDResults, plan: Plan) -> pd.DataFrame:
    """Each site's role, its weight in its group's mean, and its share of the days."""
    days = plan.site_days
    labels = days.sites.labels
    ids = res._metadata.ids[res._effect.units]
    is_of_pairs = plan.design == "matched"  # whose ids are a site and a day
    keys = [name.rpartition(" ")[0] if is_of_pairs else site_key(name) for name in ids]
    site = pd.Index(map(site_key, labels)).get_indexer(keys)
    columns = {
        "role": np.where(days.sites.treated, "treated", "control"),
        "weight": np.bincount(site, res._effect.weights, len(labels)),
        "present": days.present[:, plan.schedule.timing.used].mean(axis=1),
    }
    return pd.DataFrame(columns, labels.rename(days.site_column))


def most_influential(plan: Plan, weights: np.ndarray, most: int) -> np.ndarray:
    """The sites with the largest weight times the distance of their mean from their group's.

    That counts in the treated period, for the estimate, and in earlier ones, for its error. A site
    with little weight may have more at a placebo date, so none has less than an equal share.
    """
    design = Rerun(plan)
    values = design.values
    is_treated = design.is_treated
    untreated = np.flatnonzero(design.untreated)
    earlier = np.array_split(untreated, max(len(untreated) // design.window.sum(), 1))
    influence = np.zeros(len(values))
    for group in (is_treated, ~is_treated):
        curves = np.ma.masked_invalid(values[group])
        curves -= curves[:, untreated].mean(axis=1, keepdims=True)
        curves -= curves.mean(axis=0)
        real, *false = (curves[:, days].mean(axis=(1, 2)) for days in (design.window, *earlier))
        squares = real.filled(0) ** 2 + (np.ma.array(false) ** 2).mean(axis=0).filled(0)
        influence[group] = np.abs(weights[group]).clip(1 / group.sum()) * np.sqrt(squares)
    return np.sort(np.argsort(-influence, kind="stable")[:most])
