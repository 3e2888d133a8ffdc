"""Figures of effect curves.

Colours and fonts come from the caller's matplotlib style. Line styles, markers and hatching repeat
whatever colour says, so that the figures survive greyscale.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from fdid.core.errors import FDIDError
from fdid.display.text import band_signs, clock_time, percent, runs
from fdid.frame.grid import Axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Style = dict[str, Any]  # keywords for matplotlib, which checks them
LINE_STYLES = ("-", "--", "-.", ":")
MARKERS = "os^Dv<>p"
FAR = 1.0  # times the range of the middle 80% of values: further beyond it is off the scale
LONG = 3.0  # times the median length: a longer whisker is cut


def get_axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        return plt.subplots(layout="constrained")[1]
    if not hasattr(ax, "fill_between"):
        raise FDIDError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
    return ax


def side_by_side() -> np.ndarray:
    """Two Axes, each about as large as a figure's only one."""
    import matplotlib.pyplot as plt

    width, height = plt.rcParams["figure.figsize"]
    return plt.subplots(1, 2, figsize=(1.8 * width, height), layout="constrained")[1]


def usual_range(values: ArrayLike) -> tuple[float, float]:
    """The range of the finite values, without those that lie far beyond the others."""
    values = np.asarray(values, dtype=float).ravel()
    if not (values := values[np.isfinite(values)]).size:
        return 0.0, 0.0
    low, high = np.quantile(values, [0.1, 0.9], method="nearest")
    if len(values) >= 8 and high > low:
        values = values[
            (low - FAR * (high - low) <= values) & (values <= high + FAR * (high - low))
        ]
    return float(values.min()), float(values.max())


def keep_in_view(ax: Axes, places: ArrayLike, series: ArrayLike, kept: ArrayLike) -> None:
    """Limit the vertical axis to the range of `kept`, if any of the `series` leaves it.

    A triangle at the edge marks each place where one does.
    """
    x = np.asarray(places)
    values = np.atleast_2d(np.asarray(series, dtype=float))
    low = np.nanmin(np.asarray(kept))
    high = np.nanmax(np.asarray(kept))
    values = np.where(np.isfinite(values), values, np.nan)
    low, high = low - 0.08 * (high - low), high + 0.08 * (high - low)
    hidden = values[(values < low) | (values > high)]
    if not hidden.size:
        return
    ax.set_ylim(low, high)
    name = f"Off the scale, as far as {hidden[np.abs(hidden).argmax()]:.3g}"
    beyond = {(0.015, "v"): (values < low).any(axis=0), (0.985, "^"): (values > high).any(axis=0)}
    for (edge, marker), outside in beyond.items():
        if outside.any():
            style: Style = {"color": ink(), "markersize": 4, "transform": ax.get_xaxis_transform()}
            ax.plot(x[outside], np.full(outside.sum(), edge), marker, label=name, **style)
            name = ""


def keep_whiskers_in_view(ax: Axes, places: ArrayLike, table: pd.DataFrame) -> None:
    """Show zero and every estimate, but cut whiskers that are far longer than the others."""
    prefix = "band_" if "band_lower" in table else ""
    ends = table[[f"{prefix}lower", f"{prefix}upper"]].to_numpy().T
    estimate = table["estimate"].to_numpy()
    widths = (ends[1] - ends[0])[np.isfinite(ends).all(axis=0)]
    if not widths.size:
        return
    usual = np.where(ends[1] - ends[0] <= LONG * np.median(widths), ends, np.nan)
    keep_in_view(ax, places, ends, np.r_[0, estimate, usual.ravel()])


def colour_scale(values: np.ndarray) -> tuple[Style, str]:
    """Colours that are symmetric about zero, and whether the colour bar must be extended."""
    reach = max(map(abs, usual_range(values))) or 1
    extend = "both" if np.nanmax(np.abs(values), initial=0) > reach else "neither"
    return {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}, extend


def colour(position: int) -> str:
    return f"C{position}"


