"""The real drivers, wired to an emulated receiver and a scope or a radio."""

import tempfile
import threading
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Self

import numpy as np

from geotdoa.common.arrays import Complexes
from geotdoa.common.errors import UsageError
from geotdoa.common.times import DAY_S, Label
from geotdoa.common.wgs84 import Position
from geotdoa.simulator.emulators import nmea, trimble, ublox
from geotdoa.simulator.emulators.b200 import B200Emulator, Board
from geotdoa.simulator.emulators.dso5200a import FIRMWARE_HEX, SAMPLES, DsoEmulator, Fx2Backend
from geotdoa.simulator.emulators.pulsing import PulsingReceiver, SerialCable
from geotdoa.simulator.emulators.world import Edge, StallingClock, VirtualClock, World
from geotdoa.simulator.signal import Dish
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.drivers import config_for_gps, make_gps
from geotdoa.station_daemon.radio.soapy import SoapyRadio
from geotdoa.station_daemon.scope.drivers.dso5200a import Dso5200a
from geotdoa.station_daemon.scope.settings import ScopeSettings

Model = trimble.Model | ublox.Model | nmea.Model
# By the value of `gps.driver`: the models, and the one to use if none is named.
MODELS_BY_DRIVER: dict[str, dict[str, Model]] = {
    "trimble": {**trimble.MODELS},
    "ublox": {**ublox.MODELS},
    "nmea": {**nmea.MODELS},
}
_DEFAULT_MODELS = {"trimble": "thunderbolt-e", "ublox": "f9t", "nmea": "gpsdo"}
MODELS = {name: model for models in MODELS_BY_DRIVER.values() for name, model in models.items()}
_TRIMBLE_BAUD = 9600
Signal = Callable[[Label], Complexes]  # I,Q of about unit RMS, for the pulse of a second
_TUNER_V = 0.12
_PUMP_S = 0.01
_WRONG_SIGNAL_MINUTES = 61


class WiredReceiver:
    """`gps` is the real driver, and `settings` the `[gps]` table that leads it to the emulator at `port`.

    The pulse is wanted at `config.pps_delay_s`, so for a radio pass a config in which that is 0.
    """

    def __init__(
        self,
        config: StationConfig,
        world: World,
        clock: Clock,
        port: Path,
        site: Position,
        model: Model | None = None,
    ) -> None:
        driver = config.gps.driver
        if driver not in MODELS_BY_DRIVER:
            raise UsageError(f"gps.driver {driver!r} has no emulator; choose {', '.join(MODELS_BY_DRIVER)}")
        model = model or MODELS[_DEFAULT_MODELS[driver]]
        not_before = min(config.gps.not_before, datetime.fromtimestamp(world.label(0).time_s - DAY_S, UTC))
        self.settings = replace(config.gps, port=port, not_before=not_before)
        self.gps = make_gps(replace(config, gps=self.settings), clock)
        baud = _TRIMBLE_BAUD if isinstance(model, trimble.Model) else model.baud
        self._cable = SerialCable(world, port, baud)
        self.emulator = _emulator(config, world, self._cable, model, site)
        self.commands = self.emulator.commands

    def pump(self) -> None:
        """Catch up with the world's time."""
        self.emulator.pump()

    def first_edge(self, after_s: float, until_s: float) -> Edge | None:
        """The first edge on the PPS cable in that span. Its time includes the receiver's sawtooth."""
        return self.emulator.first_edge(after_s, until_s)

    def close(self) -> None:
        self.gps.close()
        self._cable.close()


def _emulator(
    config: StationConfig, world: World, cable: SerialCable, model: Model, site: Position
) -> PulsingReceiver:
    """The antenna's cable is truly as long as the config says."""
    cable_s = config.gps.cable_delay_s
    if isinstance(model, trimble.Model):
        return trimble.TrimbleEmulator(world, cable, model, site, cable_s, config.pps_delay_s)
    if isinstance(model, ublox.Model):
        return ublox.UbloxEmulator(world, cable, model, site, cable_s)
    return nmea.NmeaEmulator(world, cable, model, site, cable_s)


