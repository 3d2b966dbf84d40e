"""Data connections from another address than the login's, all within 127.0.0.0/8."""

import ftplib
import socket
import ssl
from contextlib import closing, suppress

import pytest

from geotdoa.center_service.ingest.tls import fingerprint
from geotdoa.station_daemon.config import UplinkSettings
from geotdoa.station_daemon.uplink.connection import UplinkError
from geotdoa.station_daemon.uplink.ftp import FtpLink
from support.center import PASSWORD, files_in, log_in, noise_file, own_ports
from support.upkeep import carrier

NAME, DATA = noise_file(records=40)
PORTS = own_ports(5)


def link_to(address, tmp_path, tls):
    pin = fingerprint(tmp_path / "var/tls/center.crt") if tls == "required" else None
    return closing(FtpLink("kharkiv", UplinkSettings(address, None, tmp_path / "secret", tls, pin)))


def test_a_station_behind_a_pool_delivers_and_the_log_names_the_cause(serve, tmp_path, caplog):
    center = serve(ftp={"passive_ports": PORTS})
    with carrier(center.address, PORTS) as address, link_to(address, tmp_path, "required") as link:
        for _ in range(2):
            link.upload(NAME, DATA)
            link.upload(NAME, DATA)
            link.close()
    assert list(files_in(center.config, "archive").values()) == [DATA]
    assert "kharkiv logged in from 127.0.0.2" in caplog.text and "pool of addresses" in caplog.text


def test_without_tls_a_foreign_address_is_refused_and_both_ends_say_why(serve, tmp_path, caplog):
    center = serve(ftp={"passive_ports": PORTS, "tls": "off"})
    with (
        carrier(center.address, PORTS) as address,
        link_to(address, tmp_path, "off") as link,
        pytest.raises(UplinkError, match=r"425.*pool of addresses"),
    ):
        link.upload(NAME, DATA)
    assert "pool of addresses" in caplog.text and not files_in(center.config, "archive")


def connect(place, host, context, session):
    return context.wrap_socket(socket.create_connection(place, 30, (host, 0)), session=session)


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
def test_only_the_logins_own_tls_session_gets_the_data_connection(serve, version):
    center, context = serve(), ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode, context.maximum_version = False, ssl.CERT_NONE, version
    with ftplib.FTP_TLS(context=context) as ftp, ftplib.FTP_TLS(context=context) as other:
        for client, station in (ftp, "kharkiv"), (other, "mykolaiv"):
            client.connect(*center.address, timeout=30)
            client.login(station, PASSWORD)
            client.prot_p()
        for host in "127.0.0.3", "127.0.0.1":  # once in a pool, the login's own address proves nothing
            place = ftp.makepasv()
            with socket.create_connection(place, 30, (host, 0)):  # one that says nothing holds nobody up
                ftp.sendcmd(f"STOR {NAME}")
                for session in None, other.sock.session:
                    with pytest.raises(OSError):
                        connect(place, host, context, session)
                with socket.create_connection(place, 30, (host, 0)) as plain, suppress(OSError):
                    plain.sendall(b"not TLS at all")
                with connect(place, "127.0.0.4", context, ftp.sock.session) as data:
                    data.sendall(DATA)
                    data.unwrap()
            assert ftp.voidresp().startswith("226")
    assert list(files_in(center.config, "archive").values()) == [DATA]


def test_a_refusal_is_one_reply_and_the_session_goes_on(serve):
    center = serve()
    with log_in(center.address, "kharkiv") as ftp:
        ftp.source_address = "127.0.0.3", 0
        with pytest.raises(OSError):
            ftp.transfercmd(f"STOR {NAME}.part")
        with pytest.raises(ftplib.error_temp, match=r"425.*foreign address 127\.0\.0\.3"):
            ftp.voidresp()
        ftp.source_address = None
        assert ftp.nlst() == [f"{NAME}.part"]
