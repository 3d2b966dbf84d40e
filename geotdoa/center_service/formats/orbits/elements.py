"""Mean elements for SGP4/SDP4, from a TLE or an OMM, and where that model puts the satellite."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from sgp4.api import SGP4_ERRORS, Satrec

from geotdoa.common.arrays import Floats
from geotdoa.common.errors import InputError
from geotdoa.common.times import DAY_S, format_time

UNIX_EPOCH_JD = 2440587.5
SGP4_XP = "4"
POST_MANOEUVRE = "[PM]"  # CelesTrak ends the name so if the epoch is that of a burn, and the set holds after it
PLAIN_TYPES = ("", "0")  # all that the public catalogs give out
_SGP4_TYPES = (*PLAIN_TYPES, "2", "3")  # Spacetrack Report No. 3 numbers SGP4 and SDP4 so
_OTHER_MODELS = {"1": "SGP", SGP4_XP: "SGP4-XP", "5": "SDP8", "6": "special perturbations"}


@dataclass(frozen=True)
class ElementSet(ABC):
    name: str  # empty if the file gives none

    @property
    @abstractmethod
    def record(self) -> Satrec: ...

    @property
    @abstractmethod
    def norad_id(self) -> int | None: ...

    @property
    @abstractmethod
    def cospar_id(self) -> str | None: ...

    @property
    @abstractmethod
    def ephemeris_type(self) -> str:
        """The number of the model that the elements were fitted with."""

    @property
    def epoch_s(self) -> float:
        return self._epoch_and_apogee[0]

    @property
    def apogee_m(self) -> float:
        """From the Earth's centre."""
        return self._epoch_and_apogee[1]

    @cached_property
    def _epoch_and_apogee(self) -> tuple[float, float]:
        """A record is slow to make, and is not kept because it cannot be sent to a worker."""
        record = self.record
        epoch_s = (record.jdsatepoch - UNIX_EPOCH_JD + record.jdsatepochF) * DAY_S
        return epoch_s, (1 + record.alta) * record.radiusearthkm * 1000

    @property
    def is_post_manoeuvre(self) -> bool:
        return self.name.endswith(POST_MANOEUVRE)

    def check_model(self, place: str) -> None:
        """Raises InputError for elements of another model, which SGP4 would fly kilometres wrong."""
        if (kind := self.ephemeris_type) not in _SGP4_TYPES:
            raise InputError(
                f"{place}: the elements of {self.name or self.norad_id or 'the satellite'} at "
                f"{format_time(self.epoch_s)} are for {_OTHER_MODELS.get(kind, 'an unknown model')} (ephemeris "
                f"type {kind}), which is not supported; get plain SGP4 elements, or an ephemeris"
            )

    def teme_m(self, times_s: Floats) -> Floats:
        """Positions (n, 3) in the TEME frame."""
        days, seconds = np.divmod(times_s, DAY_S)
        codes, position_km, _ = self.record.sgp4_array(days + UNIX_EPOCH_JD, seconds / DAY_S)
        if codes.any() or not np.isfinite(position_km).all():
            cause = SGP4_ERRORS.get(codes.max(), "they give no position")
            raise InputError(f"the elements of {format_time(self.epoch_s)} are unusable: {cause}")
        return np.asarray(position_km * 1000)