def noise(rng: np.random.Generator, samples: int = SAMPLES) -> Complexes:
    """I,Q of unit RMS with nothing in it."""
    return (rng.standard_normal(2 * samples, dtype=np.float32) * np.float32(0.5**0.5)).view(np.complex64)


class _GpsBench:
    """`config`, `gps`, `device` and `clock` are what the daemon takes. Close it, or use it with `with`."""

    def __init__(self, config: StationConfig, world: World, site: Position, model: Model | None) -> None:
        self.world = world
        self._folder = tempfile.TemporaryDirectory(prefix="geotdoa-bench-")
        self.clock = StallingClock(world)
        port = Path(self._folder.name, "gps")
        self.receiver = WiredReceiver(config_for_gps(config), world, self.clock, port, site, model)
        self.gps = self.receiver.gps
        self.config = replace(config, gps=self.receiver.settings)
        self._closing = threading.Event()
        self._pump = threading.Thread(target=self._pump_in_real_time, name="receiver", daemon=True)
        if isinstance(world.clock, VirtualClock):
            world.clock.listeners.append(self.receiver.pump)
        else:
            self._pump.start()

    def close(self) -> None:
        self._closing.set()
        if self._pump.is_alive():
            self._pump.join()
        self.receiver.close()
        self._folder.cleanup()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _pump_in_real_time(self) -> None:
        while not self._closing.wait(_PUMP_S):
            self.receiver.pump()


class RadioBench(_GpsBench):
    """The radio hears the dish at every moment, so a record that is cut at the wrong one shows it."""

    def __init__(
        self,
        config: StationConfig,
        world: World,
        dish: Dish,
        site: Position,
        model: Model | None = None,
        board: Board | None = None,
    ) -> None:
        if config.radio is None:
            raise ValueError("the config has no [radio]")
        super().__init__(config, world, site, model)
        board = board or Board(has_10_mhz=config.radio.clock_source == "external")
        self.b200 = B200Emulator(world, self.receiver.first_edge, dish, board)
        self.device = SoapyRadio(config.radio, self.b200.find)


def _begun_later(iq: Complexes, samples: float) -> Complexes:
    """By the Fourier shift theorem."""
    ramp = np.exp(2j * np.pi * samples * np.fft.fftfreq(len(iq)))
    return np.asarray(np.fft.ifft(np.fft.fft(iq) * ramp), np.complex64)


class Bench(_GpsBench):
    """The scope hears a second's own signal only on a pulse that is truly on time.

    On any other pulse it hears the signal of another hour, and on a stray edge it hears noise.
    """

    def __init__(
        self, config: StationConfig, world: World, signal: Signal, site: Position, model: Model | None = None
    ) -> None:
        self._signal = signal
        self._rng = np.random.default_rng(world.random.getrandbits(32))
        super().__init__(config, world, site, model)
        firmware = Path(self._folder.name, "firmware.hex")
        firmware.write_text(FIRMWARE_HEX)
        settings = replace(config.scope, firmware_file=firmware, loader_file=None, usb_port=None)
        self.config = replace(self.config, scope=settings)
        self.dso = DsoEmulator(world, self.receiver.first_edge, self._inputs_v)
        self.usb = Fx2Backend(world, self.dso)
        self.device = self.scope = self.scope_with(settings)

    def scope_with(self, settings: ScopeSettings) -> Dso5200a:
        return Dso5200a(settings, self.clock, self.usb)

    def _inputs_v(self, edge: Edge, rate_hz: float, samples_before: int) -> Complexes:
        if edge.stray or self.world.has("no-carrier"):
            iq = noise(self._rng)
        elif edge.label and rate_hz == self.config.scope.sample_rate_hz:
            iq = self._signal(edge.label)
            if self.config.gps.driver == "ublox":  # the record starts on the pulse, with its sawtooth
                iq = _begun_later(iq, (edge.time_s - round(edge.time_s)) * rate_hz)
        else:
            now = self.world.label(round(edge.time_s))
            iq = self._signal(Label(now.minute - _WRONG_SIGNAL_MINUTES, now.second))
        return iq * (_TUNER_V * (self.world.size("gain") or 1))
