"""Saved results: old files open whole, new ones keep everything, and damage is reported."""

import dataclasses
import datetime
import decimal
import enum
import gzip
import json
import pickle
import re
import subprocess
import sys
import uuid
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from frames import fit, make_panel, make_staggered, study
from numpy.testing import assert_allclose
from views import as_columns, format_2_views, format_3_views, views

import fdid
from fdid import FDIDError

REFERENCE = Path(__file__).parents[1] / "reference"
SHOWN = json.loads(gzip.decompress((REFERENCE / "format1/shown.json.gz").read_bytes()))
SHOWN_2 = json.loads(gzip.decompress((REFERENCE / "format2/shown.json.gz").read_bytes()))
SHOWN_3 = json.loads(gzip.decompress((REFERENCE / "format3/shown.json.gz").read_bytes()))
DATA = make_panel()
RES = fit(DATA)
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def refitted(res):
    """The views that are fitted afresh from a stored panel, and so have corrected errors."""
    if isinstance(res, fdid.PanelResults) and res.method == "weighted":
        return {"placebos", "over time", "since on", "by", "along", "along rows"}
    return {"placebos", "over time"} if isinstance(res, fdid.SyntheticResults) else set()


def assert_shows(res, shown, views=views, corrected=(), reestimated=frozenset()):
    tables = views(res)
    # Earlier releases refused the percentages of a whole set if one level had none.
    assert set(shown["tables"]) <= set(tables) <= {*shown["tables"], *reestimated, "percent"}
    for name, expected in shown["tables"].items():
        if name in reestimated:
            continue
        columns = as_columns(tables[name])
        if name in corrected:
            expected = {"estimate": expected["estimate"]}
        if "p_adjusted" in expected:
            # Beyond the last draw, format 1's release gave the pointwise value by mistake.
            for table in (columns, expected):
                table["p_adjusted"] = [max(p, 1e-3) for p in table["p_adjusted"]]
        for column, values in expected.items():
            close = {"rel": 1e-6, "abs": 1e-9, "nan_ok": True}
            wanted = [v if isinstance(v, str) else pytest.approx(v, **close) for v in values]
            assert columns[column] == wanted, (name, column)
    assert res.notes == shown["notes"]


def figures(summary):
    """What a summary reports, without its wording: the sizes, the table, the band and the tests."""
    head, table, findings = re.split(r"^=+$", str(summary), flags=re.M)[1:]
    return (
        re.findall(r"(?:Units|Cells): (\d[\d,]*)", " ".join(head.split())),
        re.findall(r"-?\d[\d,.]*|n/a|inf", table),
        re.findall(
            r"p [=<] [\d.]+|excludes zero.*?\. ",
            " ".join(findings.replace("somewhere", "").split()) + " ",
        ),
    )


@pytest.mark.parametrize("name", SHOWN)
def test_files_of_format_1_show_what_they_were_saved_with(name, tmp_path):
    res = fdid.load(REFERENCE / f"format1/{name}.fdid")
    assert_shows(res, SHOWN[name])
    assert figures(res.summary())[1:] == figures(SHOWN[name]["summary"])[1:]
    res.save(tmp_path / "again")
    assert_shows(fdid.load(tmp_path / "again"), SHOWN[name])


@pytest.mark.parametrize("name", SHOWN_2)
def test_files_of_format_2_show_what_they_were_saved_with(name, tmp_path):
    res = fdid.load(REFERENCE / f"format2/{name}.fdid")
    res.save(tmp_path / "again")
    for opened in (res, fdid.load(tmp_path / "again")):
        # That release's smoothness intervals were too short with so few clusters.
        assert_shows(opened, SHOWN_2[name], format_2_views, {"smoothness"} | refitted(res))
        assert figures(opened.summary()) == figures(SHOWN_2[name]["summary"])


