"""Run the center: take the stations' files by FTP and from the inbox, correlate them, publish an orbit for
each day, and serve metrics. It runs until SIGTERM or Ctrl-C, and serves every target in the config.
SIGHUP makes it read the config again.

example:
  geotdoa-center serve --config center.toml
"""

import argparse
import logging
import signal
import time
from contextlib import suppress

from geotdoa.center_service.commands.options import add_config, config_of, target_of
from geotdoa.center_service.runner.service import Service
from geotdoa.center_service.store.database import StoreError
from geotdoa.common import hangup, notify
from geotdoa.common.errors import GeotdoaError

log = logging.getLogger(__name__)

_BEAT_S = 0.25


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)


def run(args: argparse.Namespace) -> int:
    stop_signals: list[int] = []
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, lambda caught, _: stop_signals.append(caught))
    notify.log_to_journal("geotdoa-center")
    config = config_of(args)
    if args.target is not None:
        target_of(args, config)
    with Service(config) as service:
        protocol = "FTPS" if config.ftp.tls == "required" else "plain FTP"
        log.info(
            "%s on %s, metrics on %s, data in %s",
            protocol,
            service.ftp_address,
            service.metrics_address,
            config.data_dir,
        )
        notify.ready()
        told = ""
        while not stop_signals:
            if hangup.take():
                service.reload(lambda: config_of(args))
            service.require_store()
            if stuck := service.stuck():
                raise GeotdoaError(f"{', '.join(stuck)} hangs; stopping, to be started again")
            with suppress(StoreError):  # the stages report that themselves
                if (status := service.status()) != told:
                    notify.status(told := status)
            notify.feed_watchdog()
            time.sleep(_BEAT_S)
        notify.stopping()
    log.info("stopped")
    return 0
