"""The default learner: a constant, a ridge fit, and a ridge fit with searched terms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from fdid.nuisance.learner import Training
from fdid.nuisance.linear import Constant, LinearModel, fit_logit, fit_ridge
from fdid.nuisance.search import search_terms
from fdid.nuisance.terms import Term, expand, is_linear

FOUND_PENALTY = 1e-3  # on a term that the search found, relative to the other columns
LOGIT_TOLERANCE = 1e-10


class Auto:
    def fit(self, training: Training) -> list[LinearModel]:
        x, w = training.x, training.w
        kind = "ridge" if training.target.ndim == 2 else "ridge logit"
        terms = search_terms(training)
        models = Constant().fit(training)
        for name, found in ((kind, ()), (f"{kind} with searched terms", terms)):
            if name != kind and not terms:
                models.append(LinearModel(name, models[-1].coef))
                continue
            added = tuple(term for term in found if not is_linear(term))
            features = expand(x, added)
            is_found = found_columns(x.shape[1] - 1, found)
            variance = np.r_[np.ones(x.shape[1] - 1), features[:, x.shape[1] :].var(axis=0)]
            if training.target.ndim == 2:
                penalty = variance * np.where(is_found, FOUND_PENALTY, 1)
                coef = fit_ridge(features, w, training.target, training.rows, penalty)
            else:
                # A prior under which the unsearched columns together move the log odds by about 1.
                penalty = variance * np.where(is_found, 4, max(4, x.shape[1] - 1))
                coef = fit_logit(features, training.y, w, penalty, LOGIT_TOLERANCE)
            models.append(LinearModel(name, coef, added))
        return models


def found_columns(n_columns: int, terms: Sequence[Term]) -> np.ndarray:
    """Which of the design's columns, and then of the non-linear terms, came from the search."""
    found = np.zeros(n_columns, dtype=bool)
    found[[term[0].column - 1 for term in terms if is_linear(term)]] = True
    return np.r_[found, np.ones(sum(not is_linear(term) for term in terms), dtype=bool)]
