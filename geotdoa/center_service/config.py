"""The center's config file. Each stage declares its own table in its `settings.py`."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import ClassVar

from geotdoa.center_service.approaches.settings import ApproachSettings
from geotdoa.center_service.correlation.settings import CorrelationSettings
from geotdoa.center_service.ingest.settings import FtpSettings, RetentionSettings
from geotdoa.center_service.monitoring.settings import MetricsSettings
from geotdoa.center_service.network.beam import Beam
from geotdoa.center_service.network.hearing import bands_in_turn, require_own_carriers
from geotdoa.center_service.network.stations import Station
from geotdoa.center_service.network.targets import Target
from geotdoa.center_service.orbit.settings import FitSettings
from geotdoa.center_service.products.settings import CurrentSettings, PipelineSettings
from geotdoa.common.config import differing_keys, setting, suggestion, value_texts
from geotdoa.common.names import check_name

# The files at the catalog's root, where each target has a folder of its own name.
FEED_FILE, INDEX_FILE, ALL_TLE = "events.atom", "index.json", "all.tle"


@dataclass(frozen=True)
class CenterConfig:
    reference: str | None = setting(
        None,
        "The reference station; another stands in while it is away. Default: the first.",
    )
    data_dir: Path = setting(Path("var"), "The [data folder](center.md#the-data-folder).")
    target: Mapping[str, Target] = setting({}, "One table for each satellite.")
    beam: Beam | None = setting(None, "Turns the radios to I,Q, in which the center finds every satellite.")
    station: Mapping[str, Station] = setting({}, "One table for each station.")
    ftp: FtpSettings = setting(FtpSettings(), "Where stations upload.")
    retention: RetentionSettings = setting(RetentionSettings(), "How long capture files are kept.")
    pipeline: PipelineSettings = setting(PipelineSettings(), "When minutes are correlated and days published.")
    correlation: CorrelationSettings = setting(CorrelationSettings(), "Detection and normal points.")
    fit: FitSettings = setting(FitSettings(), "The orbit fit.")
    current: CurrentSettings = setting(CurrentSettings(), "The current orbit, and the alerts that it raises.")
    approaches: ApproachSettings = setting(ApproachSettings(), "The screening for close approaches.")
    metrics: MetricsSettings = setting(MetricsSettings(), "Where Prometheus scrapes.")

    must_track: ClassVar[bool] = True  # a survey finds out what there is to track

    def __post_init__(self) -> None:
        if self.must_track and not self.target and not self.beam:
            raise ValueError("no target; add a [target.NAME] table with its longitude_deg, or a [beam] table")
        for name in self.target:
            if name.lower() in ("index.html", FEED_FILE, INDEX_FILE, ALL_TLE):
                raise ValueError(f"target.{name}: a file of the catalog has this name; choose another")
        _check_former_names("station", self.station)
        _check_former_names("target", self.target)
        if self.reference:
            object.__setattr__(self, "reference", self.station_name(self.reference))
        if self.station and self.reference not in (None, *self.station):
            hint = suggestion(str(self.reference), self.station)
            raise ValueError(f"reference = {self.reference!r} has no [station] table; {hint}")
        for name, station in self.station.items():
            for target in station.targets or ():
                if self.target_name(target) not in self.target:
                    hint = suggestion(target, self.target)
                    raise ValueError(f"station.{name}.targets: {target!r} has no [target] table; {hint}")
        if not self.beam:
            require_own_carriers(
                self.target, self.station, {name: self.targets_of(name) for name in self.station}
            )

    @cached_property
    def former_stations(self) -> dict[str, str]:
        """The present name for each former one."""
        return {old: name for name, station in self.station.items() for old in station.former_names}

    @cached_property
    def former_targets(self) -> dict[str, str]:
        return {old: name for name, target in self.target.items() for old in target.former_names}

    def station_name(self, name: str) -> str:
        """The present name, given that or a former one."""
        return self.former_stations.get(name, name)

    def target_name(self, name: str) -> str:
        return self.former_targets.get(name, name)

    def in_service(self, time_s: float) -> dict[str, Station]:
        """The stations that are not retired at a time."""
        return {name: station for name, station in self.station.items() if not station.is_retired(time_s)}

    def bands_hz(self, time_s: float) -> tuple[float, ...]:
        """The bands in which the radios record I,Q, a minute each. With no `[beam]` there are none."""
        return bands_in_turn(self.beam.at(time_s), self.in_service(time_s).values()) if self.beam else ()

    def targets_of(self, station: str) -> tuple[str, ...]:
        """The targets that a station is meant to record."""
        listed = self.station[station].targets if station in self.station else None
        return tuple(name for name in self.target if listed is None or name in map(self.target_name, listed))

    @property
    def reference_order(self) -> tuple[str, ...]:
        """The stations, in the order in which they are wanted as the reference."""
        return tuple(dict.fromkeys([self.reference, *self.station] if self.reference else self.station))

    @property
    def catalog_dir(self) -> Path:
        return self.data_dir / "catalog"

    def catalog_of(self, target: str) -> Path:
        """A target's folder, to read. It has a former name until `serve` or `process` has renamed it."""
        folders = [self.catalog_dir / name for name in (target, *self.target[target].former_names)]
        return next(filter(os.path.isdir, folders), folders[0])


def _check_former_names(kind: str, tables: Mapping[str, Station | Target]) -> None:
    owners = {name: name for name in tables}
    for name, table in tables.items():
        for old in table.former_names:
            try:
                check_name(old)
            except ValueError as error:
                raise ValueError(f"{kind}.{name}.former_names: {error}") from None
            if old in tables or owners.setdefault(old, name) != name:
                raise ValueError(
                    f"{kind}.{name}.former_names: {old!r} already names [{kind}.{owners[old]}]; "
                    "take it out, since a name stands for only one"
                )


def key_texts(config: CenterConfig) -> dict[str, str]:
    """Its `value_texts`, with the reference that is in effect."""
    return value_texts(config) | {"reference": repr(config.reference_order[:1])}


def changed_keys(before: Mapping[str, str], config: CenterConfig) -> list[str]:
    """The keys that differ from an earlier `key_texts`."""
    return differing_keys(before, key_texts(config))
