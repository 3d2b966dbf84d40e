"""The capture file: a zip of `meta.json` and either `f.npy` or `iq.npy`. docs/formats.md describes it."""

import io
import json
import math
import struct
import tokenize
import zipfile
import zlib
from dataclasses import asdict
from functools import lru_cache
from itertools import pairwise
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from geotdoa.common import limits
from geotdoa.common.capture import POLARISATIONS, AnyCapture, Capture, IqCapture, Share
from geotdoa.common.errors import InputError
from geotdoa.common.limits import Limit
from geotdoa.common.names import check_name
from geotdoa.common.nesting import parse_json
from geotdoa.common.times import Label
from geotdoa.common.wgs84 import Position

F_FORMAT, IQ_FORMAT = 1, 2
_ROWS = {F_FORMAT: ("f.npy", np.dtype(np.int8)), IQ_FORMAT: ("iq.npy", np.dtype(np.uint8))}
MAX_FILE_BYTES = limits.CAPTURE.most
_LOCAL_HEADER_BYTES = 30
_ZIP_FAULTS = (zipfile.BadZipFile, EOFError, OSError, RuntimeError, ValueError, OverflowError)
_parse_label = lru_cache(maxsize=128)(Label.parse)  # every station's file of a minute has the same labels


class CaptureError(InputError):
    """A capture file that cannot be used. `reason` is `corrupt`, `too_large` or `newer_format`."""

    def __init__(self, message: str, reason: str = "corrupt") -> None:
        super().__init__(message)
        self.reason = reason


def encode_capture(capture: AnyCapture) -> bytes:
    """The bytes of a capture file. Equal captures give equal bytes."""
    meta = _f_meta(capture) if isinstance(capture, Capture) else _iq_meta(capture)
    optional = {
        "frequency_hz": capture.frequency_hz,
        "health": dict(capture.health),
        "share": capture.share and capture.share._asdict(),
        "drift_m_s": capture.drift_m_s,
        "start_rounding_samples": capture.start_rounding_samples,
    }
    meta |= {key: value for key, value in optional.items() if value}
    name, dtype = _ROWS[meta["format"]]
    rows = io.BytesIO()
    values = capture.f if isinstance(capture, Capture) else capture.iq
    np.save(rows, np.ascontiguousarray(values, dtype=dtype), allow_pickle=False)
    return _zip(
        # The rows are noise-like: a search for repeats only makes the file larger and slower.
        (name, rows.getvalue(), zlib.Z_HUFFMAN_ONLY),
        ("meta.json", json.dumps(meta, allow_nan=False).encode(), zlib.Z_DEFAULT_STRATEGY),
    )


def _f_meta(capture: Capture) -> dict[str, Any]:
    return {
        "format": F_FORMAT,
        "station": capture.station,
        "target": capture.target,
        **_timing_meta(capture),
        "k_round": int(capture.k_round) if capture.k_round % 1 == 0 else capture.k_round,
        "position": capture.position and asdict(capture.position),
    }


def _iq_meta(capture: IqCapture) -> dict[str, Any]:
    optional = {"polarisation": capture.polarisation, "start_sigma_s": capture.start_sigma_s}
    return {
        "format": IQ_FORMAT,
        "station": capture.station,
        **_timing_meta(capture),
        "position": capture.position and asdict(capture.position),
        **{key: value for key, value in optional.items() if value},
    }


def _timing_meta(capture: AnyCapture) -> dict[str, Any]:
    return {
        "seconds": [second.iso for second in capture.seconds],
        "sample_rate_hz": capture.sample_rate_hz,
        "pps_delay_s": capture.pps_delay_s,
    }


def _zip(*members: tuple[str, bytes, int]) -> bytes:
    """A zip of (name, content, deflate strategy) members; `zipfile` cannot set a strategy."""
    body, directory = b"", b""
    for name, content, strategy in members:
        deflater = zlib.compressobj(6, zlib.DEFLATED, -15, 9, strategy)
        packed = deflater.compress(content) + deflater.flush()
        sizes = zlib.crc32(content), len(packed), len(content), len(name), 0
        header = struct.pack("<5H3L2H", 20, 0, zipfile.ZIP_DEFLATED, 0, 33, *sizes)  # dated 1980-01-01
        directory += b"PK\1\2\x14\0" + header + struct.pack("<3H2L", 0, 0, 0, 0, len(body)) + name.encode()
        body += b"PK\3\4" + header + name.encode() + packed
    end = struct.pack("<4H2LH", 0, 0, len(members), len(members), len(directory), len(body), 0)
    return body + directory + b"PK\5\6" + end


