"""The building blocks of the schema. Each writes one kind of value, and checks it on reading."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fdid.results.saved.labels import Json, read_label, write_label

Store = Callable[[np.ndarray], str]  # puts an array in the file, and gives its name


@dataclass(frozen=True)
class SavedFile:
    """A file being read."""

    array: Callable[[str], np.ndarray]
    sizes: dict[str, int] = field(default_factory=dict)  # of the named dimensions met so far

    def with_size(self, dimension: str, size: int) -> None:
        if self.sizes.setdefault(dimension, size) != size:
            raise ValueError(f"two sizes for {dimension}")


class Codec(NamedTuple):
    """A value's way into JSON and back. `read` raises if the JSON has another form."""

    write: Callable[[Any, Store], Json]
    read: Callable[[Json, SavedFile], Any]
    attribute: str = ""  # in a struct: where the object keeps it, if not under its saved key
    default: tuple[object, ...] = ()  # in a struct: its one value, if a file may lack the key

    def at(self, attribute: str) -> Codec:
        return self._replace(attribute=attribute)

    def or_else(self, value: object) -> Codec:
        return self._replace(default=(value,))


def _checked(node: Json, kind: type) -> Json:
    if not isinstance(node, kind):
        raise TypeError(f"{node!r} is no {kind.__name__}")
    return node


def scalar(kind: type) -> Codec:
    """Text, a flag, or a number that may be infinite."""
    return Codec(
        lambda value, _: write_label(kind(value)), lambda node, _: _checked(read_label(node), kind)
    )


def array(kinds: str, *dimensions: str) -> Codec:
    """An array of one of numpy's `kinds`. Dimensions of one name must have one size."""

    def read(node: Json, source: SavedFile) -> np.ndarray:
        values = node if isinstance(node, np.ndarray) else source.array(node)  # an upgrade made it
        if values.dtype.kind not in kinds:
            raise TypeError(f"{node} has type {values.dtype}")
        for dimension, size in zip(dimensions, values.shape, strict=True):
            if dimension:
                source.with_size(dimension, size)
        return values

    return Codec(lambda value, store: store(value), read)


def optional(item: Codec) -> Codec:
    """A value or null."""
    return Codec(
        lambda value, store: None if value is None else item.write(value, store),
        lambda node, source: None if node is None else item.read(node, source),
    )


def one_of(kinds: dict[str, Codec]) -> Codec:
    """An object of one of several classes, each of which has a `tag`."""
    return Codec(
        lambda value, store: {"tag": value.tag, **kinds[value.tag].write(value, store)},
        lambda node, source: kinds[node["tag"]].read(node, source),
    )


def array_or(plain: Codec, other: Codec) -> Codec:
    """An array, or an object that stands for one."""
    return Codec(
        lambda value, store: (plain if isinstance(value, np.ndarray) else other).write(
            value, store
        ),
        lambda node, source: (plain if isinstance(node, str) else other).read(node, source),
    )


def sequence(item: Codec, kind: type = list) -> Codec:
    """A list or a tuple."""
    return Codec(
        lambda values, store: [item.write(value, store) for value in values],
        lambda nodes, source: kind(item.read(node, source) for node in _checked(nodes, list)),
    )


def named(item: Codec) -> Codec:
    """Values by name, in order."""
    return Codec(
        lambda values, store: {name: item.write(value, store) for name, value in values.items()},
        lambda nodes, source: {name: item.read(node, source) for name, node in nodes.items()},
    )


def struct(
    build: Callable[..., object], inner: str = "", prefix: str = "", /, **fields: Codec
) -> Codec:
    """An object, by its saved keys. The dimensions in `inner` are checked within it alone."""
    names = {key: prefix + (item.attribute or key) for key, item in fields.items()}

    def write(value: object, store: Store) -> Json:
        return {key: item.write(getattr(value, names[key]), store) for key, item in fields.items()}

    def read(node: Json, source: SavedFile) -> object:
        if inner:
            kept = {name: size for name, size in source.sizes.items() if name not in inner.split()}
            source = replace(source, sizes=kept)
        values = {
            names[key]: item.default[0]
            if item.default and key not in node
            else item.read(node[key], source)
            for key, item in fields.items()
        }
        return build(**values)

    return Codec(write, read)


LABEL = Codec(lambda value, _: write_label(value), lambda node, _: read_label(node))


def _write_index(index: pd.Index, store: Store) -> Json:
    native = isinstance(index.dtype, np.dtype) and index.dtype != object
    labels = store(index.to_numpy()) if native else [write_label(item) for item in index.tolist()]
    return {"name": write_label(index.name), "labels": labels}


def _read_index(node: Json, source: SavedFile) -> pd.Index:
    labels = node["labels"]
    values = source.array(labels) if isinstance(labels, str) else list(map(read_label, labels))
    return pd.Index(values, name=read_label(node["name"]), tupleize_cols=False)


INDEX = Codec(_write_index, _read_index)
