"""Six made-up satellites about a slot, which share 10.7 to 11.7 GHz as those about 13 E do."""

from collections.abc import Callable

import numpy as np

from geotdoa.common.arrays import Floats
from geotdoa.simulator.dvb import DvbS, DvbS2
from geotdoa.simulator.network import DailyLoop
from geotdoa.simulator.signal import Transponder
from geotdoa.simulator.sky import Carrier, Satellite

# With the seed 0 and 30 cm dishes at the observatory's sites, each satellite has -11 dB in one of these.
BANDS_HZ = 11365e6, 11065e6, 11449e6

_EAST_DEG = -5.0, -3.0, 0.0, 0.1, 3.0, 4.8  # a 30 cm dish has its first null about 6.5 degrees along the ring
_LOWEST_HZ, _SPACING_HZ, _CHANNELS = 10_719e6, 38.36e6, 26
_USED_SHARE = 0.4  # of its channels, by one satellite
_SYMBOL_RATES_HZ = 22e6, 27.5e6, 27.5e6, 30e6

Orbit = Callable[[Floats], Floats]


def crowded_satellites(
    longitude_deg: float = 13.0, seed: int = 0, orbit: Callable[[float, float, float], Orbit] = DailyLoop
) -> list[Satellite]:
    """From west to east. `orbit` takes a longitude, an inclination in degrees, and an eccentricity."""
    rng = np.random.default_rng(seed)
    satellites: list[Satellite] = []
    slots: dict[int, tuple[float, Floats]] = {}  # a slot's satellites share its channels out between them
    for number, east_deg in enumerate(_EAST_DEG, 1):
        shift_hz, lots = slots.get(round(east_deg)) or (rng.uniform(0, _SPACING_HZ / 2), rng.random(_CHANNELS))
        slots[round(east_deg)] = shift_hz, (lots - _USED_SHARE) % 1
        carriers = [
            Carrier(
                round(_LOWEST_HZ + shift_hz + channel * _SPACING_HZ, -4),
                _transponder(rng, payload=number * _CHANNELS + channel),
                eirp_dbw=rng.uniform(50, 53),
            )
            for channel in np.flatnonzero(lots < _USED_SHARE).tolist()
        ]
        slot_deg = round((longitude_deg + east_deg + 180) % 360 - 180, 6)
        position_at = orbit(slot_deg, rng.uniform(0.02, 0.05), rng.uniform(1e-4, 3e-4))
        satellites.append(Satellite(f"sat-{number}", slot_deg, carriers, position_at))
    return satellites


def _transponder(rng: np.random.Generator, payload: int) -> Transponder:
    rate_hz, null_share = float(rng.choice(_SYMBOL_RATES_HZ)), rng.uniform(0, 0.3)
    if rng.random() < 0.3:
        return DvbS("qpsk", min(rate_hz, 27.5e6), payload=payload, null_share=null_share)
    return DvbS2("8psk", rate_hz, payload=payload, null_share=null_share, pilots=rng.random() < 0.8)
