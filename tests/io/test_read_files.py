"""Files as people save them give the clean values, or an error that names the cause."""

import bz2
import gzip

import numpy as np
import pandas as pd
import pytest

from fdid.core.errors import DataWarning, FDIDError
from fdid.datasets import read_laqn, read_table
from fdid.parse.dates import parse_times

CLEAN = """id,town,day,n,x
001,Málaga,2019-04-08,3,1234.5
1,NA,2019-04-13,4,
02,Ely,2019-05-01,5,-0.25
"""
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")
ROWS = CLEAN.splitlines()


@pytest.fixture
def save(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def dated(*days):
    text = CLEAN
    for old, new in zip(["2019-04-08", "2019-04-13", "2019-05-01"], days, strict=True):
        text = text.replace(old, new)
    return text


SAME = {
    "clean": (CLEAN, {}),
    "bom": (CLEAN.encode("utf-8-sig"), {}),
    "utf-16 with tabs": (CLEAN.replace(",", "\t").encode("utf-16"), {}),
    "utf-32": (CLEAN.encode("utf-32"), {}),
    "code page": (CLEAN.encode("cp1252"), {"encoding": "cp1252"}),
    "gzip": (gzip.compress(CLEAN.encode()), {}),
    "old Mac lines": (CLEAN.replace("\n", "\r"), {}),
    "decomposed accent": (CLEAN.replace("á", "a\u0301"), {}),
    "decimal comma": (SEMICOLONS, {}),
    "thousands point": (SEMICOLONS.replace("1234", "1.234"), {}),
    "thousands space": (SEMICOLONS.replace("1234", "1\xa0234"), {}),
    "thousands comma": (CLEAN.replace("1234.5", '"1,234.5"'), {}),
    "typographic minus": (CLEAN.replace("-0.25", "−0.25"), {}),
    "sep line": ("sep=;\n" + SEMICOLONS, {}),
    "title": ("Readings, 2019\n\n" + CLEAN, {}),
    "title over semicolons": ("Readings, 2019\nSource: city, open data\n" + SEMICOLONS, {}),
    "padded title": ("Readings,,,,\nExported,2020-01-01,,,\n,,,,\n" + CLEAN, {}),
    "group names": ("Who,,When,What,\n" + CLEAN, {}),
    "padding": (CLEAN.replace(",", " , "), {}),
    "empty rows": (CLEAN.replace("\n1,", "\n\n  \n,,,,\n1,") + ",,,,\n", {}),
    "trailing separator": (CLEAN.replace("\n", ",\n"), {}),
    "missing marker": (CLEAN.replace("4,\n", "4,n/a\n"), {}),
    "own marker": (CLEAN.replace("4,\n", "4,-999.0\n"), {"missing": [-999]}),
    "repeated header": ("\n".join([*ROWS[:2], ROWS[0], *ROWS[2:]]), {}),
    "footer": (CLEAN + "Total,,,12,1234.25\n\n", {"skip": [-1]}),
    "units": ("\n".join([ROWS[0], ",,,cars,kWh", *ROWS[1:]]), {"skip": [2]}),
    "day first": (dated("08/04/2019", "13/04/2019", "01/05/2019"), {}),
    "month first": (dated("4/8/2019", "4/13/2019", "5/1/2019"), {}),
    "month names": (dated("8 Apr 2019", '"April 13, 2019"', "01-MAY-2019"), {}),
    "short years": (dated("08.04.19", "13.04.19", "01.05.19"), {"dayfirst": True}),
    "capitals": (
        CLEAN.replace(ROWS[0], ROWS[0].upper()),
        {"columns": ["id", "town", "day", "n", "x"]},
    ),
}


@pytest.mark.parametrize(("content", "options"), SAME.values(), ids=SAME)
def test_other_spellings_give_the_clean_values(save, content, options):
    table = read_table(save(content), **options)
    assert list(table.columns) == ["id", "town", "day", "n", "x"]
    assert table["id"].tolist() == ["001", "1", "02"]
    assert table["town"].tolist() == ["Málaga", "NA", "Ely"]
    assert table["day"].dt.strftime("%F").tolist() == ["2019-04-08", "2019-04-13", "2019-05-01"]
    assert table["n"].tolist() == [3, 4, 5]
    assert table["n"].dtype == np.int64
    np.testing.assert_array_equal(table["x"], [1234.5, np.nan, -0.25])


REFUSED = {
    "code page": (CLEAN.encode("cp1252"), "Line 2 .* encoding="),
    "unmarked utf-16": (CLEAN.encode("utf-16-le"), "UTF-16"),
    "workbook": (b"PK\x03\x04....", "read_excel"),
    "empty": ("", "empty"),
    "header only": (ROWS[0], "no rows"),
    "quoted blanks only": (ROWS[0] + '\n"","","","",""\n', "no rows"),
    "no header": ("\n".join(ROWS[1:]), "looks like data"),
    "point or thousands": ("id;x\na;1.234\nb;987\n", "decimal="),
    "comma or thousands": ('id,x\na,"1,234"\nb,987\n', "decimal="),
    "point among commas": ("id;x;lat\na;1,5;51.523\nb;2,5;51.498\n", "'lat'.*decimal="),
    "unquoted comma": (CLEAN.replace("1234.5", "1234,5"), "Line 2 has 6 cells"),
    "cut short": (CLEAN[:-9], "Line 4 has 3 cells"),
    "open quote": (CLEAN.replace("Málaga", '"Málaga').replace("Ely", 'Ely"'), "quote"),
    "total": (CLEAN + "Total,,,12,1234.25\n", r"skip=\[5\]"),
    "day or month": (dated("08/04/2019", "09/04/2019", "01/05/2019"), "'day'.*dayfirst"),
    "both orders": (dated("04/18/2019", "13/04/2019", "01/05/2019"), "mixes"),
    "short years": (dated("08/04/19", "13/04/19", "01/05/19"), "two-digit"),
    "no such day": (dated("2019-02-30", "2019-04-13", "2019-05-01"), "2019-02-30"),
}


@pytest.mark.parametrize(("content", "cause"), REFUSED.values(), ids=REFUSED)
def test_doubtful_files_are_refused_with_the_cause(save, content, cause):
    with pytest.raises(FDIDError, match=f"table.csv: .*{cause}"):
        read_table(save(content))


@pytest.mark.parametrize(("decimal", "value"), [(".", 1.234), (",", 1234)])
def test_decimal_settles_an_ambiguous_number(save, decimal, value):
    assert read_table(save("id;x\na;1.234\nb;987\n"), decimal=decimal)["x"].tolist() == [value, 987]


@pytest.mark.parametrize("marker", ["gone", "No reading was recorded in this interval"])
def test_stamps_keep_their_rows_among_gaps_and_markers(save, marker):
    rows = ["day,x", "13/4/2019,1", "", '" ",', f"{marker},2", ",3", "29/12/2020,4"]
    table = read_table(save("\n".join(rows)), missing=[marker])
    assert table["x"].tolist() == [1, 2, 3, 4]
    assert table["day"].dt.strftime("%F").fillna("").tolist() == [
        "2019-04-13",
        "",
        "",
        "2020-12-29",
    ]


@pytest.mark.parametrize("extra", range(6, 10))
def test_a_long_cell_among_stamps_is_not_cut(save, extra):
    long = "2019-04-14" + " " * extra + "é"
    with pytest.warns(DataWarning, match="on line 4"):
        table = read_table(save(f"day,x\n2019-04-13,1\n\n{long},2\n2019-04-15,3"))
    assert table["day"].tolist() == ["2019-04-13", long, "2019-04-15"]


def test_every_column_can_be_edited(save):
    table = read_table(save(CLEAN))
    for name in table:
        table.loc[0, name] = table.loc[2, name]
    assert table.iloc[0].tolist() == table.iloc[2].tolist()


def test_another_column_shows_the_decimal_mark(save):
    assert read_table(save("x;y\n1,234;0,5\n2,345;1,5\n"))["x"].tolist() == [1.234, 2.345]


def test_numbers_may_name_curve_columns(save):
    table = read_table(save("id,0,1,2,3\na,5,6,7,8\nb,1,2,3,4\n"))
    assert table["3"].tolist() == [8, 4]


def test_long_codes_and_chosen_columns_stay_text(save):
    table = read_table(save("a,b,c\n12345678901234567891,1.10,TRUE\n2,1.1,false\n"), text="b")
    assert table.to_dict("list") == {
        "a": ["12345678901234567891", "2"],
        "b": ["1.10", "1.1"],
        "c": [True, False],
    }


def test_a_likely_code_for_missing_warns(save):
    with pytest.warns(DataWarning, match=r"missing=\[-999\]"):
        read_table(save(CLEAN.replace("4,\n", "4,-999\n")))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FDIDError, match=r"absent\.csv"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2019-04-08T13:05:30", "2019-04-08 13:05:30"),
        ("4/13/2019 12:15 AM", "2019-04-13 00:15"),
        ("4/13/2019 12:15:00 PM", "2019-04-13 12:15"),
        ("30/04/2019 24:00", "2019-05-01"),
        (20190408, "2019-04-08"),
    ],
)
def test_times_of_day(text, expected):
    assert parse_times(pd.Series([text]), "time").clock[0] == pd.Timestamp(expected)


