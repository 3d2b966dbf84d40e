"""Made-up neighbours of a real satellite, by editing the columns of its TLEs."""

import math

from sgp4.io import fix_checksum


def neighbour_tles(text, number, east_deg=0.0, eccentricity=0j, inclination_deg=0j, turns_a_day=None):
    """Each set of elements in `text`, as those of another satellite. The two vectors are added to its own."""
    lines = [line for line in text.splitlines() if line[:2] in ("1 ", "2 ")]
    made = []
    for first, second in zip(lines[::2], lines[1::2], strict=True):
        tilt_deg, node_deg, _, perigee_deg, anomaly_deg = map(float, second[8:51].split())
        longitude_deg = node_deg + perigee_deg + anomaly_deg + east_deg
        size, toward_deg = _sum(float(f".{second[26:33]}"), node_deg + perigee_deg, eccentricity)
        tilt_deg, node_deg = _sum(tilt_deg, node_deg, inclination_deg)
        angles = f"{(toward_deg - node_deg) % 360:8.4f} {(longitude_deg - toward_deg) % 360:8.4f}"
        motion = f"{turns_a_day:11.8f}" if turns_a_day else second[52:63]
        second = f"2 {number:05} {tilt_deg:8.4f} {node_deg:8.4f} {round(size * 1e7):07} {angles} {motion}00000"
        first = f"1 {number:05}U {'':8} {first[18:68]}"
        made += [f"SAT {number}", fix_checksum(first), fix_checksum(second)]
    return "\n".join(made) + "\n"


def _sum(size, angle_deg, more):
    vector = size * complex(math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))) + more
    return abs(vector), math.degrees(math.atan2(vector.imag, vector.real)) % 360
