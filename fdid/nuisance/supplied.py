"""The caller's own scikit-learn estimators, cloned and seeded."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from fdid.core.arrays import principal_axes
from fdid.core.errors import FDIDError
from fdid.core.sample import Design
from fdid.nuisance.learner import Training
from fdid.nuisance.linear import least_squares
from fdid.nuisance.routing import check_takes_weights, fit_routed, parts, seeded_clone

if TYPE_CHECKING:
    from sklearn.base import BaseEstimator

MAX_COMPONENTS = 12  # copies of a single-output regressor
VARIANCE_KEPT = 0.99


@dataclass(frozen=True)
class SuppliedModel:
    name: str
    argument: str
    fitted: list[BaseEstimator]
    axes: np.ndarray | None = None  # single-output regressors: the component that each one learnt
    remainder: np.ndarray | None = None  # least squares for the rest of the curve

    def predict(self, design: Design) -> np.ndarray:
        assert design.raw is not None
        columns = design.raw.copy()  # a model may work in place
        try:
            if self.argument == "propensity_model":
                values = self.fitted[0].predict_proba(columns)[:, 1]
            else:
                values = np.column_stack([model.predict(columns) for model in self.fitted])
        except Exception as error:
            raise _failure(self.argument, self.name, "predict", error) from error
        if not np.isfinite(values).all():
            raise FDIDError(
                f"{self.argument} ({self.name}) predicted missing or infinite values. "
                "Check its settings, or use another model."
            )
        return (
            values if self.axes is None else values @ self.axes.T + design.matrix @ self.remainder
        )


class Supplied:
    def __init__(self, estimator: Any, argument: str) -> None:
        from sklearn.base import clone, is_classifier

        self.argument = argument
        self.name = type(estimator).__name__
        if isinstance(estimator, type):
            raise FDIDError(f"{argument} is a class. Pass an instance: {estimator.__name__}().")
        needs = "predict_proba" if argument == "propensity_model" else "predict"
        kind = "classifier" if argument == "propensity_model" else "regressor"
        # A stack has `predict` only once it is fitted, unless its last estimator was named.
        usable = all(hasattr(estimator, method) for method in ("fit", "get_params")) and (
            hasattr(estimator, needs)
            or (
                hasattr(type(estimator), needs)
                and any(hasattr(p, "final_estimator") for p in parts(estimator))
            )
        )
        if usable and kind == "regressor" and hasattr(estimator, "__sklearn_tags__"):
            usable = not is_classifier(estimator)
        if not usable:
            hint = " Built-in learners are named by learner=." if isinstance(estimator, str) else ""
            raise FDIDError(
                f"{argument} must be a scikit-learn {kind} with fit and {needs}; "
                f"got {self.name}.{hint}"
            )
        self.estimator = clone(estimator)

    def fit(self, training: Training) -> list[SuppliedModel]:
        columns = training.design.take(training.rows).raw
        y = training.y
        w = training.w
        assert columns is not None
        weights = None if np.ptp(training.weights) == 0 else w
        if weights is not None:
            check_takes_weights(self.estimator, self.argument)

        def fitted(target: np.ndarray) -> BaseEstimator:
            copy = seeded_clone(self.estimator, training.seed)
            return fit_routed(
                copy, columns.copy(), target, weights, training.clusters[training.rows]
            )

        try:
            if y.ndim == 1 or y.shape[1] == 1:
                target = y.astype(int) if y.ndim == 1 else y[:, 0]
                return [SuppliedModel(self.name, self.argument, [fitted(target)])]
            # Tags do not tell reliably whether a pipeline or a search takes several outputs.
            with contextlib.suppress(ValueError, TypeError):
                whole = fitted(y)
                if np.shape(whole.predict(columns[:1])) == (1, y.shape[1]):
                    return [SuppliedModel(self.name, self.argument, [whole])]
            axes = _leading_axes(y)
            remainder = least_squares(training.x, w, y, np.arange(len(y)))
            remainder -= remainder @ axes @ axes.T
            copies = [fitted(scores) for scores in (y @ axes).T]
            return [SuppliedModel(self.name, self.argument, copies, axes, remainder)]
        except Exception as error:
            raise _failure(self.argument, self.name, f"fit {len(y):,} units", error) from error


def _leading_axes(y: np.ndarray) -> np.ndarray:
    centred = y - y.mean(axis=0)
    axes = principal_axes(centred, MAX_COMPONENTS)
    if not axes.size:
        return np.eye(y.shape[1], 1)
    explained = np.cumsum(((centred @ axes) ** 2).sum(axis=0)) / (centred**2).sum()
    return axes[:, : np.searchsorted(explained, VARIANCE_KEPT) + 1]


def _failure(argument: str, name: str, action: str, error: Exception) -> FDIDError:
    return FDIDError(
        f"{argument} ({name}) failed to {action}: {str(error).strip()[:400]} "
        "It receives the formula's columns as a numpy array. Check its settings, or use "
        "another model."
    )
