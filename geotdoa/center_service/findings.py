"""What the operator should know of an orbit, wherever it was noticed, and the status that follows."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

Status = Literal["good", "degraded", "failed"]

_GRAVEST_FIRST: tuple[Status, ...] = ("failed", "degraded", "good")


@dataclass(frozen=True)
class Finding:
    severity: Status  # the best that the orbit can be with it
    kind: str  # a short code that scripts may rely on, unlike the text
    text: str  # whole sentences for the operator
    station: str | None = None  # the one at fault


def ranked(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    """The gravest first."""
    return tuple(sorted(findings, key=lambda finding: _GRAVEST_FIRST.index(finding.severity)))


def status_of(findings: Iterable[Finding]) -> Status:
    return min((finding.severity for finding in findings), key=_GRAVEST_FIRST.index, default="good")
