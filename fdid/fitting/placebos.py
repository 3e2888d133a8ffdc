"""Any fit, run again where the true effect is zero."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from typing import TypeVar

from fdid.core.errors import FDIDError, NotEstimableError, count, label
from fdid.core.notes import Note
from fdid.core.workers import attempt_tasks

Task = TypeVar("Task")
Output = TypeVar("Output")


def run_placebos(
    fit: Callable[[Task], Output],
    tasks: Mapping[str, Task],
    n_jobs: int | None,
    progress: bool | str,
) -> tuple[dict[str, Output], dict[str, str]]:
    """By label: the fits, and the reasons for those that failed."""
    if not (labels := list(tasks)):
        raise FDIDError("There is no placebo to run. Pass dates='auto', dates, or false_sites=.")
    outputs, reasons = attempt_tasks(
        fit, list(tasks.values()), n_jobs=n_jobs, progress=progress, label="placebo"
    )
    if not outputs:
        raise NotEstimableError(f"No placebo could be fitted. {reasons[0]}")
    failed = {name: reason for name, reason in zip(labels, reasons, strict=True) if reason}
    return {labels[k]: output for k, output in outputs.items()}, failed


def failure_notes(failed: Mapping[str, str]) -> list[Note]:
    """One warning for all the placebos that could not be fitted."""
    if not failed:
        return []
    name, reason = next(iter(failed.items()))
    text = f"{count(len(failed), 'placebo')} could not be fitted. {name!r}: {reason}"
    return [Note("placebos failed", text, "data", (".failed",))]


def site_label(sites: Iterable[Hashable], text: Callable[[Hashable], str] = label) -> str:
    """The name of the placebo that treats these sites."""
    names = list(map(text, sites))
    return ("site " if len(names) == 1 else "sites ") + ", ".join(names)
