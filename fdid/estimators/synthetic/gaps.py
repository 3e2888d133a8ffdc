"""The earlier gaps between the treated and their synthetic control, held out from its fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from fdid.estimators.synthetic.history import History, block_edges
from fdid.estimators.synthetic.preparation import MOST_PEERS
from fdid.estimators.synthetic.weights import UNIT_RIDGE

MOST_REFITS, LEAST_REFITS = 20, 4
MOST_PERSISTENCE = 0.9  # the correlation of neighbouring blocks


class BlockGaps(NamedTuple):
    """The mean gap in every run of `length` earlier periods."""

    means: np.ndarray  # (n_earlier - length + 1, n_grid)
    length: int
    persistence: float  # the correlation of one run with the next


def block_gaps(history: History, n_blocks: int) -> BlockGaps:
    """Each block's gaps come from ridge weights that were fitted without it."""
    paths = history.centred
    centred = paths.values
    n_earlier = centred.shape[1]
    edges = block_edges(n_earlier, n_blocks)

    def without(held: slice) -> np.ndarray:
        n_left = n_earlier - (held.stop - held.start)
        # One period less its mean is zero, and the rounding left of it must not choose weights.
        if n_left < 2:
            return np.full(len(centred) - 1, 1 / (len(centred) - 1))
        return paths.without(held).ridge_weights(-1, UNIT_RIDGE)

    gaps = np.empty(centred.shape[1:])
    # With many controls a refit is costly. Fewer hold out more each, which only adds to the gaps.
    n_refits = np.clip(MOST_REFITS * MOST_PEERS // len(centred), LEAST_REFITS, MOST_REFITS)
    for fold in np.array_split(np.arange(n_blocks), min(n_blocks, n_refits)):
        held = slice(edges[fold[0]], edges[fold[-1] + 1])
        gaps[held] = np.tensordot(np.r_[-without(held), 1], centred[:, held], 1)
    length = n_earlier // n_blocks
    means = np.lib.stride_tricks.sliding_window_view(gaps, length, axis=0).mean(axis=2)
    swings = means - means.mean(axis=0)
    rho = (swings[length:] * swings[:-length]).mean() / ((swings**2).mean() or 1)
    rho += (1 + 3 * rho) / n_blocks  # Kendall's bias correction
    return BlockGaps(means, length, float(np.clip(rho, 0, MOST_PERSISTENCE)))
