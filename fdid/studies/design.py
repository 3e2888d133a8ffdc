"""A matched-day design: the arguments of `match_days` and of `fdid`, to be run many times."""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from fdid.api import fdid, fit_quietly
from fdid.core.arguments import Call, generator
from fdid.core.errors import FDIDError, NotEstimableError, listing, suggestion
from fdid.core.notes import WARNINGS, Note
from fdid.core.workers import run_tasks
from fdid.readings.matching import Matched, match, match_days
from fdid.results.curve import FDIDResults

_MATCHING = {
    name: parameter.default
    for name, parameter in inspect.signature(match_days).parameters.items()
    if name != "readings"
}
# The matched frame's own layout settles these.
_FIXED = {"data", "curve_cols", "group", "id", "period", "post", "at", "grid", "panel"}
_FITTING = (
    set(inspect.signature(fdid).parameters) - _FIXED - set(_MATCHING) - {"n_jobs", "progress"}
)


@dataclass(frozen=True)
class MatchedDayPlan:
    matching: dict[str, Any]
    fitting: dict[str, Any]

    @classmethod
    def from_options(cls, options: Call) -> MatchedDayPlan:
        for name in options:
            if name in _FIXED:
                raise FDIDError(f"{name}= is set by the day matching. Leave it out.")
            if name not in _MATCHING and name not in _FITTING:
                hint = suggestion(name, [*_MATCHING, *_FITTING])
                raise FDIDError(f"{name!r} is an option of neither match_days nor fdid.{hint}")
        matching = {name: options.get(name, default) for name, default in _MATCHING.items()}
        if absent := [name for name, value in matching.items() if value is inspect.Parameter.empty]:
            raise FDIDError(f"The design needs {listing(absent)}, as for match_days.")
        if matching["policy"] is None:
            matching["policy"] = matching["start"]
        fitting = {"seed": 0}
        fitting |= {name: value for name, value in options.items() if name in _FITTING}
        if not hasattr(fitting["seed"], "__index__"):
            # A generator's state would depend on which fits a worker had already run.
            fitting["seed"] = int(generator(fitting["seed"]).integers(2**32))
        return cls(matching, fitting)

    def changed(self, changes: Call) -> MatchedDayPlan:
        return self.from_options({**self.matching, **self.fitting, **changes})

    def match(self, readings: Any) -> Matched:
        return match(readings, **self.matching)


@dataclass(frozen=True)
class Task:
    """One fit. `false_sites` take the place of the treated, who are then left out."""

    label: Any
    design: MatchedDayPlan
    matched: Matched
    false_sites: list[Hashable] | None = None

    def frame(self) -> pd.DataFrame:
        frame = self.matched.frame
        if self.false_sites is None:
            return frame
        frame = frame[frame["treated"] == 0]
        chosen = frame[self.design.matching["site"]].isin(self.false_sites)
        return frame.assign(treated=chosen.astype(int))


def fit_all(
    tasks: list[Task], n_jobs: int | None, progress: bool | str, label: str
) -> list[FDIDResults | NotEstimableError]:
    """Fit without warning: `warnings_of` gives what each fit has to say."""
    return run_tasks(_fit, tasks, n_jobs=n_jobs, progress=progress, label=label)


def _fit(task: Task) -> FDIDResults | NotEstimableError:
    try:
        return fit_quietly(
            data=task.frame(),
            curve_cols=task.matched.curve_cols,
            group="treated",
            id="pair",
            period="period",
            n_jobs=1,
            progress=False,
            **{"cluster": task.matched.frame.attrs["clusters"], **task.design.fitting},
        )
    except NotEstimableError as error:
        return error


def warnings_of(task: Task, result: FDIDResults) -> list[Note]:
    matching = task.matched.notes if task.false_sites is None else []
    return [note for note in [*matching, *result._metadata.notes] if note.kind in WARNINGS]


def labelled(notes: Mapping[Any, list[Note]]) -> list[Note]:
    """Each distinct note once, with the fits that it concerns."""
    fits: dict[Note, list[Hashable]] = {}
    for label, own in notes.items():
        for note in dict.fromkeys(own):
            fits.setdefault(note, []).append(label)
    return [
        Note(note.code, f"{listing(labels, 3)}: {note.text}", note.kind)
        for note, labels in fits.items()
    ]