def series_style(position: int, n_points: int) -> Style:
    """For one of several curves on the same axes."""
    return {
        "color": colour(position),
        "linestyle": LINE_STYLES[position % len(LINE_STYLES)],
        "marker": MARKERS[position % len(MARKERS)],
        "markevery": max(1, n_points // 8),
        "markersize": 4,
    }


def ink() -> str:
    """The colour of text, which shows on light and dark styles alike."""
    import matplotlib

    return matplotlib.rcParams["text.color"]


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def legend(ax: Axes, columns: int = 4, below: Figure | None = None) -> None:
    """Above the axes, where it cannot hide the data; or, for a whole figure, `below` it."""
    handles, labels = ax.get_legend_handles_labels()
    style = {"frameon": False, "fontsize": "small", "ncols": columns, "columnspacing": 1.2}
    if below is not None:
        below.legend(handles, labels, loc="outside lower center", **style)
    else:
        drawn = ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), borderaxespad=0.6, **style)
        n_rows = -(-len(labels) // columns)
        _keep_title_above(ax, (1.5 * n_rows + 0.9) * drawn.prop.get_size_in_points())


def _keep_title_above(ax: Axes, points: float) -> None:
    """A title makes way for inset axes, though not for a legend. So put blank ones behind it."""
    from matplotlib.transforms import ScaledTranslation, blended_transform_factory

    inches = ax.figure.dpi_scale_trans + ScaledTranslation(0, 1, ax.transAxes)  # type: ignore[arg-type]
    shelf = ax.inset_axes(
        (0, 0, 1, points / 72), transform=blended_transform_factory(ax.transAxes, inches)
    )
    shelf.set(xticks=[], yticks=[], frame_on=False, navigate=False)


def label_grid(ax: Axes, axis: Axis) -> None:
    from matplotlib.ticker import FuncFormatter, MaxNLocator

    hours = "Hour of day" if axis.grid[0] >= 0 and axis.grid[-1] <= 24 else "Hours"
    name = axis.name.capitalize() if axis.event_edges else axis.name
    ax.set_xlabel(hours if axis.clock else literal(name))
    if len(axis.grid) == 1:
        ax.set(xticks=[], xlabel="")
    elif axis.labels:
        _label_points(ax, axis)
    elif axis.clock:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 3, 6, 10], integer=True))
        ax.xaxis.set_major_formatter(FuncFormatter(lambda hours, _: clock_time(hours)))
    if axis.event_edges and len(axis.grid) > 1:
        ax.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 3, 6, 10], integer=True))
        shared, *others = axis.event_edges
        for edge in set(others):  # darker where most events are on
            ax.axvspan(shared, edge, color=ink(), alpha=0.08, linewidth=0, zorder=0)
    if len(axis.grid) > 1:
        ax.set_xlim(axis.grid[0], axis.grid[-1])


def _label_points(ax: Axes, axis: Axis) -> None:
    """As many of the grid's labels as have room."""
    shown = [0]
    for k, place in enumerate(axis.grid):
        if place - axis.grid[shown[-1]] >= np.ptp(axis.grid) / 25:
            shown.append(k)
    labels = [literal(axis.labels[k]) for k in shown]
    room = np.diff(axis.grid[shown]).min() / np.ptp(axis.grid)
    ax.set_xticks(axis.grid[shown], labels, rotation=90 * (max(map(len, labels)) > 48 * room))
    if axis.name == "grid":
        ax.set_xlabel("")


