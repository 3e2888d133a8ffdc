"""A factor with many levels leaves the design, and is kept as one code for each unit."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from fdid.core.sample import CONTROL, TREATED, lack_controls
from fdid.frame.formula.covariates import Covariate
from fdid.frame.formula.parser import ALIAS, Formula, Variable

MOST_DUMMIES = 100  # a factor with more levels is absorbed
MOST_LEVELS = 2 / 3  # for each unit; with more, it is likely an id, and is checked as dummies are
SPARE_PER_COLUMN = 20
_MAIN_EFFECT = re.compile(r"(?:C\(\s*)?(_v\d+_)(?:\s*\))?")
Covariates = Mapping[Hashable, Covariate]


def _main_effects(covariates: Covariates, formula: Formula) -> dict[str, str]:
    """The factors that stand in no other term: by alias, the code of their own."""
    uses = [alias for term in formula.terms for alias in ALIAS.findall(" ".join(term))]
    return {
        match[1]: term[0]
        for term in formula.terms
        if len(term) == 1
        and (match := _MAIN_EFFECT.fullmatch(term[0]))
        and uses.count(match[1]) == 1
        and (
            match[1] in formula.as_labels
            or covariates[formula.variables[match[1]].column].levels is not None
        )
    }


def largest_factor(
    covariates: Covariates,
    formula: Formula,
    values: dict[str, np.ndarray],
    arm: np.ndarray,
    keep: np.ndarray,
) -> tuple[Variable, np.ndarray] | None:
    """The factor to absorb, if any, and the codes of the units to `keep`. `values` is by alias."""
    codes = {
        alias: pd.factorize(values[alias][keep], sort=True)[0]
        for alias in _main_effects(covariates, formula)
    }
    usable = [a for a, its in codes.items() if MOST_DUMMIES <= its.max() < MOST_LEVELS * len(its)]
    if not usable:
        return None
    alias = max(usable, key=lambda alias: codes[alias].max())
    arm = arm[keep]
    n_columns = sum(
        codes[other].max() if other in codes else 1 for other in values if other != alias
    )
    # The slopes come from controls that share a level, of which matched pairs have none.
    spare = min(
        (arm == k).sum() - len(np.unique(codes[alias][arm == k])) for k in range(1, arm.max() + 1)
    )
    if spare < SPARE_PER_COLUMN * n_columns:
        return None
    # In cross-sections, even levels that only one group has must be held fixed over time.
    if arm.max() > CONTROL and lack_controls(arm, codes[alias])[arm == TREATED].all():
        return None
    return formula.variables[alias], codes[alias]


def without_factor(covariates: Covariates, formula: Formula, factor: Variable) -> Formula:
    """The formula less the term of this factor."""
    for alias, code in _main_effects(covariates, formula).items():
        if formula.variables[alias] == factor:
            return replace(
                formula,
                code=f"{formula.code} - {code}",
                terms=tuple(term for term in formula.terms if term != (code,)),
                variables={a: its for a, its in formula.variables.items() if a != alias},
            )
    return formula
