"""Checks of the formula and the method that a study is fitted with."""

from fdid.core.errors import FDIDError, listing
from fdid.estimators.methods import METHODS
from fdid.estimators.panel.methods import PANEL_METHODS
from fdid.estimators.synthetic.weights import SYNTHETIC
from fdid.frame.formula.parser import has_left_side

METHODS_OF = {"synthetic": list(SYNTHETIC), "matched": list(METHODS), "panel": list(PANEL_METHODS)}


def right_side(formula: object, outcome: object) -> str:
    """A left side may name the study's own outcome."""
    if not isinstance(formula, str) or formula in METHODS_OF:
        raise FDIDError(
            f"The first argument is the formula, such as '~ 1'; got {formula!r}. Name a design "
            "with design=."
        )
    if not has_left_side(formula):
        return formula
    left, _, right = formula.partition("~")
    if left.strip(" `") != outcome:
        raise FDIDError(
            f"A study's outcome is its value=, so the formula needs no left side: write "
            f"'~{right}'. For logarithms, pass transform='log' to Study."
        )
    return f"~{right}"


def check_method(method: object, design: str, has_events: bool) -> None:
    """Point a method of another design to that one."""
    homes = [name for name, methods in METHODS_OF.items() if str(method) in methods]
    if homes and design not in homes:
        advice = "That needs start=." if has_events else f"Pass design={homes[0]!r}."
        raise FDIDError(
            f"method={method!r} belongs to the design {homes[0]!r}. {advice} The methods of "
            f"{design!r} are {listing(METHODS_OF[design], 9)}."
        )
