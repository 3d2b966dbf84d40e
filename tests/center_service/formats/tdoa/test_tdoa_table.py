import csv
import gzip
import io
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa, write_tdoa
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.common.errors import InputError, UsageError

HEADER = "time,station,reference,range_diff_m,sigma_m,count\n"
ROWS = [
    "2023-01-06T12:00:00Z,київ,op,651124.942,0.2,120\n",
    "2023-01-06T12:01:00Z,npl,op,-1.234,0.25,60\n",
    "2023-01-06T12:01:00Z,roa,op,-1261477.077,0.2,120\n",
]
CLEAN = HEADER + "".join(ROWS)
POINTS = [
    NormalPoint(1673006400, "київ", "op", 651124.942, 0.2, 120),
    NormalPoint(1673006460, "npl", "op", -1.234, 0.25, 60),
    NormalPoint(1673006460, "roa", "op", -1261477.077, 0.2, 120),
]
CONTINENTAL = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "CR": CLEAN.replace("\n", "\r").encode(),
    "Excel's Unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Ukrainian Excel": re.sub(r"2023-01-06T(.{8})Z", r"06.01.2023 \1", CONTINENTAL).encode("cp1251"),
    "title": ('Time, station and "so on\nsep=,\n\n' + CLEAN).encode(),
    "header in words": CLEAN.replace(
        HEADER, "Time (UTC), Station,REFERENCE,Range diff (m),Sigma m,Count\n"
    ).encode(),
    "empty rows and comments": (HEADER + '\n,,,,,\n  \n# a,"b\n'.join(ROWS) + ",,,,,\n\0\0\0").encode(),
    "unsorted and repeated": (HEADER + "".join(ROWS[::-1] + ROWS)).encode(),
    "two files joined": (CLEAN.encode("utf-8-sig")) * 2,
    "columns reversed": "\n".join(
        ",".join(["note", *line.split(",")[::-1]]) for line in CLEAN.split()
    ).encode(),
    "names in capitals": CLEAN.upper().encode(),
    "offset": CLEAN.replace("T12", " 14").replace("Z", "+0200").encode(),
}


@pytest.fixture
def read(tmp_path):
    def read(content, *span):
        path = tmp_path / "t.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_tdoa(path, ["op", "npl", "roa", "київ"], *span)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(read, form, caplog):
    assert read(FORMS[form]) == POINTS
    assert not caplog.records


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.replace("-1.234", "nan"), "line 3: range_diff_m 'nan' is not a number"),
        (CLEAN.replace("-1.234", "1_234"), "line 3: range_diff_m '1_234' is not a number"),
        (CLEAN.replace("-1.234", ""), "line 3: range_diff_m is empty"),
        (CLEAN.replace("0.25", "0"), "line 3: sigma_m is 0, but must be above zero"),
        (CLEAN.replace(",60", ",6.5"), "line 3: count is 6.5"),
        (CLEAN.replace("npl", "op"), "line 3: op is both station and reference"),
        (CLEAN.replace("npl", "../x"), "line 3: station '../x' is not a usable name"),
        (CLEAN + ROWS[1].replace("234", "334"), "lines 3 and 5: two values for npl against op"),
        (CLEAN.replace("-1.234", "-1,234"), "line 3: 7 cells under a header of 6"),
        (CLEAN.replace(",0.25,60", ""), "line 3: 4 cells under a header of 6"),
        (CLEAN.replace("npl", '"npl'), "line 3: .* quote"),
        (CONTINENTAL.replace("-1,234", "-1.234"), "line 3: range_diff_m '-1.234' may mean -1.234 or -1234"),
        (CLEAN.replace("2023-01-06T12:01:00Z", "01/06/2023 12:01"), "line 3: time .* day or its month first"),
        (CLEAN.replace("diff_m", "diff_km"), "line 1: the header lacks range_diff_m; it has .* range_diff_km"),
        (CLEAN.replace("count", "count,time"), "line 1: two columns are named time"),
        ("".join(ROWS), "no header"),
        ("", "no header"),
        (b"PK\3\4\x14\0", "save it as CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0), "packed by gzip"),
        (CLEAN.replace("range_diff_m", "TDOA (ns)"), "lacks range_diff_m; it has .*tdoa_ns"),
    ],
)
def test_errors_name_the_line_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=rf"t\.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(("title", "is_told"), [("misclosure", True), ("delay_ns", True), ("note", False)])
def test_a_skipped_column_is_warned_of_unless_it_holds_notes(read, caplog, title, is_told):
    assert read(CLEAN.replace("\n", ",1\n").replace("count,1", f"count,{title}")) == POINTS
    assert f"not read: {title}. " in caplog.text if is_told else not caplog.text


def with_column(tmp_path, title, first, others):
    header, *rows = CLEAN.splitlines()
    lines = [f"{header},{title}", f"{rows[0]},{first}", *(f"{row},{others}" for row in rows[1:])]
    (tmp_path / "t.csv").write_text("\n".join([*lines, ""]))
    return read_tdoa(tmp_path / "t.csv", target=["sat-a", "33459"], others=["sat-b"])


