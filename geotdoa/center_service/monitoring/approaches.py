"""The last screening for close approaches, as it bears on the present."""

from collections.abc import Iterator

from geotdoa.center_service.catalog.reader import read_once
from geotdoa.center_service.catalog.screening_file import Approach, Screening, read_screening, screening_path
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.snapshot import ScreeningView
from geotdoa.common.times import format_time

_MOST_FILES = 100  # each name becomes a label
_RUN_OUT = ("not_covered", "unreadable")  # the causes that a newer file would mend


def screening_view(config: CenterConfig, now_s: float) -> ScreeningView | None:
    """None if there has been no screening. Raises InputError."""
    path = screening_path(config.catalog_dir)
    if not config.approaches.screen or not path.exists():
        return None
    screening = read_once(read_screening, path)
    closest: dict[str, dict[str, Approach]] = {}
    for pair in screening.pairs:
        coming = [approach for approach in pair.approaches if approach.time_s >= now_s]
        if coming and pair.target in config.target:
            others = closest.setdefault(pair.target, {})
            others[pair.other] = min(others.get(pair.other, coming[0]), *coming, key=lambda a: a.distance_m)
    problems = {name: dict(_problems(screening, name, now_s)) for name in screening.outside}
    troubled = [name for name in problems if problems[name]][:_MOST_FILES]
    return ScreeningView(
        screening.created_s, screening.failures, closest, {name: problems[name] for name in troubled}
    )


def _problems(screening: Screening, name: str, now_s: float) -> Iterator[tuple[str, str]]:
    file = screening.outside[name]
    lacking = [
        gap.name
        for gap in screening.unscreened
        if gap.file == name and gap.cause in _RUN_OUT and gap.start_s <= now_s < gap.end_s
    ]
    if file.error:
        yield "unreadable", file.error
    elif file.end_s is not None and file.end_s < now_s:
        yield "stale", f"{name} ended at {format_time(round(file.end_s))}. Renew it, or take it away."
    elif lacking:
        yield "stale", f"{name} has no orbit of {', '.join(lacking)} for the present. Renew it."
    elif file.is_accuracy_assumed:
        yield "no_accuracy", f"{name} states no accuracy. Put `accuracy_m` in {name}.toml beside it."
