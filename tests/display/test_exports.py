"""Exports and figures show labels as they are."""

import csv
import io

import numpy as np
import pandas as pd
from frames import COLUMNS, fit, make_panel
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

DATA = make_panel().assign(
    big=lambda d: d["x"] > 0,
    odd=lambda d: d["id"] % 2 == 1,
    size=lambda d: pd.Categorical.from_codes(d["id"] % 3, ["S", "M", "L"], ordered=True),
    zone=lambda d: (d["id"] % 4).astype(str),
    born=lambda d: pd.Timestamp("1980-01-01") + pd.to_timedelta(40 * d["id"], unit="D"),
    income=lambda d: 1000 * d["id"],
)


def test_exports_keep_labels_as_text_and_numbers_as_numbers():
    labels = np.array(["@home, north", "-2+3", "*new"])
    data = DATA.assign(kind=labels[DATA["id"] % 3], **DATA[COLUMNS] * -1e5)
    curves = fit(data).by("kind")
    summary = curves.summary()
    summary.add_extra_txt(["=HYPERLINK(1)"])
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(summary.as_csv()))}
    assert_allclose(float(rows["'@home, north"][0]), curves["@home, north"].params.mean(), atol=1)
    assert {"'-2+3", "'=HYPERLINK(1)"} <= set(rows)
    assert "\n{*}new &" in summary.as_latex()


def test_a_title_goes_above_the_legend():
    ax = fit(DATA).plot_curves(Figure(figsize=(5, 2.5)).subplots())
    title = ax.set_title("Mean curves")
    ax.figure.draw_without_rendering()
    assert title.get_window_extent().y0 >= ax.get_legend().get_window_extent().y1
