"""Hundreds of random mixes of faults on the station's drivers. None may give a wrong label, or end all records.

python -m benchmarks.fault_mixes [EVERY]      (default: every seed; about ten minutes)
"""

import logging
import sys
import tempfile
from functools import partial
from pathlib import Path

from support import fault_mixes


def kept_on_a_scope(folder, seed):
    kept, from_strays = fault_mixes.on_a_scope(folder, seed, 400)
    assert from_strays <= 2, f"stray edges gave {from_strays} rows"
    return kept


# The name, the mix, its seeds, and the fewest seconds that it may keep.
RUNS = [("scope, trimble", kept_on_a_scope, range(100, 200), 40)]
RUNS += [
    (f"{name}, {driver}", partial(mix, driver=driver), seeds, fewest)
    for name, mix, drivers, seeds, fewest in (
        ("radio", fault_mixes.on_a_radio, ("trimble", "ublox", "nmea"), range(100, 200), 3),
        ("receiver", fault_mixes.on_a_receiver, ("ublox", "nmea"), range(50), 10),
        ("stalling PC", fault_mixes.on_a_pc_that_stalls, ("ublox", "nmea"), range(8), 10),
    )
    for driver in drivers
]


def main(every=1):
    logging.disable(logging.ERROR)
    failures = 0
    for name, mix, seeds, fewest in RUNS:
        kept = []
        for seed in seeds[::every]:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    kept.append(mix(Path(folder, "var"), seed))
                    assert kept[-1] >= fewest, f"only {kept[-1]} seconds were kept"
                except AssertionError as error:
                    failures += 1
                    print(f"{name}, seed {seed} FAILED: {error!r}")
        print(
            f"{name}: {len(kept)} mixes, {min(kept, default=0)} seconds kept at worst (least {fewest})",
            flush=True,
        )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
