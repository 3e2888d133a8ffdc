"""Figures with several curves on one pair of axes."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdid.core.errors import label as label_of
from fdid.display import plots
from fdid.display.paths import time_axis
from fdid.display.text import percent
from fdid.frame.grid import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 4  # placebo dates that get a style and a legend entry each


def plot_together(
    tables: Sequence[tuple[str, pd.DataFrame]],
    axis: Axis,
    ax: Axes | None,
    alpha: float,
    bands: bool,
) -> Axes:
    """Labelled `tidy` tables."""
    ax = plots.get_axes(ax)
    plots.zero_line(ax)
    for k, (label, table) in enumerate(tables):
        style = plots.series_style(k, len(axis.grid))
        # The space keeps matplotlib from hiding a label that starts with an underscore.
        ax.plot(axis.grid, table["estimate"], label=f" {plots.literal(label)}", **style)
        if bands:
            plots.ribbon(ax, axis.grid, table, None, plots.colour(k))
    plots.label_grid(ax, axis)
    ax.set_ylabel(plots.effect_label(axis) + (f", {percent(alpha)} bands" if bands else ""))
    plots.legend(ax, columns=3)
    return ax


def plot_side_by_side(
    tables: Sequence[tuple[str, pd.DataFrame]], name: str, axis: Axis, ax: Axes | None, alpha: float
) -> Axes:
    """Labelled `average` tables, each indexed by its levels, as dots and whiskers."""
    ax = plots.get_axes(ax)
    width = 0.6 / len(tables)
    levels = functools.reduce(pd.Index.union, (table.index for _, table in tables))
    plots.zero_line(ax)
    drawn = []
    for k, (result, table) in enumerate(tables):
        places = levels.get_indexer(table.index) + width * (k - (len(tables) - 1) / 2)
        drawn.append(places)
        plots.whiskers(ax, places, table["lower"], table["upper"], None, color=plots.colour(k))
        style: plots.Style = {**plots.series_style(k, 1), "linestyle": "", "markersize": 5}
        ax.plot(places, table["estimate"], label=f" {plots.literal(result)}", **style)
    plots.label_places(ax, [label_of(level) for level in levels])
    plots.keep_whiskers_in_view(ax, np.concatenate(drawn), pd.concat(table for _, table in tables))
    mean = ", average" if len(axis.grid) > 1 else ""
    ax.set(
        xlabel=plots.literal(name),
        ylabel=f"{plots.effect_label(axis)}{mean}, {percent(alpha)} intervals",
    )
    plots.legend(ax, columns=3)
    return ax


def plot_nested_bands(
    estimate: pd.Series,
    bands: Sequence[tuple[str, pd.DataFrame]],
    axis: Axis,
    ax: Axes | None,
    alpha: float,
) -> Axes:
    """One estimate inside several labelled bands."""
    ax = plots.get_axes(ax)
    main = plots.colour(0)
    plots.zero_line(ax)
    ax.plot(axis.grid, estimate, color=main, linewidth=2, label="Estimate")
    for position, (label, band) in enumerate(bands):
        dashes = plots.LINE_STYLES[position % len(plots.LINE_STYLES)]
        style = {"facecolor": (main, 0.1), "edgecolor": main, "linestyle": dashes, "linewidth": 0.9}
        plots.ribbon(ax, axis.grid, band.add_prefix("band_"), label, main, **style)
    plots.label_grid(ax, axis)
    ax.set_ylabel(f"{plots.effect_label(axis)}, {percent(alpha)} bands")
    plots.legend(ax, columns=5)
    return ax


def plot_placebo_curves(
    real: pd.DataFrame,
    dates: Mapping[str, pd.Series],
    sites: Mapping[str, pd.Series],
    axis: Axis,
    ax: Axes | None,
    alpha: float,
) -> Axes:
    """The real `tidy` table over the estimates at placebo dates and sites."""
    ax = plots.get_axes(ax)
    main = plots.colour(0)
    plots.zero_line(ax)
    ax.plot(axis.grid, real["estimate"], color=main, lw=2.5, zorder=4, label="Real estimate")
    plots.ribbon(ax, axis.grid, real, f"{percent(alpha)} band", main)
    for k, (label, curve) in enumerate(dates.items()):
        style: plots.Style = {"color": plots.colour(1), "linewidth": 1.1}
        style["label"] = None if k else f"Placebo dates ({len(dates)})"
        if len(dates) <= MOST_NAMED:
            style = {"color": plots.colour(k + 1), "label": f"Placebo date {label}"}
            style |= {"marker": plots.MARKERS[k], "markersize": 4, "markevery": 3}
        ax.plot(axis.grid, curve, linestyle="--", zorder=3, **style)
    for k, curve in enumerate(sites.values()):
        name = None if k else f"Placebo sites ({len(sites)})"
        ax.plot(axis.grid, curve, color=plots.ink(), alpha=0.35, lw=0.6, label=name)
    plots.label_grid(ax, axis)
    ax.set_ylabel(plots.effect_label(axis))
    plots.legend(ax, columns=3)
    return ax


def plot_placebo_points(
    table: pd.DataFrame, n_dated: int, axis: Axis, ax: Axes | None, alpha: float
) -> Axes:
    """A row for the real average, then for the placebo dates, then for the placebo sites."""
    ax = plots.get_axes(ax)
    ax.axvline(0, color=plots.ink(), linewidth=0.7, zorder=1)
    places = np.arange(len(table))
    estimates = table["estimate"].to_numpy()
    # Placebo sites leave few clusters, and their wide intervals would hide every estimate.
    low = table["lower"].iloc[:n_dated]
    high = table["upper"].iloc[:n_dated]
    label = f"{percent(alpha)} interval"
    ax.hlines(places[:n_dated], low, high, color=plots.colour(0), label=label)
    for k, place in enumerate(np.flatnonzero(np.isinf(low)).tolist()):
        ax.axhline(
            place, color=plots.colour(0), linestyle=":", label=None if k else f"{label}, unbounded"
        )
    ax.plot(estimates[0], 0, "D", color=plots.ink(), label="Real estimate")
    ax.plot(estimates[1:], places[1:], "o", color=plots.ink(), fillstyle="none", label="Placebo")
    names = [name if len(name) <= 28 else name[:27] + "…" for name in table.index]
    ax.set_yticks(places, [plots.literal(name) for name in names])
    ax.set(xlabel=plots.effect_label(axis), ylim=(len(table) - 0.5, -0.5))
    plots.legend(ax)
    return ax


def plot_placebo_dates(table: pd.DataFrame, axis: Axis, ax: Axes | None, alpha: float) -> Axes:
    """Averages by date, with a column `rejected`. The last row is the real one."""
    ax = plots.get_axes(ax)
    table = table.set_axis(time_axis(ax, table.index))
    false = table.iloc[:-1]
    real = table.iloc[-1:]
    plots.zero_line(ax)
    low = table["lower"]
    high = table["upper"]
    label = f"{percent(alpha)} interval"
    plots.whiskers(ax, table.index, low, high, label, color=plots.colour(0), linewidth=1)
    quiet = false[~false["rejected"]]
    rejected = false[false["rejected"]]
    ax.plot(
        quiet["estimate"], "o", color=plots.colour(0), markerfacecolor="white", label="Placebo date"
    )
    label = f"Band excludes 0 ({len(rejected)} of {len(false)})"
    ax.plot(rejected["estimate"], "s", color=plots.colour(3), label=label)
    ax.plot(real["estimate"], "D", color=plots.ink(), label="Real date")
    plots.keep_whiskers_in_view(ax, table.index, table)
    ax.set(xlabel="Start of the later window", ylabel=f"{plots.effect_label(axis)}, average")
    plots.legend(ax)
    return ax


def plot_against_truth(
    tables: Mapping[str, pd.DataFrame], cell: str, ax: Axes | None, alpha: float
) -> Axes:
    """By method, a simulation's mean `estimate`, `band_lower` and `band_upper`, and its `truth`."""
    ax = plots.get_axes(ax)
    (method, table), *others = tables.items()
    if others:
        for k, (name, its) in enumerate(tables.items()):
            ax.plot(its["estimate"], label=name, linewidth=1.2, **plots.series_style(k, len(its)))
    else:
        main = plots.colour(0)
        ax.plot(table["estimate"], color=main, linewidth=2, label=f"Mean estimate ({method})")
        plots.ribbon(ax, table.index.to_numpy(), table, f"Mean {percent(alpha)} band", main)
    ax.plot(table["truth"], "--", color=plots.ink(), label="Truth")
    ax.set(xlabel="t", ylabel=f"Effect ({cell})")
    plots.legend(ax, columns=6)
    return ax


