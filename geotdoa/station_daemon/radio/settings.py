"""The `[radio]` table of the station config."""

from dataclasses import dataclass
from typing import Literal

from geotdoa.common.config import REQUIRED, setting

# Those of a B200.
INPUT_RANGE_HZ = 70e6, 6e9
MAX_GAIN_DB = 76.0


@dataclass(frozen=True)
class RadioSettings:
    frequency_hz: float = setting(
        REQUIRED,
        "The carrier's frequency in the sky, such as 11541e6. With no `target`, a band's middle.",
        70e6,
        1e11,
    )
    lnb_oscillator_hz: float = setting(
        REQUIRED, "The LNB's oscillator: 9750e6, or 10600e6 with a 22 kHz tone, or 5150e6 in C band.", 0, 1e11
    )
    device: str = setting(
        "driver=uhd,type=b200", "Handed to SoapySDR. Add `,serial=...` to choose among several."
    )
    gain_db: float = setting(
        40.0,
        "`check` finds a good one. It moves the delay slightly, so set it before calibrating.",
        0,
        MAX_GAIN_DB,
    )
    symbol_rate_hz: float | None = setting(
        None,
        "As `scan` lists it. Only a narrow carrier that is weak or has close neighbours needs it.",
        2e6,
        72e6,
    )
    clock_source: Literal["internal", "external"] = setting(
        "internal", "`external` takes 10 MHz from the reference input. It is no more accurate."
    )
    give_up_after_s: float = setting(600.0, "Exit for a restart after failing this long.", 10, 86400)
    lnb_output_hz: tuple[float, ...] = setting(
        (950e6, 2150e6),
        "The lowest and highest that the LNB gives. Scheduled carriers beyond are left out.",
        0,
        1e11,
    )

    def __post_init__(self) -> None:
        if len(self.lnb_output_hz) != 2 or self.lnb_output_hz[0] >= self.lnb_output_hz[1]:
            raise ValueError("lnb_output_hz must be a lower and a higher frequency, such as [950e6, 2150e6]")
        if not self.device.strip():
            raise ValueError('device is empty, which would take any radio; write "driver=uhd,type=b200"')
        if not INPUT_RANGE_HZ[0] <= (input_hz := self.input_hz(self.frequency_hz)) <= INPUT_RANGE_HZ[1]:
            raise ValueError(
                f"frequency_hz and lnb_oscillator_hz are {input_hz / 1e6:g} MHz apart, where no radio tunes; "
                "an LNB gives 950 to 2150 MHz. Check both, and that they are in Hz"
            )

    def input_hz(self, sky_hz: float) -> float:
        """Where the LNB puts a frequency of the sky."""
        return abs(sky_hz - self.lnb_oscillator_hz)

    def reaches(self, sky_hz: float) -> bool:
        """Whether a carrier can be heard. It must lie on the same side of the oscillator as `frequency_hz`."""
        low_hz, high_hz = self.lnb_output_hz if self.lnb_oscillator_hz else INPUT_RANGE_HZ
        own_hz, input_hz = self.input_hz(self.frequency_hz), self.input_hz(sky_hz)
        return (
            self.inverts(sky_hz) == self.inverts(self.frequency_hz)
            and min(low_hz, own_hz) <= input_hz <= max(high_hz, own_hz)
            and INPUT_RANGE_HZ[0] <= input_hz <= INPUT_RANGE_HZ[1]
        )

    def inverts(self, sky_hz: float) -> bool:
        """An oscillator above the carrier, as in C band, mirrors the spectrum."""
        return self.lnb_oscillator_hz > sky_hz
