"""What emulated receivers of all makes share: a serial cable, a pulse each second, and timed messages."""

import contextlib
import heapq
import math
import os
import termios
import threading
import tty
from abc import ABC, abstractmethod
from collections import deque
from pathlib import Path

from geotdoa.common.wgs84 import Position
from geotdoa.simulator.emulators.world import Edge, World

GPS_EPOCH_S, WEEK_S = 315_964_800, 604_800
ON_TIME_S = 100e-9
_DEGREE_M = 111_200
_AHEAD_S = 0.1  # a second is worked out this early, since its pulse can be early
_BITS_A_BYTE = 10
_USB_BAUD = 12e6
_GARBLED = bytes(byte | 0xC0 for byte in range(256))


class SerialCable:
    """The receiver's end, on a pseudo-terminal. `path` is a link to the other end, as udev would make it."""

    def __init__(self, world: World, path: Path, baud: int | None = 9600) -> None:
        """`baud` is the receiver's, and the host understands it at no other. None is USB, where any will do."""
        self._baud = baud
        self._byte_s = _BITS_A_BYTE / (baud or _USB_BAUD)
        self._world = world
        self._path = path
        self._ends: tuple[int, int] | None = None
        self._under_way: deque[tuple[float, bytes]] = deque()
        self._plug()

    def send(self, data: bytes, time_s: float) -> None:
        world = self._world
        if world.random.random() < world.faults.size("serial-noise", time_s):
            data = self._damaged(data)
        start_s = time_s + world.faults.size("serial-lag", time_s)
        cut = world.random.randrange(len(data) + 1)  # a read can end anywhere in a packet
        for piece in data[:cut], data[cut:]:
            start_s = max(start_s, self._under_way[-1][0] if self._under_way else 0) + len(piece) * self._byte_s
            self._under_way.append((start_s, piece))

    def exchange(self, odd_parity: bool = False) -> bytes:
        """Deliver what is due, and return what the host has sent, if its speed and parity are right."""
        if self._world.has("gps-unplugged"):
            self.close()
            self._under_way.clear()
            return b""
        ours, theirs = self._ends or self._plug()
        now = self._world.now()
        while self._under_way and self._under_way[0][0] <= now:
            piece = self._under_way.popleft()[1]
            with contextlib.suppress(BlockingIOError):  # nobody reads, so it is lost
                os.write(ours, piece if self._speeds_agree(theirs) else piece.translate(_GARBLED))
        received = b""
        with contextlib.suppress(BlockingIOError):
            while True:
                received += os.read(ours, 4096)
        if not received or not self._speeds_agree(theirs):
            return b""
        # A pseudo-terminal keeps the flag for odd parity, though it does not act on it. It also refuses to
        # be set up with parity unless something else changes too, so leave the host a harmless flag to clear.
        attributes = termios.tcgetattr(theirs)
        if attributes[tty.CFLAG] & termios.PARODD:
            attributes[tty.LFLAG] |= termios.ECHOK
            termios.tcsetattr(theirs, termios.TCSANOW, attributes)
        return received if bool(attributes[tty.CFLAG] & termios.PARODD) == odd_parity else b""

    def close(self) -> None:
        if self._ends:
            self._path.unlink()
            for end in self._ends:
                os.close(end)
        self._ends = None

    def _speeds_agree(self, theirs: int) -> bool:
        return self._baud is None or termios.tcgetattr(theirs)[tty.OSPEED] == getattr(termios, f"B{self._baud}")

    def _plug(self) -> tuple[int, int]:
        ours, theirs = self._ends = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        self._path.symlink_to(os.ttyname(theirs))
        return self._ends

    def _damaged(self, data: bytes) -> bytes:
        random = self._world.random
        at = random.randrange(len(data))
        flipped = bytes([data[at] ^ 1 << random.randrange(8)])
        return data[:at] + random.choice([flipped, flipped, b"", random.randbytes(5)]) + data[at + 1 :]


