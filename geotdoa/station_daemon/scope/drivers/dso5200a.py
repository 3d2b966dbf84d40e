"""The Hantek DSO-5200A, with I on CH1, Q on CH2 and the pulse on EXT. docs/devices.md names the sources.

Numbers here are hex, and bit 0 is the lowest. The scope is 04b4:520a until `fx2` has loaded its firmware, and
then returns on the same port as 04b5:520a. Its control requests are:

    b3      must precede each bulk command, and discards any unread reply
    b4      sets the CH1 and CH2 offsets and the trigger level: three big-endian 12-bit DAC codes
    b5      sets the relays, in 85 ms: two for range and one for coupling on each channel, and EXT
    a2      reads the offset calibration. Never write it: that EEPROM also holds the USB ID.

Commands go to bulk endpoint 02, and replies come from 86:

    0e      trigger. Byte 2 has normal mode in bit 0, the channels in 1-2, the source in 3-4, falling edge in 5.
    0c      rate: 100 MHz / (2 * (-S mod 65536) + 4 - F), with S in bytes 2-3 and F in byte 4
    0d, 07  record length and samples before the trigger; gain
    03, 04  start sampling; 10 ms later, enable the trigger
    06      state. Byte 0 is 7 when ready. Bytes 2, 3, 1 (low to high) give the ring index of the first sample.
    05      data: pairs of low bytes, CH2 first; then pairs whose first byte has the top two bits of each code
    02      forces a trigger. That looks like a real one, so the driver never uses it.
"""

import contextlib
import errno
import logging
import struct
from collections.abc import Iterator
from typing import Any

import numpy as np
import usb.core
import usb.util

from geotdoa.common.arrays import Complexes
from geotdoa.common.errors import UsageError
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.scope import fx2
from geotdoa.station_daemon.scope.interface import Scope
from geotdoa.station_daemon.scope.settings import ScopeSettings

log = logging.getLogger(__name__)

_PRODUCT, _VENDOR_BARE, _VENDOR_LOADED = 0x520A, 0x04B4, 0x04B5
_OUT, _IN = 0x02, 0x86
_READ_EEPROM, _BEGIN, _SET_LEVELS, _SET_RELAYS = 0xA2, 0xB3, 0xB4, 0xB5
_TIMEOUT_MS = 500
_RETURN_S = 5.0  # for the device to come back with its firmware, and for udev to grant access
_FILL_S = 0.01
_CURES = {
    errno.EACCES: "install the udev rule, and add this user to its group",
    errno.EBUSY: "another program has the scope; stop the station's service first",
}

SAMPLES = 10240
DATA_BYTES = 4 * SAMPLES
CALIBRATION_ADDRESS, CALIBRATION_BYTES = 8, 80
BEGIN = bytes.fromhex("0f 03 03 03 00 00 00 00 00 00")
START, ENABLE_TRIGGER, GET_DATA, GET_STATE = b"\3\0", b"\4\0", b"\5\0", b"\6\0"
# rate: the divider's slow and fast parts
DIVIDERS = {25e6: (0xFFFF, 2), 50e6: (0, 2), 100e6: (0, 3)}

_READY = 7
_FINE_RANGE_V, _MIDDLE_RANGE_V = 0.47, 4.6
_TYPICAL_OFFSETS = (1920, 2136)
_MID_CODE = 511.5


def make(settings: ScopeSettings, clock: Clock) -> Scope:
    return Dso5200a(settings, clock)


