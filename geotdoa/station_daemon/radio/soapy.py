"""The USRP B200 family, through SoapySDR.

SoapySDR lets a module accept any call and ignore it, so every setting is read back, and every piece of a burst
must carry the time at which it was expected.
"""

import contextlib
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from geotdoa.station_daemon.devices import DeviceError
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ, Burst, LostBurstError
from geotdoa.station_daemon.radio.settings import RadioSettings

# From SoapySDR's Constants.h and Errors.h, so that an emulated device needs no library.
_RX, _END_BURST, _HAS_TIME, _TIMEOUT = 1, 2, 4, -1
_STREAM_ERRORS = {
    _TIMEOUT: "the samples did not come",
    -2: "the order came too late",  # SoapyUHD says so on reading, not on ordering
    -3: "a packet was damaged",
    -4: "samples overflowed on their way to the PC",
}
# What the binding makes of the exceptions of C++.
_LIBRARY_ERRORS = RuntimeError, ValueError, LookupError, ArithmeticError, OSError, SystemError
_CHANNEL = _RX, 0
_ANTENNA = "RX2"
_READ_TIMEOUT_US, _DRAIN_TIMEOUT_US = 100_000, 10_000
# The samples wait on the PC until they are read, and UHD's usual 16 frames hold only a third of a band's burst.
_BUFFER = "num_recv_frames=512"
_MAX_READS = 1000  # far more than the packets of a burst
_START_TOLERANCE_NS = 1000  # the radio rounds an order to a tick, and says to which
USB_DEVICES = Path("/sys/bus/usb/devices")
_B206MINI = "PRODUCT=2500/23/"  # its vendor and product, as the kernel's `uevent` has them


def find_device(arguments: str) -> Any:
    try:
        import SoapySDR
    except ImportError as error:
        raise DeviceError(
            f"{error}; install Debian's python3-soapysdr and soapysdr-module-uhd, and use Debian's Python"
        ) from None
    return SoapySDR.Device(arguments)


def _has_b206mini() -> bool:
    """UHD before 4.9 does not know this model, and says only that it has found no device."""
    with contextlib.suppress(OSError):  # a device may leave the bus meanwhile
        return any(_B206MINI in path.read_text() for path in USB_DEVICES.glob("*/uevent"))
    return False


