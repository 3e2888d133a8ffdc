"""Paths, folders and patterns become a list of local files."""

import glob
import os
import re
from pathlib import Path
from urllib.parse import unquote

from fdid.core.errors import FDIDError, as_list, count, listing
from fdid.core.notes import Note

PARQUET = re.compile(r".*\.(parquet|parq|pq)", re.IGNORECASE)
# Parquet is compressed within, but often named for it: df.parquet.gzip.
_CODECS = "gzip|gz|snappy|zstd|zst|brotli|br|lz4"
_PACKED_PARQUET = rf"{PARQUET.pattern}\.({_CODECS})"
_DELIMITED = r".*\.(csv|tsv|txt)(\.(gzip|gz|bz2|xz|zip))?"
TABLES = re.compile(f"{PARQUET.pattern}|{_PACKED_PARQUET}|{_DELIMITED}", re.IGNORECASE)
# Only known suffixes, so that a point in a site's own name stays.
_SUFFIX = re.compile(
    rf"(\.(csv|tsv|txt)|(\.({_CODECS}))?\.(parquet|parq|pq))?(\.({_CODECS}|bz2|xz|zip))?$",
    re.IGNORECASE,
)


def find_files(
    paths: object, wanted: re.Pattern[str], kind: str, nested: bool = True
) -> tuple[list[Path], list[Note]]:
    """The files named, and those in folders and patterns whose names match `wanted`."""
    files: dict[str, Path] = {}
    passed_over = []
    for given in as_list(paths):
        if not isinstance(given, str | os.PathLike):
            raise FDIDError(f"Paths must name files or folders; got a {type(given).__name__}.")
        path = Path(given).expanduser()
        if path.is_file():
            found = [path]
            others = []
        else:
            matches = [str(path)] if path.is_dir() else glob.glob(str(path), recursive=True)
            inside = [pair for match in sorted(matches) for pair in _walk(Path(match), nested)]
            found = [file for file, shown in inside if shown and wanted.fullmatch(file.name)]
            # Writers of datasets leave markers such as _SUCCESS, which hold no rows.
            others = [file for file, shown in inside if shown != bool(wanted.fullmatch(file.name))]
        if not found:
            raise FDIDError(f"There is no {kind} file at {str(path)!r}. Check the path.")
        files |= {os.path.abspath(file): file for file in found}
        passed_over += others
    if not files:
        raise FDIDError("The list of paths is empty. Check the pattern that made it.")
    names = [str(file) for file in dict.fromkeys(passed_over) if os.path.abspath(file) not in files]
    text = (
        f"Passed over {count(len(names), 'file')}, as hidden or not named like a {kind} file: "
        f"{listing(names)}. List any that hold readings by their own paths."
    )
    return list(files.values()), [Note("files passed over", text, "data")] if names else []


def _walk(path: Path, nested: bool, shown: bool = True) -> list[tuple[Path, bool]]:
    """Each file, and whether it is part of the dataset: names that start with _ or . are not."""
    if not path.is_dir():
        return [(path, shown)]
    found = []
    for child in sorted(path.iterdir()):
        if not child.name.startswith(".") and (nested or not child.is_dir()):
            hidden = child.name.startswith("_") and "=" not in child.name
            found += _walk(child, nested, shown and not hidden)
    return found


def partition_keys(path: Path) -> dict[str, str | None]:
    """What folders named like site=7 say about every row of a file."""
    pairs = (part.split("=", 1) for part in path.absolute().parent.parts if "=" in part)
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def sites_in_names(files: list[Path], pattern: object) -> list[str]:
    """For `site_from_file`: each name without its suffix, or a pattern's group in that."""
    stems = [_SUFFIX.sub("", file.name) for file in files]
    if pattern is True:
        return stems
    try:
        compiled = re.compile(pattern) if isinstance(pattern, str | re.Pattern) else None
    except re.error:
        compiled = None
    if compiled is None or compiled.groups != 1:
        raise FDIDError(
            "site_from_file must be True, False, or a regular expression with one group around the "
            f"site, such as r'meter_(\\d+)'; got {pattern!r}."
        )
    sites: list[str] = []
    for stem in stems:
        if len(found := set(compiled.findall(stem)) - {""}) != 1:
            raise FDIDError(
                f"site_from_file={pattern!r} finds {listing(sorted(found)) or 'no site'} in the "
                f"file name {stem!r}. Give a pattern that finds one site in every name."
            )
        sites += found
    return sites


def short_names(files: list[Path]) -> list[str]:
    """Each file's path below the folder that all of them share."""
    whole = [os.path.abspath(file) for file in files]
    shared = os.path.commonprefix([os.path.dirname(path) + os.sep for path in whole])
    return [path[shared.rfind(os.sep) + 1 :] for path in whole]
