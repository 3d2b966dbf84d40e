"""The `[scope]` table of the station config."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from geotdoa.common.config import setting
from geotdoa.station_daemon.devices import check_driver
from geotdoa.station_daemon.scope import drivers


@dataclass(frozen=True)
class ScopeSettings:
    driver: str = setting("dso5200a", "The kind of scope: `dso5200a` is the Hantek DSO-5200A.")
    firmware_file: Path | None = setting(
        None, "Hantek's firmware as Intel HEX. The scope needs it after every loss of power."
    )
    loader_file: Path | None = setting(None, "Hantek's loader as Intel HEX, sent before the firmware if given.")
    usb_port: str | None = setting(
        None, "Which of several scopes to use, as the kernel names its port: `1-2.3`."
    )
    sample_rate_hz: float = setting(
        50e6, "The nominal rate. The DSO-5200A has 25e6, 50e6 and 100e6.", 1e3, 1e10
    )
    range_v: float = setting(
        0.47,
        "The largest input to expect. The DSO-5200A has 0.47, 4.6 and 45, and takes the next up.",
        0.001,
        45,
    )
    coupling: Literal["ac", "dc"] = setting("ac", "Coupling of the I and Q inputs.")
    trigger_source: int = setting(3, "The code for the EXT input, 3 or 2. `check --sweep` finds it.", 0, 3)
    trigger_level: int = setting(2300, "The trigger level, as a DAC code. `check --sweep` finds it.", 0, 4095)
    trigger_slope: Literal["rising", "falling"] = setting("rising", "The edge of the pulse that is on time.")
    gray_trigger_point: bool = setting(
        False, "Read the record's start as a Gray code, as older drivers do. Try it if nothing correlates."
    )
    pre_trigger_samples: int = setting(
        1, "Samples before the trigger. Sources differ on whether 0 works; it shifts the hardware delay.", 0, 1
    )
    gain_code: int = setting(0, "Both channels' gain field. Sources differ on whether it has an effect.", 0, 3)
    trigger_mode_byte: int = setting(2, "Byte 4 of the trigger command, which sources give as 2 or 0.", 0, 255)
    max_trigger_window_s: float = setting(
        0.03,
        "A record is dropped if the PC cannot place its trigger this closely. Raise it on a slow PC.",
        0.01,
        0.09,
    )
    give_up_after_s: float = setting(600.0, "Exit for a restart after failing this long.", 10, 86400)

    def __post_init__(self) -> None:
        check_driver(self.driver, drivers)
