"""Run the real studies in examples/ and rewrite their tables in docs/studies.md.

Usage: python benchmarks/make_study_tables.py FOLDER [STUDY ...], where FOLDER holds the folders
below. The reports go to a temporary folder. Read the page's text against the new tables afterwards.
"""

import functools
import os
import runpy
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib
import pandas as pd
from tables import DOCS, publish, run

FOLDERS = {
    "new_york": "nyc_congestion",
    "london_2019": "london_ulez_2019",
    "london_2023": "london_ulez_2023",
    "madrid": "madrid_central",
}
METHODS = {"madrid": ("sdid", "sc")}


def effect(res, percent=False):
    form = "{estimate:.1f} ({lower:.1f} to {upper:.1f})"
    form = form if percent else form.replace("1f", "2f")
    return form.format(**res.average(percent=percent).iloc[0]).replace("-", "−")


def table(data, script):
    os.chdir(shutil.copytree(data / FOLDERS[script], Path(tempfile.mkdtemp(), script)))
    study = runpy.run_path(str(DOCS.parent / "examples" / f"{script}.py"))["study"]
    scores, rows = study.backtest().table(), []
    for design, (error, false, cut, n_dates) in scores.iterrows():
        checks = study.placebo(design=design)
        counts = "{n_as_large:.0f} of {n_placebos:.0f}".format(**checks.diagnostics().iloc[0])
        tested = [f"{error:.2f}", f"{false * n_dates:.0f} of {n_dates:.0f}"]
        tested.append(f"{cut:.0f}%" if cut <= 100 else "over 100%")
        rows.append([design, *tested, effect(checks.real), effect(checks.real, True), counts])
    for method in METHODS.get(script, ()):
        res = study.fit(method=method)
        rows.append([f'synthetic, `"{method}"`', "", "", "", effect(res), effect(res, True), ""])
    columns = ["Design", "Error", "False findings", "Detectable", "Effect, µg/m³", "In percent"]
    publish("studies.md", script, pd.DataFrame(rows, columns=[*columns, "Placebos as large"]))
    print(study.fit().summary(), f"The report is in {Path.cwd()}", sep="\n")


if __name__ == "__main__":
    matplotlib.use("Agg")
    folder = Path(sys.argv[1]).resolve()
    run({script: functools.partial(table, folder, script) for script in FOLDERS}, sys.argv[2:])
