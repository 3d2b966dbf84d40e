"""CPU time and peak memory of every command and of the API, at a usual size and at ten times that.

python -m benchmarks.commands [--seed N] [--keep FOLDER] [JOB...]      (all jobs: about ten minutes of CPU)

Each call has a process of its own. Its `start` is Python's and the imports', and its `work` is the rest, with
Java's start and any workers. Its memory is that of its largest process. A job fails if its work grows faster
than its input, or takes too many times as long as a plain script on a library that checks nothing.
"""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from geotdoa.center_service.cli import COMMANDS as CENTER
from geotdoa.center_service.cli import main as center
from geotdoa.center_service.orbit.orekit import iers
from geotdoa.simulator.cli import COMMANDS as SIMULATOR
from geotdoa.station_daemon.cli import COMMANDS as STATION
from support.procedures import write_set_ups
from support.real_data import SHARED_DATA
from support.station_rig import write_config
from support.workloads import START_S, Workloads

MOST_GROWTH = 15.0  # ten, and room for a processor's caches
LEAST_WORK_S = 0.1  # less than this is too noisy to divide by
MOST_MB = 1000.0  # so that two fits at once stay within the service's limit


class Job(NamedTuple):
    unit: str
    sizes: tuple[float, ...]
    call: Callable  # from a size to the words for `support.timed`
    plain: Callable | None = None  # likewise
    most_times_plain: float = 0.0
    most_growth: float = MOST_GROWTH
    statuses: tuple[int, ...] = (0,)


class Cost(NamedTuple):
    start_s: float
    work_s: float
    peak_mb: float


