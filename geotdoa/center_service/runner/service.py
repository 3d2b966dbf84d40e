"""The center as one service. It holds the store and the ports, and makes the rest anew at each reload.

FTP sessions, inbox -> archive -> the loop -> workers
"""

import logging
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from typing import Self

from geotdoa.center_service.catalog.versions import tidy_catalog
from geotdoa.center_service.config import CenterConfig, changed_keys, key_texts
from geotdoa.center_service.ingest.archive import Archive, Rejected
from geotdoa.center_service.ingest.ftp_server import FtpServer
from geotdoa.center_service.ingest.inbox import Inbox
from geotdoa.center_service.ingest.retention import RetentionClock, trim_archive, trim_rejected
from geotdoa.center_service.ingest.uploads import Uploads
from geotdoa.center_service.monitoring.server import serve_metrics
from geotdoa.center_service.monitoring.service_state import ServiceState, write_service_state
from geotdoa.center_service.network.beam import BEAM
from geotdoa.center_service.quiet_log import QuietLog
from geotdoa.center_service.runner.catch_up import CatchUp
from geotdoa.center_service.runner.loop import Loop
from geotdoa.center_service.runner.pool import Processes, Room
from geotdoa.center_service.runner.present_names import adopt_present_names
from geotdoa.center_service.runner.repeater import Repeater
from geotdoa.center_service.store.folders import OUTSIDE_ORBITS, remove_leftovers
from geotdoa.center_service.store.positions import misplaced_stations
from geotdoa.center_service.store.renaming import require_mergeable
from geotdoa.center_service.store.writer import Store, StoreWatch
from geotdoa.common.config import Address
from geotdoa.common.errors import GeotdoaError
from geotdoa.common.times import DAY_S

log = logging.getLogger(__name__)

_STOP_TIMEOUT_S = 10.0
_RELOAD_TIMEOUT_S = 60.0  # within systemd's watchdog
_TELL_S, _CHORES_S = 0.5, 60.0
_STUCK_S = 600.0


class Service:
    """`with Service(config) as service:` runs it in the background. Port 0 means any free port."""

    ftp_address: Address
    metrics_address: Address

    def __init__(self, config: CenterConfig) -> None:
        self._config, self._config_fault = config, ""
        self._key_texts = key_texts(config)
        self._threads: list[Repeater] = []
        self._resources = ExitStack()
        self._told: ServiceState | None = None
        self._telling = threading.Lock()

    def __enter__(self) -> Self:
        """Take the data folder and the ports, and start. Raises GeotdoaError."""
        try:
            self._start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        """Stop within seconds. Work that is cut short is taken up at the next start."""
        self._resources.close()

    def reload(self, load: Callable[[], CenterConfig]) -> None:
        """Run on the config that `load` gives, or on the old one if that is bad. Uploads go on meanwhile.

        Raises GeotdoaError only if a stage hangs.
        """
        try:
            wanted = load()
            config = _with_fixed_keys(wanted, self._config)
            require_mergeable(self._store, config)
            changed = changed_keys(self._key_texts, config)
            stages = _Stages(config, self._store, self._clock) if changed else self._stages
            self._ftp.configure(config, stages.uploads)
        except (GeotdoaError, OSError) as error:
            self._config_fault = f"the reload failed, and the old config stays in use: {error}"
        else:
            if changed:
                self._change_over(stages)
            log.info("reloaded the config; %s changed", ", ".join(changed) or "no key")
            fixed = ", ".join(changed_keys(key_texts(config), wanted))
            self._config_fault = fixed and f"{fixed} cannot change while the center runs; restart it"
        if self._config_fault:
            log.error("%s", self._config_fault)
        self._tell_state()

    def is_idle(self) -> bool:
        """Whether all files are in, and all that follows from them is built or has its reason."""
        return self._stages.catch_up.is_done and self._stages.inbox.is_idle() and self._stages.loop.is_idle()

    def stuck(self) -> list[str]:
        """The threads that hang."""
        return [thread.name for thread in (*self._threads, *self._stages.threads) if thread.is_stuck]

    def require_store(self) -> None:
        """Raise GeotdoaError if the database's file was deleted or replaced."""
        self._watch.require_same_file()

    def status(self) -> str:
        """One line on the state of things."""
        heard = sum(time.time() - contact_s < 600 for _, contact_s in self._store.senders().values())
        waiting = sum(self._store.backlog(target).waiting for target in (*self._config.target, BEAM))
        stations = len(self._config.in_service(time.time()))
        return f"{heard} of {stations} stations in contact, {waiting} minutes to correlate"

    def _start(self) -> None:
        config, keep = self._config, self._resources.enter_context
        self._store = store = keep(Store(config.data_dir))
        adopt_present_names(config, store)
        self._clock, self._watch = RetentionClock(config.data_dir, store), StoreWatch(store)
        self._stages = _Stages(config, store, self._clock)
        self._ftp = keep(closing(FtpServer(config, store, self._stages.uploads)))
        self._tell_state()
        self._metrics = keep(closing(serve_metrics(config)))
        self.ftp_address, self.metrics_address = self._ftp.address, self._metrics.address
        self._resources.callback(self._stop)
        self._threads = [
            Repeater("FTP", self._ftp.step, _STUCK_S),
            Repeater("checking the store", self._watch.step, StoreWatch.LIMIT_S),
            Repeater("telling the state", self._tell_state, _STUCK_S),
        ]
        self._stages.start()

    def _stop(self) -> None:
        deadline_s = time.monotonic() + _STOP_TIMEOUT_S
        for thread in self._threads:
            thread.ask_to_stop()
        self._stages.stop(_STOP_TIMEOUT_S)
        for thread in self._threads:
            thread.join(deadline_s - time.monotonic())

    def _change_over(self, stages: "_Stages") -> None:
        if hung := self._stages.stop(_RELOAD_TIMEOUT_S):
            raise GeotdoaError(f"{', '.join(hung)} hangs; stopping, to be started again")
        with stages.uploads.archive.lock:  # uploads already go to the new stages
            adopt_present_names(stages.config, self._store)
        self._stages, self._config, self._key_texts = stages, stages.config, key_texts(stages.config)
        self._metrics.collector.config = stages.config
        stages.start()

    def _tell_state(self) -> float:
        with self._telling, suppress(OSError):  # a full disk has its own alert
            store_fault = self._store.damage or self._stages.catch_up.fault
            state = ServiceState(self._key_texts, self._config_fault, store_fault)
            if state != self._told:
                write_service_state(self._config.data_dir, state)
                self._told = state
        return _TELL_S


