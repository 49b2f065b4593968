"""Workbooks and Parquet files."""

from datetime import date, time, timedelta
from decimal import Decimal

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

from rsim.errors import ProblemError
from rsim.files.tables import TableOptions, limits, read_table


def read(path, columns=None, **options):
    return read_table(path, columns, TableOptions(**options), "data")


def first_column(path, columns=None, **options):
    return read(path, columns, **options).values[:, 0].tolist()


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.dat")
        return tmp_path / "book.dat"

    return save


@pytest.fixture
def parquet(tmp_path):
    def save(**columns):
        pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "table.dat")
        return tmp_path / "table.dat"

    return save


def test_a_table_away_from_the_corner(workbook):
    rows = [[], [], [None, "Title"], [None, "id", " Wait"], [None, 1, 1.5], [], [None, 2, "2,25"]]
    path = workbook(log=rows)
    assert first_column(path, ["wait"]) == [1.5, 2.25]
    assert first_column(path, [3], header=4) == [1.5, 2.25]
    with pytest.raises(ProblemError, match=r"row 8 .* 'soon'"):
        read(workbook(log=[*rows, [None, 3, "soon"]]), ["wait"])
    assert first_column(workbook(log=[[], [None, 1.5], [None, 2]])) == [1.5, 2]


def test_choosing_a_sheet(workbook):
    path = workbook(notes=[["hello"]], may=[["wait"], [1]], june=[["wait", "gap"], [2, 3]])
    assert first_column(path, ["gap"]) == [3]
    assert first_column(path, ["wait"], sheet="June") == [2]
    assert first_column(path, ["wait"], sheet=3) == [1]
    with pytest.raises(ProblemError, match=r"'may', 'june'\. Set data\.sheet"):
        read(path, ["wait"])
    with pytest.raises(ProblemError, match="Did you mean 'june'"):
        read(path, ["wait"], sheet="juin")


def test_time_cells(workbook):
    path = workbook(log=[["wait"], [time(0, 3, 25)], [timedelta(hours=26, seconds=1.5)]])
    assert first_column(path) == [205, 93601.5]
    path = workbook(log=[["wait"], [time(3, 25)]])
    assert "data.duration" in read(path).warnings[0]
    assert first_column(path) == first_column(path, duration="hh:mm") == [12300]
    assert first_column(path, duration="mm:ss") == [205]


@pytest.mark.parametrize("cell", [True, date(2024, 3, 1)])
def test_cells_stored_as_numbers_that_are_not(workbook, cell):
    with pytest.raises(ProblemError, match="row 3"):
        read(workbook(log=[["wait"], [1], [cell]]))


def test_a_far_off_cell_is_refused_before_the_sheet_is_loaded(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = 1
    book.active["ZZ30000"] = 2
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(ProblemError, match="farthest value"):
        read(tmp_path / "book.xlsx")


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (pyarrow.array([1, None, 2]), [1, 2]),
        (pyarrow.array([1.5, float("nan")], pyarrow.float32()), [1.5]),
        (pyarrow.array([Decimal("0.3"), None]), [0.3]),
        (pyarrow.array([timedelta(seconds=205.5), None]), [205.5]),
        (pyarrow.array([time(0, 3, 25), None], pyarrow.time32("s")), [205]),
        (pyarrow.array(["1,5", None, "2"]), [1.5, 2]),
        (pyarrow.array(["0:03:25", None]).dictionary_encode(), [205]),
    ],
)
def test_parquet_types(parquet, array, expected):
    table = read(parquet(Wait=array), ["wait"])
    assert table.values[:, 0].tolist() == expected
    assert "skipped 1 of" in table.warnings[0]


def test_parquet_columns(parquet):
    path = parquet(note=["a", "b"], gap=[1, 2], wait=[3.5, 4.5])
    assert read(path, ["wait", 2]).values.tolist() == [[3.5, 1], [4.5, 2]]
    assert first_column(parquet(wait=[1.5], __index_level_0__=[7])) == [1.5]


@pytest.mark.parametrize(
    ("cells", "message"),
    [([1.0, float("inf")], "row 2 .* infinite"), (["1", "x"], "row 2 .* 'x'"), ([True], "bool")],
)
def test_parquet_errors(parquet, cells, message):
    with pytest.raises(ProblemError, match=message):
        read(parquet(wait=cells))


def test_unpacked_size_and_damage(workbook, parquet, monkeypatch):
    for path in (workbook(log=[[1.5]]), parquet(wait=[1.5])):
        with monkeypatch.context() as patch:
            patch.setattr(limits, "UNPACKED_BYTES", 10)
            with pytest.raises(ProblemError, match="unpacked"):
                read(path)
        path.write_bytes(path.read_bytes()[:-30])
        with pytest.raises(ProblemError, match="cannot be read as"):
            read(path)
