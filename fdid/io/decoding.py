"""A file's bytes become clean UTF-8."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fdid.core.errors import FDIDError

MAX_UNPACKED = 2**32  # bytes

_ARCHIVES: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_OTHER_FORMATS = {
    rb"PK\x03\x04": "a zip archive or an Excel workbook. Unpack it, or use pandas.read_excel",
    rb"\xd0\xcf\x11\xe0": "an Excel workbook. Use pandas.read_excel",
    b"PAR1": "a Parquet file. Use pandas.read_parquet",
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


def decode(path: Path, encoding: str | None) -> bytes:
    """With plain line ends and spaces, and without invisible characters."""
    try:
        raw = path.read_bytes()
        for start, unpack in _ARCHIVES.items():
            raw = _unpacked(unpack(io.BytesIO(raw))) if re.match(start, raw) else raw
    except (OSError, EOFError, ValueError, zlib.error, lzma.LZMAError) as error:
        raise FDIDError(f"The file cannot be opened: {error}. Check the path.") from error
    for start, advice in _OTHER_FORMATS.items():
        if re.match(start, raw):
            raise FDIDError(f"This is not delimited text but {advice}.")
    marked = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if not marked and not encoding and raw[:1000].count(0) > len(raw[:1000]) / 4:
        raise FDIDError("The file looks like UTF-16 without a mark. Pass encoding='utf-16-le'.")
    if not (marked or encoding) and raw.isascii() and not any(c in raw for c in b"\x00\x1a\x1b"):
        return _plain_lines(raw)
    chosen = marked or encoding or "utf-8"
    try:
        text = raw.decode(chosen)
    except (LookupError, TypeError):
        raise FDIDError(f"encoding {encoding!r} is unknown. Try 'cp1252' or 'utf-8'.") from None
    except UnicodeDecodeError as error:
        line = len(raw[: error.start + 1].splitlines())
        raise FDIDError(
            f"Line {line} is not {chosen} text. Pass the file's encoding, such as "
            "encoding='cp1252' for Excel in western Europe and the Americas."
        ) from None
    if "\x1b" in text:
        text = re.sub(r"\x1b\[[\d;]*m", "", text)
    for character, replacement in _STAND_INS.items():
        text = text.replace(character, replacement)
    return _plain_lines(unicodedata.normalize("NFC", text).encode(errors="replace"))


def _unpacked(stream: io.BufferedIOBase) -> bytes:
    parts, size = [], 0
    while part := stream.read(2**24):
        if (size := size + len(part)) > MAX_UNPACKED:
            raise ValueError("it unpacks to over 4 GB, which is a job for fdid.daily_curves")
        parts.append(part)
    return b"".join(parts)


def _plain_lines(raw: bytes) -> bytes:
    if b"\r" not in raw:
        return raw
    return raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
