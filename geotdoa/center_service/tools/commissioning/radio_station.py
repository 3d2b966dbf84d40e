"""What enrolling a station with a radio adds: its `[radio]` and `[gps]` tables, and its exact sample rate."""

from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.store.records import StationState
from geotdoa.common.errors import UsageError
from geotdoa.common.wgs84 import Position

# The lowest and highest carrier, the usual LNB's oscillator for them, and a comment for the config.
_LNBS = (
    (3.4e9, 4.2e9, 5150e6, "a C-band LNB"),
    (10.7e9, 11.7e9, 9750e6, "a universal LNB, with no 22 kHz tone"),
    (11.7e9, 12.75e9, 10600e6, "a universal LNB, with the 22 kHz tone"),
)
_INPUT_RANGE_HZ = 70e6, 6e9  # of a B200; the station refuses a config beyond it

_NO_POSITION = """\
# Give the GNSS antenna's position, with its height above the WGS84 ellipsoid. Without it the receiver surveys
# for 30 minutes at its first start, and the station keeps the result.
# lat_deg =
# lon_deg =
# height_m =
"""


def has_sent_records(state: StationState | None) -> bool:
    return state is not None and state.last_data_s is not None


def seems_a_radio(station: Station | None, state: StationState | None, now_s: float) -> bool:
    """A new station is taken for a radio. One that has records or an account stays what it is."""
    if state and has_sent_records(state):
        return state.can_retune or "crystal_error_ratio" in state.health.values
    return station is None or station.password_file is None or station.at(now_s).rate_error_ppm == 0


def middle_hz(oscillator_hz: float | None) -> float:
    """The sky's frequency that an LNB brings to 1500 MHz. The default is a universal LNB with no tone."""
    oscillator_hz = oscillator_hz or 9750e6
    return oscillator_hz + (1500e6 if oscillator_hz > 6e9 else -1500e6)  # in C band it lies above the sky


def radio_table(frequency_hz: float, oscillator_hz: float | None) -> str:
    """With no oscillator given, that of the usual LNB for the carrier."""
    note = "as given"
    if oscillator_hz is None:
        usual = [(hz, kind) for low_hz, high_hz, hz, kind in _LNBS if low_hz <= frequency_hz < high_hz]
        if not usual:
            raise UsageError(f"no usual LNB passes {frequency_hz / 1e6:g} MHz; give --lnb-oscillator-hz")
        oscillator_hz, note = usual[0]
    if not _INPUT_RANGE_HZ[0] <= abs(frequency_hz - oscillator_hz) <= _INPUT_RANGE_HZ[1]:
        raise UsageError(
            f"--lnb-oscillator-hz {oscillator_hz:g} brings {frequency_hz / 1e6:g} MHz to where no radio tunes; "
            "give it in Hz, such as 9750e6"
        )
    return (
        f"\n[radio]\nfrequency_hz = {frequency_hz / 1e6:.12g}e6\n"
        f"lnb_oscillator_hz = {oscillator_hz / 1e6:.12g}e6  # {note}\n"
    )


def gps_table(driver: str, antenna: Position | None) -> str:
    table = f'\n[gps]\ndriver = "{driver}"\n'
    if antenna is None:
        return table + _NO_POSITION if driver == "ublox" else table
    if driver != "ublox":
        raise UsageError("only a u-blox, with a radio, takes --antenna; leave it out")
    lon_deg = antenna.lon_deg if abs(antenna.lon_deg) <= 180 else (antenna.lon_deg + 180) % 360 - 180
    return table + f"lat_deg = {antenna.lat_deg}\nlon_deg = {lon_deg}\nheight_m = {antenna.height_m}\n"
