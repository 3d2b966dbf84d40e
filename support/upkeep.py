"""Stand-ins for what a center meets in its life: an authority, a carrier's NAT, and systemd's handing over."""

import datetime
import ipaddress
import itertools
import re
import select
import shlex
import shutil
import socket
import subprocess
import threading
import time
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec

from geotdoa.center_service.ingest.archive import Archive, Rejected
from geotdoa.center_service.ingest.ftp_server import FtpServer
from geotdoa.center_service.ingest.uploads import Uploads
from geotdoa.center_service.runner import service
from geotdoa.center_service.runner.repeater import Repeater
from geotdoa.center_service.store.writer import Store
from geotdoa.common.times import DAY_S
from support.center import START
from support.loop import ThisProcess

PEM = serialization.Encoding.PEM
UNIT = (Path(__file__).parents[1] / "systemd" / "geotdoa-center.service").read_text()


class Authority:
    def __init__(self):
        self._key = ec.generate_private_key(ec.SECP256R1())
        self.pem = self._sign("authority", self._key, 900, x509.BasicConstraints(ca=True, path_length=None))

    def issue(self, days):
        """A key and its chain for 127.0.0.1, in one PEM."""
        key = ec.generate_private_key(ec.SECP256R1())
        names = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
        secret = key.private_bytes(PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
        return secret + self._sign("center", key, days, names) + self.pem

    def _sign(self, subject, key, days, extension):
        now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(1)
        names = (x509.Name.from_rfc4514_string(f"CN={name}") for name in ("authority", subject))
        builder = x509.CertificateBuilder(
            *names, key.public_key(), x509.random_serial_number(), now - 9 * day, now + days * day
        )
        return builder.add_extension(extension, True).sign(self._key, hashes.SHA256()).public_bytes(PEM)


@contextmanager
def ftp_only(config):
    """The center's FTP server, archive and store, with no workers to start. Gives its address."""
    with Store(config.data_dir) as store:
        uploads = Uploads(config, Archive(config, store), Rejected(config, store))
        with closing(FtpServer(config, store, uploads)) as server:
            thread = Repeater("FTP", server.step, 60)
            try:
                yield server.address
            finally:
                thread.ask_to_stop()
                thread.join(10)


@contextmanager
def carrier(center, passive_ports):
    """A NAT on 127.0.0.200 that passes each connection on from another loopback address. Gives its address."""
    hosts, stop = itertools.cycle(f"127.0.0.{n}" for n in range(2, 200)), threading.Event()

    def forward(doors):
        peers = {}
        while not stop.is_set():
            for sock in select.select([*doors, *peers], [], [], 0.05)[0]:
                if sock in doors:
                    inside = sock.accept()[0]
                    outside = socket.create_connection((center.host, doors[sock]), 10, (next(hosts), 0))
                    peers |= {stack.enter_context(inside): outside, stack.enter_context(outside): inside}
                    continue
                data = b""
                with suppress(OSError):
                    data = sock.recv(1 << 16)
                    peers[sock].sendall(data)
                if not data:
                    with suppress(OSError):
                        peers.pop(sock).shutdown(socket.SHUT_WR)

    with ExitStack() as stack:
        ports = [center.port, *range(passive_ports[0], passive_ports[1] + 1)]
        doors = {stack.enter_context(socket.create_server(("127.0.0.200", port))): port for port in ports}
        thread = threading.Thread(target=forward, args=(doors,))
        thread.start()
        try:
            yield center._replace(host="127.0.0.200")
        finally:
            stop.set()
            thread.join()


class Systemd:
    """Hands over `etc/secrets` as the center's unit says. In `sandbox`, the folder itself is out of reach."""

    def __init__(self, etc, run, monkeypatch):
        self._secrets, self._run, self._patch = etc / "secrets", run, monkeypatch

    def start(self):
        shutil.rmtree(self._run, ignore_errors=True)
        credentials = self._run / "credentials"
        runtime = self._run / re.search(r"^RuntimeDirectory=(.*)", UNIT, re.M)[1]
        for folder in credentials, runtime:
            folder.mkdir(parents=True)
        for file in self._secrets.iterdir():
            name = f"secrets_{file.name}"
            assert re.fullmatch("[ -9;-~]{1,255}", name), "systemd's credential_name_valid refuses it"
            shutil.copyfile(file, credentials / name)
        self._environment = {"CREDENTIALS_DIRECTORY": str(credentials), "RUNTIME_DIRECTORY": str(runtime)}

    def reload(self):
        line = re.search(r"^ExecReload=\+(.*)", UNIT, re.M)[1].replace("-o geotdoa-center ", "")
        line = line.replace("/etc/geotdoa/secrets", str(self._secrets)).replace("%t", str(self._run))
        subprocess.run(shlex.split(line), check=True)

    def sandbox(self, config_path):
        """A copy of the config beside no secrets, for a service that has only what it was handed."""
        for name, value in self._environment.items():
            self._patch.setenv(name, value)
        return Path(shutil.copy(config_path, self._run))

    @contextmanager
    def as_root(self):
        """A command of the admin's, which is handed nothing."""
        with self._patch.context() as patch:
            for name in "CREDENTIALS_DIRECTORY", "RUNTIME_DIRECTORY":
                patch.delenv(name, raising=False)
            yield


def without_workers(monkeypatch):
    """Have each `Service` do its jobs in its loop's thread, which spares the start of workers and of Java."""
    monkeypatch.setattr(service, "Processes", lambda room: ThisProcess())


def soon_after_the_files(monkeypatch):
    """Set the clock to two days after START. A store that is filled from the archive lists each day since."""
    true_time, shift_s = time.time, START.time_s + 2 * DAY_S - time.time()
    monkeypatch.setattr(time, "time", lambda: true_time() + shift_s)
