import contextlib
import getpass
import os
import shutil
import socket
import ssl
import subprocess
from dataclasses import replace

import pytest

from geotdoa.common.config import Address
from geotdoa.common.errors import UsageError
from geotdoa.simulator.emulators.world import VirtualClock
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.uplink.connection import RefusedError, UplinkError
from geotdoa.station_daemon.uplink.ftp import FtpLink
from geotdoa.station_daemon.uplink.sender import Sender
from support.center import children, wait_for
from support.ftp_server import FtpServer, write_certificate
from support.station_rig import NO_FLOOR
from tests.station_daemon.test_outbox import name, on_disk

DATA = os.urandom(100_000)


def upload(settings, names=("a.zip",)):
    with contextlib.closing(FtpLink("kharkiv", settings)) as link:
        for entry in names:
            link.upload(entry, DATA)


def backlog(folder, settings, minutes):
    clock = VirtualClock()
    outbox = Outbox(folder, NO_FLOOR, clock)
    for minute in range(minutes):
        outbox.put(name(minute), b"minute %d" % minute)
    return outbox, Sender(outbox, FtpLink("kharkiv", settings), clock, 120), clock


def test_a_file_goes_under_a_temporary_name_and_is_checked_before_the_rename(server):
    upload(server.settings())
    assert (server.home / "a.zip").read_bytes() == DATA
    assert [entry for entry in server.commands if entry[0] in ("STOR", "SIZE", "RNFR", "RNTO")] == [
        ("STOR", "a.zip.part"),
        ("SIZE", "a.zip.part"),
        ("RNFR", "a.zip.part"),
        ("RNTO", "a.zip"),
    ]


def test_the_tls_session_is_left_alone_unless_the_server_insists(server, monkeypatch):
    """Reading it leaks 6 kB in Python 3.11, which is 3 GB in a year of minutes."""
    monkeypatch.setattr(ssl.SSLSocket, "session", property(lambda _: pytest.fail("the session was read")))
    upload(server.settings())
    assert on_disk(server.home) == ["a.zip"]


def test_a_certificate_can_be_verified_or_pinned_in_any_spelling(server):
    upload(server.settings(certificate_sha256=None, ca_file=server.certificate), ["a.zip"])
    upload(server.settings(certificate_sha256=bytes.fromhex(server.fingerprint).hex(":").upper()), ["b.zip"])
    assert on_disk(server.home) == ["a.zip", "b.zip"]


def test_a_server_that_is_not_the_center_never_gets_the_password(server, tmp_path):
    other = write_certificate(tmp_path / "other.pem")
    for trust in other, None:
        for ca_file in [None] if trust else [None, tmp_path / "other.pem"]:
            with pytest.raises(UplinkError, match="certificate"):
                upload(server.settings(certificate_sha256=trust, ca_file=ca_file))
    server.answer = lambda command, argument: "502 No TLS." if command == "AUTH" else None
    with pytest.raises(UplinkError, match="start TLS"):
        upload(server.settings())
    assert server.arguments_of("PASS") == []


def test_wrong_settings_say_what_to_fix(server, tmp_path):
    (tmp_path / "wrong").write_text("wrong")
    with pytest.raises(UplinkError, match="password_file"):
        upload(server.settings(password_file=tmp_path / "wrong"))
    with pytest.raises(UsageError, match="PEM"):
        upload(server.settings(certificate_sha256=None, ca_file=tmp_path / "wrong"))


def test_a_server_that_says_nothing_times_out(server):
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(UplinkError, match="timed out"):
        upload(server.settings(address=Address(*mute.getsockname()), timeout_s=0.1))


@pytest.mark.parametrize(
    ("command", "reply"),
    [("STOR", "552 Too big."), ("SIZE", "213 3"), ("RNFR", "550 Gone."), ("RNTO", "451 Later.")],
)
def test_a_file_that_fails_is_kept_and_blocks_no_other(server, tmp_path, command, reply):
    outbox, sender, clock = backlog(tmp_path, server.settings(), 3)
    server.answer = lambda asked, argument: reply if asked == command and name(2) in argument else None
    for _ in range(2):
        sender.attempt()
        clock.sleep(60)
    assert on_disk(tmp_path / "outbox") == [name(2)] and sender.uploaded == 2
    server.answer = lambda *_: None
    sender.attempt()
    assert len(outbox) == 0 and (server.home / name(2)).read_bytes() == b"minute 2"


def test_a_long_backlog_is_not_listed_for_each_upload(server, tmp_path, monkeypatch):
    outbox, sender, _ = backlog(tmp_path, server.settings(), 6)
    listed, newest_first = [], outbox.newest_first
    monkeypatch.setattr(
        outbox, "newest_first", lambda **most: listed.append(newest_first(**most)) or listed[-1]
    )
    sender.attempt()
    assert listed == [[name(minute)] for minute in reversed(range(6))]


