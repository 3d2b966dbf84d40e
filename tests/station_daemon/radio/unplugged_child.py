"""A daemon whose radio is unplugged at second 36 of its world. UHD's abort is to end the process.

Arguments: the data folder; `library` or `emulator`; `carrier` or `band`; and `run` or `stop`.
"""

import resource
import sys
from pathlib import Path

from geotdoa.simulator.signal import Dish
from support.band_rig import known_downlink
from support.radio_rig import KU, RadioRig, make_radio_bench, through_soapysdr

UNPLUGGED_S = 36.5

if __name__ == "__main__":
    folder, route, payload, end = sys.argv[1:]
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    band = {"target": None, "dish": Dish([known_downlink(KU.frequency_hz)], KU.lnb_oscillator_hz)}
    bench = make_radio_bench(
        Path(folder), f"radio-unplugged:{UNPLUGGED_S}", **band if payload == "band" else {}
    )
    bench.b200.may_abort = True
    station = RadioRig(through_soapysdr(bench) if route == "library" else bench)
    station.run_to(UNPLUGGED_S if end == "stop" else UNPLUGGED_S + 10).station.loop.close()
