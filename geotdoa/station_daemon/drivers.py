"""The drivers that a config names."""

import importlib
from dataclasses import replace

from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.gps.interface import Gps
from geotdoa.station_daemon.radio.interface import Radio
from geotdoa.station_daemon.radio.settings import RadioSettings
from geotdoa.station_daemon.radio.soapy import SoapyRadio
from geotdoa.station_daemon.scope.interface import Scope
from geotdoa.station_daemon.scope.settings import ScopeSettings


def config_for_gps(config: StationConfig) -> StationConfig:
    """A radio applies the delay itself, so its pulse stays on the second."""
    return config if config.radio is None else replace(config, pps_delay_s=0.0)


def make_gps(config: StationConfig, clock: Clock) -> Gps:
    driver = importlib.import_module(f"{__package__}.gps.drivers.{config.gps.driver}")
    gps: Gps = driver.make(config_for_gps(config), clock)
    return gps


def make_radio(settings: RadioSettings) -> Radio:
    return SoapyRadio(settings)


def make_scope(settings: ScopeSettings, clock: Clock) -> Scope:
    scope: Scope = importlib.import_module(f"{__package__}.scope.drivers.{settings.driver}").make(
        settings, clock
    )
    return scope