HEADER = "Site,Species,ReadingDateTime,Value,Units,Provisional or Ratified\r\n"


def download(*rows):
    return HEADER + "".join(f"{row}\r\n" for row in rows)


def test_laqn_files_join_with_one_column_per_species(save, tmp_path):
    first = ["MY1,NO2,08/04/2019 13:00,61.5,ug m-3,P", "MY1,NO2,09/04/2019 13:00,,ug m-3,P"]
    save(download(*first, "MY1,PM2.5,08/04/2019 13:00,9,ug/m3,P"), "a.csv")
    save(download(first[0][:-1] + "R", "CR5,NO2,08/04/2019 13:00,40,ug/m3,R"), "b.CSV")
    frame = read_laqn(tmp_path)
    assert frame["site"].tolist() == ["CR5", "MY1", "MY1"]
    assert frame["time"].tolist() == [pd.Timestamp(f"2019-04-0{d} 13:00Z") for d in (8, 8, 9)]
    np.testing.assert_array_equal(frame["no2"], [40, 61.5, np.nan])
    np.testing.assert_array_equal(frame["pm2_5"], [np.nan, 9, np.nan])
    assert frame["no2_ratified"].tolist() == [True, True, False]
    pd.testing.assert_frame_equal(frame, read_laqn(str(tmp_path / "*.[cC]*")))


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("MY1,NO2,08/04/2019 13:00,60,ug m-3,R", "twice with different values"),
        ("MY1,NO2,08/04/2019 14:00,30,ppb,R", "several units"),
        ("MY1,NO2,08/05/2019 13:00,30,ug m-3,R", "dayfirst"),
        ("MY1,NO2,9/4/2019 13:00,30,ug m-3,R", "dayfirst"),
        (",NO2,08/04/2019 14:00,30,ug m-3,R", "'Site' is empty"),
        ("MY1,<b>NO2</b>,08/04/2019 14:00,30,ug m-3,R", "'Species'"),
    ],
)
def test_laqn_conflicts_are_refused(save, second, cause):
    with pytest.raises(FDIDError, match=cause):
        read_laqn(save(download("MY1,NO2,08/04/2019 13:00,61.5,ug m-3,R", second)))


