from itertools import chain, repeat
from pathlib import Path

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from geotdoa.common import limits
from geotdoa.common.errors import InputError
from geotdoa.common.text import decoded, read_text, whole_text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_text_in_any_unicode_form(tmp_path, encoding, line_end):
    text = "station = київ\nheight_m = 130\n"
    (tmp_path / "file").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert read_text(tmp_path / "file") == text


TABLE = """time,station,reference,range_diff_m,sigma_m,count
2024-06-11T00:00:30Z,{0},mykolaiv,380960.4733,0.3,60
2024-06-11T00:00:30Z,rivne,mykolaiv,-66751.4708,0.3,60
"""


@pytest.mark.parametrize("copies", [1, 200])
@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("cp1252", ["München", "málaga", "Tromsø", "Besançon", "São-Paulo", "Ås"]),
        ("cp1251", ["Київ", "харків", "Миколаїв", "Рівне", "Мукачево"]),
    ],
)
def test_a_table_in_a_code_page_of_windows(encoding, names, copies):
    for name in names:
        text = TABLE.format(name) * copies
        assert decoded(Path("a"), text.encode(encoding)) == text


@given(st.text(st.characters(codec="utf-8", exclude_characters="\0\r\ufeff"), max_size=8), st.booleans())
@example("łódź", True)
@example("13°", False)
def test_valid_utf_8_is_never_misread(word, in_table):
    text = TABLE.format(word) if in_table else word
    assert decoded(Path("a"), text.encode()) == text


def test_bytes_that_are_no_text_are_refused():
    with pytest.raises(InputError, match=r"a: not a text file; save it as UTF-8"):
        decoded(Path("a"), bytes(range(255)))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1251"])
@pytest.mark.parametrize("piece_bytes", [4, 8, 12])
def test_a_text_reads_the_same_however_it_is_cut_into_pieces(encoding, piece_bytes):
    text = TABLE.format("Київ") * 20
    data = text.replace("\n", "\r\n").encode(encoding)
    pieces = (data[start : start + piece_bytes] for start in range(0, len(data), piece_bytes))
    assert whole_text(Path("a"), pieces) == text


def test_a_line_may_reach_the_limit_and_only_xml_and_json_may_pass_it():
    full = "x" * limits.LINE.most
    assert decoded(Path("a"), f"a\n{full}\n{full}".encode()) == f"a\n{full}\n{full}"
    with pytest.raises(InputError, match="a, line 3: over the limit of 100,000 characters"):
        decoded(Path("a"), f"a\n{full}\n{full}x\nb".encode())
    for start in ("<ndm>", '[{"', ' {"'):
        assert decoded(Path("a"), (start + full).encode()) == start + full


def test_a_pipe_that_never_ends_is_given_up_at_its_first_long_line():
    with pytest.raises(InputError, match="a, line 2: over the limit"):
        whole_text(Path("a"), chain([b"time\n"], repeat(b"1," * 1000)))
