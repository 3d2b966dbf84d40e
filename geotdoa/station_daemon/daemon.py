"""Puts the station together, and runs it as a service."""

import logging
import signal
import threading
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

from geotdoa.common import hangup, notify
from geotdoa.common.config import differing_keys, value_texts
from geotdoa.common.errors import GeotdoaError
from geotdoa.station_daemon import data_dir
from geotdoa.station_daemon.capture.recorder import Recorder, watch
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.config import StationConfig
from geotdoa.station_daemon.gps.interface import Gps
from geotdoa.station_daemon.loop import Loop
from geotdoa.station_daemon.monitor import Monitor, serve_metrics
from geotdoa.station_daemon.outbox import Outbox
from geotdoa.station_daemon.radio.interface import Radio
from geotdoa.station_daemon.scheduling import Planner, ScheduleKeeper
from geotdoa.station_daemon.scope.interface import Scope
from geotdoa.station_daemon.tuning import Plan
from geotdoa.station_daemon.uplink.ftp import FtpLink
from geotdoa.station_daemon.uplink.sender import Sender

log = logging.getLogger(__name__)

_LAST_UPLOAD_S = 3.0


@dataclass
class Station:
    recorder: Recorder
    loop: Loop
    outbox: Outbox
    sender: Sender
    monitor: Monitor
    planner: Planner
    link: FtpLink | None

    @classmethod
    def build(
        cls,
        config: StationConfig,
        gps: Gps,
        device: Scope | Radio,
        clock: Clock,
        loop: type[Loop] = Loop,
        plan: Plan | None = None,
    ) -> Self:
        """No device is opened and no thread is started. A `plan` takes the place of schedule and config."""
        link = FtpLink(config.station, config.uplink) if config.uplink.address else None
        keeper = ScheduleKeeper(config.station, config.data_dir, clock) if config.radio else None
        planner = Planner(config, keeper)
        plan = plan or planner.plan
        recorder = Recorder(gps, watch(config, device, clock, plan), clock)
        outbox = Outbox(config.data_dir, config.outbox, clock)
        sender = Sender(outbox, link, clock, config.uplink.max_backoff_s, keeper)
        monitor = Monitor(recorder, outbox, sender, planner)
        return cls(
            recorder, loop(config, recorder, outbox, monitor, plan), outbox, sender, monitor, planner, link
        )

    def reload(self, load: Callable[[], StationConfig]) -> None:
        """Run on the config that `load` gives, or on the old one if that is bad. No device is touched."""
        running = self.planner.config
        try:
            wanted = load()
            config = _with_fixed_keys(wanted, running)
            link = FtpLink(config.station, config.uplink, self.link) if config.uplink.address else None
        except (GeotdoaError, OSError) as error:
            fault = f"the reload failed, and the old config stays in use: {error}"
        else:
            self.planner.config = self.loop.config = config
            self.outbox.settings, self.link = config.outbox, link
            self.sender.use(link, config.uplink.max_backoff_s)
            changed = differing_keys(value_texts(running), value_texts(config))
            log.info("reloaded the config; %s changed", ", ".join(changed) or "no key")
            fixed = differing_keys(value_texts(config), value_texts(wanted))
            if link and link.has_stale_secret():
                fixed.append("the password that systemd handed over")
            fault = f"{', '.join(fixed)} cannot change while the station runs; restart it" if fixed else ""
        if fault:
            log.error("%s", fault)
        self.monitor.note_reload(fault)


def run_daemon(
    config: StationConfig,
    gps: Gps,
    device: Scope | Radio,
    clock: Clock,
    load: Callable[[], StationConfig] | None = None,
) -> None:
    """Run until SIGTERM or SIGINT, and on SIGHUP take up the config that `load` gives.

    Raises GeotdoaError when a restart is the next thing to try.
    """
    hangup.catch()
    notify.log_to_journal("geotdoa-station", STATION=config.station, TARGET=config.target or "")
    with data_dir.claim(config.data_dir):
        signals: list[int] = []
        for number in signal.SIGTERM, signal.SIGINT:
            signal.signal(number, lambda received, _: signals.append(received))
        station = Station.build(config, gps, device, clock)
        if config.metrics.enabled:
            serve_metrics(station.monitor, config.metrics.listen)
        uplink = threading.Thread(target=station.sender.run, name="uplink", daemon=True)
        uplink.start()
        destination = config.uplink.address or f"{config.data_dir} only, since there is no uplink.address"
        log.info(
            "station %s records %s; files go to %s", config.station, station.planner.describe(), destination
        )
        notify.ready()
        try:
            while not signals and uplink.is_alive():
                if hangup.take():
                    station.reload(load or (lambda: config))
                station.loop.run(until=lambda: bool(signals) or hangup.is_pending() or not uplink.is_alive())
        finally:
            notify.stopping()
            station.loop.close()
            _finish_uploads(station, uplink)
    if not signals:
        raise GeotdoaError(station.sender.restart_reason or "the uplink's thread has died; restart the daemon")
    log.info("stopped, with %d files waiting", len(station.outbox))


def _finish_uploads(station: Station, uplink: threading.Thread) -> None:
    """Give a working link a moment for the last file. Files that stay are sent after the next start."""
    for _ in range(30):
        if len(station.outbox) and station.sender.uploaded and not station.sender.error:
            uplink.join(_LAST_UPLOAD_S / 30)
    station.sender.stop.set()
    station.outbox.arrival.set()


def _with_fixed_keys(wanted: StationConfig, running: StationConfig) -> StationConfig:
    """`wanted`, with the running values of the keys that only a start can change: those that set up a device,
    a folder or a port.
    """
    config = replace(running, k_round=wanted.k_round, outbox=wanted.outbox, uplink=wanted.uplink)
    if running.radio is None or wanted.radio is None:
        # A scope's delay is set in the GPS receiver, and belongs to its target.
        is_same_setup = (wanted.radio, wanted.pps_delay_s) == (running.radio, running.pps_delay_s)
        return replace(config, target=wanted.target) if is_same_setup else config
    if wanted.radio.lnb_oscillator_hz != running.radio.lnb_oscillator_hz:
        return config  # the new carrier may be meant for the new LNB
    radio = replace(
        running.radio,
        frequency_hz=wanted.radio.frequency_hz,
        symbol_rate_hz=wanted.radio.symbol_rate_hz,
        lnb_output_hz=wanted.radio.lnb_output_hz,
    )
    return replace(config, target=wanted.target, pps_delay_s=wanted.pps_delay_s, radio=radio)