def test_a_file_that_is_moved_in_is_found_although_a_new_one_always_waits(server, tmp_path):
    outbox, sender, clock = backlog(tmp_path, server.settings(), 0)
    (tmp_path / "outbox" / name(0)).write_bytes(b"moved in by hand")
    for minute in (1, 2):
        outbox.put(name(minute), b"data")
        sender.attempt()
        clock.sleep(60)
    assert on_disk(server.home) == [name(0), name(1), name(2)]


def test_a_refused_file_is_set_aside_and_counted(server, tmp_path):
    _, sender, _ = backlog(tmp_path, server.settings(), 3)
    server.answer = lambda *request: "550 Corrupt." if request == ("RNTO", name(1)) else None
    sender.attempt()
    assert (sender.uploaded, sender.refused, on_disk(tmp_path / "refused")) == (2, 1, [name(1)])
    assert "Corrupt" in sender.refusal


def test_after_a_day_away_the_newest_file_goes_first_and_none_is_lost(tmp_path):
    with contextlib.closing(FtpServer(tmp_path / "center", tls=False)) as server:
        outbox, sender, clock = backlog(tmp_path, server.settings(tls="off"), 0)
        server.answer = lambda *_: "421 Away."
        minutes = range(0, 1440, 10)
        for minute in minutes:
            outbox.put(name(minute), b"data")
            for _ in range(2):
                sender.attempt()
            clock.sleep(600)
        assert sender.failures == len(minutes) and sender.uploaded == 0

        def back_with_a_new_minute(command, argument):
            if (command, argument) == ("RNTO", name(1420)):
                outbox.put(name(1439), b"data")

        server.answer = back_with_a_new_minute
        sender.attempt()
    assert server.arguments_of("RNTO") == [name(1430), name(1420), name(1439), *map(name, minutes[-3::-1])]
    assert on_disk(tmp_path / "outbox") == []


