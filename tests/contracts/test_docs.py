"""Every Python block in the README and the docs runs, and every lesson matches its rendered
copy."""

import re
import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning", "ignore:.*non-interactive")
RENDER = runpy.run_path(str(ROOT / "docs/render.py"))
OUTPUT = re.compile(r"^```text\n.*?^```|^\| [^\n]*", re.M | re.S)
NUMBER = re.compile(r"(-?\d+(?:,\d{3})*(?:\.\d+)?)")


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.M | re.S)


@pytest.mark.parametrize("page", RENDER["PAGES"], ids=lambda page: page.name)
def test_a_page_runs_and_shows_its_output(page):
    fresh, figures = RENDER["render_page"](page)
    stored = page.read_text(encoding="utf-8")
    if not same_but_for_rounding(stored, fresh):
        assert stored == fresh, "Run python docs/render.py"
    assert all(path.exists() for path in figures)


def same_but_for_rounding(stored, fresh):
    """Code and prose must be equal. Printed numbers may move in their last digit, or by 2%."""
    if OUTPUT.sub("", stored) != OUTPUT.sub("", fresh):
        return False
    old, new = (NUMBER.split(" ".join(text.split())) for text in (stored, fresh))

    def close(a, b):
        x, y = (float(number.replace(",", "")) for number in (a, b))
        last_digit = 1.1 * 0.1 ** max(len(number.partition(".")[2]) for number in (a, b))
        return abs(x - y) <= max(0.02 * abs(x), last_digit * ("." in a + b))

    return old[::2] == new[::2] and all(map(close, old[1::2], new[1::2]))


@pytest.mark.parametrize("source", RENDER["LESSONS"], ids=lambda path: path.stem)
def test_a_lesson_runs_and_matches_its_rendered_copy(source):
    fresh, figures = RENDER["render"](source)
    stored = source.with_suffix(".md").read_text(encoding="utf-8")
    if not same_but_for_rounding(stored, fresh):
        assert stored == fresh, "Run python docs/render.py"
    drawn = source.parent.glob(f"figures/{source.stem[:2]}_*")
    assert {source.parent / path for path in figures} == set(drawn)


@pytest.mark.parametrize("source", RENDER["LESSONS"], ids=lambda path: path.stem)
def test_a_lessons_notebook_is_current_and_its_solutions_run(source):
    stored = source.with_suffix(".ipynb").read_text(encoding="utf-8")
    assert stored == RENDER["notebook"](source), "Run python docs/render.py"
    runpy.run_path(str(source.parent / "solutions" / source.name))


def test_a_stale_copy_is_noticed():
    page = "Of 12 sites\n\n```text\nEffect 1.50, in 12 sites\n```\n\n| a | 0.002 |\n"
    assert same_but_for_rounding(page, page.replace("1.50", "1.51").replace("0.002", "0.003"))
    for old, new in (("1.50", "1.60"), ("Of 12", "Of 13"), ("in 12", "in 13"), ("| a", "| b")):
        assert not same_but_for_rounding(page, page.replace(old, new))


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *sorted(ROOT.glob("vignettes/*.md"))], ids=lambda page: page.name
)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_readme_shows_the_example_that_its_command_runs():
    assert blocks(ROOT / "README.md")[0] == (ROOT / "examples/first_fit.py").read_text()
