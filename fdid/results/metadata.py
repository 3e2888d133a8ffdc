"""Where a result came from, and the part of its summary that says so."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from fdid.core.effect import Effect
from fdid.core.notes import Note, relayed
from fdid.display import text
from fdid.estimators.method import MethodInfo
from fdid.frame.dataset import Dataset, describe_layout
from fdid.frame.grid import Axis
from fdid.frame.plans.comparison import count_dropped, describe_dropped
from fdid.inference.draws import Draws

if TYPE_CHECKING:
    from statsmodels.iolib.summary import Summary

TRIPLE = "Triple difference"


@dataclass(frozen=True)
class Metadata:
    """Where a result came from."""

    axis: Axis
    ids: pd.Index  # of every unit in the dataset
    draws: Draws
    method: MethodInfo
    formula: str
    clusters: str  # the names of their columns; empty for none
    weights: str
    facts: dict[str, str]  # for the head of the summary
    notes: list[Note]
    dropped: dict[str, np.ndarray] = field(default_factory=dict)  # reason -> units
    terms: tuple[str, ...] = ()  # balanced beside the formula's
    has_ids: bool = True  # or each row of the data is a unit
    is_cross_sections: bool = False
    is_triple: bool = False
    fold_names: pd.Index | None = None  # the labels in the caller's column of folds

    @classmethod
    def of(
        cls,
        dataset: Dataset,
        method: MethodInfo,
        draws: Draws,
        notes: Sequence[Note],
        covariates_from: str = "the earlier period",
    ) -> Metadata:
        """For a fit of this dataset, before it is made."""
        roles = dataset.roles
        axis = dataset.axis
        columns = dataset.curve_columns
        formula = "; propensity ".join(f"~ {formula.text}" for formula in dataset.formulas)
        facts = {"Grid": text.describe_columns(columns, axis)} if len(columns) > 1 else {}
        facts["Data"] = describe_layout(dataset, covariates_from)
        if roles.eligible is not None:
            facts[TRIPLE] = f"{roles.eligible} marks the eligible units of both groups"
        clusters, weights = (
            " and ".join(str(name) for name in names if name is not None)
            for names in ([roles.cluster, roles.second_cluster], [roles.weights])
        )
        return cls(
            axis=axis,
            ids=dataset.layout.ids,
            draws=draws,
            method=method,
            formula=formula,
            clusters=clusters,
            weights=weights,
            facts=facts,
            notes=[*notes, *dataset.notes],
            has_ids=roles.id is not None,
            is_cross_sections=not dataset.panel,
            is_triple=roles.eligible is not None,
            fold_names=dataset.sampling.fold_names,
        )

    def after_fit(
        self, notes: list[Note], dropped: dict[str, np.ndarray], terms: Sequence[str] = ()
    ) -> Metadata:
        """With a fit's notes, the units that it left out and the terms that it added."""
        first = Note("dropped", f"Left out {describe_dropped(dropped)}.", "data", (".dropped",))
        notes = [first, *self.notes, *notes] if dropped else [*self.notes, *notes]
        return replace(self, notes=notes, dropped=dropped, terms=tuple(terms))

    def with_omissions(self, effects: Sequence[Effect]) -> Metadata:
        """With a note on what the standard errors of these effects leave out, if anything."""
        omissions = (self.method.omission(effect) for effect in effects if effect.df)
        if not (omitted := next(filter(None, omissions), "")):
            return self
        note = Note("errors omit", f"The standard errors leave out {omitted}.")
        return replace(self, notes=[*self.notes, note])

    def described(self, key: str, line: str) -> Metadata:
        """With one more line in the summary."""
        return replace(self, facts=self.facts | {key: line})

    def derived(self, notes: Sequence[Note] = ()) -> Metadata:
        """For a result that is taken from this one, and may lack the members that notes name."""
        return replace(self, notes=[*relayed(self.notes, owner="the whole fit"), *notes])

    def describe_unit(self) -> str:
        """What one of the units is."""
        if not self.has_ids:
            return "one row of the data"
        if self.is_cross_sections:
            return f"one {self.ids.name!r} in one period"
        return f"one {self.ids.name!r}"

    def specification(self) -> dict[str, str]:
        """A few words each, for a table of several results."""
        absorbed = any(note.code == "all absorbed" for note in self.notes)
        adjusted = self.method.adjusts and self.formula.replace(" ", "") != "~1" and not absorbed
        return {
            "Method": self.method.name,
            "Covariates": "yes" if adjusted else "no",
            "Weights": self.weights or "none",
            "Clusters": self.clusters or "unit",
        } | ({TRIPLE: "yes"} if self.is_triple else {})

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

        if len(self.axis.grid) == 1:
            title = title.removesuffix(" for curves").removesuffix(" of curves")
            title = title.replace("Effect curves", "Effects")
        head = {
            "Method": f"{self.method.name} ({self.method.title})",
            **text.outcome_line(self.axis),
            "Formula": self.formula if len(self.formula) < 170 else self.formula[:160] + " ...",
            **self.facts,
            **facts,
            **({"Added terms": text.describe_terms(self.terms)} if self.terms else {}),
            **({"Dropped": count_dropped(self.dropped)} if self.dropped else {}),
        }
        for words, columns in (("clustered", self.clusters), ("weighted", self.weights)):
            head["Data"] += f"; {words} by {columns}" if columns else ""
        return CurveSummary(title, head, [header, *rows], findings + text.note_lines(self.notes))
