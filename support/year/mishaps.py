"""What befalls a network. Each mishap yields the hours that pass between its steps, and ends mended."""

import shutil

from geotdoa.center_service.ingest.tls import read_certificate_state, read_chain
from geotdoa.common.times import DAY_S
from geotdoa.station_daemon.config import OutboxSettings


def _any_station(site, random):
    return random.choice(list(site.stations.values()))


def long_outage_with_failing_disk(site, random):
    station = _any_station(site, random)
    station.is_cut_off = True
    yield 6
    site.machine.free_bytes[station.folder] = 0
    yield 9
    del site.machine.free_bytes[station.folder]
    station.is_cut_off = False
    yield 3


def outage_at_the_floor_of_free_space(site, random):
    """The one mishap that may lose files."""
    station = _any_station(site, random)
    station.is_cut_off = True
    yield 6
    site.machine.free_bytes[station.folder] = OutboxSettings().min_free_bytes - 1
    yield 3
    del site.machine.free_bytes[station.folder]
    station.is_cut_off = False
    yield 3


def center_down(site, random):
    site.stop()
    yield random.choice([3, 9])
    site.start()
    yield 3


def center_disk_full(site, random):
    site.machine.free_bytes[site.data_dir] = random.choice([0, 0, 10**6])  # with the last, it takes no files
    yield 9
    del site.machine.free_bytes[site.data_dir]
    yield 3


def clock_behind(site, random):
    site.machine.clock_error_s = -random.choice([3600, 2 * DAY_S, 27 * 365 * DAY_S])
    yield 6
    site.machine.clock_error_s = 0
    yield 3


def clock_ahead(site, random):
    site.machine.clock_error_s = random.choice([DAY_S, 40 * DAY_S])
    yield 6
    site.machine.clock_error_s = 0
    yield 3


def bad_config_reloaded(site, random):
    site.edit("[ftp]", "[ftp")
    site.service.reload(lambda: site.config)
    site.edit("[ftp\n", "[ftp]\n")
    yield 3
    versions = site.config.pipeline.keep_versions
    site.edit(f"keep_versions = {versions}", f"keep_versions = {versions + 1}")
    site.reload()


def secret_rotated(site, random):
    station = _any_station(site, random)
    name = site.config.station_name(station.name)
    site.command("enroll", "--new-secret", "--address", "127.0.0.1", name)
    yield 3
    assert not len(station.outbox), "the old secret works until the new one is used"
    site.command("enroll", "--revoke-old", "--address", "127.0.0.1", name)
    yield 3
    station.fetch_secret()
    yield 3


def certificate_renewed(site, random):
    path = site.config.ftp.certificate_file
    path.write_bytes(site.authority.issue(random.randrange(801, 900)))
    site.reload()
    yield 3
    expires_s = read_chain(path)[0].not_valid_after_utc.timestamp()
    assert read_certificate_state(site.config).expires_s == expires_s


def _back_up(site):
    site.command("backup", "--all", "--replace", site.folder / "backup.zip")


def _delete_store(site):
    for path in site.data_dir.glob("store.sqlite*"):
        path.unlink()


def _lose_and_restore(site):
    site.stop()
    _delete_store(site)
    shutil.rmtree(site.data_dir / "catalog")
    site.command("restore", site.folder / "backup.zip")
    # The restore brings back the neighbour's older orbit, which the calm run no longer has.
    for path in sorted(site.data_dir.glob("outside-orbits/*.oem"))[:-1]:
        path.unlink()
    site.start()


def restored(site, random):
    _back_up(site)
    yield random.choice([6, 24])
    _lose_and_restore(site)
    yield 3


def renamed_and_restored_from_before(site, random):
    _back_up(site)
    yield 3
    site.rename()
    site.reload()
    yield 6
    _lose_and_restore(site)
    yield 3
    _back_up(site)


def old_store_copied_in(site, random):
    copy = site.folder / "old.sqlite"
    site.command("backup", "--replace", copy)
    yield 12
    site.stop()
    _delete_store(site)
    shutil.copy(copy, site.data_dir / "store.sqlite")
    site.start()
    yield 3


RECURRING = (
    long_outage_with_failing_disk,
    outage_at_the_floor_of_free_space,
    center_down,
    center_disk_full,
    clock_behind,
    clock_ahead,
    bad_config_reloaded,
    secret_rotated,
    certificate_renewed,
    restored,
    old_store_copied_in,
)


def plan(spells, rounds, random):
    """The mishaps of each spell, in their order. Each happens `rounds` times, but for the one rename."""
    mishaps = [*RECURRING * rounds, renamed_and_restored_from_before]
    random.shuffle(mishaps)
    return [mishaps[n::spells] for n in range(spells)]


def maybe_kill(site, random):
    """Kills come on top of the mishaps."""
    if random.random() < 0.3:
        site.machine.kill_at(random.choice(["store", "store", "archive", "catalog"]), random.randint(1, 15))
    if random.random() < 0.2:
        _any_station(site, random).dies_after_upload = True
