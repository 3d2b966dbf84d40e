"""Orders a burst for each pulse, cuts the record out of it, and brings the radio back from faults.

Bursts go on arriving with no pulse at all. So a record exists only where the latch shows a pulse at the very
place for which the burst was ordered.
"""

import logging
import math
import statistics
from collections import deque
from dataclasses import dataclass, replace

import numpy as np

from geotdoa.common import notify
from geotdoa.common.arrays import Complexes
from geotdoa.common.capture import IQ_SECONDS
from geotdoa.station_daemon.capture.pairing import REPORT_LAG_S, Trigger
from geotdoa.station_daemon.capture.signal_meter import RADIO_RANGE, REMEMBERED_MARKS, SignalMeter, tone_ratio
from geotdoa.station_daemon.clock import Clock
from geotdoa.station_daemon.devices import DeviceError, Recovery
from geotdoa.station_daemon.radio.band import (
    BAND_BINS,
    BAND_BURST_SAMPLES,
    BAND_LEAD_SAMPLES,
    GLANCE_SAMPLES,
    BandPulse,
    narrowed,
)
from geotdoa.station_daemon.radio.interface import SAMPLE_RATE_HZ, Burst, LostBurstError, Radio
from geotdoa.station_daemon.radio.pulses import TOLERANCE_NS, Beat, Trim
from geotdoa.station_daemon.radio.settings import RadioSettings
from geotdoa.station_daemon.radio.spectrum import (
    BURST_SAMPLES,
    LEAD_SAMPLES,
    SETTLING_SAMPLES,
    Channel,
    block_spectrum,
)
from geotdoa.station_daemon.tuning import Plan, Tuning, carrier_name

log = logging.getLogger(__name__)


# A target that has missed so many records has left the schedule. With n targets, each one that is still
# scheduled gets a turn of 15 s at least once in 2n turns.
_GONE_RECORDS, _GONE_RECORDS_A_TARGET = 120, 60

_PATIENCE_S = 6.3  # finding the beat takes three pulses, and the first burst a fourth
_PAUSE_S = 0.1  # the GPS receiver's reports are dated by looking
_NOTICE_NS = 250_000_000  # from an order to its pulse, for the earliest delay and a slow retuning
_SETTLED_NS = 2_000_000  # from a retuning to a burst
_DELIVERY_NS = 3_000_000
_MAX_WINDOW_S = 0.05  # for one reading of the counter
_JUMP_S = 0.1  # a smaller jump only loses the beat, and cannot move a pulse to another second
# Opening may load the FPGA: 4 MB, on USB 2 in transfers of 64 bytes, and anew if it is cut (b200_iface.cpp).
_LONGEST_OPENING_S = 600.0
_NO_SAMPLES: Complexes = np.zeros(0, np.complex64)


@dataclass
class HeardCarrier:
    sky_hz: float
    symbol_rate_hz: float | None
    channel: Channel | None  # None for a band
    meter: SignalMeter
    last_record: int = 0


class Carriers:
    """The state of each target's carrier or each band, kept apart so that live ones cannot hide a dead one."""

    def __init__(self) -> None:
        self._by_name: dict[str, HeardCarrier] = {}
        self._records = 0
        self._marks: deque[int] = deque(maxlen=REMEMBERED_MARKS)  # old samples can outlast a retuning

    def hear(self, target: str | None, sky_hz: float, symbol_rate_hz: float | None) -> HeardCarrier:
        """Call it for each record. A target on another carrier begins anew. With no target it is a band."""
        name, is_band = target or carrier_name(None, sky_hz), target is None
        heard = self._by_name.get(name)
        if heard is None or (heard.sky_hz, heard.symbol_rate_hz) != (sky_hz, symbol_rate_hz):
            meter = SignalMeter(RADIO_RANGE, self._marks, seeks_carrier=not is_band)
            channel = None if is_band else Channel(symbol_rate_hz)
            heard = self._by_name[name] = HeardCarrier(sky_hz, symbol_rate_hz, channel, meter)
        self._records = heard.last_record = self._records + 1
        oldest = self._records - _GONE_RECORDS - _GONE_RECORDS_A_TARGET * len(self._by_name)
        self._by_name = {
            name: one
            for name, one in self._by_name.items()
            if one.last_record > oldest and (one.channel is None) == is_band  # a schedule has only one kind
        }
        return heard

    def meters(self) -> dict[str, SignalMeter]:
        return {name: heard.meter for name, heard in self._by_name.items()}

    def values(self) -> dict[str, float]:
        """For `common.health`: the weakest carrier's Es/N0, and the LNB's offset as most carriers show it."""
        found = [heard.channel.carrier for heard in self._by_name.values() if heard.channel]
        whole = [carrier for carrier in found if carrier and carrier.is_whole]
        if not whole:
            return {}
        return {
            # An oscillator that is too high makes the carrier look too low, in either band.
            "lnb_offset_hertz": round(-statistics.median(carrier.centre_hz for carrier in whole), -4),
            "es_n0_ratio": round(min(carrier.es_n0 for carrier in whole), 2),
        }


