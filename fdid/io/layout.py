"""Find the table in a delimited file: its separator, its header, and the lines that are data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from fdid.core.errors import FDIDError, count, listing
from fdid.core.notes import Note
from fdid.io.decoding import count_byte
from fdid.parse.dates import STAMP

Row = tuple[int, list[str]]  # line number, cells

_SUMMARY = re.compile(r"(grand |sub-?)?totals?\b.{0,20}|(sum|mean|average)s?:?", re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?\d+([.,]\d+)?")
SAMPLE = 500  # rows from which the separator and the header are worked out
FOOTER_LINES = 30
DETAIL_ROWS = 50  # the most that another table above the header is looked for in


class EmptyFileError(FDIDError):
    """The file holds no cell."""


@dataclass(frozen=True)
class FileLayout:
    """`body` holds lines below the header. `check_body` empties those that are not data."""

    names: list[str]
    first_line: int  # of the body
    body: bytes
    sample: list[list[str]]  # its first rows
    sep: str
    preamble: list[str]
    notes: list[Note]
    header: bytes  # its line, as written
    fewest: int  # cells in a row, without the last columns that the first rows show to be empty
    fill: bool  # whether the caller lets any row end early


def find_table(
    raw: bytes, sep: str | None, header: int | None, skip: Collection[int], fill: bool
) -> FileLayout:
    """Lines count from 1, and those in `skip` from the end if negative."""
    if hint := re.match(rb'(?i)"?sep=([ -~\t])"?[,;\t ]*(?=\n)', raw):
        sep = sep or hint[1].decode()
        raw = raw[hint.end() :]
    if skip or (b"`" in raw and b"```" in raw):  # one byte is far quicker to look for
        lines = raw.rstrip().split(b"\n")
        ignored = {n - 1 if n > 0 else len(lines) + n for n in skip}
        raw = b"\n".join(
            b"" if k in ignored or line.startswith(b"```") else line for k, line in enumerate(lines)
        )
    first = header - 1 if header else 0
    top = [line.decode() for line in islice(io.BytesIO(raw), first + 2 * SAMPLE)]
    sep = sep or _separator("".join(top[first:]))
    rows = list(_rows(top[first:], sep, first + 1))
    if not rows:
        raise EmptyFileError("The file is empty. Export or download it again.")
    if header and rows[0][0] != header:
        raise FDIDError(f"header={header}, but that line is empty. Lines count from 1.")
    position = 0 if header else (block := _last_block(rows)) + _header_position(rows[block:])
    (line, cells) = rows[position]
    sample = rows[position + 1 :]
    names = [" ".join(name.split()) for name in cells]
    last_line = line + "".join(cells).count("\n")
    if sample and len(names) > 1 and all(cell.strip() in ("", "-") for cell in sample[0][1]):
        last_line = sample.pop(0)[0]  # a row of units for columns that have none
    if not header and sample:
        _check_later_header(line, names, sample)
        _check_header(line, names, sample)
    distinct, renamed = _distinct_names(names, [cells for _, cells in rows[:position]])
    preamble = [text.strip() for text in top[: line - 1] if text.strip(sep + " \n")]
    written = top[line - 1].rstrip("\n").encode()
    body = raw[len("".join(top[:last_line]).encode()) :]
    fewest = _fewest_cells(len(_trim(names)), [cells for _, cells in sample])
    return FileLayout(
        distinct, last_line + 1, body, [], sep, preamble, renamed, written, fewest, fill
    )


def check_body(layout: FileLayout) -> FileLayout:
    """With the lines that are not data emptied, and a sample. Refuses rows that do not fit."""
    body = layout.body[: _end(layout.body, b" \t\r\n\v\f")]
    sep = layout.sep
    body, notes = _data_lines(body, layout.header, sep, len(_trim(layout.names)))
    if not any(_rows(_lines(body), sep, layout.first_line)):
        return replace(layout, body=b"", notes=notes + layout.notes)
    notes += _check_rows(replace(layout, body=body))
    return replace(layout, body=body, sample=first_rows(body, sep), notes=notes + layout.notes)


def first_rows(body: bytes, sep: str) -> list[list[str]]:
    """The cells of the first rows that hold anything."""
    return [cells for _, cells in islice(_rows(_lines(body), sep), SAMPLE)]


def _end(raw: bytes, blanks: bytes) -> int:
    """The length without trailing blanks. A copy of a large file takes as long as parsing it."""
    tail = raw[-1_000:].rstrip(blanks)
    return max(0, len(raw) - 1_000) + len(tail) if tail else len(raw.rstrip(blanks))


def _lines(raw: bytes) -> Iterator[str]:
    return map(bytes.decode, io.BytesIO(raw))


def _rows(lines: Iterable[str], sep: str, first: int = 1) -> Iterator[Row]:
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    line = first
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield line, cells
            line = reader.line_num + first
    except csv.Error as error:
        raise FDIDError(
            f"Line {line} cannot be split into cells ({error}). Look for an unclosed quote."
        ) from None


def _trim(cells: list[str]) -> list[str]:
    """The cells up to the last that holds anything."""
    trimmed = [cell.strip() for cell in cells]
    while trimmed and not trimmed[-1]:
        trimmed.pop()
    return trimmed


def _separator(text: str) -> str:
    """The separator under which the rows are most alike in length, from the earliest line."""
    scores = {}
    sample = text.lstrip("\n")[:100_000]
    # Commas come last and lose ties, since they are also decimal marks.
    for sep in "\t;|,":
        rows = list(islice(_rows(io.StringIO(sample), sep), SAMPLE))
        widths = [len(cells) for _, cells in rows[: -1 if len(sample) == 100_000 else None] or rows]
        usual = Counter(width for width in widths if width > 1).most_common(1)
        if usual:
            width, n = usual[0]
            start = next(i for i, w in enumerate(widths) if w > 1 and abs(w - width) <= 1)
            split_rows = sum(w > 1 for w in widths[start:])
            if split_rows > len(widths) / 4:
                share = n / (len(widths) - start)
                scores[sep] = (split_rows == len(widths) - start, -start, share)
    return max(scores, key=scores.__getitem__) if scores else ","


def _header_position(rows: list[Row]) -> int:
    """The first row that names most columns; titles and export details are narrower."""
    filled = [{i for i, cell in enumerate(cells) if cell.strip()} for _, cells in rows[:SAMPLE]]
    used = set().union(*filled)
    enough = max(len(used) / 2, 2 if len(used) > 3 else 0)
    top = next((i for i, columns in enumerate(filled) if len(columns) > enough), 0)
    # Names of groups of columns leave gaps, which the real header below them fills.
    if filled[top] < used and filled[top + 1 : top + 2] == [used]:
        return top + (not any(map(_is_value, rows[top + 1][1])) and len(used - filled[top]) > 1)
    return top


def _is_value(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.strip()) or STAMP.fullmatch(cell.strip()))


def _check_header(line: int, names: list[str], body: list[Row]) -> None:
    """Refuse a first row that could be data, which would otherwise vanish into the names."""
    below = [cells for _, cells in body[:SAMPLE]]
    for position, name in enumerate(names):
        column = {cells[position].strip() for cells in below if position < len(cells)} - {""}
        values = any(map(_is_value, column))
        if name and values and not _is_value(name):
            return
    if any(map(_is_value, names)):
        labels = [(i, name) for i, name in enumerate(names) if name and not _is_value(name)]
        numbers = [float(n.replace(",", ".")) for n in names if _NUMBER.fullmatch(n)]
        recurs = any(cells[i : i + 1] == [name] for i, name in labels for cells in below)
        # A wide file may name its curve columns 0, 1, 2 and so on.
        if not labels or recurs or len(numbers) < 4 or numbers != sorted(set(numbers)):
            raise FDIDError(
                f"Line {line} looks like data rather than column names: {listing(names, 4)}. "
                f"Add a header, or pass header={line} if it is one."
            )


def _heads(cells: list[str], below: list[str]) -> bool:
    """Whether a row of names stands above a row with values."""
    return len(_trim(cells)) > 1 and not any(map(_is_value, cells)) and any(map(_is_value, below))


def _fits(cells: list[str], least: int, most: int) -> bool:
    return len(cells) >= least and (len(cells) <= most or len(_trim(cells)) <= most)


def _check_later_header(line: int, names: list[str], body: list[Row]) -> None:
    """Refuse a table of another width right below the first, as either could be the data."""
    for (later, cells), (_, below) in reversed(list(pairwise(body[:DETAIL_ROWS]))):
        if (
            not _fits(cells, len(_trim(names)), len(names))
            and _heads(cells, below)
            and _fits(below, 1, len(cells))
        ):
            raise FDIDError(
                f"Line {later} looks like the header of another table than that on line {line}: "
                f"{listing(_trim(cells), 4)}. Pass header={later} if the lines above it only "
                f"describe the data, skip= with the lines from {later} on if they are a footer, "
                f"or header={line} if that is the header."
            )


def _fewest_cells(width: int, rows: list[list[str]]) -> int:
    """Spreadsheets write out the empty cells that end a row for some rows only."""
    if all(len(cells) < width for cells in rows):  # nothing shows which column the rows lack
        return width
    return min(width, max(len(_trim(cells)) for cells in rows))


def _last_block(rows: list[Row]) -> int:
    """Where the table starts, if a smaller one, such as a station's details, stands above it."""
    for k in range(min(len(rows) - 2, DETAIL_ROWS), 1, -1):
        (before, _), (line, cells), (_, below) = rows[k - 1 : k + 2]
        earlier = [row_cells for _, row_cells in rows[:k]]
        if (
            line > before + 1
            and _heads(cells, below)
            and len(cells) == len(below) != len(earlier[-1])
            and cells not in earlier
        ):
            if _outweighs([row_cells for _, row_cells in rows[k:]], earlier):
                return k
            raise FDIDError(
                f"Line {line} begins a second table that is no longer than the one above it: "
                f"{listing(_trim(cells), 4)}. Pass header={line} if it holds the data, or skip= "
                f"with the lines from {line} on if it is a legend."
            )
    return 0


