"""Normal points to one catalog entry: fit, describe, write."""

import io
import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

import numpy as np

from geotdoa import __version__
from geotdoa.center_service.catalog.entry_folder import SENSITIVITY_FILE, checksum
from geotdoa.center_service.catalog.error_to_come import by_orientation
from geotdoa.center_service.catalog.event_rules import doubts
from geotdoa.center_service.catalog.fit_facts import Offsets, OrbitFacts, Residuals, describe_data, examine
from geotdoa.center_service.catalog.headline import verdict
from geotdoa.center_service.catalog.latest_tle import tle_numbers
from geotdoa.center_service.catalog.sensitivity_file import sensitivity_json
from geotdoa.center_service.catalog.summary import Manoeuvre, Summary, read_summary
from geotdoa.center_service.catalog.versions import Entry
from geotdoa.center_service.catalog.watch_file import CURRENT
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.findings import Finding, NoOrbit, ranked
from geotdoa.center_service.formats.orbits import odm
from geotdoa.center_service.formats.orbits.ephemeris import ephemeris_text
from geotdoa.center_service.formats.orbits.sampled import Samples
from geotdoa.center_service.formats.tdoa.tdm import tdm_text
from geotdoa.center_service.formats.tdoa.tdoa_table import write_tdoa
from geotdoa.center_service.identity.provenance import NO_NEWS, Provenance
from geotdoa.center_service.measurements.points import NormalPoint
from geotdoa.center_service.network.stations import Station, across_carriers
from geotdoa.center_service.orbit.dynamics.burn import Burn
from geotdoa.center_service.orbit.error_budget import advice
from geotdoa.center_service.orbit.estimation.fit import fit_orbit
from geotdoa.center_service.orbit.orekit import jvm
from geotdoa.center_service.orbit.solution import Solution
from geotdoa.center_service.pages.entry_page import report_html
from geotdoa.center_service.products.fitting.misplacement import on_positions
from geotdoa.center_service.products.fitting.one_satellite import of_one_satellite
from geotdoa.center_service.products.fitting.overlap import Earlier, on_overlap, overlap_of, read_earlier
from geotdoa.center_service.products.fitting.relocation import (
    followed,
    on_relocation,
    relocation_of,
    shows_travel,
)
from geotdoa.center_service.products.fitting.setup import Setup
from geotdoa.center_service.products.fitting.week_ahead import flown_ahead, outlook_of, sigmas_rtn_m
from geotdoa.center_service.products.settings import CurrentSettings
from geotdoa.center_service.store.positions import Misplaced
from geotdoa.common.arrays import Floats
from geotdoa.common.errors import GeotdoaError, InputError, UsageError
from geotdoa.common.times import DAY_S, format_time, noon_s, to_unix

log = logging.getLogger(__name__)

_RENEW = "Newer Earth-orientation data would cut the error most."


def make_entry(
    config: CenterConfig,
    target: str,
    points: Sequence[NormalPoint],
    folder: Path,
    *,
    stations: Mapping[str, Station] | None = None,
    day: date | None = None,
    previous: Path | None = None,
    findings: Sequence[Finding] = (),
    misplaced: Sequence[Misplaced] = (),
    spare: str | None = None,
) -> Summary:
    """A fit by hand, whose entry takes the place of any older one in `folder`, even if it has failed.

    The file named `spare` is not touched. The habit of burning is learnt from the days beside `folder`.
    """
    setup = replace(
        Setup.of(config, target), stations=stations or config.station, folder=folder.absolute().parent
    )
    points, provenance = of_one_satellite(config, target, points, setup.stations)
    entry = fit_entry(
        setup,
        points,
        tle_numbers(config)[target],
        day=day,
        previous=previous,
        findings=findings,
        misplaced=misplaced,
        provenance=provenance,
    )
    files = {name: data for name, data in entry.files.items() if name != spare}
    summary = replace(entry.summary, files={name: entry.summary.files[name] for name in sorted(files)})
    Entry(summary, files).put(folder, swap=bool(day), spare=spare)
    return summary