def test_retries_back_off_to_the_limit(server, tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        _, sender, clock = backlog(tmp_path, server.settings(address=Address(*closed.getsockname())), 1)
        tried_s = {}
        for _ in range(900):
            sender.attempt()
            tried_s.setdefault(sender.failures, clock.now())
            clock.sleep(1)
    assert tried_s[2] - tried_s[1] <= 2 and 80 < tried_s[9] - tried_s[8] <= 121


def is_listening(address):
    with socket.socket() as probe:
        return probe.connect_ex(address) == 0


@pytest.fixture
def vsftpd(need_program, tmp_path):
    """Debian's server, insisting on TLS and on its session being resumed for data."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = Address(*probe.getsockname())
    fingerprint = write_certificate(tmp_path / "vsftpd.pem")
    (tmp_path / "home").mkdir()
    switches = "listen run_as_launching_user write_enable anonymous_enable anon_upload_enable ssl_enable"
    switches += (
        " anon_other_write_enable allow_anon_ssl force_anon_logins_ssl force_anon_data_ssl require_ssl_reuse"
    )
    options = dict.fromkeys(switches.split(), "YES") | {
        "listen_address": address.host,
        "listen_port": address.port,
        "anon_root": tmp_path / "home",
        "rsa_cert_file": tmp_path / "vsftpd.pem",
        "ftp_username": getpass.getuser(),
        "ssl_ciphers": "HIGH",
        "seccomp_sandbox": "NO",
    }
    (tmp_path / "vsftpd.conf").write_text("".join(f"{key}={value}\n" for key, value in options.items()))
    with subprocess.Popen([need_program("vsftpd"), tmp_path / "vsftpd.conf"]) as process:
        try:
            wait_for(lambda: process.poll() is not None or is_listening(address))
            yield address, fingerprint
        finally:
            process.terminate()


def test_files_reach_a_vsftpd_that_demands_tls_session_reuse(server, vsftpd, tmp_path):
    address, fingerprint = vsftpd
    settings = replace(server.settings(), address=address, certificate_sha256=fingerprint, user="anonymous")
    upload(settings, ["a.zip", "b.zip", "c.zip", "a.zip"])
    assert on_disk(tmp_path / "home") == ["a.zip", "b.zip", "c.zip"]
    assert (tmp_path / "home/c.zip").read_bytes() == DATA


@pytest.mark.parametrize("reply", [None, "550 Corrupt."])
def test_a_file_that_replaces_the_one_under_way_is_sent_too(server, tmp_path, reply):
    outbox, sender, _ = backlog(tmp_path, server.settings(), 1)

    def replace_once(command, argument):
        if command == "RNTO" and len(server.arguments_of("RNTO")) == 1:
            outbox.put(name(0), b"the whole minute")
            return reply

    server.answer = replace_once
    sender.attempt()
    assert (server.home / name(0)).read_bytes() == b"the whole minute" and len(outbox) == 0


def test_the_secret_is_read_again_after_a_refusal(server, tmp_path):
    (tmp_path / "mine").write_text("old")
    outbox, sender, clock = backlog(tmp_path, server.settings(password_file=tmp_path / "mine"), 1)
    sender.attempt()
    assert "530" in sender.error
    shutil.copy(server.password_file, tmp_path / "mine")
    clock.sleep(60)
    sender.attempt()
    assert len(outbox) == 0


@pytest.mark.parametrize("is_readable", [True, False])
def test_a_stale_credential_gives_way_to_the_file_or_to_one_restart(server, tmp_path, monkeypatch, is_readable):
    file, copy = tmp_path / "station.secret", tmp_path / "credentials" / "station.secret"
    copy.parent.mkdir()
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(copy.parent))
    monkeypatch.setattr(os, "access", lambda path, mode: is_readable)  # root could read anything

    def start():
        shutil.copy(file, copy)
        return backlog(tmp_path, server.settings(password_file=file), 1)

    file.write_text("old")
    outbox, sender, clock = start()
    sender.attempt()
    assert "530" in sender.error and not sender.stop.is_set()
    shutil.copy(server.password_file, file)
    clock.sleep(60)
    sender.attempt()
    assert sender.stop.is_set() != is_readable
    if not is_readable:
        assert str(file) in sender.restart_reason
        outbox, sender, _ = start()
        sender.attempt()
    assert len(outbox) == 0


@pytest.mark.parametrize("refusals", [1, 2], ids=["resuming seems to help", "it does not"])
def test_a_425_turns_resuming_on_only_for_a_while_and_in_a_child(server, monkeypatch, refusals):
    monkeypatch.setattr(ssl.SSLSocket, "session", property(lambda _: pytest.fail("the session was read")))
    monkeypatch.setattr("geotdoa.station_daemon.uplink.resuming.MAX_LOGINS", 2)
    replies = ["425 No."] * refusals
    server.answer = lambda command, _: replies.pop() if command == "STOR" and replies else None
    link, before, has_child = FtpLink("kharkiv", server.settings()), set(children(os.getpid())), []
    for entry in "abc":
        with contextlib.suppress(UplinkError), contextlib.closing(link):
            link.upload(entry, DATA)
        has_child.append(bool(set(children(os.getpid())) - before))
    assert has_child == [refusals == 1, False, False]
    assert {"b", "c"} <= set(on_disk(server.home)) and (server.home / "a").exists() == (refusals == 1)


def test_of_the_files_set_aside_only_captures_are_offered_again(server, tmp_path):
    outbox, sender, clock = backlog(tmp_path, server.settings(), 1)
    outbox.set_aside(name(0))
    (tmp_path / "outbox/backlog.tgz").write_bytes(b"someone's own, and it may be larger than the memory")
    clock.sleep(3600)
    sender.attempt()
    assert on_disk(server.home) == [name(0)]
    assert on_disk(tmp_path / "refused") == ["backlog.tgz"]


@pytest.mark.parametrize(
    ("reply", "is_offered_again"),
    [
        ("550 Refused (foreign): in any words", True),
        ("550 Refused (corrupt): its target is (foreign): and the center's config has no [target.x]", False),
        ("550 Permission denied.", False),
    ],
)
def test_the_reason_decides_whether_refused_files_are_offered_each_hour_or_after_a_start(
    server, tmp_path, reply, is_offered_again
):
    _, sender, clock = backlog(tmp_path, server.settings(), 5)
    server.answer = lambda command, _: reply if command == "RNTO" else None
    for _ in range(2):
        sender.attempt()
        clock.sleep(3600)
    assert len(server.arguments_of("RNTO")) == 5 + is_offered_again
    server.answer = lambda *_: None
    sender.attempt()
    assert len(on_disk(tmp_path / "refused")) == (0 if is_offered_again else 5)
    _, sender, clock = backlog(tmp_path, server.settings(), 0)
    clock.sleep(3600)
    sender.attempt()
    assert on_disk(server.home) == list(map(name, range(5))) and on_disk(tmp_path / "refused") == []


def test_the_reason_of_a_refusal_comes_back_from_the_process_that_resumes_tls(server):
    replies = {"STOR": "425 No.", "RNTO": "550 Refused (foreign): in any words"}
    server.answer = lambda command, _: replies.pop(command, None)
    with pytest.raises(RefusedError) as refusal:
        upload(server.settings())
    assert refusal.value.may_be_undone and not replies
