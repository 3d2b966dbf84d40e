"""One minute's captures to raw points: the correlator's steps, in order."""

from collections.abc import Iterable, Mapping, Sequence

from geotdoa.center_service.correlation.f_arrays import diagnose, interference
from geotdoa.center_service.correlation.f_arrays.linking import link, measure_baselines
from geotdoa.center_service.correlation.f_arrays.recording import recordings_of, without_repeats
from geotdoa.center_service.correlation.memory import keep_freed_memory
from geotdoa.center_service.correlation.raw_points import best_points
from geotdoa.center_service.correlation.results import MinuteResult, StationMinute
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.correlation.solve import solve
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
    keep_freed_memory()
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
            used=minute_points.used(name) if minute_points else 0,
            strength=max((solved.strength(name) for solved in solved_groups), default=0.0),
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
