"""What a DSO-5200A does with its commands, byte for byte. It shares no code with the driver that it tests.

Where no source says what the scope does, it does the least helpful thing.
"""

import errno
import struct
from array import array
from collections import deque
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, Protocol

import numpy as np
import usb.backend
import usb.core

from geotdoa.common.arrays import Complexes, Ints
from geotdoa.simulator.emulators.world import Edge, World

# A pyusb back end with one emulated FX2 device on it: the bus, the descriptors and the firmware load.

# The emulated chip starts only when its RAM holds this. It is not Hantek's, and would do nothing on a scope.
FIRMWARE_HEX = ":040000000201008079\n:0801000067656F74646F612EE6\n:00000001FF\n"
_FIRMWARE = {0x0000: bytes.fromhex("02010080"), 0x0100: b"geotdoa."}
_RETURN_S = 1.2


class Function(Protocol):
    """What the device does once its firmware runs."""

    def power_on(self) -> None: ...

    def configure(self) -> None: ...

    def control(self, request: int, value: int, data: bytes) -> None: ...

    def query(self, request: int, value: int, length: int) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def read(self, length: int) -> bytes: ...


class _Descriptor(SimpleNamespace):
    def __getattr__(self, name: str) -> int:
        return 0  # pyusb copies many fields that nothing here looks at


def stall() -> Exception:
    return usb.core.USBError("Pipe error", errno=errno.EPIPE)  # type: ignore[no-any-return]


class Fx2Backend(usb.backend.IBackend):  # type: ignore[misc]
    """A device and its handle are both its bus address, which changes whenever it comes back."""

    def __init__(self, world: World, function: Function) -> None:
        self._world = world
        self._function = function
        self._address = 2
        self._hung = False
        self.firmware_loads = self.resets = 0
        self._lose_power()

    def _lose_power(self) -> None:
        self._ram: dict[int, bytes] = {}
        self._halted = self._running = self._hung = False
        self._back_s = 0.0
        self._address += 1
        self._function.power_on()

    def _is_present(self) -> bool:
        if self._world.has("scope-unplugged"):
            self._lose_power()
            return False
        return self._world.now() >= self._back_s

    def _reach(self, address: int) -> None:
        while self._world.has("usb-freeze"):
            self._world.clock.sleep(0.1)
        if not self._is_present() or address != self._address:
            raise usb.core.USBError("No such device (it may have been disconnected)", errno=errno.ENODEV)

    def enumerate_devices(self) -> Iterator[int]:
        if self._is_present():
            yield self._address

    def get_device_descriptor(self, dev: int) -> Any:
        vendor = 0x04B5 if self._running else 0x04B4
        return _Descriptor(
            idVendor=vendor,
            idProduct=0x520A,
            bNumConfigurations=1,
            address=dev,
            bus=1,
            port_numbers=(2, 3),
            speed=3,
        )

    def get_configuration_descriptor(self, dev: int, config: int) -> Any:
        return _Descriptor(bNumInterfaces=1, bConfigurationValue=1)

    def get_interface_descriptor(self, dev: int, intf: int, alt: int, config: int) -> Any:
        if intf or alt:
            raise IndexError("no such interface")
        return _Descriptor(bNumEndpoints=2, bInterfaceClass=0xFF)

    def get_endpoint_descriptor(self, dev: int, ep: int, intf: int, alt: int, config: int) -> Any:
        return _Descriptor(bEndpointAddress=(0x02, 0x86)[ep], bmAttributes=2, wMaxPacketSize=512)

    def open_device(self, dev: int) -> int:
        self._reach(dev)
        return dev

    def close_device(self, dev_handle: int) -> None:
        pass

    def set_configuration(self, dev_handle: int, config_value: int) -> None:
        self._reach(dev_handle)
        self._function.configure()

    def get_configuration(self, dev_handle: int) -> int:
        return 1

    def claim_interface(self, dev_handle: int, intf: int) -> None:
        self._reach(dev_handle)

    def release_interface(self, dev_handle: int, intf: int) -> None:
        pass

    def reset_device(self, dev_handle: int) -> None:
        self._reach(dev_handle)
        self.resets += 1
        self._hung = False

    def ctrl_transfer(
        self,
        dev_handle: int,
        request_type: int,
        request: int,
        value: int,
        index: int,
        data: "array[int]",
        timeout: int,
    ) -> int:
        self._reach(dev_handle)
        if (request_type, request, index) == (0x40, 0xA0, 0):
            self._write_ram(value, data.tobytes())
        elif not self._running or index or request_type not in (0x40, 0xC0):
            raise stall()
        elif request_type == 0x40:
            self._function.control(request, value, data.tobytes())
        else:
            return _fill(data, self._function.query(request, value, len(data)))
        return len(data)

    def bulk_write(self, dev_handle: int, ep: int, intf: int, data: "array[int]", timeout: int) -> int:
        self._reach(dev_handle)
        if not self._running or ep != 0x02:
            raise stall()
        self._function.write(data.tobytes())
        return len(data)

    def bulk_read(self, dev_handle: int, ep: int, intf: int, buff: "array[int]", timeout: int) -> int:
        self._reach(dev_handle)
        self._hung |= self._world.has("usb-hang")
        data = self._function.read(len(buff)) if self._running and ep == 0x86 and not self._hung else b""
        if len(data) < len(buff):
            self._world.clock.sleep(timeout / 1000)
        if not data:
            raise usb.core.USBTimeoutError("Operation timed out", errno=errno.ETIMEDOUT)
        return _fill(buff, data)

    def _write_ram(self, address: int, data: bytes) -> None:
        if address != 0xE600:
            if not self._halted:
                raise stall()
            self._ram[address] = data
            return
        self._halted = data == b"\1"
        if not self._halted and _FIRMWARE.items() <= self._ram.items():
            self._running, self._back_s = True, self._world.now() + _RETURN_S
            self._address += 1
            self.firmware_loads += 1


