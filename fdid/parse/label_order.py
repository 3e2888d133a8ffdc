"""What labels say about their own order, to check one that came from the alphabet."""

import itertools
import re
from collections.abc import Hashable, Sequence

import numpy as np

from fdid.parse.dates import MONTHS
from fdid.parse.positions import read_names

_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_STAGES = ["pre before baseline", "during midline", "post after endline follow followup"]
_ORDINALS = "first second third fourth fifth sixth"
# Words that have an order, and the length of their cycle if they come round again.
VOCABULARIES: list[tuple[dict[str, int], int | None]] = [
    ({word: k for k, words in enumerate(_STAGES) for word in words.split()}, None),
    ({word: k for k, word in enumerate(_ORDINALS.split())}, None),
    (MONTHS, 12),
    ({day[:n]: k for k, day in enumerate(_DAYS.split()) for n in (3, 9)}, 7),
    ({"spring": 0, "summer": 1, "autumn": 2, "fall": 2, "winter": 3}, 4),
    ({f"q{k}": k for k in range(1, 5)}, 4),
]
_YEAR = re.compile(r"(?<!\d)(?:19|20)\d\d(?!\d)")


def is_alphabetical(labels: Sequence[Hashable]) -> bool:
    """Whether these are text, in the order that sorting gives."""
    texts = [label for label in labels if isinstance(label, str)]
    return len(texts) == len(labels) and texts in (sorted(texts), sorted(texts, key=str.casefold))


def contradicts_its_labels(labels: Sequence[Hashable]) -> bool:
    """Whether the order is the alphabet's, while the labels' words or numbers give another."""
    if len(labels) < 2 or not is_alphabetical(labels):
        return False
    texts = [str(label) for label in labels]
    years = [int(match[0]) if (match := _YEAR.search(text)) else 0 for text in texts]
    for vocabulary, cycle in VOCABULARIES:
        ranks = [rank for text in texts if (rank := _rank(text, vocabulary)) is not None]
        if len(ranks) < len(texts) or len(set(ranks)) == 1:
            continue
        if cycle is None or all(years):
            keys = list(zip(years, ranks, strict=True))
            return keys != sorted(keys)
        # December may come before January, if that is the shorter way round.
        return sum((b - a) % cycle for a, b in itertools.pairwise(ranks)) > np.ptp(ranks)
    if parsed := read_names(labels):
        return bool((np.diff(parsed.positions) < 0).any())
    if all(years) and years != sorted(years):
        return True
    numbers = [[int(n) for n in re.findall(r"[0-9]{1,9}", text)] for text in texts]
    alike = len({re.sub(r"[0-9]+", "#", text) for text in texts}) == 1
    return alike and numbers != sorted(numbers)


def _rank(text: str, vocabulary: dict[str, int]) -> int | None:
    words = re.findall(r"[Qq]\d(?!\d)|[A-Z]?[a-z]+|[A-Z]+", text)
    words += re.findall(r"^(?:pre|post)", text.casefold())  # pretest, posttreatment
    return next(
        (vocabulary[word.casefold()] for word in words if word.casefold() in vocabulary), None
    )
