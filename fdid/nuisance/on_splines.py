"""An outcome model that learns each curve's spline coefficients, and not its values on the grid."""

from dataclasses import dataclass, replace

import numpy as np

from fdid.core.errors import FDIDError
from fdid.core.sample import Design
from fdid.curves.basis import Basis
from fdid.nuisance.learner import Learner, Model, Training


@dataclass(frozen=True)
class CoefficientModel:
    model: Model
    splines: np.ndarray  # (n_grid, n_splines)

    @property
    def name(self) -> str:
        return f"{self.model.name} on {self.splines.shape[1]} spline coefficients"

    def predict(self, design: Design) -> np.ndarray:
        return self.model.predict(design) @ self.splines.T


@dataclass(frozen=True)
class OnSplines:
    """Project the curves on the splines, learn their coefficients, and map predictions back."""

    learner: Learner
    splines: np.ndarray  # (n_grid, n_splines)

    def fit(self, training: Training) -> list[CoefficientModel]:
        coefficients = training.target @ np.linalg.pinv(self.splines).T
        models = self.learner.fit(replace(training, target=coefficients))
        return [CoefficientModel(model, self.splines) for model in models]


def splines_on(grid: np.ndarray, n_splines: int) -> np.ndarray:
    """Cubic B-splines with knots at the grid's quantiles: (n_grid, n_splines)."""
    if n_splines > len(grid):
        raise FDIDError(
            f"outcome_basis={n_splines} asks for more splines than the curve has points "
            f"({len(grid)}). Ask for fewer, or leave it out to learn the values on the grid."
        )
    return Basis(grid, grid, n_splines).at(grid)
