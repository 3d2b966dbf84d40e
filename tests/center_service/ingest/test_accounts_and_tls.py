"""Secrets and certificates change under a running server, by hand and as the systemd unit hands them over."""

import ftplib
import shutil
import ssl
import time
import tomllib
from contextlib import contextmanager

import pytest

from geotdoa.center_service.cli import main
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.ingest import ftp_session
from geotdoa.center_service.ingest.tls import fingerprint, key_pin, names_host
from geotdoa.center_service.monitoring.alerts import active_alerts, all_alerts
from geotdoa.center_service.monitoring.metrics import metric_families
from geotdoa.center_service.monitoring.status import status_text
from geotdoa.center_service.monitoring.survey import take_snapshot
from geotdoa.common.config import load_config
from geotdoa.common.secrets import read_secret
from geotdoa.common.times import DAY_S
from support.center import NETWORK, log_in, noise_file, upload
from support.upkeep import Authority, Systemd, ftp_only


class Center:
    def __init__(self, folder, monkeypatch, capsys):
        self.path, self.secrets, self._capsys = folder / "center.toml", folder / "secrets", capsys
        text = NETWORK.center_toml(data_dir=str(folder / "var"))
        self.path.write_text(text + '\n[ftp]\nlisten = "127.0.0.1:0"\n')
        self.systemd = Systemd(folder, folder / "run", monkeypatch)

    @property
    def config(self):
        return load_config(self.path, CenterConfig)

    def enroll(self, *words, name="kharkiv"):
        """Returns the station's secret, and keeps its printed `[uplink]`."""
        with self.systemd.as_root():
            assert main(["enroll", "--config", str(self.path), name, *words]) == 0
            self.uplink = tomllib.loads(self._capsys.readouterr().out)["uplink"]
            return read_secret(self.config.station[name].password_file)

    @contextmanager
    def running(self, under_systemd=False):
        if under_systemd:
            self.systemd.start()
        path = self.systemd.sandbox(self.path) if under_systemd else self.path
        with ftp_only(load_config(path, CenterConfig)) as self.address:
            yield

    def admits(self, secret, name="kharkiv"):
        try:
            log_in(self.address, name, secret).close()
        except ftplib.error_perm:
            return False
        return True

    def snapshot(self):
        return take_snapshot(self.config, time.time())

    def metric(self, name):
        (family,) = (f for f in metric_families(self.snapshot()) if f.name == f"geotdoa_{name}")
        return sum(sample.value for sample in family.samples)


