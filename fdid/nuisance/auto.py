"""The default learner: a constant, a ridge fit, and a ridge fit with searched terms."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdid.nuisance.learner import Training
from fdid.nuisance.linear import Constant, LinearModel, fit_logit, fit_ridge
from fdid.nuisance.search import search_terms
from fdid.nuisance.terms import Term, expand, is_linear

SELECTED_PENALTY = 1e-3  # on a term that the search found, relative to the other columns
LOGIT_TOLERANCE = 1e-10


class Auto:
    """Ridge for curves and a ridge logit for the group, with and without searched terms."""

    def fit(self, training: Training) -> list[LinearModel]:
        return self.with_terms(training, search_terms(training))

    def with_terms(self, training: Training, terms: Sequence[Term]) -> list[LinearModel]:
        """The candidates, given what the search found."""
        kind = "ridge" if training.target.ndim == 2 else "ridge logit"
        plain, name = ridge(kind, training, ()), f"{kind} with searched terms"
        searched = ridge(name, training, terms) if terms else replace(plain, name=name)
        return [*Constant().fit(training), plain, searched]


def ridge(name: str, training: Training, terms: Sequence[Term]) -> LinearModel:
    """A ridge fit or ridge logit, in which the `terms` are penalised least."""
    x, added = training.x, tuple(term for term in terms if not is_linear(term))
    features, is_selected = expand(x, added), selected_columns(x.shape[1] - 1, terms)
    variance = np.r_[np.ones(x.shape[1] - 1), features[:, x.shape[1] :].var(axis=0)]
    if training.target.ndim == 2:
        penalty = variance * np.where(is_selected, SELECTED_PENALTY, 1)
        return LinearModel(
            name, fit_ridge(features, training.w, training.target, training.rows, penalty), added
        )
    # A prior under which the unsearched columns together move the log odds by about 1.
    penalty = variance * np.where(is_selected, 4, max(4, x.shape[1] - 1))
    coef = fit_logit(features, training.y, training.w, penalty, LOGIT_TOLERANCE)
    return LinearModel(name, coef, added, penalty)


def selected_columns(n_columns: int, terms: Sequence[Term]) -> np.ndarray:
    """Which of the design's columns, and then of the non-linear terms, came from the search."""
    selected = np.zeros(n_columns, dtype=bool)
    selected[[term[0].column - 1 for term in terms if is_linear(term)]] = True
    return np.r_[selected, np.ones(sum(not is_linear(term) for term in terms), dtype=bool)]