@pytest.mark.parametrize(
    ("title", "first", "others", "left_out"),
    [
        ("rejected", "1", "0", 1),
        ("Outlier", "TRUE", "", 1),
        ("valid", "no", "yes", 1),
        ("target", "sat-b", "SAT A", 1),
        ("NORAD_CAT_ID", "", "33459", 0),
        ("satellite", "Hotbird", "Hotbird", 0),
    ],
)
def test_rejected_rows_and_other_targets_are_left_out(tmp_path, caplog, title, first, others, left_out):
    assert with_column(tmp_path, title, first, others) == POINTS[left_out:] and not caplog.text


@pytest.mark.parametrize(
    ("title", "first", "others", "message"),
    [
        ("rejected", "3", "0", "line 2: rejected '3' does not tell whether the row counts"),
        ("used", "", "1", "line 2: used '' does not tell"),
        ("target", "x", "y", "tracks x, y; give the target"),
        ("target", "sat-b", "sat-b", "tracks sat-b, which is another target"),
    ],
)
def test_an_unclear_mark_or_target_is_refused(tmp_path, title, first, others, message):
    with pytest.raises(InputError, match=message):
        with_column(tmp_path, title, first, others)


@pytest.mark.parametrize(
    ("title", "cell", "time_ends", "is_refused"),
    [
        ("Time system", "gps", "Z", True),
        ("time_scale", "UTC", "", False),
        ("timezone", "Europe/Kyiv", "", True),
        ("UTC offset (h)", "2", "", True),
        ("timezone", "Europe/Kyiv", "Z", False),
        ("tz", "UTC+00:00", "", False),
    ],
)
def test_times_that_a_column_says_are_not_utc_are_refused(read, title, cell, time_ends, is_refused):
    table = CLEAN.replace("Z", time_ends).replace("\n", f",{cell}\n").replace(f"count,{cell}", f"count,{title}")
    if is_refused:
        with pytest.raises(InputError, match=r"line 2: .* convert the times to UTC"):
            read(table)
    else:
        assert read(table) == POINTS


def test_a_table_that_never_shows_its_decimal_mark(read):
    with pytest.raises(InputError, match=r"may mean 57\.26 or 57260"):
        read(HEADER.replace(",", ";") + "2023-01-06;npl;op;57.260;1;60\n")


def test_a_cut_last_line_is_named(read, caplog):
    assert read(CLEAN[:-16]) == POINTS[:2]
    assert "line 4: the last line is cut short" in caplog.text
    read(CLEAN[:-3])
    assert "line 4: the file ends within a line" in caplog.text


def test_the_reference_against_itself_is_left_out(read, caplog):
    assert read(CLEAN + "2023-01-06T12:01:00Z,op,op,0,0,60\n") == POINTS
    assert "line 5" in caplog.text


def test_a_leap_second_is_no_repeat_of_the_second_after_it(read):
    rows = ["2016-12-31T23:59:60Z,npl,op,1.0000,1.0000,1,\n", "2017-01-01T00:00:00Z,npl,op,2.0000,1.0000,1,\n"]
    text = io.StringIO()
    write_tdoa(read(HEADER + rows[1] + rows[0]), text)
    assert text.getvalue().splitlines(keepends=True)[1:] == rows


def test_a_span_holds_its_start_but_not_its_end(read):
    assert read(CLEAN, 1673006400, 1673006460) == POINTS[:1]


def test_a_missing_file(tmp_path):
    with pytest.raises(UsageError, match=r"none\.csv: No such file"):
        read_tdoa(tmp_path / "none.csv")


def test_the_real_table_reads_as_with_the_csv_module(shared_data):
    path = shared_data / "telstar11n" / "tdoa.csv"
    rows = csv.DictReader(path.read_text().splitlines())
    expected = sorted((row["time"], row["station"], float(row["range_diff_m"])) for row in rows)
    assert [(p.station, p.range_diff_m) for p in read_tdoa(path)] == [row[1:] for row in expected]


def tenths_of_mm(low, high):
    return st.integers(low, high).map(lambda count: count / 1e4)


@given(
    st.lists(
        st.builds(
            NormalPoint,
            st.integers(0, 4 * 10**9).map(lambda count: count / 2),
            st.sampled_from(["a", "київ", "1.5"]),
            st.just("op"),
            tenths_of_mm(-(10**11), 10**11),
            tenths_of_mm(1, 10**6),
            st.integers(1, 61),
            st.none() | tenths_of_mm(-(10**5), 10**5),
        ),
        unique_by=lambda point: point.time_s,
    )
)
def test_what_is_written_reads_back(tmp_path_factory, points):
    path, text = tmp_path_factory.getbasetemp() / "round.csv", io.StringIO()
    write_tdoa(points, text)
    path.write_bytes(text.getvalue().encode())
    assert read_tdoa(path) == sorted(points, key=lambda point: point.time_s)
