"""Firmware for the Cypress FX2, the USB chip of most cheap scopes. It lives in RAM."""

import contextlib
from pathlib import Path

import usb.core

from geotdoa.common import limits
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.text import read_text
from geotdoa.station_daemon.devices import DeviceError

Image = list[tuple[int, bytes]]  # addresses, and what goes there
_WRITE_RAM = 0xA0
_CPU_HALT = 0xE600
_DATA, _END = 0, 1


def read_image(path: Path) -> Image:
    """Read an Intel HEX file, whole or not at all. Raises DeviceError."""
    try:
        lines = read_text(path, limits.CONFIG).splitlines()
    except GeotdoaError as error:
        raise DeviceError(f"the firmware must be a readable Intel HEX file: {error}") from None
    image: Image = []
    for number, line in enumerate(map(str.strip, lines), 1):
        if not line or line.startswith("#"):
            continue
        record = _record(line)
        if record is None:
            raise DeviceError(f"{path}, line {number}: not Intel HEX for an FX2; extract the firmware again")
        if record[3] == _END and image:
            return image
        if record[3] == _DATA:
            image.append((int.from_bytes(record[1:3]), record[4:-1]))
    raise DeviceError(f"{path}: the firmware is empty or cut short; extract it again")


def _record(line: str) -> bytes | None:
    try:
        record = bytes.fromhex(line.removeprefix(":"))
    except ValueError:
        return None
    if not line.startswith(":") or len(record) < 5 or len(record) != record[0] + 5 or sum(record) % 256:
        return None
    moves_base = record[3] in (2, 4) and any(record[4:-1])  # the chip has only 16 address bits
    return None if moves_base else record


def load(device: usb.core.Device, image: Image, timeout_ms: int) -> None:
    """Stop the CPU, fill its RAM and start it. Raises USBError."""
    for address, data in [(_CPU_HALT, b"\1"), *image]:
        if device.ctrl_transfer(0x40, _WRITE_RAM, address, 0, data, timeout_ms) != len(data):
            raise usb.core.USBError("the firmware was not taken whole")
    with contextlib.suppress(usb.core.USBError):  # the new program may leave the bus before it answers
        device.ctrl_transfer(0x40, _WRITE_RAM, _CPU_HALT, 0, b"\0", timeout_ms)
