"""The driver, through the real SoapySDR library."""

import subprocess
import sys
from dataclasses import replace

import pytest

from geotdoa.common import notify
from geotdoa.simulator.emulators.b200 import Board
from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.radio import soapy
from geotdoa.station_daemon.radio.interface import LostBurstError
from geotdoa.station_daemon.radio.soapy import SoapyRadio
from support.radio_rig import KU


def test_the_driver_sets_everything_and_uses_the_rate_that_it_reads_back(radio_bench):
    bench = radio_bench(library=True, radio=replace(KU, gain_db=33, clock_source="external"))
    bench.device.open(50_000_001)
    assert bench.device.tick_rate_hz == pytest.approx(50_000_000.798, abs=1e-3)
    assert bench.b200.settings == {
        "MasterClockRate": bench.device.tick_rate_hz,
        "SampleRate": bench.device.tick_rate_hz,
        "ClockSource": "external",
        "TimeSource": "external",
        "Antenna": "RX2",
        "Bandwidth": 50e6,
        "Frequency": 1791e6,
        "Gain": 33,
        "GainMode": False,
    }
    assert bench.device.has_reference() and bench.device.description == "radio B200"
    bench.device.close()


@pytest.mark.parametrize(
    ("ignored", "why"),
    [
        ("PPS", "cannot latch its counter on a PPS"),
        ("TimeSource", "PPS source: set to external, it reads none"),
        ("ClockSource", "clock source"),
        ("MasterClockRate", "master clock in Hz: set to 50000000, it reads 16000000"),
        ("SampleRate", "sample rate"),
        ("Antenna", "input socket"),
        ("Frequency", "frequency"),
        ("Gain", "gain in dB"),
        ("GainMode", "gain control"),
    ],
)
def test_a_radio_that_ignores_a_setting_is_refused_with_the_reason(radio_bench, ignored, why):
    bench = radio_bench(library=True, radio=replace(KU, clock_source="external"))
    bench.b200.ignored.add(ignored)
    with pytest.raises(DeviceError, match=why):
        bench.device.open(50e6)
    bench.device.close()


@pytest.mark.parametrize(
    ("fault", "why"),
    [
        ("late-commands", "too late"),
        ("overflows", "overflowed"),
        ("lost-packets", "gap|not from the time"),
        ("short-reads", "did not come"),
    ],
)
def test_a_lost_burst_is_named_and_does_not_spoil_the_next(radio_bench, fault, why):
    bench = radio_bench(f"{fault}:0:5:1", library=True)
    radio = bench.device

    def burst():
        first_ns = radio.counter_ns() + 10_000_000
        radio.order_burst(first_ns, 9000)
        bench.clock.sleep(0.02)
        return radio.read_burst(first_ns, 9000).first_ns - first_ns

    radio.open(50e6)
    with pytest.raises(LostBurstError, match=why):
        burst()
    bench.clock.sleep(5)
    assert abs(burst()) <= 10
    radio.close()


def test_a_radio_that_does_not_wait_for_its_time_gives_no_record(radio_rig):
    station = radio_rig(library=True)
    station.bench.b200.ignored.add("TimedBursts")
    assert "not from the time" in station.run_to(25).station.monitor.health().problems["scope_failed"]
    assert station.seconds_kept(26) == set()


def test_a_missing_radio_and_a_missing_library_each_have_their_cure(radio_bench, monkeypatch):
    radio_bench(library=True)
    with pytest.raises(DeviceError, match=r"no radio opens as driver=geotdoa.*uhd_images_downloader"):
        SoapyRadio(replace(KU, device="driver=geotdoa")).open(50e6)
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    with pytest.raises(DeviceError, match="install Debian's python3-soapysdr"):
        SoapyRadio(KU).open(50e6)


@pytest.mark.parametrize("model", ["B200mini", "B205mini"])
def test_a_mini_is_refused_10_mhz_with_the_reason(radio_bench, model):
    radio_bench(library=True, board=Board(model=model)).device.open(50e6)
    bench = radio_bench(library=True, board=Board(model=model), radio=replace(KU, clock_source="external"))
    with pytest.raises(DeviceError, match=f'{model} has one socket.*radio.clock_source = "internal"'):
        bench.device.open(50e6)


@pytest.mark.parametrize(("product", "is_named"), [("2500/23/0", True), ("2500/230/0", False)])
def test_a_b206mini_that_uhd_does_not_find_is_named(radio_bench, monkeypatch, tmp_path, product, is_named):
    (tmp_path / "2-1").mkdir()
    (tmp_path / "2-1/uevent").write_text(f"DEVTYPE=usb_device\nDRIVER=usb\nPRODUCT={product}\nTYPE=0/0/0\n")
    monkeypatch.setattr(soapy, "USB_DEVICES", tmp_path)
    with pytest.raises(DeviceError, match="no radio opens") as refusal:
        radio_bench(library=True, board=Board(model="B206mini")).device.open(50e6)
    assert ("B206mini on USB needs UHD 4.9" in str(refusal.value)) == is_named


def test_the_watchdog_waits_for_a_slow_fpga_and_for_nothing_else(radio_rig, monkeypatch):
    station = radio_rig(board=Board(fpga_load_s=70))
    fed_s, timeout_s = 0.0, 60.0

    def systemd(message):
        nonlocal fed_s, timeout_s
        assert station.world.now() - fed_s < timeout_s
        name, value = message.split("=", 1)
        fed_s = station.world.now() if name in ("WATCHDOG", "WATCHDOG_USEC") else fed_s
        timeout_s = int(value) / 1e6 if name == "WATCHDOG_USEC" else timeout_s

    monkeypatch.setenv("WATCHDOG_USEC", "60000000")
    monkeypatch.setattr(notify, "_send", systemd)
    assert 89 in station.seconds_kept(90) and timeout_s == 60


def test_a_station_with_a_scope_never_imports_the_library(tmp_path):
    (tmp_path / "SoapySDR.py").write_text("raise SystemExit(3)")
    script = f"import sys; sys.path.insert(0, {str(tmp_path)!r}); import geotdoa.station_daemon.commands.run"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=60)
