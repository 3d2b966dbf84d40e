"""Text files as editors and spreadsheets save them, within the limits on their size and their lines."""

import codecs
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from io import IncrementalNewlineDecoder
from itertools import chain, islice
from pathlib import Path

from geotdoa.common import limits
from geotdoa.common.errors import InputError, UsageError
from geotdoa.common.limits import Limit

PIECE_BYTES = 1 << 20
_HEAD_PIECES = 64  # they tell the encoding, and hold as many rows as a spreadsheet can
# What Windows saves. Given more code pages, the library often takes a table with few letters for a wrong one.
_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1251"]
_XML_OR_JSON = re.compile(r"\s*+(<|\{|\[\s*+[][{])")  # a whole catalog may stand on one line


def read_pieces(path: Path, limit: Limit) -> Iterator[bytes]:
    """Raises UsageError, or InputError past the limit."""
    try:
        with path.open("rb") as file:
            limit.check(path, path.stat().st_size)
            size_bytes = 0
            while piece := file.read(PIECE_BYTES):
                limit.check(path, size_bytes := size_bytes + len(piece))  # a pipe states no size
                yield piece
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}; check the path and its permissions") from None


def read_bytes(path: Path, limit: Limit = limits.TEXT) -> bytes:
    """Raises GeotdoaError."""
    return b"".join(read_pieces(path, limit))


def read_text(path: Path, limit: Limit = limits.TEXT) -> str:
    """A file's text, with `\\n` line ends and no byte-order mark. Raises GeotdoaError."""
    return whole_text(path, read_pieces(path, limit))


def decoded(path: Path, data: bytes) -> str:
    """As `read_text`, from the bytes of the file."""
    return whole_text(path, [data])


def whole_text(path: Path, pieces: Iterable[bytes]) -> str:
    """As `read_text`, from the file's pieces. It takes no more of them once a limit is passed."""
    texts = decoded_pieces(path, pieces)
    texts = chain([head := next(texts)], texts)
    kept, lines = [], 0
    for text in texts if _XML_OR_JSON.match(head) else whole_lines(path, texts):
        limits.LINES.check(path, lines := lines + text.count("\n"))
        kept.append(text)
    return "".join(kept)


def decoded_pieces(path: Path, pieces: Iterable[bytes]) -> Iterator[str]:
    """The text in one piece or more, with `\\n` line ends and no byte-order mark. Raises InputError."""
    pieces = iter(pieces)
    head, following = b"".join(islice(pieces, _HEAD_PIECES)), next(pieces, b"")
    encoding = _encoding(path, head, is_whole=not following)
    decoder = IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(), translate=True)
    try:
        yield decoder.decode(head, final=not following).lstrip("\ufeff")
        yield from map(decoder.decode, chain([following], pieces))
        yield decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        raise InputError(f"{path}: it begins as {encoding}, but does not go on so; save it as UTF-8") from None


def whole_lines(path: Path, texts: Iterable[str]) -> Iterator[str]:
    """The same text, in pieces that end where lines do. Raises InputError for a line that is too long."""
    rest, lines = "", 0
    for piece in texts:
        text, start = rest + piece, 0
        while len(text) - start > limits.LINE.most:
            if not (end := text.rfind("\n", start, start + limits.LINE.most + 1) + 1):
                line = lines + text.count("\n", 0, start) + 1
                raise InputError(f"{path}, line {line}: {limits.LINE.fault}")
            start = end
        end = text.rfind("\n") + 1
        rest, lines = text[end:], lines + text.count("\n")
        yield text[:end]
    yield rest


def _encoding(path: Path, head: bytes, is_whole: bool) -> str:
    # The library is not asked about valid UTF-8, since it may take a word such as "łódź" for a code page.
    with suppress(UnicodeDecodeError):
        if b"\0" not in head[:2]:  # UTF-16 without a mark may be valid UTF-8 too
            codecs.utf_8_decode(head, "strict", is_whole)
            return "utf-8"
    from charset_normalizer import from_bytes  # only few files need it

    if (best := from_bytes(head, cp_isolation=_ENCODINGS, threshold=1.0).best()) is None:
        raise InputError(f"{path}: not a text file; save it as UTF-8")
    return best.encoding
