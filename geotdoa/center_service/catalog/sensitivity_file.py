"""`sensitivity.json`: how an entry's track depends on its stations' timing errors."""

import json
from pathlib import Path

import numpy as np

from geotdoa.center_service.catalog.entry_folder import SENSITIVITY_FILE, checksum
from geotdoa.center_service.catalog.summary import Summary
from geotdoa.center_service.orbit.sensitivity import QuietEnd, Sensitivity, Term
from geotdoa.common.errors import InputError
from geotdoa.common.text import read_text

FORMAT = 1


def sensitivity_json(sensitivity: Sensitivity) -> str:
    partials = sensitivity.partials.transpose(2, 0, 1).round(3) + 0.0  # with no -0.0
    document = {
        "format": FORMAT,
        "times_s": sensitivity.times_s.round(3).tolist(),
        "own_m2": sensitivity.own_m2.round(4).tolist(),
        "wander_time_s": float(sensitivity.wander_time_s),
        "terms": [
            term._asdict() | {"partials": moved.tolist()}
            for term, moved in zip(sensitivity.terms, partials, strict=True)
        ],
    }
    if end := sensitivity.quiet_end:
        document["quiet_end"] = end._asdict() | {"whole": end.whole.tolist(), "own": end.own.tolist()}
    return json.dumps(document, ensure_ascii=False, separators=(",", ":")) + "\n"


def read_sensitivity(folder: Path, summary: Summary) -> Sensitivity | None:
    """None for an entry that was written without one. Raises InputError."""
    if SENSITIVITY_FILE not in summary.files:
        return None
    path = folder / SENSITIVITY_FILE
    text = read_text(path)
    if checksum(text.encode()) != summary.files[SENSITIVITY_FILE]:
        raise InputError(f"{path} is not as geotdoa wrote it; restore it, or fit the entry again")
    document = json.loads(text)
    if document["format"] > FORMAT:
        raise InputError(f"{path}: format {document['format']} is newer than {FORMAT}; upgrade geotdoa")
    terms, end = document["terms"], document.get("quiet_end")
    return Sensitivity(
        times_s=np.array(document["times_s"]),
        terms=tuple(Term(*(term[key] for key in Term._fields)) for term in terms),
        partials=np.array([term["partials"] for term in terms]).transpose(1, 2, 0),
        own_m2=np.array(document["own_m2"]),
        wander_time_s=document["wander_time_s"],
        quiet_end=end and QuietEnd(**end | {"whole": np.array(end["whole"]), "own": np.array(end["own"])}),
    )
