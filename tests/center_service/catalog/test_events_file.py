"""`events.csv` as users edit it and spreadsheets save it."""

import csv
import io
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geotdoa.center_service.catalog.events_file import (
    COLUMNS,
    Event,
    EventList,
    joined_lists,
    list_csv,
    parse_list,
    read_back,
)
from geotdoa.common.errors import InputError

PATH = Path("events.csv")
RELEASED = (Path(__file__).parents[2] / "fixtures" / "events-1" / "events.csv").read_bytes()
STORED = parse_list(PATH, RELEASED)
HEADER, *ROWS = RELEASED.decode().splitlines()


def at(hour):
    return 1.7e9 + 3600 * hour


def written_again(text, stored=STORED):
    listed, fault = read_back(stored, PATH, text.encode())
    assert not fault
    return list_csv(listed).decode()


def test_a_file_of_release_0_2_0_is_written_again_as_it_was():
    assert list_csv(STORED) == RELEASED


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.text(st.characters(exclude_categories=("C", "Z")), max_size=12))
def test_any_name_comes_back(name):
    listed = EventList((Event(id="a", kind="approach", time_s=at(1), status="observed", other=name),))
    assert parse_list(PATH, list_csv(listed)) == listed


@pytest.mark.parametrize(
    "text",
    [
        'Our burns\n# a title\n{h}\n# below it\n{0}\n# said "no, wait\n{1}\n{2}\nTotal,,,,0.05\n',
        "{h},Status,rejected,empty\n{0},open,yes,\n{1},,,\n{2},Closed,,\n",
        'ticket,{h}\n# from the log book\n#4711,{0}\n"see\n#12",{1}\n,{2}\n',
        "{h}\n{0}\n#{0}\n{1}\n{2}\n2024-06-01,eclipse,,,,,,,,,,,,,,,,,2\n",
    ],
    ids=["lines", "columns", "notes like comments", "rows of one's own"],
)
@pytest.mark.parametrize("stored", [STORED, EventList()], ids=["known", "lost store"])
def test_what_a_user_has_added_stays_in_its_place(text, stored):
    text = text.format(*ROWS, h=HEADER)
    assert written_again(text, stored) == text


@pytest.mark.parametrize(
    ("before", "after", "notes"),
    [
        ("", ",status,", {"status_2": "a", "column": "b"}),
        ("", ",x,x", {"x": "a", "x_2": "b"}),
        ("", "", {"column": "a", "column_2": "b"}),
        ("status,id,", "", {"status_2": "a", "id_2": "b"}),
    ],
)
def test_a_column_with_no_title_of_its_own_gets_one(before, after, notes):
    row = f"a,b,{ROWS[0]}" if before else f"{ROWS[0]},a,b"
    [event] = parse_list(PATH, f"{before}{HEADER}{after}\n{row}".encode()).events
    assert event == replace(STORED.events[0], notes=notes)


def test_a_stray_quote_swallows_no_row_and_a_copied_row_loses_no_note():
    text = f'{HEADER},note\n{ROWS[0]},"Bob\n{ROWS[1]},one\n{ROWS[1]},two\n{ROWS[2]},5" dish'
    notes = [event.notes["note"] for event in parse_list(PATH, text.encode()).events]
    assert notes == ['"Bob', "one | two", '5" dish']


def test_a_column_can_be_renamed_and_a_comment_deleted():
    stored, _ = read_back(STORED, PATH, f"{HEADER},old\n# soon gone\n{ROWS[0]},a".encode())
    text = "{h},new\n{0},a\n{1},\n{2},\n".format(*ROWS, h=HEADER)
    assert written_again(text, stored) == text


@pytest.mark.parametrize("cell", ["until", "other", "side", "sigma_m"])
def test_text_in_one_of_our_own_cells_is_a_fault_so_that_the_file_is_kept(cell):
    cells = dict(zip(COLUMNS, ROWS[0].split(","), strict=True)) | {cell: "call Bob"}
    listed, fault = read_back(STORED, PATH, f"{HEADER},note\n{','.join(cells.values())},a".encode())
    assert fault.startswith("events.csv, line 2: ") and cell in fault
    assert listed.events[0].notes == {"note": "a"}