def plot_errors(errors: Mapping[str, pd.Series], cell: str, ax: Axes | None) -> Axes:
    """Each method's root mean squared error along the curve."""
    ax = plots.get_axes(ax)
    for k, (method, error) in enumerate(errors.items()):
        ax.plot(error.index, error, label=method, **plots.series_style(k, len(error)))
    ax.set(xlabel="t", ylabel=f"Root mean squared error ({cell})")
    ax.set_ylim(bottom=0)
    plots.legend(ax, columns=6)
    return ax


def plot_left_out(table: pd.DataFrame, whole: pd.Series, axis: Axis, ax: Axes | None) -> Axes:
    """The average effect without each site, in front of the interval with them all."""
    ax = plots.get_axes(ax)
    plots.zero_line(ax)
    ax.axhline(whole["estimate"], color=plots.ink(), linestyle="--", linewidth=1, label="All sites")
    if np.isfinite([whole["lower"], whole["upper"]]).all():
        ax.axhspan(whole["lower"], whole["upper"], color=plots.ink(), alpha=0.1, linewidth=0)
    table = table.sort_values(["role", "estimate"], ascending=[False, True])
    places = np.arange(len(table))
    for k, (role, words) in enumerate({"treated": "treated site", "control": "control"}.items()):
        rows = (table["role"] == role).to_numpy()
        lower, estimate, upper = table.loc[rows, ["lower", "estimate", "upper"]].to_numpy().T
        plots.whiskers(ax, places[rows], lower, upper, None, color=plots.colour(k), linewidth=1)
        style: plots.Style = {**plots.series_style(k, 1), "linestyle": ""}
        ax.plot(places[rows], estimate, label=f"Without one {words}", **style)
    names = [plots.literal(label_of(site)) for site in table.index]
    ax.set_xticks(places, names, rotation=90, fontsize="small" if len(names) < 30 else "xx-small")
    ax.set(xlabel="Site left out", ylabel=f"{plots.effect_label(axis)}, average")
    plots.legend(ax, columns=3)
    return ax