def _outweighs(later: list[list[str]], earlier: list[list[str]]) -> bool:
    """Whether the later table is longer, wider or richer in values, as a legend seldom is."""
    wider = len(_trim(later[0])) > max(len(_trim(cells)) for cells in earlier)
    if wider or len(later) > max(Counter(map(len, earlier)).values()):
        return True
    valued = [sum(any(map(_is_value, cells)) for cells in rows) for rows in (later, earlier)]
    return valued[0] > valued[1] and sum(map(len, later)) > sum(map(len, earlier))


def _data_lines(body: bytes, header: bytes, sep: str, width: int) -> tuple[bytes, list[Note]]:
    """Without repeated headers, marks that lead a row, and notes that a gap sets below the
    table."""
    notes = []
    if header in body:  # files that were joined end to end
        body = re.sub(rb"(?m)^" + re.escape(header) + rb"$", b"", body)
    if b"#" in body and (marked := re.subn(rb"(?m)^#{2,}(?=\d)", b"", body))[1]:
        body, text = marked[0], f"Removed the ## that leads {count(marked[1], 'row')}."
        notes.append(Note("marked rows", text, "data"))
    tail = body[-100_000:].split(b"\n")[-FOOTER_LINES:]
    filled = [
        len(_trim(next(_rows([line.decode(errors="ignore")], sep), (0, []))[1])) for line in tail
    ]
    last = max((k for k, n in enumerate(filled) if n > 1), default=len(tail))
    footer = [line.decode(errors="ignore").strip(sep + " ") for line in tail[last + 1 :]]
    quoted = b"".join(tail[last + 1 :]).count(b'"') % 2  # they close a cell of the last row
    if width > 2 and any(footer) and not (footer[0] or quoted or any(map(_is_value, footer))):
        body = body[: len(body) - len(b"\n".join(tail[last + 1 :]))]
        text = f"Left out the lines below the table: {listing(filter(None, footer), 2)}."
        notes.append(Note("footer", text, "data"))
    return body, notes