class SoapyRadio:
    def __init__(self, settings: RadioSettings, find: Callable[[str], Any] = find_device) -> None:
        """`find` gives a `SoapySDR.Device`, or something that has its methods."""
        self._settings = settings
        self._find = find
        self._device: Any = None
        self._stream: Any = None
        self.description = f"radio {settings.device}"
        self.tick_rate_hz = SAMPLE_RATE_HZ

    def open(self, tick_rate_hz: float) -> None:
        self.close()
        try:
            self._device = self._find(f"{_BUFFER},{self._settings.device}")
        except _LIBRARY_ERRORS as error:
            cure = "Check its USB cable and radio.device, and that uhd_images_downloader has been run"
            if _has_b206mini():
                cure = f"The B206mini on USB needs UHD 4.9 or later, and Debian 12 has 4.3. {cure}"
            raise DeviceError(
                f"no radio opens as {self._settings.device}: {_one_line(error)}. {cure}"
            ) from None
        with self._talking() as device:
            self.description = f"radio {device.getHardwareKey()}"
            self._set_timing(device, tick_rate_hz)
            self._set_front_end(device)
        self.tune(self._settings.input_hz(self._settings.frequency_hz))
        self.set_gain(self._settings.gain_db)
        self.restart_stream()

    def tune(self, input_hz: float) -> None:
        with self._talking() as device:
            device.setFrequency(*_CHANNEL, float(input_hz))
            self._expect("frequency in Hz", input_hz, device.getFrequency(*_CHANNEL), within=10e3)

    def set_gain(self, gain_db: float) -> None:
        with self._talking() as device:
            device.setGain(*_CHANNEL, float(gain_db))
            self._expect("gain in dB", gain_db, device.getGain(*_CHANNEL), within=1)

    def counter_ns(self) -> int:
        with self._talking() as device:
            return int(device.getHardwareTime(""))

    def latch_ns(self) -> int:
        with self._talking() as device:
            return int(device.getHardwareTime("PPS"))

    def has_reference(self) -> bool:
        with self._talking() as device:
            return self._settings.clock_source == "internal" or bool(device.readSensor("ref_locked") == "true")

    def order_burst(self, first_ns: int, count: int) -> None:
        with self._talking() as device:
            if code := device.activateStream(self._stream, _HAS_TIME | _END_BURST, first_ns, count):
                raise DeviceError(f"{self.description} takes no order for a timed burst (error {code})")

    def read_burst(self, first_ns: int, count: int) -> Burst:
        with self._talking() as device:
            try:
                return self._read(device, first_ns, count)
            except LostBurstError:
                self._drain(device, count)  # what is left of it would spoil the next one
                raise

    def restart_stream(self) -> None:
        with self._talking() as device:
            self._close_stream()
            self._stream = device.setupStream(_RX, "CF32", [0])

    def close(self) -> None:
        self._close_stream()
        device, self._device = self._device, None
        if device is not None:
            with contextlib.suppress(*_LIBRARY_ERRORS):
                device.close()

    def _set_timing(self, device: Any, tick_rate_hz: float) -> None:
        if not device.hasHardwareTime("PPS"):
            raise DeviceError(
                f"{self.description} cannot latch its counter on a PPS, so it cannot time a record; "
                "use a USRP of the B200 family"
            )
        if self._settings.clock_source == "external" and "mini" in device.getHardwareKey():
            raise DeviceError(
                f"{self.description} has one socket for the PPS or 10 MHz, and the PPS needs it; "
                'set radio.clock_source = "internal", which is as accurate'
            )
        # Naming the master clock ends UHD's own choice of it. With the samples at that rate, each is a tick.
        device.setMasterClockRate(tick_rate_hz)
        master_hz = device.getMasterClockRate()
        if master_hz:  # 0 from a radio that has none apart from its sample rate
            self._expect("master clock in Hz", tick_rate_hz, master_hz, within=1e3)
        device.setSampleRate(*_CHANNEL, master_hz or tick_rate_hz)
        self.tick_rate_hz = device.getSampleRate(*_CHANNEL)
        self._expect("sample rate in Hz", tick_rate_hz, self.tick_rate_hz, within=1e3)

        device.setClockSource(self._settings.clock_source)
        self._expect_choice("clock source", self._settings.clock_source, device.getClockSource() or "internal")
        device.setTimeSource("external")
        self._expect_choice("PPS source", "external", device.getTimeSource())

    def _set_front_end(self, device: Any) -> None:
        """The delay depends on the filter and the gain, so neither is left to the radio."""
        if _ANTENNA in device.listAntennas(*_CHANNEL):
            device.setAntenna(*_CHANNEL, _ANTENNA)
            self._expect_choice("input socket", _ANTENNA, device.getAntenna(*_CHANNEL))
        device.setBandwidth(*_CHANNEL, SAMPLE_RATE_HZ)
        if bandwidth_hz := device.getBandwidth(*_CHANNEL):  # 0 from a radio whose filter is fixed
            self._expect("bandwidth in Hz", SAMPLE_RATE_HZ, bandwidth_hz, within=0.2 * SAMPLE_RATE_HZ)
        if device.hasGainMode(*_CHANNEL):
            device.setGainMode(*_CHANNEL, False)
        self._expect_choice("gain control", "fixed", "automatic" if device.getGainMode(*_CHANNEL) else "fixed")

    def _expect(self, name: str, wanted: float, found: float, within: float) -> None:
        if not abs(found - wanted) <= within:
            self._expect_choice(name, f"{wanted:.0f}", f"{found:.0f}")

    def _expect_choice(self, name: str, wanted: str, found: str) -> None:
        if found != wanted:
            raise DeviceError(
                f"{self.description} does not take its {name}: set to {wanted}, it reads {found or 'nothing'}. "
                "Check [radio], and use a USRP of the B200 family"
            )

    def _read(self, device: Any, ordered_ns: int, count: int) -> Burst:
        samples = np.empty(count, np.complex64)
        tick_ns, first_ns, done = 1e9 / self.tick_rate_hz, ordered_ns, 0
        for _ in range(_MAX_READS):
            piece = device.readStream(self._stream, [samples[done:]], count - done, timeoutUs=_READ_TIMEOUT_US)
            if piece.ret < 0:
                raise LostBurstError(_STREAM_ERRORS.get(piece.ret, f"the stream gave error {piece.ret}"))
            if piece.ret == 0:
                continue
            if not piece.flags & _HAS_TIME:
                raise LostBurstError("the samples carry no time")
            if not done:
                first_ns = piece.timeNs
                if abs(first_ns - ordered_ns) > _START_TOLERANCE_NS:
                    raise LostBurstError("the samples are not from the time that was ordered")
            elif abs(piece.timeNs - first_ns - done * tick_ns) > tick_ns / 2:
                raise LostBurstError("the samples have a gap")
            done += piece.ret
            if done == count:
                if not np.isfinite(samples.sum()):
                    raise LostBurstError("the samples are no numbers")
                return Burst(first_ns, samples)
        raise LostBurstError("the samples come in too many pieces")

    def _drain(self, device: Any, count: int) -> None:
        waste = np.empty(count, np.complex64)
        for _ in range(_MAX_READS):
            if device.readStream(self._stream, [waste], count, timeoutUs=_DRAIN_TIMEOUT_US).ret == _TIMEOUT:
                return

    def _close_stream(self) -> None:
        stream, self._stream = self._stream, None
        if stream is not None:
            for end in self._device.deactivateStream, self._device.closeStream:
                with contextlib.suppress(*_LIBRARY_ERRORS):  # a radio that has failed must still be released
                    end(stream)

    @contextlib.contextmanager
    def _talking(self) -> Iterator[Any]:
        """The device, with its errors as ours."""
        if self._device is None:
            raise DeviceError(f"{self.description} is not open")
        try:
            yield self._device
        except _LIBRARY_ERRORS as error:
            raise DeviceError(f"{self.description}: {_one_line(error)}") from None


def _one_line(error: Exception) -> str:
    return " ".join(str(error).split())