@pytest.mark.parametrize("name", SHOWN_3)
def test_files_of_format_3_show_what_they_were_saved_with(name, tmp_path):
    res = fdid.load(REFERENCE / f"format3/{name}.fdid")
    res.save(tmp_path / "again")
    # The default's bins had so few controls that their errors were wrong. They now share one fit.
    reestimated = {"along"} if "along" in refitted(res) else set()
    for opened in (res, fdid.load(tmp_path / "again")):
        assert_shows(opened, SHOWN_3[name], format_3_views, refitted(res), reestimated)
        assert figures(opened.summary()) == figures(SHOWN_3[name]["summary"])


@pytest.mark.parametrize(
    "ids", [int, "u{}".format, lambda k: pd.Timestamp(2020, 1, 1) + pd.Timedelta(days=k)]
)
def test_saved_result_is_whole(tmp_path, ids):
    res = fit(
        DATA.assign(id=DATA["id"].map(ids)).iloc[1:], "~ x + region", cluster="site", seed=None
    )
    res.save(tmp_path / "result")
    again = fdid.load(tmp_path / "result")
    assert str(again.summary()) == str(res.summary())
    for view in (lambda r: r.tidy(), lambda r: r.balance(), lambda r: r.by("region").tidy()):
        pd.testing.assert_frame_equal(view(again), view(res))
    assert again.influence.index.tolist() == res.influence.index.tolist()
    assert again.dropped.to_dict() == res.dropped.to_dict()
    assert [path.name for path in tmp_path.iterdir()] == ["result"]


def test_saved_event_study_opens_in_a_new_process(tmp_path):
    res = study(make_staggered(90), base="universal")
    res.save(tmp_path / "study")
    code = "import fdid, sys; print(fdid.load(sys.argv[1]).summary())"
    shown = subprocess.check_output([sys.executable, "-c", code, tmp_path / "study"], text=True)
    assert shown.strip() == str(res.summary()).strip()


@pytest.mark.parametrize("name", ["fit", "lone", "subgroups", "event_study"])
def test_files_of_format_1_still_open(name):
    """Never rewrite these files: users hold others like them."""
    res = fdid.load(REFERENCE / f"format1_{name}.fdid")
    expected = json.loads((REFERENCE / "format1.json").read_text())[name]
    assert_allclose(res.tidy()[list(expected)], pd.DataFrame(expected, dtype=float), rtol=1e-6)
    assert "balanced" in str(res.summary())


