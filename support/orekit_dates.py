"""Unix times to Orekit's dates and back, for holding our results against Orekit's own."""

from geotdoa.center_service.orbit.orekit import jvm


def to_date(time_s):
    return jvm.atomic_date(float(jvm.to_atomic(time_s)))


def to_time_s(date):
    return float(jvm.from_atomic(date.durationFrom(jvm.atomic_date(0.0))))