def fit_entry(
    setup: Setup,
    points: Sequence[NormalPoint],
    tle_number: int,
    *,
    day: date | None = None,
    previous: Path | None = None,
    findings: Sequence[Finding] = (),
    misplaced: Sequence[Misplaced] = (),
    current: CurrentSettings | None = None,
    provenance: Provenance = NO_NEWS,
) -> Entry:
    """Fit an orbit and describe it. Nothing is written.

    The epoch is the last minute with data, within `day` if that is given. `previous` is an earlier entry to
    compare with. That, `findings` and the `misplaced` stations count toward the status as the fit's own do.
    With `current` it is the current entry. Raises GeotdoaError if there are no points, or for a bad config.
    """
    target, stations, plan = setup.name, setup.stations, setup.plan.burns
    dated_s = noon_s(day) if day else _epoch_s(points, None)
    satellite, (came_s, left_s) = setup.target.at(dated_s), setup.target.stay(dated_s)
    if any(not came_s <= point.time_s < left_s for point in points):
        points = [point for point in points if came_s <= point.time_s < left_s]
        text = "The satellite has moved; the points from its other slot are left out."
        findings = [*findings, Finding("good", "left_out", text)]
    epoch_s = _epoch_s(points, day)
    times_s = [point.time_s for point in points]
    predicted_s = (current.days if current else 1) * DAY_S
    findings = [*findings, *provenance.findings, *setup.plan.findings(min(times_s), max(times_s) + predicted_s)]
    retuned_s = (setup.recorded or setup.target).carrier_changes_s(min(times_s), max(times_s))
    by_carrier = {name: across_carriers(station, retuned_s) for name, station in stations.items()}
    jvm.start(setup.fit.orekit_data, setup.data_dir)
    earlier = read_earlier(previous)
    prior = (earlier.summary.epoch_s, earlier.summary.state) if earlier else None
    has_travelled = provenance.has_travelled or shows_travel(earlier.summary if earlier else None, satellite)
    fitted = solution = facts = relocation = None
    try:
        fitted = fit_orbit(
            points,
            followed(satellite, points, stations) if has_travelled else satellite,
            by_carrier,
            setup.fit,
            epoch_s=epoch_s,
            prior=prior,
            plan=plan,
            found=_sure_burns(setup) if current else [],
        )
        overlap = overlap_of(fitted, earlier) if earlier and fitted.status != "failed" else None
        all_findings = [*on_positions(misplaced, fitted, stations), *fitted.findings, *findings]
        if earlier and overlap:
            all_findings += on_overlap(fitted, earlier, overlap)
        solution = replace(fitted, findings=tuple(all_findings))  # every file takes its status from this
        if solution.status != "failed":
            facts = examine(solution, target, satellite, tle_number, overlap)
            beams_deg, fewest = setup.beams_deg(satellite.longitude_deg), setup.pipeline["min_stations"]
            if has_travelled and (
                relocation := relocation_of(facts.box, epoch_s, satellite, beams_deg, fewest)
            ):
                all_findings.append(on_relocation(relocation, facts.box, epoch_s))
    except UsageError:
        raise
    except GeotdoaError as error:
        all_findings = [_cause_of(error), *on_positions(misplaced, None, stations), *findings]
    gravest_first = ranked(all_findings)
    rows = Residuals.of(points, fitted)
    summary = replace(
        _without_orbit(setup, epoch_s, fitted),
        tle_number=tle_number,
        warnings=tuple(finding.text for finding in gravest_first),
        findings=gravest_first,
        identity=provenance.identity,
        same_as=provenance.same_as,
        relocation=relocation,
        day=day,
        data=describe_data(rows, fitted, stations),
    )
    texts = _measurement_files(points, target, satellite.cospar_id)
    outlook = None
    if solution and facts:
        summary = _with_facts(_with_orbit(summary, solution), facts, earlier)
        summary, flown = _with_prediction(setup, summary, solution, current)
        outlook = outlook_of(flown)
        texts |= _orbit_files(summary, solution, flown, facts, setup.target.cospar_id)
    summary = replace(summary, verdict=verdict(summary))
    texts["report.html"] = report_html(summary, rows, facts, current.stale_s if current else None, outlook)
    files = {name: text.encode() for name, text in texts.items()}
    summary = replace(summary, files={name: checksum(data) for name, data in sorted(files.items())})
    return Entry(summary, files)


