"""Columns as they come from files become numbers or sorted labels."""

import itertools
import re
from collections.abc import Hashable, Iterable, Mapping

import numpy as np
import pandas as pd
from pandas.api import types

from fdid.core.errors import FDIDError, count, label, listing
from fdid.core.notes import Note

# "NA" and "None" can be real labels (North America, no insurance), but never real numbers.
MISSING_LABELS = frozenset({"", "n/a", "#n/a", "nan", "null", "<na>"})
MISSING_NUMBERS = MISSING_LABELS | {"na", "n.a.", "none", "-", "--", "–", "—", ".", "?"}
MISSING_NUMBERS |= {"..", "...", "no data", "nodata"}
# Numbers that files use for "no value".
MISSING_CODES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 99_999, 999_999)
_LIMITS = {2**bits - less for bits in (15, 16, 31, 32) for less in (0, 1)}
_LIMITS |= {limit / scale for limit in _LIMITS for scale in (10, 100)}  # stored in tenths, say
_ROUND = re.compile(r"\d0+|(\d)\1+|\d?99+\d?")  # 200, 888, 7999 or 998
MOST_CODES = 3  # on one side of a column's values
COPIES = 5  # of a number that is no well-known code, since real limits recur too
SEVERAL = 5  # distinct values, which show a column's range
Labels = pd.Index  # for the layers that pass labels on without using pandas
NUMBER_LIKE = re.compile(r"[<>~(]?\s*[-+−]?[$€£]?\s*[\d.,' \xa0\u202f]*\d\s*[%€)]?")


def is_numeric(column: pd.Series | pd.Index) -> bool:
    """Whether the dtype holds real numbers or booleans."""
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype) or types.is_complex_dtype(dtype):
        return False
    return bool(types.is_numeric_dtype(dtype) or types.is_bool_dtype(dtype))


def is_temporal(column: pd.Series | pd.Index) -> bool:
    """Whether the dtype holds times, durations or periods."""
    return column.dtype.kind in "mM" or isinstance(column.dtype, pd.PeriodDtype)


