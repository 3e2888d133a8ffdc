"""Errors, warnings and the wording that they share."""

import difflib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np


class FDIDError(ValueError):
    """Input that fdid cannot turn into a trustworthy number."""


class NotEstimableError(FDIDError):
    """Well-formed data that lack the units or the overlap that a comparison needs."""


class NotAvailableError(FDIDError, AttributeError):
    """A member that this result's design or method lacks. ``hasattr`` returns False for it."""


class FDIDWarning(UserWarning):
    """Base class of every warning from fdid. It is raised itself for an option that is not used."""


class DataWarning(FDIDWarning):
    """Some of the data were left out, or look other than the call describes them."""


class OverlapWarning(FDIDWarning):
    """Some treated units have few or no comparable controls."""


class InferenceWarning(FDIDWarning):
    """Confidence intervals are missing or unreliable, or the estimate may be biased."""


def plain(value: object) -> object:
    """A numpy scalar as the Python value that a user would type."""
    return value.item() if isinstance(value, np.generic) and value.dtype.kind not in "mM" else value


def listing(values: Iterable[object], most: int = 5) -> str:
    """The first few values, quoted."""
    items = list(values)
    shown = ", ".join(repr(plain(item)) for item in items[:most])
    return shown + (f" and {len(items) - most:,} more" if len(items) > most else "")


def count(n: int, noun: str) -> str:
    """Such as "1 unit" or "1,200 units"."""
    return f"{n:,} {noun}" + ("" if n == 1 else "s")


def suggestion(name: object, candidates: Iterable[object]) -> str:
    """' Did you mean ...?', or nothing when no candidate is close."""
    by_text = {str(candidate).strip().casefold(): candidate for candidate in candidates}
    close = difflib.get_close_matches(str(name).strip().casefold(), by_text, n=1)
    return f" Did you mean {plain(by_text[close[0]])!r}?" if close else ""


def check_choice(argument: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an argument that is none of its choices, and suggest the nearest."""
    if not isinstance(value, str) or value not in choices:
        allowed = ", ".join(map(repr, choices[:-1])) + f" or {choices[-1]!r}"
        raise FDIDError(f"{argument} must be {allowed}; got {value!r}.{suggestion(value, choices)}")


def check_integer(argument: str, value: Any, least: int) -> None:
    """Refuse an argument that is no whole number, or is too small."""
    if isinstance(value, bool) or not hasattr(value, "__index__") or value < least:
        raise FDIDError(f"{argument} must be a whole number of at least {least}; got {value!r}.")


def check_flag(argument: str, value: object) -> None:
    """Refuse an argument that is neither True nor False."""
    if not isinstance(value, bool | np.bool_):
        raise FDIDError(f"{argument} must be True or False; got {value!r}.")


def label(level: object) -> str:
    """A level as text, without the midnight of a date."""
    return str(level).removesuffix(" 00:00:00")


def as_list(value: Any) -> list[Any]:
    """An argument that is one value or several, as a list."""
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def check_limit(size: int, limit: int, what: str, advice: str) -> None:
    """Refuse a job before its arrays are made. `what` has a {} for the size."""
    if size > limit:
        words = what.replace("{}", f"{size:,}", 1)
        raise FDIDError(f"{words}, and the limit is {limit:,}. {advice}")
