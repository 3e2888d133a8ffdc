"""Products, powers, thresholds and kinks of the design's columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fdid.core.sample import Design


class Factor(NamedTuple):
    column: int  # in the design matrix, where 0 is the intercept
    shape: str = "linear"  # or "above", "below", "kink" (rising above the knot) or "mirrored kink"
    knot: float = 0.0


Term = tuple[Factor, ...]  # the product of at most two factors


def is_linear(term: Term) -> bool:
    """Whether the term is just a column of the design."""
    return len(term) == 1 and term[0].shape == "linear"


def mirrored(factor: Factor) -> Factor:
    """The same factor, written for the column with its sign changed."""
    shapes = {"above": "below", "below": "above", "kink": "mirrored kink"}
    return Factor(factor.column, shapes.get(factor.shape, factor.shape), -factor.knot + 0.0)


def factor_values(column: np.ndarray, shape: str, knot: float | np.ndarray) -> np.ndarray:
    if shape == "linear":
        return column
    if shape in ("kink", "mirrored kink"):
        return np.maximum(column - knot if shape == "kink" else knot - column, 0)
    return column > knot if shape == "above" else column < knot


def term_values(x: np.ndarray, term: Term, out: np.ndarray | None = None) -> np.ndarray:
    """The term's value in each row of the design matrix."""
    first, *second = (factor_values(x[:, column], shape, knot) for column, shape, knot in term)
    return np.multiply(first, second[0] if second else 1, out=out, dtype=float)


def term_name(term: Term, design: Design) -> str:
    """Such as "age^2" or "(age > 40):income", with knots in the column's own units."""
    words = []
    for column, shape, knot in term:
        name = design.names[column - 1]
        scale = design.scale[column - 1]
        digits = 2 - int(np.floor(np.log10(scale)))  # to about a hundredth of the spread
        at = f"{round(design.center[column - 1] + scale * knot, digits):.12g}"
        forms = {"above": f"({name} > {at})", "below": f"({name} < {at})"}
        forms |= {"kink": f"max({name}, {at})", "mirrored kink": f"min({name}, {at})"}
        words.append(forms.get(shape, name))
    return f"{words[0]}^2" if words[:1] == words[1:] else ":".join(words)


def expand(x: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """The design matrix followed by one column per term."""
    return np.column_stack([x, *(term_values(x, term) for term in terms)]) if terms else x
