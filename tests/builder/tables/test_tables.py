import math

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from builder.errors import ModelError, ModelWarning
from builder.tables import open_table, read_cells
from builder.tables.numbers import cell_name

CLEAN = "site,r fox,K\nforêt,1.125,1200.5\nfield,-0.9,30\n"
VALUES = {"site": ["forêt", "field"], "r fox": [1.125, -0.9], "K": [1200.5, 30]}


@pytest.fixture
def file(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


def all_numbers(path):
    table = open_table(path)
    return [table.numbers(heading, blanks=False) for heading in table.frame]


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", ";").replace(".", ","),
        "sep=|\n" + CLEAN.replace(",", "|"),
        "site;r fox;K\nforêt;1,125;1.200,5\nfield;\u22120,9;30\n",
        'site,r fox,K\nforêt,112.5%,"1,200.5"\nfield,-9e-1,３０\n',
        "Counts, by site\nYear,2020\n\n" + CLEAN.replace("\n", "\n,,\n"),
        "# made by hand\n" + CLEAN + "# the end\n",
        "".join(f",{line},,\n" for line in CLEAN.splitlines()),
        "Site,R_FOX,k\n" + CLEAN.partition("\n")[2],
    ],
)
def test_files_as_people_save_them_read_like_a_clean_one(file, content):
    table = open_table(file(content), expected=list(VALUES))
    assert {name: table.frame[table.require(name)].tolist() for name in VALUES} == VALUES
    assert open_table(file(content)).frame.to_numpy().T.tolist() == list(VALUES.values())


@pytest.mark.parametrize(
    ("content", "cells"),
    [
        ("a,1,2\n\nb,,3,4\n", [["a", 1, 2], [], ["b", None, 3, 4]]),
        ("x\n1\n\n2\n", [["x"], [1], [], [2]]),
        ("r fox\n0,25\n1,5\n", [["r fox"], [0.25], [1.5]]),
        ("a,\n1,2\n3,4\n", [["a", None], [1, 2], [3, 4]]),
        ("a[N, 2],b\n1,STEP(1, 5)\n", [["a[N, 2]", "b"], [1, "STEP(1, 5)"]]),
        ("t  x\n0  1.5\n1  2.5\n", [["t", "x"], [0, 1.5], [1, 2.5]]),
        ("Sus,Inf\n1_0,inf\n", [["Sus", "Inf"], ["1_0", math.inf]]),
    ],
)
def test_cells_keep_their_places(file, content, cells):
    assert read_cells(file(content)) == cells


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,b\n1,"1,234"\n', "cell B2: '1,234' could hold a decimal mark"),
        ("a;b\n1;1.234\n", "cell B2: '1.234' could hold"),
        ("Title\n\na,b\n1,2\n3,many\n", "line 5: cell B5, under 'b': 'many' is not a number"),
        ("a,b\n1,\n", "cell B2, under 'b': a number is needed"),
        ("a,b\n1,2\n3,4,5\n", "cell C3 has no heading"),
        ("a\n#DIV/0!\n1\n2\n", "cell A2, under 'a'"),
        ("a\nabout 0.25\n1\n2\n", "cell A2, under 'a'"),
        ("a b,A_B\n1,2\n", "have the same name"),
        ('a,b\n1,"2\n3,4\n', "never closes"),
        ("1,2\n3,4\n", "no row of headings"),
        ("a,b\n", "no rows"),
        ("", "empty"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" + bytes(range(1, 200)), "not a table"),
        (b"PK\x03\x04 cut short", "Excel workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(file, content, message):
    with pytest.raises(ModelError, match=message) as caught:
        all_numbers(file(content))
    assert "table.csv" in str(caught.value)


def test_a_missing_column_gets_a_hint(file):
    with pytest.raises(ModelError, match="no column 'sites'; did you mean 'site'"):
        open_table(file(CLEAN)).require("sites")


def test_a_row_of_totals_is_not_data(file):
    with pytest.warns(ModelWarning, match="line 4"):
        assert open_table(file(CLEAN + "Total,0.225,1230.5\n")).frame.to_dict("list") == VALUES


def test_row_names_and_numbered_headings(file):
    assert open_table(file(",a,b\nx,1,NA\ny,2,3\n")).frame.fillna(-1).to_dict("list") == {
        "": ["x", "y"],
        "a": [1, 2],
        "b": [-1, 3],
    }
    assert list(open_table(file("site,2020,2021\nx,1,2\n")).frame) == ["site", "2020", "2021"]


def test_a_row_of_data_above_the_headings_is_refused(file):
    with pytest.raises(ModelError, match="line 1: this row of numbers stands above the headings"):
        open_table(file("1,2\na,b\n3,4\n5,6\n"))


def test_excel_sheets(tmp_path):
    path = workbook(tmp_path / "t.xlsx", Data=[["Title"], [], [None, "a", "b"], [None, 1, " 2,5"]], Other=[["c"], [3]])
    with pytest.raises(ModelError, match=r"'Data'.* 'Other' all hold numbers; name one"):
        open_table(path)
    assert open_table(path, sheet="Data").frame.to_dict("list") == {"a": [1], "b": [2.5]}
    assert read_cells(path, "data")[3] == [None, 1, 2.5]
    assert read_cells(path, "OTHER") == [["c"], [3]]
    with pytest.raises(ModelError, match="no sheet 'Dta'; did you mean 'Data'"):
        read_cells(path, "Dta")


def test_a_formula_that_was_never_computed_is_not_a_blank(tmp_path):
    with pytest.raises(ModelError, match=r"cell B2, under 'b': '=A2\*2' is not a number"):
        all_numbers(workbook(tmp_path / "t.xlsx", Data=[["a", "b"], [1, "=A2*2"]]))


def test_frames_and_parquet(tmp_path):
    frame = pd.DataFrame({"Fox": ["1.5", "x"]}, index=pd.Index([0, 5], name="Time"))
    frame.to_parquet(tmp_path / "t.parquet")
    for source in (frame, tmp_path / "t.parquet"):
        assert open_table(source).numbers("time").tolist() == [0, 5]
        with pytest.raises(ModelError, match="row 2, column 'Fox': 'x' is not a number"):
            open_table(source).numbers("fox")
    assert list(frame) == ["Fox"]


def test_cell_names():
    assert [cell_name(0, column) for column in (0, 25, 26, 701, 702)] == ["A1", "Z1", "AA1", "ZZ1", "AAA1"]


numbers = st.floats(allow_nan=False, allow_infinity=False)


@given(
    st.lists(st.lists(numbers, min_size=2, max_size=2), min_size=1, max_size=4), st.sampled_from([",.", ";,", "\t."])
)
def test_every_float_reads_back_exactly(tmp_path_factory, rows, marks):
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    path.write_text("\n".join(marks[0].join(str(own).replace(".", marks[1]) for own in row) for row in ["ab", *rows]))
    assert open_table(path).frame.to_numpy().tolist() == rows


@pytest.mark.parametrize(("far", "value"), [("2.5", 1234), ("2,5", 1.234)])
def test_a_cell_far_down_a_long_table_decides_the_decimal_mark(tmp_path, far, value):
    (tmp_path / "long.txt").write_text("a\tb\n1\t1,234\n" + "1\t2\n" * 5000 + f"1\t{far}\n", encoding="utf-8")
    assert open_table(tmp_path / "long.txt").numbers("b")[[0, -1]].tolist() == [value, 2.5]