def _check_rows(layout: FileLayout) -> list[Note]:
    body = layout.body
    sep = layout.sep
    first = layout.first_line
    least = len(_trim(layout.names))
    most = len(layout.names)
    first_short: Row | None = None
    n_rows = n_short = 0
    run = 0  # short rows since the last full one
    mark = sep.encode()
    # Counting separators is enough for a regular file; pandas itself refuses a long row.
    regular = _count_separators(body, mark) == (most - 1) * (count_byte(body, b"\n") + 1)
    for line, cells in islice(_rows(_lines(body), sep, first), SAMPLE if regular else None):
        is_short = len(cells) < least and not layout.fill
        # A row that kept its last separator did not leave off its empty cells, but lost another.
        if not _fits(cells, 1 if layout.fill else layout.fewest, most) or (
            is_short and not cells[-1].strip()
        ):
            raise _width_error(line, cells, least, sep)
        n_rows += 1
        run = run + 1 if is_short else 0
        if is_short:
            first_short = first_short or (line, cells)
            n_short += 1
        if "\n" in "".join(cells) and any("\n" in c and c.count(sep) >= least - 1 for c in cells):
            raise FDIDError(f"A quote on line {line} swallows the rows below. Close or remove it.")
    check_last_row(body, sep, first)
    if first_short is None:
        return []
    if n_short <= n_rows / 2:  # damage, rather than the writer's habit
        raise _width_error(*first_short, least, sep)
    if run == 1:  # the file may have been cut in its last line
        raise _width_error(line, cells, least, sep)
    text = (
        f"Some rows leave off {listing(layout.names[layout.fewest : least])}, which the first rows "
        "leave empty. Those cells were taken as missing. Check that the rows were not cut short, "
        "and pass the option fill=True of read_table to confirm."
    )
    return [Note("short rows", text, "data")]


