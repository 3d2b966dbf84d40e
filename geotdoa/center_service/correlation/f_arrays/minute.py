"""One minute's captures to raw points: the correlator's steps, in order."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from geotdoa.center_service.correlation.f_arrays import diagnose, interference
from geotdoa.center_service.correlation.f_arrays.linking import link, measure_baselines, stations_in
from geotdoa.center_service.correlation.f_arrays.recording import recordings_of, without_repeats
from geotdoa.center_service.correlation.f_arrays.sources import Source, sources_of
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

    The sources are numbered from the strongest.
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
    firsts = [
        Source(group, baselines)
        for group in links.groups
        if (baselines := measure_baselines(group, links.pairs))
    ]
    # Only the largest group is searched. Stations on another transponder get their turn with its first source.
    sources = sources_of(firsts[0], settings) if firsts else []
    solved = [[solve(source.group, source.baselines)] for source in sources]
    solved_groups = [*(solved[0] if solved else ()), *(solve(s.group, s.baselines) for s in firsts[1:])]
    heard = [
        (best_points(minute, groups, order, links.doubt_s, settings), source.bias_m)
        for source, groups in zip(sources, [solved_groups, *solved[1:]], strict=False)
    ]
    minute_points = heard[0][0] if heard else None
    linked = {name for each, _ in heard for name in (each.reference, *each.series)}
    if len(sources) > 1:  # a station at which two satellites cannot be measured apart has no fault
        linked.update(*(stations_in(source.group) for source in sources))

    faults = {
        *((c.station, fault) for c in usable for fault in interference.capture_faults(c)),
        *((r.station, "interferer") for r in recordings if interference.has_interferer(r)),
        *((name, "wrong_second") for name in links.mislabelled),
        *((name, "scatter") for name in (minute_points.scattered if minute_points else ())),
        *(fault for group in solved_groups for fault in diagnose.of_linked(group)),
        *diagnose.of_unlinked([c for c in usable if c.station not in drowned], links, linked, slot_m),
        *diagnose.of_settings(usable),
    }
    if len(sources) > 1:  # the other satellites explain these
        faults = {(station, fault) for station, fault in faults if fault not in ("misclosure", "lost_lock")}
    stations = tuple(
        StationMinute(
            station=name,
            records=sum(len(capture.seconds) for capture in usable if capture.station == name),
            used=max((each.used(name) for each, _ in heard), default=0),
            strength=max(
                (g.strength(name) for groups in (solved_groups, *solved) for g in groups), default=0.0
            ),
            faults=tuple(sorted(fault for station, fault in faults if station == name)),
        )
        for name in sorted(names)
    )
    by_source = [
        (rows, bias_m)
        for each, bias_m in heard
        if (rows := each.single_seconds(minute) if seconds else sorted(each.passed, key=lambda p: p.time_s))
    ]
    points = tuple(
        replace(point, source=number, sigma_m=math.hypot(point.sigma_m, bias_m))
        for number, (rows, bias_m) in enumerate(by_source)
        for point in rows
    )
    return MinuteResult(minute, points, stations)
