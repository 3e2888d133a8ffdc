"""The design matrix of the estimation sample, checked for rank and overlap."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from fdid.core.arrays import blocks
from fdid.core.errors import FDIDError, NotEstimableError, count, listing
from fdid.core.notes import Note
from fdid.core.sample import Design
from fdid.frame.formula.covariates import Covariate
from fdid.frame.formula.parser import Formula
from fdid.parse.values import is_numeric

if TYPE_CHECKING:
    from formulaic import ModelSpec

MAX_COLUMNS = 2_000
COLLINEAR = 1e-10  # share of a column's variance left by the earlier ones
CHANCE_SEPARATION = 1e-6  # separation less likely than this by chance is taken for a mistake


def build_design(
    formula: Formula,
    covariates: dict[str, Covariate],
    treated: np.ndarray,
    n_clusters: list[int],
    notes: list[Note],
    keep_raw: bool,
) -> Design:
    """`covariates` hold one value per unit, none missing; `n_clusters` is (treated, control)."""
    levels = _check_size(formula, covariates, len(treated))
    columns, names = _columns(formula, covariates, len(treated))
    _check_column_count(len(names), "the formula's terms")
    by_column = np.ones((1 + len(names), len(treated)))
    center = np.zeros(len(names))
    scale = np.ones(len(names))
    constant = []
    for j, (column, name) in enumerate(zip(columns, names, strict=True)):
        center[j] = column.mean()
        if not np.isfinite(center[j]):
            _check_finite(column, name, "unit")
        values = np.subtract(column, center[j], out=by_column[1 + j])
        scale[j] = math.sqrt(values @ values / len(values))
        constant.append(scale[j] <= 1e-13 * abs(center[j]))
        values *= 0 if constant[-1] else 1 / scale[j]
    _check_separation(by_column[1:], names, treated, n_clusters, notes)
    unmatched = _treated_only_levels(formula, covariates, levels, treated)
    keep = _independent(by_column[1:], names, treated, unmatched, notes)
    matrix = np.empty((len(treated), 1 + len(keep)))
    for block in blocks(*matrix.shape):
        matrix[block] = by_column[np.r_[0, 1 + keep], block].T
    raw = np.column_stack([matrix[:, :0], *(columns[j] for j in keep)]) if keep_raw else None
    return Design(matrix, tuple(names[j] for j in keep), center[keep], scale[keep], raw)


def design_columns(
    formula: Formula, covariates: dict[str, Covariate], n_rows: int
) -> tuple[np.ndarray, list[str]]:
    """The formula's columns as they are, with no intercept, and their names."""
    _check_size(formula, covariates, n_rows)
    columns, names = _columns(formula, covariates, n_rows)
    _check_column_count(len(names), "the formula's terms")
    for column, name in zip(columns, names, strict=True):
        _check_finite(column, name, "row")
    return np.column_stack([np.empty((n_rows, 0)), *columns]), names


def _check_finite(column: np.ndarray, name: str, noun: str) -> None:
    if n_bad := int((~np.isfinite(column)).sum()):
        raise FDIDError(
            f"The term {name} is missing or infinite for {count(n_bad, noun)}, as after the log of "
            f"zero or of a negative value. Change the term, or leave those {noun}s out."
        )


def _check_size(formula: Formula, covariates: dict[str, Covariate], n_rows: int) -> dict[str, int]:
    """Refuse too many dummies before making any. Returns the levels of each labelled alias."""
    levels = {
        alias: len(pd.unique(covariate.values))
        for alias, covariate in covariates.items()
        if covariate.levels is not None or alias in formula.as_labels
    }
    widths = {alias: max(n - 1, 1) for alias, n in levels.items()}
    for factor in {f for term in formula.terms for f in term} - set(covariates):
        widths[factor] = _computed_width(factor, _frame(formula, covariates, n_rows))
    sizes = {term: math.prod(widths.get(f, 1) for f in term) for term in map(tuple, formula.terms)}
    for term, size in sizes.items():
        _check_column_count(size, formula.readable(":".join(term)))
    _check_column_count(sum(sizes.values()), "the formula's terms")
    return levels


