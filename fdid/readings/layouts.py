"""Errors about a table without a site column say how to supply one."""

import contextlib
from collections.abc import Iterator

from fdid.core.errors import FDIDError
from fdid.readings.passes import Keys
from fdid.readings.sources import Source


@contextlib.contextmanager
def advising_layout(source: Source, keys: Keys, value: object) -> Iterator[None]:
    """If the site's column is absent, errors within end with the layouts that may explain it."""
    try:
        yield
    except FDIDError as error:
        if keys.site is None or source.find(keys.site) is not None:
            raise
        advice = _melt_advice(source, keys, value)
        if len(source.files) > 1:
            advice += " If each file is named for its site, pass site_from_file=True."
        raise type(error)(f"{error}{advice}") from None


def _melt_advice(source: Source, keys: Keys, value: object) -> str:
    """The call that gives a table with a column for each site a row for each reading."""
    times = [name for name in (keys.time, keys.hour) if name is not None]
    if len(source.columns) < len(times) + 2:
        return ""
    found = [source.find(name) for name in times]
    if None in found:
        return " If each site has a column of its own, first name the column of times with time=."
    # Unless `value` names the quantity, it picks some of the sites' columns.
    named = isinstance(value, str) and value.isidentifier() and source.find(value) is None
    name = value if named else "value"
    call = f"{source.pandas_code(found)}.melt({found}, var_name={keys.site!r}, value_name={name!r})"
    if found != times:  # a file's names are matched loosely, but not a frame's
        call += f".rename(columns={dict(zip(found, times, strict=True))})"
    each = " Do so for each file, and join them with pd.concat." if len(source.files) > 1 else ""
    return f" If each site has a column of its own, pass {call} with value={name!r}.{each}"
