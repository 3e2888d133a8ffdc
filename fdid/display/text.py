"""Numbers and tables in words."""

import html
import itertools
import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, count
from fdid.core.notes import Note
from fdid.frame.grid import Axis
from fdid.inference.intervals import Inference

MOST_RANGES, MOST_NOTES, MOST_TERMS, MOST_ROWS = 4, 6, 8, 24


def number(value: float) -> str:
    """Four significant digits, or whole numbers from 10,000."""
    if math.isnan(value):
        return "n/a"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e9 else f"{value + 0.0:#.4g}".rstrip(".")


def pvalue(value: float) -> str:
    return "n/a" if math.isnan(value) else "<0.001" if value < 0.001 else f"{value:.3f}"


def p_equals(value: float) -> str:
    """Such as "p = 0.042" or "p < 0.001"."""
    return "p < 0.001" if value < 0.001 else f"p = {pvalue(value)}"


def place(axis: Axis, position: int) -> str:
    if axis.labels:
        return axis.labels[position]
    value = axis.grid[position]
    return clock_time(value) if axis.clock else f"{value:.6g}"


def describe_grid(axis: Axis) -> str:
    """Such as "no2 at 24 points, 00:00 to 23:00"."""
    if len(axis.grid) == 1:
        return f"{axis.outcome}, one point"
    where = "" if axis.name == "grid" or axis.clock else f" of {axis.name}"
    return (
        f"{axis.outcome} at {len(axis.grid):,} points{where}, {place(axis, 0)} to {place(axis, -1)}"
    )


def outcome_line(axis: Axis) -> dict[str, str]:
    """For the head of a summary."""
    return {"Curve": describe_grid(axis)} if len(axis.grid) > 1 else {"Outcome": axis.outcome}


def describe_ranges(table: pd.DataFrame, axis: Axis) -> str:
    """Where the band of a `tidy` table excludes zero."""
    found = [
        (place(axis, first) if first == last else f"{place(axis, first)} to {place(axis, last)}")
        + (" (above)" if sign > 0 else " (below)")
        for first, last, sign in runs(band_signs(table))
    ]
    more = f" and {len(found) - MOST_RANGES} more" if len(found) > MOST_RANGES else ""
    return ", ".join(found[:MOST_RANGES]) + more or "nowhere"


def describe_test(inference: Inference) -> str:
    """The statistic and p-value of the test that all its points are zero."""
    statistic, p = inference.test()
    return f"{inference.statistic_name()} = {statistic:.2f}, {p_equals(p)}"


def estimate_rows(table: pd.DataFrame, labels: list[str]) -> list[list[str]]:
    """An `average` table as labelled rows of text."""
    columns = table[["estimate", "std_error", "lower", "upper", "p_value"]].to_numpy()
    return [
        [name, *map(number, values[:4]), pvalue(values[4])]
        for name, values in zip(labels, columns, strict=True)
    ]


