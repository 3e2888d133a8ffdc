"""A member that a design lacks is absent to `hasattr`, and says why when it is used."""

from pathlib import Path

import pytest

import fdid

SAVED = Path(__file__).parents[1] / "reference"
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


@pytest.mark.parametrize(
    ("saved", "member", "reason"),
    [
        ("format3/synthetic", "propensity", "not one comparison of two periods"),
        ("format3/panel", "means", "not one comparison of two periods"),
        ("format3/simple_average", "diagnostics", "not one comparison of two periods"),
        ("format3/triple", "propensity", "for each of its comparisons"),
        ("format3/subgroups", "overall", "no overall effect"),
        ("format1/naive", "propensity", "fits no propensity"),
    ],
)
def test_a_lacking_member_is_absent_and_says_why(saved, member, reason):
    res = fdid.load(SAVED / f"{saved}.fdid")
    assert not hasattr(res, member)
    with pytest.raises(fdid.FDIDError, match=reason):
        getattr(res, member)


@pytest.mark.parametrize("path", sorted(SAVED.glob("format3/*.fdid")), ids=lambda path: path.stem)
def test_hasattr_answers_for_every_member_of_every_kind(path):
    res = fdid.load(path)
    assert "tidy" in [name for name in dir(res) if hasattr(res, name)]


def test_a_misspelt_member_gets_a_suggestion():
    with pytest.raises(AttributeError, match="Did you mean 'params'"):
        _ = fdid.load(SAVED / "format3/panel.fdid").coef
