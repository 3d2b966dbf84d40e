"""Record a satellite's signal on each GPS pulse, and send it to the center.

example:
  geotdoa-station check --config station.toml
"""

from collections.abc import Sequence

from geotdoa.common import hangup

COMMANDS = {
    "run": "run the daemon: capture, keep and upload",
    "check": "try the GPS, the scope or radio, the signal and the uplink, and say what to fix",
    "status": "show the state of the running daemon",
    "scan": "sweep the band with the radio, and list and plot its carriers",
    "level": "show the level at the radio, live, to point the dish",
    "gps": "decode a GPS receiver's stream, recorded or live",
    "edges": "record pairs of PPS edges, to measure the scope's sample rate",
    "import": "turn GPS-timed I,Q recordings from other receivers into capture files",
}


def main(argv: Sequence[str] | None = None) -> int:
    hangup.catch_if_command("run", argv)
    from geotdoa.common.cli import run_program

    return run_program("geotdoa-station", __doc__, "geotdoa.station_daemon.commands", COMMANDS, argv)
