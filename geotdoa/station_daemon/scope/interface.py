"""What the loop asks of a scope."""

from typing import Protocol

from geotdoa.common.arrays import Complexes
from geotdoa.station_daemon.clock import Clock


class Scope(Protocol):
    """A two-channel recorder that a pulse triggers. Only `close` never raises DeviceError."""

    def open(self) -> None:
        """Find the device and set it up, from whatever state it is in."""

    def arm(self) -> None:
        """Forget any record, and wait for the next trigger."""

    def triggered(self) -> bool:
        """Whether a record is ready, without waiting. The loop dates the trigger by these calls."""

    def read(self) -> Complexes:
        """The record as I + jQ in time order, where -1 and +1 are the ends of the range."""

    def reset(self) -> None:
        """The hardest reset that software can give. It is called on a closed scope."""

    def close(self) -> None: ...


def await_trigger(scope: Scope, clock: Clock, limit_s: float) -> bool:
    """Arm the scope, and return whether it fired in time. It is for uses that need not date the trigger."""
    scope.arm()
    deadline_s = clock.now() + limit_s
    while not scope.triggered():
        if clock.now() > deadline_s:
            return False
        clock.sleep(0.02)
    return True
