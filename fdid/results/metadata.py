"""Where a result came from, and the part of its summary that says so."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdid.core.notes import Note
from fdid.display import text
from fdid.estimators.method import MethodInfo
from fdid.frame.grid import Axis
from fdid.frame.plans.comparison import count_dropped, describe_dropped
from fdid.inference.draws import Draws

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

MOST_ROWS = 24


@dataclass(frozen=True)
class Metadata:
    """Where a result came from."""

    axis: Axis
    ids: pd.Index  # of every unit in the study
    draws: Draws
    method: MethodInfo
    formula: str
    facts: dict[str, str]  # for the head of the summary
    notes: list[Note]
    dropped: dict[str, np.ndarray]  # reason -> units
    terms: tuple[str, ...]  # balanced beside the formula's own

    def described(self, effect: str, key: str = "Effect") -> Metadata:
        """With one more line in the summary, as for a curve taken from a larger result."""
        return replace(self, facts=self.facts | {key: effect})

    def after_fit(self, notes: list[Note], dropped: dict[str, np.ndarray]) -> Metadata:
        """With a fit's own notes, and the units that it left out."""
        first = Note("dropped", f"Left out {describe_dropped(dropped)}. See .dropped.", "data")
        return replace(self, notes=[first] * bool(dropped) + self.notes + notes, dropped=dropped)

    def specification(self) -> dict[str, str]:
        """A few words each, for a table of several results."""
        parts = self.facts["Data"].split("; ")

        def after(words: str, default: str) -> str:
            return next(
                (part.removeprefix(words) for part in parts if part.startswith(words)), default
            )

        return {
            "Method": self.method.name,
            "Covariates": "no" if self.formula.replace(" ", "") == "~1" else "yes",
            "Weights": after("weighted by ", "none"),
            "Clusters": after("clustered by ", "unit"),
        }

    def summary(
        self,
        title: str,
        facts: dict[str, str],
        header: list[str],
        rows: list[list[str]],
        findings: list[str],
    ) -> Summary:
        """One screen: where the result came from, its `rows` and `findings`, and its notes."""
        from fdid.display.render import CurveSummary

        head = {
            "Method": f"{self.method.name} ({self.method.title})",
            "Curve": text.describe_grid(self.axis),
            "Formula": self.formula if len(self.formula) < 170 else self.formula[:160] + " ...",
            **self.facts,
            **facts,
            **({"Added terms": text.describe_terms(self.terms)} if self.terms else {}),
            "Dropped": count_dropped(self.dropped),
        }
        if len(rows) > MOST_ROWS:
            findings = [f"{len(rows) - MOST_ROWS} more rows are in .tidy().", *findings]
        lines = findings + text.note_lines(self.notes)
        return CurveSummary(title, head, [header, *rows[:MOST_ROWS]], lines)
