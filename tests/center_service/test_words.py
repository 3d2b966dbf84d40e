import pytest

from geotdoa.center_service.words import with_error


@pytest.mark.parametrize(
    ("value_m", "sigma_m", "words"),
    [
        (22_522.7, 19.0, "22.523 km ± 19 m"),
        (22_522.7, 190.0, "22.52 km ± 190 m"),
        (22_522.7, 4300.0, "22.5 km ± 4.3 km"),
        (22_522.7, 43_000.0, "23 km ± 43 km"),
        (-56.24, 9.99, "-56 m ± 10 m"),
        (56.24, 3.0, "56.2 m ± 3.0 m"),
        (56.24, 2300.0, "56 m ± 2.3 km"),
        (56.24, 0.0, "56.24 m ± 0.00 m"),
        (56.24, None, "56 m"),
    ],
)
def test_a_length_is_rounded_to_its_error(value_m, sigma_m, words):
    assert with_error(value_m, sigma_m) == words
