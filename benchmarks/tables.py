"""Time and memory of reading a long TDOA table, beside a bare `csv.DictReader` loop that checks nothing.

python -m benchmarks.tables [DAYS]      (default: 365)
"""

import csv
import resource
import sys
import tempfile
import time
from datetime import datetime
from pathlib import Path

from geotdoa.center_service.formats.tdoa.tdoa_table import read_tdoa, write_tdoa
from geotdoa.center_service.measurements.points import NormalPoint

STATIONS = ("kharkiv", "mukacheve", "rivne", "ventspils")
MAX_RATIO = 2.0
MAX_BYTES_A_POINT = 300


def points(days):
    for minute in range(days * 1440):
        for i, name in enumerate(STATIONS):
            time_s = 1.7e9 + 60 * minute + (minute + i) % 3 / 4
            yield NormalPoint(time_s, name, "mykolaiv", 1e5 * i + minute / 7, 0.3 + minute % 99 / 1e3, 60, 0.01)


def read_plainly(path):
    with path.open() as file:
        return sorted(
            (
                datetime.fromisoformat(row["time"]).timestamp(),
                row["station"],
                row["reference"],
                *(float(row[key]) for key in ("range_diff_m", "sigma_m", "count", "misclosure_m")),
            )
            for row in csv.DictReader(file)
        )


def measure(read, path):
    """Rows read, CPU seconds, and the rise of the process's peak memory in bytes."""
    start_s, start_kb = time.process_time(), resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    count = len(read(path))
    return (
        count,
        time.process_time() - start_s,
        1024 * (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - start_kb),
    )


def main(days=365):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tdoa.csv")
        with path.open("w") as file:
            write_tdoa(points(int(days)), file)
        count, ours_s, peak_bytes = measure(read_tdoa, path)
        _, plain_s, _ = measure(read_plainly, path)
    print(f"{count} points: {ours_s:.1f} s, {ours_s / plain_s:.2f} times the bare loop (limit {MAX_RATIO})")
    print(f"{peak_bytes / 1e6:.0f} MB, {peak_bytes / count:.0f} bytes a point (limit {MAX_BYTES_A_POINT})")
    return int(ours_s / plain_s > MAX_RATIO or peak_bytes / count > MAX_BYTES_A_POINT)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
