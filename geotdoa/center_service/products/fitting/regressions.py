"""Whether an edit of the config has made a refit worse than the entry that stands.

An orbit that merely moves is not worse: that is what a true new calibration does.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from geotdoa.center_service.catalog.summary import Summary, Terms, data_span_s
from geotdoa.center_service.network.stations import DEFAULT_DELAY_SIGMA_M, Site
from geotdoa.center_service.products.fitting.setup import BURN_PLAN, REFERENCE, FitSpan, Setup, as_texts
from geotdoa.center_service.products.product import digest
from geotdoa.center_service.words import metres
from geotdoa.common.times import noon_s

# Judgements. A refit of the same points under a sound config differs by a few per cent.
_MOST_GROWTH = 1.5  # of the sigma, and of the residuals
_LEAST_RESIDUAL_M = 0.1
_MOST_DELAY_CHI2 = 9.0  # as if one more station were 3 sigmas off
_MOST_EDITS_TOLD = 4
_PLACE_KEYS = ("lat_deg", "lon_deg", "height_m")
_CALIBRATION_KEYS = ("hardware_delay_m", "rate_error_ppm", *_PLACE_KEYS)  # an entry with no terms tells these


class Edit(NamedTuple):
    words: str
    key: str = ""
    station: str = ""


def held_back(old: Summary, new: Summary, setup: Setup) -> str:
    """Why `new` must wait for the operator. Empty if it may take the place of `old`."""
    if not old.has_orbit or (new.is_sound and not old.is_sound) or understates_error(old, setup):
        return ""
    if new.is_identity_in_doubt:
        return ""
    edits = edits_since(old, setup, new)
    if not new.day:  # the current arc moves on, and planned burns enter it with no edit
        edits = [e for e in edits if e.key != BURN_PLAN and (old.terms or e.key in _CALIBRATION_KEYS)]
    elif not (edits or old.terms) and _is_refit_of_same_data(old, new):
        edits = [Edit("the config has changed")]
    regression = next(_regressions(old, new, setup, edits), None) if edits else None
    if not regression:
        return ""
    told = "; ".join(edit.words for edit in edits[:_MOST_EDITS_TOLD])
    more = f", and {len(edits) - _MOST_EDITS_TOLD} more" if len(edits) > _MOST_EDITS_TOLD else ""
    return f"{told}{more}. With that, {regression.rstrip('.')}."


def edits_since(old: Summary, setup: Setup, new: Summary | None = None) -> list[Edit]:
    """How the setup differs from the one that `old` was fitted under, for the stations of either entry."""
    then = old.terms or _terms_of_release(old, setup)
    end_s = then.end_s
    if old.terms and not old.day and new and new.terms:  # a change dated since the last current fit is an edit
        end_s = max(end_s, new.terms.end_s)
    now = setup.terms(FitSpan(then.start_s, end_s), noon_s(old.day) if old.day else old.epoch_s)
    keys_then = {key: setup.present_name(text) if key == REFERENCE else text for key, text in then.keys.items()}
    # A setting that only one release knows is no edit. The other keys are absent where they are not set.
    keys = (*keys_then, *(now.keys if old.terms else ()))
    others = {key for key in keys if not key.startswith(("fit.", "pipeline."))}
    edits = [
        Edit(words, key) for key, words in _changes(keys_then, now.keys, others | (keys_then.keys() & now.keys))
    ]
    before = {setup.present_name(name): values for name, values in then.stations.items()}
    for name in sorted(setup.stations_in(old) | setup.stations_in(new or old)):
        if name in before and name in now.stations:
            for key, words in _changes(before[name], now.stations[name], {*before[name], *now.stations[name]}):
                edits.append(Edit(f"station.{name}.{words}", key, name))
        elif name in before:
            edits.append(Edit(f"[station.{name}] is gone"))
        elif name in now.stations and old.terms:
            edits.append(Edit(f"[station.{name}] is new"))
    for day, terms_digest in new.terms.earlier.items() if new and new.terms else ():
        if then.earlier.get(day, terms_digest) != terms_digest:
            edits.append(Edit(f"{day} was fitted again under another config"))
    return edits


def compared_terms(earlier: Summary | None) -> dict[str, str]:
    """For `Terms.earlier`: a digest of an entry's terms, without the names that a rename would change."""
    if not (earlier and earlier.terms and earlier.data):
        return {}
    keys = {key: value for key, value in earlier.terms.keys.items() if key != REFERENCE}
    sites = [sorted(earlier.terms.stations.get(name, {}).items()) for name in earlier.data.stations]
    return {str(earlier.day): digest((keys, sorted(sites)))}


