"""The tables that, appended to the config, track every satellite of a survey with the fewest bands."""

import json
import math
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import chain, count

import numpy as np
from scipy.optimize import LinearConstraint, milp

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.targets import is_same_carrier
from geotdoa.center_service.tools.survey.grouping import Heard
from geotdoa.center_service.tools.survey.roll import Listed
from geotdoa.center_service.tools.survey.sightings import Sighting
from geotdoa.common.times import day_of, format_time

_STEADY_DB = -15.0  # from this level on, nine minutes in ten give points
_AS_NEAR_DEG = 0.03  # by less than this, `identity.assigning` does not tell two satellites by their boxes
_SIGMAS = 2.0  # of each one's longitude, on top of that


def config_tables(listed: Sequence[Listed], config: CenterConfig) -> str:
    """A table that the config has cannot be written twice, so its beam gets a dated change."""
    end_s = 60 * max(each.heard.last.minute for each in listed)
    blocks = [[f"# From a survey of the files up to {format_time(end_s)}. Add this at the end of the config."]]
    blocks.append(list(_beam_lines([each.heard for each in listed], config, end_s)))
    if blocks[-1] and (unheard := sorted(config.target.keys() - {each.target for each in listed})):
        blocks[-1].append(
            f"# WARNING: the files do not hold {', '.join(unheard)}, so these bands may not either."
        )
    names = {*config.target, *config.former_targets}
    dated = (
        t.at(s) for t in config.target.values() for s in (-math.inf, *(c.since.timestamp() for c in t.change))
    )
    carriers_hz = [hz for target in dated for hz in target.carriers_hz]
    for each in (each for each in listed if not each.target):
        is_crowded = any(_are_alike(each.heard, other.heard) for other in listed if other is not each)
        names.add(name := next(name for name in _names(each, is_crowded) if name not in names))
        blocks.append(list(_target_lines(name, each, is_crowded, carriers_hz)))
    return "".join("\n" + "\n".join(lines) + "\n" for lines in blocks if lines)


def fewest_bands_hz(satellites: Sequence[Heard]) -> list[float]:
    """The smallest set that holds a good band of each satellite. Of several, the one with the best levels."""
    good = [levels_db for each in satellites if (levels_db := _good_bands(each))]
    if not (bands_hz := sorted({hz for levels_db in good for hz in levels_db})):
        return []
    holds = np.array([[hz in levels_db for hz in bands_hz] for levels_db in good])
    weakest_db = np.array([min(levels_db[hz] for levels_db in good if hz in levels_db) for hz in bands_hz])
    costs = 1 + (weakest_db.max() - weakest_db) / (np.ptp(weakest_db) + 1) / len(good)  # never worth a band
    constraint = LinearConstraint(holds.astype(float), lb=1)
    taken = milp(costs, constraints=constraint, integrality=np.ones(len(costs))).x
    return [hz for hz, share in zip(bands_hz, taken, strict=True) if share > 0.5]


def _good_bands(satellite: Heard) -> dict[float, float]:
    """Its level in each band in which it is steady at as many stations as in any, or else in its best."""
    heard = [(s, s.band.frequency_hz, s.level_db) for s in satellite.recent]
    in_iq = [(s, hz, db) for s, hz, db in heard if hz is not None and db is not None]

    def reach(sighting: Sighting) -> tuple[int, int]:
        return min(sighting.stations, 3), -sighting.missed

    best = max((reach(s) for s, _, _ in in_iq), default=None)
    levels_db = {hz: db for s, hz, db in reversed(in_iq) if reach(s) == best}
    return {hz: db for hz, db in levels_db.items() if db >= min(_STEADY_DB, max(levels_db.values()))}


def _beam_lines(satellites: Sequence[Heard], config: CenterConfig, end_s: float) -> Iterator[str]:
    if not (bands_hz := fewest_bands_hz(satellites)):
        return
    if not config.beam:
        best = max(
            (s for each in satellites for s in each.recent if s.band.is_iq), key=lambda s: s.level_db or 0
        )
        strongest = next(each for each in satellites if best in each.recent)
        aim_deg = strongest.longitude_deg if best.band.aim_deg is None else best.band.aim_deg
        yield "[beam]"
        yield f"longitude_deg = {(aim_deg + 180) % 360 - 180:z.1f}"
        yield from [f'polarisation = "{best.band.polarisation}"'] if best.band.polarisation else []
    elif bands_hz != sorted(config.beam.at(math.inf).bands_hz):
        yield "[[beam.change]]"
        yield f"since = {format_time(max([end_s, *(c.since.timestamp() for c in config.beam.change)]))}"
    else:
        return
    yield f"bands_hz = [{', '.join(map(_hertz, bands_hz))}]"


def _target_lines(name: str, each: Listed, is_crowded: bool, carriers_hz: list[float]) -> Iterator[str]:
    """A carrier that it takes is added to `carriers_hz`, since no two targets may have one."""
    heard, key = each.heard, json.dumps(name, ensure_ascii=False)
    yield f"[target.{key}]"
    yield f"longitude_deg = {heard.longitude_deg:z.3f}"
    if (box_deg := math.ceil(20 * max(abs(s.latitude_deg) for s in heard.recent)) / 10) > 0.1:
        yield f"box_deg = {min(box_deg, 30)}  # as high as it was heard; an inclined orbit may need more"
    if (own := _own_carrier(heard)) and (hz := own.band.frequency_hz) and _is_free(hz, carriers_hz):
        carriers_hz.append(hz)
        yield f"frequency_hz = {_hertz(hz)}"
    if each.named and not is_crowded:
        yield from [f"norad_id = {each.norad_id}"] if (each.norad_id or math.inf) < 340_000 else []
    elif each.candidates:
        yield f"# It may be {' or '.join(json.dumps(orbit.name) for orbit in each.candidates)}."
    if is_crowded:
        yield f"[[target.{key}.change]]  # it shares its slot, and is whichever satellite is nearest"
        yield f"since = {day_of(heard.sightings[-1].time_s)}"
        yield "accept = true"


def _is_free(hz: float, carriers_hz: Collection[float]) -> bool:
    return not any(is_same_carrier(hz, other_hz) for other_hz in carriers_hz)


def _are_alike(one: Heard, other: Heard) -> bool:
    """Whether their boxes may fail to tell them apart."""
    doubt_deg = _SIGMAS * math.hypot(one.longitude_sigma_deg, other.longitude_sigma_deg)
    return degrees_apart(one.longitude_deg, other.longitude_deg) < _AS_NEAR_DEG + doubt_deg


def _own_carrier(heard: Heard) -> Sighting | None:
    """Where it is the first source of F-arrays, whose files name their target."""
    return next((each for each in heard.recent if not each.band.is_iq and each.number == 0), None)


def _names(each: Listed, is_crowded: bool) -> Iterator[str]:
    """Names for a new target, the best first. One that may take its neighbour gets no satellite's own name."""
    if own := _own_carrier(each.heard):
        yield own.band.name
    if each.named and not is_crowded and (words := re.findall(r"[^\W_]+", each.named.name.lower())):
        yield "-".join(words)[:64]
    east_deg = each.heard.longitude_deg
    slot = f"{abs(east_deg):.1f}{'w' if east_deg < 0 else 'e'}"
    yield from chain([slot], (f"{slot}-{number}" for number in count(2)))


def _hertz(hz: float) -> str:
    return f"{hz / 1e6:.15g}e6"
