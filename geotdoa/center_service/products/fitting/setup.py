"""All that the config says of a target's fits, and its terms: the same as text, over one arc.

A fit gets its `Setup` and never the config. An entry keeps its terms, so an edit can be told from new data.
"""

import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from geotdoa.center_service.catalog.plan_faults import Plan, plan_of
from geotdoa.center_service.catalog.summary import Summary, Terms
from geotdoa.center_service.config import CenterConfig
from geotdoa.center_service.network.beam import Beam
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.orekit.iers import table_in_use
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.center_service.products.carriers import as_recorded
from geotdoa.center_service.products.product import World, digest
from geotdoa.center_service.products.settings import PipelineSettings
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, format_time

REFERENCE, BURN_PLAN, _MOVE = "the reference", "the burn plan", "the target's move"
_PATHS = ("burn_plan", "orekit_data")  # where a file lies changes no orbit
_KU_BAND_HZ = 10e9  # below this, the carrier changes the ionosphere's share of the error markedly
_PIPELINE_KEYS = ("arc_days", "revise_hours", "min_stations", "position_tolerance_m")


class FitSpan(NamedTuple):
    start_s: float
    end_s: float


@dataclass(frozen=True, kw_only=True)
class Setup:
    name: str
    target: Target
    stations: Mapping[str, Station]
    reference: str | None
    plan: Plan
    fit: FitSettings
    pipeline: Mapping[str, Any]  # only the keys of `[pipeline]` that bear on a fit
    data_dir: Path  # for the Earth's orientation
    eop_measured_s: float  # how far that is measured; infinite if the table is the user's own kind
    folder: Path  # the target's, in the catalog
    beam: Beam | None = None
    recorded: Target | None = None  # with the radios' moves to its spare carriers, which are no edit

    @classmethod
    def of(cls, config: CenterConfig, name: str) -> "Setup":
        return cls(
            name=name,
            target=config.target[name],
            stations=config.station,
            reference=next(iter(config.reference_order), None),
            plan=plan_of(config, name),
            fit=config.fit,
            pipeline=_pipeline_keys(config.pipeline),
            data_dir=config.data_dir,
            eop_measured_s=_eop_measured_s(config),
            folder=config.catalog_of(name),
            beam=config.beam,
        )

    def beams_deg(self, slot_deg: float) -> list[tuple[float, float]]:
        """The middle and the full width of each dish's beam. One that states no middle points at the slot."""
        middle_deg = self.beam.longitude_deg if self.beam else slot_deg
        stations = self.stations.values()
        return [
            (middle_deg if s.dish_longitude_deg is None else s.dish_longitude_deg, s.beam_deg) for s in stations
        ]

    def present_name(self, station: str) -> str:
        return next((name for name, each in self.stations.items() if station in each.former_names), station)

    def stations_in(self, summary: Summary) -> set[str]:
        """Under their present names."""
        return set(map(self.present_name, summary.data.stations)) if summary.data else set()

    def terms(self, span: FitSpan, dated_s: float) -> Terms:
        """Over an arc, in the slot that the target has at `dated_s`."""
        start_s, end_s = span
        moves_s = [time_s for time_s in self.target.stay(dated_s) if start_s <= time_s <= end_s]
        burns = [burn for burn in self.plan.burns if start_s <= burn.time_s < end_s + DAY_S]
        keys = {
            REFERENCE: self.reference,
            "the target's longitude_deg": self.target.at(dated_s).longitude_deg,
            "the target's box_deg": self.target.at(dated_s).box_deg,
            _MOVE: ", ".join(map(format_time, moves_s)) or None,
            "the change of carrier": ", ".join(map(format_time, self.target.carrier_changes_s(*span))) or None,
            BURN_PLAN: "; ".join(f"{format_time(b.time_s)} {b.dv_rtn_m_s} {b.duration_s} s" for b in burns)
            or None,
        }
        return Terms(
            start_s=start_s,
            end_s=end_s,
            keys=as_texts(keys) | _settings(self.pipeline, self.fit),
            stations={name: _station_terms(station, span) for name, station in self.stations.items()},
        )

    def record(self, span: FitSpan, dated_s: float, stations: Collection[str]) -> dict[str, str]:
        """The terms in short, for these stations. Defaults are left out, so a new key refits nothing."""
        terms, defaults = (
            self.terms(span, dated_s),
            _settings(_pipeline_keys(PipelineSettings()), FitSettings()),
        )
        record = {key: text for key, text in terms.keys.items() if defaults.get(key) != text}
        record.pop(_MOVE, None)  # it matters only if it cuts points off the arc, which the tally shows
        record |= as_texts({"norad_id": self.target.norad_id, "cospar_id": self.target.cospar_id})
        if (frequency_hz := self.target.at(dated_s).carrier_hz or math.inf) < _KU_BAND_HZ:
            record["frequency_hz"] = f"{frequency_hz:.2g}"
        for name in self.stations.keys() & stations:
            calibrated_s = self.stations[name].calibrated_s(span.start_s)
            record[f"station.{name}"] = digest((sorted(terms.stations[name].items()), calibrated_s))
        return record

    def under_present_names(self, record: Mapping[str, str]) -> dict[str, str]:
        """So that a station's new name refits nothing."""
        keys = {f"station.{old}": f"station.{n}" for n, s in self.stations.items() for old in s.former_names}
        renamed = {keys.get(key, key): text for key, text in record.items()}
        return renamed | ({REFERENCE: self.present_name(record[REFERENCE])} if REFERENCE in record else {})


@lru_cache(maxsize=1)
def setup_in(world: World, target: str) -> Setup:
    """Years of days are looked at in one step of the loop, and share one reading of the burn plan."""
    recorded = as_recorded(world.config.target[target], target, world.store)
    return replace(Setup.of(world.config, target), recorded=recorded)


def as_texts(values: Mapping[str, Any]) -> dict[str, str]:
    return {key: str(value) for key, value in values.items() if value is not None}


def _eop_measured_s(config: CenterConfig) -> float:
    with suppress(InputError, OSError):  # the fit reports it
        if table := table_in_use(config.fit.orekit_data, config.data_dir):
            return table.measured_end_s
    return math.inf


def _pipeline_keys(settings: PipelineSettings) -> dict[str, Any]:
    return {key: getattr(settings, key) for key in _PIPELINE_KEYS}


def _settings(pipeline: Mapping[str, Any], fit: FitSettings) -> dict[str, str]:
    of_fit = {f"fit.{key}": value for key, value in asdict(fit).items() if key not in _PATHS}
    return as_texts({f"pipeline.{key}": value for key, value in pipeline.items()} | of_fit)


def _station_terms(station: Station, span: FitSpan) -> dict[str, str]:
    terms = as_texts(vars(station.at(span.start_s)))
    for time_s in sorted(t for c in station.change if span.start_s < (t := c.since.timestamp()) < span.end_s):
        after, before = (as_texts(vars(station.at(t))).items() for t in (time_s, time_s - 1e-3))
        terms |= {f"{key} from {format_time(time_s)}": value for key, value in sorted(after - before)}
    return terms