def test_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    RES.save(tmp_path / "result")

    def full_disk(*args, **kwargs):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(np, "save", full_disk)
    with pytest.raises(FDIDError, match="No space"):
        RES.save(tmp_path / "result")
    assert fdid.load(tmp_path / "result").nobs == 160
    assert len(list(tmp_path.iterdir())) == 1


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "result"
    RES.save(path)
    whole = path.read_bytes()
    for content in (whole[:2000], pickle.dumps(RES)):
        path.write_bytes(content)
        with pytest.raises(FDIDError, match="not a result saved by fdid"):
            fdid.load(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr(
            "manifest.json", '{"format": "fdid-result", "version": 99, "written_by": "9"}'
        )
    with pytest.raises(FDIDError, match="Upgrade"):
        fdid.load(path)


@pytest.mark.parametrize(
    "make",
    [
        lambda k: datetime.date(2020, 1, 1) + datetime.timedelta(k),
        lambda k: datetime.time(k // 60, k % 60),
        lambda k: decimal.Decimal(k) / 10,
        lambda k: pd.Timestamp("2020-03-27", tz="Europe/Madrid") + pd.Timedelta(hours=k),
        lambda k: pd.Period("2000-01") + k,
        lambda k: pd.Timedelta(minutes=k),
        lambda k: ("a", k),
        lambda k: uuid.UUID(int=k),
        lambda k: bytes([k]),
        lambda k: 10**30 + k,
    ],
)
def test_labels_keep_their_type(tmp_path, make):
    ids, kinds = ([make(k) for k in column.tolist()] for column in (DATA["id"], DATA["id"] % 2))
    res = fit(DATA.assign(id=ids, kind=kinds))
    res.save(tmp_path / "fit")
    res.by("kind").save(tmp_path / "set")
    again = fdid.load(tmp_path / "fit")
    pd.testing.assert_index_equal(again.influence.index, res.influence.index)
    for curves in (again.by("kind"), fdid.load(tmp_path / "set")):
        assert list(map(repr, curves.levels)) == list(map(repr, res.by("kind").levels))


def test_labels_of_other_types_become_text_with_a_warning(tmp_path):
    side = enum.Enum("side", "left right")
    res = fit(DATA.assign(kind=[side(1 + k % 2) for k in DATA["id"]]))
    with pytest.warns(fdid.DataWarning, match="type side are saved as text"):
        res.save(tmp_path / "fit")
    assert fdid.load(tmp_path / "fit").by("kind").levels[0] == "side.left"


def assert_same_tree(a, b):
    assert type(a) is type(b)
    if dataclasses.is_dataclass(type(a)):
        a, b = (
            {f.name: getattr(x, f.name) for f in dataclasses.fields(x) if f.compare} for x in (a, b)
        )
    if isinstance(a, dict):
        a, b = list(a.items()), list(b.items())
    if isinstance(a, list | tuple):
        for pair in zip(a, b, strict=True):
            assert_same_tree(*pair)
    else:
        np.testing.assert_array_equal(a, b)


def test_the_schema_misses_no_field(tmp_path):
    data = DATA.assign(site=np.where(DATA["treated"], 0, 1 + DATA["id"] % 9))
    data = data.assign(fold=data["site"] % 3, y2=data["y2"] + data["period"] * data["x"] ** 2)
    res = fit(data.iloc[1:], cluster="site", folds="fold", propensity_formula="~ x")
    for result in (res, RES.by("region"), study(make_staggered(60))):
        result.save(tmp_path / "result")
        assert_same_tree(fdid.load(tmp_path / "result"), result)


@pytest.mark.parametrize("version", [1, 2])
def test_one_wrong_bit_is_reported_or_changes_nothing(tmp_path, version):
    path = tmp_path / "result"
    if version == 1:
        path.write_bytes((REFERENCE / "format1/naive.fdid").read_bytes())
    else:
        fit(make_panel(1000), "~ 1").save(path)  # its arrays are longer than one read
    whole, original, reported = path.read_bytes(), fdid.load(path), 0
    headers = [match.start() for match in re.finditer(rb"\x93NUMPY", whole)]
    rng = np.random.default_rng(0)
    places = [*rng.integers(0, len(whole), 60), *rng.integers(len(whole) - 900, len(whole), 120)]
    for place in places + [start + step for start in headers for step in (6, 8, 22, 61)]:
        damaged = bytearray(whole)
        damaged[place] ^= 1 << rng.integers(8)
        path.write_bytes(damaged)
        try:
            assert_same_tree(fdid.load(path), original)
        except FDIDError as error:
            assert "damaged" in str(error)
            reported += 1
    assert reported > 100


def test_arrays_that_do_not_belong_together_are_damage(tmp_path):
    RES.save(tmp_path / "result")
    with (
        zipfile.ZipFile(tmp_path / "result") as old,
        zipfile.ZipFile(tmp_path / "mixed", "w") as new,
    ):
        manifest = json.loads(old.read("manifest.json"))
        record = manifest["result"]["record"]
        record["estimate"] = record["weights"]
        for name in old.namelist():
            new.writestr(name, json.dumps(manifest) if name == "manifest.json" else old.read(name))
    with pytest.raises(FDIDError, match="damaged"):
        fdid.load(tmp_path / "mixed")


@pytest.mark.skipif(sys.platform == "win32", reason="needs permissions and links")
def test_saving_again_keeps_permissions_and_links(tmp_path):
    path, link = tmp_path / "result", tmp_path / "latest"
    fit(DATA[2:]).save(path)
    path.chmod(0o600)
    link.symlink_to(path)
    RES.save(link)
    assert link.is_symlink() and fdid.load(path).nobs == 160
    assert path.stat().st_mode & 0o777 == 0o600