def label_places(ax: Axes, labels: Sequence[str]) -> None:
    """Name the places 0, 1, ... on the horizontal axis, or as many of them as fit."""
    every = -(-len(labels) // 16)
    shown = [literal(label) for label in labels[::every]]
    ax.set_xticks(range(0, len(labels), every), shown, rotation=90 * (sum(map(len, shown)) > 48))


def effect_label(axis: Axis) -> str:
    return literal(f"Effect on {axis.outcome}")


def zero_line(ax: Axes) -> None:
    ax.axhline(0, color=ink(), linewidth=0.7, zorder=1)


def whiskers(
    ax: Axes, places: ArrayLike, low: ArrayLike, high: ArrayLike, label: str | None, **style: Any
) -> None:
    """Lines from `low` to `high`. An infinite limit runs to an arrow at the edge of the axes."""
    x = np.asarray(places)
    limits = np.array([low, high], dtype=float)
    bounded = ~np.isinf(limits).any(axis=0)
    ax.vlines(
        x[bounded], *limits[:, bounded], label=label if label and bounded.any() else "", **style
    )
    edge = ("data", "axes fraction")
    arrow = {"linestyle": ":", "color": style["color"], "shrinkA": 0, "shrinkB": 0}
    for place, (lower, upper) in zip(x[~bounded], limits.T[~bounded], strict=True):
        kind = ("<" if np.isinf(lower) else "") + "-" + (">" if np.isinf(upper) else "")
        ax.annotate(
            "",
            (place, 1 if np.isinf(upper) else upper),
            (place, 0 if np.isinf(lower) else lower),
            xycoords=edge if np.isinf(upper) else "data",
            textcoords=edge if np.isinf(lower) else "data",
            arrowprops={"arrowstyle": kind, **arrow},
            annotation_clip=False,
        )
        ax.update_datalim(
            [(place, end) for end in (lower, upper) if np.isfinite(end)] or np.empty((0, 2))
        )
    if label and not bounded.all():
        ax.plot([], [], ":", color=style["color"], label=f"{label}, unbounded")


def ribbon(
    ax: Axes, grid: np.ndarray, band: pd.DataFrame, label: str | None, color: str, **style: Any
) -> None:
    """Shade a table's band. One without bounds hatches the whole height of the axes."""
    from matplotlib.colors import to_rgba

    low = band["band_lower"].to_numpy()
    high = band["band_upper"].to_numpy()
    if np.isinf([low, high]).any():
        label = f"{label or 'Band'}, unbounded"
        edge = to_rgba(color, 0.3)
        ax.axvspan(grid[0], grid[-1], facecolor="none", edgecolor=edge, hatch="//", label=label)
    elif not np.isnan(low).all():
        style = {"facecolor": (color, 0.2), "linewidth": 0, **style}
        ax.fill_between(grid, low, high, label=label, **style)


def draw_effect(ax: Axes, table: pd.DataFrame, axis: Axis, alpha: float) -> None:
    from matplotlib.transforms import offset_copy

    grid = axis.grid
    level = percent(alpha)
    main = colour(0)
    zero_line(ax)
    if len(grid) == 1:
        whiskers(ax, grid, table["lower"], table["upper"], f"{level} interval", color=main)
        ax.plot(grid, table["estimate"], "o", color=main, label="Estimate")
        return
    ax.plot(grid, table["estimate"], color=main, linewidth=2, label="Estimate", zorder=3)
    ribbon(ax, grid, table, f"{level} band", main)
    if not np.isfinite(table["band_lower"]).all():
        ax.text(0.02, 0.03, f"No finite {level} interval: see the summary", transform=ax.transAxes)
        return
    for side, label in (("lower", f"{level} pointwise"), ("upper", None)):
        ax.plot(grid, table[side], "--", color=main, linewidth=0.9, label=label)
    # Inside the axes, the bar would pass for data.
    above_frame = offset_copy(ax.get_xaxis_transform(), ax.figure, y=3.5, units="points")  # type: ignore[arg-type]
    for position, (first, last, _) in enumerate(runs(band_signs(table))):
        ax.plot(
            grid[[first, last]],
            [1, 1],
            transform=above_frame,
            clip_on=False,
            color=ink(),
            linewidth=3,
            solid_capstyle="projecting",
            marker="s" if first == last else "",
            markersize=3,
            label=None if position else "Band excludes 0",
        )
    ax.margins(y=0.08)


def plot_effect(table: pd.DataFrame, axis: Axis, ax: Axes | None, alpha: float) -> Axes:
    """One curve's `tidy` table as a figure."""
    ax = get_axes(ax)
    draw_effect(ax, table, axis, alpha)
    label_grid(ax, axis)
    ax.set_ylabel(effect_label(axis))
    legend(ax)
    return ax


def plot_panels(tables: dict[str, pd.DataFrame], axis: Axis, alpha: float) -> np.ndarray:
    """Small multiples on shared axes."""
    import matplotlib.pyplot as plt

    n_columns = len(tables) if len(tables) <= 3 else 3 if len(tables) in (5, 6, 9) else 4
    n_columns = 2 if len(tables) == 4 else n_columns
    n_rows = -(-len(tables) // n_columns)
    width, height = plt.rcParams["figure.figsize"]
    size = (width * max(1, 0.4 * n_columns), height * (0.2 + 0.42 * n_rows))
    figure, grid = plt.subplots(
        n_rows, n_columns, sharey=True, squeeze=False, figsize=size, layout="constrained"
    )
    axes = grid.ravel()[: len(tables)]
    for ax, (title, table) in zip(axes, tables.items(), strict=True):
        draw_effect(ax, table, axis, alpha)
        label_grid(ax, axis)
        ax.set_title(literal(title), fontsize="medium", pad=9)
    for ax in axes[:-n_columns]:
        ax.set_xlabel("")
    for ax in grid.ravel()[len(tables) :]:
        ax.remove()
    figure.supylabel(effect_label(axis), fontsize="medium")
    legend(max(axes, key=lambda ax: len(ax.get_legend_handles_labels()[0])), below=figure)
    return axes


def plot_heatmap(
    tables: dict[str, pd.DataFrame], name: str, axis: Axis, ax: Axes | None, alpha: float
) -> Axes:
    """Levels by grid points. Marks show where the joint band excludes zero, and on which side."""
    ax = get_axes(ax)
    places = np.arange(len(tables))
    estimates = np.array([table["estimate"] for table in tables.values()])
    signs = np.array([band_signs(table) for table in tables.values()])
    colours, extend = colour_scale(estimates)
    mesh = ax.pcolormesh(axis.grid, places, estimates, shading="nearest", **colours)
    ax.figure.colorbar(mesh, ax=ax, label=effect_label(axis), extend=extend)
    stride = -(-len(axis.grid) // 50)
    for sign, marker, side in ((1, "^", "above"), (-1, "v", "below")):
        rows, points = np.nonzero(signs[:, ::stride] == sign)
        label = f"{percent(alpha)} joint band {side} 0"
        style: Style = {
            "markerfacecolor": "white",
            "markeredgecolor": "black",
            "markeredgewidth": 0.6,
        }
        ax.plot(axis.grid[::stride][points], rows, marker, markersize=5, label=label, **style)
    limits = ax.get_xlim()
    label_grid(ax, axis)
    every = -(-len(places) // 20)
    ax.set_yticks(places[::every], [literal(level) for level in tables][::every])
    ax.set(xlim=limits, ylabel=literal(name))
    legend(ax)
    return ax


def plot_points(
    table: pd.DataFrame,
    labels: Sequence[str] | None,
    name: str,
    axis: Axis,
    ax: Axes | None,
    alpha: float,
) -> Axes:
    """Dots and whiskers: one for each of the `labels`, or else at the table's own index."""
    ax = get_axes(ax)
    places = table.index if labels is None else np.arange(len(table))
    zero_line(ax)
    single = "pointwise" if "band_lower" in table else "interval"
    for prefix, width, kind in (("band_", 1, "band"), ("", 3, single)):
        if f"{prefix}lower" in table:
            low = table[f"{prefix}lower"]
            high = table[f"{prefix}upper"]
            whiskers(
                ax, places, low, high, f"{percent(alpha)} {kind}", color=colour(0), linewidth=width
            )
    ax.plot(places, table["estimate"], "o", color=ink(), label="Estimate")
    keep_whiskers_in_view(ax, places, table)
    if labels is not None:
        label_places(ax, labels)
        ax.set_xlim(-0.5, len(table) - 0.5)
    ax.set(xlabel=literal(name), ylabel=effect_label(axis))
    legend(ax)
    return ax


def plot_along(table: pd.DataFrame, name: str, axis: Axis, ax: Axes | None, alpha: float) -> Axes:
    """Dots and whiskers at the table's own index, joined by a line and a band."""
    ax = plot_points(table, None, name, axis, ax, alpha)
    ax.plot(table.index, table["estimate"], color=ink(), linewidth=1)
    ribbon(ax, table.index.to_numpy(), table, None, colour(0))
    return ax
