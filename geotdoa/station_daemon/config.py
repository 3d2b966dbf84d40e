"""The station's config file. Each kind of device declares its own table in its `settings.py`."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from geotdoa.common.config import REQUIRED, Address, load_config, setting
from geotdoa.common.ftransform import LEAN_K_ROUND
from geotdoa.common.names import check_name
from geotdoa.station_daemon.gps.settings import GpsSettings
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ
from geotdoa.station_daemon.radio.settings import RadioSettings
from geotdoa.station_daemon.scope.settings import ScopeSettings
from geotdoa.station_daemon.tuning import Tuning


@dataclass(frozen=True)
class OutboxSettings:
    max_bytes: float | None = setting(
        None,
        "Past this size the oldest unsent files are deleted. A day takes 0.3e9. Default: no limit.",
        1e6,
        1e14,
    )
    min_free_bytes: float = setting(
        500e6,
        "With less free space, new files take the place of refused ones, then of the oldest unsent.",
        0,
        1e14,
    )


@dataclass(frozen=True)
class UplinkSettings:
    address: Address | None = setting(None, "The center's FTP server, `host:port`. With none, files stay here.")
    user: str | None = setting(None, "The login name, if it is not the station's.")
    password_file: Path | None = setting(None, "A file with the password, or a systemd credential of its name.")
    tls: Literal["required", "off"] = setting(
        "required", "`off` sends the password in the clear: for a VPN only."
    )
    certificate_sha256: str | None = setting(
        None,
        "Accept only the certificate with this hex fingerprint, whatever the PC's date.",
    )
    ca_file: Path | None = setting(
        None, "With no fingerprint, verify the center against these certificates; by default the system's."
    )
    timeout_s: float = setting(30.0, "How long any one network call may take.", 0.1, 600)
    max_backoff_s: float = setting(120.0, "The longest wait between attempts while uploads fail.", 1, 3600)

    def __post_init__(self) -> None:
        if self.address and not self.password_file:
            raise ValueError("password_file is missing; `geotdoa-center enroll` makes the password")
        if self.fingerprint is not None and not re.fullmatch("[0-9a-f]{64}", self.fingerprint):
            raise ValueError("certificate_sha256 must be 64 hex digits, as `geotdoa-center enroll` prints them")
        if self.certificate_sha256 and self.ca_file:
            raise ValueError("give certificate_sha256 or ca_file, not both")

    @property
    def fingerprint(self) -> str | None:
        return self.certificate_sha256 and re.sub(r"[:\s]", "", self.certificate_sha256.lower())


@dataclass(frozen=True)
class MetricsSettings:
    enabled: bool = setting(True, "Serve them for Prometheus.")
    listen: Address = setting(Address("127.0.0.1", 9421), "Where to serve them.")


@dataclass(frozen=True)
class StationConfig:
    station: str = setting(REQUIRED, "This station's name, as the center knows it.")
    target: str | None = setting(None, "The center's name for the satellite. A radio with none records I,Q.")
    pps_delay_s: float = setting(
        0.0, "How long after the second to record. `geotdoa-center plan` gives it.", -0.05, 0.05
    )
    data_dir: Path = setting(Path("var"), "The folder for the outbox and the daemon's state.")
    k_round: float = setting(
        float(LEAN_K_ROUND),
        "The scale of F before rounding. The observatory's 10 more than doubles the upload.",
        1,
        40,
    )
    gps: GpsSettings = setting(GpsSettings(), "The GPS timing receiver.")
    scope: ScopeSettings = setting(ScopeSettings(), "The scope that samples I and Q.")
    outbox: OutboxSettings = setting(OutboxSettings(), "Files that wait for upload.")
    uplink: UplinkSettings = setting(UplinkSettings(), "The way to the center.")
    metrics: MetricsSettings = setting(MetricsSettings(), "The station's own metrics.")
    radio: RadioSettings | None = setting(
        None, "With this table, a software radio takes the place of the scope."
    )

    def __post_init__(self) -> None:
        check_name(self.station)
        if self.target is not None:
            check_name(self.target)
        elif self.radio is None:
            raise ValueError("target is missing; add it. Only a station with a [radio] can do without")

    @property
    def tuning(self) -> Tuning:
        if self.radio is None:
            return Tuning(self.target, self.pps_delay_s)
        return Tuning(self.target, self.pps_delay_s, self.radio.frequency_hz, self.radio.symbol_rate_hz)

    @property
    def sample_rate_hz(self) -> float:
        return self.scope.sample_rate_hz if self.radio is None else SAMPLE_RATE_HZ


def load_station_config(path: Path) -> StationConfig:
    return load_config(path, StationConfig)