LEFT_AS_TEXT = {
    "word among numbers": (CLEAN.replace("1234.5", "about 3"), "'x'.*'about 3' on line 2"),
    "spreadsheet error": (CLEAN.replace(",5,", ",#DIV/0!,"), "'n'.*line 4.*missing="),
    "brackets": (CLEAN.replace("-0.25", "(0.25)"), r"'\(0.25\)'"),
    "mixed marks": (SEMICOLONS.replace("-0,25", "-0.25"), "decimal mark"),
    "units": ("\n".join([ROWS[0], ",,,cars,kWh", *ROWS[1:]]), r"skip=\[2\]"),
}


@pytest.mark.parametrize(("content", "cause"), LEFT_AS_TEXT.values(), ids=LEFT_AS_TEXT)
def test_a_column_that_cannot_be_read_stays_text_with_a_warning(save, content, cause):
    with pytest.warns(DataWarning, match=cause):
        table = read_table(save(content))
    assert any(table[name].dtype.kind == "O" for name in ("n", "x"))


def test_repeated_names_take_the_heading_above_them_or_a_number(save):
    text = "Meter,Kitchen,,Garage,\nday,kwh,flag,kwh,flag\n"
    text += "2024-01-05,1.5,A,7.5,B\n2024-01-06,2.5,A,8.5,A\n"
    with pytest.warns(DataWarning, match="more than once"):
        assert read_table(save(text))["Garage kwh"].tolist() == [7.5, 8.5]
        assert list(read_table(save(text.split("\n", 1)[1])))[1::2] == ["kwh_1", "kwh_2"]


