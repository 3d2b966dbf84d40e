"""Literal bytes are those that other people's drivers and USB traces give for this scope."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from geotdoa.common.errors import UsageError
from geotdoa.simulator.emulators.dso5200a import FIRMWARE_HEX
from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.scope import fx2
from geotdoa.station_daemon.scope.drivers import dso5200a
from geotdoa.station_daemon.scope.interface import await_trigger
from geotdoa.station_daemon.scope.settings import ScopeSettings

RAMP = np.linspace(-0.3, 0.3, 10240) * (1 - 0.5j)


def test_the_set_up_on_the_wire(bench):
    desk = bench()
    desk.scope.open()
    desk.scope.arm()
    assert [transfer.hex(" ") for transfer in desk.dso.transfers] == [
        "0e 00 1d 00 02 00 00 00",
        "0c 00 00 00 02 00",
        "0d 00 00 d8 07 ff fe ff 0f ff",
        "07 00 00 00 00 00 00 00",
        "b5 00 fb f7 02 df bf 10 fe" + " 00" * 9,
        "b4 07 7e 08 5b 08 fc" + " 00" * 11,
        "03 00",
        "04 00",
    ]


@pytest.mark.parametrize(
    ("changes", "command"),
    [
        ({"trigger_source": 2}, "0e 00 15 00 02 00 00 00"),
        ({"trigger_source": 1, "trigger_mode_byte": 0}, "0e 00 0d 00 00 00 00 00"),
        ({"trigger_slope": "falling"}, "0e 00 3d 00 02 00 00 00"),
        ({"sample_rate_hz": 100e6}, "0c 00 00 00 03 00"),
        ({"sample_rate_hz": 25e6}, "0c 00 ff ff 02 00"),
        ({"pre_trigger_samples": 0}, "0d 00 ff d7 07 ff ff ff 0f ff"),
        ({"pre_trigger_samples": 5120}, "0d 00 ff eb 07 ff ff eb 0f ff"),
    ],
)
def test_settings_on_the_wire(changes, command):
    assert bytes.fromhex(command) in dso5200a.setup_commands(ScopeSettings(**changes))


def test_ranges_and_coupling():
    assert dso5200a.relays(ScopeSettings(range_v=1, coupling="dc"))[:8].hex(" ") == "00 fb 08 fd df 40 ef fe"
    assert dso5200a.relays(ScopeSettings(range_v=45))[:8].hex(" ") == "00 04 08 02 20 40 10 fe"


def test_a_blank_eeprom_gives_typical_offsets():
    assert dso5200a.levels(b"\xff" * 80, 7)[:6].hex(" ") == "07 80 08 58 00 07"


def test_the_worked_example_of_a_sample():
    data = bytearray(40960)
    data[9320:9322], data[29800:29802] = b"\xfe\x01", b"\x06\x00"
    samples = dso5200a.decode(bytes(data), dso5200a.ready_at(bytes.fromhex("07 00 34 12"), gray=False))
    assert samples[0] * 511.5 + 511.5 * (1 + 1j) == pytest.approx(513 + 510j)
    assert (samples[1:] == -1 - 1j).all()


@pytest.mark.parametrize("state", [0, 1, 2, 3, 127])
def test_only_state_7_is_ready(state):
    assert dso5200a.ready_at(bytes([state, 0, 0, 0]), gray=False) is None


@pytest.mark.parametrize(("gray", "rate_hz"), [(False, 50e6), (True, 25e6), (False, 100e6)])
def test_a_record_comes_out_centred_and_in_time_order(bench, gray, rate_hz):
    desk, rates = bench(scope=ScopeSettings(gray_trigger_point=gray, sample_rate_hz=rate_hz)), []
    desk.dso.gray, desk.dso.inputs_v = gray, lambda edge, rate, before: rates.append(rate) or RAMP
    desk.scope.open()
    assert await_trigger(desk.scope, desk.clock, 2)
    assert np.abs(desk.scope.read() * 0.472 - RAMP).max() < 0.01 and rates == [rate_hz]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (None, "set scope.firmware_file"),
        (FIRMWARE_HEX.replace("67", "68"), "line 2: not Intel HEX"),
        (FIRMWARE_HEX.rpartition(":")[0], "cut short"),
        (":0100000000FF\n:00000001FF\n", "did not start its firmware"),
        ("MZ\x90", "line 1"),
    ],
)
def test_bad_firmware_is_named(bench, tmp_path, content, words):
    desk = bench()
    (tmp_path / "f.hex").write_text(content or "")
    with pytest.raises(DeviceError, match=words):
        desk.scope_with(replace(desk.config.scope, firmware_file=content and tmp_path / "f.hex")).open()


def test_firmware_as_windows_saves_it(tmp_path):
    (tmp_path / "f.hex").write_bytes(b"\xef\xbb\xbf:0300300002337A1E\r\n:00000001FF\r\n\x1a")
    assert fx2.read_image(tmp_path / "f.hex") == [(0x30, b"\x02\x33\x7a")]


@given(st.integers(1, 15), st.sampled_from("0123456789ABCDEF:x"))
def test_any_changed_digit_of_firmware_is_caught(tmp_path_factory, at, digit):
    line, path = ":0300300002337A1E", tmp_path_factory.getbasetemp() / "changed.hex"
    path.write_text(f"{line[:at]}{digit if digit != line[at] else 'x'}{line[at + 1 :]}\n:00000001FF\n")
    with pytest.raises(DeviceError):
        fx2.read_image(path)


def test_the_port_chooses_the_scope(bench):
    desk = bench()
    desk.scope_with(replace(desk.config.scope, usb_port="1-2.3")).open()
    with pytest.raises(DeviceError, match="no DSO-5200A on USB port 1-4"):
        desk.scope_with(replace(desk.config.scope, usb_port="1-4")).open()


def test_the_labelled_rate_is_refused(bench):
    with pytest.raises(UsageError, match="really 50e6"):
        bench().scope_with(ScopeSettings(sample_rate_hz=51.2e6))
