"""Several results in one table or figure."""

import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from frames import COLUMNS, fit, make_panel, make_staggered
from numpy.testing import assert_allclose

import fdid
from fdid import FDIDError

PANEL, STAGGERED = make_panel(), make_staggered()
COUNTIES = fdid.datasets.load_mpdta()
KEYS = {"cohort": "first.treat", "id": "countyreal", "period": "year", "method": "drdid"}
MINIMUM_WAGE = fdid.event_study("lemp ~ 1", COUNTIES, **KEYS)
pytestmark = pytest.mark.filterwarnings("ignore::fdid.FDIDWarning")


def test_a_contrast_of_windows_allows_for_their_covariance():
    res = fit(PANEL, "~ x")
    grid, weights = res.params.index, np.r_[-1, np.zeros(len(COLUMNS) - 3), 0.5, 0.5]
    row = res.contrast((grid[-2], grid[-1]), (grid[0], grid[0])).iloc[0]
    assert row["estimate"] == pytest.approx(weights @ res.params)
    assert row["std_error"] ** 2 == pytest.approx(weights @ res.cov_params() @ weights)


def comparison():
    data = COUNTIES.assign(on=1 * (COUNTIES["first.treat"].between(1, COUNTIES["year"])))
    twfe = smf.ols("lemp ~ on + C(year) + C(Q('first.treat'))", data).fit()
    return twfe, fdid.compare({"TWFE & co_1": (twfe, "on"), "50% <b>": MINIMUM_WAGE})


def test_a_table_for_a_paper():
    twfe, both = comparison()
    table = both.paper_table(digits=3, rows={"Fixed effects": ["yes", "no"]})
    rows = {row[0]: row[1:] for row in table.grid}
    overall = MINIMUM_WAGE.aggregate("event").overall
    assert rows["Average effect"] == [f"{twfe.params['on']:.3f}", f"{overall.params.item():.3f}"]
    assert table.grid[2][1:] == [f"({twfe.bse['on']:.3f})", f"({overall.bse.item():.3f})"]
    assert (rows["Observations"], rows["Units"]) == (["2,500", ""], ["", "500"])
    assert rows["Fixed effects"] == ["yes", "no"]
    assert "&lt;b&gt;" in table.as_html()
    assert r"TWFE \& co\_1" in table.as_latex()
    with pytest.raises(FDIDError, match="Say which term"):
        fdid.compare({"a": twfe})


def test_a_table_shows_small_effects_and_says_how_event_times_are_averaged():
    small = fdid.event_study("I(lemp / 100) ~ 1", COUNTIES, **KEYS)
    table = fdid.compare({"a": small}).paper_table()
    # R's did gives -0.0772 (0.0200) for the mean over event times.
    assert [row[1] for row in table.grid[1:3]] == ["-0.00077", "(0.00020)"]
    assert "plain mean of its event times" in str(table)
    assert "plain mean" not in str(fdid.compare({"a": small.aggregate("simple")}).paper_table())


def test_a_pyfixest_result_is_read_by_its_methods():
    def one(value):
        return lambda: pd.Series({"on": value})

    limits = pd.DataFrame([[0.0, 4.0]], ["on"])
    model = SimpleNamespace(
        coef=one(2), se=one(1), pvalue=one(0.05), confint=lambda alpha: limits, _N=9
    )
    assert fdid.compare({"a": model}).table().iloc[0].tolist() == [2, 1, 0, 4, 0.05, 9]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_the_latex_compiles(tmp_path):
    body = comparison()[1].paper_table().as_latex() + MINIMUM_WAGE.summary().as_latex()
    head = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "a.tex").write_text(head + body + r"\end{document}", "utf-8")
    subprocess.run(
        ["pdflatex", "-halt-on-error", "a.tex"], cwd=tmp_path, check=True, capture_output=True
    )
    assert (tmp_path / "a.pdf").exists()


def test_event_studies_are_drawn_side_by_side():
    ax = fdid.compare(
        {"all": MINIMUM_WAGE, "early": MINIMUM_WAGE.aggregate("event", events=(0, 1))}
    ).plot()
    assert [len(line.get_xdata()) for line in ax.lines[1:]] == [7, 2]
    assert_allclose(ax.lines[2].get_xdata(), [3.15, 4.15])


@pytest.mark.parametrize("columns", [COLUMNS, COLUMNS[:1]])
def test_unbounded_limits_are_drawn(columns):
    data = PANEL.assign(site=np.where(PANEL["treated"], 0, 1 + PANEL["id"] % 6))
    res = fit(data, "~ 1", cluster="site", curve_cols=columns)
    for ax in (res.plot(), fdid.compare({"a": res}).plot(), res.sensitivity(0.1).plot()):
        assert any("unbounded" in label for label in ax.get_legend_handles_labels()[1])
        assert ax.patches or any(text.arrow_patch for text in ax.texts)
        ax.figure.canvas.draw()


def test_a_table_says_what_each_column_is():
    lone = PANEL.assign(site=np.where(PANEL["treated"], 0, 1 + PANEL["id"] % 7))
    columns = {"naive": fit(PANEL, method="naive"), "lone": fit(lone, cluster="site", weights="w")}
    table = fdid.compare(columns).paper_table()
    rows = {row[0]: row[1:] for row in table.grid}
    assert (rows["Covariates"], rows["Clusters"]) == (["no", "yes"], ["unit", "site"])
    assert rows["Weights"] == ["none", "w"]
    assert "lone has one treated cluster" in str(table)


def test_event_times_run_in_order():
    ranges = {"effects": (0, 3), "leads": (-2, 0)}
    columns = {name: MINIMUM_WAGE.aggregate("event", events=r) for name, r in ranges.items()}
    names = [row[0] for row in fdid.compare(columns).paper_table().grid]
    assert [n for n in names if "time" in n] == [f"Event time {k}" for k in range(-2, 4)]
