"""`identify` on the real Telstar 11N days, with its real TLEs among made-up neighbours, and on a long list.

python -m benchmarks.identify [--catalog FOLDER] [--seed N]      (about ten minutes)

`--catalog` names Telstar's folder in a catalog that `process` has made already, which saves most of the time.
A neighbour's elements are Telstar's own, moved, and with a further error.
"""

import argparse
import shutil
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np

from geotdoa.center_service.approaches.uncertain_orbit import read_outside_orbits, read_uncertain_entry
from geotdoa.center_service.catalog.reader import entry_folders
from geotdoa.center_service.cli import main as center
from geotdoa.center_service.formats.orbits.orbit_files import read_elements
from geotdoa.center_service.identity.naming import candidates
from geotdoa.center_service.network.targets import GEOSTATIONARY_RADIUS_M
from geotdoa.center_service.orbit.orekit import jvm
from support.made_up_tles import neighbour_tles
from support.orbit_cases import SHARED_DATA

DATA = SHARED_DATA / "telstar11n"
TELSTAR, LEAST_MATCHED, LIST_SIZE, MOST_TIMES_READING = 34111, 0.9, 10_000, 10


def neighbours(text, random):
    """Each has a further error, drawn at the size of the real elements' own."""

    def vector(size):
        return size * np.exp(2j * np.pi * random.random())

    def error(size_m):
        return complex(*random.normal(0, size_m / GEOSTATIONARY_RADIUS_M, 2))

    apart = [(0.1, 0, 0), (-0.1, 0, 0), (0, 3e-4, 0), (0, 3e-4, 0), (0, 0, 0.1)]
    return "".join(
        neighbour_tles(
            text,
            number,
            east_deg + np.degrees(error(7000).real),
            vector(eccentricity) + error(650),
            vector(inclination_deg) + error(9000) * 180 / np.pi,
        )
        for number, (east_deg, eccentricity, inclination_deg) in enumerate(apart, 1)
    )


def verdicts(entries, scratch, random):
    """By the case, how often each satellite is the match."""
    [telstar] = read_elements(DATA / "history.tle")
    counts = {case: Counter() for case in ("history", "one set", "two days old")}
    for ours in map(read_uncertain_entry, entries):
        near = [each for each in telstar.elements if abs(each.epoch_s - ours.data_end_s) < 3 * 86400]
        newest, old = (
            [each for each in telstar.elements if each.epoch_s < ours.data_end_s - age_s][-1:]
            for age_s in (0, 2 * 86400)
        )
        for count, sets in zip(counts.values(), (near, newest, old), strict=True):
            text = "".join(each.text for each in sets)
            (scratch / "all.tle").write_text(text + neighbours(text, random))
            orbits = read_outside_orbits(scratch / "all.tle")
            best = candidates(ours, orbits)[0]
            name = "Telstar" if best.orbit.norad_id == TELSTAR else "another"
            count[f"{name} matches" if best.verdict == "match" else best.verdict] += 1
            # The hardest case: the files lack the satellite, and hold only one of its neighbours.
            count["another matches"] += sum(candidates(ours, [o])[0].verdict == "match" for o in orbits[1:])
    return counts


def long_list(entry, scratch, random):
    """The time of the command, as a multiple of only reading the list and flying its elements."""
    [telstar] = read_elements(DATA / "history.tle")
    end_s = read_uncertain_entry(entry).data_end_s
    text = min(telstar.elements, key=lambda each: abs(each.epoch_s - end_s)).text
    sets = (
        neighbour_tles(text, n, random.uniform(1, 359), turns_a_day=15.1 if n % 10 else None)
        for n in range(1, LIST_SIZE)
    )
    (path := scratch / "list.tle").write_text(text + "".join(sets))
    began_s = time.process_time()
    for satellite in read_elements(path):
        satellite.elements[0].teme_m(end_s - 1800.0 * np.arange(48))
    read_s = time.process_time()
    assert candidates(read_uncertain_entry(entry), read_outside_orbits(path))[0].verdict == "match"
    took_s = time.process_time() - read_s
    print(f"{LIST_SIZE} satellites take {took_s:.1f} s of CPU, and only flying them {read_s - began_s:.1f} s")
    return took_s / (read_s - began_s)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--catalog", type=Path, metavar="FOLDER")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch, random = Path(name), np.random.default_rng(args.seed)
        if not args.catalog:
            center(["process", "--config", shutil.copy(DATA / "network.toml", name), str(DATA / "tdoa.csv")])
        entries = list(entry_folders(args.catalog or scratch / "var/catalog/telstar-11n").values())
        jvm.start()
        counts = verdicts(entries, scratch, random)
        for case, count in counts.items():
            print(f"{case}: {dict(count)}")
        is_slow = long_list(entries[len(entries) // 2], scratch, random) > MOST_TIMES_READING
    is_wrong = any(count["another matches"] for count in counts.values())
    is_rare = any(
        counts[case]["Telstar matches"] < LEAST_MATCHED * len(entries) for case in ("history", "one set")
    )
    return int(is_wrong or is_rare or is_slow)


if __name__ == "__main__":
    sys.exit(main())
