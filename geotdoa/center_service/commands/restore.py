"""Put a backup back, and take in what the archive holds beyond it. Stop the service first.

Nothing is lost: newer data, catalog entries, config and secrets stay, and what is replaced goes to `replaced/`
in data_dir. If it is cut short, run it again.

With no FILE, the store is made from what can be read of it and from the archive. Entries whose data is gone
then stay as they are for good.

example:
  geotdoa-center restore --config center.toml /backup/center.zip
"""

import argparse
import logging
from pathlib import Path

from geotdoa.center_service.commands.options import add_config
from geotdoa.center_service.tools.backups.restoring import restore
from geotdoa.common.errors import UsageError

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_config(parser)
    parser.add_argument(
        "file", type=Path, nargs="?", metavar="FILE", help="what `backup` wrote, in either form"
    )


def run(args: argparse.Namespace) -> int:
    if args.file and not args.file.is_file():
        raise UsageError(f"{args.file} is not a file; name one that `geotdoa-center backup` wrote")
    restore(args.config, args.file)
    log.info("restored; start the service, which brings the catalog up to date")
    return 0
