"""Numbers and times as they stand in a sentence."""

from geotdoa.common.times import DAY_S, format_time


def metres(value_m: float | None) -> str:
    """Two or three figures, with the unit that suits them."""
    if value_m is None:
        return "n/a"
    value, unit = (value_m / 1000, "km") if abs(value_m) >= 999.5 else (value_m, "m")
    return f"{value:z.{0 if abs(value) >= 9.95 else 1 if abs(value) >= 0.995 else 2}f} {unit}"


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
