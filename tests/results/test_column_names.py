"""A user's column may have any name, including those that results give to their own levels."""

from pathlib import Path

import pytest
from frames import fit, make_panel, make_staggered, study

import fdid

SAVED = Path(__file__).parents[1] / "reference"
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def words_on(curves):
    figure = pytest.importorskip("matplotlib.figure").Figure()
    ax = curves.plot(figure.subplots(), kind="average")
    return f"{ax.get_xlabel()} | {ax.get_ylabel()} | {ax.get_title()}"


@pytest.mark.parametrize("name", ["event", "period", "cohort", "start"])
def test_a_column_is_shown_alike_under_any_name(name, tmp_path):
    data = make_panel().rename(columns={"period": "wave"})
    data[name] = data["zzz"] = data["id"] % 4 - 2
    res = fit(data, "~ x", period="wave")
    for split in (res.by, res.along):
        split(name).save(tmp_path / "set")
        expected = split("zzz")
        for curves in (split(name), fdid.load(tmp_path / "set")):
            assert words_on(curves) == words_on(expected).replace("zzz", name)
            assert list(curves.tidy()) == [name, *expected.tidy().columns[1:]]
    table = str(fdid.compare({"a": res.along(name)}).paper_table())
    assert "event study" not in table and "Event time" not in table


def test_a_column_named_event_is_not_compared_with_event_times():
    data = make_staggered(90)
    res = study(data.assign(event=data["x"]))
    with pytest.raises(fdid.FDIDError, match="along the data's column 'event'"):
        fdid.compare({"times": res, "column": res.along("event")})


def test_an_id_column_named_row_is_a_unit():
    res = fit(make_panel().rename(columns={"id": "row"}), id="row")
    assert "A unit is one 'row'." in str(fdid.compare({"a": res}).paper_table())


def test_event_times_and_their_base_period_are_saved(tmp_path):
    study(make_staggered(90), base="universal").aggregate("event").save(tmp_path / "set")
    for path in (
        tmp_path / "set",
        SAVED / "format2/by_event.fdid",
        SAVED / "format3/by_event.fdid",
    ):
        curves = fdid.load(path)
        assert "Time since treatment" in words_on(curves)
        assert (curves.params[-1] == 0).all()
        assert "No estimate" not in str(curves.summary())


def test_older_files_get_the_fields_that_their_words_imply():
    assert "Time" not in words_on(fdid.load(SAVED / "format3/column_named_event.fdid"))
    for name, words in (("triple", "Triple difference"), ("cross_sections", "in one period")):
        for saved in (name, "default"):
            table = fdid.compare({"a": fdid.load(SAVED / f"format3/{saved}.fdid")}).paper_table()
            assert (words in str(table)) == (saved == name)
