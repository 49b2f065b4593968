"""Logs give the gaps and durations that they were made from, or a message with the way out."""

import doctest
import re
from datetime import UTC, date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pyarrow
import pyarrow.parquet
import pytest

import rsim
from rsim.errors import ProblemError
from rsim.files import problem_file
from rsim.files.tables import TableOptions, read_events, read_table

BERLIN = "Europe/Berlin"
LOG = """opened,closed,Outcome,desk,fee
2023-05-16 09:00:00,2023-05-16 09:02:00,Done ,1,$4.50
2023-05-16 09:04:00,2023-05-16 09:04:30,quit,2,waived
2023-05-16 09:01:00,2023-05-16 09:06:00,done,2.0,"$1,200.00"
2023-05-16 09:10:00,,DONE,3,-$3
"""


@pytest.fixture
def read(tmp_path):
    def read(content, columns=None, reader=read_table, **options):
        path = tmp_path / "log.dat"
        if isinstance(content, str):
            path.write_text(content, encoding="utf-8")
        elif isinstance(content, bytes):
            path.write_bytes(content)
        elif isinstance(content, dict):
            pyarrow.parquet.write_table(pyarrow.table(content), path)
        else:
            book = openpyxl.Workbook()
            for row in content:
                book.active.append(row)
            book.save(path)
        return reader(path, columns, TableOptions(**options), "data")

    return read


def column(*cells):
    return "\n".join(["at", *map(str, cells)])


def flat(table):
    return table.values[:, 0].tolist()