class _Stages:
    """All that the service makes from one config. They meet in the store, and nothing runs before `start`."""

    def __init__(self, config: CenterConfig, store: Store, clock: RetentionClock) -> None:
        self.config, self._store, self._clock = config, store, clock
        self.threads: list[Repeater] = []
        self._pool = Processes(Room(light=config.pipeline.workers, java=1))  # a fit takes half a gigabyte
        self.loop = Loop(
            config, store, self._pool, clock=time.time, is_catching_up=lambda: not self.catch_up.is_done
        )
        self._archive, self._rejected = Archive(config, store, self.loop.wake.set), Rejected(config, store)
        self.uploads = Uploads(config, self._archive, self._rejected)
        self.catch_up: CatchUp = CatchUp(config, store, self._archive)
        self._new_file = threading.Event()
        self.inbox = Inbox(config, self._archive, self._rejected, self._new_file.set)
        self._position_log = QuietLog(log, DAY_S)

    def start(self) -> None:
        (self.config.data_dir / OUTSIDE_ORBITS).mkdir(exist_ok=True)
        tidy_catalog(self.config, time.time())  # before the loop takes a half-swapped entry for a deleted one
        self.threads = [
            Repeater("catching up", self.catch_up.step, _STUCK_S),
            Repeater("the inbox", self.inbox.step, _STUCK_S, self._new_file),
            Repeater("the loop", self.loop.step, _STUCK_S, self.loop.wake),
            Repeater("retention", self._keep_space, _STUCK_S),
            Repeater("tidying", self._tidy, _STUCK_S),
        ]

    def stop(self, timeout_s: float) -> list[str]:
        """Returns the threads that did not end. Work that is cut short is taken up by the next stages."""
        for thread in self.threads:
            thread.ask_to_stop()
        deadline_s = time.monotonic() + timeout_s
        hung = [thread.name for thread in self.threads if not thread.join(deadline_s - time.monotonic())]
        self._pool.close()
        self.inbox.close()
        return hung

    def _tidy(self) -> float:
        self._store.queue_failed_minutes(time.time())
        remove_leftovers(self.config.data_dir)
        tidy_catalog(self.config, time.time())
        return DAY_S

    def _keep_space(self) -> float:
        now_s, trusted_s = time.time(), self._clock.now_s(self.config)
        trim_rejected(self.config, self._store, self._rejected, trusted_s)
        if trim_archive(self.config, self._store, self._archive, trusted_s):
            return 0.05  # lets uploads in between batches
        self.uploads.sweep()
        tolerance_m = self.config.pipeline.position_tolerance_m
        for one in misplaced_stations(self._store, self.config.station, tolerance_m, now_s - 3600, now_s):
            self._position_log.warn(one.station, one.warning)
        return _CHORES_S


def _with_fixed_keys(wanted: CenterConfig, running: CenterConfig) -> CenterConfig:
    """`wanted`, with the running values of the keys that only a start can change."""
    return replace(
        wanted,
        data_dir=running.data_dir,
        ftp=replace(wanted.ftp, listen=running.ftp.listen, tls=running.ftp.tls),
        metrics=replace(wanted.metrics, listen=running.metrics.listen),
    )
