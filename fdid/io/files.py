"""Delimited files, as people and spreadsheets save them."""

import io
import os
import re
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path

import numpy as np
import pandas as pd

from fdid.core.errors import FDIDError, as_list, check_choice, check_integer, listing, suggestion
from fdid.core.notes import Note, emit
from fdid.frame.table import empty_rows
from fdid.io.decoding import decode
from fdid.io.layout import FileLayout, check_body, find_table
from fdid.io.text_column import TextColumn, UnreadableError, plain_stamps
from fdid.parse.dates import STAMP, stamp_width
from fdid.parse.values import missing_code, number_text

BLANKS = ("", "NA", "NaN", "nan", "N/A", "n/a", "null", "NULL")  # the commonest, for pandas
_PANDAS = tuple(map(int, pd.__version__.split(".")[:2]))
# Before 3.1, pandas could misround a 16th or 17th digit. Since then the option is deprecated.
_EXACT_FLOATS = {"float_precision": "round_trip"} if _PANDAS < (3, 1) else {}
_DECIMAL = re.compile(r"-?\d+(\.\d*)?([eE][-+]?\d+)?", re.ASCII)


def read_table(
    path: str | os.PathLike[str],
    *,
    columns: Sequence[str] | None = None,
    text: Sequence[str] = (),
    missing: Sequence[object] = (),
    sep: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    dayfirst: bool | None = None,
    header: int | None = None,
    skip: Sequence[int] = (),
    fill: bool = False,
) -> pd.DataFrame:
    """Read a CSV or similar file, and stop rather than guess when it is ambiguous.

    Byte-order marks, separators, decimal marks, a title above the header, empty rows, padding
    and the usual missing markers are recognised. A column becomes numbers, dates or booleans
    if all of it can; codes such as ``001`` stay text. A column with a stray word among its
    numbers stays text, with a warning.

    Parameters
    ----------
    path : str or path
        A text file, which may be compressed with gzip, bzip2, xz or zip.
    columns : list of str, optional
        Read only these, whatever their letter case, spaces and underscores in the file, and
        name them as written here.
    text : list of str, optional
        Columns to keep as text.
    missing : list, optional
        Further markers of a missing value, such as ``-999`` or ``"No data"``.
    sep : str, optional
        One character. By default a comma, semicolon, tab or bar, as the file shows.
    decimal : {".", ","}, optional
        The decimal mark; the other one may then group thousands.
    encoding : str, optional
        Needed if the file has no byte-order mark and is not UTF-8.
    dayfirst : bool, optional
        Needed if dates such as 08/04/2019 never show which comes first, or have short years.
    header : int, optional
        The line of the column names, counting from 1 as an editor does.
    skip : list of int, optional
        Lines to leave out, counted alike; -1 is the last.
    fill : bool, default False
        Whether any row may leave off its last cells, which are then missing.

    Returns
    -------
    pandas.DataFrame
        Lines above the header are in ``attrs["preamble"]``.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fdid import datasets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "meters.csv")
    ...     _ = path.write_text("Meters\\n\\nid;day;kwh\\n001;13/04/2019;1,5\\n002;14/04/2019;n/a")
    ...     datasets.read_table(path)
        id        day  kwh
    0  001 2019-04-13  1.5
    1  002 2019-04-14  NaN
    """
    if not isinstance(path, str | os.PathLike):
        raise FDIDError(f"path must name one file; got a {type(path).__name__}.")
    check_options(sep, decimal, header, skip, fill)
    try:
        file = Path(path).expanduser()
        layout = find_table(decode(file, encoding), sep, header, list(skip), fill)
        if not (layout := check_body(layout)).body:
            raise FDIDError(
                f"There are no rows below the header on line {layout.first_line - 1}. Export them "
                "again."
            )
        wanted = None if columns is None else as_list(columns)
        frame, notes = read_body(layout, wanted, as_list(text), as_list(missing), decimal, dayfirst)
    except FDIDError as error:
        raise FDIDError(f"{os.fspath(path)}: {error}") from None
    emit([*layout.notes, *notes])
    frame.attrs["preamble"] = layout.preamble
    return frame


