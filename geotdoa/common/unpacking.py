"""Unpack users' files by their first bytes, whatever their names, up to a bound on the size."""

import bz2
import gzip
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BufferedIOBase
from pathlib import Path, PurePosixPath
from typing import IO

from geotdoa.common.errors import InputError
from geotdoa.common.text import PIECE_BYTES

PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
# As many bytes as each format fixes, since raw samples may begin with anything.
_MAGIC = {
    "gzip": rb"\x1f\x8b\x08[\x00-\x1f]",
    "bzip2": rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
    "xz": rb"\xfd7zXZ\x00",
    "zip": rb"PK(\x03\x04|\x05\x06)",
    "Unix compress (.Z)": rb"\x1f\x9d[\x8c-\x90]",
    "Zstandard": rb"\x28\xb5\x2f\xfd",
    "LZ4": rb"\x04\x22\x4d\x18",
    "7-Zip": rb"7z\xbc\xaf\x27\x1c",
    "RAR": rb"Rar!\x1a\x07",
}
_MAGIC_BYTES = 10
_CURE_FOR_SIZE = "check that it is the right file, or give a part of it"
# What the libraries raise for damaged data. `bz2` raises a plain OSError, and `zipfile` nearly anything.
_DAMAGE = (
    OSError,
    ValueError,
    OverflowError,
    NotImplementedError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
)


def packing(head: bytes) -> str | None:
    """The name of the packer that made a file which begins with `head`, or None if it is not packed."""
    return next((name for name, magic in _MAGIC.items() if re.match(magic, head)), None)


def unpacked_pieces(
    path: Path, max_bytes: int, member: str | None = None, cure: str = _CURE_FOR_SIZE
) -> Iterator[bytes]:
    """A file's content, a piece at a time, unpacked if it is gzip, bzip2, xz or a zip of one file.

    `member` chooses in a zip of several. Raises OSError if it cannot be opened, or InputError. That tells the
    `cure` for more than `max_bytes`, also in a plain file.
    """
    with path.open("rb") as file:
        packer = packing(file.peek(_MAGIC_BYTES))
        with _explaining_damage(path, packer), _content(path, file, packer, member) as content:
            size_bytes = 0
            while piece := content.read(PIECE_BYTES):
                size_bytes += len(piece)
                if size_bytes > max_bytes:
                    raise InputError(
                        f"{path}: too large: {'unpacks to' if packer else 'holds'} more than {max_bytes:,} "
                        f"bytes; {cure}"
                    )
                yield piece


def zip_members(path: Path) -> list[str]:
    """The names of the files in a zip. They are the sender's text, and must not be used as paths."""
    with path.open("rb") as file, _explaining_damage(path, "zip"), zipfile.ZipFile(file) as archive:
        return _members(archive)


def _members(archive: zipfile.ZipFile) -> list[str]:
    """The files, without the hidden ones that macOS adds."""
    names = [name for name in archive.namelist() if not name.endswith("/")]
    return [name for name in names if not PurePosixPath(name).name.startswith(("._", ".DS_Store"))]


def _content(path: Path, file: IO[bytes], packer: str | None, member: str | None) -> IO[bytes] | BufferedIOBase:
    match packer:
        case None:
            return file
        case "gzip":
            return gzip.GzipFile(fileobj=file)
        case "bzip2":
            return bz2.BZ2File(file)
        case "xz":
            return lzma.LZMAFile(file)
        case "zip":
            return _zip_member(path, zipfile.ZipFile(file), member)
    program = "gzip -d" if packer.endswith("(.Z)") else "that program"
    raise InputError(f"{path}: packed by {packer}, which is not read; unpack it with {program} first")


def _zip_member(path: Path, archive: zipfile.ZipFile, member: str | None) -> IO[bytes]:
    names = [member] if member else _members(archive)
    if len(names) != 1:
        raise InputError(f"{path}: a zip of {len(names)} files, not of one; unzip it and name the file to read")
    info = archive.getinfo(names[0])
    if info.flag_bits & 1:
        raise InputError(f"{path}: a zip with a password; unzip it first")
    # `zipfile` unpacks the other methods in one piece, so without a bound.
    if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise InputError(f"{path}: a zip that is packed by another method than deflate; unzip it first")
    return archive.open(info)


@contextmanager
def _explaining_damage(path: Path, packer: str | None) -> Iterator[None]:
    try:
        yield
    except EOFError:
        raise InputError(f"{path}: this {packer} file is cut short; download or copy it again") from None
    except _DAMAGE as error:
        if not packer:
            raise
        raise InputError(
            f"{path}: this {packer} file is damaged or cut short ({error}); download or copy it again"
        ) from None
