"""How well each station hears each target, and why it cannot hear some."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from statistics import median

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.correlation.results import StationMinute
from geotdoa.center_service.measurements.points import RawPoint
from geotdoa.center_service.monitoring.snapshot import MIN_YIELD, Signal, StationView, TargetView
from geotdoa.center_service.network.hearing import mix_ups, obstacle
from geotdoa.center_service.network.stations import Station


def meant_targets(config: CenterConfig, name: str, view: StationView) -> tuple[str, ...]:
    """The targets that a station should record. With no schedule, that is the one that its files name."""
    return (view.target,) if view.target and not view.can_retune else config.targets_of(name)


def unheard_targets(
    config: CenterConfig, name: str, view: StationView, targets: Mapping[str, TargetView], now_s: float
) -> dict[str, str]:
    """A key of `OBSTACLES` for each target that the station is meant to record, and cannot."""
    station = config.station.get(name, Station())
    if view.target is None and station.targets is None:  # it may be a scope, which has only one target
        return {}
    position = station.at(now_s).position or view.position
    meant = {t: config.target[t].at(now_s) for t in meant_targets(config, name, view) if t in config.target}
    yields = {t: target.signals[name].yield_ratio for t, target in targets.items() if name in target.signals}
    heard = {target for target, ratio in yields.items() if ratio >= MIN_YIELD}
    is_scheduled = view.can_retune and any(target.carrier_hz for target in meant.values())
    unheard, mixed_up = {}, mix_ups(station, position, meant)
    for key, target in meant.items():
        if cause := obstacle(station, position, target) or mixed_up.get(key):
            unheard[key] = cause
        elif view.can_retune and not target.carrier_hz and (is_scheduled or key != view.target):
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
    )


def _usable(station: str, row: Mapping[str, StationMinute], reference: str | None) -> int:
    """How many of a station's records of one minute had another station's record to be correlated with."""
    others = {name: other.records for name, other in row.items() if name != station}
    partners = others[reference] if reference in others else max(others.values(), default=0)
    return max(min(row[station].records, partners), row[station].used)


def _median(values: Iterable[float]) -> float | None:
    known = list(values)
    return median(known) if known else None
