"""The names of bands, which are those of their folders in the archive and their rows in the store.

A band of F-arrays is named after its target. One of I,Q is meant for no target, and is named for its frequency.
"""

from geotdoa.center_service.network.beam import BEAM
from geotdoa.common.capture import AnyCapture, IqCapture

IQ_PREFIX = "@"  # no name of a target begins with it


def iq_band(frequency_hz: float) -> str:
    """Such as @11541MHz, to the kilohertz."""
    return f"{IQ_PREFIX}{round(frequency_hz / 1e6, 3):.12g}MHz"


def iq_frequency_hz(band: str) -> float | None:
    """The middle of a band of I,Q, and None for any other."""
    return 1e6 * float(band.removeprefix(IQ_PREFIX).removesuffix("MHz")) if band.startswith(IQ_PREFIX) else None


def band_of(capture: AnyCapture) -> str:
    return iq_band(capture.frequency_hz) if isinstance(capture, IqCapture) else capture.target


def meant_for(capture: AnyCapture) -> str:
    """The target that the station meant to record, or BEAM."""
    return BEAM if isinstance(capture, IqCapture) else capture.target