def read_bounded(path: Path) -> bytes:
    """A file's bytes, or just enough of them to show that it is too large for a capture file."""
    with path.open("rb") as file:
        return file.read(min(path.stat().st_size, MAX_FILE_BYTES) + 1)


def read_capture(path: Path, inflater: ModuleType = zlib) -> AnyCapture:
    """Read and check a capture file. Raises CaptureError, or OSError if it cannot be opened.

    `inflater` may be a faster module with the interface of `zlib`.
    """
    data = read_bounded(path)
    try:
        return decode_capture(data, inflater)
    except CaptureError as error:
        raise CaptureError(f"{path}: {error}", error.reason) from None


def decode_capture(data: bytes, inflater: ModuleType = zlib) -> AnyCapture:
    """Check and unpack the bytes of a capture file. Raises CaptureError."""
    if len(data) > MAX_FILE_BYTES:
        raise CaptureError(limits.CAPTURE.fault, "too_large")
    meta = decode_meta(data)
    rows = decode_rows(data, inflater, meta["format"])
    try:
        shared: dict[str, Any] = {
            "seconds": _seconds(meta["seconds"], len(rows)),
            "station": check_name(meta["station"]),
            "sample_rate_hz": _number(meta, "sample_rate_hz", 1e3, 1e10),
            "pps_delay_s": _number(meta, "pps_delay_s", -1, 1),
            "position": _position(meta["position"]),
            "health": meta["health"] if isinstance(meta.get("health"), dict) else {},
            "share": _share(meta.get("share")),
            "drift_m_s": _optional_number(meta, "drift_m_s", -1e6, 1e6) or 0.0,
            "start_rounding_samples": _start_rounding_samples(meta),
        }
        if meta["format"] == F_FORMAT:
            return Capture(
                target=check_name(meta["target"]),
                f=rows,
                k_round=_number(meta, "k_round", 1e-3, 1e3),
                frequency_hz=_optional_number(meta, "frequency_hz", 1, 1e12),
                **shared,
            )
        return IqCapture(
            iq=rows,
            frequency_hz=_number(meta, "frequency_hz", 1, 1e12),
            polarisation=_polarisation(meta.get("polarisation")),
            start_sigma_s=_optional_number(meta, "start_sigma_s", 0, 1e-3) or 0.0,
            **shared,
        )
    except KeyError as error:
        raise CaptureError(f"meta.json lacks the key {error}; its writer must add it") from None
    except ValueError as error:
        raise CaptureError(f"meta.json: {error}") from None


def _member(data: bytes, name: str, limit: Limit, inflater: ModuleType = zlib) -> bytes:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            info = archive.getinfo(name)
            if info.file_size > limit.most:
                raise CaptureError(f"{name} unpacks to {limit.fault}", "too_large")
            # Other methods unpack without a bound, whatever size the member declares.
            if info.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise CaptureError(f"{name} is not deflated; pack it again with plain zip")
            archive.open(info).close()  # checks the member's own header
            return _unpacked(data, info, inflater)
    except KeyError:
        raise CaptureError(f"the zip holds no {name}, so it is no capture file") from None
    except _ZIP_FAULTS as error:
        raise CaptureError(f"cut or damaged zip ({error}); send or copy it again") from None


def _unpacked(data: bytes, info: zipfile.ZipInfo, inflater: ModuleType) -> bytes:
    """A member's content, checked. `zipfile` can only inflate with `zlib`."""
    name_and_extra = struct.unpack_from("<2H", data, info.header_offset + _LOCAL_HEADER_BYTES - 4)
    start = info.header_offset + _LOCAL_HEADER_BYTES + sum(name_and_extra)
    content = data[start : start + info.compress_size]
    if info.compress_type == zipfile.ZIP_DEFLATED:
        try:
            content = inflater.decompressobj(-15).decompress(content, info.file_size + 1)
        except inflater.error as error:
            raise zipfile.BadZipFile(error) from None
    if len(content) != info.file_size or inflater.crc32(content) != info.CRC:
        raise zipfile.BadZipFile(f"bad CRC-32 or size of {info.filename}")
    return content


