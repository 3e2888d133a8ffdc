"""Rows that do not have the header's width."""

import pytest

from fdid import DataWarning, FDIDError, daily_curves, read_table
from fdid.io import decoding

pytestmark = pytest.mark.filterwarnings("error")
ROWS = [f"2022-05-{1 + k // 24:02} {k % 24:02}:00,{k}.5" for k in range(480)]
VALUES = [k + 0.5 for k in range(480)]


@pytest.fixture
def save(tmp_path):
    def write(*lines):
        (tmp_path / "r.csv").write_text("\n".join(lines) + "\n")
        return tmp_path / "r.csv"

    return write


@pytest.mark.parametrize(
    "details",
    [
        ["meter,street,unit,since,owner", "71,High Street,kW,2020-01-01,"],
        ["meter,street,unit,since", "71,High Street,kW", "72,Low Street,kW,2020-01-01"],
        ["meter,street,unit,since,owner"],
    ],
)
def test_details_above_a_narrower_table_ask_for_the_header(details, save):
    path = save(*details, "time,kw", *ROWS)
    with pytest.raises(FDIDError, match=f"Pass header={len(details) + 1} "):
        read_table(path)
    assert read_table(path, header=len(details) + 1)["kw"].tolist() == VALUES


def test_details_above_a_slightly_wider_table_ask_for_the_header(save):
    with pytest.raises(FDIDError, match="Pass header=3 "):
        read_table(save("meter,71", "unit,kW", "time,kw,flag", *(f"{row},ok" for row in ROWS)))


def test_details_padded_to_one_width_name_the_header(save):
    path = save("meter,street,unit", "M71,High Street,kW", "time,kw,", *(f"{r}," for r in ROWS))
    with pytest.warns(DataWarning, match="header=3"):
        read_table(path)


def test_empty_last_cells_may_be_left_off(save, monkeypatch):
    path = save("time,kw,gas,note", *(row + ",," * (16 <= k < 32) for k, row in enumerate(ROWS)))
    with pytest.warns(DataWarning, match="leave off 'gas'.*'note'"):
        table = read_table(path)
    assert table["kw"].tolist() == VALUES
    assert table[["gas", "note"]].isna().all(axis=None)
    assert table.equals(read_table(path, fill=True))
    monkeypatch.setattr(decoding, "BLOCK_BYTES", 2_000)
    with pytest.warns(DataWarning, match="leave off") as caught:
        curves = daily_curves(path, "kw", site=None)
    assert len(caught) == 1
    assert curves.filter(regex=r"^h\d").to_numpy().ravel().tolist() == VALUES


@pytest.mark.parametrize("n_full", [0, 30])
def test_other_short_rows_need_fill(n_full, save):
    path = save("time,kw,gas", *(row + ",7.5" * (k < n_full) for k, row in enumerate(ROWS)))
    with pytest.raises(FDIDError, match=f"Line {n_full + 2} has 2 cells.*fill=True"):
        read_table(path)
    table = read_table(path, fill=True)
    assert table["kw"].tolist() == VALUES
    assert table["gas"].count() == n_full
    assert len(daily_curves(path, "kw", site=None, csv={"fill": True})) == 20


def test_fill_lets_no_long_row_pass(save):
    with pytest.raises(FDIDError, match="Line 3 has 3 cells"):
        read_table(save("time,kw", ROWS[0], ROWS[1] + ",5", *ROWS[2:]), fill=True)
    with pytest.raises(FDIDError, match="fill must be"):
        read_table(save("time,kw", *ROWS), fill="no")


YEARS = ["site,year,a,b", *(f"s{k},{2000 + k},{k}.5,{2 * k}" for k in range(20))]


@pytest.mark.parametrize("title", [[], ["Legend"]])
def test_a_legend_below_a_short_table_is_not_taken_for_it(title, save):
    path = save(*YEARS, *title, "", "Code,Meaning", "-99,missing")
    with pytest.raises(FDIDError, match=r"second table.*header=.*skip="):
        read_table(path)
    assert len(read_table(path, skip=[22, -2, -1])) == 20


def test_details_above_a_short_wide_export_are_passed_over(save):
    assert len(read_table(save("Name,Ann", "Account,71", "Service,gas", "", *YEARS[:3]))) == 2


def test_the_error_for_a_footer_names_skip(save):
    with pytest.raises(FDIDError, match="skip="):
        read_table(save(*YEARS, "Source,ONS", "Downloaded,2023-01-05"))


@pytest.mark.parametrize(
    ("full", "place", "bad"),
    [
        (range(23), 23, "A,73.5,"),
        (range(23), 23, "A,43.5,7"),
        (range(23), 10, "A,43.5,7"),
        (range(3), 10, "A,73.5,"),
        ([0, 22], 23, "A,43.5,7"),
    ],
)
def test_a_lost_or_cut_cell_is_not_excused_by_an_empty_last_column(full, place, bad, save):
    rows = [f"A,{20 + k}.5,{50 + k}.5" + "," * (k in full) for k in range(23)]
    rows.insert(place, bad)
    with pytest.raises(FDIDError, match=f"Line {place + 2} has 3 cells"):
        read_table(save("site,no2,pm,flag", *rows))


@pytest.mark.parametrize("n_values", [1, 24])
def test_a_short_export_below_a_longer_block_of_details(n_values, save):
    details = ["Name,Jo", *(f"Detail {key},{k}.5" for k, key in enumerate("abcdefgh"))]
    header = ",".join(["site", "time", *(f"h{k:02}" for k in range(n_values))])
    rows = [f"A,2021-01-0{day}" + ",1.5" * n_values for day in range(1, 8)]
    assert read_table(save(*details, "", header, *rows)).shape == (7, 2 + n_values)
