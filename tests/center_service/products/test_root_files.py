"""The files at the catalog's root. The feed is read by feedparser, and the TLEs by the sgp4 package."""

import json
import shutil
from dataclasses import replace

import feedparser
import pytest
from sgp4.api import Satrec

from geotdoa.center_service.catalog.events_file import Event, EventList
from geotdoa.center_service.catalog.feed import MOST_ENTRIES, TargetEvent, feed_xml
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.products.events import Events
from geotdoa.center_service.products.root_files import Feed, Roster
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S, parse_time
from support.catalog_entries import DAY_START_S, FIXTURE
from support.loop import build, update
from support.monitored_center import Center, with_traces
from tests.center_service.catalog import histories
from tests.center_service.products.test_events import Catalog, at, burn
from tests.center_service.products.test_pages import TROUBLES, slot  # noqa: F401 (a fixture)


def parsed(data):
    headers = {"content-type": "application/atom+xml", "content-location": "https://example.org/c/events.atom"}
    feed = feedparser.parse(data, response_headers=headers)
    assert (feed.version, feed.bozo) == ("atom10", False)
    assert feed.feed.id and feed.feed.title and feed.feed.author and feed.feed.updated_parsed
    return feed.entries


def entries_of(config, hour=30):
    build(config, (Events, Feed), now_s=at(hour))
    return parsed((config.catalog_dir / "events.atom").read_bytes())


def test_an_entry_keeps_its_id_and_is_updated_only_when_its_event_changes(tmp_path):
    catalog, seen = Catalog(tmp_path), []
    assert entries_of(catalog.config, 9) == []
    for hour, sizes in (10, [0.03]), (11, [0.0301]), (12, [0.06]), (13, []):
        catalog.fit(hour, *(burn(9.7, size) for size in sizes))
        seen += entries_of(catalog.config, hour)
    assert len({entry.id for entry in seen}) == 1
    assert [parse_time(entry.updated) for entry in seen] == [at(10), at(10), at(12), at(13)]
    assert seen[2].title == "sat: provisional burn of 0.06 m/s at 2024-05-10 09:42 UTC, which raised the alert"
    assert seen[3].title.startswith("sat: withdrawn burn") and "Disregard" in seen[3].summary
    assert seen[3].link == "https://example.org/c/sat/index.html"

    shutil.rmtree(catalog.config.catalog_dir)
    [again] = entries_of(replace(catalog.config, target={"new": Target(13.0, former_names=("sat",))}))
    assert (again.id, again.updated, again.title[:4]) == (seen[3].id, seen[3].updated, "new:")


def test_a_routine_burn_is_listed_and_only_a_larger_one_raises_the_alert(tmp_path):
    catalog, past = Catalog(tmp_path), [burn(9 - 24 * days) for days in (3, 2, 1)]
    catalog.fit(-10, *past)
    assert catalog.fit(10, *past[1:], burn(9))[-1].announced_s is None
    assert [tag.term for tag in entries_of(catalog.config, 10)[0].tags] == ["sat", "burn", "provisional"]
    assert catalog.fit(11, *past[1:], burn(9, 0.1))[-1].announced_s == at(11)
    assert entries_of(catalog.config, 11)[0].tags[-1].term == "alert"


def test_each_kind_has_its_words_and_a_name_stays_text(tmp_path):
    config, both = Catalog(tmp_path).config, {"status": "observed", "time_s": at(1)}
    events = (
        Event(id="a", kind="approach", other="<b>R&D\x01Ж", distance_m=56.0, sigma_m=19.0, **both),
        Event(id="b", kind="box_exit", side="east", **both),
        Event(id="c", kind="handover", other="next", distance_m=31e3, until_s=at(3), **both),
        Event(id="d", kind="relocation", side="west", until_s=at(100), **both),
    )
    with Store(tmp_path) as store, store.transaction():
        store.events.save("sat", EventList(events))
    update(config, Feed)
    entries = parsed((config.catalog_dir / "events.atom").read_bytes())
    assert [entry.title.removeprefix("sat: observed ") for entry in entries] == [
        "close approach to <b>R&D Ж, 56 m at 2024-05-10 01:00 UTC",
        "exit from its box to the east on 2024-05-10",
        "handover of its signal to next at 2024-05-10 01:00 UTC, and back at 2024-05-10 03:00 UTC",
        "relocation to the west, first seen at 2024-05-10 01:00 UTC; it leaves the dishes' beam on 2024-05-14",
    ]
    assert {entry.title_detail.type for entry in entries} == {"text/plain"}


def test_the_feed_is_bounded_and_daily_burns_crowd_out_only_older_burns():
    events = [histories.approach(-9, "b"), *(histories.burn(days, 0.1) for days in range(MOST_ENTRIES + 50))]
    entries = parsed(feed_xml((TargetEvent("sat", "sat", event) for event in events), False))
    assert len({entry.id for entry in entries}) == len(entries) == MOST_ENTRIES
    assert f"burn_{MOST_ENTRIES + 49}." in entries[0].summary and "approach" in entries[-1].title


def index_of(config, days=2.0):
    update(config, Roster, now_s=DAY_START_S + days * DAY_S)
    index = json.loads((config.catalog_dir / "index.json").read_text())
    assert index["format"] == 1
    return {target["name"]: target for target in index["targets"]}


@pytest.mark.parametrize("words", TROUBLES)
def test_the_index_is_no_calmer_than_the_pages(slot, words):  # noqa: F811
    assert index_of(slot)["a"]["status"] == "good"
    TROUBLES[words](slot)
    target = index_of(slot)["a"]
    assert target["status"] == "warning" and words.lower() in " ".join(target["warnings"]).lower()


def test_the_index_tells_of_a_handover_although_the_last_orbit_is_good(tmp_path):
    center = Center(tmp_path, more=with_traces()).write()
    target = index_of(center.config, (center.now_s - DAY_START_S) / DAY_S)["sat"]
    assert (target["status"], target["orbit"]["status"]) == ("warning", "good")
    assert "has not been tracked" in target["warnings"][0]


def test_the_index_goes_out_of_date_with_the_pages(slot):  # noqa: F811
    fresh, stale = index_of(slot)["a"], index_of(slot, 2.2)["a"]
    assert parse_time(fresh["fresh_until"]) - parse_time(fresh["orbit"]["data_end"]) == 3 * 3600
    assert (fresh["orbit"]["entry"], fresh["orbit"]["identity"]) == ("a/current", "unverified")
    assert stale["status"] == "warning" and "out of date" in stale["warnings"][0]


def test_all_tle_holds_each_target_that_has_an_orbit(tmp_path):
    config = CenterConfig(data_dir=tmp_path, target=dict.fromkeys(("a", "new", "b"), Target(13.0)))
    for name in "ab":
        shutil.copytree(FIXTURE, config.catalog_dir / name)
    update(config)
    text = (config.catalog_dir / "all.tle").read_text()
    assert text == "".join((config.catalog_dir / name / "latest.tle").read_text() for name in "ab")
    assert Satrec.twoline2rv(*text.splitlines()[4:]).satnum == 29270
    assert index_of(config)["new"]["status"] == "none"


@pytest.mark.parametrize("name", ["index.json", "All.TLE", "events.atom", "index.html"])
def test_a_target_cannot_have_the_name_of_a_file_at_the_root(name):
    with pytest.raises(ValueError, match="choose another"):
        CenterConfig(target={name: Target(13.0)})
