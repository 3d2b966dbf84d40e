"""A network that sends only I,Q."""

from geotdoa.center_service.monitoring.alerts import active_alerts
from geotdoa.center_service.monitoring.status import status_text
from support.monitored_center import Center, Sender

BANDS = {11541e6: (-3.0, -10.0), 10853e6: (), 11747e6: ()}


def beam_center(folder, bands=BANDS, is_assigned=True, **senders):
    def assign(store):
        store._change("UPDATE source SET target = 'sat' WHERE source = 1")

    center = Center(folder, bands=bands, has_f_arrays=False, more=[assign] * is_assigned)
    center.senders |= senders
    return center.write()


def alerts(center):
    return {(alert.name, *alert.labels.values()) for alert in active_alerts(center.snapshot())}


def test_empty_bands_raise_no_alert_and_sources_and_offsets_show(tmp_path):
    center = beam_center(tmp_path)
    assert not alerts(center)
    values, (first, second, *_) = center.values(), center.senders
    assert values["beam_sources", "11541"] == 2
    assert values["beam_source_level_ratio", "11541", "1", "sat"] == 0.1
    assert values["beam_lnb_offset_hertz", second] == 1e5
    assert values["correlation_yield_ratio", first, "(beam)"] == 1
    assert values["correlation_stations", "sat"] == len(center.senders)
    assert values["epochs_correlated_total", "(beam)"] == 12
    assert "11541 MHz    unassigned -3 dB, sat -10 dB" in status_text(center.snapshot(), [])


def test_a_deaf_station_a_lost_target_and_an_empty_sky_each_raise_their_one_alert(tmp_path):
    deaf = beam_center(tmp_path / "deaf", odesa=Sender(used=0))
    assert alerts(deaf) == {("StationNotCorrelating", "odesa", "(beam)")}
    assert alerts(beam_center(tmp_path / "lost", is_assigned=False)) == {("SignalLost", "sat")}
    assert alerts(beam_center(tmp_path / "empty", {11541e6: ()})) == {("SignalLost", "(beam)")}
