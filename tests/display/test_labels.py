"""Users' labels stay text and replace nothing; paper tables show what is asked."""

import csv
import io

import numpy as np
import pytest
from frames import fit, make_panel

from fdid import FDIDError, compare

DATA = make_panel()
RES = fit(DATA)


def cells(table):
    return list(csv.reader(io.StringIO(table.as_csv(), newline="")))


def test_windows_named_like_a_tables_own_rows_and_columns():
    both, windows = compare({"main": RES}), {"lower": (0, 1), "Average effect": (2, 3)}
    table, expected = both.table(windows), RES.average(windows)["estimate"]
    assert table["lower"].item() == both.table()["lower"].item()
    assert table["lower (window)"].item() == expected["lower"]
    rows = {row[0]: row[1:] for row in cells(both.paper_table(windows, digits=6))}
    assert float(rows["Average effect (window)"][0]) == pytest.approx(expected.iloc[1], abs=1e-6)


@pytest.mark.parametrize("name", ["grid", "window", "estimate", "reason"])
def test_a_subgroup_column_replaces_no_column(name):
    halves = np.where(DATA["id"] % 4 < 2, "a", "b")
    given, plain = (fit(DATA.assign(**{own: halves})).by(own) for own in (name, "half"))
    for view in (lambda res: res.tidy(), lambda res: res.average({"early": (0, 1)})):
        assert view(given).to_numpy().tolist() == view(plain).to_numpy().tolist()
        assert view(given).columns.is_unique


def test_labels_stay_text():
    both = compare({"101,102": RES, "north\r": RES, "<PM₁₀ Δ>": RES})
    table = both.paper_table(rows={"Wards": ["1,234", "-5", "x"]})
    assert cells(table)[1] == ["", "101,102", "north\n", "<PM₁₀ Δ>"]
    assert ["Wards", "1,234", "-5", "x"] in cells(table)
    assert table.as_latex().isascii() and r"PM$_1$$_0$ $\Delta$" in table.as_latex()
    assert "&lt;PM" in both.summary().tables[1].as_html()
    assert "<PM" in both.summary().tables[1].as_text()


def test_stars_p_values_intervals_and_units():
    both, row = compare({"main": RES}), RES.average(alpha=0.1).iloc[0]
    levels = [row["p_value"] / 2, row["p_value"] * 2, 0.99]
    table = both.paper_table(stars=levels, below="interval", alpha=0.1, digits=3)
    assert cells(table)[2][1] == f"{row['estimate']:.3f}**"
    assert cells(table)[3][1] == f"[{row['lower']:.3f}, {row['upper']:.3f}]"
    assert "$^{**}$" in table.as_latex() and "90% intervals" in str(table)
    assert "A unit is one 'id'" in str(table)
    table = both.paper_table(below="p_value", units="Homes")
    assert cells(table)[3][1] == "(<0.001)" and cells(table)[4] == ["Homes", "160"]
    with pytest.raises(FDIDError, match="stars must"):
        both.paper_table(stars=[5])
