"""Array helpers that keep time and memory linear in the number of units."""

from collections.abc import Iterator

import numpy as np

BLOCK_VALUES = 2**16  # a block of this many floats stays in the processor's cache
MAX_VALUES = 500_000_000  # in any one array
RANK_TOLERANCE = 1e-11  # eigenvalues of a Gram matrix below this share of the largest are zero


def blocks(n_rows: int, width: int, values: int = BLOCK_VALUES) -> Iterator[slice]:
    """Slices of rows that each hold about `values` numbers."""
    step = max(1, values // max(width, 1))
    return (slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step))


def cross_product(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """x' y[rows], without a copy of y[rows]."""
    total = np.zeros((x.shape[1], y.shape[1]))
    for block in blocks(len(rows), y.shape[1]):
        total += x[block].T @ y.take(rows[block], axis=0)
    return total


def weighted_gram(x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """x' diag(weights) x, for weights that are not negative."""
    total = np.zeros((x.shape[1], x.shape[1]))
    roots = np.sqrt(weights)
    for block in blocks(len(x), min(x.shape[1], 32)):
        scaled = x[block] * roots[block, None]
        total += scaled.T @ scaled  # BLAS forms only half of a symmetric product
    return total


def row_squares(x: np.ndarray) -> np.ndarray:
    """Each row's sum of squares."""
    return np.einsum("ij,ij->i", x, x)


def quadratic_forms(x: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """The diagonal of x matrix x'."""
    forms = np.empty(len(x))
    for block in blocks(*x.shape):
        forms[block] = np.einsum("ij,ij->i", x[block] @ matrix, x[block])
    return forms


def column_squares(x: np.ndarray) -> np.ndarray:
    """Each column's sum of squares."""
    return np.einsum("ij,ij->j", x, x)


def effective_size(weights: np.ndarray) -> float:
    """Kish's number of equally weighted units that would be as precise."""
    squares = weights @ weights
    return float(weights.sum() ** 2 / squares) if squares else 0.0


def spectrum(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The non-zero eigenvalues, largest first, and their vectors."""
    values, vectors = np.linalg.eigh(gram)
    keep = values > RANK_TOLERANCE * values.max(initial=0)
    return values[keep][::-1], vectors[:, keep][:, ::-1]


def pseudo_inverse(gram: np.ndarray) -> np.ndarray:
    """The inverse of a Gram matrix on the directions in which it varies."""
    values, vectors = spectrum(gram)
    return (vectors / values) @ vectors.T


def principal_axes(centred: np.ndarray, most: int) -> np.ndarray:
    """Orthonormal directions (n_columns, at most `most`) along which the rows vary most."""
    if len(centred) >= centred.shape[1]:
        axes = spectrum(centred.T @ centred)[1][:, :most]
    else:
        values, vectors = spectrum(centred @ centred.T)
        axes = centred.T @ (vectors[:, :most] / np.sqrt(values[:most]))
    # An eigenvector's sign is arbitrary, and rounding could otherwise flip it.
    return axes * np.where(np.sqrt(np.arange(1, len(axes) + 1)) @ axes < 0, -1, 1)


def evenly_spaced(rows: np.ndarray, most: int) -> np.ndarray:
    """At most `most` of the rows, chosen without randomness."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def representative(most: int, key: np.ndarray, ties: np.ndarray | None = None) -> np.ndarray:
    """At most `most` positions, spread over the values of `key`, whatever their order."""
    if len(key) <= most:
        return np.arange(len(key))
    order = np.argsort(key)
    if ties is not None and not np.diff(key[order]).all():
        order = np.lexsort([ties, key])
    return np.sort(order[(2 * np.arange(most) + 1) * len(key) // (2 * most)])


class RidgePath:
    """(gram + strength * diag(penalty))^-1 for any strength, from one decomposition."""

    def __init__(self, gram: np.ndarray, penalty: np.ndarray) -> None:
        scale = penalty**-0.5
        self.values, vectors = spectrum(gram * scale * scale[:, None])
        self.vectors = vectors * scale[:, None]

    def inverse(self, strength: float) -> np.ndarray:
        return (self.vectors / (self.values + strength)) @ self.vectors.T


class Groups:
    """Sums over the rows that share a code."""

    def __init__(self, codes: np.ndarray) -> None:
        counts = np.bincount(codes)
        self.labels = np.flatnonzero(counts)
        self.sizes = counts[self.labels]
        self.index = (np.cumsum(counts > 0) - 1)[codes]
        # Unclustered data are the common case, and need no work at all.
        self.trivial = bool((np.diff(codes) > 0).all())

    def __len__(self) -> int:
        return len(self.labels)

    def sum(self, values: np.ndarray, factors: np.ndarray | None = None) -> np.ndarray:
        """With `factors`, each row of a matrix is first multiplied by its own."""
        if self.trivial and factors is None:
            return values
        if values.ndim == 1:
            return np.bincount(self.index, values)
        from scipy.sparse import csc_array

        n = len(self.index)
        factors = np.ones(n) if factors is None else factors
        return csc_array((factors, self.index, np.arange(n + 1)), (len(self), n)) @ values

    def by_size(self, width: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Batches of equally large groups: their positions, and their rows (n_groups, size)."""
        if self.trivial:
            rows = np.arange(len(self))
            yield from (
                (rows[some], rows[some, None])
                for some in blocks(len(rows), width, 16 * BLOCK_VALUES)
            )
            return
        order = np.argsort(self.index, kind="stable")
        starts = np.cumsum(self.sizes) - self.sizes
        for size in np.unique(self.sizes):
            groups = np.flatnonzero(self.sizes == size)
            for block in blocks(len(groups), size * width, 16 * BLOCK_VALUES):
                yield groups[block], order[starts[groups[block], None] + np.arange(size)]


def within_correlation(parts: list[tuple[np.ndarray, Groups]]) -> float:
    """Correlation, in [0, 1], between centred rows of one group, pooled over parts and columns."""
    products = pairs = squares = n_rows = 0.0
    for values, groups in parts:
        alone = float(np.vdot(values, values))
        sums = groups.sum(values)
        products += float(np.vdot(sums, sums)) - alone
        pairs += float(groups.sizes @ (groups.sizes - 1))
        squares += alone
        n_rows += len(values)
    if not pairs or not squares:
        return 0.0
    return float(np.clip(products / pairs / (squares / n_rows), 0, 1))


def changes(values: np.ndarray) -> np.ndarray:
    """True at the first of each run of equal values."""
    first = np.ones(len(values), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=first[1:])
    return first
