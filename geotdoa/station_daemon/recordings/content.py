"""The bytes of a recording, and what kind of file its first bytes show, so that no header passes for samples.

The bytes may be a file of their own, lie within an archive, or be unpacked to a scratch folder.
"""

import re
import shutil
import string
import tarfile
import tempfile
import zlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

from geotdoa.common import limits
from geotdoa.common.errors import InputError
from geotdoa.common.unpacking import packing, unpacked_pieces

HEAD_BYTES = 512  # enough to tell any container

WAV, TAR, JSON = "a WAV file", "a tar archive", "JSON text"
GNU_RADIO = "a GNU Radio file with headers"
_MAGIC = {
    WAV: rb"(RIFF|RIFX|RF64)....WAVE",
    "a RIFF file other than WAV": rb"RIFF",
    "a BW64 file": rb"BW64",
    "a Wave64 file": rb"riff\x2e\x91\xcf\x11",
    "an AIFF file": rb"FORM....AIF[FC]",
    "a Core Audio file": rb"caff\x00\x01",
    "a Sun audio file": rb"\.snd\x00",
    "a FLAC file": rb"fLaC",
    "an Ogg file": rb"OggS\x00",
    "a NumPy file": rb"\x93NUMPY",
    "a MATLAB file": rb"MATLAB \d",
    "an HDF5 file": rb"\x89HDF\r\n",
    "a FITS file": rb"SIMPLE  =",
    "a TDMS file": rb"TDSm",
    "a MIDAS BLUE file": rb"BLUE(EEEI|IEEE)",
    "a SatDump ZIQ file": rb"ZIQ[_2]",
    "a Rohde & Schwarz waveform": rb"\{TYPE:",
    GNU_RADIO: rb"(?=.*rx_rate)(?=.*strt)",
    "an rtl_tcp stream": rb"RTL0\x00\x00\x00",
    "a Mark 5B recording": rb"\xed\xde\xad\xab",
    "a capture of network packets": rb"(\xd4\xc3|\x4d\x3c)\xb2\xa1|\xa1\xb2(\xc3\xd4|\x3c\x4d)|\n\r\r\n",
}
_TEXT_CHARACTERS = 64
_AROUND_ASCII = b"\0\xef\xbb\xbf\xfe\xff"  # the zeros of UTF-16, and byte-order marks


@dataclass(frozen=True)
class Content:
    origin: Path  # the user's file, which messages name
    path: Path
    first_byte: int
    size_bytes: int

    @classmethod
    def of(cls, path: Path) -> Self:
        return cls(path, path, 0, path.stat().st_size)

    @property
    def head(self) -> bytes:
        return self.read(0, HEAD_BYTES)

    def part(self, offset: int, size_bytes: int) -> Self:
        """A stretch of the bytes, which is shorter if they end within it."""
        offset = min(offset, self.size_bytes)
        size_bytes = max(0, min(size_bytes, self.size_bytes - offset))
        return replace(self, first_byte=self.first_byte + offset, size_bytes=size_bytes)

    def read(self, offset: int, size_bytes: int) -> bytes:
        part = self.part(offset, size_bytes)
        with self.path.open("rb") as file:
            file.seek(part.first_byte)
            data = file.read(part.size_bytes)
        if len(data) < part.size_bytes:
            raise InputError(f"{self.origin}: became shorter while it was read; wait until it is complete")
        return data


@dataclass(frozen=True)
class SplicedContent(Content):
    """Bytes that lie in the file in several stretches. `first_byte` counts only the bytes of the stretches."""

    bounds: tuple[int, ...]  # where each stretch begins in that count, and where the last ends
    places: tuple[int, ...]  # where each begins in the file

    def read(self, offset: int, size_bytes: int) -> bytes:
        part = self.part(offset, size_bytes)
        at, end, pieces = part.first_byte, part.first_byte + part.size_bytes, []
        while at < end:
            index = bisect_right(self.bounds, at) - 1
            piece_bytes = min(end, self.bounds[index + 1]) - at
            piece = Content(self.origin, self.path, self.places[index] + at - self.bounds[index], piece_bytes)
            pieces.append(piece.read(0, piece_bytes))
            at += piece_bytes
        return b"".join(pieces)


def plain_content(path: Path, scratch: Path, member: str | None = None) -> Content:
    """A file as it is, or unpacked into `scratch` under a name of our own. `member` chooses in a zip."""
    if not packing((content := Content.of(path)).head):
        return content
    max_bytes = min(limits.UNPACKED_RECORDING.most, shutil.disk_usage(scratch).free // 2)
    with tempfile.NamedTemporaryFile(dir=scratch, delete=False) as file:
        file.writelines(unpacked_pieces(path, max_bytes, member, limits.UNPACKED_RECORDING.cure))
        return Content(path, Path(file.name), 0, file.tell())


def container_of(head: bytes) -> str | None:
    """What a file that begins with these 512 bytes is, in words. None if it may be bare samples."""
    if _is_tar(head):  # first, since it begins with a name, which may be anything
        return TAR
    if packer := packing(head):
        return f"a file packed by {packer}"
    for name, magic in _MAGIC.items():
        if re.match(magic, head, re.DOTALL):
            return name
    if len(head) >= 32 and zlib.crc32(head[:28]) == int.from_bytes(head[28:32], "little"):
        return "an SDRangel recording"  # its header has no magic, but ends in a checksum
    text = head.translate(None, _AROUND_ASCII).decode("latin-1")
    if re.match(r'\s*\{\s*"[\w:$]{3,}"\s*:', text, re.ASCII):
        return JSON
    return "text" if _is_text(text[:_TEXT_CHARACTERS]) else None


def _is_tar(head: bytes) -> bool:
    try:
        tarfile.TarInfo.frombuf(head, "utf-8", "replace")  # by its checksum: the oldest kind has no magic
    except tarfile.HeaderError:
        return head[257:262] == b"ustar"
    return True


def _is_text(text: str) -> bool:
    """Weak 8-bit samples may all be letters too, but then there is no digit, space or comma among them."""
    plain = [character for character in text if character in string.printable]
    return len(plain) > 0.9 * len(text) and min(plain) <= "9" and len(set(plain)) > 2
