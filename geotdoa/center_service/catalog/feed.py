"""`events.atom`: the events of all targets as an Atom feed, by RFC 4287. Needs no Java."""

import re
import uuid
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple
from urllib.parse import quote
from xml.etree import ElementTree
from xml.etree.ElementTree import Element, SubElement

from geotdoa.center_service.catalog.event_words import details, headline
from geotdoa.center_service.catalog.events_file import Event
from geotdoa.common.times import format_time

MOST_ENTRIES = 500
_IDS = uuid.UUID("6f0b1c0e-7a55-4d0e-9c43-2b8f1d6e5a17")  # the namespace of all ids, which must never change
_NOT_IN_XML = re.compile("[\0-\x1f\ud800-\udfff\ufffe\uffff]")


class TargetEvent(NamedTuple):
    target: str
    first_name: str  # of the target, so that a rename changes no id
    event: Event

    @property
    def updated_s(self) -> int:
        return round(self.event.changed_s or self.event.time_s)


def feed_xml(events: Iterable[TargetEvent], is_simulated: bool) -> bytes:
    """An entry for each event, the last changed first. A change keeps its id, and moves its `updated`."""
    shown, feed = _bounded(events), Element("feed", xmlns="http://www.w3.org/2005/Atom")
    _add_texts(
        feed,
        id=_IDS.urn,
        title="Satellite events" + " (simulated data)" * is_simulated,
        updated=format_time(shown[0].updated_s if shown else 0),
    )
    _add_texts(SubElement(feed, "author"), name="geotdoa")
    SubElement(feed, "link", href="index.html")
    for each in shown:
        entry, event = SubElement(feed, "entry"), each.event
        _add_texts(
            entry,
            id=uuid.uuid5(_IDS, ascii((each.first_name, event.id))).urn,
            title=f"{each.target}: {headline(event)}",
            updated=format_time(each.updated_s),
            summary=f"{details(event)} Its id in events.csv is {event.id}.",
        )
        SubElement(entry, "link", href=f"{quote(each.target)}/index.html")
        for term in each.target, event.kind, event.status, *["alert"] * bool(event.announced_s):
            SubElement(entry, "category", term=term)
    ElementTree.indent(feed)
    return bytes(ElementTree.tostring(feed, encoding="utf-8", xml_declaration=True)) + b"\n"


def _bounded(events: Iterable[TargetEvent]) -> list[TargetEvent]:
    """Each kind of each target gets the same room, so that daily burns crowd out nothing but older burns."""
    newest_first = sorted(events, key=lambda each: (-each.updated_s, -each.event.time_s, each.event.id))
    counts, ranks = Counter[tuple[str, str]](), []
    for each in newest_first:
        counts[each.target, each.event.kind] += 1
        ranks.append(counts[each.target, each.event.kind])
    kept = sorted(range(len(ranks)), key=ranks.__getitem__)[:MOST_ENTRIES]
    return [newest_first[place] for place in sorted(kept)]


def _add_texts(parent: Element, **texts: str) -> None:
    for tag, text in texts.items():
        SubElement(parent, tag).text = _NOT_IN_XML.sub(" ", text)
