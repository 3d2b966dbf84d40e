"""The center's certificate: the admin's own, or a self-signed one that stations pin.

The server takes up new files while it runs, and makes each session's TLS context from them.
"""

import base64
import hashlib
import ipaddress
import json
import logging
import re
import socket
import time
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from OpenSSL import SSL

from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.store.folders import TLS, alone_in, as_owner_of
from geotdoa.common.atomic import write_atomic
from geotdoa.common.errors import UsageError
from geotdoa.common.secrets import changed_ns, secret_path
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

_STATE_FILE, _STATE_FORMAT = "in-use.json", 1
_RETRY_S = 60.0


# Valid at any date, since a station's clock may be years off and nobody goes there to change its pin.
_VALID = datetime(1970, 1, 1, tzinfo=UTC), datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC)


def certificate_paths(config: CenterConfig) -> tuple[Path, Path]:
    """Where the certificate and its key are to be read now."""
    if own := config.ftp.certificate_file:
        return secret_path(own), secret_path(config.ftp.key_file or own)
    return config.data_dir / TLS / "center.crt", config.data_dir / TLS / "center.key"


def certificate_files(
    config: CenterConfig, host: str | None = None, may_replace: bool = False
) -> tuple[Path, Path]:
    """The certificate and its key. They are made now if the config names none and there is none yet.

    A new certificate also names `host`. With `may_replace`, an old one that does not name it is replaced, which
    is safe only while no station can have pinned it.
    """
    certificate, key = certificate_paths(config)

    def is_needed() -> bool:
        return not certificate.exists() or bool(may_replace and host and not names_host(certificate, host))

    if not config.ftp.certificate_file and is_needed():
        with alone_in(config.data_dir), as_owner_of(config.data_dir):
            if is_needed():
                certificate.parent.mkdir(exist_ok=True)
                certificate_pem, key_pem = _self_signed(config, host)
                certificate.unlink(missing_ok=True)  # so that a crash leaves none beside the wrong key
                write_atomic(key, key_pem, 0o600)
                write_atomic(certificate, certificate_pem)
                log.info("made the certificate %s; `geotdoa-center enroll` gives its pin", certificate)
    return certificate, key


def read_chain(certificate: Path) -> list[x509.Certificate]:
    """The server's certificate, and then its issuers. Raises UsageError."""
    try:
        pem = certificate.read_bytes()
        outside_blocks = re.sub(rb"(?s)-----BEGIN ([A-Z0-9 ]+)-----.*?-----END \1-----", b"", pem)
        if re.search(rb"-----BEGIN|\n-+[A-Z]*\Z", outside_blocks):
            raise ValueError("a block is cut short")
        return x509.load_pem_x509_certificates(pem)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else "not a PEM certificate, or cut short"
        raise UsageError(f"{certificate}: {cause}; check ftp.certificate_file") from None


def fingerprint(certificate: Path) -> str:
    """The SHA-256 that a station pins, in hex."""
    return read_chain(certificate)[0].fingerprint(hashes.SHA256()).hex()


def key_pin(certificate: Path) -> str:
    """The public key's hash, as curl's --pinnedpubkey takes it."""
    key = read_chain(certificate)[0].public_key()
    der = key.public_bytes(serialization.Encoding.DER, serialization.PublicFormat.SubjectPublicKeyInfo)
    return "sha256//" + base64.b64encode(hashlib.sha256(der).digest()).decode()


def is_self_signed(certificate: Path) -> bool:
    leaf = read_chain(certificate)[0]
    return leaf.issuer == leaf.subject


def names_host(certificate: Path, host: str) -> bool:
    try:
        names = read_chain(certificate)[0].extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except x509.ExtensionNotFound:
        return False
    return str(_host_name(host).value).lower() in (str(name.value).lower() for name in names.value)


