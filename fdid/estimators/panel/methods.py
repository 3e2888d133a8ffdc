"""The methods of `panel_did`, by name."""

from typing import ClassVar

from fdid.estimators.method import MethodInfo
from fdid.estimators.panel.imputation import Imputation, TwoWayFixedEffects
from fdid.estimators.panel.method import PanelFit
from fdid.estimators.panel.weighted import Weighted


class PanelMethod(MethodInfo):
    fit: ClassVar[type[PanelFit]]


class ByWeights(PanelMethod):
    name, title, fit = "weighted", "like periods and like units", Weighted


class ByImputation(PanelMethod):
    name, title, fit = "imputation", "unit and period effects from the untreated rows", Imputation


class ByRegression(PanelMethod):
    name, title, fit = "twfe", "two-way fixed effects", TwoWayFixedEffects


PANEL_METHODS = {method.name: method for method in (ByWeights(), ByImputation(), ByRegression())}
