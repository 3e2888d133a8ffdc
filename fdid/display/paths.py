"""Figures of the data behind a fit: paths over time, mean curves, balance and overlap."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, label
from fdid.display import plots
from fdid.display.plots import Style, colour, get_axes, label_grid, legend, literal
from fdid.display.text import percent
from fdid.frame.grid import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_POINTS = 150  # on a line over time; with more, neighbouring periods are averaged
MOST_COLUMNS_DRAWN = 25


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
    places = np.arange(len(periods))
    every = -(-len(periods) // 8)
    ax.set_xticks(places[::every], [plots.literal(label(period)) for period in periods[::every]])
    return places


def drawn_spans(n_periods: int, n_earlier: int) -> np.ndarray:
    """Codes of the spans that are averaged for drawing. They count from the start, which is 0."""
    size = -(-n_periods // MOST_POINTS)
    return (np.arange(n_periods) - n_earlier) // (7 if 2 < size < 7 else size)


def plot_paths(
    synthetic: np.ndarray,
    gap: np.ndarray,
    periods: pd.Index,
    spans: np.ndarray,
    intervals: pd.DataFrame,
    axis: Axis,
    alpha: float,
) -> np.ndarray:
    """Both groups' means over the curve, above their gap. Arrays are (n_periods, n_grid).

    `intervals` has a row for each later span that has an estimate.
    """
    import matplotlib.pyplot as plt

    (width, height) = plt.rcParams["figure.figsize"]
    n_panels = 2 + (len(axis.grid) > 1)
    size = (1.15 * width, 0.55 * n_panels * height)
    figure, axes = plt.subplots(n_panels, sharex=True, figsize=size, layout="constrained")
    (top, bottom) = axes[[0, -1]]
    places = time_axis(axes[-1], periods)

    def pooled(values: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(values).groupby(spans).mean()

    x = pooled(places)[0]
    gaps = pooled(gap)
    path = pooled(np.where(np.isnan(gap), np.nan, synthetic)).mean(axis=1)
    mean = gaps.mean(axis=1)
    mean[intervals.index] = intervals["estimate"]
    intervals = intervals.reindex(x.index)
    top.plot(x, path + mean, color=colour(0), label="Treated")
    top.plot(x, path, "--", color=colour(1), label="Synthetic")
    lines = (path, path + mean)
    later = x.index >= 0
    usual = [plots.usual_range(line[side]) for line in lines for side in (~later, later)]
    plots.keep_in_view(top, x, lines, usual)
    span = np.unique(spans, return_counts=True)[1].max()
    top.set_ylabel(literal(axis.outcome) + (f",\nmeans of {span} periods" if span > 1 else ""))

    plots.zero_line(bottom)
    bottom.plot(x, mean, color=colour(0))
    ends = intervals[["lower", "upper"]].to_numpy().T
    name = f"{percent(alpha)} pointwise interval"
    if later.sum() > 1:
        bottom.fill_between(x, *ends, color=colour(0), alpha=0.2, linewidth=0, label=name)
    else:
        plots.whiskers(bottom, x, ends[0], ends[1], name, color=colour(0))
    usual = [plots.usual_range(values) for values in (mean[~later], mean[later], *ends, [0])]
    plots.keep_in_view(bottom, x, [mean, *ends], usual)
    bottom.set_ylabel("Treated less synthetic")
    if n_panels > 2:
        colours, extend = plots.colour_scale(gaps.to_numpy())
        mesh = axes[1].pcolormesh(
            x, axis.grid, gaps.T, shading="nearest", rasterized=True, **colours
        )
        figure.colorbar(mesh, ax=axes[1], label="Treated less synthetic", extend=extend)
        axes[1].set_ylabel("Hour" if axis.clock else literal(axis.name))
    start = places[(spans < 0).sum() - 1 :][:2].mean()
    for ax in axes:
        ax.axvline(
            start,
            color=plots.ink(),
            linestyle=":",
            linewidth=1.2,
            label="Start" if ax is top else None,
        )
    legend(top)
    legend(bottom)
    return axes


def plot_availability(
    present: pd.DataFrame, treated: np.ndarray, marks: pd.DatetimeIndex, name: str, ax: Axes | None
) -> Axes:
    """The share of each day's values that is `present`: sites in rows and dates in columns."""
    ax = get_axes(ax)
    order = np.argsort(~treated, kind="stable")
    places = time_axis(ax, present.columns)
    rows = np.arange(len(present))
    shades: Style = {"cmap": "Blues", "vmin": 0, "vmax": 100, "rasterized": True}
    mesh = ax.pcolormesh(places, rows, 100 * present.iloc[order], shading="nearest", **shades)
    ax.figure.colorbar(mesh, ax=ax, label="Share of the day present, %")
    ax.axhline(
        treated.sum() - 0.5, color=colour(1), linewidth=1.5, label="Treated above, controls below"
    )
    marked = places[0] + (marks - present.columns[0]).days.to_numpy()
    ax.vlines(
        marked, -0.5, len(rows) - 0.5, color=colour(3), linestyle="--", linewidth=1.2, label=name
    )
    every = -(-len(rows) // 30)
    names = [literal(site)[:24] for site in present.index[order]]
    ax.set_yticks(rows[::every], names[::every], fontsize="small")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    legend(ax)
    return ax


def plot_timing(sizes: pd.DataFrame, starts: list[int], ax: Axes | None) -> Axes:
    """A row for each cohort, a column of `sizes`, with a mark for each period in which it is
    seen."""
    ax = plots.get_axes(ax)
    places = time_axis(ax, sizes.index)
    seen = sizes.to_numpy().T > 0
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


def plot_balance(table: pd.DataFrame, ax: Axes | None) -> Axes:
    """The covariates' standardised differences, before and after weighting."""
    if table.empty:
        raise FDIDError("The formula has no covariates, so there is no balance to draw.")
    shown = table.iloc[np.argsort(table["before"].abs().to_numpy())[-MOST_COLUMNS_DRAWN:]]
    ax = get_axes(ax)
    places = np.arange(len(shown))
    ax.axvline(0, color="0.5", linewidth=0.8)
    ax.hlines(places, shown["before"], shown["after"], color="0.8", zorder=1)
    ax.plot(
        shown["before"], places, "o", color=colour(1), fillstyle="none", label="Before weighting"
    )
    ax.plot(shown["after"], places, "s", color=colour(0), label="After weighting")
    ax.set_yticks(places, [literal(name) for name in shown.index])
    ax.set_xlabel("Treated minus controls, in standard deviations")
    some = f" ({len(shown)} least balanced of {len(table)})" if len(shown) < len(table) else ""
    ax.set_ylabel(f"Covariate{some}")
    legend(ax)
    return ax


def plot_overlap(scores: np.ndarray, treated: np.ndarray, ax: Axes | None) -> Axes:
    """Both groups' propensity scores."""
    ax = get_axes(ax)
    scores, treated = scores[~np.isnan(scores)], treated[~np.isnan(scores)]
    edges = np.linspace(0, min(1, 1.05 * scores.max()), 26)
    shares = [np.histogram(scores[side], edges)[0] / side.sum() for side in (treated, ~treated)]
    ax.stairs(shares[0], edges, fill=True, color=colour(0), alpha=0.5, label="Treated")
    ax.stairs(shares[1], edges, color=colour(1), hatch="///", linewidth=1.5, label="Controls")
    ax.set(xlabel="Propensity", ylabel="Share of the group")
    legend(ax)
    return ax


def plot_curves(
    means: dict[str, np.ndarray], effect: np.ndarray, axis: Axis, ax: Axes | None
) -> Axes:
    """Mean curves by group and period, with the counterfactual."""
    ax = get_axes(ax)
    stride = max(1, len(axis.grid) // 12)
    changes = "treated change" in means
    groups = list(dict.fromkeys(name.rpartition(" ")[0] for name in means))
    for name, curve in means.items():
        group, _, period = name.rpartition(" ")
        treated = group == "treated"
        earlier = period == "before"
        ax.plot(
            axis.grid,
            curve,
            color=colour(groups.index(group)),
            linestyle="--" if earlier else "-",
            marker="o" if treated else "^",
            fillstyle="none" if earlier else "full",
            markevery=stride,
            markersize=4,
            label=f"{'Controls' if group == 'control' else group.capitalize()}, {period}",
        )
    untreated = means["treated change" if changes else "treated after"] - effect
    style: Style = {"marker": "x", "markevery": stride, "markersize": 4}
    ax.plot(axis.grid, untreated, ":", color=colour(0), label="Treated, counterfactual", **style)
    label_grid(ax, axis)
    ax.set_ylabel(literal(f"Mean {'change in ' if changes else ''}{axis.outcome}"))
    legend(ax, columns=3)
    return ax


def plot_counterfactuals(
    observed: pd.DataFrame, untreated: pd.DataFrame, axis: Axis, ax: Axes | None
) -> Axes:
    """The treated group's mean curve and its counterfactual. The frames have a column for each."""
    ax = get_axes(ax)
    is_one = observed.shape[1] == 1
    for k, level in enumerate(observed):
        style = plots.series_style(k, len(axis.grid))
        style["linestyle"] = "-"
        name = "Treated, observed" if is_one else literal(f" {label(level)}")
        ax.plot(axis.grid, observed[level], label=name, **style)
        style |= {"linestyle": ":", "fillstyle": "none"}
        name = "Treated, counterfactual" if is_one else "Dotted: counterfactual" * (k == 0)
        ax.plot(axis.grid, untreated[level], label=name, **style)
    label_grid(ax, axis)
    ax.set_ylabel(literal(f"Mean {axis.outcome}"))
    legend(ax)
    return ax


def plot_time_weights(weights: pd.Series, treated: np.ndarray, ax: Axes | None) -> Axes:
    """A stem for each period's weight, and a mark at each `treated` period."""
    ax = get_axes(ax)
    places = np.asarray(time_axis(ax, weights.index))
    ax.vlines(places, 0, weights, color="C0", label="Weight in the baseline")
    ax.plot(places[treated], np.zeros(treated.sum()), "^", color="C1", label="Treated period")
    ax.set_ylabel("Weight")
    ax.legend(frameon=False, ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1))
    return ax


def plot_bacon(table: pd.DataFrame, axis: Axis, ax: Axes | None) -> Axes:
    """The two-by-two comparisons, and the regression's estimate, which is their weighted mean."""
    ax = get_axes(ax)
    for (kind, rows), marker in zip(table.groupby("kind"), "^vos", strict=False):
        words = f"{str(kind).capitalize()} ({rows['weight'].sum():.0%} of the weight)"
        ax.scatter(rows["weight"], rows["estimate"], marker=marker, label=words)
    ax.axhline(table["weight"] @ table["estimate"], color="0.3", label="Two-way fixed effects")
    ax.set_xlabel("Weight")
    ax.set_ylabel(f"Effect on {axis.outcome}", parse_math=False)
    ax.legend(frameon=False)
    return ax
