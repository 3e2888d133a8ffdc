"""A file's bytes become clean UTF-8."""

import bz2
import codecs
import gzip
import itertools
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np

from fdid.core.arrays import blocks
from fdid.core.errors import FDIDError

MAX_UNPACKED, BLOCK_BYTES = 2**32, 2**23

_ARCHIVES: dict[bytes, Callable[[Path], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_UNREADABLE = OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError
_PARQUET_MARK = rb"PAR1[\x00-\x08\x15]"
_OTHER_FORMATS = {
    rb"PK\x03\x04": "an Excel workbook or a zip of several files. Use pandas.read_excel, or unzip",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Use pandas.read_excel",
    _PARQUET_MARK: "a Parquet file. Use pandas.read_parquet",
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01": "a Stata file. Use pandas.read_stata",
}
# The UTF-32 mark begins with the UTF-16 mark, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_STAND_INS = dict.fromkeys("\x00\x1a\ufeff\u200b", "") | dict.fromkeys("\xa0\u202f", " ")


def starts_as_parquet(path: Path) -> bool:
    """Whether the first bytes are Parquet's, whatever the file's name."""
    with path.open("rb") as file:
        return bool(re.match(_PARQUET_MARK, file.read(5)))


def decode(path: Path, encoding: str | None) -> bytes:
    """The whole file, as `decode_blocks` gives it."""
    parts = []
    size = 0
    for block in decode_blocks(path, encoding):
        if (size := size + len(block)) > MAX_UNPACKED:
            raise FDIDError("The file holds over 4 GB, which is a job for fdid.daily_curves.")
        parts.append(block)
    return b"".join(parts)


def decode_blocks(path: Path, encoding: str | None) -> Iterator[bytes]:
    """Whole rows at a time, with plain line ends and spaces, and without invisible characters."""
    try:
        with _open(path) as stream:
            start = stream.read(1_000)
            chosen = _encoding(start, encoding)
            pieces = itertools.chain(
                [start + stream.read(BLOCK_BYTES)], iter(lambda: stream.read(BLOCK_BYTES), b"")
            )
            line = 1
            rest = b""
            for piece in pieces if chosen == "utf-8" else _as_utf8(pieces, chosen):
                # A short last piece joins the one before, as a few rows may not show their format.
                if end := _last_row_end(rest) if len(piece) >= BLOCK_BYTES // 4 else 0:
                    yield (clean := _clean(rest[:end], line))
                    line += count_byte(clean, b"\n")
                rest = rest[end:] + piece
            if rest:
                yield _clean(rest, line)
    except _UNREADABLE as error:
        raise FDIDError(f"The file cannot be opened: {error}. Check the path.") from error


def count_byte(raw: bytes, byte: bytes) -> int:
    """As `raw.count(byte)`, which takes several times as long."""
    codes = np.frombuffer(raw, np.uint8)
    parts = (codes[block] for block in blocks(len(codes), 1))
    return sum(int(np.count_nonzero(part == ord(byte))) for part in parts)


def _open(path: Path) -> IO[bytes]:
    with path.open("rb") as file:
        start = file.read(10)
    if start.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            names = [n for n in archive.namelist() if not n.endswith("/") and "__MACOSX" not in n]
            if len(names) == 1:
                return archive.open(names[0])
    unpack = next((unpack for mark, unpack in _ARCHIVES.items() if re.match(mark, start)), None)
    return unpack(path) if unpack else path.open("rb")


def _encoding(start: bytes, given: str | None) -> str:
    for mark, advice in _OTHER_FORMATS.items():
        if re.match(mark, start):
            raise FDIDError(f"This is not delimited text but {advice}.")
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    if not marked and not given and start.count(0) > len(start) / 4:
        raise FDIDError("The file looks like UTF-16 without a mark. Pass encoding='utf-16-le'.")
    return marked or given or "utf-8"


def _as_utf8(pieces: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    try:
        "".encode(encoding)  # refuses codecs that are not for text
        decoder = codecs.getincrementaldecoder(encoding)()
        line = 1
    except (LookupError, TypeError):
        raise FDIDError(f"encoding {encoding!r} is unknown. Try 'cp1252' or 'utf-8'.") from None
    for piece in itertools.chain(pieces, [b""]):
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            raise _not_text(error, line, encoding) from None
        line += text.count("\n")
        yield text.encode(errors="replace")


def _not_text(error: UnicodeError, first_line: int, encoding: str) -> FDIDError:
    before = error.object[: error.start + 1] if isinstance(error, UnicodeDecodeError) else b" "
    return FDIDError(
        f"Line {first_line - 1 + len(before.splitlines())} is not {encoding} text. Pass the file's "
        "encoding, such as encoding='cp1252' for Excel in western Europe and the Americas."
    )


def _last_row_end(block: bytes) -> int:
    """Just past a late line end that lies outside quotes; 0 if there is no line end."""
    # Old Macs end rows with a carriage return, even where cells hold line feeds.
    mark = b"\r" if re.search(rb"\r[^\r\n]", block[:100_000]) else b"\n"
    first = end = block.rfind(mark, 0, -1) + 1
    n_quotes = block.count(b'"', 0, end) if b'"' in block else 0
    for _ in range(1_000):
        if not n_quotes % 2 and end:
            return end
        earlier = block.rfind(mark, 0, max(end - 1, 0)) + 1
        n_quotes = n_quotes - block.count(b'"', earlier, end)
        end = earlier
    return first  # the odd quote is a stray one


def _clean(raw: bytes, first_line: int) -> bytes:
    if raw.isascii() and not any(c in raw for c in b"\x00\x1a\x1b"):
        return _plain_lines(raw)
    try:
        text = raw.decode()
    except UnicodeDecodeError as error:
        raise _not_text(error, first_line, "utf-8") from None
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    for character, replacement in _STAND_INS.items():
        text = text.replace(character, replacement)
    return _plain_lines(unicodedata.normalize("NFC", text).encode(errors="replace"))


def _plain_lines(raw: bytes) -> bytes:
    if b"\r" not in raw:
        return raw
    return raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
