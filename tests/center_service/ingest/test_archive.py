import io
import json
import os
import time
import zipfile
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.center_service.ingest.checks import REASONS, Refusal, check_file
from geotdoa.center_service.ingest.retention import trim_archive, trim_rejected
from geotdoa.center_service.store.records import Counter
from geotdoa.common.health import Health
from geotdoa.common.times import DAY_S, Label
from support.center import NAMES, START, TARGET, counts, files_in, make_config, noise_file, write_files

NAME, DATA = noise_file()


def zipped(**members):
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members.items():
            archive.writestr(name.replace("_", "."), data)
    return stream.getvalue()


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return make_config(tmp_path_factory.mktemp("center"))


@pytest.mark.parametrize(
    ("reason", "words", "name", "data"),
    [
        ("cut", "0 bytes", NAME, b""),
        ("corrupt", "damaged", NAME, DATA[:500] + bytes(50) + DATA[550:]),
        ("too_large", "unpacks", NAME, zipped(meta_json='{"format": 1}', f_npy=bytes(17 << 20))),
        ("newer_format", "format 3", "any name", zipped(meta_json=json.dumps({"format": 3}))),
        ("misnamed", "00:00:00Z", NAME.replace("000000Z", "000100Z"), DATA),
        ("misnamed", "of kharkiv", NAME.replace("kharkiv", "mykolaiv"), DATA),
        ("foreign", "did you mean kharkiv", *noise_file("kharkov")),
        ("foreign", "target.astra", *noise_file(target="astra")),
        ("corrupt", "before 1970", *noise_file(first=Label(-1, 0))),
        ("future", "clock", *noise_file(first=Label(START.minute + 1024 * 7 * 1440, 0))),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(config, reason, words, name, data):
    with pytest.raises(Refusal, match=words) as refusal:
        check_file(name, data, config, START.time_s)
    assert refusal.value.reason == reason


@given(st.integers(0, len(DATA) - 1), st.integers(0, 255))
def test_no_cut_file_passes_and_no_damage_changes_what_does(config, place, byte):
    with pytest.raises(Refusal) as refusal:
        check_file(NAME, DATA[:place], config, time.time())
    assert refusal.value.reason == "cut"
    good = check_file(NAME, DATA, config, time.time())
    try:
        passed = check_file(NAME, DATA[:place] + bytes([byte]) + DATA[place + 1 :], config, time.time())
        assert (passed.f == good.f).all() and passed.seconds == good.seconds
    except Refusal as damaged:
        assert damaged.reason in REASONS


def test_a_minute_is_due_when_the_stations_on_its_target_are_in(ingest):
    center = ingest(pipeline={"grace_s": 1000}, **{"target.astra": {"longitude_deg": 19.2}})
    center.archive.accept(*noise_file(NAMES[2], records=0, target="astra"))
    center.archive.accept(*noise_file(NAMES[0]))
    assert not center.store.due_minutes([TARGET], time.time())
    assert center.store.due_minutes([TARGET], time.time() + 1000)
    center.archive.accept(*noise_file(NAMES[1]))
    assert center.store.due_minutes([TARGET], time.time())


def test_no_minute_waits_for_a_station_that_is_long_silent(ingest):
    center = ingest(pipeline={"grace_s": 1000})
    for name in NAMES[1:]:
        center.store.note_contact(name, time.time() - 7200)
    center.archive.accept(*noise_file(NAMES[0]))
    assert center.store.due_minutes([TARGET], time.time())


def test_a_repeat_queues_nothing_unless_it_mends_the_archive(ingest):
    center = ingest()
    assert [center.archive.accept(NAME, DATA) for _ in range(2)] == [
        Counter.FILES_ACCEPTED,
        Counter.FILES_REPEATED,
    ]
    assert center.store.due_minutes([TARGET], 1e12)[0].revision == 1
    next(center.config.data_dir.rglob(NAME)).write_bytes(b"rotten")
    center.archive.accept(NAME, DATA)
    assert center.store.due_minutes([TARGET], 1e12)[0].revision == 2
    assert list(files_in(center.config, "archive").values()) == [DATA]


def test_health_is_the_newest_in_any_order_and_under_any_clock(ingest):
    center, now = ingest(), int(time.time() // 60)

    def send(minute, version, records=0, time_known=True):
        health = Health(version=version, time_known=time_known).to_json()
        center.archive.accept(*noise_file(first=Label(minute, 0), records=records, health=health))
        return center.store.stations()["kharkiv"].health.version

    assert send(now - 100, "before the outage", records=3) == "before the outage"
    assert send(now + 10**6, "no GPS", time_known=False) == "no GPS"
    assert send(now + 10**6 - 5, "no GPS, from the backlog", time_known=False) == "no GPS"
    assert send(now - 99, "backlog", records=3) == "no GPS"
    assert center.store.stations()["kharkiv"].last_data_s == (now - 99) * 60 + 2
    assert send(now, "locked") == "locked"
    assert send(now + 10**6 + 1, "no GPS, from the backlog", time_known=False) == "locked"
    assert send(now, "a heartbeat blocks no file of its name", records=3).startswith("a heartbeat")


def test_rejected_files_keep_their_names_and_displace_nothing(ingest, tmp_path):
    center, odd = ingest(), os.fsdecode(b"\xff\n" + b"x" * 250)
    for name, data in [(NAME, b"one"), (NAME, b"two"), (NAME, b"one"), (odd, b"three")]:
        source = write_files(tmp_path / "in", [(name, data)]) / name
        center.rejected.add(source, Refusal("corrupt", "why"), move=True)
        assert not source.exists()
    kept = files_in(center.config, "rejected")
    assert sorted(kept.values()) == [b"one", b"three", b"two"] and sum(p.endswith(NAME) for p in kept) == 2
    assert "why" in (center.config.data_dir / "rejected" / "corrupt" / f"{NAME}.reason.txt").read_text()
    assert counts(center.config, Counter.FILES_REJECTED) == {("kharkiv", "corrupt"): 2, ("", "corrupt"): 1}


@pytest.mark.parametrize(
    ("limits", "days_later", "limit", "kept"),
    [
        ({"archive_days": 30}, 29, None, [3, 2, 1, 0]),
        ({"archive_days": 30}, 31, "age", [0]),
        ({"archive_gb": 2.5 * len(DATA) / 1e9}, 0, "size", [1, 0]),
        ({"keep_free_gb": 1e9}, 0.9, None, [3, 2, 1, 0]),
        ({"keep_free_gb": 1e9}, 1.1, "unused", [0]),
    ],
)
def test_the_archive_loses_what_came_first_and_never_a_waiting_minute(ingest, limits, days_later, limit, kept):
    center = ingest(retention={"keep_free_gb": 0} | limits)
    files = {n: noise_file(first=Label(START.minute + 1440 * n, 0)) for n in (3, 2, 1, 0)}
    for file in files.values():
        center.archive.accept(*file)
    for minute in center.store.due_minutes([TARGET], 1e12)[:3]:
        center.store.settle_minute(minute, Counter.MINUTES_CORRELATED)
    assert not trim_archive(center.config, center.store, center.archive, time.time() + days_later * DAY_S)
    assert sorted(files_in(center.config, "archive").values()) == sorted(files[n][1] for n in kept)
    assert len(list((center.config.data_dir / "archive" / TARGET).iterdir())) == len(kept)
    assert center.store.archive_bytes() == sum(len(files[n][1]) for n in kept)
    assert counts(center.config, Counter.FILES_DELETED) == (
        {("archive", limit): 4 - len(kept)} if limit else {}
    )
    with pytest.raises(Refusal, match="different file"):
        center.archive.accept(*noise_file(first=Label(START.minute + 1440 * 3, 0), seed=1))


def test_rejected_files_go_by_age_and_size_and_a_newer_format_goes_last(ingest, tmp_path):
    center = ingest(retention={"rejected_days": 30, "keep_free_gb": 0})

    def reject(reason):
        center.rejected.add(write_files(tmp_path, [("f", bytes(50_000))]) / "f", Refusal(reason, ""), move=True)

    def left(days_later, gb):
        config = replace(center.config, retention=replace(center.config.retention, rejected_gb=gb))
        trim_rejected(config, center.store, center.rejected, time.time() + days_later * DAY_S)
        return set(files_in(config, "rejected"))

    for reason in ("newer_format", "corrupt", "cut"):
        reject(reason)
    assert left(29, 1) == {"newer_format/f", "corrupt/f", "cut/f"}
    assert left(0, 115e-6) == {"newer_format/f", "cut/f"}
    assert left(31, 1) == {"newer_format/f"}
    assert left(0, 0) == set()
    assert counts(center.config, Counter.FILES_DELETED) == {("rejected", "size"): 2, ("rejected", "age"): 1}


def test_a_store_that_is_older_than_the_archive_takes_its_files_and_displaces_none(ingest):
    center = ingest()
    write_files(center.config.data_dir / "archive" / TARGET / "2024-03-10", [(NAME, DATA)])
    with pytest.raises(Refusal, match="different file"):
        center.archive.accept(*noise_file(seed=1))
    assert center.archive.accept(NAME, DATA) is Counter.FILES_ACCEPTED
    assert center.store.backlog(TARGET).waiting == 1
