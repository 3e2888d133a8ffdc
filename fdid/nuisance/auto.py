"""The default learner, ridge with searched terms, and its predictions with a cluster left out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fdid.core.arrays import Groups, column_squares, pseudo_inverse, quadratic_forms, weighted_gram
from fdid.nuisance.learner import LearnerReport, Training
from fdid.nuisance.linear import (
    Constant,
    LinearModel,
    Term,
    expand,
    expit,
    fit_logit,
    fit_ridge,
    is_linear,
)
from fdid.nuisance.search import search_terms

SELECTED_PENALTY = 1e-3  # on a term that the search found, relative to the other columns
LOGIT_TOLERANCE = 1e-10
SLACK = 1 + 1e-8  # a column that only one cluster has then gets no say, rather than 0 / 0


class Auto:
    """Ridge for curves and a ridge logit for the group, with and without searched terms."""

    def fit(self, training: Training) -> list[LinearModel]:
        return self.with_terms(training, search_terms(training))

    def with_terms(self, training: Training, terms: Sequence[Term]) -> list[LinearModel]:
        """The candidates, given what the search found."""
        kind = "ridge" if training.target.ndim == 2 else "ridge logit"
        plain = ridge(kind, training, ())
        name = f"{kind} with searched terms"
        searched = ridge(name, training, terms) if terms else replace(plain, name=name)
        return [*Constant().fit(training), plain, searched]


def ridge(name: str, training: Training, terms: Sequence[Term]) -> LinearModel:
    """A ridge fit or ridge logit, in which the `terms` are penalised least."""
    x = training.x
    added = tuple(term for term in terms if not is_linear(term))
    features = expand(x, added)
    is_selected = selected_columns(x.shape[1] - 1, terms)
    centred = features[:, x.shape[1] :] - np.ones(len(x)) @ features[:, x.shape[1] :] / len(x)
    variance = np.r_[np.ones(x.shape[1] - 1), column_squares(centred) / len(x)]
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


def own_influence(
    x: np.ndarray, curvature: np.ndarray, scores: np.ndarray, inverse: np.ndarray, clusters: Groups
) -> np.ndarray:
    """How much of each row's fitted index is due to its own cluster.

    This is one Newton step, so it is exact for least squares and ridge. `curvature` (n_rows,) and
    `scores` (n_rows, n_outputs) are each row's second and minus first derivative of the loss, and
    `inverse` is that of the whole Hessian.
    """
    if clusters.trivial:
        leverage = quadratic_forms(x, inverse)
        return (leverage / (SLACK - leverage * curvature))[:, None] * scores
    width = x.shape[1]
    influence = np.empty_like(scores)
    for _, rows in clusters.by_size(width + scores.shape[1]):
        members, size = x[rows], rows.shape[1]  # (n_clusters, size, width)
        pulls = (members.reshape(-1, width) @ inverse).reshape(members.shape).swapaxes(1, 2)
        bend = curvature[rows][:, None, :]
        if size <= width:
            kernel = members @ pulls
            left = SLACK * np.eye(size) - kernel * bend
            influence[rows] = np.linalg.solve(left, kernel @ scores[rows])
        else:
            left = SLACK * np.eye(width) - (pulls * bend) @ members
            influence[rows] = members @ np.linalg.solve(left, pulls @ scores[rows])
    return influence


def left_out_propensity(
    training: Training, candidates: Sequence[LinearModel]
) -> tuple[np.ndarray, LearnerReport]:
    """Each row's propensity without its own cluster, from the logit that does best that way.

    Leaving a cluster out also shifts the share treated, against its own group. That is undone.
    """
    x = training.x
    y = training.y
    w = training.w
    clusters = Groups(training.clusters[training.rows])

    def left_out(model: LinearModel) -> np.ndarray:
        features = expand(x, model.terms)[:, : len(model.coef)]
        index = features @ model.coef
        fitted = expit(index)
        curvature = w * fitted * (1 - fitted)
        penalty = np.zeros(len(model.coef))
        penalty[1:] = model.penalty
        inverse = pseudo_inverse(weighted_gram(features, curvature) + np.diag(penalty))
        scores = (w * (y - fitted))[:, None]
        return index - own_influence(features, curvature, scores, inverse, clusters)[:, 0]

    [constant] = Constant().fit(training)
    shift = left_out(constant) - constant.coef
    # A candidate that only renames the one before it shares its coefficients.
    distinct = list({id(model.coef): model for model in reversed(candidates)}.values())[::-1]
    scores = [expit(left_out(model) - shift) for model in distinct]
    errors = np.array([w @ (y - score) ** 2 for score in scores])
    best = int(np.argmax(errors <= errors.min() * (1 + 1e-9)))
    skill = 1 - errors[best] / (w @ (y - expit(constant.coef)) ** 2)
    return scores[best], LearnerReport(distinct[best].name, float(skill))