class Dso5200a:
    def __init__(self, settings: ScopeSettings, clock: Clock, backend: Any = None) -> None:
        """`backend` is pyusb's; by default libusb."""
        if settings.sample_rate_hz not in DIVIDERS:
            raise UsageError("scope.sample_rate_hz must be 25e6, 50e6 or 100e6 (51.2e6 is really 50e6)")
        self._settings = settings
        self._clock = clock
        self._backend = backend
        self._device: Any = None
        self._start: int | None = None

    def open(self) -> None:
        self.close()
        with _usb_errors():
            self._device = self._find(self._settings.usb_port)
            if self._device.idVendor == _VENDOR_BARE:
                self._load_firmware()
            self._device.set_configuration(1)
            usb.util.claim_interface(self._device, 0)
            calibration = self._device.ctrl_transfer(
                0xC0, _READ_EEPROM, CALIBRATION_ADDRESS, 0, CALIBRATION_BYTES, _TIMEOUT_MS
            )
            _expect(len(calibration), CALIBRATION_BYTES)
            for command in setup_commands(self._settings):
                self._command(command)
            self._control(_SET_RELAYS, relays(self._settings))
            self._control(_SET_LEVELS, levels(bytes(calibration), self._settings.trigger_level))

    def arm(self) -> None:
        self._start = None
        with _usb_errors():
            self._command(START)
            self._clock.sleep(_FILL_S)
            self._command(ENABLE_TRIGGER)

    def triggered(self) -> bool:
        with _usb_errors():
            self._command(GET_STATE)
            # One packet, which is shorter at full speed; asking for more would wait for the timeout.
            state = self._device.read(_IN, self._packet_bytes, _TIMEOUT_MS)
        _expect(min(len(state), 4), 4)
        self._start = ready_at(bytes(state[:4]), self._settings.gray_trigger_point)
        return self._start is not None

    def read(self) -> Complexes:
        if self._start is None:
            raise DeviceError("the scope has no record to read")
        with _usb_errors():
            self._command(GET_DATA)
            data = self._device.read(_IN, DATA_BYTES, _TIMEOUT_MS)
        _expect(len(data), DATA_BYTES)  # pyusb returns a part in silence when time runs out
        return decode(data.tobytes(), self._start)

    def reset(self) -> None:
        with _usb_errors():
            self._device = self._find(self._settings.usb_port)
            try:
                self._device.reset()
            finally:
                self.close()
        self._clock.sleep(1.0)

    def close(self) -> None:
        if self._device is not None:
            with contextlib.suppress(usb.core.USBError):
                usb.util.dispose_resources(self._device)
        self._device = None

    @property
    def _packet_bytes(self) -> int:
        return 64 if self._device.speed == usb.util.SPEED_FULL else 512

    def _find(self, port: str | None) -> Any:
        found = [
            device
            for device in usb.core.find(find_all=True, idProduct=_PRODUCT, backend=self._backend)
            if device.idVendor in (_VENDOR_BARE, _VENDOR_LOADED) and port in (None, _port_of(device))
        ]
        if not found:
            raise DeviceError(f"no DSO-5200A on USB{f' port {port}' if port else ''}; check its cable")
        if len(found) > 1:
            raise DeviceError(f"several scopes; set scope.usb_port to one of {', '.join(map(_port_of, found))}")
        return found[0]

    def _load_firmware(self) -> None:
        if self._settings.firmware_file is None:
            raise DeviceError("the scope has no firmware; set scope.firmware_file to Hantek's image")
        paths = filter(None, [self._settings.loader_file, self._settings.firmware_file])
        for image in [fx2.read_image(path) for path in paths]:
            fx2.load(self._device, image, _TIMEOUT_MS)
        port = _port_of(self._device)
        log.info("loaded the scope's firmware on USB port %s", port)
        deadline_s = self._clock.now() + _RETURN_S
        while self._clock.now() < deadline_s:
            self.close()
            self._clock.sleep(0.25)
            with contextlib.suppress(DeviceError, usb.core.USBError):
                self._device = self._find(port)
                if self._device.idVendor == _VENDOR_LOADED:
                    self._device.set_configuration(1)
                    return
        raise DeviceError("the scope did not start its firmware; check scope.firmware_file and the udev rule")

    def _control(self, request: int, data: bytes) -> None:
        _expect(self._device.ctrl_transfer(0x40, request, 0, 0, data, _TIMEOUT_MS), len(data))

    def _command(self, command: bytes) -> None:
        self._control(_BEGIN, BEGIN)
        _expect(self._device.write(_OUT, command, _TIMEOUT_MS), len(command))