def _computed_width(factor: str, frame: pd.DataFrame) -> int:
    """The columns of a factor that is Python code, counted from its values alone."""
    from formulaic.transforms import TRANSFORMS

    try:
        with np.errstate(all="ignore"):
            values = eval(
                factor,
                {**TRANSFORMS, "C": lambda data, *_, **__: pd.Categorical(data)},
                dict(frame),
            )
        if np.ndim(values) != 1 or is_numeric(values := pd.Series(values)):
            return 1
        return max(values.nunique() - 1, 1)
    except Exception:  # building the design says what is wrong
        return 1


def _frame(formula: Formula, covariates: dict[str, Covariate], n_rows: int) -> pd.DataFrame:
    given = {alias: _for_formulaic(formula, alias, column) for alias, column in covariates.items()}
    return pd.DataFrame(given, pd.RangeIndex(n_rows))


def _check_column_count(n_columns: int, source: str) -> None:
    if n_columns > MAX_COLUMNS:
        raise FDIDError(
            f"The design would have {n_columns:,} columns from {source}, and the limit is "
            f"{MAX_COLUMNS:,}. An id or a number may have been taken for a category; unit effects "
            "are differenced out already, so leave ids out of the formula."
        )


def _columns(
    formula: Formula, covariates: dict[str, Covariate], n_units: int
) -> tuple[list[np.ndarray], list[str]]:
    if all(
        len(t) == 1 and t[0] in covariates and covariates[t[0]].levels is None
        for t in formula.terms
    ):
        aliases = [term[0] for term in formula.terms]
        return [covariates[a].values for a in aliases], [formula.readable(a) for a in aliases]
    import formulaic

    frame = _frame(formula, covariates, n_units)
    try:
        with np.errstate(all="ignore"):
            matrix = formulaic.model_matrix(
                formula.code,
                frame,
                context={"C": _checked_labels},
                na_action="ignore",
                output="numpy",
            )
            # formulaic codes a missing label as the reference level. Let it say so instead.
            if (
                formula.in_code
                and _has_labels(matrix.model_spec)
                and not np.isnan(np.asarray(matrix, float)).any()
            ):
                _check_labels_present(formula, frame)
        names = list(matrix.model_spec.column_names)
        values = np.asarray(matrix, dtype=float)
    except Exception as error:
        reason = formula.readable(str(error).splitlines()[0])
        raise FDIDError(f"The formula {formula.text!r} cannot be evaluated: {reason}") from error
    kept = [j for j, name in enumerate(names) if name != "Intercept"]
    return [values[:, j] for j in kept], [formula.readable(names[j]) for j in kept]


def _for_formulaic(formula: Formula, alias: str, covariate: Covariate) -> object:
    """Python code in a formula sees labels, and the flags of logical operators, as they are.

    Other numbers stay floats, which cannot overflow and which add up as numbers do.
    """
    values = covariate.values
    if alias in (formula.in_logic if covariate.levels is None else formula.in_code):
        return (
            covariate.as_given()
            if covariate.levels is not None or np.isin(values, (0, 1)).all()
            else values
        )
    if covariate.levels is not None:
        coded = pd.Categorical.from_codes(values.astype(int), covariate.levels.astype(object))
        return coded.remove_unused_categories()
    whole = alias in formula.as_labels and (values == np.round(values)).all()
    return values.astype(int) if whole else values


def _checked_labels(data: pd.Series, *args: object, **options: Any) -> object:
    """formulaic's C(), which only warns when it codes a value outside `levels` as the reference."""
    from formulaic.transforms import C

    if (levels := options.get("levels")) is not None and (extra := set(data) - set(levels)):
        raise ValueError(f"C() has values outside of its levels: {listing(sorted(extra, key=str))}")
    return C(data, *args, **options)


def _has_labels(spec: ModelSpec) -> bool:
    return any(kind.value == "categorical" for kind, _ in spec.encoder_state.values())


