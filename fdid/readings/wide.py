"""A table with a column for each site is refused, with the call that gives it a row per reading."""

import contextlib
from collections.abc import Hashable, Iterator

from fdid.core.errors import FDIDError
from fdid.readings.sources import Source


def melt_advice(source: Source, keys: list[Hashable], site: Hashable, value: object) -> str:
    """A sentence for an error, or nothing if the table cannot be one. `keys` hold the times."""
    others = [name for name in source.columns if name not in keys]
    if site is None or source.find(site) is not None or len(others) < 2:
        return ""
    # Unless `value` names the quantity, it picks some of the sites' columns.
    named = isinstance(value, str) and value.isidentifier() and source.find(value) is None
    name = value if named else "value"
    found = [source.find(key) for key in keys]
    if None in found:
        return " If each site has a column of its own, first name the column of times with time=."
    call = f"{source.pandas_code(found)}.melt({found!r}, var_name={site!r}, value_name={name!r})"
    if found != keys:  # a file's names are matched loosely, but not a frame's
        call += f".rename(columns={dict(zip(found, keys, strict=True))!r})"
    each = " Do so for each file, and join them with pd.concat." if len(source.files) > 1 else ""
    return f" If each site has a column of its own, pass {call} with value={name!r}.{each}"


@contextlib.contextmanager
def advising(advice: str) -> Iterator[None]:
    """Errors within end with the advice."""
    try:
        yield
    except FDIDError as error:
        raise type(error)(f"{error}{advice}") from None
