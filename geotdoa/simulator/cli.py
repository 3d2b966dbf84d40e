"""Try geotdoa with no hardware.

example:
  geotdoa-sim demo --out demo
"""

from collections.abc import Sequence

from geotdoa.common import hangup

COMMANDS = {
    "demo": "run a whole network on this machine, from signal to catalog",
    "captures": "write synthetic capture files",
    "station": "run the real station daemon on emulated devices",
}


def main(argv: Sequence[str] | None = None) -> int:
    hangup.catch_if_command("station", argv)
    from geotdoa.common.cli import run_program

    return run_program("geotdoa-sim", __doc__, "geotdoa.simulator.commands", COMMANDS, argv)
