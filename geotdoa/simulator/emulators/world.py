"""The truth that emulated devices share: the time, its UTC labels, and the schedule of faults."""

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

from geotdoa.common.config import suggestion
from geotdoa.common.times import Label
from geotdoa.station_daemon.clock import Clock

_GPS_MINUS_UTC_S = 18
_STALLS_A_CALL = 0.004

# kind: what it does, and its default size
KINDS = {
    "holdover": ("the receiver loses the sky, and its pulse drifts", 0.0),
    "survey": ("the receiver surveys its position", 0.0),
    "gps-reset": ("the receiver restarts, forgets its settings and has no time", 0.0),
    "cold-start": ("the receiver restarts with no almanac, and its UTC is then SIZE seconds ahead", 2.0),
    "jamming": ("a u-blox is jammed: SIZE 2 is a warning, and 3 takes its fix", 2.0),
    "spoofing": ("a u-blox follows false satellites, and notices", 0.0),
    "gps-unplugged": ("the serial port disappears", 0.0),
    "serial-noise": ("SIZE of the packets are damaged", 0.1),
    "serial-lag": ("all that the receiver sends comes SIZE seconds late", 1.0),
    "late-packets": ("time packets, but not replies, come SIZE seconds late", 1.0),
    "missed-triggers": ("SIZE of the pulses do not reach the scope or radio", 1.0),
    "extra-triggers": ("stray edges reach the scope or radio, SIZE a second", 0.5),
    "scope-unplugged": ("the scope leaves the bus and loses its firmware", 0.0),
    "usb-hang": ("reads time out, and go on doing so until a scope is reset or a radio reopened", 0.0),
    "usb-freeze": ("a USB call does not return, whatever its timeout", 0.0),
    "short-reads": ("SIZE of the sample reads end early", 0.5),
    "stuck-ready": ("arming does not clear the scope's last record", 0.0),
    "stale-data": ("each record comes one late; a scope goes on so until it is set up again", 0.0),
    "dead-channel": ("the Q lead is off", 0.0),
    "gain": ("the signal is SIZE times as strong", 8.0),
    "no-carrier": ("the tuner gives noise alone", 0.0),
    "stalls": ("the process stands still now and then, for up to SIZE seconds", 2.5),
    "radio-unplugged": ("the radio leaves the bus, and releasing it then aborts the process", 0.0),
    "late-commands": ("SIZE of the orders for a burst reach the radio too late", 0.5),
    "overflows": ("SIZE of the radio's bursts overflow", 0.5),
    "lost-packets": ("SIZE of the radio's bursts lose a packet, and only their time stamps show it", 0.5),
    "counter-jump": ("the radio's counter jumps by SIZE seconds, either way", 1e-3),
    "reference-lost": ("the radio's 10 MHz is off", 0.0),
}
ONLY_RADIO = {"radio-unplugged", "late-commands", "overflows", "lost-packets", "counter-jump", "reference-lost"}
ONLY_SCOPE = {"scope-unplugged", "usb-freeze", "stuck-ready"}


@dataclass(frozen=True)
class Fault:
    kind: str
    start_s: float = 0.0  # after the bench was made
    duration_s: float = math.inf
    size: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"there is no fault {self.kind!r}; {suggestion(self.kind, KINDS)}")

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `KIND[:START[:DURATION[:SIZE]]]`; raise ValueError otherwise."""
        kind, *words = text.split(":")
        try:
            numbers = [float(word) for word in words]
        except ValueError:
            numbers = [math.nan]
        if len(numbers) > 3 or not all(n >= 0 for n in numbers) or math.inf in numbers[2:]:
            raise ValueError(f"{text!r} is not KIND[:START[:DURATION[:SIZE]]], such as holdover:30:20")
        return cls(kind, *numbers)


class Schedule:
    def __init__(self, faults: Iterable[Fault]) -> None:
        self._by_kind: dict[str, list[Fault]] = {kind: [] for kind in KINDS}
        for fault in faults:
            self._by_kind[fault.kind].append(fault)

    def active(self, kind: str, time_s: float) -> Fault | None:
        for fault in self._by_kind[kind]:
            if 0 <= time_s - fault.start_s < fault.duration_s:
                return fault
        return None

    def size(self, kind: str, time_s: float) -> float:
        """The size of the fault that is active, or 0."""
        fault = self.active(kind, time_s)
        return 0.0 if fault is None else KINDS[kind][1] if fault.size is None else fault.size


class Edge(NamedTuple):
    """An edge on the PPS cable. It has a label only if it is that second's pulse, at the wanted delay."""

    time_s: float
    label: Label | None
    stray: bool = False  # not from the receiver at all


