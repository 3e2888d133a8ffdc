"""What `help()` shows: an example for every public call, and a description of each parameter."""

import doctest
import inspect
import re

import pytest

import fdid

# A constructor that only the package can call, and another name for `test_flat`.
NO_EXAMPLE = {"AlongResults.of", "AlongResults.test_equal"}
# These say that their other arguments are those of another function.
REFER_ELSEWHERE = {"event_study", "synthetic_did", "panel_did"}


def public_calls():
    """Each public function and method once, under the name by which it is defined."""
    found = {"Study": fdid.Study}
    for home in (fdid, fdid.datasets):
        for item in (getattr(home, name) for name in home.__all__):
            members = [item]
            if inspect.isclass(item):
                members = [getattr(item, name) for name in dir(item) if not name.startswith("_")]
            for member in members:
                if inspect.isfunction(member) or inspect.ismethod(member):
                    found[member.__qualname__] = member
    return found


def described(call):
    """The text under each name in the Parameters section."""
    section = re.search(r"^Parameters\n-+\n([\s\S]*?)(?=^.+\n-+$|\Z)", inspect.getdoc(call), re.M)
    entries = re.findall(r"^(\S.*)\n((?: +.*\n?)*)", section[1], re.M) if section else []
    return {
        name.strip("* "): " ".join(words.split())
        for heading, words in entries
        for name in heading.partition(" : ")[0].split(",")
    }


def parameters(call):
    return set(inspect.signature(call).parameters) - {"self"}


CALLS = public_calls()


def test_functions_and_inherited_methods_are_found():
    assert {"fdid", "load_mpdta", "Study.fit", "Results.save", "JointResults.tidy"} <= set(CALLS)
    assert set(CALLS) >= NO_EXAMPLE | REFER_ELSEWHERE


@pytest.mark.parametrize("name", sorted(set(CALLS) - NO_EXAMPLE))
def test_a_public_call_has_an_example_that_uses_it(name):
    call = CALLS[name]
    examples = inspect.getdoc(call).partition("Examples\n--------\n")[2]
    code = "".join(example.source for example in doctest.DocTestParser().get_examples(examples))
    assert f"{call.__name__}(" in code
    # A doctest sees its module's names, but a user who pastes the example does not.
    assert re.search(r"^(import fdid$|from fdid import )", code, re.M)


@pytest.mark.parametrize("name", sorted(name for name in CALLS if described(CALLS[name])))
def test_a_list_of_parameters_describes_each_one(name):
    texts = described(CALLS[name])
    assert [parameter for parameter, text in texts.items() if not text] == []
    if name in REFER_ELSEWHERE:
        assert set(texts) <= parameters(CALLS[name]) <= set(texts) | parameters(fdid.fdid)
    else:
        assert set(texts) == parameters(CALLS[name])


def test_every_function_with_parameters_lists_them():
    functions = [name for name, call in CALLS.items() if "." not in name and parameters(call)]
    assert [name for name in functions if not described(CALLS[name])] == []


def test_study_explains_its_parameters_in_place():
    texts = described(fdid.Study)
    assert [name for name, text in texts.items() if re.search(r"\b[Aa]s (in|for)\b", text)] == []
