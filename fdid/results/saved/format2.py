"""The reader of format 2, which turns its manifests into those of format 3."""

import re

import numpy as np

from fdid.results.saved.codecs import SavedFile
from fdid.results.saved.labels import Json

# Format 2 had the columns of clusters and weights only at the end of this line of the summary.
SAMPLING = re.compile(r"(.*?)(?:; clustered by (.*?))?(?:; weighted by (.*))?", re.DOTALL)


def upgrade(manifest: Json, source: SavedFile) -> Json:
    """The same result as a manifest of format 3."""
    result = manifest["result"]
    context = result["context"]
    layout, clusters, weights = SAMPLING.fullmatch(context["facts"]["Data"]).groups("")  # type: ignore[union-attr]
    context["facts"]["Data"] = layout
    context["draws"]["rules"] = 2 if context["draws"]["steadied"] else 1
    notes = [note | {"see": [], "owner": ""} for note in context["notes"]]
    context |= {"clusters": clusters, "weights": weights, "notes": notes}
    if "record" in result:
        result["record"] = _effect(result["record"], result.get("fit") or result)
    if "entries" in result:
        entries = result["entries"]
        fits = result.get("fits") or [None] * len(entries)
        result["overall"] = _effect(result.get("overall"))
        result["effects"] = {
            "keys": result.get("cells") or result["levels"],
            "effects": [_effect(*pair) for pair in zip(entries, fits, strict=True)],
            "reasons": [entry if isinstance(entry, str) else "" for entry in entries],
        }
    if history := result.get("history"):
        starts = source.array(history["starts"])
        periods = source.array(history["values"]).shape[1]
        treated = (np.arange(periods) >= starts[:, None]) & (starts[:, None] >= 0)
        result["panel"] = {"values": history["values"], "treated": treated, "included": starts >= 0}
        result["panel"]["weights"] = None
    return manifest | {"version": 3}


def _effect(record: Json, fit: Json = None) -> Json:
    """Its four special kinds of variance become parts. The `fit` held its observed mean."""
    if not isinstance(record, dict):
        return None
    parts = [{"tag": "donors", "ranked": record["ranked"], **part} for part in record["references"]]
    for tag, key in (("shocks", "shared"), ("groups", "sides")):
        parts += [{"tag": tag, **record[key]}] if record[key] else []
    return record | {"parts": parts, "observed": _effect(fit and fit.get("observed"))}