class VirtualClock(Clock):
    """Sleeping takes no real time. The calendar is that of a PC with a dead battery."""

    def __init__(self) -> None:
        self._now_s = 0.0
        self.listeners: list[Callable[[], None]] = []

    def now(self) -> float:
        return self._now_s

    def uptime_s(self) -> float:
        return math.inf

    def sleep(self, duration_s: float) -> None:
        self._now_s += duration_s
        for listener in self.listeners:
            listener()

    def calendar_s(self) -> float:
        return 946_684_800 + self._now_s


class World:
    """Its time counts true seconds from 0, and each whole one is a UTC second."""

    def __init__(
        self,
        start_s: float,
        faults: Iterable[Fault] = (),
        *,
        clock: Clock | None = None,
        leap_before_s: float = math.inf,
        crystal_error_ppm: float = 0.0,
        seed: int = 0,
        antenna_moved_m: float = 0.0,
        survey_error_m: float = 0.0,
        pc_started_s: float = -math.inf,
    ) -> None:
        """`start_s` is the Unix time now. A leap second comes before the midnight `leap_before_s`."""
        self.clock = clock or VirtualClock()
        self.faults = Schedule(faults)
        self.random = random.Random(seed)
        self.antenna_moved_m = antenna_moved_m  # the GNSS antenna, from its site to the north and a little up
        self.survey_error_m = survey_error_m  # each survey ends so far off, in a direction of its own
        self.pc_started_s = pc_started_s
        self.leap_gps_s = leap_before_s + _GPS_MINUS_UTC_S
        self._pace = 1 / (1 + crystal_error_ppm / 1e6)
        self._zero_s = self.clock.now() - start_s % 1
        self._gps_zero_s = math.floor(start_s) + _GPS_MINUS_UTC_S

    def now(self) -> float:
        return (self.clock.now() - self._zero_s) * self._pace

    def has(self, kind: str) -> bool:
        return self.faults.active(kind, self.now()) is not None

    def size(self, kind: str) -> float:
        return self.faults.size(kind, self.now())

    def gps_s(self, second: int) -> int:
        """GPS time, counted like Unix time."""
        return self._gps_zero_s + second

    def utc_offset_s(self, gps_s: int) -> int:
        return _GPS_MINUS_UTC_S + (gps_s > self.leap_gps_s)

    def label(self, second: int) -> Label:
        gps_s = self.gps_s(second)
        label = Label.from_unix(gps_s - self.utc_offset_s(gps_s))
        return Label(label.minute - 1, 60) if gps_s == self.leap_gps_s else label

    def skip(self, seconds: int) -> None:
        """Let time pass unseen by the PC, as if it had been suspended."""
        self._gps_zero_s += seconds


class StallingClock(Clock):
    """The world's clock as the daemon sees it. Under the fault `stalls` any reading of it may hang."""

    def __init__(self, world: World) -> None:
        self._world = world

    def now(self) -> float:
        world = self._world
        before_s = world.clock.now()
        if (longest_s := world.size("stalls")) and world.random.random() < _STALLS_A_CALL:
            # Stalls of whole seconds are the dangerous ones, so they are made common.
            duration_s = world.random.uniform(0, longest_s)
            world.clock.sleep(world.random.choice([duration_s, duration_s / 30, math.floor(duration_s)]))
            return world.random.choice([before_s, world.clock.now()])
        return before_s

    def uptime_s(self) -> float:
        return self._world.now() - self._world.pc_started_s

    def sleep(self, duration_s: float) -> None:
        self._world.clock.sleep(duration_s)

    def calendar_s(self) -> float:
        return self._world.clock.calendar_s()