class PulsingReceiver(ABC):
    def __init__(self, world: World, cable: SerialCable, site: Position) -> None:
        self._world = world
        self._cable = cable
        self._site = site
        self._lock = threading.Lock()  # in real time the scope asks from another thread
        self._second = math.floor(world.now()) + 1
        self._output: list[tuple[float, bytes]] = []  # a heap
        self._burst_s = 0.0
        self._edges: deque[Edge] = deque(maxlen=64)
        self.commands: deque[bytes] = deque(maxlen=200)

    def pump(self) -> None:
        """Catch up with the world's time."""
        with self._lock:
            now = self._world.now()
            while self._second - _AHEAD_S <= now:
                self._tick(self._second)
                self._second += 1
            while self._output and self._output[0][0] <= now:
                time_s, data = heapq.heappop(self._output)
                self._cable.send(data, time_s)
            self._listen(now)

    def first_edge(self, after_s: float, until_s: float) -> Edge | None:
        with self._lock:
            return next((edge for edge in self._edges if after_s < edge.time_s <= until_s), None)

    @abstractmethod
    def _tick(self, second: int) -> None:
        """Work out a second's pulse and messages."""

    @abstractmethod
    def _listen(self, now: float) -> None:
        """Deliver what is due, and obey what the host has sent."""

    def _send(self, data: bytes, time_s: float) -> None:
        heapq.heappush(self._output, (time_s, data))

    def _send_burst(self, messages: list[bytes], time_s: float) -> None:
        """Time messages, which can be late but keep their order."""
        self._burst_s = max(self._burst_s, time_s + self._world.faults.size("late-packets", time_s))
        for message in messages:
            self._burst_s += 1e-6
            self._send(message, self._burst_s)

    def _pulse(self, second: int, late_s: float | None, on_time: bool) -> None:
        """With `late_s` None there is no pulse, though there may be stray edges."""
        world = self._world
        edges = []
        if late_s is not None and world.random.random() >= world.faults.size("missed-triggers", second):
            edges.append(Edge(second + late_s, world.label(second) if on_time else None))
        if rate_hz := world.faults.size("extra-triggers", second):
            time_s = second - _AHEAD_S
            while (time_s := time_s + world.random.expovariate(rate_hz)) < second + 1 - _AHEAD_S:
                edges.append(Edge(time_s, None, stray=True))
        self._edges.extend(sorted(edges, key=lambda edge: edge.time_s))

    def _antenna(self) -> Position:
        """Where it truly is."""
        moved_m = self._world.antenna_moved_m
        up_m = min(0.6 * moved_m, 60)
        return _shifted(self._site, 0, math.sqrt(moved_m**2 - up_m**2), up_m)

    def _survey_result(self) -> Position:
        if not (error_m := self._world.survey_error_m):
            return self._antenna()
        way = [self._world.random.gauss(0, 1) for _ in range(3)]
        return _shifted(self._antenna(), *(error_m * part / math.hypot(*way) for part in way))

    def _has(self, second: int, *kinds: str) -> bool:
        return any(self._world.faults.active(kind, second) for kind in kinds)

    def _is_acquiring(self, second: int) -> bool:
        """Whether it has restarted, and has no fix yet. After a cold start that takes five seconds."""
        cold = self._world.faults.active("cold-start", second)
        return self._has(second, "gps-reset") or bool(cold and second - cold.start_s < 5)

    def _guess_error_s(self, second: int) -> int:
        """How far its UTC is ahead, while it has only its firmware's leap seconds."""
        return round(self._world.faults.size("cold-start", second))


def _shifted(site: Position, east_m: float, north_m: float, up_m: float) -> Position:
    east_deg = east_m / _DEGREE_M / math.cos(math.radians(site.lat_deg))
    return Position(site.lat_deg + north_m / _DEGREE_M, site.lon_deg + east_deg, site.height_m + up_m)