def _changes(
    then: Mapping[str, str], now: Mapping[str, str], keys: Collection[str]
) -> Iterator[tuple[str, str]]:
    for key in sorted(keys):
        if then.get(key) != now.get(key):
            yield key, f"{key} was {then.get(key, 'not set')} and is {now.get(key, 'not set')}"


def _regressions(old: Summary, new: Summary, setup: Setup, edits: list[Edit]) -> Iterator[str]:
    if not new.has_orbit or (old.is_sound and not new.is_sound):
        yield f"the refit is {new.status}: {next(iter(new.warnings), new.verdict)}"
    if new.day:  # from one current fit to the next, the data alone can do these
        yield from _losses(old, new, setup)
    if _delay_chi2(new, new, setup) > _delay_chi2(old, new, setup) + _MOST_DELAY_CHI2:
        yield "the stations' delays agree less with each other"
    was_misplaced = {setup.present_name(f.station or "") for f in old.findings if f.kind == "position"}
    moved = {edit.station for edit in edits if edit.key.startswith(_PLACE_KEYS)} - was_misplaced
    yield from (f"GPS disagrees: {f.text}" for f in new.findings if f.kind == "position" and f.station in moved)


def _losses(old: Summary, new: Summary, setup: Setup) -> Iterator[str]:
    if lost := setup.stations_in(old) - setup.stations_in(new):
        yield f"the refit lacks {', '.join(sorted(lost))}"
    if new.fit_sigma_m > _MOST_GROWTH * (old.fit_sigma_m or math.inf):
        yield f"the sigma grows from {metres(old.sigma_m)} to {metres(new.sigma_m)}"
    if (new.residual_rms_m or 0.0) > _MOST_GROWTH * max(old.residual_rms_m or 0.0, _LEAST_RESIDUAL_M):
        yield f"the residuals grow from {metres(old.residual_rms_m)} to {metres(new.residual_rms_m)}"


def _delay_chi2(summary: Summary, yardstick: Summary, setup: Setup) -> float:
    """The delays that a fit found beyond the configured ones, squared and summed, in the yardstick's sigmas."""
    if not (summary.data and yardstick.data):
        return 0.0
    biases_m = {setup.present_name(name): fit.bias_m or 0.0 for name, fit in summary.data.stations.items()}
    chi2 = 0.0
    for name, fit in yardstick.data.stations.items():
        sigma_m = math.hypot(fit.site["hardware_delay_sigma_m"], fit.site["clock_wander_m"], _LEAST_RESIDUAL_M)
        chi2 += (biases_m.get(name, 0.0) / sigma_m) ** 2
    return chi2


# Entries of releases up to 0.2.0


def understates_error(old: Summary, setup: Setup) -> bool:
    """Those releases took an unknown delay as known to 3 m. Such an entry must give way to any honest one."""
    if old.burns_to_come or not (old.has_orbit and old.data):
        return False
    unknown = {
        setup.present_name(n) for n, fit in old.data.stations.items() if fit.site["hardware_delay_m"] is None
    }
    return any(setup.stations[n].at(old.data.end_s).is_uncalibrated for n in unknown & setup.stations.keys())


def _terms_of_release(old: Summary, setup: Setup) -> Terms:
    """What an entry with no terms tells: its settings, its slot, and each station at its last point."""
    keys = {f"fit.{key}": value for key, value in old.settings.items()}
    if old.box:
        keys |= {"the target's longitude_deg": old.box.slot_lon_deg, "the target's box_deg": old.box.width_deg}
    _, end_s = data_span_s(old)
    stations = {}
    for name, fit in old.data.stations.items() if old.data else ():
        station = setup.stations.get(setup.present_name(name))
        now = station.at(end_s) if station else Site()
        # It noted positions from GPS, and two defaults, as if they had been stated.
        filled = {key: fit.site.get(key) for key in _PLACE_KEYS}
        filled |= {"hardware_delay_sigma_m": DEFAULT_DELAY_SIGMA_M, "clock_wander_m": Site().wander_m}
        unstated = {key for key in filled if getattr(now, key) is None and fit.site.get(key) == filled[key]}
        stations[name] = as_texts({key: value for key, value in fit.site.items() if key not in unstated})
    return Terms(start_s=end_s, end_s=end_s, keys=as_texts(keys), stations=stations)


def _is_refit_of_same_data(old: Summary, new: Summary) -> bool:
    """Then an edit that those terms cannot show is the cause, unless the entry before it has changed."""
    is_compared = any(f.kind == "overlap" for f in new.degraded_by)
    return bool(old.data and new.data and new.data.points <= old.data.points and not is_compared)
