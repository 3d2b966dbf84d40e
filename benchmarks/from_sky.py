"""What `calibrate from-sky` leaves: the next day's orbit, fitted with its delays and sigmas, against the truth.

Each of five stations has 30 m of unknown delay and a real dual-frequency clock. The config states only the
stations' places. A fit takes seconds, so only the first WHOLE seeds of each sky fit their own entries. The
others put their points into the entries of seed 0, whose orbits are as far off as their own would be. The whole
seeds go both ways, to show that the two agree. Every seed runs the command, and fits one slot after it.

python -m benchmarks.from_sky [SEEDS [WHOLE [CASE...]]]      (default: 30 and 3; about six minutes)
"""

import logging
import re
import sys
import tempfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.common.times import DAY_S, parse_time
from geotdoa.simulator.truth import true_orbit
from support import orbit_cases
from support.confidence import rms_range
from support.networks import START_S
from support.orbit_cases import error_rtn_m, rms
from support.procedures import pasted
from support.random_networks import CLOCKS, real_clocks
from support.sky_calibration import Errors, Sky, borrowed_entry, fitted_entry, from_sky, read_config, written

SLOTS_DEG = (7.0, 9.0, 10.0, 13.0, 16.0, 19.2)
BURNS = {9.0: [Burn(START_S + 30_000, (0.0, 0.05, 0.0))], 16.0: [Burn(START_S + 50_000, (0.0, 0.0, 1.5), 600)]}
LIMIT_M = 60.0
SAME_SIGMAS = 0.25  # how far the two ways may differ, in the written sigmas
# The sky, the sigmas between sources and of the places, how far one station is misplaced, and the limit.
CASES = {
    "six-slots": ("simulated", 0.1, 0.0, 0.0, LIMIT_M),
    "real-orbits": ("real", 0.1, 0.0, 0.0, LIMIT_M),
    "as-assumed": ("simulated", 0.3, 1.0, 0.0, np.inf),
    "from-a-map": ("simulated", 0.1, 3.0, 0.0, np.inf),
    "misplaced": ("simulated", 0.1, 0.3, 20.0, np.inf),
}
ONLY_SHOWN = ("from-a-map", "misplaced")  # the places are worse than assumed, and no GPS position tells of it


@cache
def sky_of(kind):
    if kind == "real":  # the stations see 127 E as the published ones see 13 E
        slots_deg = {name: orbit_cases.SP3_LONGITUDES_DEG[name] for name in ("C03", "J07", "C01")}
        orbits = {name.lower(): (deg, orbit_cases.real_orbit(name)) for name, deg in slots_deg.items()}
        places = {station.name: station.position for station in orbit_cases.turned_to(127.0)}
        return Sky(orbits, parse_time("2019-04-08"), places)
    orbits = {
        f"slot-{i}": (deg, true_orbit(deg, START_S, START_S + 2 * DAY_S, BURNS.get(deg, ())).position_at)
        for i, deg in enumerate(SLOTS_DEG)
    }
    return Sky(orbits, START_S)


def drawn(sky, seed, carrier_m, place_m, misplaced_m):
    clocks = [name for name in CLOCKS if name.startswith("dual")]
    errors = Errors.drawn(sky, seed, real_clocks(clocks[seed % len(clocks)]), carrier_m, place_m)
    direction = np.random.default_rng([1, seed]).standard_normal(3)
    one = np.arange(len(sky.places))[:, None] == seed % len(sky.places)
    return replace(
        errors, misplaced_m=errors.misplaced_m + one * misplaced_m * direction / rms(direction) / 3**0.5
    )


def own_entries(folder, config_path, errors):
    folder.mkdir(exist_ok=True)
    config = read_config(config_path)
    return [fitted_entry(folder / t, config_path, t, errors.points(t, config)) for t in errors.sky.orbits]


def next_day(folder, config_path, snippet, errors):
    """The error along the track, its stated sigma, and whether the orbit is good."""
    (folder / "new.toml").write_text(pasted(config_path.read_text(), snippet))
    config, orbits = read_config(folder / "new.toml"), errors.sky.orbits
    target = list(orbits)[errors.seed % len(orbits)]
    solution = fit_orbit(
        errors.points(target, config, day=1), config.target[target], config.station, config.fit
    )
    return error_rtn_m(solution, orbits[target][1])[1], solution.sigma_rtn_m[1], solution.status == "good"


def case(root, name, seeds, whole):
    kind, *sizes_m, limit_m = CASES[name]
    sky, folder = sky_of(kind), root / kind
    config_path = sky.config(root / "center.toml")
    config = read_config(config_path)
    if not folder.exists():
        own_entries(folder, config_path, drawn(sky, 0, 0.1, 0.0, 0.0))
    rows, apart, refused, suspected = [], [], 0, 0
    for seed in range(seeds):
        errors = drawn(sky, seed, *sizes_m)
        entries = [borrowed_entry(root / t, folder / t, config, errors.points(t, config)) for t in sky.orbits]
        status, snippet = from_sky(config_path, *entries)
        if 0 < seed < whole and np.isfinite(limit_m):
            borrowed_m = written(snippet)
            status, snippet = from_sky(config_path, *own_entries(root / "own", config_path, errors))
            apart.append(
                np.abs((written(snippet) - borrowed_m) / written(snippet, "hardware_delay_sigma_m")).max()
            )
        refused, suspected = refused + bool(status), suspected + ("disagree" in snippet)
        if not status:
            told_m = float(re.search(r"leaves (\d+) m of error", snippet.replace("\n#  ", ""))[1])
            rows.append((*next_day(root, config_path, snippet, errors), told_m))

    error_m, sigma_m, good, told_m = np.transpose(rows)
    ratio, most = rms(error_m / sigma_m), rms_range(len(rows), len(CASES) - len(ONLY_SHOWN))[1]
    most = np.inf if name in ONLY_SHOWN else most
    print(
        f"{name}, {seeds} seeds: {rms(error_m):.0f} m RMS along the track (limit {limit_m:g}), worst "
        f"{error_m.max():.0f} m; the command states {rms(told_m):.0f} m and the fits {rms(sigma_m):.0f} m; "
        f"error over sigma {ratio:.2f} RMS (limit {most:.2f}), worst {(error_m / sigma_m).max():.1f}; "
        f"{good.sum():.0f} good, {suspected} said to disagree, {refused} refused",
        flush=True,
    )
    if apart:
        print(
            f"  own and borrowed entries of {len(apart)} seeds: delays differ by up to {max(apart):.3f} sigmas"
        )
    is_used = not refused or not np.isfinite(limit_m)
    return rms(error_m) < limit_m and ratio < most and is_used and max(apart, default=0) < SAME_SIGMAS


def main(seeds=30, whole=3, *names):
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        met = [case(Path(folder), name, int(seeds), int(whole)) for name in names or CASES]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
