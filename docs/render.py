"""Run each lesson in vignettes/, and write it beside its source as a page and as a notebook.

Usage: python docs/render.py [LESSON.py ...]
"""

import ast
import contextlib
import io
import json
import re
import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

from fdid import FDIDWarning

FOLDER = Path(__file__).resolve().parents[1] / "vignettes"
LESSONS = sorted(FOLDER.glob("[0-9]*.py"))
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
        return str(value)

    frame = frame.reset_index(drop=frame.index.names == [None])
    rules = ["--:" if kind.kind in "if" else "---" for kind in frame.dtypes]
    rows = [frame.columns, rules, *frame.itertuples(index=False)]
    return "\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows)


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
    parts, figures, scope, heading = [], {}, {"__name__": "__main__"}, ""
    for prose, body in cells_of(source):
        if prose:
            parts.append(body)
            heading = [heading, *re.findall(r"^#+ (.*)", parts[-1], flags=re.M)][-1]
            continue
        with plt.rc_context(STYLE):
            raised, printed, value = run_cell(body, scope)
        parts.append(f"```python\n{body}\n```")
        parts += [f"> {warning}" for warning in raised]
        if not isinstance(value, pd.DataFrame | None):
            printed = f"{printed}\n{value!r}".strip("\n")
        if printed:
            parts.append("```text\n" + "\n".join(map(str.rstrip, printed.splitlines())) + "\n```")
        if isinstance(value, pd.DataFrame):
            parts.append(as_table(value))
        for number in plt.get_fignums():
            path = f"figures/{source.stem[:2]}_{len(figures) + 1}.png"
            figures[path] = plt.figure(number)
            parts.append(f"![Figure {len(figures)}: {heading}]({path})")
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
        figure.savefig(image := io.BytesIO(), format="png")
        Image.open(image).convert("RGB").quantize(COLOURS, dither=0).save(
            FOLDER / path, optimize=True
        )


if __name__ == "__main__":
    plt.switch_backend("agg")
    (FOLDER / "figures").mkdir(exist_ok=True)
    for lesson in map(Path, sys.argv[1:] or LESSONS):
        write(lesson)
