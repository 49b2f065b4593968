"""Text files give the clean file's values, or a message that names the way out."""

import csv
import io
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from rsim.errors import ProblemError
from rsim.files.tables import TableOptions, limits, read_table

PLACE = "inputs.service.data"
WAITS = [1.5, 2.25, 1234.5]


@pytest.fixture
def read(tmp_path):
    def read(content, columns=("wait",), **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, columns, TableOptions(**options), PLACE)

    return read


@pytest.mark.parametrize(
    "text",
    [
        "id,wait\n1,1.5\n2,2.25\n3,1234.5",
        "id,wait\r1,1.5\r2,2.25\r3,1234.5\r",
        "id\twait\r\n1\t1,5\r\n2\t2,25\r\n3\t1\u202f234,5\r\n",
        "id;wait\n1;1,5\n2;2,25\n3;1.234,5\n",
        "id|wait\n1|1.5\n2|2.25\n3|1'234.5\n",
        'id,wait\n1,1.5\n2,2.25\n3,"1,234.5"\n',
        'id,wait\n1,"1,5"\n2,"2,25"\n3,"1234,5"\n',
        "sep=;\nid;wait\n1;1.5\n2;2.25\n3;1234.5\n",
        "Waits, March 2024\n\nid,wait\n1,1.5\n,\n2,2.25\n\n3,1234.5\n\n",
        "wait,\nid,wait\n1,1.5\n2,2.25\n3,1234.5\n",
        "id, WAIT\u00a0\n1, 1.5\n2, +2.25 \n3, 1.2345E3\n",
        "  id   wait\n   1    1.5\n   2\t2.25\n   3 1234.5\n",
        "# id wait\n1 1.5\n2 2.25\n3 1234.5\n",
        '"id" "wait"\n"1" 7 1.5\n"2" 8 2.25\n"3" 9 1234.5\n',
        'note,wait\n"a;1;\nb",1.5\nc;2;d,2.25\ne;3;f,1234.5\n',
    ],
)
def test_layouts(read, text):
    table = read(text)
    assert table.values.dtype == np.float64
    assert table.values.tolist() == [[wait] for wait in WAITS]
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("1.5\n2\n", None, [1.5, 2]),
        ("7", None, [7]),
        ("1.234\n2.345\n", None, [1.234, 2.345]),
        ("id,wait\n1,1.234\n2,2.345\n", ["wait"], [1.234, 2.345]),
        ("wait\n1,5\n2,25\n", ["wait"], [1.5, 2.25]),
        ("wait\n1,5\n2,25\n", None, [1.5, 2.25]),
        ("1,5\n2\n3,25\n", [1], [1.5, 2, 3.25]),
        ("wait time\n1 234\n987\n", ["Wait  Time"], [1234, 987]),
        ("wait time\n1.5\n2\n", None, [1.5, 2]),
        ("wait\n1,234\n1,234,567\n12,34,567\n", None, [1234, 1234567, 1234567]),
        ("wait\n\u22121.5\n.5\n", None, [-1.5, 0.5]),
        ("id,wait\n1,3\n2,5\n", ["wait"], [3, 5]),
        ("1,3\n2,5\n", [2], [3, 5]),
        ("Title\n1,3.5\n2,5.5\n", [2], [3.5, 5.5]),
        ("Title\nid,wait\n1,3.5\n2,5.5\n", [2], [3.5, 5.5]),
        ("a;wait\n0,5;1,234\n0,7;2,345\n", ["wait"], [1.234, 2.345]),
        ("id,2024\n1,3.5\n2,5.5\n", ["2024"], [3.5, 5.5]),
        ("Wait,wait\n1.5,2\n", ["wait"], [2]),
        ("wait\n0:03:25\n26:00:00.5\n0\n3:25.5\n", None, [205, 93600.5, 0, 205.5]),
        ("wait\n1 days 00:03:25\n0 days 00:00:01\n", None, [86605, 1]),
    ],
)
def test_reads_without_options(read, text, columns, expected):
    table = read(text, columns)
    assert table.values[:, 0].tolist() == expected
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *(("Durée", f"utf-{form}") for form in ("8", "8-sig", "16", "16-le", "16-be", "32")),
        ("Durée", "cp1252"),
        ("Время", "cp1251"),
        ("待ち時間", "cp932"),
    ],
)
def test_encodings(read, name, encoding):
    content = f"{name};id\r\n1,5;1\r\n2,25;2\r\n".encode(encoding)
    assert read(content, [name]).values.tolist() == [[1.5], [2.25]]