@dataclass(frozen=True)
class _Order:
    pulse_ns: int  # as it is expected
    first_ns: int
    samples: int
    tuning: Tuning
    sky_hz: float

    @property
    def ready_ns(self) -> int:
        return max(self.pulse_ns, self.first_ns + round(self.samples / SAMPLE_RATE_HZ * 1e9)) + _DELIVERY_NS


def _burst_shape(tuning: Tuning, time_s: int | None) -> tuple[int, int]:
    """The samples of a second's burst, and how many of them come before the PPS delay."""
    if not tuning.is_band:
        return BURST_SAMPLES, LEAD_SAMPLES
    has_record = time_s is not None and time_s % 60 in IQ_SECONDS
    return BAND_BURST_SAMPLES if has_record else GLANCE_SAMPLES, BAND_LEAD_SAMPLES


class RadioWatcher:
    def __init__(self, radio: Radio, station: str, settings: RadioSettings, plan: Plan, clock: Clock) -> None:
        self._radio = radio
        self._settings = settings
        self._plan = plan
        self._idle_tuning = plan(None)  # for the triggers that have no samples
        self._clock = clock
        self._trim = Trim(station)
        self._carriers = Carriers()
        self._is_open, self._has_reference = False, True
        self._crystal_error = 0.0
        self._band_losses: deque[bool] = deque(
            maxlen=len(IQ_SECONDS)
        )  # of the last bursts for a band's records
        self._last_fine_s = clock.now()  # the last time that a record came, or that none was due
        self._forget_counter()
        self.meter = SignalMeter(RADIO_RANGE)
        self.recovery = Recovery("radio", ("reopen",), settings.give_up_after_s)
        self.max_window_s = _MAX_WINDOW_S
        self.error = ""

    def _forget_counter(self) -> None:
        self._trim.restart()
        self._beat = Beat()
        self._order: _Order | None = None
        self._sky_hz: float | None = None
        self._latch_ns = 0
        self._counter_zero_s = -math.inf, math.inf  # the clock's bounds on when the counter was at 0
        self._due_s, self._opened_s = -math.inf, self._clock.now()
        self._trouble = ""  # what was last wrong with a burst or a latch, since the last record

    def poll(self, pulses_expected: bool, utc_s: float | None) -> Trigger | None:
        now = self._clock.now()
        if self._is_open and not self._trouble and now - self._opened_s > _PATIENCE_S / 2:
            self.error = ""  # the radio answers, so at most the pulse is missing
        if not pulses_expected:  # a lost sky is not the radio's fault
            self._last_fine_s = now
            if self._is_open and not self.error:
                self.recovery.end()
        try:
            if not self._is_open and not self.error:
                self._open()
            elif (
                not self._is_open or now - self._last_fine_s > _PATIENCE_S
            ) and now >= self.recovery.next_step_s:
                self._recover(now)
            if not self._is_open or now < self._due_s:
                return None
            return self._look(pulses_expected, None if utc_s is None else utc_s - now)
        except DeviceError as error:
            self._is_open, self.error = False, str(error)
            return None

    def pause_s(self, to_catch_pulse_s: float) -> float:
        """The counter dates each pulse, so the radio need not be polled promptly."""
        due_in_s = self._due_s - self._clock.now()
        return min(_PAUSE_S, max(due_in_s, 1e-3)) if self._is_open and self._order else _PAUSE_S

    def problems(self) -> dict[str, str]:
        problems = {}
        if self._is_open and not self._has_reference:
            problems["reference_unlocked"] = "the radio runs on its own crystal"
        if self._trim.is_stuck:
            problems["rounding_bias"] = "no rate that was tried makes the latch's rounding vary"
        if 2 * (lost := sum(self._band_losses)) > len(self._band_losses):
            problems["dropping"] = (
                f"{lost} of the last {len(self._band_losses)} records of I,Q; they need USB 3"
            )
        return problems

    def values(self) -> dict[str, float]:
        if not self.meters():
            return {}
        return {"crystal_error_ratio": round(self._crystal_error, 9), **self._carriers.values()}

    def meters(self) -> dict[str, SignalMeter]:
        return self._carriers.meters()

    def close(self) -> None:
        self._is_open = False
        self._radio.close()

    def _look(self, pulses_expected: bool, utc_minus_clock_s: float | None) -> Trigger | None:
        before_s = self._clock.now()
        counter_ns = self._radio.counter_ns()
        after_s = self._clock.now()
        if self._has_jumped(counter_ns, before_s, after_s):
            raise DeviceError(f"{self._radio.description}: its counter has jumped")
        if self._order and 0 < (wait_s := (self._order.ready_ns - counter_ns) / 1e9) < 1:
            self._due_s = after_s + wait_s
            return None
        latch_ns = self._radio.latch_ns()
        order, self._order = self._order, None
        burst = self._collect(order) if order else None
        if order and not order.tuning.is_band:
            self._band_losses.clear()
        elif order and order.samples == BAND_BURST_SAMPLES:
            self._band_losses.append(burst is None)
        trigger = None
        if latch_ns != self._latch_ns:
            age_s = (counter_ns - latch_ns) / self._beat.second_ns
            is_pulse = self._beat.add(latch_ns)
            tuning = order.tuning if order else self._idle_tuning
            seen = Trigger(before_s - age_s, after_s - age_s, _NO_SAMPLES, tuning)
            trigger = self._judge(seen, latch_ns, is_pulse, order, burst)
            self._latch_ns = latch_ns
            if is_pulse and self._trim.add(latch_ns, self._radio.tick_rate_hz, may_trim=pulses_expected):
                log.info("radio: the latch's rounding hardly varies; trying %.3f Hz", self._trim.rate_hz)
                self._open()
                return trigger
        self._order_next(counter_ns, after_s, utc_minus_clock_s)
        return trigger

    def _has_jumped(self, counter_ns: int, before_s: float, after_s: float) -> bool:
        """Compare with the PC's clock. A jump of whole seconds keeps the beat, but would misdate a pulse."""
        earliest_s, latest_s = self._counter_zero_s
        self._counter_zero_s = before_s - counter_ns / 1e9, after_s - counter_ns / 1e9
        return max(self._counter_zero_s[0] - latest_s, earliest_s - self._counter_zero_s[1]) > _JUMP_S

    def _collect(self, order: _Order) -> Burst | None:
        self._has_reference = self._radio.has_reference()
        try:
            return self._radio.read_burst(order.first_ns, order.samples)
        except LostBurstError as error:
            self._trouble = str(error)
            return None

    def _judge(
        self, seen: Trigger, latch_ns: int, is_pulse: bool, order: _Order | None, burst: Burst | None
    ) -> Trigger:
        """The trigger of a new latch, with its record and its flaw."""
        if not is_pulse:
            self._trouble = "the edges on its PPS input are not a second apart"
            is_extra = order or (self._latch_ns and 0 < latch_ns - self._latch_ns < 0.9e9)
            return replace(seen, flaw="extra_trigger" if is_extra else "settling")
        if order is None:
            return replace(seen, flaw="settling")
        if burst is None or abs(latch_ns - order.pulse_ns) > TOLERANCE_NS:
            return replace(seen, flaw="lost_burst")
        heard = self._carriers.hear(order.tuning.target, order.sky_hz, order.tuning.symbol_rate_hz)
        self.meter, self._crystal_error = heard.meter, self._beat.second_ns / 1e9 - 1
        if heard.channel:
            trigger = replace(seen, iq=self._cut(latch_ns, order, burst, heard.channel))
            flaw = self.meter.inspect(burst.samples[LEAD_SAMPLES:], trigger.iq)
        else:
            trigger = replace(seen, band=self._band_pulse(latch_ns, order, burst))
            flaw = self.meter.inspect(burst.samples[SETTLING_SAMPLES:])
        if flaw == "frozen":
            self._trouble = "it repeats old samples"
        else:
            self._last_fine_s, self._trouble, self.error = self._clock.now(), "", ""
            self.recovery.end()
        is_settled = self._trim.is_tried and self._beat.is_steady
        return replace(trigger, flaw=flaw or (None if is_settled else "settling"))

    def _band_pulse(self, latch_ns: int, order: _Order, burst: Burst) -> BandPulse:
        spectrum, beat = None, self._beat
        if order.samples == BAND_BURST_SAMPLES:
            spectrum = narrowed(block_spectrum(burst.samples, self._settings.inverts(order.sky_hz)), BAND_BINS)
            self.meter.tone_ratio = tone_ratio(spectrum)
        return BandPulse(
            latch_ns, beat.steady_since_ns, beat.second_ns, self._radio.tick_rate_hz, burst.first_ns, spectrum
        )

    def _cut(self, latch_ns: int, order: _Order, burst: Burst, channel: Channel) -> Complexes:
        spectrum = block_spectrum(burst.samples, self._settings.inverts(order.sky_hz))
        channel.follow(spectrum)

        ticks_a_second = self._radio.tick_rate_hz * (1 + self._crystal_error)
        # The latch holds the first tick after the pulse, so on average the pulse came half a tick before.
        pulse = (latch_ns - burst.first_ns) / 1e9 * self._radio.tick_rate_hz - 0.5
        start = pulse + order.tuning.pps_delay_s * ticks_a_second
        return channel.record(spectrum, start, step=ticks_a_second / SAMPLE_RATE_HZ)

    def _order_next(self, counter_ns: int, counter_read_s: float, utc_minus_clock_s: float | None) -> None:
        now_ns = counter_ns + round((self._clock.now() - counter_read_s) * 1e9)
        pulse_ns = self._beat.pulse_after(now_ns + _NOTICE_NS)
        if pulse_ns is None:
            return
        pulse_s = counter_read_s + (pulse_ns - counter_ns) / 1e9
        time_s = None if utc_minus_clock_s is None else round(pulse_s + utc_minus_clock_s + REPORT_LAG_S)
        tuning = self._plan(time_s)
        samples, lead_samples = _burst_shape(tuning, time_s)
        sky_hz = tuning.frequency_hz or self._settings.frequency_hz
        lead_ns = lead_samples / SAMPLE_RATE_HZ * 1e9
        first_ns = pulse_ns + round(tuning.pps_delay_s * self._beat.second_ns - lead_ns)
        if sky_hz != self._sky_hz:
            self._radio.tune(self._settings.input_hz(sky_hz))
            self._sky_hz = sky_hz
            if self._radio.counter_ns() + _SETTLED_NS > first_ns:
                return
        self._radio.order_burst(first_ns, samples)
        self._order = _Order(pulse_ns, first_ns, samples, tuning, sky_hz)
        self._due_s = counter_read_s + (self._order.ready_ns - counter_ns) / 1e9 + 1e-3

    def _open(self) -> None:
        self._is_open = False
        with notify.longer_watchdog(_LONGEST_OPENING_S):
            self._radio.open(self._trim.rate_hz)
        self._forget_counter()
        self._latch_ns = self._radio.latch_ns()  # an old latch, which belongs to no known pulse
        self._is_open, self._last_fine_s = True, self._clock.now()

    def _recover(self, now: float) -> None:
        if self._is_open and self._trouble:
            self.error = f"{self._radio.description}: {self._trouble}"
        if (
            self.recovery.take_step(now, self.error, "restart the stream" if self._is_open else None)
            == "reopen"
        ):
            self._open()
        else:
            self._radio.restart_stream()
            self._order, self._due_s, self._last_fine_s = None, now, now