@pytest.mark.parametrize("header", ["at\n", ""])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S,000 +0530",
        "%Y-%m-%d %H:%M:%S EST",
        "%Y/%m/%d %H:%M:%S",
        "%Y年%m月%d日 %H:%M:%S",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M%S",
        "%d/%m/%Y %H:%M:%S",
        "%d.%m.%Y, %H.%M.%S",
        "%m/%d/%y %I:%M:%S\u202f%p",
        "%d-%b-%y %H:%M:%S",
        "%d/%b/%Y:%H:%M:%S -0700",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%B %d, %Y at %I:%M:%S %p",
        "%H:%M:%S",
        "%I:%M:%S %p",
    ],
)
def test_forms_over_noon_midnight_and_new_year(read, form, header):
    gaps = np.random.default_rng(1).integers(1, 7200, 40).tolist()
    times = [datetime(2023, 12, 31, 9) + timedelta(0, int(own)) for own in np.cumsum([0, *gaps])]
    table = read(header + "\n".join(own.strftime(form) for own in times), gaps=True)
    assert flat(table) == gaps
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("cells", "options", "gaps"),
    [
        (["2024-02-28", "2024-03-01"], {"unit": "days"}, [2]),
        (["2024-01-01 23:59:59.9", "2024-01-01 24:00:00"], {}, [0.1]),
        (["2024-01-01T12:00+01:00", "2024-01-01T11:30Z"], {"unit": "minutes"}, [30]),
        (["2024-11-03 01:50 EDT", "2024-11-03 01:10 EST"], {}, [1200]),
        (["2024-01-01 12:00 IST", "2024-01-01 07:00 UTC"], {"zone": "Asia/Kolkata"}, [1800]),
        (["01/02/2024 8:00", "02/02/2024 8:00"], {"format": "%d/%m/%Y"}, [86400]),
        (["01/02/24", "02/02/24"], {"format": "%m/%d/%y", "unit": "days"}, [31]),
        (
            ["Fri Mar  1 08:00:10 2024", "Fri Mar  1 08:00:12 2024"],
            {"format": "%a %b %e %T %Y"},
            [2],
        ),
        (["0830", "0915"], {"format": "%H%M"}, [2700]),
        ([5, 155, 1005], {"format": "%H%M", "unit": "minutes"}, [110, 490]),
        (["Jun 14 09:05:10", "Jun 14 09:12:40", "Jun 14 10:31:00"], {}, [450, 4700]),
        (["Tue 31 Dec 23:59", "Wed 1 Jan 00:01"], {}, [120]),
        (["Jan  1 00:02:00", "Jan  1 00:01:00", "Dec 31 23:59:00"], {}, [120, 60]),
        (["Feb 28 12:00", "Feb 29 12:00", "Mar 1 12:00"], {"unit": "days"}, [1, 1]),
        (["Feb 28 12:00", "Mar 1 12:00"], {"unit": "days", "year": 2024}, [2]),
        (["14.06. 09:05", "15.06. 09:05"], {"format": "%d.%m.", "unit": "days"}, [1]),
        (["8:00:00:95", "8:00:00:100"], {"format": "%H:%M:%S:%L"}, [0.005]),
        (["8:00:00:095", "8:00:00:100"], {}, [0.005]),
        (["PT1M", "PT2M30S"], {}, [90]),
        ([1700000000, 1700000090], {"unit": "minutes"}, [1.5]),
        ([1700000000000, 1700000000250], {"format": "%s"}, [0.25]),
        ([45000.5, 45000.75], {"format": "spreadsheet", "unit": "hours"}, [6]),
        ([45000.5, 45000.75], {"format": "number"}, [0.25]),
        ([3.5, 1, 10], {}, [2.5, 6.5]),
        (["23:00:00", "25:30:00"], {}, [9000]),
        (["0:10:00", "23:50:00", "23:45:00", "23:44:00", "23:42:00"], {}, [120, 60, 300, 1200]),
        (["3:25", "4:00"], {"duration": "mm:ss"}, [35]),
        (["2024-03-31 01:59", "2024-03-31 03:01"], {"zone": BERLIN}, [120]),
        (["2024-03-31 01:59", "2024-03-31 03:01"], {"zone": "UTC"}, [3720]),
    ],
)
def test_gaps(read, cells, options, gaps):
    table = read(column(*cells), ["at"], gaps=True, **options)
    assert flat(table) == gaps
    assert table.warnings == ()


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["01/02/2024", "02/02/2024"], {}, 'row 2 .* data.format = "%d/%m/%Y" or "%m/%d/%Y"'),
        (["13.02.24", "14.02.24"], {}, '"%y.%m.%d"'),
        (["13/02/2024", "02/14/2024"], {}, "row 2 .* day first, .* row 3"),
        (["13/02/2024", "2024-03-02"], {}, "data.format"),
        (["2023-02-28", "2023-02-29"], {}, "row 3 .* not a date"),
        (["28/02/2023", "30/02/2023"], {"format": "%d/%m/%Y"}, "row 3 .* not a date"),
        (["2023-02-28", "9999-12-31"], {}, "row 3 .* data.missing"),
        (["2023-02-28 08:00", "2023-02-28 25:00"], {}, "row 3 .* not a time of day"),
        (["2023-02-28", "soon"], {}, "'soon' in row 3"),
        (["28/02/2023", "2023-03-01"], {"format": "%d/%m/%Y"}, "row 3 .* does not fit"),
        (["2023-02-28 08:00Z", "2023-02-28 09:00"], {}, "row 3 .* has none.* data.zone"),
        (["2023-02-28 08:00", "09:00:00"], {}, "has a date, but .* row 3"),
        (["2023-02-28 08:00 XYZ", "2023-02-28 09:00 XYZ"], {}, "unknown time zone"),
        (["2024-03-31 01:00", "2024-03-31 02:30"], {"zone": BERLIN}, "row 3 .* never came"),
        (["8:00:00", "17:00:00", "8:10:00"], {}, "row 4 .* later day"),
        ([45000.5, 45000.75], {}, 'data.format = "spreadsheet"'),
        ([1, 2], {"unit": "hours"}, "Remove data.unit"),
        (["0755", "0805"], {}, 'row 2 .* "%H%M" if it is a time, or .* "number"'),
        ([at // 60 * 100 + at % 60 for at in range(600, 900, 7)], {}, '"%H%M" if'),
        ([f"{at // 60}.{at % 60:02}" for at in range(600, 900, 7)], {}, '"%H.%M" if'),
        (["075510", "080500"], {}, '"%H%M%S" if'),
        (["8:00:00:95", "8:00:00:100"], {}, "row 2 .* 0.095 seconds, .* 0.95.* data.format"),
        (["Feb 28 12:00", "Mar 1 12:00"], {}, "28 days or 29.* data.year"),
        (["Jan 5 12:00", "Aug 20 12:00"], {}, "row 3 .* before or after"),
        (["Jun 14 09:05", "Jun 14 2024 09:06"], {}, "row 2 .* has no year, unlike .* row 3"),
        (["2024-01-01", "2024-01-02"], {"year": 2024}, "Remove data.year"),
        ([1, 2], {"censored": {"at": 1}}, "cannot go with"),
        ([1, "inf"], {}, "row 3"),
        ([1, 5], {"max_gap": 2}, "every gap is longer"),
        ([1, 2], {"format": "%Y/%m"}, "a day and a month or neither"),
        ([1, 2], {"until": "at"}, "cannot go with"),
    ],
)
def test_gaps_that_are_refused(read, cells, options, message):
    with pytest.raises(ProblemError, match=message):
        read(column(*cells), ["at"], gaps=True, **options)


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["2024-03-31 01:59", "2024-03-31 03:01"], {}, "row 3 .* data.zone"),
        (["2024-11-03 01:50", "2024-11-03 01:10", "2024-11-03 02:05"], {}, "data.zone"),
        (["2024-10-27 01:50", "2024-10-27 02:10"], {"zone": BERLIN}, "came twice"),
        (["8:00", "8:05"], {}, "data.duration"),
        (["8:00:00", "8:05:00", "8:04:00"], {}, "row 4 .* out of order"),
        ([*range(0, 20, 2), *range(1, 20, 2)], {}, "start again at '1' in row 12"),
        ([1700000000000, 1700000000250], {}, "milliseconds"),
        (["2024-01-01", "2024-01-01", "2024-01-02"], {}, "50% of the gaps are 0"),
    ],
)
def test_doubts_about_gaps(read, cells, options, message):
    (warning,) = read(column(*cells), ["at"], gaps=True, **options).warnings
    assert re.search(message, warning)


