"""Seeds, weights and clusters reach every part of a scikit-learn estimator."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from fdid.core.errors import FDIDError

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator


def parts(value: object) -> Iterator[Any]:
    """The estimator and all the estimators and splitters in it, those in parameter grids too."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for item in value:
            yield from parts(item)
    elif hasattr(value, "get_n_splits"):
        yield value
    elif hasattr(value, "get_params") and not isinstance(value, type):
        yield value
        yield from parts(value.get_params(deep=False))


def seeded_clone(estimator: BaseEstimator, seed: int) -> BaseEstimator:
    """A clone in which every random_state that was left at None is set."""
    from sklearn.base import clone

    copy = clone(estimator)
    for part in parts(copy):
        if hasattr(part, "get_n_splits") and getattr(part, "random_state", 0) is None:
            part.random_state = seed
        elif (
            hasattr(part, "get_params")
            and part.get_params(deep=False).get("random_state", 0) is None
        ):
            part.set_params(random_state=seed)
    return copy


def _predicts(part: object) -> bool:
    return hasattr(part, "fit") and hasattr(type(part), "predict")


def _learners(estimator: BaseEstimator) -> Iterator[BaseEstimator]:
    """The innermost models whose predictions count: not a pipeline's earlier steps."""
    if hasattr(estimator, "steps"):
        yield from _learners(estimator.steps[-1][1])
        return
    inner = [part for part in parts(estimator.get_params(deep=False)) if _predicts(part)]
    earlier = {id(p) for part in inner if hasattr(part, "steps") for p in parts(part.steps[:-1])}
    leaves = [
        p for p in inner if id(p) not in earlier and not any(map(_predicts, list(parts(p))[1:]))
    ]
    yield from leaves or [estimator]


def check_takes_weights(estimator: BaseEstimator, argument: str) -> None:
    """Refuse a model that would drop the sampling weights."""
    from sklearn.utils.validation import has_fit_parameter

    last = estimator
    while hasattr(last, "steps"):
        last = last.steps[-1][1]
    if has_fit_parameter(last, "sample_weight") and not hasattr(last, "cv"):
        return  # bagging and boosting weight their members themselves
    for learner in _learners(estimator):
        if not has_fit_parameter(learner, "sample_weight"):
            raise FDIDError(
                f"{argument} cannot use the sampling weights: the fit method of "
                f"{type(learner).__name__} has no sample_weight. Use a model that has, or "
                "leave out weights=."
            )


def fit_routed(
    estimator: BaseEstimator,
    x: np.ndarray,
    y: np.ndarray,
    weights: np.ndarray | None,
    clusters: np.ndarray,
) -> BaseEstimator:
    """Fit a clone, with weights for its models and scorers, and clusters for its splitters."""
    from sklearn import config_context, get_config
    from sklearn.model_selection._split import GroupsConsumerMixin

    metadata = {} if weights is None else {"sample_weight": weights}
    if any(isinstance(part, GroupsConsumerMixin) for part in parts(estimator)):
        metadata["groups"] = clusters
    if not metadata:
        return estimator.fit(x, y)
    prefix = ""
    last = estimator
    while hasattr(last, "steps"):
        step, last = last.steps[-1]
        prefix += f"{step}__"
    nested = any(hasattr(part, "steps") for part in parts(last))
    if not (nested or "groups" in metadata or get_config()["enable_metadata_routing"]):
        # Routing is not needed, and some estimators, such as AdaBoost, refuse it.
        return estimator.fit(x, y, **{f"{prefix}sample_weight": weights})
    with config_context(enable_metadata_routing=True):
        if weights is not None:
            _request_weights(estimator)
        return estimator.fit(x, y, **metadata)


def _request_weights(estimator: BaseEstimator) -> None:
    """Where the caller has not said: models and scorers take weights, and transformers do not."""
    from sklearn.metrics import get_scorer

    for part in parts(estimator):
        if isinstance(getattr(part, "scoring", None), str) and hasattr(part, "refit"):
            part.scoring = get_scorer(part.scoring).set_score_request(sample_weight=True)
        request = part._get_metadata_request() if hasattr(part, "_get_metadata_request") else None
        for method in ("fit", "score") if request is not None else ():
            if getattr(request, method).requests.get("sample_weight", False) is None:
                getattr(part, f"set_{method}_request")(sample_weight=_predicts(part))
