"""The run with mishaps, then the calm one without the files that the first one lost, and the verdict."""

import gc
import logging
import os
import sys
import threading
from dataclasses import dataclass
from pathlib import Path
from random import Random
from typing import NamedTuple

from geotdoa.center_service.catalog.reader import entry_folders
from geotdoa.center_service.catalog.summary import read_summary
from geotdoa.common.capture import parse_file_name
from geotdoa.common.times import DAY_S, format_time
from support.year import mishaps
from support.year.outcome import differences, events_of, read_rows
from support.year.site import FIXTURES, NEW_NAMES, Site
from support.year.sky import SPELL_S, START_S

log = logging.getLogger(__name__)

# Amounts and not shares, since the process may hold much else. The first two are 2 % and 10 % of the run alone.
MAX_GROWTH = {"python_blocks": 15_000, "resident_bytes": 43e6, "threads": 0, "open_files": 0}
_SETTLED_S = 8.5 * DAY_S  # after the start of a spell, when its work is long done
_UPLOAD_S, _REST_S = 60, 400  # after a tick: when its files are whole, and when the center's waits are over


class Memory(NamedTuple):
    python_blocks: int
    resident_bytes: int
    threads: int
    open_files: int


@dataclass(frozen=True)
class Result:
    rough: Site
    calm: Site
    files: int
    lost: list[Path]
    memory: list[Memory]  # of the calm run, where no restart hides a leak; after each spell

    @property
    def statuses(self):
        """Of the days with data."""
        entries = entry_folders(self.rough.data_dir / "catalog" / NEW_NAMES["target"][1])
        return [read_summary(entry).status for day, entry in entries.items() if day.year >= 2027]

    def failures(self):
        found = differences(self.rough.data_dir, self.calm.data_dir) + _lost_of_release(self.rough)
        for name, station in self.rough.stations.items():
            lost = sum(parse_file_name(path.name)[0] == name for path in self.lost)
            if lost != station.files_lost:
                found.append(f"{lost} files of {name} are missing, and it counted {station.files_lost}")
        for name, early, late in zip(Memory._fields, self.memory[0], self.memory[-1], strict=True):
            if late - early > MAX_GROWTH[name]:
                found.append(f"{name} grew from {early} to {late}")
        if len(self.statuses) != len(self.memory) * SPELL_S // DAY_S or "failed" in self.statuses:
            found.append(f"not every day with data has an orbit: {self.statuses}")
        passes = [event for event in events_of(self.calm.data_dir) if event[:2] == ("approach", "observed")]
        if len(passes) < 2 * len(self.memory) or not any(
            self.calm.data_dir.glob("catalog/*/current/orbit.oem")
        ):
            found.append(f"the calm run has no current orbit, or only {len(passes)} close approaches")
        return found


def run_year(folder, sky, rounds):
    """Each kind of mishap happens `rounds` times."""
    recorded, orbits = sky.record(folder / "sky"), sky.neighbour_orbits(folder / "neighbour")
    rough, calm, random = Site(folder / "rough"), Site(folder / "calm"), Random(sky.seed)
    _live(rough, sky, recorded, orbits, _Fate(rough, sky, rounds, random).step)
    paths = [path for files in recorded.values() for path in files.values()]
    lost = _not_stored(rough, paths)
    calm.add_move(sky.move_s)
    calm.rename()
    kept = {t: {name: p for name, p in files.items() if p not in lost} for t, files in recorded.items()}
    return Result(rough, calm, len(paths), lost, _live(calm, sky, kept, orbits))


class _Fate:
    def __init__(self, site, sky, rounds, random):
        self._site, self._sky, self._random = site, sky, random
        self._script, self._next_s = self._happenings(mishaps.plan(sky.spells, rounds, random)), 0

    def step(self, time_s, is_recording):
        while time_s >= self._next_s:
            self._next_s = next(self._script, float("inf"))
        if is_recording and self._site.service:
            mishaps.maybe_kill(self._site, self._random)

    def _happenings(self, plan):
        """Yields the time of each next step."""
        for time_s, of_spell in zip(self._sky.spells_s, plan, strict=True):
            yield time_s
            if time_s == self._sky.move_s:
                self._site.add_move(time_s)
                self._site.reload()
            time_s += self._random.choice([3, 6, 9]) * 3600
            for mishap in of_spell:
                yield time_s
                log.info("%s: %s", format_time(time_s), mishap.__name__)
                for hours in mishap(self._site, self._random):
                    time_s += hours * 3600
                    yield time_s


def _live(site, sky, recorded, orbits, befall=lambda time_s, is_recording: None):
    memory = []
    with site.machine.installed():
        site.start()
        try:
            for time_s in sky.ticks_s:
                site.machine.now_s = time_s
                befall(time_s, time_s in recorded)
                if time_s in orbits:
                    site.receive_orbit(orbits[time_s])
                if time_s in recorded:
                    site.machine.now_s = time_s + _UPLOAD_S
                    for name, path in recorded[time_s].items():
                        site.stations[name].outbox.put(path.name, path.read_bytes())
                    site.work()
                site.machine.now_s = time_s + _REST_S
                site.work()
                if site.service and (time_s - START_S) % DAY_S == 0:
                    site.scrape()
                if time_s - _SETTLED_S in sky.spells_s:
                    memory.append(_memory())
        finally:
            site.stop()
    return memory


def _memory():
    gc.collect()
    resident_bytes = int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
    # A server's thread may still be closing its last connection. A leak outlasts that.
    threads, open_files = map(min, zip(*(_handles_soon() for _ in range(20)), strict=True))
    return Memory(sys.getallocatedblocks(), resident_bytes, threads, open_files)


def _handles_soon():
    threading.Event().wait(0.05)  # in real time
    return threading.active_count(), len(list(Path("/proc/self/fd").iterdir()))


def _not_stored(site, paths):
    stored, config = read_rows(site.data_dir, "capture", "station, minute, second"), site.config
    named = ((path, *parse_file_name(path.name)) for path in paths)
    return [path for path, station, first in named if (config.station_name(station), *first) not in stored]


def _lost_of_release(site):
    """Both runs begin with the fixtures, so comparing the two would miss a loss of those."""
    found = [f"{path.name} is lost" for path in _not_stored(site, FIXTURES.glob("outbox-1/outbox/*_2027*"))]
    released, catalog = FIXTURES / "catalog-1", site.data_dir / "catalog" / NEW_NAMES["target"][1]
    for path in released.glob("*/*"):
        now = catalog / path.relative_to(released)
        if not now.exists() or now.read_bytes() != path.read_bytes():
            found.append(f"{now} is not as it was released")
    columns = "time_s, raw_diff_m"
    copy = site.folder / "released"
    copy.mkdir(exist_ok=True)
    (copy / "store.sqlite").write_bytes((FIXTURES / "store-1" / "store.sqlite").read_bytes())
    if not read_rows(copy, "raw_point", columns) <= read_rows(site.data_dir, "raw_point", columns):
        found.append("points of the released store are lost")
    return found
