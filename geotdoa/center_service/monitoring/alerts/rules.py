"""What an alert's rule consists of, and how one alert hides another."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

from geotdoa.center_service.monitoring.snapshot import Snapshot
from geotdoa.center_service.store.records import Count, Counter

HOUR_S = 3600
STRANGER = "(unknown)"  # the `station` label for a name that the config lacks


@dataclass(frozen=True)
class Alert:
    """One case in which a rule's condition holds."""

    name: str  # of the rule, and of its section in the runbook
    advice: str  # what is wrong and its cure, for `status`
    value: float  # the `$value` of the rule's summary
    labels: Mapping[str, str]
    hidden_by: tuple[str, ...]  # the names of the rules that would explain it

    @property
    def subject(self) -> str:
        """A station, a target, or nothing for the center."""
        name = self.labels.get("station") or self.labels.get("target", "")
        return "" if name == STRANGER else name

    def hides(self, effect: "Alert") -> bool:
        """A station's alert hides only alerts of that station, and a target's only those of that target."""
        label = "station" if "station" in self.labels else "target"
        return self.name in effect.hidden_by and self.labels.get(label) in (None, effect.labels.get(label))


def case(advice: str, value: float = 1, hidden_by: tuple[str, ...] = (), **labels: str) -> Alert:
    """What a condition yields. Its rule adds the name, and the causes that hide all of its cases."""
    return Alert("", advice, value, labels, hidden_by)


Cases = Iterable[Alert]
Condition = Callable[[Snapshot], Cases]


@dataclass(frozen=True)
class Rule:
    """Used as a decorator of its condition, whose docstring is the summary that Prometheus sends."""

    name: str
    severity: Literal["warning", "critical"]
    wait: str = ""  # how long the condition must hold before Prometheus fires; `status` does not wait
    hidden_by: tuple[str, ...] = ()
    _: KW_ONLY
    # Who must act: the operator on news of a satellite or its orbit, and the admin on a fault of the network.
    audience: Literal["operator", "admin"]
    expr: str = "%s"  # PromQL, in which `%s` is the rule's series of `geotdoa_alert`
    causes: str = ""  # a template for the annotation of that name

    def __call__(self, condition: Condition) -> Condition:
        if unknown := set(self.hidden_by) - {rule.name for rule in RULES}:
            raise ValueError(f"{self.name} must come after the rules that hide it: {unknown}")
        RULES[self] = condition
        return condition

    def alerts(self, snapshot: Snapshot) -> Cases:
        for alert in RULES[self](snapshot):
            yield replace(alert, name=self.name, hidden_by=(*self.hidden_by, *alert.hidden_by))


RULES: dict[Rule, Condition] = {}  # causes come before their effects


def recent(snapshot: Snapshot, counter: Counter, subject: str, within_s: float) -> list[Count]:
    """The subject's counts that have risen lately, one for each reason."""
    counts = snapshot.stored.counts.values() if snapshot.stored else ()
    since_s = snapshot.now_s - within_s
    return [c for c in counts if (c.counter, c.subject) == (counter, subject) and c.changed_s > since_s]


def age_of_s(snapshot: Snapshot, time_s: float | None) -> float:
    """What has never happened counts from 1970."""
    return snapshot.now_s - (time_s or 0)