@pytest.mark.parametrize("seed", range(6))
def test_local_logs_across_a_change_of_the_clock(read, seed):
    zone, day = [
        (BERLIN, date(2024, 3, 30)),
        (BERLIN, date(2024, 10, 26)),
        ("America/New_York", date(2024, 11, 2)),
        ("Australia/Lord_Howe", date(2024, 4, 6)),
        ("America/Havana", date(2024, 11, 2)),
        ("America/Santiago", date(2024, 9, 7)),
    ][seed]
    rng = np.random.default_rng(seed)
    starts = datetime.combine(day, time(), UTC).timestamp() + np.cumsum(rng.integers(1, 600, 600))
    lengths = rng.integers(0, 1500, 600)
    pairs = [
        [datetime.fromtimestamp(own, ZoneInfo(zone)) for own in pair]
        for pair in zip(starts, starts + lengths, strict=True)
    ]
    text = "a,b\n" + "".join(f"{a:%F %T},{b:%F %T}\n" for a, b in pairs)
    assert flat(read(text, ["a"], gaps=True, zone=zone)) == np.diff(starts).tolist()
    assert flat(read(text, ["a"], until="b", zone=zone)) == lengths.tolist()

    in_utc = column(*(start.astimezone(UTC) for start, _ in reversed(pairs)))
    stored = {"at": pyarrow.array(starts.astype(int), pyarrow.timestamp("s", zone))}
    for events in (
        read(text, ["a"], read_events, zone=zone),
        read(in_utc, None, read_events, zone=zone),
        read(column(*(start for start, _ in pairs)), None, read_events),
        read(stored, None, read_events),
    ):
        assert events.seconds.tolist() == starts.tolist()
        assert events.clock.tolist() == [a.hour * 3600 + a.minute * 60 + a.second for a, _ in pairs]
        assert events.day.tolist() == [(a.date() - date(1970, 1, 1)).days for a, _ in pairs]