def bare_entry(
    setup: Setup, points: Sequence[NormalPoint], day: date | None, current: CurrentSettings | None = None
) -> tuple[Summary, Solution]:
    """The fit of `fit_entry` in under half its time: with no files, box or elements. Raises GeotdoaError."""
    epoch_s, found = _epoch_s(points, day), _sure_burns(setup) if current else []
    solution = fit_orbit(
        points, setup.target, setup.stations, setup.fit, epoch_s=epoch_s, plan=setup.plan.burns, found=found
    )
    summary = replace(
        _without_orbit(setup, epoch_s, solution),
        warnings=solution.warnings,
        findings=ranked(solution.findings),
        day=day,
        data=describe_data(Residuals.of(points, solution), solution, setup.stations),
    )
    if solution.status == "failed":
        return summary, solution
    return _with_prediction(setup, _with_orbit(summary, solution), solution, current)


def _cause_of(error: GeotdoaError) -> Finding:
    """An error from Orekit or SGP4 goes only to the log, since it may name a file of the center."""
    if isinstance(error, NoOrbit):
        return error.finding
    log.warning("%s", error)
    text = "The fit ended at an orbit that cannot be flown."
    return Finding(
        "failed", "no_orbit", text, cure="Check the stations' positions and delays, and see the log."
    )


def _sure_burns(setup: Setup) -> list[Burn]:
    """Those of the last current entry. To search for them all again takes long, and can go astray."""
    with suppress(GeotdoaError):
        if not doubts(last := read_summary(setup.folder / CURRENT)):
            return [
                burn for burn, told in zip(last.burns, last.manoeuvres, strict=True) if not told.provisional
            ]
    return []


