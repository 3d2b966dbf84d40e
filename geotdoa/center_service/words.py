"""Numbers and times as they stand in a sentence."""

import math

from geotdoa.common.times import DAY_S, format_time


def metres(value_m: float | None, sigma_m: float = math.inf) -> str:
    """Two or three figures in the unit that suits them, or as many as its error `sigma_m` calls for."""
    if value_m is None:
        return "n/a"
    unit_m, unit = (1000, "km") if abs(value_m) >= 999.5 else (1, "m")
    value = value_m / unit_m
    decimals = 0 if abs(value) >= 9.95 else 1 if abs(value) >= 0.995 else 2
    if math.isfinite(sigma_m):  # down to the error's second figure, but never below a centimetre
        decimals = max(decimals, 1 - math.floor(math.log10(max(float(f"{sigma_m:.2g}"), 0.1) / unit_m)))
    return f"{value:z.{decimals}f} {unit}"


def with_error(value_m: float, sigma_m: float | None) -> str:
    """A length rounded to its error, and that error, as in `22.523 km ± 19 m`."""
    return metres(value_m) if sigma_m is None else f"{metres(value_m, sigma_m)} ± {metres(sigma_m)}"


def burn_size(dv_m_s: float) -> str:
    """The burn plan gives an unknown size as zero."""
    return "unknown size" if not dv_m_s else f"{dv_m_s:.{3 if dv_m_s >= 0.01 else 4}f} m/s"


def minute(time_s: float) -> str:
    return format_time(round(time_s / 60) * 60)[:16].replace("T", " ")


def duration(span_s: float) -> str:
    if span_s < 90:
        return f"{span_s:.0f} s"
    if span_s < 5400:
        return f"{span_s / 60:.0f} min"
    return f"{span_s / 3600:.0f} h" if span_s < 2 * DAY_S else f"{span_s / DAY_S:.0f} days"


def longitude(lon_deg: float, digits: int = 3, unit: str = "°") -> str:
    east_deg = (lon_deg + 180) % 360 - 180
    return f"{abs(east_deg):.{digits}f}{unit} {'W' if east_deg < 0 else 'E'}"


def counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'s' * (count != 1)}"