def decode_meta(data: bytes) -> dict[str, Any]:
    """`meta.json` of a capture file, with only its format checked. Raises CaptureError."""
    try:
        meta = parse_json(_member(data, "meta.json", limits.CAPTURE_META))
    except ValueError as error:
        raise CaptureError(f"meta.json is not JSON ({error})") from None
    version = meta.get("format") if isinstance(meta, dict) else None
    if type(version) is not int or version < 1:
        raise CaptureError(f'meta.json must be an object with "format": {F_FORMAT} or {IQ_FORMAT}')
    if version > IQ_FORMAT:
        raise CaptureError(
            f"capture format {version} is newer than format {IQ_FORMAT}, which this version reads; "
            "upgrade geotdoa",
            "newer_format",
        )
    return dict(meta)


def decode_rows(data: bytes, inflater: ModuleType = zlib, version: int = F_FORMAT) -> NDArray[Any]:
    """The array in a capture file of that format, read-only. Nothing is unpickled. Raises CaptureError."""
    name, wanted = _ROWS[version]
    content = _member(data, name, limits.CAPTURE, inflater)
    stream = io.BytesIO(content)
    try:
        read_header = npy.read_array_header_1_0 if npy.read_magic(stream)[0] == 1 else npy.read_array_header_2_0
        shape, by_column, dtype = read_header(stream)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise CaptureError(f"{name} is not a numpy array ({error})") from None
    shape = (0, 0) if shape == (0,) else shape
    if dtype != wanted or len(shape) != 2 or not all(0 <= n <= limits.CAPTURE.most for n in shape):
        raise CaptureError(f"{name} must be {wanted} with one row a record, not {dtype} of shape {shape}")
    if shape[0] and not shape[1]:
        raise CaptureError(f"{name} has records without samples")
    if math.prod(shape) != len(content) - stream.tell():
        raise CaptureError(f"{name} does not hold the {shape} values that its header promises")
    return np.frombuffer(content, wanted, offset=stream.tell()).reshape(shape, order="F" if by_column else "C")


def _seconds(texts: object, rows: int) -> tuple[Label, ...]:
    if not isinstance(texts, list) or len(texts) != rows:
        raise ValueError(f"`seconds` must list one time for each of the {rows} rows of samples")
    seconds = tuple(_parse_label(str(text)) for text in texts)
    for before, after in pairwise(seconds):
        if after <= before or after.minute != before.minute:
            raise ValueError(f"`seconds` must rise within one minute, but {after.iso} follows {before.iso}")
    return seconds


def _number(table: dict[str, Any], key: str, low: float, high: float) -> float:
    value = table[key]
    if type(value) not in (int, float) or not low <= value <= high:
        raise ValueError(f"`{key}` must be a number from {low:g} to {high:g}, not {value!r}")
    return float(value)


def _optional_number(table: dict[str, Any], key: str, low: float, high: float) -> float | None:
    return None if table.get(key) is None else _number(table, key, low, high)


def _start_rounding_samples(meta: dict[str, Any]) -> float:
    """The radios of release 0.2.0 rounded to one sample without stating it, and only they wrote a `share`."""
    stated = _optional_number(meta, "start_rounding_samples", 0, 1000)
    return float(meta["format"] == F_FORMAT and meta.get("share") is not None) if stated is None else stated


def _polarisation(value: Any) -> str | None:
    if value not in (None, *POLARISATIONS):
        raise ValueError(f"`polarisation` must be null or one of {', '.join(POLARISATIONS)}, not {value!r:.40}")
    return None if value is None else str(value)


def _share(table: object) -> Share | None:
    if table is None:
        return None
    if not isinstance(table, dict):
        raise ValueError("`share` must hold seconds and minutes_ratio")
    return Share(round(_number(table, "seconds", 1, 61)), _number(table, "minutes_ratio", 1e-4, 1))


def _position(table: object) -> Position | None:
    if table is None:
        return None
    if not isinstance(table, dict):
        raise ValueError("`position` must be null, or hold lat_deg, lon_deg and height_m")
    return Position(
        _number(table, "lat_deg", -90, 90),
        _number(table, "lon_deg", -180, 360),
        _number(table, "height_m", -1e3, 1e4),
    )