def _epoch_s(points: Sequence[NormalPoint], day: date | None) -> float:
    times_s = [p.time_s for p in points if day is None or 0 <= p.time_s - to_unix(day) < DAY_S]
    if not times_s:
        raise InputError(f"there are no normal points{f' on {day}' if day else ''} to fit")
    return max(max(times_s) // 60 * 60, min(math.ceil(min(times_s)), max(times_s)))


def _without_orbit(setup: Setup, epoch_s: float, solution: Solution | None) -> Summary:
    """Every summary starts as that of a failed fit."""
    rms_m = solution.residual_rms_m if solution else math.nan
    return Summary(
        target=setup.name,
        status="failed",
        epoch_s=epoch_s,
        position_m=None,
        velocity_m_s=None,
        sigma_rtn_m=None,
        residual_rms_m=rms_m if math.isfinite(rms_m) else None,
        model=solution.model if solution else setup.fit.model,
        norad_id=setup.target.norad_id,
        eop_end_s=solution.eop_end_s if solution else None,
        settings=asdict(setup.fit),
        software=f"geotdoa {__version__}",
        created_s=int(time.time()),
    )


def _with_orbit(summary: Summary, solution: Solution) -> Summary:
    track = solution.track
    x, y, z, vx, vy, vz = track.inertial[abs(track.times_s - solution.epoch_s).argmin()].tolist()
    parts_m = {str(cause): size_m for cause, size_m in solution.budget.parts_m.items()}
    orientation_m = solution.orientation.inertial_rtn_m if solution.orientation else (0.0, 0.0, 0.0)
    if solution.orientation:
        parts_m["orientation"] = math.hypot(*orientation_m)
    radial_m, along_m, across_m = np.hypot(solution.sigma_rtn_m, orientation_m).tolist()
    is_stale = max(parts_m, key=parts_m.__getitem__) == "orientation"
    return replace(
        summary,
        status=solution.status,
        position_m=(x, y, z),
        velocity_m_s=(vx, vy, vz),
        sigma_rtn_m=(radial_m, along_m, across_m),
        error_parts_m=parts_m,
        advice=_RENEW if is_stale else advice(solution.budget),
        unmodelled_m_s=solution.unmodelled_m_s,
        orientation=solution.orientation,
        smallest_burn_rtn_m_s=solution.budget.smallest_burn_rtn_m_s,
        manoeuvres=tuple(Manoeuvre(**asdict(burn)) for burn in solution.burns),
        radiation_m2_kg=solution.radiation_m2_kg,
    )


def _with_prediction(
    setup: Setup, summary: Summary, solution: Solution, current: CurrentSettings | None
) -> tuple[Summary, Solution]:
    folder, days = setup.folder / str(summary.day or CURRENT), current.days if current else 0
    flown, burns_to_come = flown_ahead(solution, summary, folder, setup.plan.burns, days)
    outlook = outlook_of(flown) if current else None
    return replace(_with_orbit(summary, flown), burns_to_come=burns_to_come, outlook=outlook), flown


def _with_facts(summary: Summary, facts: OrbitFacts, earlier: Earlier | None) -> Summary:
    return replace(
        summary,
        elements=facts.elements,
        box=facts.box,
        tle_misfit=facts.tle_offsets.figures,
        overlap=facts.overlap.figures if facts.overlap else None,
        overlap_day=earlier.summary.day if earlier and facts.overlap else None,
    )


def _measurement_files(points: Sequence[NormalPoint], target: str, cospar_id: str | None) -> dict[str, str]:
    table = io.StringIO()
    write_tdoa(points, table)
    return {"tdoa.csv": table.getvalue(), "tdoa.tdm": tdm_text(points, target, cospar_id)}


def _orbit_files(
    summary: Summary, fitted: Solution, flown: Solution, facts: OrbitFacts, cospar_id: str | None
) -> dict[str, str]:
    """`flown` is the `fitted` solution with its whole prediction."""

    def heading(error: str, sigma_rtn_m: Iterable[float], *more: str) -> odm.Heading:
        sigma = " ".join(f"{value:.1f}" for value in sigma_rtn_m)
        comments = f"STATUS {summary.status.upper()}", f"{error}, R T N: {sigma} m", *more, *summary.warnings
        return odm.Heading(summary.target, summary.norad_id, comments, cospar_id)

    track, misfit = flown.track, facts.tle_offsets.figures
    of_orbit = heading("Error over the arc", summary.sigma_rtn_m or ())
    of_elements = heading(
        "Error of these elements",
        _elements_sigma_rtn_m(fitted, facts.tle_offsets),
        f"That holds from {format_time(misfit.start_s)} to {format_time(misfit.end_s)} if no unknown burn "
        f"follows. These elements miss the fitted orbit by up to {misfit.max_m:.0f} m.",
    )
    samples = Samples(track.times_s, track.fixed[:, :3])
    inertial = replace(
        flown, track=replace(track, covariance=track.covariance + by_orientation(summary, track.inertial))
    )
    with jvm.orekit_errors("write the CCSDS files"):
        return {
            "ephemeris.csv": ephemeris_text(samples, sigmas_rtn_m(flown), flown.end_s),
            "orbit.tle": facts.tle.text,
            "orbit.omm": odm.omm_text(facts.tle, of_elements),
            "orbit.opm": odm.opm_text(inertial, of_orbit),
            "orbit.oem": odm.oem_text(inertial, of_orbit),
            SENSITIVITY_FILE: sensitivity_json(fitted.sensitivity),
        }


def _elements_sigma_rtn_m(solution: Solution, misfit: Offsets) -> Floats:
    """The RMS over the misfit's span of that and of the orbit's inertial error."""
    rows = np.searchsorted(solution.track.times_s, misfit.times_s)
    orbit_m = sigmas_rtn_m(replace(solution, orientation=None))[rows]
    orientation_m = solution.orientation.inertial_rtn_m if solution.orientation else 0.0
    return np.asarray(np.sqrt(np.mean(misfit.rtn_m**2 + orbit_m**2, axis=0) + np.square(orientation_m)))
