"""What an entry must say of the satellite that it is of, in findings and in words."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from geotdoa.center_service.catalog.summary import Identity
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.identity.accounts import Account, Handover, Heard, Tenure
from geotdoa.center_service.network.bands import iq_frequency_hz
from geotdoa.center_service.network.hearing import degrees_apart
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.store.records import TABLE_PREFIX
from geotdoa.center_service.words import longitude, metres, minute
from geotdoa.common.times import DAY_S, format_time


@dataclass(frozen=True)
class Provenance:
    findings: tuple[Finding, ...] = ()
    identity: Identity = "unverified"
    same_as: tuple[str, ...] = ()
    has_travelled: bool = False  # it was seen in its box, so wherever it is now, it went there
    handovers_s: tuple[float, ...] = ()

    @property
    def record(self) -> dict[str, str]:
        """For a product's inputs. It lacks the figures in the findings, which each new minute can move."""
        doubts = sorted(finding.kind for finding in self.findings if finding.severity != "good")
        texts = [*doubts, *self.same_as, *map(format_time, self.handovers_s)]
        return {"satellite": " ".join(texts)} if texts else {}


NO_NEWS = Provenance()


def provenance(
    name: str, targets: Mapping[str, Target], account: Account, start_s: float, dated_s: float, end_s: float
) -> Provenance:
    """Of an entry that speaks for a span, and is of the satellite that the target is at `dated_s`."""
    target, verdict = targets[name], account.verdict(targets[name], dated_s)
    _, left_s = target.stay(dated_s)
    handovers = [each for each in account.handovers if start_s < each.time_s <= end_s]
    same_as = sorted({each.target for each in account.twins if each.start_s < end_s and each.end_s > start_s})
    findings = [*map(_on_handover, handovers), *(_on_twin(name, other, targets, dated_s) for other in same_as)]
    if doubted := account.doubted(target, dated_s) or account.doubted(target, min(end_s, left_s) - 1):
        findings.append(_on_doubt(name, doubted))
    elif anew := next((each for each in account.tenures if start_s == each.start_s and not each.doubt), None):
        text = (
            f"It went unheard from {minute(anew.silent_s)} to {minute(anew.heard_s)} UTC, so only its slot says"
        )
        findings.append(Finding("good", "identity", f"{text} that it is the same satellite."))
    if verdict and verdict.identity == "contradicted":
        cure = "Run `geotdoa-center identify`, and correct the target's norad_id, its carrier or that file."
        findings.append(Finding("degraded", "identity", verdict.text, cure=cure))
    elif verdict:
        findings.append(Finding("good", "identity", verdict.text))
    return Provenance(
        findings=tuple(findings),
        identity=verdict.identity if verdict else "unverified",
        same_as=tuple(same_as),
        has_travelled=any(
            first_s <= min(end_s, left_s - 1) <= last_s for first_s, last_s in account.followed_s
        ),
        handovers_s=tuple(each.time_s for each in handovers),
    )


def present_doubts(name: str, targets: Mapping[str, Target], account: Account) -> list[Finding]:
    """What keeps an orbit from the target's newest points from being good."""
    last_s = account.last_s - 1
    found = (
        provenance(name, targets, account, last_s - DAY_S, last_s, last_s).findings if account.tenures else ()
    )
    return [finding for finding in found if finding.severity != "good"]


def heard_words(heard: Heard) -> str:
    """When and where an unassigned source was heard."""
    places = [
        f"at {hz / 1e6:.9g} MHz" if (hz := iq_frequency_hz(band)) else f"for {band.removeprefix(TABLE_PREFIX)}"
        for band in heard.bands
    ]
    span = f"{minute(heard.start_s)} to {minute(heard.end_s)} UTC"
    return f"heard from {span}, recorded {', '.join(dict.fromkeys(places))}"


def handover_words(handover: Handover) -> str:
    other = handover.other or f"another satellite, at {longitude(handover.longitude_deg, 2, ' deg')}"
    return f"At {minute(handover.time_s)} UTC the signal jumped by {metres(handover.distance_m)} to {other}."


def handover_cure(name: str, handover: Handover) -> str:
    return (
        "Give the target a carrier that it still has. To track the other satellite too, add a target for it. "
        f"To follow that under this name instead, {_accepting(name, handover.time_s)}. "
        "If the stations' delays changed then, give each station a change with that date."
    )


def _on_doubt(name: str, tenure: Tenure) -> Finding:
    text = "Only its slot says that this satellite is the target, and another could be."
    if tenure.doubt == "open":
        text = (
            f"Between {minute(tenure.silent_s - 60)} and {minute(tenure.heard_s)} UTC the signal went to "
            "another orbit. Burns or a station's step could explain that, but so could another satellite."
        )
    accepting = _accepting(name, tenure.heard_s)
    cure = f"Put the operator's ephemeris into outside-orbits/. If you know that it is the target, {accepting}."
    return Finding("degraded", "identity", text, cure=cure)


def absence(name: str, target: Target, account: Account, start_s: float, end_s: float) -> str:
    """Why a span has no points of the target, if its carrier held another satellite. Else it is empty."""
    if not (heard := [each for each in account.strangers if each.start_s < end_s and each.end_s > start_s]):
        return ""
    for each in account.handovers:
        if each.time_s < end_s and (each.until_s or math.inf) > start_s:
            return f"handover: {handover_words(each)} The target was not heard"
    then = target.at(start_s)
    if account.tenures and degrees_apart(heard[-1].longitude_deg, then.longitude_deg) <= then.reach_deg:
        return (
            f"another satellite: the signal comes from the box of {name}, but does not fit the orbit that it "
            f"has at other times; if you know that it is the target, {_accepting(name, heard[-1].start_s)}"
        )
    where, slot = (longitude(deg, 2, " deg") for deg in (heard[-1].longitude_deg, then.longitude_deg))
    return (
        f"another satellite: the signal comes from {where}, but the slot of {name} is at {slot}; check the "
        "target's longitude_deg (west is negative), the stations' coordinates, and where the dishes point"
    )


def _on_handover(handover: Handover) -> Finding:
    return Finding("good", "handover", f"{handover_words(handover)} The points of that satellite are left out.")


def _on_twin(name: str, other: str, targets: Mapping[str, Target], time_s: float) -> Finding:
    kept, dropped = (each for each in targets if each in (name, other))
    names = ", ".join(
        f'"{each}"' for each in (*targets[kept].former_names, dropped, *targets[dropped].former_names)
    )
    keys = f"former_names = [{names}]"
    if carriers_hz := dict.fromkeys(
        hz for each in (kept, dropped) for hz in targets[each].at(time_s).carriers_hz
    ):
        keys += f" and frequency_hz = [{', '.join(f'{hz / 1e6:.10g}e6' for hz in carriers_hz)}]"
    text = f"{name} and {other} have one orbit, so they are one satellite, and one of the names is wrong."
    cure = f"To join them, delete [target.{_key(dropped)}], and give [target.{_key(kept)}] {keys}."
    return Finding("degraded", "same_satellite", text, cure=cure)


def _accepting(name: str, time_s: float) -> str:
    return f"add [[target.{_key(name)}.change]] with since = {format_time(time_s)} and accept = true"


def _key(name: str) -> str:
    """As TOML needs it."""
    return name if re.fullmatch(r"[\w-]+", name, re.ASCII) else f'"{name}"'
