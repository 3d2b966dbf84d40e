"""The list of close approaches, in which each keeps its identity from one screening to the next."""

import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from geotdoa.center_service.catalog.screening_file import Approach, CloseApproach, Pair, Screening
from geotdoa.common.times import DAY_S, Label

_SAME_APPROACH_S = 3 * 3600.0  # neighbours are closest twice a day, or at most four times
_EDGE_S = 3600.0  # so near the start of an arc, a minimum may just have moved out of it
_KEPT_S = 365 * DAY_S


def parties(each: Pair | CloseApproach) -> tuple[frozenset[str], str]:
    """Who meets, and by which file. In no order, since a rename may turn a pair round."""
    return frozenset((each.target, each.other)), each.file


def under_present_names(screening: Screening, present: Callable[[str], str]) -> Screening:
    """So that a target's new name does not make its approaches new ones."""

    def names(old: Pair | CloseApproach) -> dict[str, Any]:
        return {"target": present(old.target), "other": old.other if old.file else present(old.other)}

    return replace(
        screening,
        pairs=tuple(replace(old, **names(old)) for old in screening.pairs),
        unscreened=tuple(
            replace(old, targets=tuple(map(present, old.targets))) for old in screening.unscreened
        ),
        close_approaches=tuple(replace(old, **names(old)) for old in screening.close_approaches),
    )


def identify(pair: Pair, approaches: Sequence[Approach], known: Iterable[CloseApproach]) -> list[str]:
    """An id for each of a pair's approaches: that of the nearest known one, or a new one."""
    own = [old for old in known if parties(old) == parties(pair)]
    gaps = sorted(
        (abs(approach.time_s - old.approach.time_s), index, old.id)
        for index, approach in enumerate(approaches)
        for old in own
    )
    ids: dict[int, str] = {}
    for gap_s, index, name in gaps:
        if gap_s < _SAME_APPROACH_S and index not in ids and name not in ids.values():
            ids[index] = name
    return [ids.get(index) or _new_id(pair, approach) for index, approach in enumerate(approaches)]


def _new_id(pair: Pair, approach: Approach) -> str:
    """Fit for a file's name. The digest tells apart what the safe spelling does not."""
    names = "_".join(re.sub(r"[^A-Za-z0-9+-]+", "-", name)[:40] for name in (pair.target, pair.other))
    digest = hashlib.sha256(ascii((pair.target, pair.other, pair.file)).encode()).hexdigest()[:6]
    return f"{Label.from_unix(round(approach.time_s)).stamp}_{names}_{digest}"


def no_longer_found(
    known: Iterable[CloseApproach], pairs: Iterable[Pair], data_end_s: Mapping[str, float]
) -> Iterator[CloseApproach]:
    """What becomes of approaches that a screening of their pair has not found again.

    One that the new orbits contradict is withdrawn, as is a coming one that they no longer reach.
    """
    by_names = {parties(pair): pair for pair in pairs}
    for old in known:
        time_s, pair = old.approach.time_s, by_names.get(parties(old))
        now_s = data_end_s.get(old.target, max(data_end_s.values(), default=time_s))
        is_withdrawn = time_s > pair.start_s + _EDGE_S if pair and time_s <= pair.end_s else time_s > now_s
        if time_s > now_s - _KEPT_S:
            yield replace(old, status="withdrawn", cdm=None) if is_withdrawn else old
