"""Remarks about a fit travel as values, and become warnings only at the public functions."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, replace

from fdid.core.errors import DataWarning, FDIDWarning, InferenceWarning, OverlapWarning, count

WARNINGS: dict[str, type[FDIDWarning]] = {
    "data": DataWarning,
    "overlap": OverlapWarning,
    "inference": InferenceWarning,
    "option": FDIDWarning,
}
_QUIET = ContextVar("quiet", default=False)


@dataclass(frozen=True)
class Note:
    """A fact for the summary. A `kind` that is a key of WARNINGS also raises a warning.

    Notes with one `code` have the same cause and concern the same columns. Their counts may differ.
    """

    code: str
    text: str
    kind: str = "note"
    see: tuple[str, ...] = ()  # members of the result that say more, such as ".dropped"
    owner: str = ""  # the result that has those members, if not the one that shows the note

    def __str__(self) -> str:
        of = f" of {self.owner}" if self.owner else ""
        return f"{self.text} See {' and '.join(self.see)}{of}." if self.see else self.text


def relayed(notes: Iterable[Note], where: str = "", owner: str = "") -> list[Note]:
    """The notes of a part of a result, led by the name of that part."""
    lead = f"{where}: " if where else ""
    return [replace(note, text=lead + note.text, owner=note.owner or owner) for note in notes]


def merged(notes: Mapping[str, Iterable[Note]], noun: str, owner: str = "") -> list[Note]:
    """From the notes of many parts, each cause once: in the first part, and in how many more."""
    alike: dict[str, dict[str, Note]] = {}
    for where, its_notes in notes.items():
        for note in its_notes:
            alike.setdefault(note.code, {}).setdefault(where, note)
    gathered = []
    for by_part in alike.values():
        first, *others = by_part
        more = f" (and {count(len(others), f'more {noun}')})" if others else ""
        gathered += relayed([by_part[first]], first + more, owner)
    return gathered


def warn(message: str, category: type[FDIDWarning] = FDIDWarning) -> None:
    """Warn at the first line outside this package."""
    package = os.path.dirname(os.path.dirname(__file__)) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def emit(notes: Sequence[Note]) -> None:
    """Raise at most one warning of each class, with a line for each of its notes."""
    for kind, category in () if _QUIET.get() else WARNINGS.items():
        if texts := [str(note) for note in notes if note.kind == kind]:
            warn("\n".join(dict.fromkeys(texts)), category)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Within this block and thread, notes stay on their results and raise no warnings."""
    token = _QUIET.set(True)
    try:
        yield
    finally:
        _QUIET.reset(token)
