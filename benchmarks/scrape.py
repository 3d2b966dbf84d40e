"""The cost of one scrape of 30 stations and three targets, on a new center and after five years."""

import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from support.monitored_center import Center, Sender

DAYS, KEPT_DAYS, POINT_DAYS = 1826, 30, 3  # five years of points would take tens of GB
MOST_RATIO = 3.0
AGEING = f"""
CREATE TEMP TABLE past AS WITH RECURSIVE n(ago) AS
    (SELECT 20 UNION ALL SELECT ago + 1 FROM n WHERE ago < {DAYS} * 1440) SELECT ago FROM n;
CREATE TEMP TABLE last AS SELECT * FROM minute WHERE minute = (SELECT max(minute) FROM minute);
INSERT INTO minute SELECT band, minute - ago, 1, 1, changed_s - 60 * ago, NULL,
    kept_bytes * (ago < {KEPT_DAYS} * 1440), NULL FROM last, past;
INSERT INTO station_minute SELECT band, minute - ago, station, records, used, strength, faults
    FROM last JOIN station_minute USING (band, minute), past WHERE ago < {POINT_DAYS} * 1440;
INSERT INTO source (band, minute, source, target)
SELECT band, minute - ago, 0, band FROM last, past WHERE ago < {POINT_DAYS} * 1440;
INSERT INTO raw_point SELECT band, minute - ago, 0, time_s - 60 * ago, station, reference,
    0, 1, 60, 1, 0, 0, 0, 0, 1
    FROM last JOIN raw_point USING (band, minute), past WHERE ago < {POINT_DAYS} * 1440;
"""


def scrape_s(center):
    """The least CPU time of several, after the one that fills the cache."""
    times_s = []
    for _ in range(8):
        start_s = time.process_time()
        center.page()
        times_s.append(time.process_time() - start_s)
    return min(times_s[1:])


def main():
    with tempfile.TemporaryDirectory() as folder:
        senders = {f"station-{i}": Sender() for i in range(30)}
        center = Center(Path(folder), senders=senders, targets=("a", "b", "c"), entries={1: {}, 2: {}}).write()
        new_s = scrape_s(center)
        with closing(sqlite3.connect(center.config.data_dir / "store.sqlite")) as database:
            database.executescript(AGEING)
        for target in center.targets:
            for ago in range(3, DAYS):
                (center.config.catalog_dir / target / center.day(ago).isoformat()).mkdir()
        old_s = scrape_s(center)
        series = len(center.values())
    print(f"{series} series: {new_s * 1e3:.0f} ms when new, {old_s * 1e3:.0f} ms after five years")
    print(f"ratio {old_s / new_s:.1f} (at most {MOST_RATIO:g})")
    return old_s / new_s > MOST_RATIO


if __name__ == "__main__":
    sys.exit(main())
