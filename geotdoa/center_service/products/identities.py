"""The verdicts of the outside orbits on the targets' identities.

They come from the entries, and go back into them: a new verdict makes the entries stale, whose orbits stay the
same, and so does the verdict.
"""

import logging
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from geotdoa.center_service.approaches.outside_files import (
    NOTE_SUFFIX,
    is_orbit_of,
    outside_paths,
    printable,
    read_outside_file,
)
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.catalog.event_rules import doubts
from geotdoa.center_service.catalog.identities_file import (
    IDENTITIES_FILE,
    Identities,
    identities_json,
    read_identities,
)
from geotdoa.center_service.catalog.reader import entry_folders, newest_days, summary_in
from geotdoa.center_service.catalog.summary import data_span_s
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.formats.orbits.orbit_files import TLE_REACH_S, TleHistory
from geotdoa.center_service.identity.accounts import Account
from geotdoa.center_service.identity.verdicts import Judgeable, claim_of, judged
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.products.product import Job, Product, World
from geotdoa.center_service.products.screening import checksum_or_empty
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError, InputError

log = logging.getLogger(__name__)

_TIMEOUT_S = 1800.0
_NEAR_M = 15e6  # twenty degrees from a slot; this spares the thousands of other satellites in a list


class _Named(NamedTuple):
    target: Target
    folder: Path
    account: Account  # only its tenures
    newest: object  # changes with the newest orbit, but not with its status


@dataclass(frozen=True)
class IdentityInputs:
    targets: Mapping[str, _Named]
    outside: Mapping[Path, str]  # the checksum of each orbit file and note
    orekit_data: Path | None
    data_dir: Path


class IdentityVerdicts(Product):
    name, needs_java, is_shared = "identities", True, True

    @classmethod
    def parts(cls, world: World, target: str) -> list[str]:
        has_files = outside_paths(world.config.data_dir)[0]
        return [""] if has_files or (world.config.catalog_dir / IDENTITIES_FILE).exists() else []

    @cached_property
    def inputs(self) -> IdentityInputs:
        config, targets = self.world.config, {}
        for name, target in config.target.items():
            tenures, folder = self.world.accounts.targets[name].tenures, config.catalog_dir / name
            targets[name] = _Named(target, folder, Account(tenures=tenures), _newest(folder))
        outside = {path: checksum_or_empty(path) for path in outside_paths(config.data_dir)[0]}
        return IdentityInputs(targets, outside, config.fit.orekit_data, config.data_dir)

    def is_settling(self) -> bool:
        return self.world.is_copying(self.inputs.outside)

    def build(self) -> Job:
        return Job(judge_catalog, (self.inputs, read_identities(self.folder)), _TIMEOUT_S)

    def finish(self, result: Identities) -> None:
        def gist(identities: Identities, name: str) -> object:
            return [(each.identity, each.is_sharp) for each in identities.targets.get(name, ())]

        before = read_identities(self.folder)
        super().finish({self.folder / IDENTITIES_FILE: identities_json(result)})
        self.revised = [name for name in result.targets if gist(before, name) != gist(result, name)]
        for name in self.revised:
            log.info("%s: %s", name, " ".join(each.text for each in result.targets[name]) or "it is unverified")


def judge_catalog(inputs: IdentityInputs, before: Identities) -> Identities:
    """The worker's job. The screening reports the files that cannot be read."""
    jvm.start(inputs.orekit_data, inputs.data_dir)
    orbits, files = list(_outside_orbits(inputs)), {printable(path.name) for path in inputs.outside}
    found = {}
    for name, (target, folder, account, _) in inputs.targets.items():
        # A contradiction stands when its file has been renewed with orbits of later days.
        standing = [v for v in before.targets.get(name, ()) if v.identity == "contradicted" and v.file in files]
        standing = [v for v in standing if v.claim == claim_of(name, target)]
        verdicts = {account.tenure(target, each.time_s): each for each in standing}
        for tenure, entries in groupby(
            _judgeable(folder), key=lambda each: account.tenure(target, each.epoch_s)
        ):
            with suppress(GeotdoaError, OSError):  # a damaged entry is fitted again
                if verdict := judged(name, target, list(entries), orbits):
                    verdicts[tenure] = verdict
        found[name] = tuple(verdicts[tenure] for tenure in sorted(verdicts))
    return Identities(targets=found)


def _newest(folder: Path) -> object:
    """The current orbit counts only while there is no day, and then once in six hours."""
    if newest := next(newest_days(folder), None):
        position_m = newest.summary.position_m
        return len(entry_folders(folder)), newest.name, position_m and [round(x_m, -2) for x_m in position_m]
    current = summary_in(folder / CURRENT)
    return current and current.epoch_s // 21600


def _judgeable(folder: Path) -> Iterator[Judgeable]:
    for path in entry_folders(folder).values() or [folder / CURRENT]:
        if (summary := summary_in(path)) and summary.has_orbit and not doubts(summary):
            yield Judgeable(path, data_span_s(summary)[1], summary.epoch_s)


def _outside_orbits(inputs: IdentityInputs) -> Iterator[UncertainOrbit]:
    slots_m = np.array(
        [each.target.at(t).slot_m for each in inputs.targets.values() for t in (0, *each.target.moved_s)]
    )
    for path in (path for path in inputs.outside if path.suffix != NOTE_SUFFIX):
        try:
            orbits = read_outside_file(path, inputs.outside)
        except Exception:  # whatever a stranger's file does to a reader, the others count
            continue
        for orbit in orbits:
            is_claimed = any(is_orbit_of(orbit, name, each.target) for name, each in inputs.targets.items())
            if is_claimed or _may_be_near(orbit, slots_m):
                yield orbit


def _may_be_near(orbit: UncertainOrbit, slots_m: Floats) -> bool:
    if not isinstance(orbit.path, TleHistory):
        return True
    if orbit.stays_low:
        return False
    with suppress(InputError):  # a long list has satellites that have decayed
        place_m = orbit.path.position_at(np.array([orbit.path.end_s - TLE_REACH_S]))
        return bool((np.linalg.norm(place_m[:, :2] - slots_m[:, :2], axis=1) < _NEAR_M).any())
    return False
