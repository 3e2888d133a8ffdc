"""A study as one HTML page, in plain words. All text is escaped, and figures are embedded."""

from __future__ import annotations

import base64
import io
import os
import platform
from collections.abc import Callable, Iterable, Mapping, Sequence
from html import escape
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd

from fdid._version import __version__
from fdid.core.errors import FDIDError, label
from fdid.core.variance import PastErrors
from fdid.display import overlays, text
from fdid.frame.grid import Axis
from fdid.frame.windows import Windows
from fdid.io.writing import replacing
from fdid.readings.matching import WINDOWS
from fdid.results.curve import FDIDResults
from fdid.results.placebos import PlaceboResults
from fdid.results.saved.files import as_path
from fdid.results.shape import ruled_out
from fdid.results.synthetic import SyntheticResults
from fdid.studies.backtest import BacktestResults

STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; color: #1b1f24; background: #fff;
  max-width: 50rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #d0d7de }
img { max-width: 100% } figure { margin: 1.2rem 0 } figcaption { color: #57606a; font-size: 0.9rem }
table { border-collapse: collapse; margin: 1rem 0 } th { overflow-wrap: normal }
th, td { padding: 0.25rem 0.6rem; border-bottom: 1px solid #d0d7de;
  text-align: left; vertical-align: top }
.numbers td, .numbers th + th { text-align: right; font-variant-numeric: tabular-nums }
"""
POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
ASSUMPTION = (
    "The estimate assumes that, without the treatment, the treated sites would have changed as "
    "their comparison did. Anything else that changed at those sites alone counts as an effect."
)
LIBRARIES = ("numpy", "pandas", "scipy", "matplotlib")


def report_page(
    facts: Mapping[str, str],
    plot_availability: Callable[[], object],
    res: FDIDResults,
    backtest: Callable[[], BacktestResults],
    placebo: Callable[[], PlaceboResults],
    left_out: Callable[[], pd.DataFrame],
    windows: Windows | None,
    title: str | None,
) -> str:
    """A check that cannot be run gives its reason in its place."""
    title = f"The effect on {res._metadata.axis.outcome}" if title is None else str(title)
    versions = [f"fdid {__version__}", f"Python {platform.python_version()}"]
    versions += [f"{name} {version(name)}" for name in LIBRARIES]
    availability = "Each site's readings by date. White is a gap."
    sections = {
        "Finding": _finding(res) + _or_reason(lambda: _verdict(placebo())),
        "Data": _facts(facts) + _figure(plot_availability, availability),
        "Design": _design(res),
        "Backtest": _or_reason(lambda: _backtest(backtest())),
        "Effect": _effect(res, windows),
        "Placebos": _or_reason(lambda: _placebos(placebo())),
        "Leaving out one site": _or_reason(lambda: _left_out(left_out(), res)),
        "Notes": _items(res.notes or ["The fit had nothing to remark on."]),
        "Versions": _paragraph(", ".join(versions) + "."),
    }
    body = "\n".join(f"<h2>{name}</h2>\n{content}" for name, content in sections.items())
    return (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{POLICY}">\n'
        f"<title>{escape(title)}</title>\n<style>{STYLE}</style>\n</head>\n"
        f"<body>\n<h1>{escape(title)}</h1>\n{body}\n</body>\n</html>\n"
    )


def write_page(path: str | os.PathLike[str], page: str) -> Path:
    target = as_path(path)
    try:
        with replacing(target) as file:
            file.write(page.encode(errors="replace"))
    except OSError as error:
        raise FDIDError(f"Cannot write to {str(target)!r}: {error.strerror}.") from error
    return target


def _finding(res: FDIDResults) -> str:
    axis = res._metadata.axis
    row = res._headline().iloc[0]
    when = "Over the events' window" if axis.event_edges else "On the treated days"
    for hours in axis.headline or ():
        when = f"In {hours}, when most events are on"
    words = (
        f"{when}, {axis.outcome} at the treated sites is estimated to be "
        f"{abs(row['estimate']):.3g} {'lower' if row['estimate'] < 0 else 'higher'} on average "
        "than it would have been without the treatment."
    )
    if not np.isfinite(row[["lower", "upper"]]).all():
        return _paragraph(f"{words} There are too few sites to say how uncertain that is.")
    words += f" The 95% confidence interval for the change is {_interval(row)}."
    if (percent := _in_percent(res, axis.headline)) is not None:
        words += (
            f" That is {percent['estimate'].item():+.1f}%, from {_interval(percent.iloc[0], '%')}."
        )
    if row["lower"] <= 0 <= row["upper"]:
        words += " It includes zero, so the data show no clear change in that average."
        words += " They do not rule out any change inside the interval."
    if not text.band_signs(res.tidy()).any():
        words = " ".join([words, *ruled_out([res._effect], res._metadata, 0.05)])
    return _paragraph(words) + _paragraph(ASSUMPTION)


def _verdict(placebos: PlaceboResults) -> str:
    counts = placebos.diagnostics().loc["dates"]
    return _paragraph(
        f"At dates with no treatment, the same analysis gave a change at least as large "
        f"{counts['n_as_large']:.0f} times out of {counts['n_placebos']:.0f}. "
        + " ".join(placebos._remarks)
    )


def _design(res: FDIDResults) -> str:
    head = res.summary().head
    shown = {name: head[name] for name in ("Design", "Method", "Formula", "Units", "Calibration")}
    source = (
        "The uncertainty comes mostly from the errors that this design made at placebo dates, "
        "where the true effect is zero."
        if res._effect.part(PastErrors)
        else "The uncertainty is the design's own estimate. Placebo dates could not check it."
    )
    paths = (
        "The treated sites and their synthetic control, a weighted mean of the control sites. A "
        "good control follows them closely before the start."
    )
    figure = (
        _or_reason(lambda: _figure(res.plot_paths, paths))
        if isinstance(res, SyntheticResults)
        else ""
    )
    return _facts(shown) + _paragraph(source) + figure


def _backtest(backtest: BacktestResults) -> str:
    summary = backtest.summary()
    introduction = (
        "Each design was tried at placebo dates, on untreated days alone. Its error is the typical "
        "size of the effect that it estimated there."
    )
    tables = _facts(summary.head) + _table(summary.grid)
    return _paragraph(introduction) + tables + "".join(map(_paragraph, summary.lines))


def _effect(res: FDIDResults, windows: Windows | None) -> str:
    axis = res._metadata.axis
    if windows is None and axis.event_edges:
        windows = _around_events(axis)
    elif windows is None:
        windows = {"whole day": (axis.grid[0], axis.grid[-1])} | {
            f"{name}, {a}:00 to {b}:59": (a, b + 0.99)
            for name, (a, b) in WINDOWS.items()
            if np.isin(np.arange(a, b + 1), np.floor(axis.grid)).all()
        }
    res.average(windows)  # it says what is wrong with them
    rows = [["", "change", "95% interval", "in percent", "95% interval"]]
    for name, window in windows.items():
        row = res.average({name: window}).iloc[0]
        percent = _in_percent(res, {name: window})
        rows.append([str(name), f"{row['estimate']:.3g}", _interval(row), "n/a", "n/a"])
        if percent is not None:
            rows[-1][3:] = f"{percent['estimate'].item():+.1f}%", _interval(percent.iloc[0], "%")
    content = _table(rows)
    if len(axis.grid) > 1:
        scale = axis.name if axis.event_edges else "time of day"
        caption = (
            f"The effect by {scale}. The shaded band is built to hold the whole true curve "
            f"95% of the time. It excludes zero: {text.describe_ranges(res.tidy(), axis)}."
        )
        content += _figure(res.plot, caption)

    def by_month() -> str:
        caption = "The average effect by month. Thin lines hold for all the months at once."
        months = res.over_time("month")
        return _figure(lambda: months.plot(kind="average"), caption) if len(months) > 1 else ""

    return content + _or_reason(by_month)


def _around_events(axis: Axis) -> dict[str, tuple[float, float]]:
    """The hours before every event, those in which most are on, and those after every one."""
    grid = axis.grid
    parts = {
        "whole window": grid,
        "before": grid[grid < min(axis.event_edges)],
        "during": np.ravel(list((axis.headline or {}).values())),
        "after": grid[grid > max(axis.event_edges)],
    }
    ends = {name: (hours[0], hours[-1]) for name, hours in parts.items() if hours.size}
    return {f"{name}, {first:g} to {last:g}": (first, last) for name, (first, last) in ends.items()}


def _placebos(placebos: PlaceboResults) -> str:
    caption = (
        "The average effect at each placebo date and at the real one. A real effect stands out."
    )
    lines = [line for line in placebos.summary().lines if " ." not in line]
    return _figure(placebos.plot_dates, caption) + "".join(map(_paragraph, lines))


def _left_out(table: pd.DataFrame, res: FDIDResults) -> str:
    n_sites = table.attrs["n_sites"]
    who = "each site"
    if len(table) < n_sites:
        who = f"each of the {len(table):,} sites with most influence, of {n_sites:,},"
    if (fitted := table.dropna(subset="estimate")).empty:
        return _paragraph(f"A check could not be made. {table['reason'].iloc[0]}")
    whole = res._headline().iloc[0]
    farthest = (fitted["estimate"] - whole["estimate"]).abs().idxmax()
    words = (
        f"The study was fitted again with {who} left out in turn. The average change then runs "
        f"from {fitted['estimate'].min():.3g} to {fitted['estimate'].max():.3g}, against "
        f"{whole['estimate']:.3g} with all sites. It moves most without {label(farthest)}."
    )
    if (errors := fitted["std_error"].dropna()).size:
        words += (
            f" Its standard error, {whole['std_error']:.3g} with all sites, runs from "
            f"{errors.min():.3g} without {label(errors.idxmin())} to {errors.max():.3g} without "
            f"{label(errors.idxmax())}."
        )
    caption = "The average effect without each site. The shading is the interval with all sites."
    return _paragraph(words) + _figure(
        lambda: overlays.plot_left_out(table, whole, res._metadata.axis, None), caption
    )


def _in_percent(res: FDIDResults, windows: Windows | None) -> pd.DataFrame | None:
    try:
        return res.average(windows, percent=True)
    except FDIDError:
        return None


def _interval(row: pd.Series, unit: str = "") -> str:
    form = "+.1f" if unit else ".3g"
    if row[["lower", "upper"]].isna().any():
        return "n/a"
    return f"{row['lower']:{form}}{unit} to {row['upper']:{form}}{unit}"


def _or_reason(section: Callable[[], str]) -> str:
    try:
        return section()
    except FDIDError as error:
        return _paragraph(f"A check could not be made. {error}")


def _paragraph(words: str) -> str:
    return f"<p>{escape(words)}</p>\n"


def _items(lines: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(line)}</li>" for line in lines) + "</ul>\n"


def _facts(facts: Mapping[str, str]) -> str:
    rows = (
        f"<tr><th>{escape(name)}</th><td>{escape(fact)}</td></tr>" for name, fact in facts.items()
    )
    return f"<table>{''.join(rows)}</table>\n"


def _table(rows: Sequence[Sequence[str]]) -> str:
    lines = []
    for k, row in enumerate(rows):
        tags = ["td" if k and j else "th" for j in range(len(row))]
        cells = (f"<{tag}>{escape(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True))
        lines.append(f"<tr>{''.join(cells)}</tr>")
    return f'<table class="numbers">{"".join(lines)}</table>\n'


def _figure(draw: Callable[[], object], caption: str) -> str:
    import matplotlib.pyplot as plt

    # This loads the backend. A notebook's turns on interactive mode and sets its style as it
    # loads, which the contexts below would undo if it loaded within them.
    plt.draw_if_interactive()
    with plt.ioff(), plt.rc_context({"figure.figsize": (7.5, 4.2)}):
        figure = np.ravel(np.array(draw()))[0].figure
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        plt.close(figure)
    source = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return (
        f'<figure><img alt="{escape(caption)}" src="{source}">'
        f"<figcaption>{escape(caption)}</figcaption></figure>\n"
    )
