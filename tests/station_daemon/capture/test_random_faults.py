"""A few fixed seeds of the mixes that `benchmarks.fault_mixes` runs by the hundred."""

import pytest

from support import fault_mixes


@pytest.mark.parametrize("seed", range(4))
def test_no_mix_of_faults_gives_a_scope_a_wrong_label(tmp_path, seed):
    kept, from_strays = fault_mixes.on_a_scope(tmp_path / "var", seed, 150)
    assert kept >= 15 and from_strays <= 1


@pytest.mark.parametrize("driver", ["trimble", "ublox", "nmea"])
def test_no_mix_of_faults_gives_a_radio_a_wrong_label_or_time(tmp_path, driver):
    assert fault_mixes.on_a_radio(tmp_path / "var", 0, driver) >= 10


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("driver", ["ublox", "nmea"])
def test_no_mix_of_a_receivers_faults_gives_a_wrong_label_or_correction(tmp_path, driver, seed):
    assert fault_mixes.on_a_receiver(tmp_path / "var", seed, driver) >= 10


@pytest.mark.slow
@pytest.mark.parametrize("driver", ["ublox", "nmea"])
def test_no_mix_of_faults_gives_a_wrong_label_on_a_pc_that_stalls(tmp_path, driver):
    assert fault_mixes.on_a_pc_that_stalls(tmp_path / "var", 0, driver) >= 10
