"""HTML from the templates, which escape every value."""

from functools import cache
from typing import Any

import jinja2

from geotdoa.center_service.catalog.headline import causes_first, first_cause
from geotdoa.center_service.catalog.screening_file import probability_words
from geotdoa.center_service.pages.downloads import downloads
from geotdoa.center_service.words import burn_size, duration, longitude, metres, minute, with_error

DAILY_FRESH_S = 36 * 3600.0  # after the end of its data; from then on the alert OrbitStale fires too


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    words = metres, with_error, burn_size, minute, longitude, duration, probability_words
    environment.filters.update({f.__name__: f for f in (*words, causes_first, first_cause, downloads)})
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(values)
