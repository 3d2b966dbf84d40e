"""A USRP B200 as SoapyUHD shows it, with the methods of `SoapySDR.Device`. It shares no code with the driver.

Its counter follows its own crystal, and it samples the dish's signal at the true times of its ticks.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from geotdoa.common.arrays import Complexes
from geotdoa.simulator.emulators.world import Edge, VirtualClock, World
from geotdoa.simulator.signal import Dish

_END_BURST, _HAS_TIME = 2, 4
_TIMEOUT, _LATE_COMMAND, _OVERFLOW = -1, -2, -4
_PACKET_SAMPLES = 2040
_PLL_STEP_HZ = 40e6 / 2_088_960
_PLL_DIVIDER = 24  # at rates near 50 MHz
_NOISE_RMS_AT_0_DB = 0.0005
_CODES = 2048  # either side of zero
_FILTER_SAMPLES = 150  # the filters run only during a burst, and begin with rubbish
_OPEN_S, _TUNE_S, _RECALIBRATE_S = 1.0, 0.003, 0.12
# The pulse of a receiver that has lost its time is this far off, which is too little for a radio to see.
_OFF_TIME_S = 0.7e-6


@dataclass(frozen=True)
class Board:
    """One radio's own flaws."""

    crystal_error_ppm: float = 0.7
    dc_offset: complex = 0.01 - 0.02j  # of full scale
    has_10_mhz: bool = False  # on its reference input
    model: str = "B200"  # as UHD names it
    # The antenna is cut off for a burst's first samples. No source says how many, so this is a harsh guess.
    switching_samples: int = 9600
    fpga_load_s: float = 0.0  # of the first opening after it was plugged in; long on USB 2


class Piece(NamedTuple):
    """A `SoapySDR.StreamResult`."""

    ret: int
    flags: int = 0
    timeNs: int = 0


class _Order(NamedTuple):
    first_tick: int
    samples: int
    is_late: bool


