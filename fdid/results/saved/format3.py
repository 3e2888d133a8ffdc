"""The reader of format 3, which turns its manifests into those of format 4."""

import numpy as np

from fdid.core.panel import Panel
from fdid.results.saved.codecs import SavedFile
from fdid.results.saved.labels import Json


def upgrade(manifest: Json, source: SavedFile) -> Json:
    """The same result as a manifest of format 4."""
    result = manifest["result"]
    if spells := result.pop("spells", None):
        result["panel"] = spells["panel"] | spells | {"sampling_weights": spells["weights"]}
    elif panel := result.get("panel"):
        result["panel"] = _synthetic_panel(panel, source)
    return manifest | {"version": 4}


def _synthetic_panel(saved: Json, source: SavedFile) -> Json:
    """It had its curves, its treated rows and perhaps a weight for each unit."""
    treated = saved["treated"]
    if isinstance(treated, str):
        treated = source.array(treated)
    weights = source.array(saved["weights"]) if saved["weights"] else np.ones(len(treated))
    return vars(Panel.of_units(saved["values"], treated, weights)) | saved | {"names": []}