def _check_labels_present(formula: Formula, frame: pd.DataFrame) -> None:
    import formulaic

    try:
        formulaic.model_matrix(formula.code, frame, context={}, na_action="raise", output="sparse")
    except ValueError as error:
        raise ValueError(f"it leaves a label missing. Give every value a label. {error}") from None


def _check_separation(
    columns: np.ndarray,
    names: list[str],
    treated: np.ndarray,
    n_clusters: list[int],
    notes: list[Note],
) -> None:
    sides = np.flatnonzero(treated), np.flatnonzero(~treated)

    def apart(j: int, most: int | None) -> bool:
        a, b = (columns[j, rows[:most]] for rows in sides)
        return bool(a.min() > b.max() or a.max() < b.min())

    # A few rows are nearly always enough to see the groups overlap.
    if culprits := [name for j, name in enumerate(names) if apart(j, 50) and apart(j, None)]:
        text = (
            f"{listing(culprits)} gives away the group: no control has a value like any treated "
            "unit's, so adjusting for it is pure extrapolation. Remove it from the formula."
        )
        few = min(n_clusters)
        if few > 20 or math.comb(sum(n_clusters), few) * CHANCE_SEPARATION > 2 * len(names):
            raise NotEstimableError(f"The term {text}")
        notes.append(Note(f"separation: {culprits}", f"The term {text}", "overlap"))


def _treated_only_levels(
    formula: Formula, covariates: dict[str, Covariate], levels: dict[str, int], treated: np.ndarray
) -> list[str]:
    found = []
    for alias in levels:
        values = covariates[alias].values
        labels = covariates[alias].levels
        lonely = np.setdiff1d(pd.unique(values[treated]), pd.unique(values[~treated]))
        if lonely.size:
            shown = lonely if labels is None else labels[lonely.astype(int)]
            found.append(f"{formula.variables[alias]} has no controls at {listing(shown)}.")
    return found


def _independent(
    columns: np.ndarray,
    names: list[str],
    treated: np.ndarray,
    unmatched: list[str],
    notes: list[Note],
) -> np.ndarray:
    """The columns that carry information of their own among the controls."""
    controls = columns[:, ~treated]
    controls -= controls.mean(axis=1, keepdims=True)
    # With so many columns, collinearity among the controls says nothing; only copies can go.
    crowded = len(columns) >= controls.shape[1] - 1
    gram = controls @ controls.T / controls.shape[1]
    keep = _distinct(gram) if crowded else _pivots(gram)
    if dropped := sorted(set(range(len(names))) - set(keep)):
        gram = columns @ columns.T / columns.shape[1]
        useful = set(_distinct(gram) if crowded else _pivots(gram))
        if copies := [names[j] for j in dropped if j not in useful]:
            notes.append(
                Note(
                    f"collinear: {copies}", f"Left out as constant or collinear: {listing(copies)}."
                )
            )
        if lonely := [names[j] for j in dropped if j in useful]:
            unmatched = [
                *unmatched,
                f"Left out {listing(lonely)}: constant or collinear among the controls but not "
                "among the treated.",
            ]
    if unmatched:
        advice = "Those treated units have no comparable controls; drop them, or merge levels."
        notes.append(Note(f"unmatched: {unmatched}", " ".join([*unmatched, advice]), "overlap"))
    return np.array(keep, dtype=int)


def _pivots(gram: np.ndarray) -> list[int]:
    """A Cholesky sweep that skips dependent columns, so that earlier terms win."""
    factor = np.zeros_like(gram)
    keep = []
    for j in range(len(gram)):
        rest = gram[j:, j] - factor[j:, :j] @ factor[j, :j]
        if rest[0] > COLLINEAR * max(gram[j, j], COLLINEAR):
            factor[j:, j] = rest / math.sqrt(rest[0])
            keep.append(j)
    return keep


def _distinct(gram: np.ndarray) -> list[int]:
    variance = np.diag(gram)
    varies = variance > COLLINEAR**2
    copy = np.tril(gram**2 > (1 - COLLINEAR) * np.outer(variance, variance), -1) & varies
    return np.flatnonzero(varies & ~copy.any(axis=1)).tolist()