@pytest.mark.parametrize(
    ("text", "columns", "key", "value", "expected"),
    [
        ("wait\n1,234\n2,345\n", None, "decimal", ",", [1.234, 2.345]),
        ("wait\n1,234\n987\n", None, "decimal", ".", [1234, 987]),
        ('id,wait\n1,"1,001"\n2,"2,345"\n', [2], "decimal", ".", [1001, 2345]),
        ("id;wait\n1;1.234\n2;2.345\n", [2], "decimal", ",", [1234, 2345]),
        ("1,5\n2,25\n", [1], "decimal", ",", [1.5, 2.25]),
        ("1,5\n2,25\n", [1], "delimiter", ",", [1, 2]),
        ("1,5\n2,25\n", None, "delimiter", False, [1.5, 2.25]),
        ("Title\n1,5\n2,25\n", [1], "delimiter", ",", [1, 2]),
        ("wait\n3:25\n", None, "duration", "mm:ss", [205]),
        ("wait\n3:25\n0:00:01\n", None, "duration", "hh:mm", [12300, 1]),
        ("count,2\nid,wait\n1,3.5\n2,4.5\n", [2], "header", 2, [3.5, 4.5]),
    ],
)
def test_an_ambiguity_names_the_key_that_settles_it(read, text, columns, key, value, expected):
    with pytest.raises(ProblemError, match=f"{PLACE}.{key}"):
        read(text, columns)
    assert read(text, columns, **{key: value}).values[:, 0].tolist() == expected


@pytest.mark.parametrize(("last", "first"), [("0.5", 1234), ("0,5", 1.234)])
def test_the_last_of_many_rows_settles_the_first(read, last, first):
    values = read("id;wait\n" + "1;1,234\n" * 25_000 + f"1;{last}\n").values[:, 0]
    assert values.tolist() == [first] * 25_000 + [0.5]


@pytest.mark.parametrize(
    ("text", "columns", "expected", "warning"),
    [
        ("a,b,c\n1,2,\n3,,x\nNA,4,\n5,6,\n", ["b", 1], [[2, 1], [6, 5]], "2 of 4 rows"),
        ("wait\n1\n\n2\n\n", None, [[1], [2]], "1 of 3 rows"),
        ("wait\nNaN\n1\n2\n", None, [[1], [2]], "first is row 2"),
        ("id,wait\n1,1.5\n2,2.5\nTotal,4\n", ["wait"], [[1.5], [2.5]], "row 4"),
        ("wait\n987\n1.234\n850\n", None, [[987], [1.234], [850]], "separates thousands"),
        ("a;wait\n0,5;1.234\n", ["wait"], [[1234]], "read as thousands"),
        ("Title\nwait\n1\n2\n", None, [[1], [2]], "row 2 was taken as the header"),
        ("0,1\n1.5,2.5\n", [2], [[1], [2.5]], "column numbers"),
    ],
)
def test_warnings(read, text, columns, expected, warning):
    table = read(text, columns)
    assert table.values.tolist() == expected
    assert len(table.warnings) == 1
    assert warning in table.warnings[0]


