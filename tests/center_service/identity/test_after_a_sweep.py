"""A sweep leaves many short traces of each satellite, which nothing proves to be one."""

from geotdoa.center_service.identity.assigning import assigned
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.store.traces import Links, Source, Spell, Trace, TraceKey


def spells_of(*spans):
    """Each span is a band in megahertz, the first and the last minute, and a longitude."""
    traces = [
        Trace(TraceKey(Source(first, 0, ()).new_trace, f"@{mhz}MHz"), last, deg, Links(deg, 0.03, True))
        for mhz, first, last, deg in spans
    ]
    return list(assigned(traces, {"a": Target(13.0)}, {}).values())


def test_a_target_takes_the_satellite_that_goes_on_and_none_that_the_sweep_left_behind():
    swept = (10700, 0, 110, 13.0), (10722, 1, 111, 13.01)
    assert spells_of(*swept, (10744, 2, 1500, 13.02)) == [(), (), (Spell("a"),)]


def test_a_satellite_whose_band_goes_on_without_it_stays_the_targets():
    assert spells_of((10700, 0, 600, 13.0), (10700, 1, 1500, 13.05)) == [(Spell("a"),), ()]