def test_events_without_dates(read):
    text = "at,kind\n23:00:00,a\n23:30:00,b\n0:15:00,a\n"
    events = read(text, ["at"], read_events, where={"kind": "a"})
    assert (events.clock.tolist(), events.day.tolist()) == ([82800, 900], [0, 1])
    assert not events.dated
    with pytest.raises(ProblemError, match="no time of day"):
        read(column(1, 2), None, read_events)


@pytest.mark.parametrize("closure", ["nights", "lunch", "weekends", "holiday", "never"])
def test_closing_hours(read, closure):
    seconds = np.cumsum(np.random.default_rng(2).exponential(200, 8000)).round()
    is_open, period = {
        "nights": (seconds % 86400 < 36000, seconds // 86400),
        "lunch": (seconds % 86400 > 3600, seconds // 86400),
        "weekends": (seconds % 604800 < 432000, seconds // 604800),
        "holiday": (seconds // 86400 != 3, seconds > 3 * 86400),
        "never": (seconds >= 0, seconds * 0),
    }[closure]
    seconds, inside = seconds[is_open], np.diff(period[is_open]) == 0
    text = column(*np.datetime64("2024-01-01T20:00:00") + seconds.astype("timedelta64[s]"))
    warnings = read(text, gaps=True, unit="minutes").warnings
    if closure == "never":
        assert warnings == ()
        return
    assert f"{(~inside).sum()} of {len(inside):,} gaps seem to span closing hours" in warnings[0]
    limit = float(warnings[0].split("max_gap = ")[1].split()[0])
    table = read(text, gaps=True, unit="minutes", max_gap=limit)
    assert flat(table) == (np.diff(seconds)[inside] / 60).tolist()
    assert table.notes[-1] == f"max_gap dropped {(~inside).sum()} of {len(inside):,} gaps"
    assert table.warnings == read(text, gaps=True, max_gap=np.inf).warnings == ()


def test_until(read):
    table = read(LOG, ["opened"], until="closed", where={"outcome": "done"}, unit="minutes")
    assert flat(table) == [2, 5]
    assert table.notes == (
        "read 4 rows of log.dat",
        "where.outcome dropped 1 of 4 rows",
        "empty or NA cells dropped 1 of 3 rows",
    )
    assert flat(read("a,b\n23:58:00,0:03:00\n", ["a"], until="b")) == [300]
    assert flat(read("a,b\n1.5,4\n", [1], until=2)) == [2.5]
    # The end's date settles the order of the start's.
    assert flat(read("12/01/2024 23:00,13/01/2024 01:00\n", [1], until=2)) == [7200]
    with pytest.raises(ProblemError, match=r"negative .* row 3 of column 'b' is before"):
        read("a,b\n8:00:00,8:01:00\n9:00:00,8:59:00\n", ["a"], until="b")
    with pytest.raises(ProblemError, match=r"negative in 3 of 3 rows.* row 2"):
        read(LOG, ["closed"], until="opened")
    with pytest.raises(ProblemError, match=r"data\.until: .* Did you mean 'closed'"):
        read(LOG, ["opened"], until="closd")


def test_dates_and_times_in_columns_of_their_own(read):
    text = "day\tin\tout\n991231\t23:58:00\t0:01:00\n000101\t0:00:30\t0:01:00\n"
    rows = [
        ["day", "in", "out"],
        [datetime(1999, 12, 31), time(23, 58), time(0, 1)],
        [date(2000, 1, 1), time(0, 0, 30), time(0, 1)],
    ]
    stored = {name: list(cells) for name, *cells in zip(*rows, strict=True)}
    stored["day"][1] = datetime(2000, 1, 1)
    for content, options in [(text, {"format": "%y%m%d"}), (rows, {}), (stored, {})]:
        assert flat(read(content, ["day", "in"], gaps=True, **options)) == [150]
        assert flat(read(content, ["day", "in"], until="out", **options)) == [180, 30]


def test_typed_cells(read):
    rows = [
        ["at", "since", "paid", "desk", "wait"],
        [datetime(2024, 5, 1, 23, 59, 58), timedelta(hours=23), True, 1, -9],
        [datetime(2024, 5, 2), timedelta(hours=25, seconds=0.5), True, 2, 4.5],
        [datetime(2024, 5, 2, 0, 0, 1), None, False, 2, 7],
    ]
    for content in (rows, {name: cells for name, *cells in zip(*rows, strict=True)}):
        assert flat(read(content, ["at"], gaps=True)) == [2, 1]
        assert flat(read(content, ["since"], gaps=True)) == [7200.5]
        assert flat(read(content, ["since"], unit="hours", where={"desk": 1})) == [23]
        assert flat(read(content, ["wait"], where={"paid": True}, missing=[-9])) == [4.5]
        with pytest.raises(ProblemError, match=r"data\.gaps"):
            read(content, ["at"])
    swapped = [["at"], [datetime(2024, 12, 1)], ["13/01/2024"]]
    assert "swapped" in read(swapped, gaps=True, format="%d/%m/%Y").warnings[0]


def test_where_and_missing(read):
    assert flat(read(LOG, ["fee"], where={" OUTCOME": "done"})) == [4.5, 1200, -3]
    assert flat(read(LOG, ["fee"], where={"outcome": ["done"], "desk": [2, 3]})) == [1200, -3]
    table = read(LOG, ["fee"], missing=["Waived"])
    assert (flat(table), table.warnings) == ([4.5, 1200, -3], ())
    assert table.notes[-1] == "missing dropped 1 of 4 rows"
    assert flat(read(column(1, "-999.0", "-", 2), missing=[-999, "-"])) == [1, 2]
    assert "Did you mean 'quit'" in read(LOG, [4], where={"outcome": ["done", "quiet"]}).warnings[0]
    with pytest.raises(ProblemError, match=r"where\.outcome leaves no rows.* 'quit'"):
        read(LOG, ["desk"], where={"outcome": "quiet"})
    with pytest.raises(ProblemError, match=r"row 3 .* data\.missing"):
        read(LOG, ["fee"])


@pytest.mark.parametrize("header", ["cost\n", ""])
@pytest.mark.parametrize(
    "cells",
    [
        ["$1,234.50", "-$2", "$-0.25"],
        ["1.234,50 €", "-2 EUR", "€ -0,25"],
        ["CHF 1'234.50", "CHF -2", "-0.25"],
        ["R$ 1 234,5", "-R$ 2", "R$-0,25"],
    ],
)
def test_currencies(read, cells, header):
    assert flat(read(header + "\n".join(cells))) == [1234.5, -2, -0.25]


def test_currencies_that_are_refused(read):
    with pytest.raises(ProblemError, match=r"mixes currencies: '\$1' in row 2 and '€3' in row 4"):
        read(column("$1", "$2", "€3"))
    with pytest.raises(ProblemError, match=r"data\.decimal"):
        read(column("1.234 €", "2.500 €"))


@pytest.mark.parametrize(
    ("cells", "warned"),
    [
        (["8:00:10", "8:01:40", "8:02:05"], True),
        ([0.5, 2, 2.25, 7, 9, 12], True),
        ([1700000090, 1700000000, 1700000500, 1700000100, 1700000700, 1700000200], True),
        (["0:02:00", "0:03:00", "0:04:00"], False),
        ([5, 1, 7, 2, 9, 3], False),
        ([0, 0, 0, 1, 1, 1, 2], False),
    ],
)
def test_event_times_used_as_observations(read, cells, warned):
    assert ["data.gaps" in line for line in read(column(*cells)).if_observed] == [True] * warned


def test_a_problem_file(tmp_path):
    (tmp_path / "log.csv").write_text(LOG)
    (tmp_path / "sorted.csv").write_text(column(*range(9)))
    (tmp_path / "model.py").write_text("def h(x, y, z):\n    return 0\n")
    (tmp_path / "problem.toml").write_text("""
        model.function = "model.py:h"
        confidence.level = 0.9
        [inputs.x]
        draws = 1
        data = { file = "log.csv", columns = ["opened"], gaps = true, where = { desk = [1, 2] } }
        [inputs.y]
        draws = 1
        support = { file = "sorted.csv" }
        [inputs.z]
        draws = 1
        data = { file = "sorted.csv" }
    """)
    problem = rsim.read_problem(tmp_path / "problem.toml")
    assert problem.inputs["x"].data.tolist() == [60, 180]
    assert problem._notes["x"] == [
        "data: read 4 rows of log.csv",
        "data: where.desk dropped 1 of 4 rows",
        "data: 3 events give 2 gaps",
    ]
    (warning,) = problem._warnings
    assert warning.startswith("inputs.z.data") and "inputs.z.data.gaps" in warning


def test_the_example_of_read_problem():
    failed, tried = doctest.testmod(problem_file)
    assert tried and not failed


def test_a_name_that_looks_like_money(read):
    assert flat(read("USD 2020\n1.5\n2\n")) == [1.5, 2]
    assert flat(read("1,see invoice\n2,$5\n3,$6\n", [1])) == [1, 2, 3]


def test_values_of_where_as_people_save_them(read):
    text = "n,state\n1,Готово\n2,нет\n3,готово.\n"
    table = read(text.encode("cp1251"), ["n"], where={"state": "готово"})
    assert flat(table) == [1]
    assert "'готово.' were dropped" in table.warnings[0]


def test_damaged_times_give_durations_or_a_message(read):
    rng = np.random.default_rng(0)
    forms = ["2024-10-27 02:10:00", "2024-03-01T08:00+01:00", "13/02/2024 8:00 PM", "1 Mar 24"]
    forms += ["23:59:59.5", "1700000000", "45000.5", "20240301"]
    keys = [{}, {"zone": BERLIN}, {"format": "%d/%m/%Y"}, {"format": "%s"}, {"unit": "hours"}]
    readable = 0
    for _ in range(400):
        cells = [rng.choice(forms)] * 4
        for index in rng.integers(4, size=2):
            cut = rng.integers(len(cells[index]))
            letter = rng.choice([*"01399:-/. Z", "", "e9"])
            cells[index] = cells[index][:cut] + letter + cells[index][cut + 1 :]
        asked = rng.choice([{"gaps": True}, {"until": "b"}]) | rng.choice(keys)
        try:
            values = read("a;b\n{};{}\n{};{}\n".format(*cells), ["a"], **asked).values
        except ProblemError as error:
            assert "data" in str(error)
        else:
            readable += 1
            assert np.isfinite(values).all() and (values >= 0).all()
    assert readable > 20


def test_durations_in_iso_8601_and_past_a_spreadsheets_day(read, tmp_path):
    cells = ["PT3M25S", "P1DT2H", "pt0,5s", "P2W"]
    assert flat(read("a;b\n" + ";1\n".join([*cells, ""]), ["a"])) == [205, 93600, 0.5, 1209600]
    with pytest.raises(ProblemError, match="row 3"):
        read(column("PT1M", "P1M"))

    def sheet(*days):
        book = openpyxl.Workbook()
        for row, value in enumerate(days, 1):
            book.active.cell(row, 1, value).number_format = "h:mm:ss"
        book.save(tmp_path / "times.xlsx")
        return (tmp_path / "times.xlsx").read_bytes()

    assert flat(read(sheet(0.5, 1, 1.0625), unit="hours", duration="hh:mm")) == [12, 24, 25.5]
    assert flat(read(sheet(0.5, 1, 1.0625), unit="hours", gaps=True)) == [12, 1.5]
    with pytest.raises(ProblemError, match="24 hours more"):
        read(sheet(1.25, 1.5))


def test_long_identifiers_are_told_apart(read):
    ids = [720575940379279361, 720575940379279362, 720575940379279361]
    text = "wait,queue\n" + "".join(f"{wait},{key}\n" for wait, key in enumerate(ids))
    for content in (text, {"wait": [0, 1, 2], "queue": ids}):
        assert flat(read(content, ["wait"], where={"queue": ids[0]})) == [0, 2]


@pytest.mark.parametrize("offset", ["+01:00", "-05:30"])
def test_parquet_times_with_a_fixed_offset(read, offset):
    start = datetime.fromisoformat(f"2024-03-01T08:00:00{offset}").timestamp()
    times = [int(1000 * start), None, int(1000 * start) + 60_500]
    events = read({"at": pyarrow.array(times, pyarrow.timestamp("ms", offset))}, None, read_events)
    assert events.seconds.tolist() == [start, start + 60.5]
    assert events.clock.tolist() == [28800, 28860.5]


def test_labels_and_flags_follow_their_rows(read):
    table = read(LOG, ["opened"], until="closed", by="outcome", censored={"desk": 2})
    assert (table.by, table.censored.tolist()) == (["Done", "quit", "done"], [False, True, True])
    table = read(LOG, ["fee"], by="closed", where={"desk": [1, 2]}, missing=["waived"])
    assert (flat(table), table.by, table.censored) == ([4.5, 1200], ["2023-05-16"] * 2, None)
    with pytest.raises(ProblemError, match=r"row 5 has no label for data\.by"):
        read(LOG, ["desk"], by="closed")
    [warning] = read(LOG, ["desk"], censored={"outcome": "quiet"}).warnings
    assert "no row has data.censored.outcome" in warning


def test_gaps_stay_within_a_label(read):
    stamps = ["Jun 14 09:00", "Jun 15 09:10", "Jun 14 09:02", "Jun 15 09:00", "Jun 14 09:05"]
    table = read(column(*stamps), ["at"], gaps=True, by="at", unit="minutes")
    assert flat(table) == [2, 3, 10]
    assert table.by == ["Jun 14", "Jun 14", "Jun 15"]
    assert flat(read("at,desk\n1,a\n2,b\n4,a\n9,b\n", ["at"], gaps=True, by="desk")) == [3, 7]


def test_an_empty_end_can_mean_still_going(read):
    assert "data.log_ends" in read(LOG, ["opened"], until="closed").warnings[0]
    table = read(LOG, ["opened"], until="closed", log_ends=datetime(2023, 5, 16, 9, 30))
    assert flat(table) == [120, 30, 300, 1200] and table.warnings == ()
    assert table.censored.tolist() == [False, False, False, True]
    with pytest.raises(ProblemError, match=r"row 5 .*log_ends.* is before"):
        read(LOG, ["opened"], until="closed", log_ends="2023-05-16 09:00")


def test_a_day_that_starts_in_the_evening(tmp_path):
    minutes = np.random.default_rng(0).integers(22 * 60, 30 * 60, (5, 60)) + 1440 * np.c_[0:5]
    stamps = np.datetime64("2024-01-08T00:00") + np.sort(minutes.ravel()).astype("timedelta64[m]")
    (tmp_path / "log.csv").write_text(column(*stamps))
    (tmp_path / "model.py").write_text("def h(x):\n    return 0\n")

    def problem(keys, more=""):
        (tmp_path / "p.toml").write_text(
            f'model.function = "model.py:h"\n[inputs.x]\n{keys}\n'
            f'data = {{ file = "log.csv", column = "at", unit = "hours"{more} }}'
        )
        return rsim.read_problem(tmp_path / "p.toml")

    assert "inputs.x.data.day_starts = 14" in problem("period = 2")._warnings[0]
    for night in (problem("period = 2", ", day_starts = 14"), problem("period = [22, 26, 30]")):
        spans = [period.span for period in night.inputs.values()]
        assert (spans[0].edges[0], spans[-1].edges[-1]) == (22, 30) and not night._warnings
        assert np.sum([span.daily for span in spans], axis=0).tolist() == [60] * 5
    by_night = problem("draws = 59", ', gaps = true, by = "at", day_starts = 14').inputs["x"]
    assert np.unique(by_night.by, return_counts=True)[1].tolist() == [59] * 5


def test_dates_alone_give_no_periods(read):
    with pytest.raises(ProblemError, match="no time of day, nor has any other row"):
        read(column("2024-01-08", "2024-01-09"), None, read_events)
