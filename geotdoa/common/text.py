"""Text files as editors and spreadsheets save them."""

from contextlib import suppress
from pathlib import Path

from geotdoa.common.errors import InputError, UsageError

# What Windows saves. Given more code pages, the library often takes a table with few letters for a wrong one.
_ENCODINGS = ["utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252", "cp1251"]


def read_bytes(path: Path) -> bytes:
    """Raises UsageError."""
    try:
        return path.read_bytes()
    except OSError as error:
        raise UsageError(f"{path}: {error.strerror}; check the path and its permissions") from None


def read_text(path: Path) -> str:
    """A file's text, with `\\n` line ends and no byte-order mark. Raises GeotdoaError."""
    return decoded(path, read_bytes(path))


def decoded(path: Path, data: bytes) -> str:
    """As `read_text`, from the bytes of the file."""
    return _unicode(path, data).lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _unicode(path: Path, data: bytes) -> str:
    # The library is not asked about valid UTF-8, since it may take a word such as "łódź" for a code page.
    with suppress(UnicodeDecodeError):
        if b"\0" not in data[:2]:  # UTF-16 without a mark may be valid UTF-8 too
            return data.decode()
    from charset_normalizer import from_bytes  # only few files need it

    if (best := from_bytes(data, cp_isolation=_ENCODINGS, threshold=1.0).best()) is None:
        raise InputError(f"{path}: not a text file; save it as UTF-8")
    return str(best)
