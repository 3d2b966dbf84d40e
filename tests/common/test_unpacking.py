import bz2
import gzip
import io
import lzma
import tracemalloc
import zipfile

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from geotdoa.common.errors import InputError
from geotdoa.common.unpacking import unpacked_pieces

TEXT = b"".join(b"line %d\n" % n for n in range(50))


def zipped(data, *others, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        for name in ("../orbit.oem", *others):
            archive.writestr(zipfile.ZipInfo(name), data, method)
    return buffer.getvalue()


PACKERS = [
    lambda data: gzip.compress(data, mtime=0),
    bz2.compress,
    lambda data: lzma.compress(data, preset=0),
    zipped,
]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("packed") / "any.name"

    def read(data):
        path.write_bytes(data)
        return b"".join(unpacked_pieces(path, max_bytes=len(TEXT)))

    return read


@pytest.mark.parametrize("pack", [bytes, *PACKERS])
def test_content_up_to_the_bound(read, pack):
    assert read(pack(TEXT)) == TEXT
    assert read(pack(b"")) == b""
    with pytest.raises(InputError, match=r"any\.name: too large"):
        read(pack(TEXT + b"!"))


def test_a_large_content_is_not_held(read):
    packed = gzip.compress(bytes(1 << 20)) * 200
    tracemalloc.start()
    with pytest.raises(InputError, match="too large"):
        read(packed)
    _, peak_bytes = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak_bytes < 20 << 20


def test_folders_and_the_extras_of_macos_do_not_count(read):
    assert read(zipped(TEXT, "folder/", "__MACOSX/._orbit.oem", ".DS_Store")) == TEXT


@pytest.mark.parametrize(
    ("data", "message"),
    [
        *((pack(TEXT)[:-9], "cut short") for pack in PACKERS),
        (zipped(TEXT, "second.oem"), "a zip of 2 files"),
        (zipped(TEXT, method=zipfile.ZIP_BZIP2), "another method"),
        (b"\x1f\x9d\x90abc", r"Unix compress \(\.Z\).*gzip -d"),
        (b"\x28\xb5\x2f\xfdabc", "Zstandard"),
    ],
    ids=range(8),
)
def test_refusals(read, data, message):
    with pytest.raises(InputError, match=rf"any\.name: .*{message}"):
        read(data)


@settings(max_examples=100, derandomize=True, deadline=None)
@given(st.sampled_from(PACKERS), st.integers(10, 300), st.integers(1, 255))
def test_a_damaged_byte_gives_the_content_or_a_message(read, pack, place, flip):
    data = bytearray(pack(TEXT))
    data[max(10, place % len(data))] ^= flip
    try:
        content = read(data)
    except InputError as error:
        content = TEXT if "any.name: " in str(error) else None
    assert content == TEXT
