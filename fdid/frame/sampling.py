"""The columns that say how units were sampled: clusters, folds and weights."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from pandas.api.types import is_hashable

from fdid.core.errors import FDIDError, count
from fdid.core.notes import Note
from fdid.frame.layout import Layout
from fdid.frame.table import Table
from fdid.parse.values import check_finite, to_categories, to_numbers

DAILY_MEAN = "daily_mean"  # the one curve column that daily readings get
MATCHED_COLUMNS = ("pair", "period", "date", "treated", "weekday", "weekend", "week")


@dataclass(frozen=True)
class Roles:
    """The columns that the call names, other than the curve and the covariates."""

    group: Hashable  # or the cohort
    id: Hashable | None
    period: Hashable | None
    at: Hashable | None
    weights: Hashable | None = None
    folds: Hashable | None = None
    cluster: Hashable | None = None
    second_cluster: Hashable | None = None
    eligible: Hashable | None = None

    def sampled(self, cluster: object, weights: Hashable | None, folds: object = None) -> Roles:
        """With the columns that these arguments name."""
        names = list(cluster) if isinstance(cluster, list | tuple) else [cluster]
        if not 1 <= len(names) <= 2 or (len(names) > 1 and not all(map(is_hashable, names))):
            raise FDIDError(
                f"cluster takes one column or two, such as ['site', 'week']; got {len(names)}. "
                "The first is the level at which treatment is given."
            )
        folds = folds if isinstance(folds, str) else None
        first, second = (*names, None)[:2]
        return replace(self, weights=weights, folds=folds, cluster=first, second_cluster=second)


@dataclass(frozen=True)
class Sampling:
    """Codes are -1 where the column is missing."""

    clusters: np.ndarray  # by unit
    second_cluster: np.ndarray | None  # by unit
    folds: np.ndarray | None  # by unit
    weights: np.ndarray | None  # by row
    fold_names: pd.Index | None = None  # by code


def matched_clusters(table: Table) -> tuple[Hashable, Hashable] | None:
    """The site and week columns, if the frame came from `match_days`."""
    site, week = table.attrs.get("clusters", ("site", "week"))
    marked = "clusters" in table.attrs or all(name in table for name in MATCHED_COLUMNS)
    return (site, week) if marked and week in table else None


def read_sampling(
    table: Table, roles: Roles, layout: Layout, same_id: np.ndarray
) -> tuple[Sampling, Roles, list[Note]]:
    """`same_id` gives the clusters if no column does. The roles returned are those that apply."""

    def by_unit(name: Hashable | None, role: str, advice: str) -> np.ndarray | None:
        if name is None:
            return None
        codes = to_categories(table.column(name, role), role)[0]
        values = layout.by_unit(
            np.where(codes < 0, np.nan, codes),
            lambda who: (
                f"{role} column {name!r} changes within {who}. Give each unit one {advice}."
            ),
        )
        return np.nan_to_num(values, nan=-1).astype(int)

    clusters = by_unit(roles.cluster, "cluster", "cluster")
    clusters = same_id if clusters is None else clusters
    second_cluster = by_unit(
        roles.second_cluster, "cluster", "value of it, such as the week of its later day"
    )
    notes = []
    if second_cluster is not None:
        inner = _nested(second_cluster, clusters) and second_cluster.max() > 0
        if inner or (_nested(clusters, second_cluster) and second_cluster.max() > 0):
            finer, coarser = (
                (roles.second_cluster, roles.cluster)
                if inner
                else (roles.cluster, roles.second_cluster)
            )
            text = (
                f"{finer!r} is nested in {coarser!r}, so errors are clustered by {coarser!r} alone."
            )
            notes.append(Note("nested clusters", text))
            clusters = clusters if inner else second_cluster
            second_cluster = None
            roles = replace(roles, cluster=coarser, second_cluster=None)
    folds = by_unit(roles.folds, "folds", "fold")
    if folds is not None and not _nested(clusters, folds):
        raise FDIDError(
            f"folds column {roles.folds!r} splits clusters of {roles.cluster or roles.id!r}. "
            "Put whole clusters in folds, or pass a count."
        )
    fold_names = None
    if folds is not None:
        fold_names = to_categories(table.column(roles.folds, "folds"), "folds")[1]
    weights = _weights(table, roles, layout)
    return Sampling(clusters, second_cluster, folds, weights, fold_names), roles, notes


def _nested(inner: np.ndarray, outer: np.ndarray) -> bool:
    """Whether each code of `inner` goes with one code of `outer`."""
    known = (inner >= 0) & (outer >= 0)
    one = np.zeros(inner.max() + 1, dtype=int)
    one[inner[known]] = outer[known]
    return bool((one[inner[known]] == outer[known]).all())


def one_way_notes(table: Table, roles: Roles) -> list[Note]:
    """The warning for matched days that are not clustered by week too."""
    if roles.second_cluster is not None or (matched := matched_clusters(table)) is None:
        return []
    site, week = matched
    site = site if roles.cluster in (None, week, roles.id) else roles.cluster
    how = "not clustered" if roles.cluster is None else f"clustered by {roles.cluster!r} alone"
    text = (
        f"These are matched days, {how}. One week's weather moves a whole group of sites, so this "
        f"band finds effects that are not there far too often. Pass cluster={[site, week]!r}."
    )
    return [Note("one-way on matched days", text, "inference")]


def _weights(table: Table, roles: Roles, layout: Layout) -> np.ndarray | None:
    if roles.weights is None:
        return None
    weights = to_numbers(table.column(roles.weights, "weights"), "weights")
    check_finite(weights, roles.weights, "weights")
    if n_negative := int((weights < 0).sum()):
        raise FDIDError(
            f"weights column {roles.weights!r} has {count(n_negative, 'negative value')}. "
            "Sampling weights must be zero or more."
        )
    return weights if roles.at is None else layout.by_curve(weights, roles.weights, "weights")
