"""What became of every reading, by file."""

from dataclasses import dataclass

import numpy as np

from fdid.core.errors import count, listing
from fdid.core.notes import Note
from fdid.readings.sources import Source
from fdid.readings.stuck import Spell

# The reasons that warn, with the noun that is counted and the rest of the warning.
WARNED = {
    "no site or time": ("row", "with no site or no time{}."),
    "repeated row": ("reading", "with the same site, time and value as another{}."),
    "repeated hour": ("reading", "in the hour that the recorded clock repeats in autumn{}."),
    "too few readings": ("step", "with too few readings{}; see min_readings=."),
    "long interval": ("reading", "that span more than one step{}. A longer step= may keep them."),
    "unclear interval": ("reading", "in a spell of longer gaps{}, where readings may be lost."),
    "register fell": (
        "reading",
        "where a register fell or jumped, as after a reset or a new meter{}.",
    ),
}
NOT_ASKED_FOR = "other site", "other day"


class Ledger:
    """Each shard of sites fills one of its own, and they are merged. Counts are by file."""

    def __init__(self, read: np.ndarray) -> None:
        self.read = read
        self.left_out: dict[str, np.ndarray] = {}
        self.n_short_steps = 0
        self.examples: dict[str, tuple[int, str]] = {}
        self.coarse: list[tuple[int, int, int]] = []  # site, day and file of each longer interval
        self.stuck: list[Spell] = []

    def add(self, reason: str, by_file: np.ndarray) -> None:
        if by_file.any():
            self.left_out[reason] = self.left_out.get(reason, 0) + by_file

    def example(self, reason: str, site: int, words: str) -> None:
        """That of the first site is kept, whatever the order of the rows."""
        self.examples[reason] = min(self.examples.get(reason, (site, words)), (site, words))

    def merge(self, other: "Ledger") -> None:
        for reason, by_file in other.left_out.items():
            self.add(reason, by_file)
        for reason, example in other.examples.items():
            self.example(reason, *example)
        self.n_short_steps += other.n_short_steps
        self.coarse += other.coarse
        self.stuck += other.stuck

    def by_file(self, source: Source) -> dict[str, dict[str, int]]:
        columns = {"read": self.read, "used": self.read - sum(self.left_out.values())}
        columns |= sorted(self.left_out.items())
        return {
            name: {column: int(counts[k]) for column, counts in columns.items()}
            for k, name in enumerate(source.files)
        }

    def notes(self, source: Source) -> list[Note]:
        notes = []
        for reason, (noun, rest) in WARNED.items():
            if (counts := self.left_out.get(reason)) is not None:
                n = self.n_short_steps if noun == "step" else int(counts.sum())
                where = source.where(np.flatnonzero(counts))
                text = f"Left out {count(n, noun)} {rest.format(where)}"
                if reason in self.examples:
                    text += f" The first is {self.examples[reason][1]}."
                notes.append(Note(reason, text, "data"))
        lost = sum(n for reason, n in self.left_out.items() if reason not in NOT_ASKED_FOR)
        if (barren := np.flatnonzero(self.read == lost)).size and source.paths:
            names = listing([source.files[k] for k in barren])
            text = f"No reading came from {names}; attrs['rows'] counts the rows of each file."
            notes.append(Note("file without readings", text, "data"))
        return notes


@dataclass(frozen=True)
class Rows:
    """Readings in memory. `site` is a position among the sorted labels."""

    site: np.ndarray
    stamp: np.ndarray
    value: np.ndarray
    file: np.ndarray

    def __len__(self) -> int:
        return len(self.site)

    def take(self, rows: np.ndarray) -> "Rows":
        return Rows(self.site[rows], self.stamp[rows], self.value[rows], self.file[rows])

    def without(self, mask: np.ndarray, reason: str, ledger: Ledger) -> "Rows":
        if not mask.any():
            return self
        ledger.add(reason, np.bincount(self.file[mask], minlength=len(ledger.read)))
        return self.take(~mask)