def _fill(buffer: "array[int]", data: bytes) -> int:
    memoryview(buffer)[: len(data)] = data
    return len(data)


# The scope, once its firmware runs.


SAMPLES = 10240
_EMPTY, _SAMPLING, _READY = 0, 1, 7
# One real unit's offset calibration and gains.
_EEPROM = bytes(8) + bytes.fromhex(
    "0468059b 046a06ae 015e06d1 015e0c62 047006a3 016806cc 01680c58 047306a1 016806cc 01680c58"
    "05270654 05230778 01f4079e 01fe0d70 05260773 01f4079e 01fe0d70 05260773 01f4079e 01fe0d70"
).ljust(248, b"\xff")
_CODES_A_VOLT = {(True, True): (1074, 1103), (True, False): (111.7, 111.4), (False, False): (11.35, 11.0)}
_LENGTHS = {0x00: 8, 0x02: 2, 0x03: 2, 0x04: 2, 0x05: 2, 0x06: 2, 0x07: 8, 0x0C: 6, 0x0D: 10, 0x0E: 8}
_NOISE_LEVELS = range(1780, 1940)  # around 0 V


class DsoEmulator:
    def __init__(
        self,
        world: World,
        first_edge: Callable[[float, float], Edge | None],
        inputs_v: Callable[[Edge, float, int], Complexes],
    ) -> None:
        """`inputs_v(edge, sample rate, samples before the edge)` gives CH1 + j CH2."""
        self._world = world
        self._first_edge = first_edge
        self.inputs_v = inputs_v
        self.ext_source, self.ext_levels, self.gray = 3, range(1940, 2900), False
        self.transfers: deque[bytes] = deque(maxlen=40)  # all but the begin requests and the polls
        self.power_on()

    def power_on(self) -> None:
        self._setup: dict[int, bytes] = {}
        self._state, self._start = _EMPTY, 0
        self._armed_s: float | None = None
        self._edge = self._edge_before = self._edge_given = Edge(0.0, None, stray=True)
        self._converted: tuple[Edge, Ints] | None = None
        self._begun = self._given_whole = False
        self.configure()

    def configure(self) -> None:
        self._reply = b""
        self._lagging = False

    def control(self, request: int, value: int, data: bytes) -> None:
        if (request, value, len(data)) == (0xB3, 0, 10):
            self._begun, self._reply = True, b""
        elif request in (0xB4, 0xB5) and (value, len(data)) == (0, 17):
            self._setup[request] = data
            self.transfers.append(bytes([request]) + data)
            self._world.clock.sleep(0.015 if request == 0xB4 else 0.085)
        else:
            raise stall()

    def query(self, request: int, value: int, length: int) -> bytes:
        if request not in (0xA2, 0xB2):
            raise stall()
        return _EEPROM[value : value + length] if request == 0xA2 else b"\1"

    def write(self, data: bytes) -> None:
        begun, self._begun = self._begun, False
        if not begun or len(data) != _LENGTHS.get(data[0]):
            return
        self._catch_up()
        if data[0] == 0x06:
            point = self._start ^ self._start >> 1 if self.gray else self._start
            self._reply = struct.pack("<BBH", self._state, 0, point).ljust(512, b"\xa5")
            return
        self.transfers.append(data)
        if data[0] == 0x02:
            self._fire(Edge(self._world.now(), None, stray=True))
        elif data[0] == 0x03 and not (self._state == _READY and self._world.has("stuck-ready")):
            self._state, self._armed_s = _SAMPLING, None
        elif data[0] == 0x04 and self._state == _SAMPLING:
            self._armed_s = self._world.now()
        elif data[0] == 0x05:
            self._reply = self._data()
        else:
            self._setup[data[0]] = data

    def read(self, length: int) -> bytes:
        if length > 512 and self._world.random.random() < self._world.size("short-reads"):
            length = 512 * self._world.random.randrange(1, length // 512)
        data, self._reply = self._reply[:length], b""
        self._given_whole |= len(data) == 4 * SAMPLES
        return data

    def _catch_up(self) -> None:
        if self._armed_s is None or not {0x0C, 0x0D, 0x0E, 0xB4, 0xB5} <= self._setup.keys():
            return
        if self._setup[0x0E][2] != 0b101 | self.ext_source << 3 or self._setup[0xB5][7] != 0xFE:
            return
        level = int.from_bytes(self._setup[0xB4][4:6]) & 0xFFF
        if level in _NOISE_LEVELS:
            self._fire(Edge(self._armed_s, None, stray=True))
        elif level in self.ext_levels and (edge := self._first_edge(self._armed_s, self._world.now())):
            self._fire(edge)

    def _fire(self, edge: Edge) -> None:
        self._state, self._armed_s = _READY, None
        self._edge_before, self._edge = self._edge, edge
        self._start = self._world.random.randrange(SAMPLES)

    def _data(self) -> bytes:
        if self._state != _READY:
            return self._world.random.randbytes(4 * SAMPLES)
        if self._lagging:
            self._edge_given = self._edge_before
        elif self._world.has("stale-data") and self._given_whole:  # it comes again, and then each comes late
            self._lagging = True
        else:
            self._edge_given, self._given_whole = self._edge, False
        if self._converted is None or self._converted[0] != self._edge_given:
            self._converted = self._edge_given, self._convert(self._edge_given)
        ch1, ch2 = np.roll(self._converted[1], self._start, axis=1)
        data = np.zeros((2, SAMPLES, 2), np.uint8)
        data[0, :, 0], data[0, :, 1] = ch2 & 0xFF, ch1 & 0xFF
        data[1, :, 0] = ch1 >> 8 | ch2 >> 8 << 2 | 0xA0  # the top bits mean nothing
        return data.tobytes()

    def _convert(self, edge: Edge) -> Ints:
        """Both channels' codes, in time order."""
        slow, fast = struct.unpack_from("<HB", self._setup[0x0C], 2)
        rate_hz = 100e6 / (2 * (-slow % 65536) + 4 - fast)
        volts = self.inputs_v(edge, rate_hz, 0xFFFF - struct.unpack_from("<H", self._setup[0x0D], 6)[0])
        relays, offsets = self._setup[0xB5], struct.unpack_from(">2H", self._setup[0xB4])
        gain1 = _CODES_A_VOLT[relays[1] == 0xFB, relays[2] == 0xF7][0]
        gain2 = _CODES_A_VOLT[relays[4] == 0xDF, relays[5] == 0xBF][1] * (not self._world.has("dead-channel"))
        codes = [
            volts.real * gain1 + 0.3290 * offsets[0] - 120.0,
            volts.imag * gain2 + 0.3128 * offsets[1] - 156.5,
        ]
        return np.asarray(np.clip(np.rint(codes), 0, 1023), np.uint16)
