import csv

import numpy as np
import openpyxl
import pandas as pd
import pytest

from builder.errors import ModelError
from builder.tables import open_table
from runners.results import writing
from runners.results.writing import write_results


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet"])
def test_every_digit_and_name_reads_back(tmp_path, suffix):
    values = np.append(np.random.default_rng(1).normal(size=50) * 10.0 ** np.arange(-25, 25), [np.inf, np.nan])
    frame = pd.DataFrame({"=forêt": values}, index=pd.Index(np.arange(52) / 3, name="time"))
    write_results(frame, tmp_path / f"out{suffix}")
    pd.testing.assert_frame_equal(open_table(tmp_path / f"out{suffix}").frame, frame.reset_index(), check_exact=True)


@pytest.mark.parametrize("suffix", [".csv", ".parquet"])
def test_half_of_a_character_is_refused_and_leaves_no_file(tmp_path, suffix):
    broken = pd.Index(["caf\udce9"], dtype=object)
    for frame in (pd.Series(broken, dtype=object), pd.DataFrame([[1]], columns=broken), pd.DataFrame([[1]], broken)):
        with pytest.raises(ModelError, match=r"caf.udce9.* cannot hold"):
            write_results(frame, tmp_path / f"out{suffix}")
    assert not list(tmp_path.iterdir())


def test_text_stays_text_in_spreadsheets(tmp_path):
    frame = pd.DataFrame({"=1+1": ["@x", "-y", "+z", "#N/A"], "b": [-1.5] * 4})
    write_results(frame, tmp_path / "out.xlsx")
    cells = next(openpyxl.load_workbook(tmp_path / "out.xlsx").active.iter_cols())
    assert [(cell.value, cell.data_type) for cell in cells] == [(text, "s") for text in ["=1+1", *frame["=1+1"]]]
    write_results(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == b"'=1+1,b\n'@x,-1.5\n'-y,-1.5\n'+z,-1.5\n#N/A,-1.5\n"


@pytest.mark.parametrize("columns", [["number"], ["label"], ["count", "number", "label", "mixed", "flag", "other"]])
def test_other_programs_read_each_kind_of_cell_as_it_was(tmp_path, monkeypatch, columns):
    monkeypatch.setattr("runners.results.lines._CELLS_AT_ONCE", 12)
    cells = {
        "count": [0, -7, 2**40, 3, 4],
        "number": [5e-324, None, "inf", -1.7976931348623157e308, 0.1 + 0.2],
        "label": ['a, "b"', None, " null],[ ", "line\rend\n<&>", 'a, "b"'],
        "mixed": [1, True, "null", None, 2.5],
        "flag": [True, False, True, True, False],
        "other": [1e-5, 1e16, None, None, 1e22],
    }
    frame = pd.DataFrame(cells).astype({"number": float})[columns]
    expected = [columns, *map(list, zip(*(cells[name] for name in columns)))]
    write_results(frame, tmp_path / "out.xlsx")
    assert list(map(list, openpyxl.load_workbook(tmp_path / "out.xlsx").active.values)) == expected
    write_results(frame, tmp_path / "out.csv")
    with (tmp_path / "out.csv").open(newline="", encoding="utf-8") as file:
        for row, own in zip(csv.reader(file), expected, strict=True):
            for text, value in zip(row, own, strict=True):
                assert (
                    float(text) == value if isinstance(value, float) else text == ("" if value is None else str(value))
                )


def test_mixed_cells_and_layered_headings(tmp_path):
    frame = pd.DataFrame({("fox", 0.5): [1.5, "a * b", None]}, index=pd.Index([1, 2, 3], name="time"))
    write_results(frame, tmp_path / "out.parquet")
    assert pd.read_parquet(tmp_path / "out.parquet")["fox 0.5"].fillna("").tolist() == ["1.5", "a * b", ""]


@pytest.mark.parametrize("shape", [(1_048_576, 1), (1, 16_385)])
def test_what_excel_cannot_hold_is_refused(tmp_path, shape):
    with pytest.raises(ModelError, match="an Excel sheet holds"):
        write_results(pd.DataFrame(np.zeros(shape)), tmp_path / "out.xlsx")
    assert not list(tmp_path.iterdir())


def test_a_failed_write_keeps_the_earlier_file(tmp_path, monkeypatch):
    def fill_the_disk(lines, stream):
        stream.write("half")
        raise OSError(28, "No space left on device")

    (tmp_path / "out.csv").write_text("earlier")
    monkeypatch.setattr(writing, "_print_lines", fill_the_disk)
    with pytest.raises(ModelError, match="No space left"):
        write_results(pd.DataFrame({"a": [1]}), tmp_path / "out.csv")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]


def test_an_unknown_format_is_refused(tmp_path):
    with pytest.raises(ModelError, match=r"must end with \.csv"):
        write_results(pd.DataFrame({"a": [1]}), tmp_path / "out.doc")
