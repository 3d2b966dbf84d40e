"""When the loop looks at which product. It knows nothing of whether one is stale.

A product is looked at

- at the start, and when it is first listed;
- when it has new points, or a product before it has been built;
- at the time that it asks for;
- and in its turn in a slow sweep, which finds deleted files and the operator's changes.
"""

import math
from collections.abc import Collection, Iterable, Iterator, Sequence
from datetime import date

from geotdoa.center_service.products.product import Product, World
from geotdoa.center_service.store.records import Key

NOW = -math.inf

Group = tuple[str, str]
"""A kind of product and a target, which is empty for a shared kind."""


class Agenda:
    def __init__(self, kinds: Sequence[type[Product]], targets: Collection[str]) -> None:
        self.kinds, self._targets = {kind.name: kind for kind in kinds}, targets
        self._parts: dict[Group, Sequence[str]] = {}
        self._unlisted = set(self._groups())  # those whose parts may have changed
        self._look_s: dict[Key, float] = {}
        self._sweeps = 0

    # Which products there are

    def unlisted(self) -> Iterator[Group]:
        """In the order of the kinds. Give each its parts with `list_parts`."""
        for group in self._groups():
            if group in self._unlisted:
                self._unlisted.remove(group)
                self._parts.setdefault(group, ())
                yield group

    def list_parts(self, group: Group, parts: Sequence[str]) -> list[Key]:
        """New ones are marked, the last first. Returns those that are gone."""
        before, self._parts[group] = set(self._parts[group]), parts
        self._mark(Key(*group, part) for part in reversed(parts) if part not in before)
        gone = [Key(*group, part) for part in sorted(before.difference(parts))]
        for key in gone:
            self.look_at(key, math.inf)
        return gone

    def list_again(self, target: str = "") -> None:
        self._unlisted.update(self._groups(target))

    # What has happened

    def mark_all(self, target: str = "") -> None:
        self.list_again(target)
        self._mark(key for group in self._groups(target) for key in reversed(self._keys(group)))

    def mark_readers(self, world: World, target: str, days: Collection[date]) -> None:
        """These days of a target have new points."""
        groups = [group for group in self._groups(target) if self.kinds[group[0]].reads_points]
        self._unlisted.update(groups)
        products = (self.product(world, key) for group in groups for key in self._keys(group))
        self._mark(product.key for product in products if any(map(product.is_changed_by, days)))

    def mark_followers(self, built: Key, but: Collection[Key] = ()) -> None:
        """The later parts that can depend on a product, and all products of the later kinds."""
        later_parts = [key for key in self._keys(built[:2]) if key.part > built.part]
        groups = [
            group for group in self._groups(built.target) if self.order(group[0]) > self.order(built.kind)
        ]
        self._unlisted.update(groups)
        keys = later_parts[: self.kinds[built.kind].earlier_parts]
        keys += [key for group in groups for key in self._keys(group)]
        self._mark(key for key in keys if key not in but)

    def look_at(self, key: Key, time_s: float) -> None:
        """Infinity takes it off the agenda."""
        if time_s < math.inf and key.part in self._parts[key[:2]]:
            self._look_s[key] = time_s
        else:
            self._look_s.pop(key, None)

    # What to look at

    def due(self, now_s: float, but: Collection[Key] = ()) -> list[Key]:
        """Those of the kinds with few parts come first, so that years of days keep no page waiting."""
        keys = (key for key, time_s in self._look_s.items() if time_s <= now_s and key not in but)
        return sorted(keys, key=lambda key: len(self._parts[key[:2]]))

    def has_marks(self, but: Collection[Key]) -> bool:
        return bool(self._unlisted) or any(t == NOW and key not in but for key, t in self._look_s.items())

    def sweep(self, now_s: float) -> list[Key]:
        """The next part of each group, unless that is due anyway. A group is listed again after each round."""
        self._sweeps += 1
        self._unlisted.update(
            g for g, parts in self._parts.items() if not parts or self._sweeps % len(parts) == 0
        )
        keys = (Key(*group, parts[-self._sweeps % len(parts)]) for group, parts in self._parts.items() if parts)
        return [key for key in keys if self._look_s.get(key, math.inf) > now_s]

    def product(self, world: World, key: Key) -> Product:
        return self.kinds[key.kind](world, key.target, key.part)

    def order(self, kind: str) -> int:
        return list(self.kinds).index(kind)

    def _groups(self, target: str = "") -> Iterator[Group]:
        """Each kind with each target, or only with one."""
        for name, kind in self.kinds.items():
            for each in [""] if kind.is_shared else [target] if target else self._targets:
                yield name, each

    def _keys(self, group: Group) -> list[Key]:
        return [Key(*group, part) for part in self._parts.get(group, ())]

    def _mark(self, keys: Iterable[Key]) -> None:
        self._look_s |= dict.fromkeys(keys, NOW)
