"""Ids and levels as JSON, each with its type."""

import datetime
import decimal
import fractions
import math
import uuid
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from fdid.core.errors import DataWarning, plain
from fdid.core.notes import warn

Json = Any  # as it comes from a file, unchecked

# Types whose text gives them back.
BY_TEXT: dict[str, Any] = {
    "decimal": decimal.Decimal,
    "fraction": fractions.Fraction,
    "uuid": uuid.UUID,
}


def write_label(value: object) -> Json:
    """A type that the format lacks becomes text, with a warning."""
    match value := plain(value):
        case float() if not math.isfinite(value):
            return {"float": repr(value)}
        case None | bool() | int() | float() | str():
            return value
        case tuple():
            return {"tuple": [write_label(item) for item in value]}
        case pd.Timestamp() | np.datetime64():
            stamp = pd.Timestamp(value)
            return {"timestamp": stamp.isoformat(), "zone": _zone(stamp), "unit": stamp.unit}
        case pd.Timedelta() | np.timedelta64():
            span = pd.Timedelta(value)
            return {"timedelta": span.isoformat(), "unit": span.unit}
        case pd.Period():
            return {"period": value.ordinal, "freq": value.freqstr}
        case pd.Interval():
            return {"interval": [write_label(value.left), write_label(value.right), value.closed]}
        case datetime.datetime():
            return {"datetime": value.isoformat(), "zone": _zone(value)}
        case datetime.date():
            return {"date": value.isoformat()}
        case datetime.time():
            return {"time": value.isoformat()}
        case datetime.timedelta():
            return {"duration": [value.days, value.seconds, value.microseconds]}
        case bytes():
            return {"bytes": value.hex()}
    for name, kind in BY_TEXT.items():
        if isinstance(value, kind):
            return {name: str(value)}
    warn(f"Labels of type {type(value).__name__} are saved as text.", DataWarning)
    return str(value)


def _zone(stamp: datetime.datetime) -> str | None:
    return getattr(stamp.tzinfo, "key", getattr(stamp.tzinfo, "zone", None))


def read_label(node: Json) -> Hashable:
    """The inverse of `write_label`."""
    match node:
        case None | bool() | int() | float() | str():
            return node
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(map(read_label, items))
        case {"timestamp": text, "zone": zone}:
            stamp = pd.Timestamp(text).tz_convert(zone) if zone else pd.Timestamp(text)
            return stamp.as_unit(node.get("unit", stamp.unit))
        case {"timedelta": text}:
            return pd.Timedelta(text).as_unit(node.get("unit", "ns"))
        case {"period": ordinal, "freq": freq}:
            return pd.Period(ordinal=ordinal, freq=freq)
        case {"interval": [left, right, closed]}:
            return pd.Interval(read_label(left), read_label(right), closed)
        case {"datetime": text, "zone": zone}:
            moment = datetime.datetime.fromisoformat(text)
            return pd.Timestamp(moment).tz_convert(zone).to_pydatetime() if zone else moment
        case {"date": text}:
            return datetime.date.fromisoformat(text)
        case {"time": text}:
            return datetime.time.fromisoformat(text)
        case {"duration": parts}:
            return datetime.timedelta(*parts)
        case {"bytes": text}:
            return bytes.fromhex(text)
    [(name, text)] = node.items()
    return BY_TEXT[name](text)
