"""One minute's captures to raw points: the correlator's steps, in order."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache

import numpy as np

from geotdoa.center_service.correlation.f_arrays import diagnose, interference
from geotdoa.center_service.correlation.f_arrays.linking import link, measure_baselines
from geotdoa.center_service.correlation.f_arrays.recording import recordings_of, without_repeats
from geotdoa.center_service.correlation.raw_points import MinutePoints, best_points
from geotdoa.center_service.correlation.results import MinuteResult, StationMinute
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.correlation.solve import SolvedGroup, solve
from geotdoa.common.arrays import Floats
from geotdoa.common.capture import Capture


def correlate_minute(
    minute: int,
    captures: Iterable[Capture],
    reference_order: Sequence[str],
    settings: CorrelationSettings,
    *,
    rate_hints_ppm: Mapping[str, float] | None = None,
    slot_m: Floats | None = None,
    seconds: bool = False,
) -> MinuteResult:
    """A pure function of one carrier's captures of one minute, in whatever order they come.

    With `seconds` the points are `RawSecond`s. `rate_hints_ppm` matter only where a nominal rate is too far
    off to correlate; the points stay raw. `slot_m`, the satellite's place, only helps to name a fault.
    """
    _keep_freed_memory()
    usable = without_repeats(captures)
    if not usable:
        return MinuteResult(minute, (), ())
    names = {capture.station for capture in usable}
    order = [name for name in dict.fromkeys([*reference_order, *sorted(names)]) if name in names]
    usable.sort(key=lambda capture: order.index(capture.station))

    recordings = recordings_of(usable, rate_hints_ppm or {})
    drowned = {r.station for r in recordings if interference.is_drowned(r)}
    links = link([interference.without_lines(r) for r in recordings if r.station not in drowned], settings)
    solved_groups = [
        solve(group, baselines)
        for group in links.groups
        if (baselines := measure_baselines(group, links.pairs))
    ]
    minute_points = (
        best_points(minute, solved_groups, order, links.doubt_s, settings) if solved_groups else None
    )

    faults = {
        *((c.station, fault) for c in usable for fault in interference.capture_faults(c)),
        *((r.station, "interferer") for r in recordings if interference.has_interferer(r)),
        *((name, "wrong_second") for name in links.mislabelled),
        *((name, "scatter") for name in (minute_points.scattered if minute_points else ())),
        *(fault for solved in solved_groups for fault in diagnose.of_linked(solved)),
        *diagnose.of_unlinked([c for c in usable if c.station not in drowned], links, minute_points, slot_m),
        *diagnose.of_settings(usable),
    }
    stations = tuple(
        StationMinute(
            station=name,
            records=sum(len(capture.seconds) for capture in usable if capture.station == name),
            used=_used(name, minute_points),
            strength=_strength(name, solved_groups),
            faults=tuple(sorted(fault for station, fault in faults if station == name)),
        )
        for name in sorted(names)
    )
    if minute_points is None:
        return MinuteResult(minute, (), stations)
    points = (
        minute_points.single_seconds(minute)
        if seconds
        else sorted(minute_points.passed, key=lambda point: point.time_s)
    )
    return MinuteResult(minute, tuple(points), stations)


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from giving each minute's arrays back to the kernel, which costs a fifth of the time.

    It keeps up to twice the size of the largest block that was ever freed, if that was under 32 MB.
    """
    np.empty(30 << 20, np.uint8)


def _used(station: str, minute_points: MinutePoints | None) -> int:
    """How many of the station's seconds went into a normal point."""
    if minute_points is None:
        return 0
    series = [
        minute_points.series[p.station] for p in minute_points.passed if station in (p.station, p.reference)
    ]
    return len({second for one in series for second in one.seconds.tolist()})


def _strength(station: str, solved_groups: Sequence[SolvedGroup]) -> float:
    baselines = (baseline for solved in solved_groups for baseline in solved.baselines)
    return max(
        (baseline.strength for baseline in baselines if station in (baseline.a.station, baseline.b.station)),
        default=0.0,
    )
