"""What all kinds of device share: the error of their drivers, the check of a driver's name, and recovery."""

import logging
import math
import pkgutil
from collections.abc import Callable
from types import ModuleType

from geotdoa.common.config import suggestion
from geotdoa.common.errors import GeotdoaError

log = logging.getLogger(__name__)

_MAX_WAIT_S = 30.0
_LOGGED_STEPS = 3


class DeviceError(GeotdoaError):
    """A device is missing or misbehaves. It is the only exception that a driver's methods may raise."""


def check_driver(name: str, package: ModuleType) -> None:
    """Raises ValueError unless the `drivers` package has a module of this name."""
    known = [module.name for module in pkgutil.iter_modules(package.__path__)]
    if name not in known:
        raise ValueError(f"there is no driver {name!r}; {suggestion(name, known)}")


class UnfitDeviceError(DeviceError):
    """A device works, but cannot do the job. Opening it again will not help."""


class BeyondRecoveryError(GeotdoaError):
    """Only a new process, with a new USB library, is left to try."""


class Recovery:
    """Brings a device back from a fault in ever harder steps, and decides when to give up."""

    def __init__(self, device: str, hard_steps: tuple[str, ...], give_up_after_s: float) -> None:
        self._device = device
        self._hard_steps = hard_steps
        self._give_up_after_s = give_up_after_s
        self._steps = 0
        self._first_step_s = -math.inf
        self.next_step_s = -math.inf
        self.total = 0
        self.before_step: Callable[[], None] = lambda: None

    def take_step(self, now: float, error: str, gentle_step: str | None) -> str:
        """The step to try: the gentle one, if there is one, and then the hard ones by turns, ever more slowly.

        Raises BeyondRecoveryError.
        """
        if self._steps == 0:
            self._first_step_s = now
        if self._steps > 2 and now - self._first_step_s > self._give_up_after_s:
            cause = error or "it gives no fresh record"
            raise BeyondRecoveryError(
                f"the {self._device} resists recovery and may need a power cycle: {cause}"
            )
        if self._steps == 0:
            step = gentle_step or self._hard_steps[0]
        else:
            step = self._hard_steps[(self._steps - 1) % len(self._hard_steps)]
        self.next_step_s = now + min(2.0 ** min(self._steps, 8), _MAX_WAIT_S)
        self._steps += 1
        self.total += 1
        if self._steps <= _LOGGED_STEPS:
            cause = error or "no fresh record"
            log.warning("%s: %s; trying to %s", self._device, cause, step, extra={"RECOVERY": step})
        self.before_step()
        return step

    def end(self) -> None:
        """The fault is over, so the next one starts with the gentle step, at once."""
        self._steps, self.next_step_s = 0, -math.inf
