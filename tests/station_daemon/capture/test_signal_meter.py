import numpy as np
import pytest
from prometheus_client import CollectorRegistry

from geotdoa.common.health import VALUES
from geotdoa.common.times import Label
from geotdoa.simulator.network import SimulatedNetwork
from geotdoa.station_daemon.capture.signal_meter import CARRIER_RECORDS, CARRIER_SCORE, SignalMeter
from geotdoa.station_daemon.monitor import StationCollector
from support.station_rig import fingerprint, true_labels


def hearing(**receiver):
    network = SimulatedNetwork().with_receivers(**receiver)
    return lambda label: network.record("kharkiv", label)


@pytest.mark.parametrize(("es_n0_db", "present"), [(-4, True), (-np.inf, False)])
def test_the_weakest_usable_transponder_is_told_from_filtered_noise(es_n0_db, present):
    meter, signal = SignalMeter(), hearing(es_n0_db=es_n0_db, carrier_offset_hz=4e5)
    assert {meter.inspect(signal(Label.from_unix(n)) / 4) for n in range(CARRIER_RECORDS)} == {None}
    assert (meter.carrier_score > CARRIER_SCORE) == present


def test_an_independent_modulator_shows_its_carrier(shared_data):
    values = np.fromfile(shared_data / "signals/dvbs-qpsk-3of4-2sps.cs16", np.int16, 2 * 9 * 9012)
    spectra = np.fft.fft(values.astype(np.float32).view(np.complex64).reshape(9, 9012))
    records = np.fft.ifft(np.insert(spectra, 4506, np.zeros((1228, 1)), axis=1))  # 44 to 50 MS/s
    meter = SignalMeter()
    for record in records:
        meter.inspect(record / records.std() / 4)
    assert meter.score_now() > 3 * CARRIER_SCORE


def test_old_samples_are_known_even_rotated_and_on_one_channel():
    meter, old, new = SignalMeter(), fingerprint((1, 1)) / 4, fingerprint((1, 2)) / 4
    assert meter.inspect(old) is None
    assert meter.inspect(np.roll(old, 777)) == "frozen"
    assert meter.inspect(new.real + 1j * old.imag) == "frozen"


@pytest.mark.parametrize(
    ("faults", "signal", "problem"),
    [
        (["gain:0:inf:4"], fingerprint, "clipping"),
        (["gain:0:inf:0.05"], fingerprint, "low_level"),
        ([], hearing(tone_amplitude=0.5), "interferer"),
    ],
)
def test_a_poor_signal_is_named_and_still_recorded(rig, faults, signal, problem):
    station = rig(*faults, signal=signal)
    assert station.problems_at(18) == {problem}
    station.station.loop.close()
    assert len(true_labels(station.captures(), signal)) >= 3


def test_noise_is_named_in_files_and_metrics_and_still_recorded(rig):
    station, registry = rig("holdover:30:5"), CollectorRegistry()
    registry.register(StationCollector(station.station.monitor))

    def metric(name, **labels):
        return registry.get_sample_value(f"geotdoa_daemon_{name}", labels)

    station.run_to(28)
    dropped = metric("records_dropped_total", reason="no_gps_time")
    assert metric("problem", problem="no_carrier") == 0
    assert station.seconds_kept(135) >= set(range(125, 135))
    assert metric("problem", problem="no_carrier") == 1 and metric("records_total") > 100
    assert metric("records_dropped_total", reason="no_gps_time") >= dropped + 5
    assert metric("trigger_rate_hertz") == pytest.approx(1, abs=0.03)
    health = station.captures()[-1].health
    assert list(health["problems"]) == ["no_carrier"]
    assert VALUES.keys() - health["values"].keys() == {"es_n0_ratio", "lnb_offset_hertz", "crystal_error_ratio"}
