"""Copy the database as it is at one instant. It works while the service runs, which a plain copy does not.

With --all, FILE is a zip that also holds the config, the files that it names, the secrets, and everything in
data_dir but `archive/`, `replaced/`, `uploads/` and temporary files.
`geotdoa-center restore` takes either form.

example:
  geotdoa-center backup --config center.toml --all --replace /backup/center.zip
"""

import argparse
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path

from geotdoa.center_service.commands.options import add_config, config_of
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.monitoring.backup_state import reporting_backup
from geotdoa.center_service.store.reader import read_store
from geotdoa.center_service.tools.backups.making import write_backup
from geotdoa.common.errors import GeotdoaError, UsageError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument("file", type=Path, metavar="FILE", help="where to put the copy")
    parser.add_argument("--all", action="store_true", help="copy all that a new machine needs, as a zip")
    parser.add_argument(
        "--replace", action="store_true", help="replace FILE, unless it holds more than the copy"
    )
    parser.add_argument(
        "--daily", action="store_true", help="raise the alert BackupFailing if this fails, or stops being run"
    )


def run(args: argparse.Namespace) -> int:
    config = config_of(args)
    with reporting_backup(config.data_dir) if args.daily else nullcontext():
        _back_up(args, config)
    return 0


def _back_up(args: argparse.Namespace, config: CenterConfig) -> None:
    copy: Path = args.file
    with read_store(config.data_dir, as_stored=True) as store:
        if not store.exists:
            raise GeotdoaError(f"there is no store at {store.path}; check data_dir in {args.config}")
        own_files = [f"{store.path.resolve()}{suffix}" for suffix in ("", "-wal", "-shm")]
        if copy.is_dir() or str(copy.resolve()) in own_files:
            raise UsageError(f"{copy} is a folder or the store itself; name a new file")
        if copy.exists() and not args.replace:
            raise UsageError(f"{copy} exists; name a new file, or add --replace")
        if not os.access(copy.parent, os.W_OK):
            raise UsageError(f"{copy.parent} is not a folder that this user may write; name another")
        with _unwinding_on_sigterm():
            write_backup(args.config, config, store, copy, whole=args.all)
    log.info("wrote %s, %.1f MB", copy, copy.stat().st_size / 1e6)


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    """Turn SIGTERM into an exit, so that a stopped backup removes its unfinished copy at once."""
    with ExitStack() as stack:
        with suppress(ValueError):  # only the main thread gets signals
            before = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
            stack.callback(signal.signal, signal.SIGTERM, before)
        yield
