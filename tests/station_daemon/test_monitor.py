from geotdoa.common.config import parse_address
from geotdoa.station_daemon.monitor import serve_metrics


def test_a_mistyped_address_does_not_stop_the_station(caplog):
    serve_metrics(None, parse_address("127.0..1:9421"))
    assert "no metrics on 127.0..1:9421" in caplog.text