def parse_numbers(values: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Floats from values of any type, and a mask of those that are neither number nor missing."""
    numbers = np.full(len(values), np.nan)
    bad = np.zeros(len(values), dtype=bool)
    for position, value in enumerate(values):
        if isinstance(value, str):
            value = value.strip().replace("−", "-")
            if value.casefold() in MISSING_NUMBERS:
                continue
            if "_" in value:  # Python reads 1_2 as twelve
                bad[position] = True
                continue
        try:
            numbers[position] = float(value)
        except (TypeError, ValueError):
            bad[position] = True
    return numbers, bad


def to_numbers(column: pd.Series, role: str) -> np.ndarray:
    """Floats with NaN for missing. The array may share memory with the frame."""
    if column.dtype == np.float64:
        return column.to_numpy()
    if is_numeric(column):
        return column.to_numpy(dtype=float, na_value=np.nan)
    if is_temporal(column) or types.is_complex_dtype(column.dtype):
        raise FDIDError(
            f"{role} column {column.name!r} has type {column.dtype}. Convert it to real numbers."
        )
    codes, values = factorize(column, role)
    numbers, bad = parse_numbers(values)
    if bad.any():
        examples = list(values[bad])
        comma = any(re.fullmatch(r"\s*[-+]?[\d.]*\d,\d+\s*", str(value)) for value in examples[:50])
        advice = (
            "Read the file with decimal=',' (or thousands=',' if the commas group digits)."
            if comma
            else "Correct these values or mark them as missing."
        )
        raise FDIDError(
            f"{role} column {column.name!r} has "
            f"{count(int(bad[codes[codes >= 0]].sum()), 'value')} that cannot be read as a "
            f"number: {listing(examples, 3)}. {advice}"
        )
    return np.append(numbers, np.nan)[codes]


def check_finite(values: np.ndarray, name: Hashable, role: str) -> None:
    """Refuse infinities. Missing values pass."""
    if n_infinite := int(np.count_nonzero(np.isinf(values))):
        raise FDIDError(
            f"{role} column {name!r} has {count(n_infinite, 'infinite value')}, perhaps from a "
            "log of zero or a division by zero. Correct them or mark them as missing."
        )


def missing_code(values: np.ndarray) -> float | None:
    """The lowest or highest value, if it looks like a code and stands apart from the others."""
    outer, copies = np.unique(outer_values(values), return_counts=True)
    repeated = outer[copies >= COPIES]
    for ordered, sign in ((outer, -1), (outer[::-1], 1)):
        # A second code may lie between the first and the ordinary values.
        for k, (value, nearest) in enumerate(itertools.pairwise(ordered[: MOST_CODES + 1])):
            if sign * value <= 0 or not _could_be_code(value):
                break
            code = _as_written(ordered[0])
            together = _is_well_known(code) or abs(value - code) < abs(nearest - value)
            if together and _stands_apart(_as_written(value), ordered[k + 1 :], value in repeated):
                return code
    return None


def outer_values(values: np.ndarray) -> np.ndarray:
    """The few values that decide `missing_code`. Those of a column's parts do as well.

    They are the ends and some others, once each, but up to `COPIES` times for an end that repeats.
    """
    ends = []
    for extreme, inside in ((np.fmin, np.greater), (np.fmax, np.less)):
        rest = values
        for _ in range(MOST_CODES + 1):
            if not rest.size:
                break
            ends.append(end := extreme.reduce(rest))
            if not _could_be_code(end):
                break
            rest = rest[inside(rest, end)]
    enough = SEVERAL + MOST_CODES + 1  # one may be NaN
    if len(others := pd.unique(values[:1_000])) < enough:
        others = pd.unique(values)
    again = [values[values == end][1:COPIES] for end in set(ends) if _could_be_code(end)]
    outer = np.unique(np.array([*ends, *others[:enough]], dtype=float))
    return np.concatenate([outer[~np.isnan(outer)], *again])


def _as_written(value: float) -> float:
    """Single precision holds 999.9 to seven digits only."""
    return float(value) if float(value).is_integer() else float(f"{value:.7g}")


def _is_well_known(code: float) -> bool:
    """Nines, the limit of an integer type, or the huge value that fills a gap in a grid."""
    if code in (99, 99.9, 99.99):  # as percentages are
        return False
    return abs(code) in MISSING_CODES or abs(code) in _LIMITS or 1e20 <= abs(code) < np.inf


def _is_round(code: float) -> bool:
    return abs(code) >= 99 and bool(_ROUND.fullmatch(number_text(abs(code)).replace(".", "")))


def _could_be_code(value: float) -> bool:
    code = _as_written(value)
    return _is_well_known(code) or _is_round(code) or (code < 0 and code.is_integer())


def _stands_apart(code: float, others: np.ndarray, repeated: bool) -> bool:
    """The more often a number is a real value, the more it needs. `others` begin at the nearest."""
    share = others[0] / code  # negative if the others lie on the other side of zero
    if _is_well_known(code):
        return bool(share <= 1 / 2)
    if not repeated or len(others) < SEVERAL:  # one loss among incomes, or a few doses
        return False
    if abs(code - others[0]) <= abs(others[0] - others[-1]) * (1 if _is_round(code) else 2):
        return False
    signs = _is_round(code), share < 1 / 10
    return any(signs) if code < 0 else all(signs)  # most codes are negative, and few readings are


def number_text(number: float) -> str:
    """With every digit that it takes to find the number again."""
    return repr(float(number)).removesuffix(".0")


def missing_code_notes(columns: Mapping[Hashable, np.ndarray], where: str = "") -> list[Note]:
    """One warning for all the columns that seem to hold a code for missing values."""
    codes = {name: code for name, values in columns.items() if (code := missing_code(values))}
    if not codes:
        return []
    shown = number_text(next(iter(codes.values())))
    text = (
        f"Column {listing(codes, 3)} holds {shown}{where}, far from its other values. It was used "
        f"as it is; if it means no value, use data.replace({shown}, np.nan)."
    )
    return [Note("missing code", text, "data")]


def distinct(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """As pandas' `factorize`, but categories keep their order and need no hashing."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return pd.factorize(column, size_hint=min(len(column), 2**14))
    codes = column.array.codes.astype(np.intp)
    values = column.dtype.categories
    used = np.zeros(len(values) + 1, dtype=bool)
    used[codes] = True
    if used[:-1].all():
        return codes, values
    return np.append(np.cumsum(used[:-1]) - 1, -1)[codes], values[used[:-1]]


def factorize(column: pd.Series, role: str) -> tuple[np.ndarray, pd.Index]:
    """Codes (-1 for missing) and the distinct values, whatever the dtype that held them."""
    try:
        codes, values = distinct(column)
    except (TypeError, NotImplementedError) as error:
        raise FDIDError(
            f"{role} column {column.name!r} holds lists or other containers. "
            "Give each value a column or a row of its own."
        ) from error
    if not isinstance(values.dtype, np.dtype) or values.dtype == object:
        values = pd.Index(values.tolist(), tupleize_cols=False)
    if values.hasnans:  # nullable floats keep NaN apart from null
        known = values.notna()
        codes = np.append(np.where(known, np.cumsum(known) - 1, -1), -1)[codes]
        values = values[known]
    return codes, values


def to_labels(
    column: pd.Series, role: str, *, ignore_case: bool = False
) -> tuple[np.ndarray, pd.Index]:
    """Codes (-1 for missing) and labels, in an order that rows and dtype do not affect.

    Text is stripped of padding and ordered as a person would (u2 before u10), so that ids give
    the same folds as numbers and as text.
    """
    codes, values = factorize(column, role)
    if is_numeric(values) or is_temporal(values):
        order = values.argsort()
        return np.append(np.argsort(order), -1)[codes], values[order]
    cleaned = [value.strip() if isinstance(value, str) else value for value in values.tolist()]
    if ignore_case:
        spelling: dict[Hashable, Hashable] = {}
        for value in sorted(cleaned, key=str):
            spelling.setdefault(fold_case(value), value)
        cleaned = [spelling[fold_case(value)] for value in cleaned]
    labels = sorted({v for v in cleaned if fold_case(v) not in MISSING_LABELS}, key=_natural_key)
    position = {item: code for code, item in enumerate(labels)}
    recode = np.array([position.get(value, -1) for value in cleaned] + [-1])
    return recode[codes], pd.Index(labels, tupleize_cols=False)


def fold_case(value: Hashable) -> Hashable:
    """Text without its padding and letter case; anything else as it is."""
    return value.strip().casefold() if isinstance(value, str) else value


def case_clashes(labels: pd.Index) -> list[list[int]]:
    """Sets of labels, by position, that differ only in letter case or in being text."""
    if is_numeric(labels) or is_temporal(labels):
        return []
    spellings: dict[str, list[int]] = {}
    for position, item in enumerate(labels.tolist()):
        spellings.setdefault(str(item).casefold(), []).append(position)
    return [positions for positions in spellings.values() if len(positions) > 1]


def clash_error(labels: pd.Index, name: Hashable, role: str) -> FDIDError:
    """The error for labels that `case_clashes` found."""
    return FDIDError(
        f"{role} column {name!r} spells one label in several ways: {listing(labels)}. "
        f"Make them alike, for example with data[{name!r}].astype(str).str.lower()."
    )


def to_categories(column: pd.Series, role: str) -> tuple[np.ndarray, pd.Index]:
    """As `to_labels`, for columns in which 'North' beside 'north' must be a slip."""
    codes, labels = to_labels(column, role)
    if clashes := case_clashes(labels):
        raise clash_error(labels[clashes[0]], column.name, role)
    return codes, labels


_DIGITS = re.compile(r"(\d+)", re.ASCII)
_DECIMAL = re.compile(r"-?\d+(\.\d+)?", re.ASCII)


def _natural_key(label: Hashable) -> tuple[object, ...]:
    text = str(label)
    if _DECIMAL.fullmatch(text):
        return (0, float(text) if "." in text else int(text), text)
    parts = [int(part) if k % 2 else part for k, part in enumerate(_DIGITS.split(text))]
    return (1, parts, text)


def find_label(wanted: object, labels: Iterable[Hashable]) -> int | None:
    """The position of the label that a user means: by value, by its text, or in any letter case."""
    known = list(labels)
    text = label(wanted)
    for same in (
        lambda item: (types.is_scalar(wanted) or isinstance(wanted, tuple)) and item == wanted,
        lambda item: label(item) == text,
        lambda item: fold_case(label(item)) == fold_case(text),
    ):
        for position, item in enumerate(known):
            if np.all(same(item)):
                return position
    return None


def pick_label(wanted: object, labels: Iterable[Hashable], noun: str) -> int:
    """As `find_label`, with an error that lists the choices."""
    if (position := find_label(wanted, labels)) is None:
        choices = listing(map(label, labels), 20)
        raise FDIDError(f"There is no {noun} {wanted!r}; the choices are {choices}.")
    return position
