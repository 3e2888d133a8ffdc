"""Downloads from the London Air Quality Network."""

import os
import re
import unicodedata
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import pandas as pd

from fdid.core.errors import FDIDError, count, listing
from fdid.core.notes import emit
from fdid.io.files import read_table
from fdid.io.paths import find_files
from fdid.parse.dates import parse_times
from fdid.parse.values import to_numbers

_STATUS = "Provisional or Ratified"
_COLUMNS = ["Site", "Species", "ReadingDateTime", "Value", "Units", _STATUS]
_KEY = ["site", "time", "species"]
_DOWNLOAD = re.compile(r".*\.csv(\.gz)?", re.IGNORECASE)
_NETWORK_DATE = r"\d\d/\d\d/\d{4}( \d\d:\d\d(:\d\d)?)?"


def read_laqn(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    dayfirst: bool | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read CSV files from the download form of the London Air Quality Network.

    Parameters
    ----------
    paths : str, path or list of them
        Files, folders of CSV files, or patterns such as ``"downloads/*.csv"``. They may overlap
        where they agree.
    dayfirst : bool, optional
        The network writes the day first. This is needed only for a short file that a
        spreadsheet has saved with its dates rewritten.
    **options
        ``encoding``, ``decimal``, ``missing``, ``sep``, ``header``, ``skip`` or ``fill``, as for
        `read_table`.

    Returns
    -------
    pandas.DataFrame
        One row per ``site`` and ``time`` (UTC: the network uses GMT all year). Each species has
        a lower-case column such as ``no2`` or ``pm2_5``, and a flag such as ``no2_ratified``.
        ``attrs["units"]`` gives the units. Pass the frame to `match_days`.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from fdid import datasets
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "LaqnData.csv").write_text(
    ...         "Site,Species,ReadingDateTime,Value,Units,Provisional or Ratified\\n"
    ...         "MY1,NO2,08/04/2019 13:00,61.5,ug m-3,R\\n"
    ...     )
    ...     datasets.read_laqn(folder)
      site                      time   no2  no2_ratified
    0  MY1 2019-04-08 13:00:00+00:00  61.5          True
    """
    allowed = ["encoding", "decimal", "missing", "sep", "header", "skip", "fill"]
    if unknown := [name for name in options if name not in allowed]:
        raise FDIDError(f"read_laqn has no option {unknown[0]!r}; it takes {listing(allowed, 7)}.")
    files, notes = find_files(paths, _DOWNLOAD, "CSV", nested=False)
    emit(notes)
    rows = pd.concat([_read(path, dayfirst, options) for path in files], ignore_index=True)
    measured = rows[rows["value"].notna()]
    units = {}
    for species, spellings in measured.groupby("species")["units"].unique().items():
        spellings = [spelling for spelling in spellings if isinstance(spelling, str)]
        if len({_unit_key(spelling) for spelling in spellings}) > 1:
            raise FDIDError(
                f"Column 'Units' gives {species} in several units: {listing(spellings)}. "
                "Download every file in one unit."
            )
        units[species] = spellings[0] if spellings else None
    distinct = measured.drop_duplicates([*_KEY, "value"])
    if len(clashes := distinct[distinct.duplicated(_KEY, keep=False)].sort_values(_KEY)):
        one = clashes.iloc[0]
        other = clashes.iloc[1]
        raise FDIDError(
            f"{count(len(clashes.drop_duplicates(_KEY)), 'reading')} given twice with different "
            f"values, first {one['species']} at {one['site']} on {one['time']}: {one['value']:g} "
            f"in {one['file']} and {other['value']:g} in {other['file']}. Keep the newer "
            "download, and do not mix daily, hourly and 15-minute files."
        )
    # Of a reading's copies, keep one with a value, and a ratified one if there is one.
    rows = rows.sort_values(["value", "ratified"], ascending=[True, False]).drop_duplicates(_KEY)
    wide = rows.set_index(_KEY).sort_index()
    values = wide["value"].unstack("species")
    flags = wide["ratified"].unstack("species").add_suffix("_ratified")
    frame = pd.concat([values, flags], axis=1).rename_axis(columns=None).reset_index()
    frame.attrs = {"units": units}
    return frame


def _read(path: Path, dayfirst: bool | None, options: dict[str, Any]) -> pd.DataFrame:
    text = [name for name in _COLUMNS if name != "Value"]
    table = read_table(path, columns=_COLUMNS, text=text, **options)
    try:
        for name in _COLUMNS[:3]:
            if n_empty := int(table[name].isna().sum()):
                raise FDIDError(
                    f"Column {name!r} is empty in {count(n_empty, 'row')}. Fill or remove them."
                )
        for name in _COLUMNS[:2]:
            if len(odd := table[name][~table[name].str.fullmatch(r"[\w.]+")]):
                raise FDIDError(
                    f"Column {name!r} holds {odd.iloc[0]!r}, which is not one of the network's "
                    "codes. Correct it."
                )
        status = table[_STATUS].astype(object).fillna("").astype(str).str[:1].str.upper()
        return pd.DataFrame(
            {
                "site": table["Site"].str.upper(),
                "time": _times(table["ReadingDateTime"], dayfirst),
                "species": table["Species"].str.lower().str.replace(".", "_", regex=False),
                "value": to_numbers(table["Value"], "The"),
                "units": table["Units"].astype(object),
                "ratified": status.map({"R": True, "P": False}).astype("boolean"),
                "file": path.name,
            }
        )
    except FDIDError as error:
        raise FDIDError(f"{path}: {error}") from None


def _times(column: pd.Series, dayfirst: bool | None) -> pd.DatetimeIndex:
    try:
        times = parse_times(column, "The", dayfirst)
    except FDIDError:
        if dayfirst is not None or not column.str.fullmatch(_NETWORK_DATE).all():
            raise
        # The network's own spelling is day first. But a download covers consecutive days, so
        # dates that lie closer together the other way round have been rewritten.
        times = parse_times(column, "The", True)
        other = parse_times(column, "The", False)
        if other.clock.max() - other.clock.min() < times.clock.max() - times.clock.min():
            raise
    clock = times.clock if times.offset is None else times.clock - times.offset
    return clock.tz_localize("UTC")


def _unit_key(unit: str) -> str:
    """One spelling for 'ug m-3', 'ug/m3' and 'µg/m³'."""
    plain = unicodedata.normalize("NFKC", unit).casefold().replace("μ", "u")
    return re.sub(r"[\W_]", "", plain)