def _port_of(device: Any) -> str:
    return f"{device.bus}-{'.'.join(map(str, device.port_numbers or ()))}"


def _expect(count: int, wanted: int) -> None:
    if count != wanted:
        raise DeviceError(f"a USB transfer of the scope moved {count} of {wanted} bytes; check its cable")


@contextlib.contextmanager
def _usb_errors() -> Iterator[None]:
    try:
        yield
    except usb.core.NoBackendError:
        raise DeviceError("libusb is missing; install libusb-1.0-0") from None
    except (usb.core.USBError, ValueError, NotImplementedError) as error:  # pyusb raises all three
        cure = _CURES.get(getattr(error, "errno", 0), "if this lasts, cycle its power and try another cable")
        raise DeviceError(f"the scope failed on USB ({error}); {cure}") from None


def setup_commands(settings: ScopeSettings) -> list[bytes]:
    """Trigger and channels, sample rate, buffer, gain."""
    both_channels = 0b101
    trigger = both_channels | settings.trigger_source << 3 | (settings.trigger_slope == "falling") << 5
    before = settings.pre_trigger_samples
    return [
        struct.pack("<BxBxB3x", 0x0E, trigger, settings.trigger_mode_byte),
        struct.pack("<BxHBx", 0x0C, *DIVIDERS[settings.sample_rate_hz]),
        struct.pack("<BxH2BH2B", 0x0D, 0xFFFF - SAMPLES + before, 0x07, 0xFF, 0xFFFF - before, 0x0F, 0xFF),
        struct.pack("<BxB5x", 0x07, settings.gain_code * 0b0101),
    ]


def relays(settings: ScopeSettings) -> bytes:
    """Each relay has a byte that means off, and its complement means on."""
    channel = settings.range_v <= _MIDDLE_RANGE_V, settings.range_v <= _FINE_RANGE_V, settings.coupling == "dc"
    wanted = *channel, *channel, settings.trigger_source >= 2
    off = 0x04, 0x08, 0x02, 0x20, 0x40, 0x10, 0x01
    return bytes([0, *(byte ^ 0xFF * on for byte, on in zip(off, wanted, strict=True))]).ljust(17, b"\0")


def levels(calibration: bytes, trigger_level: int) -> bytes:
    """Offsets that centre both traces, from the EEPROM's 100 mV rows, and the trigger level."""
    offsets = []
    for channel, typical in enumerate(_TYPICAL_OFFSETS):
        start, end = struct.unpack_from(">2H", calibration, 40 * channel + 12)
        offsets.append(round(start + 0.556 * (end - start)) if start < end < 4096 else typical)
    return struct.pack(">3H11x", *offsets, trigger_level)


def ready_at(state: bytes, gray: bool) -> int | None:
    """The ring index of the record's first sample, or None if no record is ready."""
    if state[0] != _READY:
        return None
    point = state[1] << 16 | state[3] << 8 | state[2]
    if gray:
        for shift in 1, 2, 4, 8, 16:
            point ^= point >> shift
    return point % SAMPLES


def decode(data: bytes, start: int) -> Complexes:
    """CH1 + j CH2 in time order, from -1 to +1."""
    low, high = np.frombuffer(data, np.uint8).reshape(2, SAMPLES, 2)
    top = high[:, 0].astype(np.uint16)
    codes = np.empty((SAMPLES, 2), np.float32)
    codes[:, 0] = (top & 0b0011) << 8 | low[:, 1]
    codes[:, 1] = (top & 0b1100) << 6 | low[:, 0]
    codes -= _MID_CODE
    codes /= _MID_CODE
    return np.roll(codes.view(np.complex64)[:, 0], -start)
