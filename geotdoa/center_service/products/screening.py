"""What the screening's process does: pairs of neighbours to `approaches.json`, CDMs and the slots' pages."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, product
from pathlib import Path

import numpy as np
from scipy.sparse.csgraph import connected_components

from geotdoa.center_service.approaches.history import (
    identify,
    no_longer_found,
    parties,
    under_present_names,
)
from geotdoa.center_service.approaches.separation import closest_times, closing_ends, conjunction, separation
from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.center_service.approaches.uncertain_orbit import UncertainOrbit
from geotdoa.center_service.catalog.screening_file import (
    Approach,
    Cause,
    CloseApproach,
    Pair,
    Screening,
    Unscreened,
    earlier_screening,
    screening_path,
    write_screening,
)
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.formats.orbits.cdm import cdm_text, collision_probability
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.pages.slot_page import ScreenedPair, Slot, slot_html, slots_html
from geotdoa.center_service.pages.templating import DAILY_FRESH_S
from geotdoa.center_service.products.screened_orbits import ScreenedOrbits
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import GeotdoaError

log = logging.getLogger(__name__)

_CDMS = "cdm"


def screen_catalog(config: CenterConfig, basis: str) -> Screening:
    """Screen, write all that follows from it, and return the result. Raises GeotdoaError or OSError."""
    path = screening_path(config.catalog_dir)
    earlier = under_present_names(earlier_screening(path), config.target_name)
    jvm.start(config.fit.orekit_data, config.data_dir)
    orbits = ScreenedOrbits(config)
    (path.parent / _CDMS).mkdir(parents=True, exist_ok=True)
    pairs: list[ScreenedPair] = []
    close: list[CloseApproach] = []
    failed: set[tuple[str, str]] = set()
    for one, other, file in _neighbours(orbits):
        try:
            pair = ScreenedPair(_screen_pair(one, other, file), one, other)
            close += list(_close_approaches(pair, earlier, config.approaches, path.parent))
            pairs.append(pair)
        except Exception as error:  # whatever a stranger's numbers do to the sums, the others are screened
            if not isinstance(error, GeotdoaError | OSError):
                log.exception("cannot screen %s against %s", one.name, other.name)
            failed.add((one.name, other.name))
            orbits.failures.append(f"{one.name} is not screened against {other.name}: {error}")
            orbits.unscreened.append(
                Unscreened(
                    name=other.name,
                    file=file,
                    targets=(one.name,),
                    start_s=one.path.start_s,
                    end_s=one.path.end_s,
                    cause="failed",
                )
            )

    screening = _merged(earlier, orbits, [pair.found for pair in pairs], close, failed)
    write_screening(path, screening)  # before the pages, so that a fault in a plot cannot hide an alert
    _remove_others(path.parent / _CDMS, "*.cdm", {f"{c.id}.cdm" for c in screening.close_approaches if c.cdm})
    _write_pages(config, screening, list(_slots(config, orbits, pairs, screening.unscreened)), path.parent)
    done = replace(screening, basis=basis)
    write_screening(path, done)  # last, so that a screening which is stopped before its pages runs again
    return done


def _neighbours(orbits: ScreenedOrbits) -> Iterator[tuple[UncertainOrbit, UncertainOrbit, str]]:
    """With the file of an outside one. By name, so that the config's order does not turn a pair round."""
    targets = [orbits.targets[name] for name in sorted(orbits.targets)]
    pairs = [(one, other, "") for one, other in combinations(targets, 2)]
    pairs += [(one, other, other.source) for one, other in product(targets, orbits.outside)]
    return (pair for pair in pairs if orbits.are_neighbours(pair[0], pair[1]))


def _screen_pair(one: UncertainOrbit, other: UncertainOrbit, file: str) -> Pair:
    ends_s = closing_ends(one.path, other.path)
    found = separation(one, other, np.union1d(closest_times(one.path, other.path), ends_s))
    figures_m = np.column_stack([found.distance_m, found.sigma_distance_m, found.rtn_m, found.sigma_rtn_m])
    approaches = tuple(
        Approach(
            time_s=time_s,
            distance_m=distance,
            sigma_m=sigma,
            rtn_m=(r, t, n),
            sigma_rtn_m=(sigma_r, sigma_t, sigma_n),
            covariance_rtn_m2=tuple(map(tuple, covariance_m2)),
            is_closing=time_s in ends_s,
        )
        for time_s, (distance, sigma, r, t, n, sigma_r, sigma_t, sigma_n), covariance_m2 in zip(
            found.times_s.tolist(),
            figures_m.round(1).tolist(),
            found.covariance_m2.round(4).tolist(),
            strict=True,
        )
    )
    start_s, end_s = max(one.path.start_s, other.path.start_s), min(one.path.end_s, other.path.end_s)
    return Pair(
        target=one.name, other=other.name, file=file, start_s=start_s, end_s=end_s, approaches=approaches
    )


def _close_approaches(
    pair: ScreenedPair, earlier: Screening, settings: ApproachSettings, folder: Path
) -> Iterator[CloseApproach]:
    """Those below the alert distance. Each that is a minimum gets its CDM written."""
    below = [approach for approach in pair.found.approaches if approach.distance_m < settings.alert_distance_m]
    data_end_s = min(orbit.data_end_s for orbit in (pair.one, pair.other) if orbit.data_end_s)
    for approach, name in zip(below, identify(pair.found, below, earlier.close_approaches), strict=True):
        probability = cdm = None
        if not approach.is_closing:
            event, now_s = conjunction(pair.one, pair.other, approach.time_s, settings.radius_m), time.time()
            probability, cdm = collision_probability(event), f"{_CDMS}/{name}.cdm"
            write_atomic(folder / cdm, cdm_text(event, probability, f"{name}_{now_s:.0f}", now_s).encode())
        yield CloseApproach(
            id=name,
            target=pair.found.target,
            other=pair.found.other,
            file=pair.found.file,
            status="observed" if approach.time_s <= data_end_s else "predicted",
            approach=approach,
            probability=probability,
            cdm=cdm,
        )