def check_options(sep: object, decimal: object, header: object, skip: object, fill: object) -> None:
    """Refuse values of `read_table`'s options that cannot be meant."""
    if sep is not None and (
        not isinstance(sep, str) or len(sep) != 1 or not sep.isascii() or sep in '"\r\n'
    ):
        raise FDIDError(f"sep must be one character, such as ';'; got {sep!r}.")
    if decimal is not None:
        check_choice("decimal", decimal, [".", ","])
    if header is not None:
        check_integer("header, a line number that counts from 1,", header, 1)
    if not isinstance(skip, Iterable) or not all(hasattr(n, "__index__") and n for n in skip):
        raise FDIDError(f"skip must be a list of line numbers that count from 1; got {skip!r}.")
    if not isinstance(fill, bool | np.bool_):
        raise FDIDError(f"fill must be True or False; got {fill!r}.")


def read_body(
    layout: FileLayout,
    wanted: list[str] | None,
    text: list[str],
    missing: list[object],
    decimal: str | None,
    dayfirst: bool | None,
) -> tuple[pd.DataFrame, list[Note]]:
    """The columns `wanted` of a checked layout, each converted unless it is among `text`."""
    names = column_names(layout)
    chosen = {name: names.index(_find(name, names)) for name in wanted or names}
    as_text = {chosen[_find(name, list(chosen))] for name in text}
    markers, codes = _markers(missing)
    plain = plain_decimals(layout, markers, decimal) - as_text
    widths = {k: width for k, width in _stamp_widths(layout, markers).items() if k not in as_text}
    table, lines = _parse(layout, plain, widths, markers)
    if wanted is None:  # a separator at the end of each line makes a column with nothing in it
        chosen = {
            name: k for name, k in chosen.items() if layout.names[k] or pd.notna(table[k]).any()
        }
    texts = {name: table[k] for name, k in chosen.items() if table[k].dtype != float}
    stamps = {
        name: found
        for name, column in texts.items()
        if column.dtype.kind == "S"
        and (found := plain_stamps(column, markers, dayfirst)) is not None
    }
    cells = {
        name: TextColumn(name, column, lines, markers)
        for name, column in texts.items()
        if name not in stamps
    }
    marks = {c.decimal_mark() for name, c in cells.items() if chosen[name] not in as_text} - {None}
    if len(texts) < len(chosen) or (not marks and layout.sep == ","):
        marks.add(".")
    usual = marks.pop() if len(marks) == 1 else None
    columns = {}
    notes = []
    for name, k in chosen.items():
        try:
            if name not in cells:
                # pandas lends its arrays read-only, and callers edit the frame.
                columns[name] = stamps[name] if name in stamps else table[k].copy()
            else:
                column_text = cells[name]
                columns[name] = (
                    column_text.labels()
                    if k in as_text
                    else column_text.convert(decimal, usual, dayfirst)
                )
        except UnreadableError as error:
            columns[name] = cells[name].labels()
            notes.append(Note("left as text", str(error), "data"))
        if (values := columns[name]).dtype.kind not in "if":
            continue
        if codes and (coded := np.isin(values, codes)).any():
            columns[name] = values = np.where(coded, np.nan, values)
        if code := missing_code(values):
            advice = f"Pass missing=[{number_text(code)}] if that means no value."
            words = (
                f"Column {name!r} holds {number_text(code)}, far from its other values. {advice}"
            )
            notes.append(Note("missing code", words, "data"))
    return pd.DataFrame(columns, copy=False), notes


def column_names(layout: FileLayout) -> list[str]:
    """The header's names, with a number for each that is blank."""
    return [name or f"column_{position}" for position, name in enumerate(layout.names, 1)]


def _markers(missing: list[object]) -> tuple[set[str], list[float]]:
    """The markers as text, and the numbers among them, which match however they are written."""
    numbers = [float(marker) for marker in missing if isinstance(marker, Real)]
    return {str(marker).strip() for marker in missing}, numbers