def _width_error(line: int, cells: list[str], width: int, sep: str) -> FDIDError:
    fill = "fill=True if rows leave off empty last cells, " * (len(cells) < width)
    return FDIDError(
        f"Line {line} has {count(len(cells), 'cell')} where the header has {width}: "
        f"{sep.join(cells)[:60]!r}. Look for a separator or a quote inside a value. Pass "
        f"{fill}skip=[{line}] if the line is not data, or sep= and header= if those were misread."
    )


def check_last_row(body: bytes, sep: str, first: int) -> None:
    """Refuse a total below the rows. `first` is the number of the body's first line."""
    end = _end(body, b" \n" + sep.encode())
    start = body.rfind(b"\n", 0, end) + 1
    for cell in next(_rows([body[start:end].decode(errors="ignore")], sep), (0, []))[1]:
        if _SUMMARY.fullmatch(cell.strip()) and body.find(cell.strip().encode(), 0, start) < 0:
            line = first + body.count(b"\n", 0, start)
            raise FDIDError(
                f"The last row, line {line}, is labelled {cell.strip()!r} and looks like a summary "
                f"of the others. Pass skip=[{line}], or move the row up if it is data."
            )


def _count_separators(body: bytes, mark: bytes) -> int:
    """Those outside quotes; -1 if quotes span lines."""
    if b'"' not in body:
        return count_byte(body, mark)
    text = np.frombuffer(body, np.uint8)
    quoted = np.logical_xor.accumulate(text == ord('"'))
    if (quoted & (text == ord("\n"))).any():
        return -1
    return int(np.count_nonzero(~quoted & (text == mark[0])))


def _distinct_names(names: list[str], above: list[list[str]]) -> tuple[list[str], list[Note]]:
    """Repeated names get the heading above them, such as a site's name, or else a number."""
    distinct = list(names)
    repeated = [name for name, n in Counter(names).items() if name and n > 1]
    for name in repeated:
        places = [k for k, other in enumerate(names) if other == name]
        # A heading stands over its first column only.
        headings = ([(_trim(row[: k + 1]) or [""])[-1] for k in places] for row in above)
        usable = (
            h for h in headings if len(set(h) - {""}) == len(h) and not any(map(_is_value, h))
        )
        labels = next(usable, None)
        for n, k in enumerate(places):
            distinct[k] = f"{labels[n]} {name}" if labels else f"{name}_{n + 1}"
            while distinct[k] in distinct[:k] + names[k + 1 :]:
                distinct[k] += "_"
    if not repeated:
        return names, []
    renamed = [new for new, old in zip(distinct, names, strict=True) if new != old]
    text = f"The header names {listing(repeated)} more than once; they became {listing(renamed)}."
    return distinct, [Note("repeated names", text, "data")]
