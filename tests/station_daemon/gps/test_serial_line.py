import os
from pathlib import Path

import pytest

from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.gps.serial_line import SerialLine


def test_an_impossible_speed_is_a_fault_of_the_port():
    far, near = os.openpty()
    with pytest.raises(DeviceError, match=os.ttyname(near)):
        SerialLine(Path(os.ttyname(near)), 96_000_000_000, "none")
    os.close(far)
    os.close(near)


def test_a_port_that_nobody_drains_fails_and_does_not_hang():
    far, near = os.openpty()
    line = SerialLine(Path(os.ttyname(near)), 9600, "none")
    line.write(b"\x10\x03")
    assert os.read(far, 10) == b"\x10\x03"
    with pytest.raises(DeviceError, match="takes no more data"):
        for _ in range(1000):
            line.write(bytes(1000))
    line.close()
    os.close(far)
    os.close(near)
