"""The reader of format 3, which turns its manifests into those of format 4."""

import numpy as np

from fdid.core.panel import Panel
from fdid.results.saved.codecs import SavedFile
from fdid.results.saved.labels import Json


def upgrade(manifest: Json, source: SavedFile) -> Json:
    """The same result as a manifest of format 4."""
    result = manifest["result"]
    result["context"] |= _design(result["context"])
    if manifest["kind"] == "curve set":
        result |= _roles_of_levels(result)
    if spells := result.pop("spells", None):
        result["panel"] = spells["panel"] | spells | {"sampling_weights": spells["weights"]}
    elif panel := result.get("panel"):
        result["panel"] = _synthetic_panel(panel, source)
    return manifest | {"version": 4}


def _design(context: Json) -> Json:
    """Format 3 had these only in the words of its summary, and in the name of its ids."""
    facts = context["facts"]
    return {
        "has_ids": context["ids"]["name"] not in (None, "row"),
        "is_cross_sections": facts["Data"].startswith("repeated cross-sections"),
        "is_triple": "Triple difference" in facts,
    }


def _roles_of_levels(curve_set: Json) -> Json:
    """Event times differ from subgroups named "event" by being numbers with no contrasts."""
    effects = curve_set["effects"]
    of_event_study = curve_set["context"]["facts"].get("Design", "").startswith("control=")
    all_numbers = all(isinstance(key, int | float) for key in effects["keys"])
    return {
        "by_event_time": curve_set["name"] == "event" and of_event_study and all_numbers,
        "base_levels": [k for k, why in enumerate(effects["reasons"]) if why == "base period"],
    }


def _synthetic_panel(saved: Json, source: SavedFile) -> Json:
    """It had its curves, its treated rows and perhaps a weight for each unit."""
    treated = saved["treated"]
    if isinstance(treated, str):
        treated = source.array(treated)
    weights = source.array(saved["weights"]) if saved["weights"] else np.ones(len(treated))
    return vars(Panel.of_units(saved["values"], treated, weights)) | saved | {"names": []}