class B200Emulator:
    def __init__(
        self, world: World, first_edge: Callable[[float, float], Edge | None], dish: Dish, board: Board
    ) -> None:
        self._world = world
        self._first_edge = first_edge
        self._rng = np.random.default_rng(world.random.getrandbits(32))
        self.dish = dish
        self.board = board
        self.ignored: set[str] = set()  # settings that it accepts and ignores, as lesser radios do
        self.opened = 0
        # In virtual time the process belongs to a test or the demo, which must ask for the abort.
        self.may_abort = not isinstance(world.clock, VirtualClock)
        self._has_fpga = False
        self._power_on()

    def find(self, arguments: str) -> "B200Emulator":
        """As `SoapySDR.Device` does with Debian 12's UHD 4.3, which does not know the B206mini."""
        if self._world.has("radio-unplugged") or self.board.model == "B206mini":
            raise RuntimeError("SoapySDR::Device::make() no match")
        self._world.clock.sleep(
            _OPEN_S + (0 if self._has_fpga and not self._is_gone else self.board.fpga_load_s)
        )
        self._has_fpga = True
        self.opened += 1
        self._power_on()
        return self

    def _power_on(self) -> None:
        self.settings: dict[str, Any] = {
            "MasterClockRate": 16e6,
            "SampleRate": 1e6,
            "ClockSource": "internal",
            "TimeSource": "none",
            "Antenna": "TX/RX",
            "Bandwidth": 56e6,
            "Frequency": 100e6,
            "Gain": 0.0,
            "GainMode": True,
        }
        self._is_gone = self._is_hung = self._has_jumped = False
        self._orders: deque[_Order] = deque()
        self._packets: deque[tuple[int, Complexes] | int] = deque()  # (first tick, samples), or an error
        self._held_back: list[tuple[int, Complexes] | int] = []
        self._restart_counter()

    def _restart_counter(self) -> None:
        self._since_s = self._seen_s = self._world.now()
        self._ticks_then = self._world.random.random()
        self._latch = 0
        self._pace = self._true_pace()

    def _true_pace(self) -> float:
        return 1.0 if self._is_locked() else 1 + self.board.crystal_error_ppm / 1e6

    def _is_locked(self) -> bool:
        has_reference = self.board.has_10_mhz and not self._world.has("reference-lost")
        return has_reference and self.settings["ClockSource"] == "external"

    @property
    def _true_rate_hz(self) -> float:
        return float(self.settings["MasterClockRate"] * self._pace)

    def _ticks_at(self, time_s: float) -> float:
        return self._ticks_then + (time_s - self._since_s) * self._true_rate_hz

    def _ns(self, tick: int) -> int:
        return round(tick / float(self.settings["MasterClockRate"]) * 1e9)

    def _catch_up(self, with_bursts: bool = True) -> None:
        """Every call begins with this."""
        world, now = self._world, self._world.now()
        self._is_gone |= world.has("radio-unplugged")
        if self._is_gone:
            raise RuntimeError("EnvironmentError: IOError: usb rx6 transfer status: LIBUSB_TRANSFER_NO_DEVICE")
        while edge := self._first_edge(self._seen_s, now):
            self._seen_s = edge.time_s
            if self.settings["TimeSource"] == "external":
                off_s = 0.0 if edge.label or edge.stray else _OFF_TIME_S
                self._latch = math.ceil(self._ticks_at(edge.time_s + off_s))
        while (
            with_bursts
            and self._orders
            and (
                self._orders[0].is_late
                or self._ticks_at(now) >= self._orders[0].first_tick + self._orders[0].samples
            )
        ):
            self._send(self._orders.popleft())
        jump_s = 0.0 if self._has_jumped else world.size("counter-jump") * world.random.choice([-1, 1])
        self._has_jumped = world.has("counter-jump")
        if jump_s or self._pace != self._true_pace():
            self._ticks_then, self._since_s = self._ticks_at(now) + round(jump_s * self._true_rate_hz), now
            self._pace = self._true_pace()

    def _send(self, order: _Order) -> None:
        world = self._world
        if order.is_late:
            self._packets.append(_LATE_COMMAND)
            return
        samples = self._sample(order.first_tick, order.samples)
        packets: list[tuple[int, Complexes] | int] = [
            (order.first_tick + start, samples[start : start + _PACKET_SAMPLES])
            for start in range(0, order.samples, _PACKET_SAMPLES)
        ]
        at = world.random.randrange(len(packets))
        if world.random.random() < world.size("overflows"):
            packets[at] = _OVERFLOW
        elif world.random.random() < world.size("lost-packets"):  # later samples make up the count
            packets = [*packets[:at], *packets[at + 1 :], (order.first_tick + order.samples, samples)]
        elif world.random.random() < world.size("short-reads"):
            packets = packets[:at]
        if world.has("stale-data"):
            packets, self._held_back = self._held_back, packets
        self._packets.extend(packets)

    def _sample(self, first_tick: int, count: int) -> Complexes:
        world, settings = self._world, self.settings
        cut_off = min(self.board.switching_samples, count - 1)
        first_s = self._since_s + (first_tick + cut_off - self._ticks_then) / self._true_rate_hz
        second = round(first_s)
        dish = replace(self.dish, downlinks=()) if world.has("no-carrier") else self.dish
        tuned_hz = settings["Frequency"] * self._pace
        iq = np.zeros(count, np.complex64)
        iq[cut_off:] = dish.samples(
            world.label(second), first_s - second, self._true_rate_hz, count - cut_off, tuned_hz, self._rng
        )
        iq *= _NOISE_RMS_AT_0_DB * 10 ** (settings["Gain"] / 20) * (world.size("gain") or 1)
        iq += self.board.dc_offset
        iq[:_FILTER_SAMPLES] = 0.5
        if world.has("dead-channel"):
            iq.imag = 0
        codes = np.clip(np.rint(iq.view(np.float32) * _CODES), -_CODES, _CODES - 1)
        return np.asarray((codes / _CODES).view(np.complex64))

    def _set(self, name: str, value: object) -> None:
        self._catch_up()
        sources = {(self.settings | {name: value})[source] for source in ("ClockSource", "TimeSource")}
        if self.board.model.endswith("mini") and sources == {"external"}:
            raise RuntimeError("ValueError: external reference cannot be both a time source and a clock source")
        if name not in self.ignored:
            self.settings[name] = value

    def __getattr__(self, method: str) -> Callable[..., Any]:
        """`getGain(direction, channel)`, `setGain(direction, channel, value)` and so on, for each setting."""
        verb, name = method[:3], method[3:]
        if verb not in ("get", "set") or name not in self.settings:
            raise AttributeError(method)

        def call(*arguments: Any) -> Any:
            if verb == "set":
                return self._set(name, arguments[-1])
            self._catch_up()
            return self.settings[name]

        return call

    def getHardwareKey(self) -> str:
        return self.board.model

    def listAntennas(self, direction: int, channel: int) -> tuple[str, ...]:
        return "TX/RX", "RX2"

    def hasGainMode(self, direction: int, channel: int) -> bool:
        return True

    def setMasterClockRate(self, rate_hz: float) -> None:
        self._set("MasterClockRate", round(rate_hz * _PLL_DIVIDER / _PLL_STEP_HZ) * _PLL_STEP_HZ / _PLL_DIVIDER)
        self._restart_counter()

    def setSampleRate(self, direction: int, channel: int, rate_hz: float) -> None:
        master_hz = self.settings["MasterClockRate"]
        self._set("SampleRate", master_hz / max(1, round(master_hz / rate_hz)))

    def setFrequency(self, direction: int, channel: int, frequency_hz: float) -> None:
        is_far = abs(frequency_hz - self.settings["Frequency"]) > 100e6
        self._world.clock.sleep(_RECALIBRATE_S if is_far else _TUNE_S)
        self._set("Frequency", min(max(frequency_hz, 70e6), 6e9))

    def readSensor(self, name: str) -> str:
        self._catch_up()
        if name != "ref_locked":
            raise RuntimeError(f"LookupError: Path not found in tree: /mboards/0/sensors/{name}")
        return "true" if self._is_locked() else "false"

    def hasHardwareTime(self, what: str) -> bool:
        return what == "" or (what == "PPS" and "PPS" not in self.ignored)

    def getHardwareTime(self, what: str) -> int:
        # At real speed, working out a burst here would look to the daemon like a stall while it dates a pulse.
        self._catch_up(with_bursts=isinstance(self._world.clock, VirtualClock))
        return self._ns(self._latch if what == "PPS" else math.floor(self._ticks_at(self._world.now())))

    def setupStream(self, direction: int, sample_format: str, channels: Sequence[int]) -> int:
        self._catch_up()
        if (direction, sample_format, list(channels)) != (1, "CF32", [0]):
            raise RuntimeError("only channel 0 is emulated, receiving CF32")
        self._orders.clear()
        self._packets.clear()
        return 1

    def activateStream(self, stream: int, flags: int, time_ns: int, count: int) -> int:
        world = self._world
        if world.random.random() < world.size("late-commands"):
            time_ns -= 2_000_000_000  # as if it had been held up on its way
        self._catch_up()
        if not (flags & _END_BURST and count):
            raise RuntimeError("only bursts are emulated")
        now_tick = math.ceil(self._ticks_at(world.now()))
        is_timed = flags & _HAS_TIME and "TimedBursts" not in self.ignored
        first_tick = round(time_ns / 1e9 * self.settings["MasterClockRate"]) if is_timed else now_tick
        self._orders.append(_Order(first_tick, count, is_late=first_tick < now_tick))
        return 0

    def readStream(
        self, stream: int, buffers: Sequence[Complexes], count: int, flags: int = 0, timeoutUs: int = 100_000
    ) -> Piece:
        self._catch_up()
        self._is_hung |= self._world.has("usb-hang")
        if self._is_hung or not self._packets:
            self._world.clock.sleep(timeoutUs / 1e6)
            self._catch_up()
            if self._is_hung or not self._packets:
                return Piece(_TIMEOUT)
        packet = self._packets.popleft()
        if isinstance(packet, int):
            return Piece(packet)
        first_tick, samples = packet
        if len(samples) > count:
            self._packets.appendleft((first_tick + count, samples[count:]))
        given = samples[:count]
        buffers[0][: len(given)] = given
        return Piece(len(given), _HAS_TIME | (0 if self._packets else _END_BURST), self._ns(first_tick))

    def deactivateStream(self, stream: int) -> int:
        self._catch_up()
        return 0

    def closeStream(self, stream: int) -> None:
        pass

    def aborts_on_release(self) -> bool:
        """UHD's destructors talk to the radio, and throw if it has left the bus."""
        return self.may_abort and (self._is_gone or self._world.has("radio-unplugged"))

    def close(self) -> None:
        if self.aborts_on_release():
            os.abort()
