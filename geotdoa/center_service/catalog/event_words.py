"""An event in words, for the feed."""

from geotdoa.center_service.catalog.events_file import Event
from geotdoa.center_service.words import burn_size, metres, minute
from geotdoa.common.times import day_of


def headline(event: Event) -> str:
    """All that matters of an event, in rounded figures. An event has changed when its headline has."""
    when, until = f"{minute(event.time_s)} UTC", event.until_s and f"{minute(event.until_s)} UTC"
    side = f" to the {event.side}" if event.side else ""
    match event.kind:
        case "burn":
            size = f"{event.dv_m_s:.2g} m/s" if event.dv_m_s else burn_size(0)
            what = f"{'planned ' * event.planned}burn of {size} at {when}"
            what += ", which raised the alert" if event.announced_s else ""
        case "box_exit":  # each fit moves a predicted one by hours
            what = f"exit from its box{side} on {day_of(event.time_s)}"
        case "approach":
            what = f"close approach to {event.other}, {metres(event.distance_m)} at {when}"
        case "handover":
            what = f"handover of its signal to {event.other or 'another satellite'} at {when}"
            what += f", and back at {until}" if until else ""
        case "relocation":
            what = f"relocation{side}, first seen at {when}"
            what += f"; it leaves the dishes' beam on {day_of(event.until_s)}" if event.until_s else ""
    return f"{event.status} {what}"


def details(event: Event) -> str:
    """Whole sentences that go below the headline."""
    if event.status == "withdrawn":
        return "Later data or a refit no longer show this. Disregard what was told of it."
    match event.kind:
        case "burn":
            r, t, n = event.dv_rtn_m_s or (0, 0, 0)
            doubt = " Its time and size can still change much." if event.status == "provisional" else ""
            return f"Radial {r:+.3f}, along the track {t:+.3f}, across it {n:+.3f} m/s.{doubt}"
        case "box_exit" if event.status == "predicted":
            return f"Unless it burns, it is outside from about {minute(event.time_s)} UTC."
        case "box_exit":
            return f"It was outside from about {minute(event.time_s)} UTC."
        case "approach":
            return f"The distance is uncertain by {metres(event.sigma_m)}. The slot's page has the probability."
        case "handover":
            away = f" {metres(event.distance_m)} away" if event.distance_m else ""
            return f"Its band's signal has moved to a satellite{away}. The jump is no burn."
        case "relocation":
            return "It has left its box, and drifts on."
