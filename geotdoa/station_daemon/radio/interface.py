"""What the loop asks of a radio. Times are values of its counter."""

from dataclasses import dataclass
from typing import Protocol

from geotdoa.common.arrays import Complexes
from geotdoa.station_daemon.devices import DeviceError

SAMPLE_RATE_HZ = 50e6  # of every record, exactly. The center's weights are shaped for it.


class LostBurstError(DeviceError):
    """One burst did not come whole and on time. The next one may."""


@dataclass(frozen=True, eq=False)
class Burst:
    first_ns: int
    samples: Complexes  # one a tick, without a gap; -1 and +1 are the ends of the range


class Radio(Protocol):
    """A receiver whose counter a pulse latches. Only `close` never raises DeviceError.

    `open`, `restart_stream` and `close` release what the library holds. If the radio was unplugged, UHD then
    throws in a destructor, which aborts the process (EttusResearch/uhd#803). Save what matters first.
    """

    @property
    def description(self) -> str:
        """The model, as far as it is known."""

    @property
    def tick_rate_hz(self) -> float:
        """Ticks in a second of the counter, as the open radio reports them."""

    def open(self, tick_rate_hz: float) -> None:
        """Find the device and set it up, as near to this rate as it goes. The counter starts anew."""

    def tune(self, input_hz: float) -> None:
        """It leaves the counter alone."""

    def set_gain(self, gain_db: float) -> None: ...

    def counter_ns(self) -> int: ...

    def latch_ns(self) -> int: ...

    def has_reference(self) -> bool:
        """False if it is to follow a 10 MHz reference, and does not."""

    def order_burst(self, first_ns: int, count: int) -> None:
        """Have it take samples when its counter gets there. One order may be open at a time."""

    def read_burst(self, first_ns: int, count: int) -> Burst:
        """The burst that was ordered so, once it is due. Raises LostBurstError."""

    def restart_stream(self) -> None:
        """Forget any order and any samples."""

    def close(self) -> None: ...
