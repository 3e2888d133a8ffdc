"""Figures over time: synthetic controls, treatment timing and raw trends."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdid.core.errors import label
from fdid.display import plots
from fdid.frame.grid import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 150  # on a line over time; with more, neighbouring periods are averaged


def time_axis(ax: Axes, periods: pd.Index) -> np.ndarray:
    """Label the horizontal axis, and return each period's place on it."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter, date2num
    from matplotlib.ticker import MaxNLocator

    ax.set_xlabel(plots.literal(periods.name or "Period"))
    if isinstance(periods, pd.PeriodIndex):
        periods = periods.to_timestamp()
    if isinstance(periods, pd.DatetimeIndex):
        ax.xaxis.set_major_locator(locator := AutoDateLocator())
        ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
        return date2num(periods.tz_localize(None))
    if periods.dtype.kind in "iuf":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return periods.to_numpy(float)
    places, every = np.arange(len(periods)), -(-len(periods) // 8)
    ax.set_xticks(places[::every], [plots.literal(label(period)) for period in periods[::every]])
    return places


def plot_paths(
    synthetic: np.ndarray, gap: np.ndarray, periods: pd.Index, n_earlier: int, axis: Axis
) -> np.ndarray:
    """The mean over the curve in both groups, above their gap. Arrays are (n_periods, n_grid)."""
    import matplotlib.pyplot as plt

    width, height = plt.rcParams["figure.figsize"]
    figure, axes = plt.subplots(2, sharex=True, figsize=(width, 1.2 * height), layout="constrained")
    (top, bottom), span = axes, -(-len(periods) // MOST_POINTS)
    places = time_axis(bottom, periods)
    steps = np.arange(len(periods)) - n_earlier
    spans = steps // span  # so that none crosses the start

    def pooled(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values).groupby(spans).mean()

    x, gaps = pooled(places)[0], pooled(gap)
    path = pooled(np.where(np.isnan(gap), np.nan, synthetic)).mean(axis=1)
    top.plot(x, path + gaps.mean(axis=1), color=plots.colour(0), label="Treated")
    top.plot(x, path, "--", color=plots.colour(1), label="Synthetic")
    top.set_ylabel(plots.literal(axis.outcome) + (f", means of {span} periods" if span > 1 else ""))
    if len(axis.grid) == 1:
        plots.zero_line(bottom)
        bottom.plot(x, gaps[0], color=plots.colour(0))
        bottom.set_ylabel("Treated less synthetic")
    else:
        reach = np.nanquantile(np.abs(gaps), 0.99) or 1
        colours: plots.Style = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}
        mesh = bottom.pcolormesh(
            x, axis.grid, gaps.T, shading="nearest", rasterized=True, **colours
        )
        figure.colorbar(mesh, ax=bottom, label="Treated less synthetic", extend="both")
        bottom.set_ylabel("Hour" if axis.clock else plots.literal(axis.name))
    for ax in axes:
        start = places[n_earlier - 1 : n_earlier + 1].mean()
        ax.axvline(start, color=plots.ink(), linestyle=":", linewidth=1.2, label="Start")
    plots.legend(top)
    return axes


def plot_timing(sizes: pd.DataFrame, starts: list[int], ax: Axes | None) -> Axes:
    """A row for each cohort, a column of `sizes`, with a mark for each period in which it is
    seen."""
    ax = plots.get_axes(ax)
    places, seen = time_axis(ax, sizes.index), sizes.to_numpy().T > 0
    treated = np.arange(len(places)) >= np.array(starts)[:, None]
    for marked, name, face in (
        (~treated, "Untreated", "none"),
        (treated, "Treated", plots.colour(0)),
    ):
        rows, columns = np.nonzero(marked & seen)
        style: plots.Style = {"color": plots.colour(0), "markersize": min(12, 200 / len(places))}
        ax.plot(places[columns], rows, "s", markerfacecolor=face, label=name, **style)
    names = [
        f"{plots.literal(name)} ({int(by_period.max()):,})" for name, by_period in sizes.items()
    ]
    ax.set_yticks(range(len(names)), names)
    ax.set(ylabel="Cohort (units)", ylim=(len(names) - 0.5, -0.5))
    plots.legend(ax)
    return ax


def plot_trends(means: pd.DataFrame, starts: list[int], axis: Axis, ax: Axes | None) -> Axes:
    """A line for each cohort, a column of `means`. Its marks are filled from its start on."""
    ax = plots.get_axes(ax)
    places = time_axis(ax, means.index)
    for k, ((name, line), start) in enumerate(zip(means.items(), starts, strict=True)):
        style = plots.series_style(k, 1)
        ax.plot(places, line, fillstyle="none", label=f" {plots.literal(name)}", **style)
        ax.plot(places[start:], line.iloc[start:], style["marker"], color=style["color"])
    ax.set_ylabel(plots.literal(f"Mean {axis.outcome} (filled: treated)"))
    plots.legend(ax, columns=5)
    return ax