def test_the_table_is_found_between_a_smaller_one_and_notes(save):
    text = "station,height,owner,since,kind\nEly,12,city,1998,urban\n\n" + "day,rain,sun\n"
    text += (
        "".join(f"{day:02d}jan2024,{day}.5,..\n" for day in range(1, 20)) + "\nSource: the city\n"
    )
    with pytest.warns(DataWarning, match="Source: the city"):
        table = read_table(save(bz2.compress(text.encode(), 1)))
    assert table["day"].tolist() == list(pd.date_range("2024-01-01", periods=19))
    assert table["rain"].sum() == 199.5
    assert table["sun"].isna().all()


@pytest.mark.parametrize(
    ("late", "cause"),
    [("a,1.5\n", "2 cells"), ("a,1.5,2,3\n", "4 cells"), ('a,"1.5,2\n', "cells|quote")],
)
def test_a_bad_row_far_down_is_found(save, late, cause):
    with pytest.raises(FDIDError, match=cause):
        read_table(save("id,x,n\n" + "a,1.5,2\n" * 3000 + late + "a,1.5,2\n"))


def test_what_the_first_rows_do_not_show_is_still_read_right(save):
    table = read_table(save("id,x\n" + "10,1.5\n" * 3000 + "007, n.a. \n"))
    assert table["id"].iloc[-1] == "007"
    assert table["x"].isna().sum() == 1
    with pytest.warns(DataWarning, match="'<0.1' on line 3002"):
        read_table(save("id,x\n" + "10,1.5\n" * 3000 + "11,<0.1\n"))


@pytest.mark.filterwarnings("error")
def test_floats_written_in_full_come_back_to_the_last_digit(save):
    values = np.random.default_rng(0).normal(size=500).tolist()
    text = "id,x\n" + "".join(f"{k},{value!r}\n" for k, value in enumerate(values))
    assert read_table(save(text))["x"].tolist() == values


@pytest.mark.parametrize(
    ("rows", "cause"),
    [('B,2.5,"\nC,3.5,"\nD,4.5,ok', "swallows"), ('"B, east",1.5,ok\nC,2.5\nD,1.5,ok', "Line 603")],
)
def test_quotes_late_in_a_file_hide_no_row(rows, cause, tmp_path):
    (tmp_path / "r.csv").write_text("site,y,note\n" + "A,1.5,ok\n" * 600 + rows)
    with pytest.raises(FDIDError, match=cause):
        read_table(tmp_path / "r.csv")


def test_text_that_only_resembles_parquet_or_a_footer(tmp_path):
    data = pd.DataFrame({"PAR1": [1.5, 1.6], "y": [2.5, 2.6], "note": ["ok", "moved\n\nchecked"]})
    data.to_csv(tmp_path / "r.csv", index=False)
    assert read_table(tmp_path / "r.csv").to_dict() == data.to_dict()