def plain_decimals(layout: FileLayout, markers: set[str], decimal: str | None) -> set[int]:
    """The columns whose first rows show that pandas can read them as they are."""
    plain = set()
    for position, column in enumerate(zip(*layout.sample, strict=False)):
        texts = {cell for cell in column if cell not in markers and cell not in BLANKS}
        # 1.234 could group thousands; 1.5 and 0.234 cannot.
        settled = decimal == "." or any(
            not re.fullmatch(r"-?[1-9]\d{0,2}\.\d{3}|[^.]*", t) for t in texts
        )
        if (
            settled
            and decimal != ","
            and any("." in t for t in texts)
            and all(map(_DECIMAL.fullmatch, texts))
        ):
            plain.add(position)
    return plain


def _stamp_widths(layout: FileLayout, markers: set[str]) -> dict[int, int]:
    """The columns that begin with a stamp, and how many bytes should hold any of their cells."""
    widths = {}
    for k in range(len(layout.names)):
        cells = (row[k] for row in layout.sample if k < len(row))
        first = next((cell for cell in cells if cell and cell not in markers), "")
        if STAMP.fullmatch(first):
            widths[k] = stamp_width(first)
    return widths


def _parse(
    layout: FileLayout, plain: set[int], widths: dict[int, int], markers: set[str]
) -> tuple[dict[int, np.ndarray], pd.Index]:
    """The cells by column, and each row's line.

    The `plain` columns are floats, and those in `widths` bytes, if all their cells allow it. The
    rest are text. A Python string for each stamp would take longer than all the other work.
    """
    width = len(layout.names)
    blanks = {k: [*BLANKS, *markers] if k in plain else [""] for k in range(width)}
    long = any(len(row[k]) > 15 for row in layout.sample for k in plain)
    widest = max(width, *map(len, layout.sample))
    types = {k: float if k in plain else object for k in range(widest)}
    types_of_bytes = {k: f"S{n_bytes}" for k, n_bytes in widths.items()}
    try:
        table = pd.read_csv(
            io.BytesIO(layout.body),
            sep=layout.sep,
            names=range(widest),
            index_col=False,
            dtype=types | types_of_bytes,
            keep_default_na=False,
            na_values=blanks | {k: [""] for k in range(width, widest)},
            skipinitialspace=True,
            skip_blank_lines=False,
            **(_EXACT_FLOATS if long else {}),
        )
    except pd.errors.ParserError as error:
        raise FDIDError(
            f"The rows cannot be split into cells ({str(error).strip()}, counting from line "
            f"{layout.first_line}). Look for a separator or an unclosed quote inside a value."
        ) from None
    except ValueError:
        if not plain:
            raise
        return _parse(layout, set(), widths, markers)
    stamps = {k: np.asarray(table.pop(k), dtype) for k, dtype in types_of_bytes.items()}
    if any(np.strings.str_len(stamps[k]).max() == n_bytes for k, n_bytes in widths.items()):
        return _parse(layout, plain, {}, markers)  # pandas cuts a longer cell short
    empty = empty_rows(table)
    for column in stamps.values():
        empty = empty[np.isin(column[empty], [b"", b" "])]
    kept = np.delete(np.arange(len(table)), empty) if empty.size else slice(None)
    columns = {k: table[k].to_numpy() for k in table} | stamps
    return {k: column[kept] for k, column in columns.items()}, table.index[kept] + layout.first_line


def _find(name: str, names: list[str]) -> str:
    if (found := find_column(name, names)) is not None:
        return found
    hint = suggestion(name, names) or f" Its columns are {listing(names, 12)}."
    raise FDIDError(f"The file has no column {name!r}.{hint}")


def find_column(name: object, names: list[str]) -> str | None:
    """The name in a file, whatever its letter case, spaces and underscores."""
    alike = [other for other in names if other == name]
    alike = alike or [other for other in names if _key(other) == _key(name)]
    return alike[0] if len(alike) == 1 else None


def _key(name: object) -> str:
    return re.sub(r"[\s_]", "", str(name)).casefold()
