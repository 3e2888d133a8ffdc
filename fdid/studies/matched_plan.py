"""A matched-day design: the arguments of `match_days` and of `fdid`, to be run many times."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from fdid.api import fdid
from fdid.core.arguments import Keywords, generator
from fdid.core.errors import FDIDError, listing, suggestion
from fdid.core.notes import quietly
from fdid.frame.formula.parser import has_left_side
from fdid.readings.matching import Matched, match, match_days
from fdid.readings.scan import Scans
from fdid.results.curve import FDIDResults

REQUIRED = ("value", "start", "days", "treated")
MATCHING = dict.fromkeys(REQUIRED) | (match_days.__kwdefaults__ or {})
FITTING = """formula cluster weights method learner outcome_model propensity_model
    propensity_formula outcome_basis smooth folds repeats clip n_boot multipliers seed transform"""
# The matched frame's layout settles these.
FIXED = ("data", "curve_cols", "group", "id", "period", "post", "at", "grid", "panel")


@dataclass(frozen=True)
class MatchedDayPlan:
    matching: dict[str, Any]
    fitting: dict[str, Any]

    @classmethod
    def from_options(cls, options: Keywords) -> MatchedDayPlan:
        for name in options:
            if name in FIXED:
                raise FDIDError(f"{name}= is set by the day matching. Leave it out.")
            if name not in (known := [*MATCHING, *FITTING.split()]):
                hint = suggestion(name, known)
                raise FDIDError(f"{name!r} is an option of neither match_days nor fdid.{hint}")
        if absent := [name for name in REQUIRED if name not in options]:
            raise FDIDError(f"The design needs {listing(absent)}, as for match_days.")
        matching = {name: options.get(name, default) for name, default in MATCHING.items()}
        if matching["policy"] is None:
            matching["policy"] = matching["start"]
        fitting = {"seed": 0} | {name: options[name] for name in options if name not in MATCHING}
        if not hasattr(fitting["seed"], "__index__"):
            # A generator's state would depend on which fits a worker had already run.
            fitting["seed"] = int(generator(fitting["seed"]).integers(2**32))
        return cls(matching, fitting)

    def changed(self, changes: Keywords) -> MatchedDayPlan:
        return self.from_options({**self.matching, **self.fitting, **changes})

    def on(self, scans: Scans) -> Task:
        return Task(self, match(scans, self.matching))


@dataclass(frozen=True)
class Task:
    """One fit. `false_sites` take the place of the treated, who are then left out."""

    plan: MatchedDayPlan
    matched: Matched
    false_sites: list[Hashable] | None = None

    def fit(self) -> FDIDResults:
        """It raises no warnings. Those of the matching join the result's notes."""
        frame = self.matched.frame
        options = self.plan.fitting
        if self.false_sites is not None:
            frame = frame[frame["treated"] == 0]
            chosen = frame[self.plan.matching["site"]].isin(self.false_sites)
            frame = frame.assign(treated=chosen.astype(int))
        layout: dict[str, Any] = {"group": "treated", "id": "pair", "period": "period"}
        layout["cluster"] = self.matched.frame.attrs["clusters"]
        if not has_left_side(options["formula"]):
            layout["curve_cols"] = self.matched.curve_cols
        with quietly():
            res = fdid(data=frame, n_jobs=1, progress=False, **layout | options)
        notes = [*(self.matched.notes if self.false_sites is None else ()), *res._metadata.notes]
        return replace(res, _metadata=replace(res._metadata, notes=notes))