def one_screen(rows: list[list[str]], start: int = 0) -> tuple[list[list[str]], list[str]]:
    """The rows that fit, a third of them before position `start`, and a line on the others."""
    first = max(0, min(start - MOST_ROWS // 3, len(rows) - MOST_ROWS))
    more = [f"{len(rows) - MOST_ROWS} more rows are in .tidy()."] if len(rows) > MOST_ROWS else []
    return rows[first : first + MOST_ROWS], more


def estimate_header(first: str, alpha: float) -> list[str]:
    """The headings for `estimate_rows`."""
    level = percent(alpha)
    return [first, "estimate", "std error", f"{level} lower", f"{level} upper", "p-value"]


def as_html(text: str) -> str:
    """A repr for a notebook: escaped, with its first line in bold."""
    first, *rest = (html.escape(line) for line in text.splitlines())
    body = "<br>".join([f"<strong>{first}</strong>", *rest])
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def clock_time(hours: float) -> str:
    minutes = round(hours * 60)
    return ("-" if minutes < 0 else "") + "{:02d}:{:02d}".format(*divmod(abs(minutes), 60))


def percent(alpha: float) -> str:
    """The level of an interval, such as "95%"."""
    return f"{100 * (1 - alpha):g}%"


def runs(signs: np.ndarray) -> list[tuple[int, int, int]]:
    """(first, last, sign) of each stretch of equal, non-zero signs."""
    edges = np.r_[0, np.flatnonzero(np.diff(signs)) + 1, len(signs)].tolist()
    return [(a, b - 1, int(signs[a])) for a, b in itertools.pairwise(edges) if signs[a]]


def band_signs(table: pd.DataFrame) -> np.ndarray:
    """1 where the band is above zero, -1 where it is below, else 0."""
    return (1 * (table["band_lower"] > 0) - 1 * (table["band_upper"] < 0)).to_numpy()


def curve_rows(table: pd.DataFrame, average: pd.DataFrame, axis: Axis) -> list[list[str]]:
    """The summary's rows for one curve, from its `tidy` and `average` tables."""
    if len(axis.grid) == 1:
        return estimate_rows(average, ["Effect"])
    peak = int(table["estimate"].abs().to_numpy().argmax())
    # The peak was picked from the data, so only the band is valid for it.
    at_peak = table.iloc[[peak]][
        ["estimate", "std_error", "band_lower", "band_upper", "p_adjusted"]
    ]
    both = pd.concat([average, at_peak.set_axis(average.columns, axis=1)])
    return estimate_rows(both, ["Average effect", f"Peak, at {place(axis, peak)} (band)"])


def note_lines(notes: Sequence[Note]) -> list[str]:
    """The first few notes, warnings first, and then what the standard errors leave out."""
    ordered = sorted(notes, key=lambda note: (note.kind == "note", note.code != "errors omit"))
    lines = list(
        dict.fromkeys(f"{'Note' if n.kind == 'note' else 'Warning'}: {n}" for n in ordered)
    )
    if len(lines) > MOST_NOTES:
        lines[MOST_NOTES:] = [f"{count(len(lines) - MOST_NOTES, 'more note')} in .notes."]
    return lines


def describe_terms(terms: Sequence[str]) -> str:
    """The first few, and where to see what they did."""
    more = f" and {len(terms) - MOST_TERMS} more in .terms" if len(terms) > MOST_TERMS else ""
    return f"{', '.join(terms[:MOST_TERMS])}{more}; see .adjustments()"


def describe_columns(columns: Sequence[Hashable], axis: Axis) -> str:
    """Where the first two columns and the last were placed."""
    axis = replace(axis, labels=())
    shown = [f"{columns[k]} at {place(axis, k)}" for k in dict.fromkeys([0, 1, len(columns) - 1])]
    return ", ".join(shown if len(columns) <= 3 else [*shown[:2], "...", shown[2]])


class Label(str):
    """The user's own text, which no format may take for a number."""


STARS = (0.1, 0.05, 0.01)
BELOW = {
    "std_error": "Standard errors are in brackets.",
    "p_value": "P-values are in brackets.",
    "interval": "{level} intervals are in brackets.",
}


def paper_rows(
    columns: Sequence[tuple[pd.DataFrame, dict[str, str]]],
    estimates: Sequence[Hashable],
    extra: Mapping[str, Sequence[object]],
    digits: int | None,
    below: str,
    stars: Sequence[float],
) -> tuple[list[list[str]], int]:
    """From each column's table and facts: the rows, and how many of them hold the `estimates`."""
    if digits is None:
        errors = [error for table, _ in columns for error in table["std_error"] if error > 0]
        digits = int(np.clip(1 - np.floor(np.log10(min(errors, default=1))), 2, 10))

    def figure(value: float) -> str:
        return "n/a" if math.isnan(value) else f"{round(value, digits) + 0.0:,.{digits}f}"

    def cells(row: pd.Series) -> tuple[str, str]:
        p = row["p_value"]
        second = {
            "std_error": f"({figure(row['std_error'])})",
            "p_value": "(n/a)" if math.isnan(p) else "(<0.001)" if p < 0.001 else f"({p:.3f})",
            "interval": f"[{figure(row['lower'])}, {figure(row['upper'])}]",
        }
        return figure(row["estimate"]) + "*" * sum(p < level for level in stars), second[below]

    rows: list[list[str]] = []
    for name in estimates:
        found = [
            cells(table.loc[name]) if name in table.index else ("", "") for table, _ in columns
        ]
        rows += map(list, zip((str(name), ""), *found, strict=True))
    sizes = [next(iter(its_facts)) for _, its_facts in columns]  # each column's first fact
    names = dict.fromkeys([*sizes, *(name for _, its_facts in columns for name in its_facts)])
    facts = {name: [its_facts.get(name, "") for _, its_facts in columns] for name in names}
    for name, values in extra.items():
        if isinstance(values, str) or not np.iterable(values) or len(values) != len(columns):
            raise FDIDError(
                f"rows[{name!r}] needs a list with one value for each of the {len(columns)} "
                "results."
            )
        facts[str(name)] = list(map(Label, values))
    return rows + [[name, *values] for name, values in facts.items()], len(rows)
