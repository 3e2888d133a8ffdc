"""The methods of `panel_did`, by name."""

from typing import ClassVar

from fdid.estimators.method import MethodInfo
from fdid.estimators.panel.imputation import Imputation, TwoWayFixedEffects
from fdid.estimators.panel.method import PanelFit
from fdid.estimators.panel.weighted import Weighted

GROUP_SHOCKS = "shocks to a whole group, which the default method allows for"


class PanelMethod(MethodInfo):
    fit: ClassVar[type[PanelFit]]


class ByWeights(PanelMethod):
    name = "weighted"
    title = "comparable periods and comparable controls"
    fit = Weighted


class ByImputation(PanelMethod):
    name = "imputation"
    title = "unit and period effects from the untreated rows"
    errors_omit = GROUP_SHOCKS
    fit = Imputation


class ByRegression(PanelMethod):
    name = "twfe"
    title = "two-way fixed effects"
    errors_omit = GROUP_SHOCKS
    fit = TwoWayFixedEffects


PANEL_METHODS = {method.name: method for method in (ByWeights(), ByImputation(), ByRegression())}
