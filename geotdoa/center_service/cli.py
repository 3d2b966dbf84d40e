"""Turn the stations' capture files into a daily orbit catalog.

example:
  geotdoa-center fit --config center.toml tdoa.csv --out entry
"""

from collections.abc import Sequence

from geotdoa.common import hangup

COMMANDS = {
    "serve": "run the service: FTP, inbox, correlation, daily orbits, metrics",
    "status": "show the state of the network",
    "enroll": "give a station its account and its config",
    "schedule": "print what a station's radio is told to record",
    "process": "bring capture files, a TDOA table or a TDM into the store and the catalog",
    "correlate": "turn capture files into a TDOA table",
    "survey": "list the satellites that capture files hold, and print the config that tracks them",
    "export": "print the store's TDOA table",
    "backup": "copy the center, or only its database, while the service runs",
    "restore": "put a backup back, or mend the store from the archive",
    "iers": "renew the table of the Earth's orientation and leap seconds",
    "versions": "list an entry's versions, accept a refit that was held back, or get a version back",
    "fit": "turn a TDOA table or TDM into one catalog entry",
    "locate": "find the satellite at each epoch by multilateration",
    "compare": "hold a catalog entry against another orbit",
    "identify": "find which satellite of some orbit files an entry is of",
    "approaches": "find when two satellites are closest, and how well that is known",
    "ephemeris": "print positions, or directions from a site, for any span and step",
    "spectrum": "find the periods in a long TDOA series",
    "plan": "work out PPS delays, dish pointing and the accuracy to expect",
    "calibrate": "find hardware delays and sample rates",
    "inspect": "show what a capture file holds and what is wrong with it",
}


def main(argv: Sequence[str] | None = None) -> int:
    hangup.catch_if_command("serve", argv)
    from geotdoa.common.cli import run_program

    return run_program("geotdoa-center", __doc__, "geotdoa.center_service.commands", COMMANDS, argv)