@pytest.fixture
def center(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(ftp_session.Session, "auth_failed_timeout", 0.001)
    return Center(tmp_path, monkeypatch, capsys)


both_ways = pytest.mark.parametrize("under_systemd", [False, True])


@both_ways
def test_secrets_overlap_until_a_newer_one_is_used(center, under_systemd):
    first = center.enroll()
    with center.running(under_systemd):
        second = center.enroll("--new-secret")
        assert center.admits(first)
        third = center.enroll("--new-secret")
        assert center.admits(first)
    with center.running(under_systemd):
        assert [center.admits(s) for s in (first, second, first, second)] == [True, True, False, True]
        fourth = center.enroll("--new-secret")
        assert [center.admits(s) for s in (fourth, third, second)] == [True, False, False]
    with center.running(under_systemd):
        assert [center.admits(s) for s in (first, second, third, fourth)] == [False, False, False, True]


@both_ways
@pytest.mark.parametrize("steps", [["--new-secret --revoke-old"], ["--new-secret", "--revoke-old"]])
def test_a_revoked_secret_ends_at_once_with_its_sessions(center, under_systemd, steps):
    old = center.enroll()
    with center.running(under_systemd):
        ftp = log_in(center.address, "kharkiv", old)
        for words in steps:
            new = center.enroll(*words.split())
        with pytest.raises(ftplib.error_temp, match="421"):
            upload(ftp, *noise_file())
        ftp.close()
        assert not center.admits(old) and center.admits(new)


def test_a_secret_written_by_hand_or_a_damaged_list_leaves_the_file_in_charge(center, caplog):
    old, new = center.enroll(), center.enroll("--new-secret")
    with center.running():
        assert center.admits(old)
        (center.secrets / "kharkiv.secret").write_text("by hand")
        assert [center.admits(s) for s in (old, new, "by hand")] == [False, False, True]
        (center.config.data_dir / "accounts/kharkiv.json").write_text("[")
        assert center.admits("by hand") and "kharkiv.json: cannot be read" in caplog.text


def test_a_failed_login_shows_at_once_and_until_a_good_one(center):
    secret = center.enroll()
    with center.running():
        assert center.admits(secret) and not center.admits("wrong")
        assert "login fails" in status_text(center.snapshot(), []) and center.metric("logins_failed") == 1
        assert ("StationLoginFailing", "kharkiv") in [
            (a.name, a.subject) for a in all_alerts(center.snapshot())
        ]
        assert center.admits(secret) and "login fails" not in status_text(center.snapshot(), [])


def test_every_name_gives_a_credential_of_its_own(center):
    names = ["rīga", "rĩga", "riga", "харків", "東" * 64, "a.b+c"]
    secrets = {name: center.enroll(name=name) for name in names}
    with center.running(under_systemd=True):
        assert len(set(secrets.values())) == len(names)
        assert all(center.admits(secret, name) for name, secret in secrets.items())


def test_a_secret_under_its_old_name_is_found_and_enroll_renames_it(center):
    center.secrets.mkdir()
    (center.secrets / "rīga.secret").write_text("of old")
    center.path.write_text(
        center.path.read_text() + '[station."rīga"]\npassword_file = "secrets/rīga.secret"\n'
    )
    with center.running():
        assert center.admits("of old", "rīga")
        assert center.enroll(name="rīga") == "of old" and center.admits("of old", "rīga")
    with center.running(under_systemd=True):
        assert center.admits("of old", "rīga")


@both_ways
def test_a_renewed_certificate_is_loaded_and_a_bad_one_is_not(center, under_systemd, caplog):
    authority, file = Authority(), center.secrets / "center.pem"
    center.secrets.mkdir()
    file.write_bytes(authority.issue(10))
    center.path.write_text(center.path.read_text() + 'certificate_file = "secrets/center.pem"\n')
    secret = center.enroll()
    assert "certificate_sha256" not in center.uplink

    def after(pem):
        """The certificate that a client meets, the days left by the metric, and the alerts."""
        file.write_bytes(pem)
        if under_systemd:
            center.systemd.reload()
        with log_in(center.address, "kharkiv", secret) as ftp:
            shown = ftp.sock.getpeercert(binary_form=True)
        days = (center.metric("certificate_expiry_timestamp_seconds") - time.time()) / DAY_S
        return shown, round(days), [a.name for a in active_alerts(center.snapshot()) if "Certif" in a.name]

    with center.running(under_systemd):
        first, *state = after(file.read_bytes())
        assert state == [10, ["CertificateExpiring"]]
        good = authority.issue(90)
        key, _, chain = good.partition(b"-----BEGIN CERT")
        wrong_key = authority.issue(90)[: len(key)] + b"-----BEGIN CERT" + chain
        for bad in b"", good[:400], good[:-100], good + b"-----BE", wrong_key, authority.issue(-1):
            assert after(bad) == (first, 10, ["CertificateNotLoaded", "CertificateExpiring"])
        assert "the old certificate stays in use" in caplog.text
        with log_in(center.address, "kharkiv", secret) as earlier:
            second, *state = after((b"---\nnotes\n" + good + b"---\n").replace(b"\n", b"\r\n"))
            upload(earlier, *noise_file())
        assert second != first and state == [90, []]


def test_the_own_certificate_names_the_address_but_never_changes_once_pinned(center, caplog):
    certificate = center.config.data_dir / "tls/center.crt"
    with center.running():
        center.enroll("--address", "center.example")
        pin = center.uplink["certificate_sha256"]
        assert names_host(certificate, "Center.example") and pin == fingerprint(certificate)
        center.enroll("--address", "other.example", name="mykolaiv")
        assert center.uplink["certificate_sha256"] == pin and key_pin(certificate) in caplog.text
        with ftplib.FTP_TLS() as ftp:
            ftp.connect(*center.address, timeout=30)
            ftp.auth()
            assert ftp.sock.getpeercert(binary_form=True) == ssl.PEM_cert_to_DER_cert(certificate.read_text())
    with center.running():
        assert center.admits(center.enroll())
        shutil.rmtree(center.secrets)  # the store still knows that a station has been here
        center.enroll("--address", "other.example")
        assert center.uplink["certificate_sha256"] == pin
