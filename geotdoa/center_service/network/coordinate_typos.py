"""The usual typos in a station's coordinates, and warnings of those that the geometry alone reveals."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from geotdoa.center_service.findings import Finding
from geotdoa.common.arrays import Floats
from geotdoa.common.wgs84 import Position, look_angles_deg

LOW_ELEVATION_DEG = 10.0  # below it the troposphere passes 14 m, and its model is good to a metre at best
_FAR_M = 1_000_000.0
_LOWEST_LIKELY_HEIGHT_M = 3.0  # few dishes are this near the ellipsoid, and few are 3 km above it


def coordinate_typos(position: Position) -> Iterator[tuple[str, Position]]:
    """Each usual typo, and the position that was meant if it was made."""
    lon_deg = (position.lon_deg + 180) % 360 - 180
    if abs(lon_deg) <= 90:
        yield "lat_deg and lon_deg are swapped", replace(position, lat_deg=lon_deg, lon_deg=position.lat_deg)
    yield "lon_deg has the wrong sign (east is positive)", replace(position, lon_deg=-lon_deg)
    yield "lat_deg has the wrong sign (north is positive)", replace(position, lat_deg=-position.lat_deg)


def height_findings(positions: Mapping[str, Position]) -> Iterator[Finding]:
    """They degrade no orbit, since a height near zero may well be right."""
    for name, position in positions.items():
        if 0 < position.height_m < _LOWEST_LIKELY_HEIGHT_M and position.height_m % 1:
            text = f"The height of {name}, {position.height_m:g}, looks like kilometres."
            yield Finding("good", "input", text, cure="If it is, give height_m in metres.")


def site_warnings(positions: Mapping[str, Position], satellite_m: Floats) -> Iterator[str]:
    """Stations that cannot see the satellite or barely can, and coordinates that look mistyped."""
    seen = any(look_angles_deg(position, satellite_m)[0] > 0 for position in positions.values())
    shared = None if seen else _shared_typo(positions.values(), satellite_m)
    for name, position in positions.items():
        elevation_deg = look_angles_deg(position, satellite_m)[0]
        others = [other for key, other in positions.items() if key != name]
        cause = _likely_typo(position, others, satellite_m) if seen else shared
        if elevation_deg <= 0:
            yield (
                f"{name} cannot see the satellite, which is {-elevation_deg:.1f} degrees below its horizon; "
                f"check its coordinates and the target's longitude_deg{f': {cause}' if cause else ''}"
            )
        elif cause:
            yield f"{name} lies far from the other stations; {cause}"
        if 0 < elevation_deg < LOW_ELEVATION_DEG:
            yield f"{name} sees the satellite at only {elevation_deg:.1f} degrees; expect fades and bias"
    yield from map(str, height_findings(positions))


def _shared_typo(blind: Collection[Position], satellite_m: Floats) -> str | None:
    """A typo that would explain why no station sees the satellite. If there is none, suspect the target."""
    cured = Counter(
        typo
        for typed in blind
        for typo, meant in coordinate_typos(typed)
        if look_angles_deg(meant, satellite_m)[0] > 0
    )
    return next((f"perhaps its {typo}" for typo, count in cured.items() if count == len(blind)), None)


def _likely_typo(typed: Position, others: Sequence[Position], satellite_m: Floats) -> str | None:
    """A typo that would explain why a station cannot see the satellite, or lies far from the others."""

    def apart_m(position: Position) -> float:
        return min((float(np.linalg.norm(other.fixed_m - position.fixed_m)) for other in others), default=0.0)

    seeing = {
        typo: apart_m(meant)
        for typo, meant in coordinate_typos(typed)
        if look_angles_deg(meant, satellite_m)[0] > 0
    }
    if not (typo := min(seeing, key=seeing.__getitem__, default=None)):
        return None
    rejoins = len(others) > 1 and seeing[typo] < _FAR_M and apart_m(typed) > max(_FAR_M, 3 * seeing[typo])
    return f"perhaps its {typo}" if rejoins or look_angles_deg(typed, satellite_m)[0] <= 0 else None
