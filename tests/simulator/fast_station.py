"""`geotdoa-sim station` in virtual time, with the real SoapySDR between the driver and the emulated radio.

Arguments: the Unix time to start at, the seconds to run for, and those of the command.
"""

import signal
import sys
from pathlib import Path

from geotdoa.common.schedule import FILE_NAME
from geotdoa.simulator.cli import main
from geotdoa.simulator.commands import station
from geotdoa.simulator.emulators.bench import RadioBench
from geotdoa.simulator.emulators.world import World
from support.center import wait_for
from support.radio_rig import through_soapysdr


def bench_in_step_with_the_uplink(config, world, *others):
    """The uplink's thread works in real time, so the world waits for its schedule, and for its last upload."""

    def keep_step():
        if world.now() > 5:  # the daemon has started by then
            wait_for(Path(config.data_dir, FILE_NAME).exists)
        if world.now() > run_s:
            wait_for(lambda: not any(Path(config.data_dir, "outbox").glob("*.zip")))
            signal.raise_signal(signal.SIGTERM)

    world.clock.listeners.append(keep_step)
    return through_soapysdr(RadioBench(config, world, *others))


if __name__ == "__main__":
    start_s, run_s = map(float, sys.argv[1:3])
    station.World = lambda _, faults, **__: World(start_s, faults)
    station.RadioBench = bench_in_step_with_the_uplink
    sys.exit(main(["station", *sys.argv[3:]]))
