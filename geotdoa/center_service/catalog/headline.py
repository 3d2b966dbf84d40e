"""An entry in words: its verdict, its lines for a terminal, and what newer data say against it."""

from collections.abc import Iterator

from geotdoa.center_service.catalog.summary import Box, Summary
from geotdoa.center_service.catalog.watch_file import Watch
from geotdoa.center_service.findings import Finding
from geotdoa.center_service.orbit.error_budget import error_parts, smallest_burn
from geotdoa.center_service.words import counted, duration, longitude, metres, minute
from geotdoa.common.times import day_of, format_time

# Kinds of finding that are the root of others, and kinds that follow from almost any fault.
_ROOTS = ("no_orbit", "input", "position", "handover", "two_stations", "short_arc")
_SYMPTOMS = ("convergence", "residuals", "blunders", "sigma", "forces", "radiation", "implausible_burns")


def causes_first(summary: Summary) -> list[Finding]:
    """The findings in the order to read them. A failed fit's gravest one is mostly the symptom of another."""

    def rank(finding: Finding) -> tuple[bool, bool, bool, bool]:
        is_root, is_symptom = finding.kind in _ROOTS, finding.kind in _SYMPTOMS
        return finding.severity == "good", not is_root, not finding.station, is_symptom

    return sorted(summary.findings, key=rank)


def first_cause(summary: Summary) -> str:
    """Why an entry is not good. Release 0.1.0 wrote only warnings."""
    return next(iter([finding.text for finding in causes_first(summary)] or summary.warnings), summary.status)


def verdict(summary: Summary) -> str:
    if not summary.has_orbit:
        return "Failed: there is no orbit to use."
    quality = "Good orbit, known to" if summary.status == "good" else "Degraded orbit: its error may exceed"
    sentences = [f"{quality} {metres(summary.sigma_m)}.", _burns(summary)]
    if summary.box:
        sentences.append(_box(summary.box, summary.epoch_s))
    if summary.outlook and summary.data:
        sentences.insert(0, f"As of {minute(summary.data.end_s)} UTC:")
    return " ".join(sentences)


def _burns(summary: Summary) -> str:
    if summary.settings.get("find_burns") is False and not summary.manoeuvres:
        return "Burns not looked for."
    burns = summary.own_manoeuvres
    provisional = sum(burn.provisional for burn in burns)
    found = f"{counted(len(burns), 'burn').capitalize()} {'this day' if summary.day else 'in the arc'}"
    if summary.status != "good":
        return f"{found}, but this fit may {'invent or miss' if burns else 'miss'} one."
    return f"{found} ({provisional} provisional)." if provisional else f"{found}."


def _box(box: Box, epoch_s: float) -> str:
    """In absolute times, since the sentence is stored and may be read at any later time."""
    if box.exit_s is not None and box.exit_s - epoch_s < 60:
        return f"Outside its box at {minute(epoch_s)} UTC, to the {box.exit_side}."
    if box.outside_s:  # the daily swing can carry it out, and back in by the epoch
        return f"Outside its box for {duration(box.outside_s)} of the 24 h before {minute(epoch_s)} UTC."
    if box.exit_s is None:
        return f"Stays in its box until {day_of(box.horizon_s)} at least."
    return f"Left alone, it leaves its box at {minute(box.exit_s)} UTC."


def result_lines(summary: Summary) -> list[str]:
    """The entry in a few lines, for a terminal."""
    lines = [f"{summary.target}: {summary.verdict}"]
    if (box := summary.box) and summary.sigma_rtn_m:
        where, drift = (longitude(deg, 4, " deg") for deg in (box.mean_lon_deg, box.drift_deg_per_day))
        sigma = ", ".join(f"{axis} {metres(s)}" for axis, s in zip("RTN", summary.sigma_rtn_m, strict=True))
        lines += [
            f"  epoch      {format_time(summary.epoch_s)}",
            f"  longitude  {where}, drifting {drift} a day",
            f"  sigma      {sigma}",
        ]
    if summary.error_parts_m:
        parts = ", ".join(f"{cause} {metres(size_m)}" for cause, size_m in error_parts(summary.error_parts_m))
        lines += [f"  made of    {parts}", f"  advice     {summary.advice}"]
    if summary.smallest_burn_rtn_m_s:
        lines.append(f"  would see  a burn from {smallest_burn(summary.smallest_burn_rtn_m_s)}")
    if summary.data and summary.residual_rms_m is not None:
        rejected = f"{summary.data.rejected} of {summary.data.points} points rejected"
        lines.append(f"  residuals  {metres(summary.residual_rms_m)}, {rejected}")
    for burn in summary.manoeuvres:
        dv = " ".join(f"{value:+.4f}" for value in burn.dv_rtn_m_s)
        size = f"R T N {dv} m/s" if burn.dv_m_s else "planned, of unknown size"
        note = ", provisional" if burn.provisional else ""
        lines.append(f"  burn       {format_time(round(burn.time_s))}, {size}{note}")
    return lines + [f"  warning    {warning}" for warning in causes_first(summary) or summary.warnings]


def watch_cautions(watch: Watch, since_s: float = 0.0) -> Iterator[str]:
    """What the data after `since_s` have shown, although no orbit has come of them."""
    if (departure := watch.departure) and (watch.looked_s or 0.0) > since_s:
        yield f"From {minute(departure.since_s)} UTC the data leave the prediction: {departure.cause_words}."
    if (fit := watch.attempt) and fit.failure and fit.data_end_s > since_s + 60:
        yield f"The data up to {minute(fit.data_end_s)} UTC gave no new orbit: {fit.failure}"