def _merged(
    earlier: Screening,
    orbits: ScreenedOrbits,
    pairs: Sequence[Pair],
    close: Sequence[CloseApproach],
    failed: set[tuple[str, str]],
) -> Screening:
    """What is new, with the earlier results of whatever could not be read: a bad file must not end an alert."""
    screened = {parties(pair) for pair in pairs}

    def stands(old: Pair | CloseApproach) -> bool:
        is_unread = bool({old.target, old.other} & orbits.unread_targets) or (old.target, old.other) in failed
        return (orbits.is_unread(old.file) or is_unread) and parties(old) not in screened

    found_again = {each.id for each in close}
    others = [old for old in earlier.close_approaches if old.id not in found_again]
    data_end_s = {name: orbit.data_end_s for name, orbit in orbits.targets.items() if orbit.data_end_s}
    gone = no_longer_found((old for old in others if not stands(old)), pairs, data_end_s)
    return Screening(
        created_s=int(time.time()),
        failures=tuple(dict.fromkeys(orbits.failures)),
        outside=orbits.files,
        pairs=(*pairs, *filter(stands, earlier.pairs)),
        unscreened=(*orbits.unscreened, *_lost_neighbours(earlier, orbits)),
        close_approaches=tuple(
            sorted([*close, *filter(stands, others), *gone], key=lambda each: each.approach.time_s)
        ),
    )


def _lost_neighbours(earlier: Screening, orbits: ScreenedOrbits) -> Iterator[Unscreened]:
    """Those of the last screening whose file cannot be read now, or is there but no longer holds them.

    The public lists drop a satellite whose elements are old. It stays named for one screening's span.
    """
    known: dict[tuple[str, str], set[str]] = defaultdict(set)
    for pair in earlier.pairs:
        known[pair.other, pair.file].add(pair.target)
    for gap in earlier.unscreened:
        known[gap.name, gap.file].update(gap.targets)
    named_until_s = {(gap.name, gap.file): gap.end_s for gap in earlier.unscreened if gap.cause == "left_file"}
    held = {name for names in orbits.names_in.values() for name in names}
    for (name, file), near in known.items():
        targets, end_s = (
            tuple(sorted(near & orbits.targets.keys())),
            named_until_s.get((name, file), orbits.end_s),
        )
        has_left = file in orbits.names_in and name not in held
        if targets and end_s > orbits.now_s and (has_left or orbits.is_unread(file)):
            cause: Cause = "left_file" if has_left else "unreadable"
            yield Unscreened(
                name=name, file=file, targets=targets, start_s=orbits.now_s, end_s=end_s, cause=cause
            )


def _slots(
    config: CenterConfig,
    orbits: ScreenedOrbits,
    pairs: Sequence[ScreenedPair],
    unscreened: Sequence[Unscreened],
) -> Iterator[Slot]:
    """Targets share a page if they have one longitude in the config, or are neighbours."""
    targets = {name: config.target[name].at(orbit.data_end_s or 0.0) for name, orbit in orbits.targets.items()}
    names = sorted(targets, key=lambda name: (targets[name].longitude_deg, name))
    longitudes_deg = np.array([round(targets[name].longitude_deg % 360, 2) for name in names])
    linked = longitudes_deg[:, None] == longitudes_deg
    for pair in pairs:
        if not pair.found.file:
            linked[names.index(pair.found.target), names.index(pair.found.other)] = True
    count, slot_of = connected_components(linked, directed=False)
    for number in range(count):
        members = {name: targets[name] for name, own in zip(names, slot_of, strict=True) if own == number}
        own_pairs = [pair for pair in pairs if pair.found.target in members]
        outside = dict.fromkeys(pair.other for pair in own_pairs if pair.found.file)
        gaps = [gap for gap in unscreened if members.keys() & gap.targets]
        own_orbits = [orbits.targets[name] for name in members]
        fresh_until_s = min(_fresh_until_s(config, orbit) for orbit in own_orbits)
        yield Slot(members, [*own_orbits, *outside], own_pairs, gaps, fresh_until_s)


def _fresh_until_s(config: CenterConfig, orbit: UncertainOrbit) -> float:
    is_current = Path(orbit.source).name == CURRENT
    return (orbit.data_end_s or 0.0) + (config.current.stale_s if is_current else DAILY_FRESH_S)


def _write_pages(config: CenterConfig, screening: Screening, slots: Sequence[Slot], folder: Path) -> None:
    failures = [*screening.failures, *(file.error for file in screening.outside.values() if file.error)]
    failures = [text.replace(f"{config.data_dir}/", "") for text in failures]
    for slot in slots:
        page = slot_html(slot, screening.close_approaches, config.approaches.alert_distance_m, failures)
        write_atomic(folder / slot.page, page.encode())
    write_atomic(folder / "index.html", slots_html(slots, screening.close_approaches).encode())
    _remove_others(folder, "[0-9]*.[0-9][0-9][EW].html", {slot.page for slot in slots})


def _remove_others(folder: Path, pattern: str, names: set[str]) -> None:
    for path in folder.glob(pattern):
        if path.name not in names:
            path.unlink()