def center_jobs(made, here):
    def run(name, config, *words):
        return "command", "center", name, "--config", config, *words

    def of_table(name, days, stations, *words):
        return run(name, made.config(here, stations), made.table(days, stations), *words)

    def of_store(name, days, *words):
        return run(name, made.center(days) / "center.toml", *words)

    def of_captures(name, minutes, kind):
        folder = made.captures(minutes, kind)
        return run(name, shutil.copy(folder / "center.toml", here), folder / "captures")

    def of_entry(name, *words):
        return run(name, made.config(here), made.entry("alpha"), *words)

    def restore(days):
        center(list(map(str, of_store("backup", days, "--all", here / "all.zip")[2:])))
        return run("restore", made.config(here), "all.zip")

    def inspect(_):
        folder = made.captures(2, "f") / "captures"
        return "command", "center", "inspect", *(min((folder / n).iterdir()) for n in ("mykolaiv", "kharkiv"))

    def side_by_side(minutes):
        folders = write_set_ups(here, int(START_S), "kharkiv", (3.0, 8.0), 5.0, minutes=minutes, seconds=10)
        return run("calibrate", made.config(here, 5, ["eutelsat-13b"]), "side-by-side", *folders)

    def in_place(days):
        orbit = "--orbit", made.oem(days, 300), "--accuracy-m", 5
        return run("calibrate", made.config(here), "in-place", made.table(days, 5), *orbit)

    def from_sky(_):
        targets = "alpha", "gamma", "delta"
        return run("calibrate", made.config(here, 5, targets), "from-sky", *map(made.entry, targets))

    def schedule(count):
        return run("schedule", made.config(here, 5, [f"t{n}" for n in range(count)]), "kharkiv")

    def of_list(name, form):
        return lambda count: ("product", name, made.slot(here, count, form))

    enrolment = "--address", "127.0.0.1", "--near", 46.5, 30.7, "odesa"
    days, stations, lists = (7, 70), (5, 50), (12, 12_000)
    return {
        "serve": Job("stations", stations, lambda n: ("stopped", *run("serve", made.config(here, n))[1:])),
        "serve-screening": Job("objects", lists, of_list("screening", "tle"), most_growth=2),
        "serve-screening-json": Job("objects", lists, of_list("screening", "json"), most_growth=2),
        "serve-identities": Job("objects", lists, of_list("identities", "tle"), most_growth=3),
        "status": Job("days", days, lambda n: of_store("status", n), statuses=(0, 1)),
        "enroll": Job("stations", stations, lambda n: run("enroll", made.config(here, n), *enrolment)),
        "schedule": Job("targets", (2, 20), schedule),
        "process": Job("minutes", (2, 20), lambda n: of_captures("process", n, "f")),
        "process-table": Job("days", (1, 10), lambda n: of_table("process", n, 5)),
        "correlate": Job("minutes", (2, 20), lambda n: of_captures("correlate", n, "f")),
        "survey": Job("minutes", (2, 20), lambda n: of_captures("survey", n, "beam")),
        "export": Job(
            *("days", days, lambda n: of_store("export", n)),
            plain=lambda n: ("export_plainly", made.center(n) / "var/store.sqlite"),
            most_times_plain=5,
        ),
        "backup": Job("days", days, lambda n: of_store("backup", n, "--all", "all.zip")),
        "restore": Job("days", days, restore),
        "iers": Job("table", (1,), lambda _: run("iers", made.config(here), "--from", iers.INSTALLED)),
        "versions": Job("days", days, lambda n: of_store("versions", n)),
        "fit": Job("stations", stations, lambda n: of_table("fit", 3, n, "--out", "entry")),
        "fit-long": Job("days", (1.5, 15), lambda n: of_table("fit", n, 5, "--out", "entry")),
        "locate": Job("days", days, lambda n: of_table("locate", n, 5)),
        "compare": Job("states a day", (288, 2880), lambda n: of_entry("compare", made.oem(1, 86400 // n))),
        "identify": Job(
            *("objects", (1200, 12_000), lambda n: of_entry("identify", made.satellite_list(n, "tle"))),
            plain=lambda n: ("fly_plainly", made.satellite_list(n, "tle")),
            most_times_plain=15,
        ),
        "approaches": Job("days", (1.4, 14), lambda n: of_entry("approaches", made.entry("beta"), "--days", n)),
        "ephemeris": Job("days", days, lambda n: of_store("ephemeris", n)),
        "ephemeris-site": Job("days", days, lambda n: of_store("ephemeris", n, "--site", 47, 32, 80)),
        "spectrum": Job("days", days, lambda n: of_table("spectrum", n, 5, "--station", "kharkiv")),
        # Its least squares have rows and unknowns for each station.
        "plan": Job("stations", stations, lambda n: run("plan", made.config(here, n)), most_growth=50),
        "calibrate": Job("days", (1, 10), in_place),
        "calibrate-side-by-side": Job("minutes", (2, 20), side_by_side),
        "calibrate-from-sky": Job("entries", (3,), from_sky),
        "inspect": Job("files", (2,), inspect),
    }


def station_jobs(made, here):
    def emulated(name, *words, seconds=1e6):
        return "on_emulators", seconds, name, *words

    def status(_):
        measure(emulated("run", seconds=5), here, (0,))
        return "command", "station", "status", "--config", write_config(here)

    def replay(copies):
        (here / "gps.log").write_bytes(copies * (SHARED_DATA / "gnss/u-blox-m8t-time.log").read_bytes())
        return "command", "station", "gps", "--replay", "gps.log"

    def import_(seconds):
        names = "--station", "mykolaiv", "--target", "alpha", "--out", "captures"
        place = "--lat-deg", 47, "--lon-deg", 32, "--height-m", 80
        return "command", "station", "import", made.recording(seconds) / "night.sigmf-meta", *names, *place

    return {
        "station-run": Job("seconds", (60, 600), lambda n: emulated("run", seconds=n)),
        "station-status": Job("report", (1,), status, statuses=(0, 1)),
        "station-check": Job("trial", (1,), lambda _: emulated("check"), statuses=(0, 1)),
        "station-edges": Job("trials", (30, 300), lambda n: emulated("edges", "--trials", n)),
        "station-level": Job("seconds", (3, 30), lambda n: emulated("level", "--seconds", n)),
        "station-scan": Job(
            "MHz", (100, 1000), lambda n: emulated("scan", "--span-hz", 11.6e9 - n * 1e6, 11.6e9)
        ),
        "station-gps": Job("copies of a log", (10, 100), replay),
        "station-import": Job("seconds", (60, 600), import_),
    }


def simulator_jobs(_, here):
    def run(name, *words):
        return "command", "sim", name, "--out", "out", *words

    return {
        "sim-captures": Job("minutes", (1, 10), lambda n: run("captures", "--minutes", n)),
        "sim-station": Job(
            "start", (1,), lambda _: ("stopped", "sim", "station", "--config", write_config(here))
        ),
        "sim-demo": Job("minutes", (24,), lambda n: run("demo", "--every", 1440 // n)),
    }


def api_jobs(made, _):
    def of_table(name):
        return lambda days: (name, made.table(days, 5))

    def of_times(name):
        return lambda count: (name, made.catalog(7), count)

    def of_days(name):
        return lambda days: (name, made.catalog(days), 24 * days)

    return {
        "api-read_tdoa": Job("days", (7, 70), of_table("read_tdoa"), of_table("read_plainly"), 2),
        "api-write_tdoa": Job("days", (7, 70), of_table("write_tdoa"), of_table("write_plainly"), 1.5),
        "api-positions": Job("times", (100_000, 1_000_000), of_times("positions")),
        "api-positions-days": Job("days", (7, 70), of_days("positions"), of_days("interpolate_plainly"), 15),
        "api-summaries": Job("days", (7, 70), lambda n: ("summaries", made.catalog(n))),
        "api-captures": Job("minutes", (2, 20), lambda n: ("capture_files", made.captures(n, "f"))),
        "api-iq-captures": Job("minutes", (2, 20), lambda n: ("capture_files", made.captures(n, "beam"))),
    }


def measure(words, folder, statuses):
    result = folder / "cost.json"
    command = [sys.executable, "-m", "support.timed", result, *map(str, words)]
    path = os.pathsep.join(filter(None, [os.environ.get("PYTHONPATH"), str(Path(__file__).parents[1])]))
    with (folder / "output").open("w") as output:
        options = {"cwd": folder, "env": os.environ | {"PYTHONPATH": path}, "text": True, "timeout": 3600}
        done = subprocess.run(command, stdout=output, stderr=subprocess.PIPE, check=False, **options)
    if done.returncode not in statuses or not result.exists():
        raise ChildProcessError(f"exit status {done.returncode}: {done.stderr[-1000:]}")
    return Cost(*json.loads(result.read_text()))


def misses(name, job, here):
    """Prints the job's line, and yields the limits that it misses."""

    def cost_of(call, size):
        shutil.rmtree(here, ignore_errors=True)
        here.mkdir()
        return measure(call(size), here, job.statuses)

    costs = [cost_of(job.call, size) for size in job.sizes]
    parts = [f"{n:g}: {c.work_s:.2f} s, {c.peak_mb:.0f} MB" for n, c in zip(job.sizes, costs, strict=True)]
    ratios = {"growth": (costs[0], job.most_growth)} if len(costs) > 1 else {}
    if job.plain:
        ratios["times plain"] = cost_of(job.plain, job.sizes[-1]), job.most_times_plain
    for title, (base, limit) in ratios.items():
        ratio = costs[-1].work_s / max(base.work_s, LEAST_WORK_S)
        parts.append(f"{title} {ratio:.1f} (limit {limit:g})")
        if ratio > limit:
            yield title
    if costs[-1].peak_mb > MOST_MB:
        yield "memory"
    print(f"{name:23} start {costs[0].start_s:.2f} s; {job.unit}", "; ".join(parts), flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("jobs", nargs="*", metavar="JOB")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the inputs here, for the next run")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        made, here = (
            Workloads((args.keep or Path(scratch)).absolute() / str(args.seed), args.seed),
            Path(scratch, "run"),
        )
        made.folder.mkdir(parents=True, exist_ok=True)
        groups = center_jobs, station_jobs, simulator_jobs, api_jobs
        jobs = {name: job for group in groups for name, job in group(made, here).items()}
        if unknown := set(args.jobs) - jobs.keys():
            parser.error(f"there is no job {min(unknown)}; choose from {', '.join(jobs)}")
        commands = [*CENTER, *(f"station-{name}" for name in STATION), *(f"sim-{name}" for name in SIMULATOR)]
        missed = [f"{name}: it has no job" for name in commands if name not in jobs]
        for name in args.jobs or jobs:
            try:
                missed += [f"{name}: {what}" for what in misses(name, jobs[name], here)]
            except ChildProcessError as error:
                missed.append(f"{name}: {error}")
    print("\n".join(f"MISSED {each}" for each in missed) or "all limits met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
