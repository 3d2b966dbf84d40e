"""The `[ftp]` and `[retention]` tables of the center config."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from geotdoa.common.config import Address, setting

ARCHIVE_DAYS, ARCHIVE_GB = 30, 100


@dataclass(frozen=True)
class FtpSettings:
    listen: Address = setting(
        Address("127.0.0.1", 2121), "Address of the FTP server. `0.0.0.0:2121` opens it to the network."
    )
    tls: Literal["required", "off"] = setting("required", "FTPS, or plain FTP for use inside a VPN.")
    public_address: str | None = setting(
        None,
        "The center's host name or IP address, without a port. Needed behind NAT.",
    )
    passive_ports: tuple[int, ...] = setting(
        (30000, 30099), "First and last port for data connections.", 1024, 65535
    )
    certificate_file: Path | None = setting(None, "Your own certificate chain, as PEM. Default: self-signed.")
    key_file: Path | None = setting(None, "Its key. Default: in `certificate_file`.")
    max_connections: int = setting(200, "Sessions at one time; more are refused at once.", 1, 10_000)
    max_connections_per_address: int = setting(64, "The same limit for one IP address.", 1, 10_000)

    def __post_init__(self) -> None:
        if len(self.passive_ports) != 2 or self.passive_ports[0] > self.passive_ports[1]:
            raise ValueError("passive_ports must be the first and the last port, such as [30000, 30099]")
        if self.key_file and not self.certificate_file:
            raise ValueError("key_file needs certificate_file; give both or neither")
        host = self.public_address
        if host is not None and (host.count(":") == 1 or "/" in host or host.split() != [host]):
            raise ValueError("public_address must be a bare host name or IP address, with no port")


@dataclass(frozen=True)
class RetentionSettings:
    archive_days: float | None = setting(
        None,
        f"Capture files are deleted this long after they arrived. Default: {ARCHIVE_DAYS}, but "
        "[not those still of use](center.md#retention).",
        0,
    )
    archive_gb: float | None = setting(
        None, f"Past this size, the files that arrived first are deleted. Default: {ARCHIVE_GB}, likewise.", 0
    )
    rejected_days: float | None = setting(
        None, "Rejected files are deleted after this long, except those of a newer format. Default: never.", 0
    )
    rejected_gb: float | None = setting(
        None, "Past this size, the oldest rejected files are deleted. Default: no limit.", 0
    )
    keep_free_gb: float = setting(2.0, "With less free space than this, files are deleted early.", 0)
