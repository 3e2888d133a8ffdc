"""The reader of format 1, which turns its manifests into those of format 2.

Format 1 is a tree of tagged nodes that mirrors the classes of commit 29739a7. Its labels are
written as in format 2.
"""

from fdid.results.saved.codecs import SavedFile
from fdid.results.saved.labels import Json

KINDS = {"FDIDResults": "curve", "CurveSet": "curve set", "EventStudyResults": "event study"}
# What format 2 has and format 1 lacks. Bands stay as they were drawn; terms had no names.
ADDED: dict[str, dict[str, Json]] = {
    "Axis": {"atoms": None},
    "EventStudyResults": {"fits": [], "subgroups": {}, "trends": None},
    "FDIDResults": {"observed": None},
    "Fit": {"observed": None},
    "Context": {"terms": []},
    "Draws": {"steadied": False, "thinned": False},
    "Nuisance": {"left_out": False, "terms": []},
    "Record": {"shared": None, "sides": None, "stages": {}},
    "Sample": {"folds": None, "crossed": None},
}


def upgrade(manifest: Json, source: SavedFile) -> Json:
    """The same result as a manifest of format 2."""
    tree = manifest["result"]
    return {"version": 2, "kind": KINDS[tree["class"]], "result": _convert(tree)}


def _convert(node: Json) -> Json:
    match node:
        case {"class": name, "fields": members}:
            return _fields(name, members)
        case {"array": name}:
            return name
        case {"index": labels, "name": name}:
            return {"name": name, "labels": labels.get("array") or labels["list"]}
        case {"dict": pairs}:
            return {key: _convert(item) for key, item in pairs}
        case {"list": items} | {"tuple": items}:
            return [_convert(item) for item in items]
    return node


def _fields(name: str, members: Json) -> Json:
    fields = {key.removeprefix("_"): _convert(item) for key, item in members.items()}
    if name == "CurveSet":
        fields["levels"] = members["_levels"]["list"]
    elif name == "Note":
        fields["code"] = fields["text"]
    elif name == "Fit":
        moved = {"reports": "learners", "n_folds": "n_folds", "repeats": "repeats"}
        fields["nuisance"] |= {new: fields.pop(old) for new, old in moved.items()}
    return fields | ADDED.get(name, {})