def test_a_workbook_is_refused_with_the_cure():
    with pytest.raises(InputError, match="save it as"):
        parse_list(PATH, b"PK\3\4" + bytes(range(256)))


TEXTS = st.text('ab Ж,;\t"#=\n1', max_size=6)
TITLES = st.sampled_from(["Status", "ID", "Time", "note", "a,b", "x;y", "#", "Хто", "time_utc"])


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    added=st.dictionaries(TITLES, st.tuples(st.integers(0, 19), st.tuples(TEXTS, TEXTS, TEXTS)), max_size=3),
    comments=st.lists(
        st.tuples(st.integers(0, 4), TEXTS.map(lambda text: "#" + text.replace("\n", "") + ".")), max_size=2
    ),
    order=st.permutations(range(3)),
    separator=st.sampled_from(",;\t"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    stored=st.sampled_from([STORED, EventList()]),
)
def test_any_edit_in_a_spreadsheet_is_kept_and_changes_no_event(
    added, comments, order, separator, encoding, stored
):
    rows = list(csv.reader([HEADER, *ROWS]))
    for title, (place, cells) in added.items():
        for row, cell in zip(rows, (title, *cells), strict=True):
            row.insert(place, cell)
    lines = []
    for row in (rows[0], *(rows[1 + index] for index in order)):
        csv.writer(line := io.StringIO(), delimiter=separator).writerow(row)
        lines.append(line.getvalue())
    for place, comment in comments:
        lines.insert(place, comment + separator * 5 + "\r\n")
    listed, fault = read_back(stored, PATH, "".join(lines).encode(encoding))
    again = parse_list(PATH, data := list_csv(listed))
    assert not fault and list_csv(again) == data and again.columns == tuple(rows[0])
    assert sorted(line.text for line in again.lines) == sorted(comment for _, comment in comments)
    for index, (event, released) in enumerate(zip(again.events, STORED.events, strict=True)):
        notes = {title: cells[index] for title, (_, cells) in added.items() if cells[index].strip()}
        assert event == replace(released, notes=notes)


def test_an_exit_or_an_approach_that_two_lists_know_under_other_ids_is_one_row():
    def events(prefix, left_hour, until_hour, coming_hour):
        out = {"time_s": at(left_hour), "until_s": at(until_hour)}
        return [
            Event(id=f"{prefix} out", kind="box_exit", status="observed", **out),
            Event(id=f"{prefix} next", kind="box_exit", status="predicted", time_s=at(coming_hour)),
            Event(id=f"{prefix} near", kind="approach", status="observed", time_s=at(0), other="a"),
            Event(id=f"{prefix} only", kind="approach", status="observed", time_s=at(0), other=prefix),
        ]

    both = joined_lists(*map(EventList, (events("old", 0, 200, 700), events("new", 150, 300, 900)))).events
    assert [event.id for event in both] == ["old only", "old out", "old next", "new near", "new only"]
    assert (both[1].time_s, both[1].until_s, both[2].time_s) == (at(0), at(300), at(900))


def test_handovers_and_relocations_come_back_and_are_joined_by_time_and_side():
    def events(prefix, other, side):
        both = {"status": "observed", "time_s": at(1), "until_s": at(5)}
        jump = Event(id=f"{prefix} jump", kind="handover", other=other, distance_m=31e3, **both)
        return EventList((jump, Event(id=f"{prefix} move", kind="relocation", side=side, **both)))

    older, newer = events("old", "", "east"), events("new", "b", "west")
    assert parse_list(PATH, list_csv(newer)) == newer
    joined = joined_lists(older, newer).events
    assert [(e.id, e.other) for e in joined] == [("old move", ""), ("old jump", "b"), ("new move", "")]
