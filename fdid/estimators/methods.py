"""The register of methods. The first is the default."""

from fdid.estimators.balanced.method import Balanced
from fdid.estimators.drdid import Parametric, ParametricRegression, ParametricWeighting
from fdid.estimators.method import Method
from fdid.estimators.published import DoublyRobust, Naive, OutcomeRegression, Weighting

METHODS: dict[str, Method] = {
    method.name: method
    for method in (
        Balanced(),
        DoublyRobust(),
        Parametric(),
        ParametricRegression(),
        ParametricWeighting(),
        OutcomeRegression(),
        Weighting(),
        Naive(),
    )
}


DEFAULT_METHOD = next(iter(METHODS))
