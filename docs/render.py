"""Run the lessons and the manual's examples, and write down what they show.

Usage: python docs/render.py [LESSON.py or PAGE.md ...]

A lesson in vignettes/ is written beside its source as a page and as a notebook. Each figure needs a
comment in its cell that begins "# Figure:", which becomes its caption.

In a page, a text block that directly follows a Python block gets that block's output. An image that
follows either gets its figure.
"""

import ast
import contextlib
import io
import json
import re
import sys
import tempfile
import textwrap
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
import pytest
from PIL import Image

from fdid import FDIDWarning

ROOT = Path(__file__).resolve().parents[1]
FOLDER = ROOT / "vignettes"
LESSONS = sorted(FOLDER.glob("[0-9]*.py"))
CAPTION = re.compile(r"^# Figure: (.*(?:\n#   .*)*)\n", re.M)
EXAMPLE = re.compile(
    r"^```python\n(?P<code>(?s:.*?))\n```\n"
    r"(?P<output>\n```text\n(?s:.*?)```\n)?"
    r"(?P<image>\n!\[.*\]\((?P<path>.*)\)\n)?",
    re.M,
)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if EXAMPLE.search(page.read_text(encoding="utf-8"))
]
STYLE = {"figure.figsize": (7, 3.9), "figure.dpi": 100, "figure.constrained_layout.use": True}
COLOURS = 256  # in each image, which keeps it small


def run_cell(code, scope):
    """What a notebook would show for the cell: its text, and its last value."""
    *statements, last = ast.parse(code).body
    shown = isinstance(last, ast.Expr) and not code.endswith(";")
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), warnings.catch_warnings(record=True) as raised:
        warnings.simplefilter("always", FDIDWarning)
        exec(compile(ast.Module(statements + [last] * (not shown), []), "cell", "exec"), scope)
        value = eval(compile(ast.Expression(last.value), "cell", "eval"), scope) if shown else None
    ours = [
        f"{w.category.__name__}: {w.message}" for w in raised if issubclass(w.category, FDIDWarning)
    ]
    return list(dict.fromkeys(ours)), printed.getvalue().rstrip(), value


def as_table(frame):
    def cell(value):
        if isinstance(value, float):
            return "" if pd.isna(value) else f"{value + 0.0:,.6g}"
        return "" if value is pd.NA or value is pd.NaT else str(value).replace("<", "&lt;")

    frame = frame.reset_index(drop=frame.index.names == [None])
    rules = ["--:" if kind.kind in "if" else "---" for kind in frame.dtypes]
    rows = [frame.columns, rules, *frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


def text_block(printed):
    return "```text\n" + "\n".join(map(str.rstrip, printed.splitlines())) + "\n```"


def cells_of(source):
    """Each cell: whether it is prose, and its text."""
    cells = re.split(r"^# %%(.*)\n", source.read_text(encoding="utf-8"), flags=re.M)[1:]
    for kind, body in zip(cells[::2], map(str.strip, cells[1::2]), strict=True):
        prose = "markdown" in kind
        yield prose, re.sub(r"^# ?", "", body, flags=re.M) if prose else body


def notebook(source):
    """The lesson as a notebook that has not been run, with links to the other notebooks."""
    cells = []
    for number, (prose, body) in enumerate(cells_of(source)):
        body = re.sub(r"\]\((\d\d_\w+)\.md", r"](\1.ipynb", body)
        cell = {
            "cell_type": "markdown" if prose else "code",
            "id": f"cell-{number}",
            "metadata": {},
        }
        cell |= {} if prose else {"execution_count": None, "outputs": []}
        cells.append(cell | {"source": body.splitlines(keepends=True)})
    kernel = {"display_name": "Python 3", "language": "python", "name": "python3"}
    metadata = {"kernelspec": kernel, "language_info": {"name": "python"}}
    content = {"cells": cells, "metadata": metadata, "nbformat": 4, "nbformat_minor": 5}
    return json.dumps(content, indent=1, ensure_ascii=False) + "\n"


def render(source):
    """The lesson as Markdown, and its figures by path."""
    parts, figures, scope = [], {}, {"__name__": "__main__"}
    for prose, body in cells_of(source):
        if prose:
            parts.append(body)
            continue
        captions = [" ".join(text.replace("\n#", " ").split()) for text in CAPTION.findall(body)]
        body = CAPTION.sub("", body)
        with plt.rc_context(STYLE):
            raised, printed, value = run_cell(body, scope)
        parts.append(f"```python\n{body}\n```")
        parts += ["> " + warning.replace("\n", "\n>\n> ") for warning in raised]
        if not isinstance(value, pd.DataFrame | None):
            printed = f"{printed}\n{value!r}".strip("\n")
        if printed:
            parts.append(text_block(printed))
        if isinstance(value, pd.DataFrame):
            parts.append(as_table(value))
        if len(captions) != len(plt.get_fignums()):
            raise ValueError(f"Each figure needs one '# Figure:' comment, in this cell:\n{body}")
        for number, caption in zip(plt.get_fignums(), captions, strict=True):
            path = f"figures/{source.stem[:2]}_{len(figures) + 1}.png"
            figures[path] = plt.figure(number)
            parts.append(f"![{caption.split('. ')[0]}]({path})\n\n*{caption}*")
        plt.close("all")
    footer = f"*To run this lesson, open [its notebook]({source.stem}.ipynb).*"
    return "\n\n".join([*parts, footer]) + "\n", figures


def write(source):
    text, figures = render(source)
    source.with_suffix(".md").write_text(text, encoding="utf-8")
    source.with_suffix(".ipynb").write_text(notebook(source), encoding="utf-8")
    for stale in FOLDER.glob(f"figures/{source.stem[:2]}_*.png"):
        stale.unlink()
    for path, figure in figures.items():
        save(figure, FOLDER / path)


def save(figure, path):
    figure.savefig(image := io.BytesIO(), format="png")
    Image.open(image).convert("RGB").quantize(COLOURS, dither=0).save(path, optimize=True)


def render_page(page):
    """The page with fresh output, and its figures by path."""
    scope, figures = {"__name__": "__main__"}, {}

    def rerun(example):
        with plt.rc_context(STYLE):
            raised, printed, value = run_cell(example["code"], scope)
        if example["path"]:
            figures[page.parent / example["path"]] = plt.figure(plt.get_fignums()[-1])
        plt.close("all")
        if isinstance(value, pd.DataFrame):
            printed += "\n" + value.to_string()
        elif value is not None and not isinstance(value, plt.Axes):
            printed += f"\n{value!r}"
        warned = [textwrap.fill(line, 90) for text in raised for line in text.splitlines()]
        shown = text_block("\n".join([*warned, printed.strip("\n")]))
        output = f"\n{shown}\n" if example["output"] else ""
        return f"```python\n{example['code']}\n```\n{output}{example['image'] or ''}"

    with tempfile.TemporaryDirectory() as folder, pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return EXAMPLE.sub(rerun, page.read_text(encoding="utf-8")), figures


def write_page(page):
    text, figures = render_page(page)
    page.write_text(text, encoding="utf-8")
    for path, figure in figures.items():
        save(figure, path)


if __name__ == "__main__":
    plt.switch_backend("agg")
    (FOLDER / "figures").mkdir(exist_ok=True)
    for path in map(Path, sys.argv[1:] or [*LESSONS, *PAGES]):
        (write if path.suffix == ".py" else write_page)(path.resolve())