def _self_signed(config: CenterConfig, host: str | None) -> tuple[bytes, bytes]:
    key = ec.generate_private_key(ec.SECP256R1())
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "geotdoa center")])
    hosts = [
        host,
        config.ftp.public_address,
        config.ftp.listen.host,
        socket.gethostname(),
        "localhost",
        "127.0.0.1",
    ]
    certificate = (
        x509.CertificateBuilder(name, name, key.public_key(), x509.random_serial_number(), *_VALID)
        .add_extension(x509.SubjectAlternativeName(map(_host_name, filter(None, dict.fromkeys(hosts)))), False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    key_pem = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    return certificate.public_bytes(pem), key_pem


def _host_name(host: str) -> x509.GeneralName:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.encode("idna").decode())


@dataclass(frozen=True)
class CertificateState:
    """What the service tells monitoring, since the files may differ from what it uses."""

    expires_s: float
    fault: str  # why the files are not in use; empty if they are


def read_certificate_state(config: CenterConfig) -> CertificateState | None:
    """None with no TLS, or before the first start. Raises OSError, ValueError or TypeError."""
    path = config.data_dir / TLS / _STATE_FILE
    if config.ftp.tls == "off" or not path.exists():
        return None
    document = dict(json.loads(path.read_bytes()))
    return CertificateState(float(document.get("expires_s", "none")), str(document.get("fault", "")))


def write_certificate_state(data_dir: Path, state: CertificateState) -> None:
    (data_dir / TLS).mkdir(exist_ok=True)
    write_atomic(data_dir / TLS / _STATE_FILE, json.dumps({"format": _STATE_FORMAT, **asdict(state)}).encode())


class _Identity:
    """A chain with its key. Raises UsageError unless they are whole and belong together."""

    def __init__(self, certificate: Path, key: Path) -> None:
        self.chain: list[x509.Certificate] = read_chain(certificate)
        self.expires_s = self.chain[0].not_valid_after_utc.timestamp()
        try:
            self._key = serialization.load_pem_private_key(key.read_bytes(), None)
            self.context().check_privatekey()
        except (SSL.Error, OSError, ValueError, TypeError):
            raise UsageError(
                f"{key}: not the readable, unencrypted PEM key of {certificate}; "
                "restore it, or check ftp.key_file"
            ) from None

    @property
    def is_in_date(self) -> bool:
        return self.chain[0].not_valid_before_utc.timestamp() <= time.time() <= self.expires_s

    def context(self) -> SSL.Context:
        context = _context()
        context.use_certificate(self.chain[0])
        for issuer in self.chain[1:]:
            context.add_extra_chain_cert(issuer)
        context.use_privatekey(self._key)  # type: ignore[arg-type]
        return context


class ServerTls:
    def __init__(self, config: CenterConfig) -> None:
        """Raises UsageError if there is no usable certificate."""
        self._config, self.paths = config, (config.ftp.certificate_file, config.ftp.key_file)
        self._identity = _Identity(*certificate_files(config))
        self._seen: object = None
        self._fault, self._retry_s = "", 0.0
        self._written: CertificateState | None = None
        self.refresh()

    def session_context(self) -> SSL.Context:
        """A new context has ticket keys of its own, so only its one client can resume a TLS session in it."""
        return self._identity.context()

    def refresh(self) -> None:
        """Take up changed files if they are sound, for the sessions to come. It is cheap, and never raises."""
        paths = certificate_paths(self._config)
        seen = [(path, changed_ns(path)) for path in paths]
        if seen != self._seen or time.monotonic() > self._retry_s:
            self._seen, self._retry_s = seen, time.monotonic() + _RETRY_S
            self._load(*paths)
        state = CertificateState(self._identity.expires_s, self._fault)
        if state != self._written:
            with suppress(OSError):  # a full disk has its own alert
                write_certificate_state(self._config.data_dir, state)
                self._written = state

    def _load(self, certificate: Path, key: Path) -> None:
        try:
            new = _Identity(certificate, key)
            if self._identity.is_in_date and not new.is_in_date:
                raise UsageError(f"{certificate}: expired or not yet valid; renew it, or check the clock")
        except UsageError as error:
            if str(error) != self._fault:
                log.warning("the old certificate stays in use: %s", error)
            self._fault = str(error)
            return
        if new.chain != self._identity.chain or self._fault:
            log.info("loaded the certificate %s, valid to %s", certificate, new.chain[0].not_valid_after_utc)
        self._identity, self._fault = new, ""


def resuming_only_context() -> SSL.Context:
    """A context with no certificate, in which a connection can resume a TLS session but never begin one."""
    context = _context()
    # OpenSSL offers TLS 1.3 only with a certificate, or with a callback that might bring one.
    context.set_tlsext_servername_callback(lambda connection: None)
    return context


def _context() -> SSL.Context:
    context = SSL.Context(SSL.TLS_SERVER_METHOD)
    context.set_min_proto_version(SSL.TLS1_2_VERSION)
    # Many clients just hang up after a file. If that cuts the file, the zip's own checks show it.
    context.set_options(SSL.OP_NO_COMPRESSION | SSL.OP_IGNORE_UNEXPECTED_EOF)
    context.set_session_id(b"geotdoa")  # or no session can be resumed
    context.set_timeout(int(DAY_S))  # a backlog takes hours
    return context
