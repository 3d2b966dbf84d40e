"""How well each station hears each target, and why it cannot hear some."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from statistics import median

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.results import StationMinute
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.monitoring.snapshot import MIN_YIELD, Carrier, Signal, StationView, TargetView
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.network.hearing import beam_obstacle, crossed_targets, obstacle
from geotdoa.center_service.network.spares import with_moves
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.carriers import stored_moves
from geotdoa.center_service.store.reader import StoreReader


def carrier_of(config: CenterConfig, store: StoreReader, name: str, now_s: float) -> Carrier | None:
    """None for a target that has none, and with `[beam]`."""
    target, moves = config.target[name], stored_moves(config, store, name, now_s)
    if config.beam or not (frequency_hz := with_moves(target, moves).at(now_s).carrier_hz):
        return None
    is_spare = frequency_hz != target.at(now_s).carrier_hz
    return Carrier(frequency_hz, is_spare, store.carriers.count_moves(name), moves[-1] if moves else None)


def meant_targets(config: CenterConfig, name: str, view: StationView) -> tuple[str, ...]:
    """The targets that a station should record. With no schedule, that is the one that its files name."""
    return (view.target,) if view.target and not view.can_retune else config.targets_of(name)


def unheard_targets(
    config: CenterConfig, name: str, view: StationView, targets: Mapping[str, TargetView], now_s: float
) -> dict[str, str]:
    """A key of `OBSTACLES` for each target that the station is meant to record, and cannot.

    A radio that cannot hear the beam has only that, under the name BEAM.
    """
    station = config.station.get(name, Station())
    position = station.at(now_s).position or view.position
    beam = config.beam if view.can_retune else None
    if beam and (cause := beam_obstacle(station, position, beam.at(now_s), config.bands_hz(now_s))):
        return {BEAM: cause}
    if not beam and view.target == BEAM:  # no schedule of this center's has told it what to record
        return {}
    if not beam and view.target is None and station.targets is None:  # it may be a scope, with only one target
        return {}

    def as_recorded(key: str) -> Target:
        target, carrier = config.target[key].at(now_s), targets[key].carrier
        if beam:
            return replace(target, frequency_hz=None, polarisation=None)
        return replace(target, frequency_hz=carrier.frequency_hz) if carrier and view.can_retune else target

    meant = {key: as_recorded(key) for key in meant_targets(config, name, view) if key in config.target}
    yields = {t: target.signals[name].yield_ratio for t, target in targets.items() if name in target.signals}
    heard = {target for target, ratio in yields.items() if ratio >= MIN_YIELD}
    needs_carriers = view.can_retune and not beam
    is_scheduled = any(target.carrier_hz for target in meant.values())
    unheard, crossed = {}, crossed_targets(station, position, meant)
    for key, target in meant.items():
        if beam and key in heard:  # a small dish hears well beyond its `beam_deg`
            continue
        if cause := obstacle(station, position, target):
            unheard[key] = cause
        elif key in crossed:
            unheard[key] = "two_polarisations"
        elif needs_carriers and not target.carrier_hz and (is_scheduled or key != view.target):
            unheard[key] = "no_frequency"
        elif heard and key in yields.keys() - heard and targets[key].stations_used:
            unheard[key] = "no_match"
    return unheard


def signal_of(
    station: str, rows: Mapping[int, Mapping[str, StationMinute]], points: Sequence[RawPoint]
) -> Signal:
    """Sum up a station's last minutes from all stations' `rows` by minute, and `points` in time order."""
    minutes = [row[station] for row in rows.values() if station in row]
    references = {point.minute: point.reference for point in points}
    usable = sum(
        _usable(station, row, references.get(minute)) for minute, row in rows.items() if station in row
    )
    own = [point for point in points if point.station == station]
    baselines = [point for point in points if station in (point.station, point.reference)]
    # A rate or a range difference means something only against one reference.
    alike = [point for point in own if point.reference == own[-1].reference]
    faults = Counter(fault for minute in minutes for fault in minute.faults)
    return Signal(
        records=usable,
        used=sum(minute.used for minute in minutes),
        strength=median(minute.strength for minute in minutes),
        faults={fault: count / len(minutes) for fault, count in faults.items()},
        reference=own[-1].reference if own else None,
        is_reference=any(point.reference == station for point in points),
        raw_diff_m=own[-1].raw_diff_m if own else None,
        scatter_m=_median(point.scatter_m for point in baselines),
        sigma_m=_median(point.sigma_m for point in baselines),
        misclosure_m=_median(abs(p.misclosure_m) for p in baselines if p.misclosure_m is not None),
        rate_ppm=_median(point.rate_ppm for point in alike),
        offset_hz=next((m.offset_hz for m in reversed(minutes) if m.offset_hz is not None), None),
    )


def _usable(station: str, row: Mapping[str, StationMinute], reference: str | None) -> int:
    """How many of a station's records of one minute had another station's record to be correlated with."""
    others = {name: other.records for name, other in row.items() if name != station}
    partners = others[reference] if reference in others else max(others.values(), default=0)
    return max(min(row[station].records, partners), row[station].used)


def _median(values: Iterable[float]) -> float | None:
    known = list(values)
    return median(known) if known else None
