"""The target's observations in a file of angles, whose content tells its format."""

import logging
from collections.abc import Sequence
from pathlib import Path

from geotdoa.center_service.formats.angles.ades import is_ades, read_ades
from geotdoa.center_service.formats.angles.angle_table import read_angle_table
from geotdoa.center_service.formats.angles.iod import is_iod, read_iod
from geotdoa.center_service.formats.angles.mpc import is_mpc, read_mpc
from geotdoa.center_service.formats.angles.observation import Observation
from geotdoa.center_service.formats.angles.radec_tdm import read_radec_tdm
from geotdoa.center_service.formats.text.ccsds import message_kind
from geotdoa.center_service.formats.text.csv_rows import table_text
from geotdoa.center_service.formats.text.participants import target_among
from geotdoa.common.errors import InputError
from geotdoa.common.times import format_time

log = logging.getLogger(__name__)


def read_observations(path: Path, target: Sequence[str], from_plate: bool) -> list[Observation]:
    """One or more observations, all from one telescope, in time order and each once. Raises InputError."""
    text = table_text(path)
    if message_kind(text) == "TDM":
        found = read_radec_tdm(path, text, target, from_plate)
    elif is_ades(text) or is_mpc(text):
        found = read_ades(path, text) if is_ades(text) else read_mpc(path, text)
        if not from_plate:
            log.warning("%s: this format holds angles from a plate; should it be --directions plate?", path)
    elif is_iod(text):
        found = read_iod(path, text)
    else:
        found = read_angle_table(path, text)
    if not found:
        raise InputError(f"{path} holds no measurements")
    ours = target_among(path, dict.fromkeys(each.satellite for each in found), target)
    if others := sum(each.satellite not in ours for each in found):
        log.info("%s: %d directions are not marked as the target's, and are left out", path, others)
    found = [each for each in found if each.satellite in ours]
    if len(telescopes := sorted({each.telescope for each in found})) > 1:
        raise InputError(
            f"{path} has angles from the telescopes {', '.join(telescopes)}; keep only the one at --observer"
        )
    by_time: dict[float, Observation] = {}
    for each in found:
        if abs(each.dec_deg) > 90 or abs(each.ra_deg) > 360:
            raise InputError(
                f"{each.place}: the right ascension or the declination is out of range; correct it"
            )
        first = by_time.setdefault(each.time_s, each)
        if (first.ra_deg, first.dec_deg) != (each.ra_deg, each.dec_deg):
            raise InputError(
                f"{each.place}: a second direction for {format_time(each.time_s)}; keep only the target's"
            )
    return [by_time[time_s] for time_s in sorted(by_time)]