@pytest.mark.parametrize(
    ("content", "columns", "message"),
    [
        ('Title\n\nnote,wait\n"a\nb",1\n\nc,soon\n', ["wait"], "row 7 .* 'soon'"),
        ("wait\n#DIV/0!\n1\n2\n", None, "row 2 .* '#DIV/0!'"),
        ("wait\nabout 1.5\n1\n2\n", None, "row 2 .* 'about 1.5'"),
        ("1.5x\n1\n2\n", None, "row 1 .* '1.5x'"),
        ("wait\n1\n10²\n", None, "row 3"),
        ("wait\n1\n1_0\n", None, "row 3"),
        ("wait\n1\n-Inf\n", None, "row 3 .* infinite"),
        ("wait\n1\n1e999\n", None, "row 3 .* infinite"),
        ("id,wait\n1,2.5\n", ["wiat"], "Did you mean 'wait'"),
        ("wait,wait\n1,2.5\n", ["wait"], "duplicated, in columns 1, 2"),
        ("id,wait\n1,2.5\n", None, "2 columns: 'id', 'wait'"),
        ("id,wait\n1,2.5\n", [3], "no column 3"),
        ("1.5\n2\n", ["wait"], "no header"),
        ("id,wait\n1,2,5\n2,3,5\n", ["wait"], "row 2 .* 3 cells"),
        ("id wait cost\n1 2.5 3\n2 4\n", ["wait"], "row 3 .* 2 cells"),
        ("id;wait\n1;2.5\n2;3,5\n", ["wait"], "mixes decimal points"),
        ("wait\n0:03:25\n12\n", None, "mixes durations"),
        ('wait,note\n1,"a\n2,b\n', ["wait"], "row 2 .* quote"),
        ("", None, "empty"),
        ("id,wait\n", ["wait"], "no rows"),
        ("id,wait\n1,\n", ["wait"], "every row lacks"),
        (b"\x1f\x8b\x08", None, "gzip"),
        (b"\x89PNG\r\n\x1a\n\0" + b"a" * 40, None, "not a text"),
        ("1\n", [0], "0 is not a column"),
        ("1\n", [True], "true is not a column"),
    ],
)
def test_errors(read, content, columns, message):
    with pytest.raises(ProblemError, match=f"{PLACE}.*{message}"):
        read(content, columns)


@pytest.mark.parametrize("key", [field.name for field in fields(TableOptions)])
@pytest.mark.parametrize("value", [True, 0, 1.5, "", "base64", [1], {}, 99])
def test_bad_options_name_their_key(read, key, value):
    with pytest.raises(ProblemError, match=f"{PLACE}.{key}"):
        read("wait\n1\n", **{key: value})


def test_options_that_contradict_the_file(read):
    with pytest.raises(ProblemError, match="row 2, which does not fit"):
        read("wait\n1.5\n", decimal=",")
    with pytest.raises(ProblemError, match="not valid utf-8"):
        read("é\n1\n".encode("cp1252"), None, encoding="utf-8")
    with pytest.raises(ProblemError, match="row 1"):
        read("wait\n1\n", None, header=False)


def test_a_header_below_a_long_preamble(read):
    assert read("note 1\n" * 300 + "id;wait\n1;2,5\n", header=301).values.tolist() == [[2.5]]


def test_paths_that_are_not_files(tmp_path):
    for path, message in [(tmp_path, "folder"), (tmp_path / "absent.csv", "no such file")]:
        with pytest.raises(ProblemError, match=message):
            read_table(path, None, TableOptions(), PLACE)


@pytest.mark.parametrize("limit", ["FILE_BYTES", "LINE_BYTES", "ROWS", "VALUES"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    with pytest.raises(ProblemError, match="the limit is 3"):
        read("wait\n1\n2\n3\n4\n")


def test_text_needs_no_heavy_import():
    code = (
        "import sys, rsim.files.tables; assert not {'pyarrow', 'python_calamine'} & {*sys.modules}"
    )
    subprocess.run([sys.executable, "-c", code], check=True, cwd=Path(__file__).parents[2])


@settings(
    max_examples=100,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)
@given(
    values=st.lists(
        st.floats(allow_nan=False, allow_infinity=False)
        | st.integers(-(10**6), 10**6).map(lambda whole: whole / 1000),
        min_size=1,
        max_size=8,
    ),
    delimiter=st.sampled_from(",;\t "),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    title=st.sampled_from(["", "Durée, 2024\r\n\r\n"]),
)
def test_round_trip(read, values, delimiter, decimal, encoding, title):
    text = io.StringIO()
    rows = [(index, repr(value).replace(".", decimal)) for index, value in enumerate(values)]
    csv.writer(text, delimiter=delimiter).writerows([("id", "wait"), *rows])
    content = (title + text.getvalue()).encode(encoding)
    try:
        table = read(content)
    except ProblemError as error:
        assert f"{PLACE}.decimal" in str(error)
        table = read(content, decimal=decimal)
    assert table.values[:, 0].tolist() == values
